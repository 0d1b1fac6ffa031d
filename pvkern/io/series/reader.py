"""Tables of power over time: SCADA and meter exports, proxies, truths, and the output of `reduce`."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._saved import PathLike
from pvkern._time import SECOND, Times, as_datetime, format_duration, format_ns
from pvkern.errors import InputError, ReadError, option, warn
from pvkern.io.cells.names import device_column, device_in_path, time_columns
from pvkern.io.cells.stamps import likely
from pvkern.io.options import DateOrder, ReadOptions, one_of
from pvkern.io.series.columns import PowerColumns, PowerUnit, SeriesKind, kilowatts, power_columns
from pvkern.io.source import Piece, Source, listing
from pvkern.io.tables.memory import MemorySource, is_table
from pvkern.io.tables.paths import list_files, open_table
from pvkern.io.tables.selection import Rows, Selection, concatenate, several_devices

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_MARKERS = (*_NINES, *(-nines for nines in _NINES), -99, -99.9, -32768, -32767, 32767, 65535)


@dataclass(frozen=True, repr=False, eq=False)
class Series:
    """Readings in time order. Missing values are NaN."""

    time: Times
    """The start of each reading's interval, in UTC."""
    p_kw: Floats
    """Real power, or the value of a proxy or a truth."""
    q_kvar: Floats | None
    phase_p_kw: Floats | None
    """Of shape `(phases, n)`, if the table has a column for each phase."""
    phase_q_kvar: Floats | None
    step: np.timedelta64
    """The usual time from one reading to the next."""
    duplicate_rows: int = 0
    """Rows left out because an earlier one had their stamp."""
    dropped_rows: int = 0
    """Rows left out because they had no usable stamp, or were cut short."""
    missing_values: int = 0
    """NaN in `p_kw` and `q_kvar`."""
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        first, last = map(format_ns, self.time[[0, -1]].view(np.int64))
        step = format_duration(int(self.step / np.timedelta64(1, "ns")))
        parts = [f"{len(self)} rows every {step} from {first} to {last}"]
        parts += ["P" if self.q_kvar is None else "P and Q"]
        parts += [] if self.phase_p_kw is None else [f"{len(self.phase_p_kw)} phases"]
        counts = {name: getattr(self, name) for name in ("duplicate_rows", "dropped_rows", "missing_values")}
        return f"Series({', '.join(parts + [f'{name}={n}' for name, n in counts.items() if n])})"


def read_series(
    source: PathLike | Sequence[PathLike] | Any,
    *,
    kind: SeriesKind = "power",
    columns: Mapping[str, str] | None = None,
    unit: PowerUnit | None = None,
    stamp: Literal["start", "end"] = "start",
    tz: str | None = None,
    date_order: DateOrder | None = None,
    missing: float | str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    device: str | None = None,
) -> Series:
    """Read P and Q, a proxy or a truth from files, folders, globs or a table in memory.

    `kind` says which columns to look for, and `columns` names them instead, under the keys "time", "p" and
    "q". `unit` is "W", "kW" or "MW": by default as the header says, or else kW. `stamp` says whether a
    stamp is the start or the end of its interval. `tz` is the zone of stamps that are clock times, and
    `date_order` is "dmy" or "mdy". `missing` is the number or text that stands for no reading. `device`
    chooses among several. Of the output of `reduce`, the compensated Q is read.
    """
    one_of(kind, "kind", "power", "proxy", "truth")
    one_of(stamp, option("stamp"), "start", "end")
    if unit is not None:
        one_of(unit, option("unit"), "W", "kW", "MW")
    options = ReadOptions(
        device,
        columns=columns,
        tz=tz,
        date_order=date_order,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
    )
    tables = _of_one_device([_load(table, name, kind, options) for table, name in _sources(source, options)])
    label = tables[0].selection.source.label + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    for table in tables:
        if table.columns.shape != tables[0].columns.shape:
            raise ReadError(
                f"{tables[0].selection.source.label} and {table.selection.source.label} do not hold the same "
                "quantities; read them apart"
            )
    # A file of the first twelve days of a month cannot show its order of day and month, but the next can.
    order = date_order or next(filter(None, (table.date_order() for table in tables)), None)
    rows = concatenate([table.read(order, kind, unit, stamp == "end") for table in tables])
    series = _in_order(rows, tables[0].columns, label, stamp == "end")
    warn(series.warnings)
    return series


