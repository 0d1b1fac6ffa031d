"""A meter's table, read once, as streams: the rows of one device and one column or tag."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, TIME_LIMIT
from pvkern.errors import ReadError, option
from pvkern.io.buffers import taken
from pvkern.io.cells.dates import NO_STAMP
from pvkern.io.cells.names import parse_name
from pvkern.io.cells.numbers import read_numbers, split_units
from pvkern.io.cells.quality import bad_rows
from pvkern.io.cells.stamps import Clock
from pvkern.io.cells.time_parts import late_midnights, learn_clock, read_stamps, runs_to_24
from pvkern.io.cells.units import is_unit, unit_of
from pvkern.io.options import DateOrder, ReadOptions
from pvkern.io.series.columns import Candidate, SeriesKind, is_quantity
from pvkern.io.series.days import DayRows, by_interval
from pvkern.io.series.labels import Coded, coded, parting, refined
from pvkern.io.series.layout import layout_of, with_stated_markers, with_stated_unit
from pvkern.io.series.periods import Numbering
from pvkern.io.source import CellError, Kind, Piece, Source, preamble_of
from pvkern.io.tables.memory import MemorySource
from pvkern.io.tables.selection import stated_clock

_ENDS = r"(hour|interval|period)[- ]ending|\bend of (the |each )?(\w+ )?(interval|period|hour)"


class Stream(NamedTuple):
    about: Candidate
    column: int
    rows: Ints | slice
    units: Coded | None = None
    """The unit of each of the table's rows, where they have their own."""
    error: ReadError | None = None
    """A cell that is no number, which matters only if the stream is used."""


@dataclass(frozen=True)
class Timing:
    """The stamps of all of a table's rows."""

    clock: Clock
    stamps: Ints
    on_clock: bool
    ends: bool
    """Whether the table says that they are the ends of intervals."""
    numbers: Floats | None = None
    numbering: Numbering | None = None


class Table:
    """Its cells are loaded at once. `parse` makes the rest, when other files have had their say on dates."""

    timing: Timing
    values: dict[int, Floats]
    bad: dict[int, Bools]
    """By the column of quality."""
    streams: dict[str, list[Stream]]
    """By device."""
    aliases: set[str]
    """Names that every row has."""
    tagged: bool

    def __init__(self, source: Source, kind: SeriesKind, options: ReadOptions, *, every_device: bool) -> None:
        self.options = with_stated_markers(source, options)
        self.source = by_interval(source, self.options)
        if isinstance(self.source, DayRows):
            self.options = replace(
                self.options, columns={**(options.columns or {}), "value": self.source.names[-1]}
            )
        self.layout = layout = layout_of(self.source, kind, self.options, every_device=every_device)
        self._named = [*layout.labels, *layout.units.values(), *chain(*layout.qualities.values())]
        wanted: dict[int, Kind] = dict.fromkeys(layout.values, "number")
        wanted.update(dict.fromkeys([*self._named, *layout.time.columns], "text"))
        self._pieces = [load() for load in self.source.pieces(wanted, 2**20)]
        dropped, warnings = self.source.losses if isinstance(self.source, DayRows) else (0, ())
        self.dropped_rows = dropped + sum(piece.dropped_rows for piece in self._pieces)
        self.warnings = [*warnings, *(warning for piece in self._pieces for warning in piece.warnings)]
        self.clock = stated_clock(self.source, layout.time, options, frames=False)
        for piece in self._pieces:
            self.clock = learn_clock(layout.time, piece, self.clock, self.source.names)
        self._in_memory = isinstance(source, MemorySource)

    def parse(self, order: DateOrder | None, device: str) -> None:
        """`order` is what other files show of their dates, and `device` is what the path names."""
        layout, names = self.layout, self.source.names
        own = self.clock.date_order and not self.clock.doubt
        self.timing = self._timing(
            self.clock if own or not order else replace(self.clock, date_order=order, doubt="")
        )
        stamped = np.abs(self.timing.stamps + 1) < TIME_LIMIT
        columns = {k: coded(self._pieces, k, names[k]) for k in self._named}
        labels = {k: Coded(columns[k].names, columns[k].codes[stamped]) for k in layout.labels}
        devices, tags = parting(layout.labels, labels, self.timing.stamps[stamped], len(layout.values) == 1)
        self.aliases = {used[0] for column in labels.values() if len(used := column.used()) == 1}
        self.tagged = bool(tags)
        groups = np.zeros(len(stamped), np.int64)
        for k in (*devices, *tags):
            groups = refined(groups, columns[k].codes)
        for k in layout.units.values() if len(layout.values) == 1 else ():
            groups = refined(groups, _quantities(columns[k]))
        self.values, self.bad, self.streams = {}, {}, {}
        for k in dict.fromkeys(chain(*layout.qualities.values())):
            self.bad[k], doubt = bad_rows(*columns[k], names[k], chosen="quality" in layout.columns)
            self.warnings += [f"{self.source.label}: {doubt}"] * bool(doubt)
        members = _members(groups, stamped)
        for k, about in layout.values.items():
            self.values[k], in_cells, errors = self._numbers(k, groups)
            about = (
                about
                if k in layout.units
                else with_stated_unit(about, self._pieces[-1].legend if self._pieces else ())
            )
            units = in_cells or (columns[layout.units[k]] if k in layout.units else None)
            for rows, first in members:
                name, tag = (
                    joint.join(columns[c].names[columns[c].codes[first]] for c in part)
                    for joint, part in (("/", devices), (" ", tags))
                )
                stream = Stream(
                    _about(about, tag, units, rows), k, rows, units, errors.get(int(groups[first]))
                )
                self.streams.setdefault(name or device, []).append(stream)
        valued = np.logical_or.reduce([~np.isnan(values) for values in self.values.values()])
        self.dropped_rows += int(np.count_nonzero(~stamped & (valued | (self.timing.stamps != NO_STAMP))))
        if self.dropped_rows > max(stamped.sum(), 10):
            raise ReadError(
                f"{self.source.label}: {self.dropped_rows:,} rows have no usable stamp in "
                f"{layout.time.name!r}, and only {stamped.sum():,} have one; correct them, or name another "
                f"column with {option('columns')}, as time=NAME"
            )
        self._pieces = []

    def _timing(self, clock: Clock) -> Timing:
        time, source = self.layout.time, self.source
        parts = [read_stamps(time, piece, clock, source.names) for piece in self._pieces]
        if not parts:
            return Timing(clock, np.empty(0, np.int64), False, False)
        stamps, on_clock = (
            np.concatenate([part.stamps for part in parts]),
            any(part.on_clock for part in parts),
        )
        typed = self._pieces[0].columns[time.columns[0]].type
        if (
            clock.tz is None
            and (getattr(typed, "tz", "") is None or pa.types.is_date(typed))
            and not self._in_memory
        ):
            self.warnings.append(
                f"{source.label}: the stamps have no zone and were read as UTC; set {option('tz')} to be sure"
            )
        if numbered := [part.periods for part in parts if part.periods is not None]:
            numbers = np.concatenate(numbered)
            numbering = Numbering.of(numbers, parts[0].hourly, time, source.label)
            return Timing(clock, stamps, on_clock, False, numbers, numbering)
        if on_clock and (late := late_midnights(stamps)).any():
            return Timing(clock, stamps + DAY * late, on_clock, True)
        stated = (f"{key} {value}" for key, value in preamble_of(source))
        ends = (
            time.says_ending
            or any(re.search(_ENDS, line, re.IGNORECASE) for line in stated)
            or any(
                runs_to_24(time, piece, part.stamps) for piece, part in zip(self._pieces, parts, strict=True)
            )
        )
        return Timing(
            clock, stamps, on_clock, ends and not re.search("start|begin", time.name, re.IGNORECASE)
        )

    def _numbers(self, column: int, groups: Ints) -> tuple[Floats, Coded | None, dict[int, ReadError]]:
        """A column's values, the units that stand in its cells, and what is wrong with it in each group."""
        values, start = np.full(len(groups), np.nan), 0
        units: dict[str, int] = {"": 0}
        errors: dict[int, ReadError] = {}
        codes = np.zeros(len(groups), np.int64)
        for piece in self._pieces:
            cells = piece.columns[column]
            here = slice(start, start := start + len(cells))
            try:
                values[here] = read_numbers(cells, self.options, piece.marks)
                continue
            except (CellError, pa.ArrowException):
                pass
            for rows, first in _members(groups[here], np.ones(len(cells), bool)):
                rows = np.arange(len(cells))[rows]
                try:
                    with _of_rows(piece, rows).locating(self.source.names[column]):
                        bare, names, places = split_units(taken(cells, rows))
                        values[here][rows] = read_numbers(bare, self.options, piece.marks)
                    codes[here][rows] = np.array([units.setdefault(name, len(units)) for name in names])[
                        places
                    ]
                except ReadError as error:
                    errors.setdefault(int(groups[here][first]), error)
        return values, Coded(list(units), codes) if len(units) > 1 else None, errors


