"""Lets a bounded number of connections in, refuses the rest in words, and drops idle ones.

Without a bound, clients use up the process's descriptors, which LSL needs too.
"""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

# A page holds up to 6. With the refused ones and LSL's, this stays below macOS's 256 descriptors.
MAX_CONNECTIONS = 64
IDLE_SECONDS = 10.0  # A page asks five times a second.
_MAX_REFUSED = 32
_SWEEP_SECONDS = 1.0
_WORDS = (
    f"The monitor has its limit of {MAX_CONNECTIONS} connections. "
    "Close another page of it, or try again in a few seconds.\n"
)
_REFUSAL = (
    "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n"
    f"Retry-After: {IDLE_SECONDS:.0f}\r\nContent-Type: text/plain\r\n"
    f"Content-Length: {len(_WORDS)}\r\n\r\n{_WORDS}"
).encode()


class Door:
    """Lives on the event loop. Tell it of each request, or the connection counts as idle."""

    def __init__(self) -> None:
        self._last_used: dict[asyncio.Transport, float] = {}
        # Closed at once, they would be reset when the request comes, and the words lost.
        self._refused: deque[tuple[socket.socket, float]] = deque()
        self._has_warned = False

    def note_request(self, transport: asyncio.Transport | None) -> None:
        if transport in self._last_used:
            self._last_used[transport] = time.monotonic()

    async def keep(self, listener: socket.socket, serve: Callable[[], asyncio.Protocol]) -> None:
        """Give each connection that is let in to a protocol from `serve`, until cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        sweeping = asyncio.create_task(self._sweep())
        try:
            while True:
                try:
                    connection, _ = await loop.sock_accept(listener)
                except OSError:  # It hung up first, or the descriptors are gone after all.
                    await asyncio.sleep(0.1)
                    continue
                if self._count() >= MAX_CONNECTIONS:
                    self._refuse(connection)
                    await asyncio.sleep(0)  # A flood must not starve the pages that are open.
                    continue
                try:
                    transport, _ = await loop.connect_accepted_socket(serve, connection)
                    self._last_used[transport] = time.monotonic()
                except OSError:
                    connection.close()
        finally:
            sweeping.cancel()
            while self._refused:
                self._dismiss()

    def _count(self) -> int:
        for transport in list(self._last_used):
            if transport.is_closing() and not transport.get_write_buffer_size():
                del self._last_used[transport]
        return len(self._last_used)

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now = time.monotonic()
            self._count()
            for transport, used in self._last_used.items():
                if now - used > IDLE_SECONDS:
                    transport.abort()
            while self._refused and now - self._refused[0][1] > _SWEEP_SECONDS:
                self._dismiss()

    def _refuse(self, connection: socket.socket) -> None:
        if not self._has_warned:
            self._has_warned = True
            print(f"The monitor refuses connections beyond {MAX_CONNECTIONS}.", flush=True)
        connection.setblocking(False)
        with suppress(OSError):
            connection.send(_REFUSAL)
            connection.shutdown(socket.SHUT_WR)
        self._refused.append((connection, time.monotonic()))
        if len(self._refused) > _MAX_REFUSED:
            self._dismiss()

    def _dismiss(self) -> None:
        with self._refused.popleft()[0] as connection, suppress(OSError):
            connection.recv(65536)  # Unread bytes would turn the close into a reset.
