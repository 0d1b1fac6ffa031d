"""One station's part of some data frames, as a block of phasors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvkern._arrays import Floats, Ints
from pvkern._kernels import c37118 as kernels
from pvkern._time import format_ns
from pvkern.errors import ReadError
from pvkern.io.cells.numbers import unmarked
from pvkern.io.cells.quality import STAT_INVALID, STAT_UNSYNCED
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.c37118.configuration import Configuration, Station
from pvkern.io.phasors.c37118.decoder import Frames
from pvkern.io.phasors.c37118.pairing import Pairs, pair_channels
from pvkern.io.phasors.forms import by_phase
from pvkern.io.phasors.recording import Block
from pvkern.signal.corrections import apply_options
from pvkern.signal.phasors import Phasors

_LOST_CLOCK = STAT_UNSYNCED | kernels.CLOCK_FAULT


@dataclass(frozen=True)
class StationReader:
    station: Station
    time_base: int
    pairs: Pairs
    options: ReadOptions
    label: str

    @cached_property
    def _layout(self) -> tuple[Ints, Floats]:
        positions = list(self.pairs.channels.values())
        channels = [self.station.channels[k] for k in positions]
        scales = [(1, 0) if self.station.is_float else (each.scale, each.rotation) for each in channels]
        return np.array(list(map(self.station.offset_of, positions)), np.int64), np.array(scales, float)

    @cached_property
    def _names(self) -> list[str]:
        return [name + part for name in self.pairs.channels for part in ("MAG", "ANG")]

    def describe(self) -> dict[str, str]:
        station = self.station
        form = ("polar " if station.is_polar else "rectangular ") + (
            "floats" if station.is_float else "integers"
        )
        channels = {name: repr(station.channels[k].name) for name, k in self.pairs.channels.items()}
        return {"C37.118": f"station {station.idcode}, {form}, time base {self.time_base:,}", **channels}

    def unpack(self, frames: Frames) -> tuple[Ints, NDArray[np.int32], NDArray[np.float32]]:
        """The stamps, each frame's STAT, and each phasor's row of magnitudes and row of angles."""
        n, rows, station = len(frames.starts), len(self._names), self.station
        stamps, stats = np.empty(n, np.int64), np.empty(n, np.int32)
        # Arrow's pool keeps its pages. Fresh ones would cost more than filling them.
        parts = np.frombuffer(pa.allocate_buffer(4 * rows * n), np.float32).reshape(rows, n)
        place = (self.time_base, station.offset, station.format & 3, *self._layout)
        kernels.unpack(frames.data, frames.starts, *place, stamps, stats, parts)
        return stamps, stats, parts

    def read(self, frames: Frames, phases: Sequence[int], size: int = 0) -> Block:
        """`phases` are those of the result. One that this configuration lacks is missing."""
        stamps, stats, parts = self.unpack(frames)
        flagged = masked = dropped = 0
        warnings = self.pairs.warnings
        mask = STAT_INVALID | (self.options.status_mask or 0) & 0xFFFF
        if np.bitwise_or.reduce(stats) & (mask | _LOST_CLOCK | kernels.BAD_STAMP):
            warnings += self._doubts(stamps, stats)
            flagged = int(np.count_nonzero(stats & (STAT_INVALID | _LOST_CLOCK)))
            masked, kept = int(np.count_nonzero(stats & mask)), stats & (mask | kernels.BAD_STAMP) == 0
            stamps, parts = stamps[kept], parts.compress(kept, axis=1)
            dropped = len(kept) - len(stamps) - masked
        if not len(stamps):
            return Block(None, flagged, masked, dropped, size, warnings)
        rows = by_phase(
            {name: unmarked(row, self.options) for name, row in zip(self._names, parts, strict=True)}, "rad"
        )
        if (own := self.pairs.phases) != phases:
            absent = [np.full(len(stamps), np.nan, np.float32)] * 4
            rows = [row for k in phases for row in (rows[4 * own.index(k) :][:4] if k in own else absent)]
            warnings += (f"{self.label} changes its phases to {own}; the result has {tuple(phases)}",)
        phasors = Phasors(stamps, *(rows[k::4] for k in range(4)), angle_unit="rad")
        return Block(apply_options(phasors, self.options, phases), flagged, masked, dropped, size, warnings)

    def _doubts(self, stamps: Ints, stats: NDArray[np.int32]) -> tuple[str, ...]:
        """They name only the day, so that a lasting fault is one warning."""
        causes = {
            STAT_INVALID: "marks frames of {} as bad data, so they were dropped",
            _LOST_CLOCK: "has lost its clock in frames of {}, so their stamps may be off; they are counted "
            "as flagged. Check its GPS",
            kernels.BAD_STAMP: "has frames on {} whose fraction of a second exceeds its time base, so they "
            "were dropped",
        }
        return tuple(
            f"{self.label} {cause.format(format_ns(stamps[marked.argmax()])[:10])}"
            for bits, cause in causes.items()
            if (marked := stats & bits != 0).any()
        )


def station_readers(
    configuration: Configuration, options: ReadOptions, label: str
) -> dict[str, StationReader | ReadError]:
    """For each station's name, its reader, or why it gives no power."""
    readers: dict[str, StationReader | ReadError] = {}
    for station in configuration.stations:
        own = f"{label}: station {station.name!r}"
        try:
            pairs = pair_channels(station, options, own)
            readers[station.name] = StationReader(station, configuration.time_base, pairs, options, own)
        except ReadError as error:
            readers[station.name] = error
    return readers


def no_power(errors: Sequence[ReadError]) -> ReadError:
    """Why none of some stations can be read."""
    more = f". So it is with {len(errors) - 4} more station(s)" * (len(errors) > 4)
    return ReadError(". ".join(map(str, errors[:4])) + more)
