"""One quantity over time: from the streams of its files to increasing starts of intervals, in kW or °C."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import DAY, HOUR, format_duration, format_ns
from pvkern.errors import ReadError, option
from pvkern.io.cells.local_time import skipped
from pvkern.io.cells.numbers import marker_warning, undeclared_marker
from pvkern.io.cells.stamps import likely
from pvkern.io.cells.units import ENERGY, Unit, unit_of
from pvkern.io.series import steps
from pvkern.io.series.columns import SeriesKind
from pvkern.io.series.quantities import doubts, is_register, register_power, unit_for
from pvkern.io.series.table import Stream, Table
from pvkern.io.tables.selection import Rows, in_utc

REGISTER = "a register"


@dataclass(frozen=True)
class Request:
    """What the user says of the readings. None leaves it to the table."""

    kind: SeriesKind
    unit: str | None = None
    stamp: Literal["start", "end"] | None = None
    hold: int | None = None
    """In nanoseconds. 0 holds nothing."""
    cumulative: bool | None = None


@dataclass(frozen=True)
class Track:
    stamps: Ints
    values: Floats
    label: str
    title: str
    unit: Unit
    """Of the file. The values are scaled by it already."""
    spelt: str
    """The unit as the file or the user gave it, or ""."""
    ends: bool = False
    duplicate_rows: int = 0
    dropped_rows: int = 0
    flagged_rows: int = 0
    warnings: list[str] = field(default_factory=list)
    how: str = ""
    """What was done to it, for a reader of the report."""


def read_track(
    table: Table, stream: Stream, request: Request, reactive: bool, fallback: Unit | None
) -> Track:
    """A stream of one file, in UTC and in order."""
    if stream.error:
        raise stream.error
    label, about = table.source.label, stream.about
    values = table.values[stream.column][stream.rows]
    warnings, bad = [], np.zeros(len(values), bool)
    for k in table.layout.qualities[stream.column]:
        if (marked := table.bad[k][stream.rows] & ~bad).any():
            bad |= marked
            warnings.append(
                f"{label}: {marked.sum():,} rows are marked as bad in {table.source.names[k]!r}, so they "
                "count as missing"
            )
    values, flagged = np.where(bad | (np.abs(values) > 1e200), np.nan, values), int(np.count_nonzero(bad))
    if (marker := undeclared_marker(values)) is not None:
        warnings.append(marker_warning(f"{label}: column {about.title!r}", marker))
    unit = unit_of(request.unit) if request.unit else unit_for(about, request.kind, reactive, fallback, label)
    scale: Floats | float = unit.scale
    if stream.units and not request.unit:
        own = [
            each if (each := unit_of(name)).quantity == unit.quantity else unit for name in stream.units.names
        ]
        codes = stream.units.codes[stream.rows]
        for code in np.flatnonzero(np.bincount(codes)):
            if (name := stream.units.names[code]) and unit_of(name).quantity != about.name.quantity:
                raise ReadError(f"{label}: {about.title!r} is both in {about.name.unit!r} and in {name!r}")
        values, scale = (
            values - np.array([u.zero for u in own])[codes],
            np.array([u.scale for u in own])[codes],
        )
    elif unit.zero:
        values -= unit.zero
    values *= scale
    if not (request.unit or about.name.unit):
        warnings += doubts(about, request.kind, values, label)
    timing = table.timing
    ends = timing.ends if request.stamp is None else request.stamp == "end"
    if timing.numbering and (timing.numbering.first or not timing.numbering.hourly):
        ends = False  # a number names its whole interval
    rows = _in_utc(table, stream, values, ends)
    plausible = likely(rows.stamps)
    if len(plausible) / 2 < plausible.sum() < len(plausible):
        stray = format_ns(rows.stamps[plausible.argmin()])
        rows = rows.keep(plausible, f"{label}: rows with stray stamps, such as {stray}, were left out")
    if not (rows.stamps[1:] >= rows.stamps[:-1]).all():
        rows = rows.pick(np.argsort(rows.stamps, kind="stable"))
    warnings += rows.warnings
    about_it = label, about.title, unit, request.unit or about.name.unit, ends
    return Track(rows.stamps, rows.values[0], *about_it, 0, rows.dropped_rows, flagged, warnings)


def _in_utc(table: Table, stream: Stream, values: Floats, ends: bool) -> Rows:
    timing, label = table.timing, table.source.label
    tz = timing.clock.tz if timing.on_clock and timing.clock.tz else "UTC"
    rows = Rows(timing.stamps[stream.rows], [values], on_clock=timing.on_clock)
    if timing.numbering and timing.numbers is not None:
        numbers = timing.numbers[stream.rows]
        stamps, passed, used = timing.numbering.place(rows.stamps, numbers, np.isnan(values), tz, label)
        rows = replace(rows, stamps=stamps, values=[values, passed]).pick(used)
    if tz != "UTC" and (blank := np.isnan(rows.values[0])).any():
        blank[blank] = skipped(rows.stamps[blank], tz)  # some write an empty row for the hour lost in spring
        rows = rows.pick(~blank)
    rows = in_utc(rows, timing.clock, label, ends=ends)
    return replace(rows, stamps=rows.stamps + rows.values[1]) if len(rows.values) > 1 else rows


def joined(parts: Sequence[Track], request: Request, label: str) -> Track:
    """The files of one quantity as one track of power. Each file's own step places and scales its rows."""
    if not any(part.ends or part.unit.quantity in ENERGY for part in parts):
        return _merged(parts, label)
    whole = _merged(parts, label)
    if all(part.unit.quantity in ENERGY for part in parts):
        register = request.cumulative
        if register is None and (register := is_register(whole.stamps, whole.values, whole.title)) is None:
            doubt = (
                f"{label}: {whole.title!r} was read as the energy of each interval, but moves as a register "
                f"does; set {option('cumulative')} to be sure"
            )
            parts = [replace(parts[0], warnings=[*parts[0].warnings, doubt]), *parts[1:]]
        if register:
            return _from_register(whole)
    return _merged([_by_intervals(part, steps.usual_step(whole.stamps)) for part in parts], label)


