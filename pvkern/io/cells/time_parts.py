"""Stamps that are spread over several columns: a date, and what is added to it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE, SECOND
from pvkern.errors import option
from pvkern.io.buffers import filled, text_array, with_nulls
from pvkern.io.cells.dates import NO_STAMP, SUMMARY, civil_days, parse_dates
from pvkern.io.cells.numbers import as_text, matching, read_names, read_numbers, without_markers
from pvkern.io.cells.stamps import Clock
from pvkern.io.cells.time_columns import CLOCK, Part, TimeColumns
from pvkern.io.cells.zones import Zone, zone_of_setting
from pvkern.io.options import ReadOptions
from pvkern.io.source import CellError, Piece

_RANGES: dict[Part, int] = {"hour": 25, "minute": 60, "second": 61, "doy": 366, "period": 300, "year": 9999}
_SIZES: dict[Part, int] = {"hour": HOUR, "minute": MINUTE, "second": SECOND}
_FRACTIONS = {"mil": 10**3, "ms": 10**3, "mic": 10**6, "us": 10**6, "n": 10**9}


class Stamps(NamedTuple):
    stamps: Ints
    on_clock: bool
    periods: Floats | None = None
    """If set, the stamps lack the hour, and this is each row's number in its day. See `series.periods`."""
    hourly: bool = False
    """Whether those are numbers of hours."""


def learn_clock(time: TimeColumns, piece: Piece, clock: Clock, names: Sequence[str]) -> Clock:
    """The clock, with what some rows prove about the rest."""
    if (k := time.parts.get("fraction")) is not None and not clock.time_base:
        with piece.locating(names[k]):
            clock = replace(clock, time_base=_time_base(_numbers(piece.columns[k], "fraction"), names[k]))
    if (k := time.parts.get("zone")) is not None:
        with piece.locating(names[k]):
            if zones := list(filter(None, _zones(piece.columns[k], names[k], clock)[0])):
                clock = replace(clock, tz=zones[0].tz, ahead=0)
    if (k := time.parts.get("stamp")) is not None:
        with piece.locating(names[k]):
            clock = clock.learn(piece.columns[k])
    return clock


def read_stamps(time: TimeColumns, piece: Piece, clock: Clock, names: Sequence[str]) -> Stamps:
    parts = time.parts
    first = piece.columns[min(time.columns)]
    if len(parts) > 1 and first.type == pa.string() and (totals := matching(first, rf"^\W*{SUMMARY}")).any():
        # A row of totals sums the hours and days too.
        piece = replace(piece, columns={k: with_nulls(piece.columns[k], totals) for k in time.columns})

    def numbers(part: Part) -> Floats:
        with piece.locating(names[parts[part]]):
            return _numbers(piece.columns[parts[part]], part)

    with piece.locating(names[parts.get("stamp", time.columns[0])]):
        if "stamp" in parts:
            stamps, on_clock = clock.read(piece.columns[parts["stamp"]])
            # The first rows of a long table may all be at midnight, and so have passed for dates.
            timed = parts.keys() & {"clock", "hour", "period"} and len(np.unique(stamps % DAY)) > 3
            if len(parts) == 1 or timed:
                return Stamps(stamps, on_clock)
        else:
            month, day = (numbers("month"), numbers("day")) if "day" in parts else (1.0, numbers("doy"))
            stamps, on_clock = _midnights(numbers("year"), month, day, clock), True
    added, periods, hourly = np.zeros(len(stamps)), None, "hour" in parts
    if "clock" in parts:
        with piece.locating(names[parts["clock"]]):
            added, zoned = _clock_times(piece.columns[parts["clock"]], clock)
        on_clock &= not zoned
    elif "minute" in parts or ("hour" in parts and clock.frames):
        for part in _SIZES.keys() & parts.keys():
            added += np.rint(numbers(part) * _SIZES[part])
    elif "hour" in parts or "period" in parts:
        periods = numbers("period" if "period" in parts else "hour")
        if hourly and "period" in parts and (hourly := (count := float(np.nanmax(periods, initial=1))) <= 12):
            added, periods = np.rint((periods - 1) * HOUR / count), numbers("hour")  # intervals of an hour
        added += periods * 0  # a row that lacks its number has no stamp
        if hourly and (periods % 1 > 0).any():
            added, periods = np.rint(periods * (HOUR / SECOND)) * SECOND, None
    if "fraction" in parts:
        counts = numbers("fraction")  # C37.118 keeps the quality of the time in the top byte
        counts = counts if clock.time_base == SECOND else counts % 2**24
        added += np.rint(counts * (SECOND / (clock.time_base or 1)))
    if "zone" in parts and on_clock:
        with piece.locating(names[parts["zone"]]):
            ahead = _offsets(piece.columns[parts["zone"]], names[parts["zone"]], clock)
        added, on_clock = (added, True) if ahead is None else (added - ahead, False)
    known = np.isfinite(added) & (stamps != NO_STAMP)
    stamps = np.where(known, stamps + np.where(known, added, 0).astype(np.int64), NO_STAMP)
    return Stamps(stamps, on_clock, periods, hourly)


