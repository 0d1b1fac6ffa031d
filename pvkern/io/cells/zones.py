"""Zones as headers, preambles and cells spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from pvkern._time import HOUR, MINUTE, SECOND, zone
from pvkern.errors import InputError

_HOURS = {
    name: hours
    for names, hours in {
        "HST": -10,
        "AKST": -9,
        "PST AKDT": -8,
        "MST PDT": -7,
        "CST MDT": -6,
        "EST CDT": -5,
        "EDT AST": -4,
        "ADT BRT": -3,
        "UTC GMT UT WET": 0,
        "CET MEZ BST WEST": 1,
        "CEST MESZ EET SAST": 2,
        "EEST MSK": 3,
        "IST": 5.5,
        "AWST HKT SGT": 8,
        "JST KST": 9,
        "ACST": 9.5,
        "AEST": 10,
        "ACDT": 10.5,
        "AEDT": 11,
        "NZST": 12,
        "NZDT": 13,
    }.items()
    for name in names.split()
}
_SHARED = ("CST", "IST", "AST")
"""Also used by China, Ireland and Arabia, among others."""
_PREVAILING = {
    r"PPT|P[SD]T/P[SD]T|Pacific (Prevailing )?Time": "America/Los_Angeles",
    r"MPT|M[SD]T/M[SD]T|Mountain (Prevailing )?Time": "America/Denver",
    r"CPT|C[SD]T/C[SD]T|Central (Prevailing )?Time": "America/Chicago",
    r"EPT|E[SD]T/E[SD]T|Eastern (Prevailing )?Time": "America/New_York",
    r"CES?T/CES?T|MES?Z/MES?Z": "Europe/Berlin",
    r"EES?T/EES?T": "Europe/Athens",
    r"(GMT|UTC)/BST|BST/GMT": "Europe/London",
}
_BEFORE, _AFTER = "(?<![A-Za-z])", "(?![A-Za-z])"
ABBREVIATION = "|".join(_HOURS)
_OFFSET = r"([-+−–—])\s*(\d\d?)(?:[:h]?(\d\d)|(\.\d+))?(?!\d)"
_ZONE_KEY = re.compile(r"(time[-_ ]?zone|tz|time reference|(utc|gmt)[-_ ]?offset)([-_ ]?\(?\w+\)?)?", re.I)


class Zone(NamedTuple):
    """The clock of `tz`, or else one that is always `ahead` of UTC by so many nanoseconds."""

    tz: str = "UTC"
    ahead: int = 0
    abbreviation: str = ""
    """Such as PST, which people also write for a clock that is put forward in summer."""


def abbreviations(tz: str) -> dict[str, int]:
    """What a zone calls its winter and its summer, and how far each is ahead of UTC."""
    seasons = (datetime(2024, month, 1, tzinfo=zone(tz)) for month in (1, 7))
    return {str(s.tzname()): int((s.utcoffset() or timedelta()).total_seconds()) * SECOND for s in seasons}


def abbreviated(name: str, tz: str | None) -> int | None:
    """How far an abbreviation is ahead of UTC. One that countries share needs the user's zone."""
    name = name.upper()
    if tz and name in (own := abbreviations(tz)):
        return own[name]
    known = name in _HOURS and (name not in _SHARED or tz is not None)
    return int(_HOURS[name] * HOUR) if known else None


@lru_cache(1024)
def zone_in(text: str, tz: str | None = None) -> Zone | None:
    """The zone that a column's name, or the value of a setting, states."""
    for found in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][-+\w]+)+", text):
        with suppress(InputError):
            return Zone(zone(found).key)
    for pattern, name in _PREVAILING.items():
        if re.search(f"{_BEFORE}({pattern}){_AFTER}", text, re.IGNORECASE):
            return Zone(name)
    if offset := re.search(rf"(?:utc|gmt|\()\s*{_OFFSET}", text, re.IGNORECASE):
        return _fixed(offset)
    if re.search(rf"(utc|gmt){_AFTER}|universal time", text, re.IGNORECASE):
        return Zone()
    # In lower case, "est" and "west" are words.
    found = re.search(rf"(?<![A-Z])({ABBREVIATION}){_AFTER}|_([pmc][sd]t|ces?t|[ae]+[sd]t)$", text)
    if found and (ahead := abbreviated(name := (found[1] or found[2]).upper(), tz)) is not None:
        return Zone(ahead=ahead, abbreviation=name)
    return None


def _fixed(offset: re.Match[str]) -> Zone:
    size = round(float(offset[2] + (offset[4] or "")) * 60 + int(offset[3] or 0)) * MINUTE
    return Zone(ahead=size if offset[1] == "+" else -size)


def zone_of_setting(name: str, value: str, tz: str | None) -> Zone | None:
    """A setting or a cell that is known to be a zone. A number is hours, unless named otherwise."""
    if not re.fullmatch(r"[-+]?\d+(\.\d+|:\d\d)?", value):
        return zone_in(value, tz) or (Zone() if value == "Z" else None)
    if unit := re.search("sec|min", name.lower()):
        return (
            Zone(ahead=int(float(value)) * (SECOND if unit[0] == "sec" else MINUTE))
            if ":" not in value
            else None
        )
    offset = re.fullmatch(_OFFSET, value if value[0] in "+-" else f"+{value}")
    whole_clock = len(value.lstrip("+-").partition(".")[0]) != 3  # 120 may be minutes
    return _fixed(offset) if offset and int(offset[2]) <= 14 and whole_clock else None


def zone_in_preamble(settings: Sequence[tuple[str, str]], tz: str | None) -> Zone | None:
    """The zone of the first setting that states one. An export's own date says nothing of its rows."""
    for name, value in settings:
        if _ZONE_KEY.fullmatch(name) and (found := zone_of_setting(name, value, tz)):
            return found
        if name == "Radiation database" and value.startswith("PVGIS"):
            return Zone()  # which PVGIS says only in its manual
        line = f"{name} {value}"
        stated = re.search(r"\b(?:times?|timestamps?|dates)\b.*?\b(?:in|are) (.*)", line, re.IGNORECASE)
        own_date = re.search("creat|generat|export|download|print", line, re.IGNORECASE) and re.search(
            r"\d:\d", line
        )
        if stated and not own_date and (found := zone_in(stated[1][:40], tz)):
            return found
    return None