def _by_intervals(track: Track, usual: int) -> Track:
    stamps, places = np.unique(track.stamps, return_inverse=True)
    lengths = steps.lengths(stamps, track.ends)[places] if len(stamps) > 1 else usual
    track = replace(track, stamps=track.stamps - lengths * track.ends)
    if track.unit.quantity not in ENERGY:
        return track
    if len(stamps) > 1 and not steps.is_regular(stamps, tagged=False):
        raise ReadError(
            f"{track.label}: {track.title!r} is energy, but its stamps keep to no step, so the length of its "
            f"intervals is not known; if it is a running total, set {option('cumulative')}"
        )
    return replace(track, values=track.values * (HOUR / lengths), how="energy by interval")


def _from_register(track: Track) -> Track:
    power, warnings = register_power(track.stamps, track.values, f"{track.label}: {track.title!r}")
    if steps.is_regular(track.stamps, tagged=False):
        # The mean over a gap is not the power of its first interval.
        power[np.diff(track.stamps) > 1.5 * steps.lengths(track.stamps, False)[:-1]] = np.nan
    return replace(
        track,
        stamps=track.stamps[:-1],
        values=power,
        ends=False,
        warnings=track.warnings + warnings,
        how=REGISTER,
    )


def _merged(parts: Sequence[Track], label: str) -> Track:
    """Of rows with one stamp, the first that has a value is kept."""
    stamps, values = np.concatenate([p.stamps for p in parts]), np.concatenate([p.values for p in parts])
    warnings, repeats = [warning for part in parts for warning in part.warnings], 0
    if not (stamps[1:] > stamps[:-1]).all():
        order = np.lexsort((np.isnan(values), stamps))
        stamps, values = stamps[order], values[order]
        first = np.append(True, stamps[1:] != stamps[:-1])
        kept = values[first][np.cumsum(first) - 1]
        differ = ~np.isclose(values, kept, rtol=1e-6, atol=0) & ~np.isnan(values)
        if differ.any():
            conflict = (
                f"{label}: {differ.sum()} rows repeat a stamp with another value, first at "
                f"{format_ns(stamps[differ.argmax()])}"
            )
            if differ.sum() > max(first.sum() // 4, 2):
                raise ReadError(f"{conflict}; {_why_repeated(parts)}")
            warnings.append(
                f"{conflict}; the first of each was kept. If the clock is local, check {option('tz')}"
            )
        stamps, values, repeats = stamps[first], values[first], len(first) - int(first.sum())
    if len(stamps) < 2:
        raise ReadError(
            f"{label} has {len(stamps)} readings with a stamp of their own; at least two are needed"
        )
    return replace(
        parts[0],
        stamps=stamps,
        values=values,
        label=label,
        duplicate_rows=repeats,
        dropped_rows=sum(part.dropped_rows for part in parts),
        flagged_rows=sum(part.flagged_rows for part in parts),
        warnings=warnings,
    )


def _why_repeated(parts: Sequence[Track]) -> str:
    within = [part for part in parts if 4 * np.count_nonzero(np.diff(part.stamps) == 0) > len(part.stamps)]
    if not within:
        return f"the files seem to hold several meters; read them apart, or name one with {option('device')}"
    stamps, counts = np.unique(within[0].stamps, return_counts=True)
    if counts.max() > 5 and (len(stamps) < 2 or np.diff(stamps).min() >= DAY - HOUR):
        return (
            "its stamps are dates alone, and no column of times of day was recognised; name both with "
            f"{option('columns')}, as date=NAME,time=NAME"
        )
    return (
        f"each stamp comes up to {counts.max()} times, so it holds several meters or quantities, or stamps "
        f"that have lost digits; name the column that tells its rows apart with {option('columns')}, as "
        "device=NAME or tag=NAME"
    )


def on_a_beat(track: Track, request: Request, tagged: bool) -> Track:
    """A track that was reported by exception, as means over round intervals. Others are left as they are."""
    if request.hold == 0 or len(track.stamps) < 2:
        return track
    if request.hold is None and steps.is_regular(track.stamps, tagged=tagged):
        return track
    if not tagged and np.isnan(track.values).mean() > 0.3 and (known := ~np.isnan(track.values)).sum() > 1:
        # In a wide table, the rows on which other columns report are empty.
        return on_a_beat(
            replace(track, stamps=track.stamps[known], values=track.values[known]), request, True
        )
    limit = _limit(track, request)
    starts, step = steps.grid_for(track.stamps, limit)
    warnings = list(track.warnings)
    if (
        request.hold is None
        and (long := np.flatnonzero((np.diff(track.stamps) > limit) & ~np.isnan(track.values[:-1]))).size
    ):
        warnings.append(
            f"{track.label}: {track.title!r} is reported by exception, and is silent for over "
            f"{format_duration(limit)} {len(long)} time(s), first from {format_ns(track.stamps[long[0]])}; "
            f"the rest of those gaps is missing. If the values stand for longer, set {option('hold')}"
        )
    means = steps.held_means(track.stamps, track.values, starts, step, limit)
    how = ", ".join(filter(None, (track.how, f"each value held for up to {format_duration(limit)}")))
    return replace(track, stamps=starts, values=means, warnings=warnings, how=how)


def _limit(track: Track, request: Request) -> int:
    return request.hold or max(steps.HOLD, -(-2 * steps.usual_step(track.stamps) // HOUR) * HOUR)


def values_at(track: Track, stamps: Ints, request: Request, tagged: bool) -> Floats:
    """A track's values over the intervals of another."""
    if np.array_equal(track.stamps, stamps):
        return track.values
    if not tagged and (known := ~np.isnan(track.values)).sum() > 1 and known.mean() < 0.7:
        track = replace(track, stamps=track.stamps[known], values=track.values[known])
    step, own = steps.usual_step(stamps), steps.usual_step(track.stamps)
    regular = request.hold == 0 or (request.hold is None and steps.is_regular(track.stamps, tagged=True))
    if regular and abs(own - step) <= step // 10:
        return steps.nearest(track.stamps, track.values, stamps, step)
    limit = own + own // 10 if regular and (request.hold == 0 or not tagged) else _limit(track, request)
    return steps.held_means(track.stamps, track.values, stamps, step, limit)
