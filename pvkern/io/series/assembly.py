"""The streams of one device, from any number of tables, as a `Series`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import DAY, SECOND, Times, as_datetime, format_duration, format_ns
from pvkern.errors import ReadError, option
from pvkern.io.series.columns import choose
from pvkern.io.series.steps import usual_step
from pvkern.io.series.table import Stream, Table
from pvkern.io.series.tracks import Request, Track, joined, on_a_beat, read_track, values_at
from pvkern.io.tables.selection import describe_stamps

_COUNTS = ("duplicate_rows", "dropped_rows", "missing_values", "flagged_rows")
_TITLES = {"export": "less", "export?": "less", "q_export": "Q less"}


@dataclass(frozen=True, repr=False, eq=False)
class Series:
    """Readings in time order. Missing values are NaN."""

    time: Times
    """The start of each reading's interval, in UTC."""
    p_kw: Floats
    """Real power, or the value of a proxy, of a truth or of a temperature in °C."""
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
    flagged_rows: int = 0
    """Rows whose power is missing because a column of quality marks them as bad."""
    read_as: Mapping[str, str] = field(default_factory=dict)
    """How the first table was understood: the stamps, and each column with its unit."""

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        first, last = map(format_ns, self.time[[0, -1]].view(np.int64))
        step = format_duration(int(self.step / np.timedelta64(1, "ns")))
        parts = [f"{len(self)} rows every {step} from {first} to {last}"]
        parts += ["P" if self.q_kvar is None else "P and Q"]
        parts += [] if self.phase_p_kw is None else [f"{len(self.phase_p_kw)} phases"]
        counts = {name: getattr(self, name) for name in _COUNTS}
        return f"Series({', '.join(parts + [f'{name}={n}' for name, n in counts.items() if n])})"


def assemble(
    held: Sequence[tuple[Table, Sequence[Stream]]], request: Request, notes: Sequence[str]
) -> Series:
    """`notes` are warnings about the files that were not read."""
    table = held[0][0]
    label = table.source.label + (f" and {len(held) - 1} more" if len(held) > 1 else "")
    chosen = [_roles(*each, request) for each in held]
    parts: dict[str, list[Track]] = {role: [] for role in chosen[0]}
    for (other, _), roles in zip(held, chosen, strict=True):
        if roles.keys() != parts.keys():
            raise ReadError(
                f"{table.source.label} and {other.source.label} do not hold the same quantities; "
                "read them apart"
            )
        fallback = None
        for role, stream in roles.items():
            parts[role].append(track := read_track(other, stream, request, role[0] == "q", fallback))
            fallback = fallback or track.unit
    tracks = {
        role: joined(each, request, label)
        for role, each in parts.items()
        if role[0] != "q" or _has_values(each)
    }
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
    phase_p, phase_q = (_phases(values, role) for role in "pq")
    p, q = (
        values.get(role, None if each is None else each.sum(axis=0))
        for role, each in zip("pq", (phase_p, phase_q), strict=True)
    )
    if p is None or np.isnan(p).all():
        raise ReadError(
            f"{label} has no values in {main.title!r}"
            + ", but for those marked as bad" * bool(main.flagged_rows)
        )
    warnings = [*notes, *(w for each, _ in held for w in each.warnings), *_far_stamps(main.stamps, label)]
    warnings += [warning for track in tracks.values() for warning in track.warnings]
    if q is None and any(role[0] == "q" for role in parts):
        warnings.append(
            f"{label} has no values in its column of reactive power, so it is read as having none"
        )
    read_as = {"stamps": describe_stamps(table.layout.time, table.timing.clock, table.timing.on_clock)}
    numbering = table.timing.numbering
    read_as["stamps"] += (
        f", numbering each {format_duration(numbering.size)} from {numbering.first}"
        if numbering
        else f", at the {'ends' if main.ends else 'starts'} of intervals"
    )
    for role, track in tracks.items():
        title = _TITLES.get(role, role.upper() if request.kind == "power" else request.kind)
        unit = request.unit or chosen[0][role].about.name.unit
        stated = f"in {unit}" if unit else "with no unit" + _assumed(request, role == lead)
        read_as[title] = ", ".join(filter(None, (f"{track.title!r} {stated}", track.how)))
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
        read_as,
    )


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


def _phases(values: Mapping[str, Floats], role: str) -> Floats | None:
    rows = [values[f"{role}{k}"] for k in "123" if f"{role}{k}" in values]
    return np.array(rows) if rows else None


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


def _assumed(request: Request, leads: bool) -> str:
    if request.kind == "proxy":
        return ""
    return ", so °C" if request.kind == "temperature" else ", so kW" if leads else ", so as P"


def _once_each(warnings: Sequence[str]) -> list[str]:
    """P and Q share their rows, so each would tell of the same repeats."""
    repeats = [warning for warning in warnings if "rows repeat a stamp" in warning]
    return [warning for warning in dict.fromkeys(warnings) if warning not in repeats or warning == repeats[0]]
