"""A user's power and proxy arrays, checked for type, shape and order."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints, as_floats, as_rows, frozen
from pvkern._time import (
    DAY,
    OTHER_UNITS_END,
    SECOND,
    as_ns,
    format_duration,
    format_ns,
    in_range,
    local_ns,
    order_error,
)
from pvkern.errors import InputError

ProxyInput: TypeAlias = Any
"""An `(n,)` or `(proxies, n)` array on the rows' clock, a `(time, values)` pair, a pandas Series or
DataFrame with a DatetimeIndex, or a list of those."""

_STEP_SAMPLE = 257
_MOST_SERIES = 64
"""A longer list holds one proxy's readings, not proxies."""
_HOTTEST_C = 52


class Readings(NamedTuple):
    """One proxy."""

    time: Ints | None
    """None if there is one value for each row of the feeder's measurements."""
    values: Floats


@dataclass(frozen=True)
class Measurements:
    time: Ints
    p_kw: Floats
    """`(phases, n)`."""
    q_kvar: Floats | None
    proxies: tuple[Readings, ...]
    smallest_step: int
    """No two rows are closer than this many nanoseconds."""
    temperature_c: Readings | None = None
    zoneless: tuple[str, ...] = ()
    """The arguments whose stamps came from a data frame that gave them no zone."""

    @classmethod
    def checked(
        cls,
        time: ArrayInput,
        p_kw: ArrayInput,
        q_kvar: ArrayInput | None,
        proxy: ProxyInput | None,
        temperature_c: ProxyInput | None = None,
    ) -> Self:
        stamps, least = _stamps(time, "time")
        p = as_rows(as_floats(p_kw, "p_kw"), "p_kw", len(stamps))
        q = None if q_kvar is None else as_rows(as_floats(q_kvar, "q_kvar"), "q_kvar", len(stamps))
        if q is not None and len(q) != len(p):
            raise InputError(
                f"p_kw has {len(p)} phases and q_kvar has {len(q)}; give both by phase, or both as sums"
            )
        _check_index(p_kw, "p_kw", time, stamps)
        _check_index(q_kvar, "q_kvar", time, stamps)
        proxies = () if proxy is None else tuple(as_readings(proxy, len(stamps), "proxy"))
        temperature = None if temperature_c is None else _temperature(temperature_c, len(stamps))
        given = {"time": time, "the proxy": proxy, "temperature_c": temperature_c}
        return cls(
            stamps,
            p,
            q,
            proxies,
            least,
            temperature,
            tuple(name for name in given if _is_zoneless(given[name])),
        )

    def between(self, start: int, stop: int, proxy_start: int, proxy_stop: int) -> "Measurements":
        """The rows in `[start, stop)`. Proxies on their own clock are cut to the second pair of limits."""
        rows = rows_between(self.time, start, stop)

        def cut(readings: Readings, first: int, end: int) -> Readings:
            time, values = readings
            kept = rows if time is None else rows_between(time, first, end)
            return Readings(None if time is None else time[kept], values[kept])

        return replace(
            self,
            time=self.time[rows],
            p_kw=self.p_kw[:, rows],
            q_kvar=None if self.q_kvar is None else self.q_kvar[:, rows],
            proxies=tuple(cut(readings, proxy_start, proxy_stop) for readings in self.proxies),
            temperature_c=self.temperature_c and cut(self.temperature_c, start - DAY, stop + DAY),
        )


