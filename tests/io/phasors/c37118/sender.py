"""A PMU, as bytes and on 127.0.0.1. Nothing here comes from pvkern. `wireshark.py` holds it to tshark."""

import binascii
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

START = 1_718_000_040  # on a whole minute
PATIENCE = 30
"""Seconds after which a server gives up on its client."""
FORMS = {"integer rectangular": 0, "integer polar": 1, "float rectangular": 2, "float polar": 3}


def frame(kind, idcode, body, edition=1):
    head = struct.pack(">BBHHII", 0xAA, kind << 4 | edition, len(body) + 16, idcode, START, 0)
    return head + body + struct.pack(">H", binascii.crc_hqx(head + body, 0xFFFF))


@dataclass(frozen=True)
class Station:
    name: str = "FEEDER 7"
    form: int = 3
    names: tuple = ("VA", "VB", "VC", "IA", "IB", "IC")
    kinds: str = "VVVIII"
    components: tuple = ()
    """CFG-3's codes."""
    analogs: int = 0
    digitals: int = 0
    idcode: int = 11
    volts_a_bit: float = 0.25
    amps_a_bit: float = 0.0125
    rotation: float = 0.0
    seed: int = 0

    def scales(self):
        return np.array([self.amps_a_bit if kind == "I" else self.volts_a_bit for kind in self.kinds])

    def signal(self, frames):
        """Magnitudes and angles, `(frames, phasors)`. A frame's values depend only on its number."""
        turn = np.array([self.kinds[:k].count(kind) for k, kind in enumerate(self.kinds)])
        current, n = np.array([kind == "I" for kind in self.kinds]), np.asarray(frames)[:, None]
        ripple = 1 + 0.002 * np.sin(0.37 * n + turn + current + self.seed)
        angles = 0.002 * n - turn * 2 * np.pi / 3 - 0.3 * current
        return np.where(current, 100 + 10 * turn + self.seed, 7200) * ripple, np.angle(np.exp(1j * angles))

    def describe(self, cfg3):
        def text(name):
            return bytes([len(name.encode())]) + name.encode() if cfg3 else name.encode().ljust(16)

        others = [f"AN{k}" for k in range(self.analogs)] + [f"D{k}" for k in range(16 * self.digitals)]
        out = text(self.name) + struct.pack(">H", self.idcode) + bytes(range(16)) * cfg3
        out += struct.pack(">4H", self.form, len(self.names), self.analogs, self.digitals)
        out += b"".join(map(text, [*self.names, *others]))
        for k, (kind, scale) in enumerate(zip(self.kinds, self.scales(), strict=True)):
            if cfg3:
                code = 8 * (kind == "I") + (self.components[k] if self.components else 0)
                out += struct.pack(">HBBff", 0, code, 0, 1 if self.form & 2 else scale, self.rotation)
            else:
                out += struct.pack(">I", (kind == "I") << 24 | round(scale * 1e5))
        out += (struct.pack(">ff", 1, 0) if cfg3 else struct.pack(">I", 1)) * self.analogs
        out += b"\0\0\xff\xff" * self.digitals
        return out + struct.pack(">fffcii", 34, -117, 300, b"M", 50_000, 25_000) * cfg3 + bytes(4)

    def pack(self, magnitudes, angles, stat):
        """Its bytes of each data frame."""
        if not self.form & 2:
            magnitudes, angles = magnitudes / self.scales(), np.angle(np.exp(1j * (angles + self.rotation)))
        if self.form & 1:
            pairs = np.stack([magnitudes, angles if self.form & 2 else angles * 1e4], axis=2)
        else:
            pairs = np.stack([magnitudes * np.cos(angles), magnitudes * np.sin(angles)], axis=2)
        pairs = pairs.astype(">f4") if self.form & 2 else np.rint(pairs).astype(int).astype(">u2")
        rest = (8 if self.form & 8 else 4) + self.analogs * (4 if self.form & 4 else 2) + 2 * self.digitals
        n = len(pairs)
        return np.hstack(
            [_bytes(stat, ">u2", n), pairs.reshape(n, -1).view("u1"), np.full((n, rest), 0x2A, "u1")]
        )


def _bytes(values, dtype, n):
    return np.ascontiguousarray(np.broadcast_to(values, n).astype(dtype)).reshape(n, 1).view("u1")


