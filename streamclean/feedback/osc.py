"""Band power as Open Sound Control messages over UDP; `docs/neurofeedback.md` has the addresses."""

import re
import socket
from typing import TYPE_CHECKING

from pythonosc.osc_message_builder import OscMessageBuilder

from streamclean.errors import InputError

if TYPE_CHECKING:
    from streamclean.feedback.band_power import BandPower, Reading

_ROOT = "/streamclean"
_ADDRESS = re.compile(r"(?:(?:osc\.)?udp://)?(?:(?:\[(.+)\]|([^:\s]*)):)?([0-9]{1,5})/?")
_LARGEST = 3e38  # OSC's floats have 32 bits


class OscSender:
    """Sends to `HOST:PORT`, or to a `PORT` of this machine. Sending never blocks or raises."""

    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(str(address).strip())
        if not match or not 0 < int(match[3]) < 2**16:
            raise InputError(
                f"The OSC address is {address!r}; expected HOST:PORT, such as 127.0.0.1:9000."
            )
        host = match[1] or match[2] or "127.0.0.1"
        try:
            found = socket.getaddrinfo(host, int(match[3]), type=socket.SOCK_DGRAM)
            # `localhost` is IPv6 first on Windows, where most receivers listen on IPv4 alone.
            family, *_, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot find the OSC host {host!r}; check its name, or give its IP address."
            ) from error
        self._socket.setblocking(False)
        self._target: tuple = target
        self.address = f"{host}:{match[3]}"
        self.trouble: str | None = None  # why the last reading could not be sent
        self._n_readings = 0

    def send(self, meter: "BandPower", reading: "Reading") -> None:
        """`usable` goes first, so that a receiver knows it when the values come."""
        self.trouble = None
        self._send("usable", "i", [int(reading.usable)])
        for name, row in zip(meter.names, reading.values.tolist(), strict=True):
            # No NaN is sent: in most games it would spread to everything that is computed from it.
            known = [value for value in row if value < _LARGEST]
            if known:
                self._send(name, "f", [sum(known) / len(known)])
            self._send(f"each/{name}", "f", [value if value < _LARGEST else 0.0 for value in row])
        if self._n_readings % round(meter.rate) == 0:  # again each second, for late listeners
            self._send("channels", "s", meter.channels)
        self._n_readings += 1

    def unusable(self) -> None:
        """Say that no readings are coming, so that the last one is not rewarded for ever."""
        self._send("usable", "i", [0])

    def close(self) -> None:
        self._socket.close()

    def _send(self, path: str, kind: str, values: list) -> None:
        message = OscMessageBuilder(f"{_ROOT}/{path}")
        for value in values:
            message.add_arg(value, kind)
        try:
            self._socket.sendto(message.build().dgram, self._target)
        except OSError as error:
            self.trouble = f"Cannot send OSC to {self.address}: {error.strerror or error}."
