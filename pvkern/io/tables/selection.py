"""Pieces of any table as UTC stamps and columns of numbers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Bools, Ints
from pvkern._threads import map_in_order
from pvkern._time import MINUTE, TIME_LIMIT, local_ns, zone
from pvkern.errors import ReadError, option
from pvkern.io.cells.dates import NO_STAMP
from pvkern.io.cells.local_time import clock_to_utc, shown_twice
from pvkern.io.cells.names import HISTORIAN_TAG
from pvkern.io.cells.numbers import as_text, matching, read_names, read_numbers, read_status
from pvkern.io.cells.quality import status_words
from pvkern.io.cells.stamps import Clock
from pvkern.io.cells.time_columns import TimeColumns
from pvkern.io.cells.time_parts import learn_clock, read_stamps
from pvkern.io.cells.zones import Zone, abbreviations, zone_in, zone_in_preamble
from pvkern.io.options import ReadOptions
from pvkern.io.ranges import joined
from pvkern.io.source import Kind, Piece, PieceLoader, Source, listing, preamble_of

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
        joined([part.stamps for part in parts]),
        [joined(column) for column in zip(*(part.values for part in parts), strict=True)],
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
    time: TimeColumns
    values: tuple[int, ...]
    device_column: int | None = None
    status: int | None = None
    """Which of `values` holds status words."""
    stat: int | None = None
    """Which of `values` holds C37.118's STAT, or words of quality."""
    device: str = ""
    sole_device: bool = False
    """Whether another device is an error, because the table could not be searched for devices beforehand."""

    def pieces(self, rows: int, time_kind: Kind = "text") -> Iterator[PieceLoader]:
        wanted: dict[int, Kind] = dict.fromkeys(self.values, "number")
        wanted |= dict.fromkeys(self.time.columns, time_kind)
        wanted |= {k: "text" for k in (self.device_column, self.stat) if k is not None}
        return self.source.pieces(wanted, rows)

    def read(self, piece: Piece, clock: Clock, *, screened: bool = True) -> Rows:
        """The device's rows that have a stamp. Unless `screened`, instants out of range may be among them."""
        names = self.source.names
        stamps, on_clock, *_ = read_stamps(self.time, piece, clock, names)
        values = []
        for k in self.values:
            with piece.locating(names[k]):
                read, cells = read_status if k == self.status else read_numbers, piece.columns[k]
                values.append(
                    status_words(cells, names[k])
                    if k == self.stat
                    else read(cells, self.options, piece.marks)
                )
        rows = Rows(stamps, values, piece.size, piece.dropped_rows, piece.warnings, on_clock)
        if self.device_column is not None:
            rows = self._of_device(rows, piece)
        # One pass, where min and max take two.
        if (screened or on_clock) and not 0 <= np.bitwise_or.reduce(rows.stamps) < TIME_LIMIT:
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
                if not (unnamed & matching(as_text(piece.columns[self.time.columns[0]]), r"\d")).any():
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

    def frames(self, rows: int, threads: int) -> Iterator[Callable[[], Rows]]:
        """Loaders of a PMU's rows. `threads` parse ahead, but only for a clock that is put back in autumn."""
        sample, clock = self.first_rows()
        whole_numbers = {self.source.kinds[k] for k in self.time.columns} == {"integer"}
        pieces = self.pieces(rows, "integer" if whole_numbers else "text")
        if self._is_absolute(sample, clock) or clock.tz is None or zone(clock.tz).utcoffset(None) is not None:
            for piece in pieces:
                yield RowLoader(self, piece, clock)
            return
        # The repeated hour can only be told apart with all of it at hand.
        held: list[Rows] = []
        for part in map_in_order(lambda piece: self.read(piece(), clock), pieces, threads):
            edges = [*(each.stamps[-1:] for each in held[-1:]), part.stamps[:1]]
            within = part.on_clock and any(shown_twice(int(edge[0]), clock.tz) for edge in edges if len(edge))
            if held and len(part.stamps) and (not within or sum(len(h.stamps) for h in held) > _MOST_HELD):
                yield partial(in_utc, concatenate(held), clock, self.source.label)
                held = []
            held = [*held, part] if len(part.stamps) else [part, *held]
        if held:
            yield partial(in_utc, concatenate(held), clock, self.source.label)

    def stamps_are_absolute(self) -> bool:
        """Whether a PMU's first rows prove that no zone or order of dates can change its stamps."""
        with suppress(ReadError):  # it comes again when the rows are read
            return self._is_absolute(*self.first_rows())
        return False

    def first_rows(self) -> tuple[Piece, Clock]:
        """A sample of the stamps, and the clock that they and the header show."""
        sample = self.source.sample(self.time.columns)
        clock = stated_clock(self.source, self.time, self.options, frames=True)
        return sample, learn_clock(self.time, sample, clock, self.source.names)

    def _is_absolute(self, sample: Piece, clock: Clock) -> bool:
        return clock.counts_utc or bool(getattr(sample.columns[self.time.columns[0]].type, "tz", None))


