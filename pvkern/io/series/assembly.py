"""The streams of one device, from any number of tables, as a `Series`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pvkern._arrays import Floats, Ints
from pvkern._arrow import by_phase, to_table
from pvkern._tabular import Tabular
from pvkern._time import DAY, SECOND, Times, as_datetime, format_duration, format_ns
from pvkern.errors import ReadError, option
from pvkern.io.series.columns import choose
from pvkern.io.series.steps import usual_step
from pvkern.io.series.table import Stream, Table
from pvkern.io.series.tracks import REGISTER, Request, Track, joined, on_a_beat, read_track, values_at
from pvkern.io.tables.selection import describe_stamps

_COUNTS = ("duplicate_rows", "dropped_rows", "missing_values", "flagged_rows")
_TITLES = {"export": "less", "export?": "less", "q_export": "Q less"}


@dataclass(frozen=True, repr=False, eq=False)
class Series(Tabular):
    """Readings in time order. Missing values are NaN."""

    time: Times
    """The start of each reading's interval, in UTC."""
    p_kw: Floats
    """Real power, or the value of a proxy, of a truth or of a temperature in °C."""
    q_kvar: Floats | None
    """Reactive power, if the table has it."""
    phase_p_kw: Floats | None
    """Of shape `(phases, n)`, if the table has a column for each phase."""
    phase_q_kvar: Floats | None
    """The same of reactive power."""
    step: np.timedelta64
    """The usual time from one reading to the next."""
    duplicate_rows: int = 0
    """Rows left out because an earlier one had their stamp."""
    dropped_rows: int = 0
    """Rows left out because they had no usable stamp, or were cut short."""
    missing_values: int = 0
    """NaN in `p_kw` and `q_kvar`."""
    warnings: tuple[str, ...] = ()
    """All that was doubtful, in words."""
    flagged_rows: int = 0
    """Rows whose power is missing because a column of quality marks them as bad."""
    read_as: Mapping[str, str] = field(default_factory=dict)
    """How the first table was understood: the stamps, and each column with its unit."""
    tz: str | None = None
    """The zone that it was read with."""

    def to_arrow(self) -> pa.Table:
        """`time` and `p_kw`, and those of `q_kvar`, `p1_kw`… and `q1_kvar`… that it has."""
        columns: dict[str, Any] = {"time": self.time}
        held = self.p_kw, self.q_kvar, self.phase_p_kw, self.phase_q_kvar
        for name, values in zip(("p{}_kw", "q{}_kvar") * 2, held, strict=True):
            columns |= {} if values is None else by_phase(name, values)
        return to_table(columns)

    def __repr__(self) -> str:
        first, last = map(format_ns, self.time[[0, -1]].view(np.int64))
        step = format_duration(int(self.step / np.timedelta64(1, "ns")))
        parts = [f"{len(self)} rows every {step} from {first} to {last}"]
        parts += ["P" if self.q_kvar is None else "P and Q"]
        parts += [] if self.phase_p_kw is None else [f"{len(self.phase_p_kw)} phases"]
        counts = {name: getattr(self, name) for name in _COUNTS}
        return f"Series({', '.join(parts + [f'{name}={n}' for name, n in counts.items() if n])})"


def series_facts(series: Series) -> dict[str, str]:
    """How a table was understood, and its health, in words."""
    stamps = series.time.view(np.int64)
    step = max(int(series.step / np.timedelta64(1, "ns")), 1) if len(stamps) > 1 else 1
    return {
        **series.read_as,
        "span": f"{format_ns(stamps[0])} to {format_ns(stamps[-1])}",
        "rows": f"{len(stamps):,}" + (f", {format_duration(step)} apart" if len(stamps) > 1 else ""),
        "coverage": f"{min(len(stamps) / ((stamps[-1] - stamps[0]) / step + 1), 1):.3%}",
        "gaps": f"{np.count_nonzero(np.diff(stamps) > 1.5 * step):,}",
        "missing values": f"{series.missing_values:,}",
        "flagged": f"{series.flagged_rows:,} rows marked as bad",
        "duplicates": f"{series.duplicate_rows:,} rows dropped",
        "also dropped": f"{series.dropped_rows:,} unusable rows",
    }


