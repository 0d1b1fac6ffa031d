"""Pieces of any table as UTC stamps and columns of numbers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvkern._arrays import Bools, Ints
from pvkern._threads import map_in_order
from pvkern._time import DAY, TIME_LIMIT, zone
from pvkern.errors import ReadError, option
from pvkern.io.buffers import text_array
from pvkern.io.cells.dates import NO_STAMP
from pvkern.io.cells.local_time import clock_to_utc, shown_twice
from pvkern.io.cells.names import HISTORIAN_TAG, says_utc
from pvkern.io.cells.numbers import as_text, matching, read_names, read_numbers, read_status
from pvkern.io.cells.stamps import Clock
from pvkern.io.options import ReadOptions
from pvkern.io.source import Kind, Piece, PieceLoader, Source, listing

_MOST_HELD = 2_000_000
"""Rows that may wait for the repeated hour to end: two hours at more than 240 frames a second."""


@dataclass(frozen=True)
class Rows:
    stamps: Ints
    values: Sequence[NDArray[Any]]
    """Floats, but for status words."""
    size: int = 0
    dropped_rows: int = 0
    warnings: tuple[str, ...] = ()
    on_clock: bool = False
    """Whether the stamps are still clock times."""

    def pick(self, rows: Bools | Ints) -> "Rows":
        return replace(self, stamps=self.stamps[rows], values=[column[rows] for column in self.values])

    def keep(self, rows: Bools, *warnings: str) -> "Rows":
        """Some of the rows, with the others counted as dropped."""
        dropped = self.dropped_rows + len(rows) - int(rows.sum())
        return replace(self.pick(rows), dropped_rows=dropped, warnings=self.warnings + warnings)


def concatenate(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    return Rows(
        np.concatenate([part.stamps for part in parts]),
        [np.concatenate(column) for column in zip(*(part.values for part in parts), strict=True)],
        sum(part.size for part in parts),
        sum(part.dropped_rows for part in parts),
        tuple(warning for part in parts for warning in part.warnings),
        any(part.on_clock for part in parts),
    )


@dataclass(frozen=True)
class Selection:
    """The columns of a table to read, and the device whose rows to keep."""

    source: Source
    options: ReadOptions
    time: tuple[int, ...]
    values: tuple[int, ...]
    device_column: int | None = None
    status: int | None = None
    """Which of `values` holds status words."""
    device: str = ""
    sole_device: bool = False
    """Whether another device is an error, because the table could not be searched for devices beforehand."""

    def clock(self, *, frames: bool) -> Clock:
        """What the options and the header say about the stamps."""
        names, tz, order = self.source.names, self.options.tz, self.options.date_order
        name = " ".join(names[k] for k in self.time)
        if name.lower() == "timestamp" and all(HISTORIAN_TAG.match(names[k]) for k in self.values):
            return Clock("UTC", order or "mdy", frames)
        # The BTrDB plotter's readable column is in its server's zone, whatever its name says.
        return Clock("UTC" if says_utc(name) and "readable" not in name.lower() else tz, order, frames)

    def pieces(self, rows: int, time_kind: Kind = "text") -> Iterator[PieceLoader]:
        wanted: dict[int, Kind] = dict.fromkeys(self.values, "number")
        wanted |= dict.fromkeys(self.time, time_kind)
        if self.device_column is not None:
            wanted[self.device_column] = "text"
        return self.source.pieces(wanted, rows)

    def time_cells(self, piece: Piece) -> pa.Array:
        if len(self.time) == 1:
            return piece.columns[self.time[0]]
        import pyarrow.compute as pc

        return pc.binary_join_element_wise(
            *(as_text(piece.columns[k]) for k in self.time), text_array(" ")[0]
        )

    def learn(self, clock: Clock, piece: Piece) -> Clock:
        with piece.locating(self.source.names[self.time[0]]):
            return clock.learn(self.time_cells(piece))

    def read(self, piece: Piece, clock: Clock) -> Rows:
        """The device's rows that have a stamp."""
        with piece.locating(self.source.names[self.time[0]]):
            stamps, on_clock = clock.read(self.time_cells(piece))
        values = []
        for k in self.values:
            with piece.locating(self.source.names[k]):
                values.append(
                    (read_status if k == self.status else read_numbers)(piece.columns[k], self.options)
                )
        rows = Rows(stamps, values, piece.size, piece.dropped_rows, piece.warnings, on_clock)
        if self.device_column is not None:
            rows = self._of_device(rows, piece)
        if not 0 <= np.bitwise_or.reduce(rows.stamps) < TIME_LIMIT:  # one pass, where min and max take two
            blank = np.logical_and.reduce([rows.stamps == NO_STAMP, *map(np.isnan, rows.values)])
            rows = rows.pick(~blank)
            rows = rows.keep((rows.stamps > -TIME_LIMIT) & (rows.stamps < TIME_LIMIT))
        return rows

    def devices(self, pieces: Iterable[Piece]) -> list[str]:
        """The devices that the column of devices names in some pieces. Blank rows name none."""
        found: set[str] = set()
        for piece in pieces:
            names, codes = self._device_names(piece)
            used = {names[k] for k in np.flatnonzero(np.bincount(codes))}
            if "" in used:
                unnamed = np.array([not name for name in names])[codes]
                if not (unnamed & matching(as_text(self.time_cells(piece)), r"\d")).any():
                    used.remove("")
            found |= used
        return sorted(found)

    def _device_names(self, piece: Piece) -> tuple[list[str], NDArray[np.int32]]:
        assert self.device_column is not None
        with piece.locating(self.source.names[self.device_column]):
            return read_names(piece.columns[self.device_column])

    def _of_device(self, rows: Rows, piece: Piece) -> Rows:
        names, codes = self._device_names(piece)
        mine = np.array([name == self.device for name in names])[codes]
        if mine.all():
            return rows
        if self.sole_device and (others := set(self.devices([piece])) - {self.device}):
            raise several_devices(self.source.label, others | {self.device})
        return rows.pick(mine | ((rows.stamps == NO_STAMP) & np.array([not name for name in names])[codes]))

    def in_utc(self, rows: Rows, clock: Clock, *, ends: bool = False) -> Rows:
        if not rows.on_clock or clock.tz is None or clock.tz == "UTC":
            return replace(rows, on_clock=False) if rows.on_clock else rows
        stamps, warnings = clock_to_utc(rows.stamps, clock.tz, self.source.label, ends=ends)
        rows = replace(rows, stamps=stamps, on_clock=False)
        return rows.keep(stamps != NO_STAMP, *warnings) if warnings else rows

    def frames(self, rows: int, threads: int) -> Iterator[Callable[[], Rows]]:
        """Loaders of a PMU's rows. `threads` parse ahead, but only for a clock that is put back in autumn."""
        sample = self.source.sample(self.time)
        clock = self.learn(self.clock(frames=True), sample)
        whole_numbers = [self.source.kinds[k] for k in self.time] == ["integer"]
        pieces = self.pieces(rows, "integer" if whole_numbers else "text")
        if self._is_absolute(sample, clock) or clock.tz is None or zone(clock.tz).utcoffset(None) is not None:
            for piece in pieces:
                yield partial(self._load, piece, clock)
            return
        # The repeated hour can only be told apart with all of it at hand.
        held: list[Rows] = []
        for part in map_in_order(lambda piece: self.read(piece(), clock), pieces, threads):
            edges = [*(each.stamps[-1:] for each in held[-1:]), part.stamps[:1]]
            within = part.on_clock and any(shown_twice(int(edge[0]), clock.tz) for edge in edges if len(edge))
            if held and len(part.stamps) and (not within or sum(len(h.stamps) for h in held) > _MOST_HELD):
                yield partial(self.in_utc, concatenate(held), clock)
                held = []
            held = [*held, part] if len(part.stamps) else [part, *held]
        if held:
            yield partial(self.in_utc, concatenate(held), clock)

    def stamps_are_absolute(self) -> bool:
        """Whether a PMU's first rows prove that no zone or order of dates can change its stamps."""
        with suppress(ReadError):  # it comes again when the rows are read
            sample = self.source.sample(self.time)
            return self._is_absolute(sample, self.learn(self.clock(frames=True), sample))
        return False

    def _is_absolute(self, sample: Piece, clock: Clock) -> bool:
        return clock.tick not in (None, DAY) or bool(getattr(sample.columns[self.time[0]].type, "tz", None))

    def _load(self, piece: PieceLoader, clock: Clock) -> Rows:
        return self.in_utc(self.read(piece(), clock), clock)


def several_devices(label: str, devices: Iterable[str]) -> ReadError:
    return ReadError(
        f"{label} holds several devices, {listing(sorted(devices))}; choose one with {option('device')}"
    )