@dataclass(frozen=True)
class RowLoader:
    selection: Selection
    piece: PieceLoader
    clock: Clock

    def __call__(self, *, screened: bool = True) -> Rows:
        rows = self.selection.read(self.piece(), self.clock, screened=screened)
        return in_utc(rows, self.clock, self.selection.source.label)


def stated_clock(source: Source, time: TimeColumns, options: ReadOptions, *, frames: bool) -> Clock:
    """What the header, the preamble and the options say about the stamps. The file's own word comes first."""
    tz, order = options.tz, time.date_order or options.date_order
    others = [name for k, name in enumerate(source.names) if k not in time.columns]
    if time.name.lower() == "timestamp" and others and all(map(HISTORIAN_TAG.match, others)):
        return Clock("UTC", order or "mdy", frames)
    # The BTrDB plotter's readable column is in its server's zone, whatever its name says.
    stated: Zone | None = None if "readable" in time.name.lower() else zone_in(time.name, tz)
    if not (stated or ("local" in time.name.lower() and tz)):
        stated = zone_in_preamble(preamble_of(source), tz)
    if not stated or (stated.abbreviation and tz and "time" in (options.columns or ())):
        return Clock(tz, order, frames, user_tz=tz)
    return Clock(stated.tz, order, frames, ahead=stated.ahead, user_tz=tz, abbreviation=stated.abbreviation)


def in_utc(rows: Rows, clock: Clock, label: str, *, ends: bool = False) -> Rows:
    if not rows.on_clock or clock.tz is None:
        return rows
    rows = replace(
        rows, on_clock=False, warnings=rows.warnings + (f"{label}: {clock.doubt}",) * bool(clock.doubt)
    )
    if clock.tz != "UTC":
        stamps, warnings = clock_to_utc(rows.stamps, clock.tz, label, ends=ends)
        rows = replace(rows, stamps=stamps)
        return rows.keep(stamps != NO_STAMP, *warnings) if warnings else rows
    if not clock.ahead:
        return rows
    rows = replace(rows, stamps=rows.stamps - clock.ahead)
    if clock.user_tz and clock.abbreviation in abbreviations(clock.user_tz):
        probes = np.sort(rows.stamps[:: len(rows.stamps) // 50 + 1])
        if (local_ns(probes, clock.user_tz) - probes != clock.ahead).any():
            doubt = (
                f"{label} says that its stamps are in {clock.abbreviation}, so they were read without the "
                f"changes of {clock.user_tz}; if its clock does make them, name its column of times with "
                f"{option('columns')}, as time=NAME"
            )
            rows = replace(rows, warnings=(*rows.warnings, doubt))
    return rows


def describe_stamps(time: TimeColumns, clock: Clock, on_clock: bool) -> str:
    """How the stamps were read, for a report."""
    hours, minutes = divmod(abs(clock.ahead) // MINUTE, 60)
    offset = f"{'-' if clock.ahead < 0 else '+'}{hours:02}:{minutes:02}" * bool(clock.ahead)
    form = clock.form or ("clock times" if on_clock else "instants")
    where = f" in {clock.tz}{offset}" * on_clock
    return f"{time.name!r}, {form}{where}" + f", dates as {clock.date_order}" * bool(clock.date_order)


def several_devices(label: str, devices: Iterable[str]) -> ReadError:
    return ReadError(
        f"{label} holds several devices, {listing(sorted(devices))}; choose one with {option('device')}"
    )