@dataclass(frozen=True)
class _Table:
    selection: Selection
    columns: PowerColumns
    pieces: list[Piece]
    devices: list[str]

    def date_order(self) -> DateOrder | None:
        clock = self.selection.clock(frames=False)
        for piece in self.pieces:
            clock = self.selection.learn(clock, piece)
        return clock.date_order

    def read(self, order: DateOrder | None, kind: SeriesKind, unit: PowerUnit | None, ends: bool) -> Rows:
        selection, source = self.selection, self.selection.source
        scales = kilowatts(source, selection.values, kind, unit)
        clock = replace(selection.clock(frames=False), date_order=self.date_order() or order)
        if not self.pieces:
            return Rows(np.empty(0, np.int64), [np.empty(0)] * len(scales))
        clock = selection.learn(clock, self.pieces[0])
        rows = concatenate([selection.read(piece, clock) for piece in self.pieces])
        rows = selection.in_utc(rows, clock, ends=ends)
        warnings = list(rows.warnings)
        name, cells = source.names[selection.time[0]], self.pieces[0].columns[selection.time[0]]
        if not ends and re.search(r"(?<![a-z])end|(?<=[a-z])End", name[:1].lower() + name[1:]):
            warnings.append(
                f"{source.label}: the stamps in {name!r} were read as starts of intervals; if they are their "
                f"ends, set {option('stamp')} to 'end'"
            )
        if (
            clock.tz is None
            and getattr(cells.type, "tz", "") is None
            and not isinstance(source, MemorySource)
        ):
            warnings.append(
                f"{source.label}: the stamps have no zone and were read as UTC; set {option('tz')} to be sure"
            )
        for k, values in zip(selection.values, rows.values, strict=True):
            if (marker := _undeclared_marker(values.astype(np.float64))) is not None:
                warnings.append(
                    f"{source.label}: column {source.names[k]!r} has the value {marker:g}, far from all its "
                    f"others; if that stands for a missing value, set {option('missing')}"
                )
        values_kw = [
            np.where(np.isfinite(values), values, np.nan).astype(np.float64) * scale
            for values, scale in zip(rows.values, scales, strict=True)
        ]
        return replace(rows, values=values_kw, warnings=tuple(warnings))


def _sources(source: Any, options: ReadOptions) -> list[tuple[Source, str]]:
    """The tables, each with the device that its path names."""
    if is_table(source):
        return [(MemorySource(source), "")]
    if not isinstance(source, str | os.PathLike | list | tuple):
        raise InputError(f"source must be a path, a list of paths or a table, not {type(source).__name__}")
    files = list_files(source if isinstance(source, list | tuple) else [source])
    files = [file for file in files if file.is_data] or [file for file in files if file.may_be_data]
    if not files:
        raise ReadError(f"found no tables at {source}")
    sources = []
    for file in files:
        if (table := open_table(file.path, options)) is None:
            raise ReadError(f"{file.path} holds raw phasors, not a table of power; reduce it first")
        sources.append((table, device_in_path(file.path, options)))
    return sources


def _load(source: Source, named: str, kind: SeriesKind, options: ReadOptions) -> _Table:
    time, devices = time_columns(source, options), device_column(source, options)
    columns = power_columns(source, kind, [*time, *([] if devices is None else [devices])], options)
    selection = Selection(source, options, time, columns.all, devices)
    pieces = [load() for load in selection.pieces(2**20)]
    return _Table(selection, columns, pieces, [named] if devices is None else selection.devices(pieces))


