"""The only routes that change anything: the operator's commands, guarded by the run's secret."""

import asyncio
import secrets
from concurrent.futures import ThreadPoolExecutor

from aiohttp import web

from streamclean.monitor.pipe import COMMANDS, Answer, RunPipe

LONGEST_MARKER = 200  # characters
_PATIENCE_SECONDS = 8.0  # less than a connection may be idle
_NOT_OPERATOR = "This page only watches. For the controls, open the link that `run` printed."


class Controls:
    """The secret travels after the # of a link, which browsers do not send, and then in a header.

    A cookie would go to every other server on this machine too.
    """

    def __init__(self, pipe: RunPipe) -> None:
        self.secret = secrets.token_urlsafe(16)
        self._ticket: str | None = None
        self._pipe = pipe
        self._asking = ThreadPoolExecutor(1)  # one command at a time, in order

    def issue_ticket(self) -> str:
        """For a browser that we open: other users can read its command line, so this works once."""
        self._ticket = secrets.token_urlsafe(16)
        return self._ticket

    async def claim(self, request: web.Request) -> web.Response:
        """Give the secret to a page that has it already, or has the ticket."""
        if self._ticket and _bears(request, self._ticket):
            self._ticket = None
        else:
            self._check(request)
        return web.json_response({"key": self.secret})

    async def command(self, request: web.Request) -> web.Response:
        self._check(request)
        asked = self._asking.submit(self._pipe.ask, *await _read_command(request))
        try:
            answer = await asyncio.wait_for(asyncio.wrap_future(asked), _PATIENCE_SECONDS)
        except TimeoutError:
            fate = "was not sent" if asked.cancelled() else "may still take effect"
            answer = Answer(False, f"The run does not answer. The command {fate}.")
        return web.json_response(answer._asdict())

    def close(self) -> None:
        self._pipe.close()
        self._asking.shutdown(wait=False, cancel_futures=True)

    def _check(self, request: web.Request) -> None:
        if not _bears(request, self.secret):
            raise web.HTTPForbidden(text=_NOT_OPERATOR)


async def refuse(request: web.Request) -> web.Response:
    """In place of both routes, for a monitor that is no run's child."""
    raise web.HTTPForbidden(text="This monitor only watches. `run --monitor` has the controls.")


def _bears(request: web.Request, key: str) -> bool:
    given = request.headers.get("Authorization", "")
    return given.isascii() and secrets.compare_digest(given, f"Bearer {key}")


async def _read_command(request: web.Request) -> tuple[str, str]:
    try:
        body = await request.json()
        command, text = body["command"], body.get("text", "")
    except (LookupError, RecursionError, TypeError, ValueError):
        command = text = None
    if command not in COMMANDS or not isinstance(text, str):
        raise web.HTTPBadRequest(text=f"Expected JSON with a command: {', '.join(COMMANDS)}.")
    if command == "marker":
        text = " ".join(text.split())  # Pasted text has tabs and no-break spaces.
        if not (0 < len(text) <= LONGEST_MARKER and text.isprintable()):
            raise web.HTTPBadRequest(
                text=f"A marker needs 1 to {LONGEST_MARKER} printable characters."
            )
    return command, text
