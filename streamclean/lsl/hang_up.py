"""Ending an outlet's connections before the outlet itself.

liblsl 1.18 can crash or spin for ever if a connection ends while the outlet is being destroyed,
which destroying it brings about. It has no call to drop clients, so we close their sockets.
"""

import re
import socket
import time
from contextlib import suppress

import psutil
import pylsl

_PATIENCE = 0.25  # s; a client that reconnects by itself is back after 0.5 s
_AFTERMATH = 0.02  # s from the end of a connection until liblsl has let go of it


def hang_up(outlet: pylsl.StreamOutlet) -> None:
    """Disconnect the clients of `outlet`, where the system shows a process its own sockets."""
    if outlet.have_consumers():
        header = outlet.get_info().as_xml().partition("<desc")[0]
        ports = {int(port) for port in re.findall(r"<v[46]data_port>(\d+)<", header)}
        with suppress(psutil.Error):
            for connection in psutil.Process().net_connections("tcp"):
                if connection.raddr and connection.fd >= 0 and connection.laddr[1] in ports:
                    _shut_down(connection.fd, ports)
        deadline = time.monotonic() + _PATIENCE
        while outlet.have_consumers() and time.monotonic() < deadline:
            time.sleep(0.005)
        time.sleep(_AFTERMATH)


def _shut_down(descriptor: int, ports: set[int]) -> None:
    with suppress(OSError):
        borrowed = socket.socket(fileno=descriptor)
        try:
            if borrowed.getsockname()[1] in ports:  # The number may have been used again.
                borrowed.shutdown(socket.SHUT_RDWR)
        finally:
            borrowed.detach()