def assemble(
    held: Sequence[tuple[Table, Sequence[Stream]]], request: Request, notes: Sequence[str], tz: str | None
) -> Series:
    """`notes` are warnings about the files that were not read."""
    table = held[0][0]
    label = table.source.label + (f" and {len(held) - 1} more" if len(held) > 1 else "")
    warnings = [*notes, *(warning for each, _ in held for warning in each.warnings)]
    parts = _by_role(held, request)
    if empty := [role for role, each in parts.items() if role[0] == "q" and not _has_values(each)]:
        parts = {role: each for role, each in parts.items() if role not in empty}
    tracks = _joined(parts, request, label)
    lead = next(iter(tracks))
    main = tracks[lead] = on_a_beat(tracks[lead], request, table.tagged)
    if len(main.stamps) < 2:
        raise ReadError(f"{label} gives {len(main.stamps)} interval; at least two are needed")
    values = {role: values_at(track, main.stamps, request, table.tagged) for role, track in tracks.items()}
    if "export?" in values and not _excludes(values["p"], values["export?"], tracks, label):
        del values["export?"], tracks["export?"]
    for role, counterpart in (("p", "export"), ("p", "export?"), ("q", "q_export")):
        if counterpart in values and role in values:
            values[role] = _net(values[role], values[counterpart])
    (p, phase_p), (q, phase_q) = (_total_and_phases(values, role) for role in "pq")
    if p is None or np.isnan(p).all():
        marked = ", but for those marked as bad" * bool(main.flagged_rows)
        raise ReadError(f"{label} has no values in {main.title!r}{marked}")
    warnings += [*_far_stamps(main.stamps, label), *(w for track in tracks.values() for w in track.warnings)]
    if q is None and empty:
        warnings.append(
            f"{label} has no values in its column of reactive power, so it is read as having none"
        )
    return Series(
        as_datetime(main.stamps),
        p,
        q,
        phase_p,
        phase_q if phase_p is not None and phase_q is not None and len(phase_q) == len(phase_p) else None,
        np.timedelta64(usual_step(main.stamps), "ns"),
        main.duplicate_rows,
        main.dropped_rows + sum(each.dropped_rows for each, _ in held),
        int(np.isnan(p).sum()) + (0 if q is None else int(np.isnan(q).sum())),
        tuple(_once_each(warnings)),
        main.flagged_rows,
        _read_as(table, tracks, request),
        tz,
    )


def _by_role(held: Sequence[tuple[Table, Sequence[Stream]]], request: Request) -> dict[str, list[Track]]:
    parts: dict[str, list[Track]] = {}
    for table, streams in held:
        roles, fallback = _roles(table, streams, request), None
        if parts and roles.keys() != parts.keys():
            raise ReadError(
                f"{held[0][0].source.label} and {table.source.label} do not hold the same quantities; read "
                f"them apart, or if one is the proxy, give it with {option('proxy')}"
            )
        for role, stream in roles.items():
            parts.setdefault(role, []).append(
                track := read_track(table, stream, request, role[0] == "q", fallback)
            )
            fallback = fallback or track.unit
    return parts


def _joined(parts: Mapping[str, Sequence[Track]], request: Request, label: str) -> dict[str, Track]:
    tracks = {role: joined(each, request, label) for role, each in parts.items()}
    if request.cumulative is None and any(track.how == REGISTER for track in tracks.values()):
        # One that hardly moved, such as that of export in winter, does not show itself.
        tracks = {
            role: joined(each, replace(request, cumulative=True), label) for role, each in parts.items()
        }
    if "export" in tracks and "p" in tracks:
        one, other = tracks["p"], tracks["export"]
        stamps = np.union1d(one.stamps, other.stamps)
        if (
            len(stamps) == len(one.stamps) + len(other.stamps)
            and not (np.diff(stamps) % usual_step(stamps)).any()
        ):
            # Each row is either an import or an export.
            for role in ("p", "export"):
                values = np.zeros(len(stamps))
                values[np.searchsorted(stamps, tracks[role].stamps)] = tracks[role].values
                tracks[role] = replace(tracks[role], stamps=stamps, values=values)
    return tracks


