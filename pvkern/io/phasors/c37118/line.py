"""The socket to a sender, and the commands that are sent over it."""

import binascii
import socket
import struct
import time
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from pvkern.errors import InputError, ReadError
from pvkern.io.phasors.c37118.configuration import COMMAND

DATA_OFF, DATA_ON, SEND_CFG2, SEND_CFG3 = 1, 2, 5, 6
_PORTS = {"tcp": 4712, "udp": 4713}
_MOST_BYTES = 2**20
"""Taken at a time. What a slow host has not taken waits in the system's buffer, and then at the sender."""
_TRICKLE = 2**14
_PAUSE = 0.05


class Address(NamedTuple):
    url: str
    host: str
    port: int
    is_udp: bool

    @classmethod
    def of(cls, url: str) -> "Address":
        with suppress(ValueError):
            parts = urlsplit(url if isinstance(url, str) else "")
            extras = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
            if parts.scheme in _PORTS and parts.hostname and parts.port != 0 and not extras:
                parts.hostname.encode("idna")
                return cls(url, parts.hostname, parts.port or _PORTS[parts.scheme], parts.scheme == "udp")
        raise InputError(
            f"a stream's address is tcp://HOST:PORT or udp://HOST:PORT, not {url!r}; a recording is read "
            "by reduce"
        )


class Line:
    """An `OSError` from any method means that it is lost."""

    def __init__(self, address: Address, listen: bool | None, timeout: float) -> None:
        """With `listen` None, a UDP address is listened at if it is this machine's and free."""
        self._is_udp, self.listens, self._timeout = address.is_udp, False, timeout
        if not address.is_udp:
            self._socket = socket.create_connection((address.host, address.port), timeout)
            return
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
        self._socket = socket.socket(family, kind)
        try:
            with suppress(OSError):  # datagrams that do not fit are lost
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * _MOST_BYTES)
            self.listens = listen is not False and self._bind(place, address.url if listen else "")
            if not self.listens:
                self._socket.connect(place)  # which also shuts out every other sender
        except BaseException:
            self._socket.close()
            raise

    def _bind(self, place: tuple[object, ...], required: str) -> bool:
        try:
            self._socket.bind(place)
        except OSError as error:
            if required:
                raise ReadError(f"cannot listen at {required}: {error.strerror}") from error
            return False
        return True

    def command(self, idcode: int, command: int) -> None:
        """A listener sends nothing: it was not given the sender's address."""
        if not self.listens:
            edition = 2 if command == SEND_CFG3 else 1
            frame = struct.pack(
                ">BBHHIIH", 0xAA, COMMAND << 4 | edition, 18, idcode, int(time.time()), 0, command
            )
            self._socket.settimeout(self._timeout)
            self._socket.sendall(frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2))

    def gather(self, received: bytearray, seconds: float, *, hurry: bool) -> None:
        """Add what comes in so many seconds, or with `hurry` the first that does."""
        deadline, limit = time.monotonic() + seconds, len(received) + _MOST_BYTES
        while len(received) < limit:
            self._socket.settimeout(max(deadline - time.monotonic(), 1e-3))
            try:
                piece = self._socket.recv(2**16)
            except TimeoutError:
                return
            if not (piece or self._is_udp):
                raise ConnectionError("the sender closed the connection")
            received += piece
            if hurry or (left := deadline - time.monotonic()) <= 0:
                return
            if not self._is_udp and len(piece) < _TRICKLE:
                time.sleep(min(_PAUSE, left))  # waking for each frame costs more than decoding it

    def close(self) -> None:
        self._socket.close()
