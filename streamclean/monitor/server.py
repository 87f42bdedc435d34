"""The page, and the API from which it reads.

The page asks for each update and waits for the answer, so nothing is queued for a stalled browser.
"""

import ipaddress
import socket
from collections.abc import Awaitable, Callable
from importlib.resources import files
from typing import Any

from aiohttp import web

from streamclean.monitor.controls import Controls, refuse
from streamclean.monitor.door import Door
from streamclean.monitor.feed import Feed
from streamclean.monitor.session import Session

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_MAX_COLUMNS = 4096
_MAX_CHANNELS = 200
_MAX_BODY = 4096  # bytes
# Spelled out, because Windows' registry may call a script plain text, which browsers refuse.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(feed: Feed, host: str, door: Door, controls: Controls | None) -> web.Application:
    """The application that shows `feed`, when served on the address `host`."""
    ours = socket.gethostname().lower()
    names = {"localhost", host.lower()} | (set() if is_loopback(host) else {ours, f"{ours}.local"})
    static = {file.name: file for file in files(__package__).joinpath("static").iterdir()}

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        _check_caller(request, names)
        door.note_request(request.transport)
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def page(request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        content_type = _TYPES.get(name.rpartition(".")[2])
        if name not in static or not content_type:
            raise web.HTTPNotFound
        return web.Response(body=static[name].read_bytes(), content_type=content_type)

    async def api(request: web.Request) -> web.Response:
        with feed.lock:
            answer = _answer(feed, request, is_child=controls is not None)
        return web.json_response(answer)

    app = web.Application(middlewares=[guard], client_max_size=_MAX_BODY)
    app.router.add_post("/api/claim", controls.claim if controls else refuse)
    app.router.add_post("/api/command", controls.command if controls else refuse)
    app.add_routes([web.get("/api/{topic}", api), web.get("/{name:[^/]*}", page)])
    return app


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _check_caller(request: web.Request, names: set[str]) -> None:
    """Keep other web sites that are open in the operator's browser away from the monitor.

    A site can point its own name at this machine, so names must be known. It cannot do that with
    an address, and the port is left open for tunnels.
    """
    authority = request.headers.get("Host", "").lower()
    is_ipv6 = authority.startswith("[")
    name = authority[1:].partition("]")[0] if is_ipv6 else authority.partition(":")[0]
    if name not in names and not _address(name):
        raise web.HTTPForbidden(
            text="The monitor does not go by this name. Use its address, or --bind NAME."
        )
    origin = request.headers.get("Origin")
    if origin is not None and origin.lower() not in (f"http://{authority}", f"https://{authority}"):
        raise web.HTTPForbidden(text="The monitor answers only its own page.")


def _answer(feed: Feed, request: web.Request, is_child: bool) -> Any:
    topic, session = request.match_info["topic"], feed.session
    if topic == "status":
        return feed.status() | {"ends_with_run": is_child}
    if topic == "layout":
        return session.describe() if session else None
    if topic not in ("traces", "spectrum", "sensors", "bands"):
        raise web.HTTPNotFound
    if not session or request.query.get("session") != session.id:
        return None  # the page learns of the new session from its next status
    if topic == "sensors":
        return session.sensors()
    if topic == "bands":
        row, sensor = request.query.get("row"), request.query.get("sensor")
        return session.bands.describe(row, sensor) if session.bands else None
    picks = _picks(request, session)
    if topic == "spectrum":
        return session.history.spectrum(picks)
    count = int(_number(request, "count", 1, _MAX_COLUMNS))
    step = _number(request, "step", 1e-4, 2 * session.history.capacity / count)
    first, end = (
        int(_number(request, key, 0, 1e15)) if key in request.query else None
        for key in ("first", "end")
    )
    return session.traces(picks, step, count, first, end, request.query.get("smooth") == "true")


def _picks(request: web.Request, session: Session) -> list[int]:
    words = request.query.get("channels", "").split(",")
    known = {str(index): index for index in range(len(session.names))}
    if len(words) > _MAX_CHANNELS or not all(word in known for word in words):
        raise web.HTTPBadRequest(text=f"channels: expected up to {_MAX_CHANNELS} known indices.")
    return [known[word] for word in words]


def _number(request: web.Request, key: str, low: float, high: float) -> float:
    try:
        if low <= (value := float(request.query.get(key, ""))) <= high:
            return value
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"{key}: expected a number from {low:g} to {high:g}.")
