"""The monitor as a child process, for `run --monitor` and `demo`."""

import logging
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

logger = logging.getLogger("streamclean")


@contextmanager
def monitor_child(name: str, port: int | None, open_browser: bool) -> Iterator[None]:
    """Serve the page of `name`. The child ends with this process, even if that is killed."""
    flags = ["--exit-with-stdin", *(["--open"] if open_browser else [])]
    flags += [] if port is None else ["--port", str(port)]
    # It has our LSL configuration through the environment. Its failure never stops the cleaning.
    with subprocess.Popen(
        [sys.executable, "-m", "streamclean", "monitor", *flags, "--", name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,  # Ctrl-C is for us; we then end the child.
    ) as child:
        # A browser that it opens inherits the pipe, so the reader gets a handle of its own.
        lines, child.stdout = child.stdout, None
        threading.Thread(target=_pass_on, args=(lines,), daemon=True).start()
        try:
            yield
        finally:
            child.terminate()
            try:
                child.wait(5)
            except subprocess.TimeoutExpired:
                child.kill()


def _pass_on(lines: IO[str]) -> None:
    with lines:
        for line in lines:
            if line.startswith("Error: "):
                logger.warning(
                    f"The monitor has not started: {line.removeprefix('Error: ').strip()}"
                )
            elif line.strip():
                logger.info(line.strip())
