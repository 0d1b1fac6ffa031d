"""Instants, durations and zones. Inside pvkern, time is UTC nanoseconds in int64, never a float."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import ArrayInput, Ints, frozen
from pvkern.errors import InputError

Times: TypeAlias = NDArray[np.datetime64]
Duration: TypeAlias = str | timedelta | np.timedelta64

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
TIME_LIMIT = 2**62
"""Stamps lie within ±TIME_LIMIT (1824 to 2116), so that no difference of two overflows."""
LIKELY_FROM, LIKELY_TO = 7305 * DAY, 43830 * DAY
"""1990 and 2090. A clock that has lost its fix reads 1970, 1980 or 2099."""
OTHER_UNITS_END = 31 * DAY
"""Seconds, milliseconds or microseconds since 1970, read as nanoseconds, all fall before this."""

_UNITS = {
    spelling: size
    for spellings, size in {
        "ns": 1,
        "us µs": 10**3,
        "ms": 10**6,
        "s sec second seconds": SECOND,
        "m min minute minutes": MINUTE,
        "h hr hour hours": HOUR,
        "d day days": DAY,
        "w week weeks": 7 * DAY,
    }.items()
    for spelling in spellings.split()
}
_INT64 = np.dtype(np.int64)
_DATETIME = np.dtype("datetime64[ns]")


def as_ns(time: ArrayInput, name: str = "time") -> Ints:
    """Stamps as read-only int64 nanoseconds. Their order and range are checked by `as_sorted_ns`."""
    array = time if type(time) is np.ndarray else _to_numpy(time, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    if array.dtype == _INT64:
        return frozen(array)
    if array.dtype == _DATETIME:
        return frozen(array.view(np.int64))
    if array.dtype.kind == "M":
        exact = array.astype(_DATETIME)
        if not np.array_equal(exact.astype(array.dtype), array, equal_nan=True):
            raise InputError(f"{name} holds dates that nanoseconds since 1970 cannot express")
        return frozen(exact.view(np.int64))
    if (array.dtype.kind in "iu" and array.dtype.itemsize == 8) or not array.size:
        return frozen(array.astype(np.int64))
    why = "floats cannot hold nanoseconds since 1970, and their unit is unknown; " * (array.dtype.kind == "f")
    raise InputError(f"{name} has type {array.dtype}: {why}pass int64 nanoseconds or datetime64")


def _to_numpy(time: ArrayInput, name: str) -> NDArray[Any]:
    if getattr(getattr(time, "dtype", None), "tz", None) is not None:
        # Zoned pandas data would become objects; asked for datetime64, it gives UTC.
        return np.asarray(time.to_numpy(dtype=_DATETIME))
    if hasattr(time, "filled") and np.ma.is_masked(time):
        raise InputError(f"{name} has masked stamps; drop those rows")
    try:
        array = np.asarray(time)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of stamps: {error}") from error
    if array.dtype == object and array.ndim == 1 and all(isinstance(item, datetime) for item in array):
        import pyarrow as pa

        return np.asarray(pa.array(array, pa.timestamp("ns", "UTC"), from_pandas=True))
    return array


def as_sorted_ns(time: ArrayInput, name: str = "time") -> Ints:
    """Stamps as int64 nanoseconds that are known to increase strictly."""
    stamps = as_ns(time, name)
    if stamps.size and not (in_range(stamps) and (stamps[1:] > stamps[:-1]).all()):
        raise order_error(stamps, name)
    return stamps


def in_range(stamps: Ints) -> bool:
    """Whether both ends of some stamps are usable. NaT is not."""
    return -TIME_LIMIT < stamps.item(0) < TIME_LIMIT and -TIME_LIMIT < stamps.item(-1) < TIME_LIMIT


def order_error(stamps: Ints, name: str = "time") -> InputError:
    """The error for stamps that are known to be missing, out of range or out of order."""
    wild = (stamps <= -TIME_LIMIT) | (stamps >= TIME_LIMIT)
    if wild.any():
        return InputError(f"{name}[{wild.argmax()}] is missing (NaT) or outside 1824 to 2116; drop that row")
    row = int((stamps[1:] <= stamps[:-1]).argmax()) + 1
    return InputError(
        f"{name} must be strictly increasing, but {name}[{row}] ({format_ns(stamps[row])}) is not after "
        f"{name}[{row - 1}] ({format_ns(stamps[row - 1])}); sort by time and drop repeated stamps"
    )


def unit_warnings(first: int, last: int, stamps: int) -> list[str]:
    """Seconds, milliseconds or microseconds since 1970, read as nanoseconds, fall in its first weeks."""
    for unit in ("s", "ms", "us"):
        if (
            stamps > 1
            and LIKELY_FROM <= first * _UNITS[unit] < LIKELY_TO
            and last - first < stamps * SECOND // 500
        ):
            return [
                f"time starts at {format_ns(first)}: integers are read as nanoseconds since 1970; "
                f'if they are not, give their unit, as in time.astype("datetime64[{unit}]")'
            ]
    return []


def as_datetime(stamps: Ints) -> Times:
    return stamps.view(_DATETIME)


def format_ns(stamp: int | np.int64) -> str:
    """An instant in ISO 8601, with no more decimals than it needs."""
    return str(np.datetime64(int(stamp), "ns")).rstrip("0").rstrip(".") + "Z"


def duration_ns(duration: Duration, name: str = "interval") -> int:
    """A positive duration such as "1min", "0.5s" or a timedelta, in nanoseconds."""
    size = Fraction(0)
    if isinstance(duration, timedelta):
        size += duration // timedelta(microseconds=1) * 1000 + getattr(duration, "nanoseconds", 0)
    elif isinstance(duration, np.timedelta64):
        unit, multiple = np.datetime_data(duration.dtype)
        if unit != "M":
            size += int(duration.astype(np.int64)) * multiple * _UNITS.get(unit.lower(), 0)
    elif isinstance(duration, str):
        parts = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)?\s*([^\W\d]+)\s*", duration)
        if parts and parts[2] != "M":  # pandas means months by it
            size = Fraction(parts[1] or 1) * _UNITS.get(parts[2].lower(), 0)
    if not 0 < size < TIME_LIMIT or size.denominator != 1:
        raise InputError(
            f'{name} must be a positive duration such as "1s", "15min" or "1h", not {duration!r}'
        )
    return int(size)


def format_duration(size: int) -> str:
    """Nanoseconds in the largest unit that divides them, as `duration_ns` reads it."""
    unit = next(unit for unit in ("d", "h", "min", "s", "ms", "us", "ns") if size % _UNITS[unit] == 0)
    return f"{size // _UNITS[unit]}{unit}"


def zone(tz: str) -> ZoneInfo:
    try:
        return ZoneInfo(tz)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError) as error:
        raise InputError(
            f'tz {tz!r} is not the name of a time zone; give an IANA name such as "Europe/London"'
        ) from error


def local_ns(stamps: Ints, tz: str) -> Ints:
    """What the clock in `tz` reads at each of some increasing stamps, as nanoseconds since 1970."""
    clock = zone(tz)

    def offset(second: int) -> int:
        return (
            datetime.fromtimestamp(second, UTC).astimezone(clock).utcoffset() or timedelta()
        ) // timedelta(seconds=1)

    local = np.empty_like(stamps)
    row = 0
    while row < len(stamps):
        # The briefest offset in the tz database, Freetown's of 1939, lasted just under four days.
        low = int(stamps[row]) // SECOND
        high, current = low + 3 * DAY // SECOND, offset(low)
        if offset(high) != current:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == current else (low, middle)
        stop = int(np.searchsorted(stamps, high * SECOND))
        np.add(stamps[row:stop], current * SECOND, out=local[row:stop])
        row = stop
    return local
