"""A user's power and proxy arrays, checked for type, shape and order."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints, as_floats, as_rows
from pvkern._time import (
    OTHER_UNITS_END,
    SECOND,
    as_ns,
    format_duration,
    format_ns,
    in_range,
    order_error,
)
from pvkern.errors import InputError

ProxyInput: TypeAlias = Any
"""An `(n,)` or `(proxies, n)` array on the rows' clock, a `(time, values)` pair, a pandas Series or
DataFrame with a DatetimeIndex, or a list of those."""

_STEP_SAMPLE = 257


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

    @classmethod
    def checked(
        cls, time: ArrayInput, p_kw: ArrayInput, q_kvar: ArrayInput | None, proxy: ProxyInput | None
    ) -> Self:
        stamps, least = _stamps(time, "time")
        p = as_rows(as_floats(p_kw, "p_kw"), "p_kw", len(stamps))
        q = None if q_kvar is None else as_rows(as_floats(q_kvar, "q_kvar"), "q_kvar", len(stamps))
        if q is not None and len(q) != len(p):
            raise InputError(
                f"p_kw has {len(p)} phases and q_kvar has {len(q)}; give both by phase, or both as sums"
            )
        return cls(
            stamps, p, q, () if proxy is None else tuple(as_readings(proxy, len(stamps), "proxy")), least
        )

    def between(self, start: int, stop: int, proxy_start: int, proxy_stop: int) -> "Measurements":
        """The rows in `[start, stop)`. Proxies on their own clock are cut to the second pair of limits."""
        rows = rows_between(self.time, start, stop)
        proxies = []
        for time, values in self.proxies:
            kept = rows if time is None else rows_between(time, proxy_start, proxy_stop)
            proxies.append(Readings(None if time is None else time[kept], values[kept]))
        q_kvar = None if self.q_kvar is None else self.q_kvar[:, rows]
        return Measurements(self.time[rows], self.p_kw[:, rows], q_kvar, tuple(proxies), self.smallest_step)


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
    if _has_clock(proxy):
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


def _has_clock(series: object) -> bool:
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