@dataclass(frozen=True)
class Pmu:
    stations: tuple = (Station(),)
    idcode: int = 1
    rate: int = 30
    """Negative for seconds a frame."""
    time_base: int = 1_000_000
    cfg3: bool = False
    edition: int = 1

    def with_station(self, **changes):
        return replace(self, stations=(replace(self.stations[0], **changes), *self.stations[1:]))

    def configuration(self, fragments=1):
        body = struct.pack(">IH", self.time_base, len(self.stations))
        body += b"".join(each.describe(self.cfg3) for each in self.stations) + struct.pack(">h", self.rate)
        if not self.cfg3:
            return frame(3, self.idcode, body, self.edition)
        numbers = [*range(1, fragments), 0xFFFF] if fragments > 1 else [0]
        size = -(-len(body) // fragments)
        return b"".join(
            frame(5, self.idcode, struct.pack(">H", number) + body[k * size :][:size], 2)
            for k, number in enumerate(numbers)
        )

    def clock(self, frames):
        """SOC and FRACSEC."""
        frames = np.asarray(frames)
        if self.rate < 0:
            return START - frames * self.rate, 0 * frames
        return START + frames // self.rate, np.rint(frames % self.rate / self.rate * self.time_base).astype(
            int
        )

    def stamps(self, frames):
        seconds, fractions = self.clock(frames)
        return seconds * 10**9 + np.rint(fractions / self.time_base * 1e9).astype(int)

    def rows(self, frames, stat=0, quality=0, signals=None):
        """The data frames with these numbers, as rows of bytes. `stat` is the first station's."""
        n, (seconds, fractions) = len(frames), self.clock(frames)
        signals = signals or [each.signal(frames) for each in self.stations]
        parts = [each.pack(*signals[k], 0 if k else stat) for k, each in enumerate(self.stations)]
        size = 16 + sum(part.shape[1] for part in parts)
        head = [(0xAA00 | self.edition, ">u2"), (size, ">u2"), (self.idcode, ">u2"), (seconds, ">u4")]
        head.append((np.asarray(quality) << 24 | fractions, ">u4"))
        rows = np.hstack([*(_bytes(*field, n) for field in head), *parts])
        return sealed(rows)

    def data(self, frames, **keywords):
        return self.rows(frames, **keywords).tobytes()

    def recording(self, frames, **keywords):
        return self.configuration() + self.data(frames, **keywords)


def sealed(rows):
    """With their checksums."""
    rows = np.ascontiguousarray(rows)
    return np.hstack([rows, _bytes([binascii.crc_hqx(row, 0xFFFF) for row in rows], ">u2", len(rows))])


@dataclass
class Peer:
    """One client of a server."""

    link: socket.socket
    commands: list
    address: tuple = ()

    def command(self):
        """The next one's IDCODE and number. It is an `OSError` if the client has gone."""
        if self.link.type == socket.SOCK_DGRAM:
            raw, self.address = self.link.recvfrom(18)
        else:
            raw = b""
            while len(raw) < 18 and (piece := self.link.recv(18 - len(raw))):
                raw += piece
        if len(raw) < 18:
            raise ConnectionError
        sync, kind, size, idcode, _, _, number, checksum = struct.unpack(">BBHHIIHH", raw)
        assert (sync, kind >> 4, size, checksum) == (0xAA, 4, 18, binascii.crc_hqx(raw[:16], 0xFFFF))
        self.commands.append(number)
        return idcode, number

    def send(self, data):
        self.link.sendto(data, self.address) if self.address else self.link.sendall(data)

    def greet(self, pmu, until=2):
        """Answer as a PMU does, up to a command: by default, the one that turns the data on."""
        for _ in range(1000):
            idcode, number = self.command()
            if idcode == pmu.idcode and number == 5 + pmu.cfg3:
                self.send(pmu.configuration())
            if idcode == pmu.idcode and number == until:
                return


def sending(pmu, frames, then="wait", **keywords):
    """A script that sends these frames, and then waits for its client to go, or hangs up."""

    def script(peer):
        peer.greet(pmu)
        peer.send(pmu.data(frames, **keywords))
        if then == "wait":
            peer.greet(pmu, until=1)

    return script


@dataclass
class Server:
    """It plays one script to each client in turn, and then closes its port."""

    scripts: list
    udp: bool = False
    commands: list = field(default_factory=list)
    accepted: list = field(default_factory=list)
    """When each client came."""

    def __enter__(self):
        self._socket = socket.socket(type=socket.SOCK_DGRAM if self.udp else socket.SOCK_STREAM)
        self._socket.bind(("127.0.0.1", 0))
        if not self.udp:
            self._socket.listen()
        self.url = f"{'udp' if self.udp else 'tcp'}://127.0.0.1:{self._socket.getsockname()[1]}"
        self._leaving, self._failures = False, []
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._leaving = True
        self._thread.join(2)
        assert not self._failures

    def _accept(self):
        self._socket.settimeout(0.02)
        for _ in range(50 * PATIENCE):
            if self._leaving:
                break
            with suppress(TimeoutError):
                link = self._socket.accept()[0]
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return link
        raise TimeoutError

    def _serve(self):
        with self._socket:
            for script in self.scripts:
                try:
                    with self._socket.dup() if self.udp else self._accept() as link:
                        self.accepted.append(time.monotonic())
                        link.settimeout(PATIENCE)
                        script(Peer(link, self.commands))
                except OSError:
                    pass
                except Exception as failure:
                    self._failures.append(failure)
