"""Which columns of a table tell the time, and what their names say about it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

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
ENDING = r"(?<![a-z])(end(s|ing|ed|time|date)?|he|bis|ende)(?![a-z])|^to$|[ _]to$|(interval|period|hour)end"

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
        return _says_ending(self.name)

    @property
    def date_order(self) -> DateOrder | None:
        """As in a column called Date (MM/DD/YYYY)."""
        found = re.search(r"(?<![a-z])([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*(?![a-z])", self.name.lower())
        orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
        return next((order for order in orders if found and order == "".join(found.groups())), None)


def _says_ending(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return bool(re.search(ENDING, words)) and not re.search("start|begin", words)


def part_named(name: str) -> Part | None:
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
    keys = {k: parse_name(name).key for k, name in enumerate(names) if k not in parts.values()}
    timely = [
        k
        for k, key in keys.items()
        if kinds[k] == "time"
        or k in (time, date)
        or is_time_name(names[k])
        or re.search(f"{_STAMP_WORDS}|^(hhmm|from|von|start|end|{ABBREVIATION.lower()})$", key)
    ]
    clocks = [k for k in (*timely, *parts.values()) if kinds[k] == "text"]
    if len(timely) + len(parts) > 1:
        clocks = [k for k in clocks if _all(source, k, f"{CLOCK}( ?(-|–|to) ?{CLOCK})?( ?[a-z]{{3,4}})?")]
        # Loggers write 905 for 09:05, and spreadsheets a fraction of a day.
        numeric = (k for k in timely if kinds[k] in ("integer", "number") and "date" not in keys[k])
        named = (
            k for k in numeric if re.fullmatch(f"time|hhmm|{ABBREVIATION.lower()}", keys[k]) or k == time
        )
        clocks += [k for k in named if _all(source, k, r"\d{1,4}|[012]?\d[0-5]\d[0-5]\d|0[.,]\d+")]
    else:
        clocks = []
    parts = {part: k for part, k in parts.items() if k not in clocks or part == "hour"}
    clocks = [time] if time in clocks else [k for k in clocks if k not in parts.values()]
    if clocks:
        parts["clock"] = _starts(names, clocks)[0]
    dated = "year" in parts and ("doy" in parts or {"month", "day"} <= parts.keys())
    if date is not None or (time is not None and time not in (*clocks, *parts.values())):
        stamp = date if date is not None else time
    else:
        stamp = _stamp_column(source, {k: key for k, key in keys.items() if k not in clocks}, dated)
    if stamp is None:
        chosen = _within_a_day(parts) | _some(
            parts, "year", *(("month", "day") if "day" in parts else ("doy",))
        )
    elif (within := _within_a_day(parts)).keys() - {"zone", "fraction"} and _holds_dates(
        source, stamp, within
    ):
        chosen = {"stamp": stamp, **within}
    else:
        whole = "fraction" in parts and _all(source, stamp, r"\d{9,10}|[^.]*:\d\d:\d\d", parts["fraction"])
        chosen = {"stamp": stamp, **_some(parts, "zone"), **(_some(parts, "fraction") if whole else {})}
    return TimeColumns(chosen, " + ".join(names[k] for k in sorted(chosen.values())))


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
        cells = [cell for cell in as_text(piece.columns[column]).to_pylist() if re.search(r"\d", cell or "")]
    return sum(bool(re.fullmatch(pattern, cell, re.IGNORECASE)) for cell in cells) > 0.9 * len(cells)


def _holds_dates(source: Source, column: int, within: Mapping[Part, int]) -> bool:
    midnight = r"([T ]0?0:00[:.0]*(Z|[-+][\d:]+)?| 12:00[:0]* AM)?"
    return _all(source, column, rf"(\d{{5,8}}|(?=.*\D)[^:]{{6,30}}?){midnight}", *within.values())


def _starts(names: Sequence[str], found: list[int]) -> list[int]:
    """Of columns of starts and of ends, the starts."""
    return [k for k in found if not _says_ending(names[k])] or found


def _stamp_column(source: Source, keys: Mapping[int, str], dated: bool) -> int | None:
    """The column of stamps or of dates. There need be none if the table is `dated` by year, month and day."""
    names, kinds = source.names, source.kinds
    keys = {k: re.sub("utc|gmt|local", "", key) for k, key in keys.items()}
    named = [k for k in keys if is_time_name(names[k]) or keys[k] == "soc"]
    for found in (
        [k for k in named if keys[k] not in ("date", "t", "soc") or (keys[k] == "t" and kinds[k] == "time")],
        [k for k in keys if kinds[k] == "time"],
        [k for k in named if not (dated and keys[k] == "t")],
        [k for k in keys if re.search("time|date|datum", keys[k]) and not dated],
        [k for k in keys if keys[k] in (*INDEX_KEYS, "", "column1") and not dated][:1],
    ):
        found = [k for k in found if zone_in(names[k]) == Zone()] or found
        if len(found := _starts(names, found)) > 1:
            starts = [k for k in found if re.search("start|begin|^from|^von", keys[k])]
            found = (
                starts or [k for k in found if not re.search("updated|creat|publi|modif", keys[k])] or found
            )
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
