"""A feeder's P and Q on the working interval, from phasors or from a table."""

from typing import Any, NamedTuple

import numpy as np

from pvkern._arrays import Floats
from pvkern._time import MINUTE, SECOND, Duration, Times, as_ns, duration_ns, format_duration
from pvkern.errors import InputError, option
from pvkern.estimate.record.measurements import usual_step
from pvkern.io.series.reader import Series
from pvkern.pipeline.companions import clocks_of
from pvkern.signal.intervals import interval_mean
from pvkern.signal.reduction import Reduction


class FeederPower(NamedTuple):
    time: Times
    p_kw: Floats
    q_kvar: Floats | None


def working_interval(proxies: Any, least: int = MINUTE) -> str:
    """The step of the coarsest proxy, if that is longer than `least`."""
    steps = (usual_step(as_ns(clock, "the proxy's time")) or 0 for clock in clocks_of(proxies))
    return format_duration(max([least, *map(_whole_seconds, steps)]))


def step_of(feeder: Reduction | Series) -> int:
    step = feeder.interval if isinstance(feeder, Reduction) else feeder.step
    return 0 if np.isnat(step) else _whole_seconds(int(step / np.timedelta64(1, "ns")))


def power_of(feeder: Reduction | Series, interval: Duration, *, exactly: bool = False) -> FeederPower:
    """Means over `interval`. Rows that are further apart stay as they are, unless it is `exactly` wanted."""
    if isinstance(feeder, Reduction):
        power = FeederPower(feeder.time, feeder.p_kw, feeder.q_compensated_kvar)
    elif feeder.phase_p_kw is not None and (feeder.q_kvar is None) == (feeder.phase_q_kvar is None):
        power = FeederPower(feeder.time, feeder.phase_p_kw, feeder.phase_q_kvar)
    else:
        power = FeederPower(feeder.time, feeder.p_kw, feeder.q_kvar)
    size, step = duration_ns(interval), step_of(feeder)
    if size < step and exactly:
        raise InputError(
            f"{option('interval')} is {interval}, which is finer than the rows: they are "
            f"{format_duration(step)} apart"
        )
    if size <= step:
        return power
    time, p_kw, q_kvar = power
    means = interval_mean(time, p_kw, interval)
    return FeederPower(
        means.time, means.mean, None if q_kvar is None else interval_mean(time, q_kvar, interval).mean
    )


def _whole_seconds(step: int) -> int:
    """Loggers' stamps jitter."""
    return round(step / SECOND) * SECOND