def runs_to_24(time: TimeColumns, piece: Piece, stamps: Ints) -> bool:
    """Whether every midnight is written as 24:00, which only the end of an interval can be."""
    midnights = np.flatnonzero((stamps % DAY == 0) & (stamps != NO_STAMP))[:100].tolist()
    column = next((time.parts[part] for part in ("clock", "hour", "stamp") if part in time.parts), None)
    if column is None or not midnights or pa.types.is_temporal(piece.columns[column].type):
        return False
    cells = as_text(pa.concat_arrays([piece.columns[column].slice(row, 1) for row in midnights]))
    alone = r"^24(00)*$|" * (column != time.parts.get("stamp"))
    return bool(matching(cells, rf"{alone}(^|[ T_]|\d{{8}}:?)24:?00(:?00)?(\.0*)?\D*$|^\d{{8}}24$").all())


def late_midnights(stamps: Ints) -> Bools:
    """Midnights that close a day but bear its date, as 23:45 and then 00:00 do, if all midnights are such."""
    each = stamps[np.diff(stamps, prepend=NO_STAMP + 1) != 0]
    at = np.flatnonzero((each % DAY == 0) & (each != NO_STAMP))
    if len(at) and at[0] > 1:
        before, earlier, after = each[at - 1], each[at - 2], np.append(each, NO_STAMP)[at + 1]
        late = (before >= each[at] + 23 * HOUR) & (before < each[at] + DAY) & (earlier < before)
        if (late & (after // DAY != before // DAY)).all():
            return np.isin(stamps, each[at])
    return np.zeros(len(stamps), bool)


def _numbers(cells: pa.Array, part: Part) -> Floats:
    if part in ("hour", "period") and not pa.types.is_primitive(cells.type):
        import pyarrow.compute as pc

        # Markets write HE02, and mark the repeated hour as 2*, 02X or 2R.
        cells = pc.replace_substring_regex(as_text(cells), r"(?i)^[a-z ]*(\d+)(?::00)*[*a-z ]*$", r"\1")
    values = read_numbers(cells, ReadOptions()).astype(np.float64)
    if (wrong := (values < 0) | (values > _RANGES.get(part, 2**32))).any():
        raise CellError(int(wrong.argmax()), f"{values[wrong.argmax()]:g} is out of range for the {part}")
    return values


def _midnights(year: Floats, month: Floats | float, day: Floats, clock: Clock) -> Ints:
    if clock.tz is None:
        raise CellError(
            0,
            f"the stamps are clock times with no zone; set {option('tz')} to the zone of that clock, such as "
            "UTC or America/Los_Angeles",
        )
    known = np.isfinite(year + month + day) & (year < 2116)
    if not known.any():
        return np.full(len(year), NO_STAMP)
    years, months, days = (np.where(known, field, 1).astype(np.int64) for field in (year, month, day))
    since, exists = civil_days(years + np.where(years < 70, 2000, 1900) * (years < 100), months, days)
    if isinstance(month, np.ndarray) and not exists.all():
        raise CellError(int(exists.argmin()), "the year, month and day are not a date that exists")
    return np.where(known & (since > -50_000), since * DAY, NO_STAMP)


def _clock_times(cells: pa.Array, clock: Clock) -> tuple[Floats, bool]:
    """Nanoseconds since midnight, and whether the cells have a zone, which is then taken off."""
    import pyarrow.compute as pc

    if pa.types.is_duration(cells.type):
        return filled(cells.cast(pa.duration("ns")), np.int64, 0).astype(np.float64), False
    text = without_markers(as_text(cells), ReadOptions())
    if not matching(text, ":|[ap]\\.?m").any():
        values = read_numbers(text, ReadOptions()).astype(np.float64)
        values = np.where(np.isinf(values), np.nan, values)
        if (values % 1 > 0).any():
            return np.rint(values * (DAY // SECOND)) * SECOND, False
        values = values * (100 if np.nanmax(values, initial=0) <= 2400 else 1)
        if (wrong := (values // 100 % 100 > 59) | (values % 100 > 59)).any() or np.nanmax(
            values, initial=1e4
        ) < 2500:
            raise CellError(
                int(wrong.argmax()), "numbers in a column of clock times must be as 905 for 09:05"
            )
        return values // 10**4 * HOUR + values // 100 % 100 * MINUTE + values % 100 * SECOND, False
    text = pc.replace_substring_regex(text, f"(?i)^({CLOCK}) ?(-|–|to) ?{CLOCK}$", r"\1")
    dated = pc.binary_join_element_wise(text_array(["1970-01-01"])[0], text, text_array([" "])[0])
    try:
        times, on_clock = parse_dates(dated, None, clock.user_tz)
    except CellError as error:
        raise CellError(error.row, str(error).replace("1970-01-01 ", "").replace("date and ", "")) from None
    return np.where(times == NO_STAMP, np.nan, times), not on_clock


def _time_base(counts: Floats, name: str) -> int:
    """Counts in a second. Unless the name tells, it is the base of which they fill the most."""
    if named := next((size for word, size in _FRACTIONS.items() if name.lower().startswith(word)), None):
        return named
    top = int(np.nanmax(counts, initial=0))
    if top >= 2**24 and len(np.unique(counts // 2**24)) < min(len(np.unique(counts)), 4):  # a byte of quality
        counts = counts % 2**24
        top = int(np.nanmax(counts))
    if not top and (counts > 0).any():
        return 1
    wraps = (np.diff(counts) < 0).any()
    if wraps and top < 240 and (np.diff(counts) == 1).any():
        return top + 1  # the number of the frame
    base = (
        next(size for size in (10**3, 10**6, 10**7, 2**24, SECOND) if top < size or size == SECOND)
        if top
        else 10**6
    )
    if wraps and 2 * top < base:
        raise CellError(
            int(np.nanargmax(counts)), f"the fractions run to {top}, which fits no usual time base"
        )
    return base


def _zones(cells: pa.Array, name: str, clock: Clock) -> tuple[list[Zone | None], Ints]:
    """The zones in a column, and for each row the position of its own. None leaves it to `tz`."""
    names, codes = read_names(cells)
    zones = [zone_of_setting(name, each, clock.user_tz) if each else None for each in names]
    for code, (each, zone) in enumerate(zip(names, zones, strict=True)):
        if each and not zone and (codes == code).any() and (clock.user_tz is None or re.search(r"\d", each)):
            raise CellError(
                int((codes == code).argmax()),
                f"{each!r} is no zone that is known; write it as +01:00, or remove the "
                f"column and set {option('tz')}",
            )
    return zones, codes.astype(np.int64)


def _offsets(cells: pa.Array, name: str, clock: Clock) -> Floats | None:
    """How far each row's clock is ahead of UTC, or None if the rows are on the clock of `clock.tz`."""
    zones, codes = _zones(cells, name, clock)
    for code, zone in enumerate(zones):
        if zone and zone.tz not in ("UTC", clock.tz) and (codes == code).any():
            raise CellError(int((codes == code).argmax()), "the rows are in several zones; read them apart")
    fixed = np.array([zone.ahead if zone and zone.tz == "UTC" else np.nan for zone in zones])[codes]
    return None if np.isnan(fixed).all() else fixed