def _of_one_device(tables: list[_Table]) -> list[_Table]:
    devices = {name for table in tables for name in table.devices}
    source, chosen = tables[0].selection.source, tables[0].selection.options.device
    if chosen is None or devices <= {""}:
        if len(devices) > 1:
            raise several_devices(source.label if len(tables) == 1 else "the input", devices)
        chosen = min(devices, default="")
    elif chosen not in devices:
        raise ReadError(
            f"{source.label} has no device {chosen!r}; {option('device')} may be {listing(sorted(devices))}"
        )
    return [
        replace(table, selection=replace(table.selection, device=chosen))
        for table in tables
        if chosen in table.devices or not table.devices
    ]


def _undeclared_marker(values: Floats) -> float | None:
    """A number such as −999 that lies further from the readings than half of their range."""
    values = values[np.isfinite(values)]
    for extreme in (values.min(), values.max()) if len(values) else ():
        if abs(extreme) > 1e30 or np.isclose(extreme, _MARKERS, rtol=1e-7).any():
            others = values[values != extreme]
            if not len(others) or np.abs(others - extreme).min() > max(np.ptp(others) / 2, abs(extreme) / 10):
                return float(extreme)
    return None


def _in_order(rows: Rows, columns: PowerColumns, label: str, ends: bool) -> Series:
    plausible = likely(rows.stamps)
    if len(plausible) / 2 < plausible.sum() < len(plausible):
        stray = format_ns(rows.stamps[plausible.argmin()])
        rows = rows.keep(plausible, f"{label}: rows with stray stamps, such as {stray}, were left out")
    rows = rows.pick(np.argsort(rows.stamps, kind="stable"))
    stamps, values, warnings = rows.stamps, np.array(rows.values), list(rows.warnings)
    first = np.append(True, stamps[1:] != stamps[:-1])[: len(stamps)]
    if first.sum() < 2:
        raise ReadError(
            f"{label} has {first.sum()} readings with a stamp of their own; at least two are needed"
        )
    repeats = values[:, ~first]
    stamps, values, places = stamps[first], values[:, first], (np.cumsum(first) - 1)[~first]
    for kept, repeated in zip(values, repeats, strict=True):
        fills = np.isnan(kept[places]) & ~np.isnan(repeated)
        kept[places[fills][::-1]] = repeated[fills][::-1]
    differ = (~np.isclose(repeats, values[:, places], rtol=1e-6, atol=0) & ~np.isnan(repeats)).any(axis=0)
    if differ.any():
        conflict = (
            f"{label}: {differ.sum()} rows repeat a stamp with another value, first at "
            f"{format_ns(stamps[places[differ.argmax()]])}"
        )
        if differ.sum() > max(len(stamps) // 4, 2):
            raise ReadError(f"{conflict}; it seems to hold several meters, or stamps that have lost digits")
        warnings.append(
            f"{conflict}; the first of each was kept. If the clock is local, check {option('tz')}"
        )
    step = _usual_step(stamps)
    has_p, has_q, p_phases, q_phases = columns.shape
    phase_p, phase_q = np.split(values[has_p + has_q :], [p_phases])
    p = values[0] if has_p else phase_p.sum(axis=0)
    q = values[int(has_p)] if has_q else phase_q.sum(axis=0) if q_phases else None
    if np.isnan(p).all():
        raise ReadError(f"{label} has no values in its column of power")
    if q is not None and np.isnan(q).all():
        warnings.append(
            f"{label} has no values in its column of reactive power, so it is read as having none"
        )
        q, q_phases = None, 0
    return Series(
        as_datetime(stamps - step * ends),
        p,
        q,
        phase_p if p_phases else None,
        phase_q if q_phases else None,
        np.timedelta64(step, "ns"),
        len(places),
        rows.dropped_rows,
        int(np.isnan(p).sum()) + (0 if q is None else int(np.isnan(q).sum())),
        tuple(warnings),
    )


def _usual_step(stamps: Ints) -> int:
    steps = np.sort(np.diff(stamps))
    step = int(steps[(len(steps) - 1) // 2])
    # A logger that is polled misses the beat by a little each time.
    seconds = (step + SECOND // 2) // SECOND * SECOND
    return seconds if abs(seconds - step) * 50 < step else step
