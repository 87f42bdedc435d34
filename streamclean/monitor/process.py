"""The monitor as a program: takes its port, serves until told to stop, and cleans up."""

import asyncio
import errno
import logging
import os
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import suppress

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamclean.errors import InputError
from streamclean.monitor.controls import Controls
from streamclean.monitor.door import Door
from streamclean.monitor.feed import Feed
from streamclean.monitor.pipe import RunPipe, keep_stdout
from streamclean.monitor.server import is_loopback, make_app

_REMEDY = "give --bind an address of this machine, such as 127.0.0.1."


def serve(
    name: str,
    host: str,
    port: int,
    *,
    open_browser: bool,
    exit_with_stdin: bool,
    with_controls: bool = False,
    run_id: str | None = None,
) -> None:
    """Serve the page for the cleaner of `name`, until Ctrl-C or SIGTERM.

    `with_controls` is for the child of a run, which reads commands from its standard output.
    """
    pipe = RunPipe(keep_stdout()) if with_controls else None
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if exit_with_stdin or pipe:
        threading.Thread(target=_read_input, args=(pipe, stop), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)  # on a shared machine, the cleaner comes first
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    controls = Controls(pipe) if pipe else None
    with _listen(host, port) as listener:
        _announce(host, listener.getsockname()[1], controls, open_browser)
        asyncio.run(_serve(Feed(name, run_id), host, listener, controls, stop))


async def _serve(
    feed: Feed, host: str, listener: socket.socket, controls: Controls | None, stop: threading.Event
) -> None:
    door = Door()
    app = make_app(feed, host, door, controls)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    assert runner.server is not None
    # If the feed fails, so does the program: a page that froze would look like good data.
    following = asyncio.create_task(asyncio.to_thread(feed.run, stop))
    admitting = asyncio.create_task(door.keep(listener, runner.server))
    try:
        ended: set[asyncio.Task[None]] = set()
        while not ended:  # Windows delivers signals in between.
            ended, _ = await asyncio.wait([following, admitting], timeout=0.2)
        ended.pop().result()
    finally:
        stop.set()
        admitting.cancel()
        if controls:
            controls.close()
        await runner.cleanup()


def _announce(host: str, port: int, controls: Controls | None, open_browser: bool) -> None:
    url = _url(host, port)
    print(f"Monitor: {url}", flush=True)
    if controls:
        print(f"With controls (keep this link private): {url}#key={controls.secret}", flush=True)
    if not is_loopback(host):
        print("Anyone who can reach this port can see the signals.", file=sys.stderr)
    if open_browser and _has_screen():
        link = f"{url}#key={controls.issue_ticket()}" if controls else url
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that hangs up or speaks no HTTP gets its answer, and the terminal no traceback."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host.strip():  # which would mean every interface
        raise InputError(f"--bind is empty; {_REMEDY}")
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
        raise InputError(f"Cannot serve on {host!r}; {_REMEDY}") from error


def _url(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser over the status line."""
    has_display = any(os.environ.get(key) for key in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    return has_display or sys.platform in ("win32", "darwin")


def _read_input(pipe: RunPipe | None, stop: threading.Event) -> None:
    """Pass the run's answers on, and stop at the end of the input."""
    # Not through sys.stdin, whose lock a daemon thread must not hold when Python exits.
    try:
        with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                if pipe:
                    pipe.listen(line)
    finally:
        stop.set()