def zoneless_warnings(measured: Measurements, tz: str) -> list[str]:
    if not measured.zoneless:
        return []
    sample = measured.time[:: len(measured.time) // 12 + 1]
    return [
        f"the stamps of {name} have no zone, and were read as UTC, not as {tz}; say which they are in, "
        f'with tz_localize("{tz}") or tz_localize("UTC")'
        for name in measured.zoneless
        if (local_ns(sample, tz) != sample).any()
    ]


def _is_zoneless(given: object) -> bool:
    """Of pandas and Polars stamps, which often show a local clock. NumPy's are UTC by convention."""
    if isinstance(given, list | tuple):
        return any(map(_is_zoneless, given[:_MOST_SERIES]))
    stamps: Any = getattr(given, "index", None) if is_indexed(given) else given
    library, kind = type(stamps).__module__.partition(".")[0], getattr(stamps, "dtype", None)
    if library == "polars":
        return getattr(kind, "time_zone", "") is None
    return library == "pandas" and getattr(kind, "kind", None) == "M" and not getattr(kind, "tz", None)


def _check_index(values: ArrayInput, name: str, time: ArrayInput, stamps: Ints) -> None:
    if not is_indexed(values) or len(values.index) != len(stamps):
        return
    own = as_ns(values.index, f"the index of {name}")
    if _is_zoneless(values) and getattr(getattr(time, "dtype", None), "tz", None):
        zoned: Any = getattr(time, "dt", time)
        stamps = as_ns(zoned.tz_localize(None))  # the same clock, with its zone added
    if (differs := own != stamps).any():
        row = int(differs.argmax())
        raise InputError(
            f"the index of {name} disagrees with time: in row {row} it is {format_ns(own[row])}, and time is "
            f"{format_ns(stamps[row])}; align them with reindex, or pass {name}.to_numpy() if the rows do "
            "match"
        )


def _temperature(given: ProxyInput, n: int) -> Readings:
    readings = as_readings(given, n, "temperature_c")
    if len(readings) != 1:
        raise InputError(f"temperature_c must be one series, not {len(readings)}")
    time, values = readings[0]
    known = values[np.isfinite(values)]
    if len(known) and np.quantile(known, 0.9) > _HOTTEST_C:
        raise InputError(
            f"temperature_c is above {_HOTTEST_C} in a tenth of its readings, so it is not the air's in °C; "
            "convert it from °F or K, and give missing-value markers as NaN"
        )
    return Readings(time, frozen(np.where(np.abs(values) <= 1.2 * _HOTTEST_C, values, np.nan)))


def rows_between(time: Ints, start: int, stop: int) -> slice:
    limits = np.iinfo(np.int64)
    return slice(*(int(time.searchsorted(min(max(end, limits.min), limits.max))) for end in (start, stop)))


def usual_step(time: Ints) -> int | None:
    """The median time between neighbours, from a bounded sample. None if there are no neighbours."""
    if len(time) < 2:
        return None
    stride = (len(time) - 1) // _STEP_SAMPLE | 1
    steps = time[1::stride] - time[:-1:stride]
    steps.sort()
    return int(steps[(len(steps) - 1) // 2])


def _stamps(time: ArrayInput, name: str) -> tuple[Ints, int]:
    """Increasing stamps, and the least step between them: one pass gives both."""
    from pvkern._kernels.proxy import smallest_step

    stamps = as_ns(time, name)
    least = smallest_step(stamps)
    if len(stamps) and not (least and in_range(stamps)):
        raise order_error(stamps, name)
    if len(stamps) > 1 and 0 <= stamps[0] <= stamps[-1] < OTHER_UNITS_END:
        step = usual_step(stamps) or 0
        if step < SECOND:
            raise InputError(
                f"{name} starts at {format_ns(stamps[0])} in steps of {format_duration(step)}: integers are "
                'read as nanoseconds since 1970; give their unit, as in time.astype("datetime64[s]")'
            )
    return stamps, least


def as_readings(proxy: ProxyInput, n: int, name: str) -> list[Readings]:
    """Each series in what was given as a proxy, or in the same forms as a truth, for `n` rows."""
    if hasattr(proxy, "p_kw") and hasattr(proxy, "read_as"):  # a `Series`, which this layer cannot import
        proxy = proxy.time, proxy.p_kw
    if is_indexed(proxy):
        time, _ = _stamps(proxy.index, f"the {name}'s index")
        columns = [proxy] if proxy.ndim == 1 else [column for _, column in proxy.items()]
        if not columns:
            raise InputError(f"{name} has no columns")
        return [Readings(time, as_floats(column, name)) for column in columns]
    if not isinstance(proxy, list | tuple) or not proxy or not hasattr(proxy[0], "__len__"):
        return [Readings(None, values) for values in _series(proxy, n, name, "time")]
    if len(proxy) == 2 and _starts_a_pair(proxy):
        time, _ = _stamps(proxy[0], f"the {name}'s time")
        return [Readings(time, values) for values in _series(proxy[1], len(time), name, "its time")]
    return [readings for item in proxy for readings in as_readings(item, n, name)]


def is_indexed(series: object) -> bool:
    """Whether it is a pandas Series or DataFrame with a DatetimeIndex."""
    index = getattr(series, "index", None)
    return getattr(getattr(index, "dtype", None), "kind", None) == "M"


def _starts_a_pair(proxy: list[Any] | tuple[Any, ...]) -> bool:
    first = proxy[0]
    if isinstance(first, tuple) and len(first) and hasattr(first[0], "__len__"):
        return False
    if isinstance(proxy, tuple):
        return True
    # A list of two is two proxies, unless the first can only be stamps.
    return (
        isinstance(first, np.ndarray)
        and first.size > 0
        and (first.dtype.kind == "M" or (first.dtype.kind in "iu" and first.flat[0] > OTHER_UNITS_END))
    )


def _series(values: ArrayInput, n: int, name: str, clock: str) -> Floats:
    array = as_floats(values, name)
    if array.ndim not in (1, 2) or array.shape[-1] != n or (array.ndim == 2 and not len(array)):
        remedy = (
            "transpose it"
            if array.ndim == 2 and len(array) == n
            else f"a {name} on its own clock is a (time, values) pair of equal lengths"
        )
        raise InputError(
            f"{name} has shape {array.shape}, but {clock} asks for ({n},) or (series, {n}); {remedy}"
        )
    return np.atleast_2d(array)