def _read_as(table: Table, tracks: Mapping[str, Track], request: Request) -> dict[str, str]:
    timing, main = table.timing, next(iter(tracks.values()))
    placed = f"at the {'ends' if main.ends else 'starts'} of intervals"
    if timing.numbering:
        placed = f"numbering each {format_duration(timing.numbering.size)} from {timing.numbering.first}"
    lines = {"stamps": f"{describe_stamps(table.layout.time, timing.clock, timing.on_clock)}, {placed}"}
    assumed = {"proxy": "", "temperature": ", so °C"}.get(request.kind, ", so kW")
    for role, track in tracks.items():
        unit = (
            f"in {track.spelt}"
            if track.spelt
            else "with no unit" + (assumed if track is main else ", so as P")
        )
        title = _TITLES.get(role, role.upper() if request.kind == "power" else request.kind)
        lines[title] = ", ".join(filter(None, (f"{track.title!r} {unit}", track.how)))
    return lines


def _roles(table: Table, streams: Sequence[Stream], request: Request) -> dict[str, Stream]:
    """With P, or its phases, first."""
    if len(streams) == 1 and not table.layout.columns.keys() & {"p", "q"}:
        return {"p": streams[0]}
    roles = choose(
        [stream.about for stream in streams], request.kind, table.layout.columns, table.source.label
    )
    return {role: streams[roles[role]] for role in sorted(roles, key=lambda role: (role[0] != "p", role))}


def _has_values(parts: Sequence[Track]) -> bool:
    return not all(np.isnan(part.values).all() for part in parts)


def _total_and_phases(values: Mapping[str, Floats], role: str) -> tuple[Floats | None, Floats | None]:
    rows = [values[f"{role}{k}"] for k in "123" if f"{role}{k}" in values]
    return (values.get(role, np.sum(rows, axis=0)), np.array(rows)) if rows else (values.get(role), None)


def _net(imported: Floats, exported: Floats) -> Floats:
    """Some write an export as negative, and some leave the idle direction empty."""
    exported = exported if (exported > 0).any() else -exported
    one_only = np.isnan(imported) != np.isnan(exported)
    if one_only.mean() > 0.9:
        return np.where(one_only, np.nan_to_num(imported) - np.nan_to_num(exported), imported - exported)
    return imported - exported


def _excludes(power: Floats, exported: Floats, tracks: Mapping[str, Track], label: str) -> bool:
    """Whether a column beside one of export is only the import. It is then idle when the other is not."""
    exporting = np.abs(exported) > 0
    if (power < 0).any() or not exporting.any():
        return False
    if np.mean(power[exporting] > 0) > 0.5:
        one, other = tracks["p"].title, tracks["export?"].title
        raise ReadError(
            f"{label}: {one!r} may or may not be the import that goes with {other!r}; say which with "
            f"{option('columns')}, as p={one}, adding export={other} for their difference"
        )
    return True


def _far_stamps(stamps: Ints, label: str) -> list[str]:
    runs = np.split(stamps, np.flatnonzero(np.diff(stamps) > 365 * DAY) + 1)
    return [
        f"{label} has {len(run)} row(s) at {format_ns(run[0] // SECOND * SECOND)}, over a year from all "
        "others; if its clock jumped, remove them"
        for run in runs
        if 20 * len(run) < len(stamps)
    ][:1]


def _once_each(warnings: Sequence[str]) -> list[str]:
    """P and Q share their rows, so each would tell of the same repeats."""
    repeats = [warning for warning in warnings if "rows repeat a stamp" in warning]
    return [warning for warning in dict.fromkeys(warnings) if warning not in repeats or warning == repeats[0]]
