"""Which columns of a table tell the time, and what their names say about it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias

import pyarrow as pa

from pvkern.errors import ReadError, option
from pvkern.io.cells.names import INDEX_KEYS, is_time_name, parse_name, required_column
from pvkern.io.cells.numbers import as_text
from pvkern.io.cells.zones import ABBREVIATION, Zone, zone_in
from pvkern.io.options import DateOrder, ReadOptions
from pvkern.io.source import Source, listing

Part: TypeAlias = Literal[
    "stamp", "year", "month", "day", "doy", "clock", "hour", "minute", "second", "fraction", "period", "zone"
]
CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?"
_ENDING = r"(?<![a-z])(end(s|ing|ed|time|date)?|he|bis|ende)(?![a-z])|^to$|[ _]to$|(interval|period|hour)end"

_PARTS: dict[Part, str] = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mon?|monat",
    "day": "day|dy|dd|dayofmonth|tag",
    "doy": "doy|dayofyear|j(ulian)?day",
    "hour": "hours?|hr|hh|he|hb|stunde|hourofday",
    "minute": "minutes?|min|mi|mn",
    "second": "seconds?|sec|ss",
    "fraction": "frac(sec|tion(ofsec(ond)?)?)?|(milli|micro|nano|m|u|n)sec(onds?|s)?|[mun]s|nanos",
    "period": "period|interval|sp|tp|halfhour|isp",
    "zone": "timezone|tz",
}
_DECORATION = (
    r"utc|gmt|local|start(ing)?|begin(ning)?|end(ing)?|settlement|delivery|trading|oper(ating)?|opr|"
    r"number|num$|no$|id$"
)
_STAMP_WORDS = "time|date|datum|zeit|soc$"
_CLOCK_WORDS = f"hhmm|from|von|start|end|{ABBREVIATION.lower()}"


@dataclass(frozen=True)
class TimeColumns:
    parts: Mapping[Part, int]
    """A whole stamp, or a date and what is added to it."""
    name: str
    """The names of all of them."""

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(self.parts.values())

    @property
    def says_ending(self) -> bool:
        return _says_ending(self.name) or self.name == "SETTLEMENTDATE"  # which is AEMO's word for the end

    @property
    def date_order(self) -> DateOrder | None:
        """As in a column called Date (MM/DD/YYYY)."""
        found = re.search(r"(?<![a-z])([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*(?![a-z])", self.name.lower())
        orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
        return next((order for order in orders if found and order == "".join(found.groups())), None)


def _says_ending(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return bool(re.search(_ENDING, words)) and not re.search("start|begin", words)


@lru_cache(16384)
def part_named(name: str) -> Part | None:
    if re.match(r"(utc|gmt|tz|timezone)offset", parse_name(name).key):
        return "zone"
    key = re.sub(_DECORATION, "", parse_name(name).key)
    return next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, key)), None)


def time_columns(source: Source, options: ReadOptions) -> TimeColumns:
    names, kinds = source.names, source.kinds
    time, date = (required_column(source, key, options) for key in ("time", "date"))
    parts: dict[Part, int] = {}
    for k, name in enumerate(names):
        part = part_named(name)
        if part and kinds[k] != "time" and (kinds[k] != "text" or part in ("hour", "period", "zone")):
            parts.setdefault(part, k)
    clocks = _clock_columns(source, parts, time)
    parts = {part: k for part, k in parts.items() if k not in clocks or _are_hours(source, part, k)}
    if clocks := [k for k in clocks if k not in parts.values()]:
        parts["clock"] = time if time in clocks else _starts(names, clocks)[0]
    stamp = date if date is not None or time in parts.values() else time
    if stamp is None:
        dated = "year" in parts and ("doy" in parts or {"month", "day"} <= parts.keys())
        stamp = _stamp_column(
            source, [k for k in range(len(names)) if k not in (*parts.values(), *clocks)], dated
        )
    within = _within_a_day(parts)
    if stamp is None:
        day: tuple[Part, ...] = ("doy",) if "doy" in parts else ("month", "day")
        chosen = within | _some(parts, "year", *day)
    elif within.keys() - {"zone", "fraction"} and _holds_dates(source, stamp, within):
        chosen = {"stamp": stamp, **within}
    else:
        whole = "fraction" in parts and _all(
            source, stamp, r"(\d{9,10}|[^.]*:\d\d:\d\d)([.,]0*)?Z?", parts["fraction"]
        )
        chosen = {"stamp": stamp, **_some(parts, "zone"), **(_some(parts, "fraction") if whole else {})}
    return TimeColumns(chosen, " + ".join(names[k] for k in sorted(chosen.values())))


def _clock_columns(source: Source, parts: Mapping[Part, int], given: int | None) -> list[int]:
    """The columns that hold times of day. If some are named as that, the others are not looked at."""
    keys, kinds = [parse_name(name).key for name in source.names], source.kinds
    timely = [
        k
        for k, key in enumerate(keys)
        if k == given or k in parts.values() or re.search(f"{_STAMP_WORDS}|^({_CLOCK_WORDS})$", key)
    ]
    dates = [k for k, kind in enumerate(kinds) if kind == "time"]
    others = [
        k for k, key in enumerate(keys) if k not in timely and "dur" not in key and source.is_text and dates
    ]
    if len({*timely, *dates}) < 2 and "text" not in (kinds[k] for k in others):
        return []
    spelt = f"{CLOCK}( ?(-|–|to) ?{CLOCK})?( ?[a-z]{{3,4}})?"
    for columns in (timely, others[:20]):
        if found := [k for k in columns if kinds[k] == "text" and _all(source, k, spelt)]:
            return found
    # Loggers write 905 for 09:05, and spreadsheets a fraction of a day.
    words = "time|hhmm" + f"|{ABBREVIATION.lower()}" * ("hour" not in parts)
    numeric = (k for k in timely if kinds[k] in ("integer", "number") and k not in parts.values())
    named = (k for k in numeric if k == given or re.fullmatch(words, keys[k]))
    return [k for k in named if _all(source, k, r"\d{1,4}([.,]0+)?|[012]?\d[0-5]\d[0-5]\d|0[.,]\d+")]


def _are_hours(source: Source, part: Part, column: int) -> bool:
    """Whether clock times such as 01:00 only number the hours."""
    return part == "hour" and _all(source, column, r"\d\d?(:00)+")


def _some(parts: Mapping[Part, int], *wanted: Part) -> dict[Part, int]:
    return {part: parts[part] for part in wanted if part in parts}


def _within_a_day(parts: Mapping[Part, int]) -> dict[Part, int]:
    if "clock" in parts:
        return _some(parts, "clock", "fraction", "zone")
    if "hour" in parts and "minute" in parts:
        return _some(parts, "hour", "minute", "second", "fraction", "zone")
    return _some(parts, "hour", "period", "zone")


def _all(source: Source, column: int, pattern: str, *beside: int) -> bool:
    """Whether nearly all of the first cells that hold a digit have some form."""
    piece = source.sample([column, *beside])
    with piece.locating(source.names[column]):
        typed = piece.columns[column]
        spelt = ["0:01"] if pa.types.is_duration(typed.type) else as_text(typed).to_pylist()
    cells = [cell for cell in spelt if re.search(r"\d", cell or "")]
    return sum(bool(re.fullmatch(pattern, cell, re.IGNORECASE)) for cell in cells) > 0.9 * len(cells)


def _holds_dates(source: Source, column: int, within: Mapping[Part, int]) -> bool:
    midnight = r"([T ]0?0:00[:.0]*(Z|[-+][\d:]+)?| 12:00[:0]* AM)?"
    return _all(source, column, rf"(\d{{5,8}}|(?=.*\D)[^:]{{6,30}}?){midnight}", *within.values())


def _starts(names: Sequence[str], found: list[int]) -> list[int]:
    """Of columns of starts and of ends, the starts."""
    starts = [k for k in found if re.search(r"start|begin|^(from|von|van)\b", names[k].lower())]
    return starts or [k for k in found if not _says_ending(names[k])] or found


def _stamp_column(source: Source, columns: Sequence[int], dated: bool) -> int | None:
    """The column of stamps or of dates. There need be none if the table is `dated` by year, month and day."""
    names, kinds = source.names, source.kinds
    keys = {k: re.sub("utc|gmt|local", "", parse_name(names[k]).key) for k in columns}
    named = [k for k in keys if is_time_name(names[k]) or keys[k] == "soc"]
    for found in (
        [k for k in named if keys[k] not in ("date", "t", "soc") or (keys[k] == "t" and kinds[k] == "time")],
        [k for k in keys if kinds[k] == "time" or keys[k] == "yyyymmdd"],
        [k for k in named if not (dated and keys[k] == "t")],
        [k for k in keys if re.search("time|date|datum|stamp|start$", keys[k]) and not dated],
        [k for k in keys if keys[k] in (*INDEX_KEYS, "", "column1") and not dated][:1],
    ):
        found = [k for k in found if not re.search("updated|creat|publi|modif|revis", keys[k])] or found
        found = _starts(names, [k for k in found if zone_in(names[k]) == Zone()] or found)
        if len(found) > 1:
            raise ReadError(
                f"{source.label} has several columns of stamps, {listing(names[k] for k in found)}; choose "
                f"one with {option('columns')}, as time=NAME"
            )
        if found:
            return found[0]
    if dated:
        return None
    raise ReadError(
        f"{source.label} has no column of stamps among {listing(names)}; name it with {option('columns')}, "
        "as time=NAME"
    )
