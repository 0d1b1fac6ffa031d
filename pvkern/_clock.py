"""Instants as people write and read them, on the feeder's clock."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import TypeAlias

import numpy as np

from pvkern._time import TIME_LIMIT, zone
from pvkern.errors import InputError, option

Instant: TypeAlias = str | date | np.datetime64
"""Text in ISO 8601, a date or a datetime: on the feeder's clock unless it has a zone. NumPy's are UTC."""

_EPOCH = datetime.fromtimestamp(0, UTC)


def on_clock(stamp: int, tz: str | None) -> datetime:
    return (_EPOCH + timedelta(microseconds=int(stamp) // 1000)).astimezone(zone(tz or "UTC"))


def in_words(instant: datetime) -> str:
    return f"{instant:%a} {instant.day} {instant:%b %Y %H:%M}"


def zone_in_words(tz: str | None) -> str:
    """The database's fixed zones, which stand in for one that was not given, have their signs reversed."""
    return f"UTC{-int(tz[7:]):+d}" if tz and tz.startswith(("Etc/GMT+", "Etc/GMT-")) else tz or "UTC"


def span_ns(start: Instant | None, end: Instant | None, tz: str | None) -> tuple[int, int]:
    """From `start` up to, but not including, `end`. Either may be left open."""
    first = -TIME_LIMIT if start is None else _instant_ns(start, "start", tz)
    stop = TIME_LIMIT if end is None else _instant_ns(end, "end", tz)
    if first >= stop:
        raise InputError(f"{option('end')} must be after {option('start')}, but they are {end} and {start}")
    return first, stop


def iso_ns(text: str, clock: tzinfo = UTC) -> int:
    """ISO 8601 as a stamp within `TIME_LIMIT`, on `clock` unless it has a zone. Else a `ValueError`."""
    instant = datetime.fromisoformat(text)
    since = instant.replace(tzinfo=instant.tzinfo or clock) - _EPOCH
    return min(max(since // timedelta(microseconds=1) * 1000, -TIME_LIMIT), TIME_LIMIT)


def _instant_ns(given: object, name: str, tz: str | None) -> int:
    clock = zone(tz or "UTC")
    with suppress(ValueError):
        if isinstance(given, str | date | np.datetime64):
            text = f"{given.astype('datetime64[us]')}Z" if isinstance(given, np.datetime64) else str(given)
            text = text.strip()
            return iso_ns(text + {4: "-01-01", 7: "-01"}.get(len(text), ""), clock)
    raise InputError(
        f'{option(name)} must be a date or a time, such as "2024-06-10" or "2024-06-10T12:00", not {given!r}'
    )
