"""CFG-2 and CFG-3 frames, which say what the data frames hold."""

import struct
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pvkern._arrays import Ints

DATA, CFG2, COMMAND, CFG3 = 0, 3, 4, 5
"""Types of frame."""
BODY = 14
"""The offset of a frame's body. Two bytes of checksum follow it."""
_POLAR, _FLOAT_PHASORS, _FLOAT_ANALOGS, _FLOAT_FREQUENCY = 1, 2, 4, 8


class Channel(NamedTuple):
    """A phasor."""

    name: str
    is_current: bool
    scale: float
    """Volts or amps for each step of an integer."""
    rotation: float = 0.0
    """Radians to take off an integer's angle."""
    component: int | None = None
    """CFG-3's code: 0 to 2 for the zero, positive and negative sequence, and 4 to 6 for the phases."""


@dataclass(frozen=True)
class Station:
    name: str
    idcode: int
    format: int
    channels: tuple[Channel, ...]
    offset: int
    """Of its STAT in a data frame. Its phasors follow."""

    @property
    def is_polar(self) -> bool:
        return bool(self.format & _POLAR)

    @property
    def is_float(self) -> bool:
        return bool(self.format & _FLOAT_PHASORS)

    def offset_of(self, channel: int) -> int:
        return self.offset + 2 + channel * (8 if self.is_float else 4)


@dataclass(frozen=True)
class Configuration:
    idcode: int
    time_base: int
    stations: tuple[Station, ...]
    """No two have one name."""
    rate_hz: float
    frame_size: int
    """Of a data frame. Every station's phasors lie within it."""

    @cached_property
    def stat_offsets(self) -> Ints:
        return np.array([station.offset for station in self.stations], np.int64)


class _Fields:
    def __init__(self, body: bytes, long_names: bool) -> None:
        self._body, self._long_names, self.at = body, long_names, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f">{layout}", self._body, self.at)
        self.at += struct.calcsize(f">{layout}")
        return values

    def name(self) -> str:
        (raw,) = self.take(f"{self.take('B')[0] if self._long_names else 16}s")
        try:
            text: str = raw.partition(b"\0")[0].decode()
        except UnicodeDecodeError:
            text = raw.partition(b"\0")[0].decode("latin-1")
        return "".join(filter(str.isprintable, text)).strip()


def parse_configuration(kind: int, idcode: int, body: bytes) -> Configuration | None:
    """None if the body contradicts itself. That of a CFG-3 comes joined, without its fragments' numbers."""
    fields, stations, offset = _Fields(body, kind == CFG3), [], BODY
    try:
        time_base, count = fields.take("IH")
        for _ in range(count):
            station, offset = _station(fields, kind, offset)
            stations.append(station)
        (rate,) = fields.take("h")
    except struct.error:
        return None
    if fields.at != len(body) or not (time_base := time_base & 0xFFFFFF) or not stations:
        return None
    rate_hz = float(rate) if rate > 0 else 1 / max(-rate, 1)
    return Configuration(idcode, time_base, _told_apart(stations), rate_hz, offset + 2)


def _station(fields: _Fields, kind: int, offset: int) -> tuple[Station, int]:
    """The next station, and the offset at which its part of a data frame ends."""
    name = fields.name()
    idcode, form, phasors, analogs, digitals = fields.take("H16x4H" if kind == CFG3 else "5H")
    names = [fields.name() for _ in range(phasors + analogs + 16 * digitals)]
    channels = []
    for channel in names[:phasors]:
        if kind == CFG3:
            code, scale, rotation = fields.take("2xBxff")
            channels.append(Channel(channel, bool(code & 8), scale, rotation, code & 7))
        else:
            (unit,) = fields.take("I")
            channels.append(Channel(channel, bool(unit >> 24), (unit & 0xFFFFFF) * 1e-5))
    # The scales of analogs and digitals, the site and its filter, the nominal frequency and a counter.
    fields.take(f"{8 * analogs + 4 * digitals + 25 if kind == CFG3 else 4 * (analogs + digitals) + 4}x")
    station = Station(name, idcode, form, tuple(channels), offset)
    others = (8 if form & _FLOAT_FREQUENCY else 4) + analogs * (4 if form & _FLOAT_ANALOGS else 2)
    return station, station.offset_of(phasors) + others + 2 * digitals


def _told_apart(stations: list[Station]) -> tuple[Station, ...]:
    """Stations that share a name get their IDCODE after it, and if they share that too, their position."""
    for suffixes in ([station.idcode for station in stations], range(1, len(stations) + 1)):
        uses = Counter(station.name for station in stations)
        stations = [
            replace(station, name=f"{station.name}#{suffix}") if uses[station.name] > 1 else station
            for station, suffix in zip(stations, suffixes, strict=True)
        ]
    return tuple(stations)
