"""The monitor as a child process, for `run --monitor` and `demo`."""

import logging
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from streamclean.monitor.pipe import answer_commands

_LAST_NEWS_SECONDS = 0.5  # for an open page to hear that the run has ended

logger = logging.getLogger("streamclean")


@contextmanager
def monitor_child(
    name: str, run_id: str, obey: Callable[[str, str], str], port: int | None, open_browser: bool
) -> Iterator[None]:
    """Serve the page of `name`, whose commands go to `obey`.

    The child ends with this process, even if that is killed.
    """
    flags = ["--exit-with-stdin", "--controls", "--run-id", run_id]
    flags += ["--open"] if open_browser else []
    flags += [] if port is None else ["--port", str(port)]
    # It has our LSL configuration through the environment. Its failure never stops the cleaning.
    child = subprocess.Popen(
        [sys.executable, "-m", "streamclean", "monitor", *flags, "--", name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,  # commands only; others' text, which goes to stderr, is never one
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        # Ctrl-C is for us; we then end the child.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert child.stdin is not None
    # The threads close these pipes: a browser that the child opens may keep one alive.
    threading.Thread(target=_pass_on, args=(child.stderr,), daemon=True).start()
    pipes = child.stdout, child.stdin
    threading.Thread(target=answer_commands, args=(*pipes, obey), daemon=True).start()
    try:
        yield
    finally:
        with suppress(KeyboardInterrupt):
            time.sleep(_LAST_NEWS_SECONDS)
        child.terminate()
        try:
            child.wait(5)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
        with suppress(OSError):
            child.stdin.close()


def _pass_on(lines: IO[str]) -> None:
    with lines:
        for line in lines:
            if line.startswith("Error: "):
                logger.warning(
                    f"The monitor has not started: {line.removeprefix('Error: ').strip()}"
                )
            elif line.strip():
                logger.info(line.strip())
