"""The monitor as a program: takes its port, serves until told to stop, and cleans up."""

import asyncio
import errno
import os
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import suppress

from aiohttp import web

from streamclean.errors import InputError
from streamclean.monitor.feed import Feed
from streamclean.monitor.server import is_loopback, make_app


def serve(name: str, host: str, port: int, *, open_browser: bool, exit_with_stdin: bool) -> None:
    """Serve the page for the cleaner of `name`, until Ctrl-C or SIGTERM."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if exit_with_stdin:
        threading.Thread(target=_set_at_end_of_input, args=(stop,), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)  # on a shared machine, the cleaner comes first
    with _listen(host, port) as listener:
        asyncio.run(_serve(Feed(name), host, listener, open_browser, stop))


async def _serve(
    feed: Feed, host: str, listener: socket.socket, open_browser: bool, stop: threading.Event
) -> None:
    runner = web.AppRunner(make_app(feed, host), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        url = _url(host, listener.getsockname()[1])
        print(f"Monitor: {url}", flush=True)
        if not is_loopback(host):
            print("Anyone who can reach this port can see the signals.", file=sys.stderr)
        if open_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        # If the feed fails, so does the program: a page that froze would look like good data.
        following = asyncio.ensure_future(asyncio.to_thread(feed.run, stop))
        while not following.done():
            await asyncio.wait([following], timeout=0.2)  # Windows delivers signals in between
        following.result()
    finally:
        stop.set()
        await runner.cleanup()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host.strip():  # which would mean every interface
        raise InputError("--host is empty; give an address of this machine, such as 127.0.0.1.")
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use, perhaps by another monitor; "
                "choose another with --port, or any free one with --port 0."
            ) from error
        if code == errno.EACCES:
            raise InputError(f"Port {port} is reserved; choose another with --port.") from error
        raise InputError(
            f"Cannot serve on {host!r}; give --host an address of this machine, such as 127.0.0.1."
        ) from error


def _url(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser over the status line."""
    has_display = any(os.environ.get(key) for key in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    return has_display or sys.platform in ("win32", "darwin")


def _set_at_end_of_input(stop: threading.Event) -> None:
    # Not through sys.stdin, whose lock a daemon thread must not hold when Python exits.
    with suppress(OSError):
        while os.read(0, 1024):
            pass
    stop.set()