def _of_rows(piece: Piece, rows: Ints) -> Piece:
    return replace(piece, where=lambda row: piece.where(int(rows[row])))


def _members(groups: Ints, stamped: Bools) -> Sequence[tuple[Ints | slice, int]]:
    """The stamped rows of each group that has any, and the first of them."""
    if not stamped.any():
        return []
    if not groups.any():
        return [(slice(None) if stamped.all() else np.flatnonzero(stamped), 0)]
    rows = np.flatnonzero(stamped)
    keys = groups[rows].astype(np.min_scalar_type(int(groups.max())))  # small keys are sorted by radix
    parts = np.split(rows[np.argsort(keys, kind="stable")], np.cumsum(np.bincount(keys))[:-1])
    return [(part, int(part[0])) for part in parts if len(part)]


def _quantities(units: Coded) -> Ints:
    """A number for what each row's unit measures. Rows with none that is known go with the only one."""
    kinds = [unit_of(name).quantity if is_unit(name) else "" for name in units.names]
    if len({*kinds} - {""}) < 2:
        return np.zeros_like(units.codes)
    return np.array([kinds.index(kind) for kind in kinds])[units.codes]


def _about(column: Candidate, tag: str, units: Coded | None, rows: Ints | slice) -> Candidate:
    """A stream's name, with the unit of its rows, or else of its column, or else of its tag."""
    stated = next(filter(None, Coded(units.names, units.codes[rows]).used()), "") if units else ""
    name = parse_name(tag) if tag else column.name
    stem = (
        f"{name.stem} {column.name.stem}".strip()
        if tag and not (column.owner or is_quantity(tag))
        else name.stem
    )
    name = replace(name, stem=stem, unit=stated or column.name.unit or name.unit)
    return Candidate(tag or column.title, name, "number" if tag else column.kind)


def streams_by_owner(streams: Sequence[Stream]) -> Mapping[str, list[Stream]]:
    owners: dict[str, list[Stream]] = {}
    for stream in streams:
        owners.setdefault(stream.about.owner, []).append(stream)
    return owners
