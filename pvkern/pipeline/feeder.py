"""A feeder's P and Q on the working interval, from phasors or from a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats
from pvkern._time import MINUTE, SECOND, Duration, Times, duration_ns, format_duration
from pvkern.errors import InputError
from pvkern.io.series.reader import Series
from pvkern.signal.intervals import interval_mean
from pvkern.signal.reduction import Reduction


class FeederPower(NamedTuple):
    time: Times
    p_kw: Floats
    q_kvar: Floats | None


def working_interval(asked: Duration | None, tables: Sequence[Series]) -> Duration:
    """As asked, or else a minute or the step of the coarsest table."""
    return asked or format_duration(max([MINUTE, *map(_step, tables)]))


def from_reduction(reduction: Reduction) -> FeederPower:
    return FeederPower(reduction.time, reduction.p_kw, reduction.q_compensated_kvar)


def from_table(table: Series, interval: Duration) -> FeederPower:
    p_kw, q_kvar = table.p_kw, table.q_kvar
    if table.phase_p_kw is not None and (q_kvar is None) == (table.phase_q_kvar is None):
        p_kw, q_kvar = table.phase_p_kw, table.phase_q_kvar
    size, step = duration_ns(interval), _step(table)
    if size < step:
        raise InputError(
            f"--interval {interval} is finer than the table's rows, which are {format_duration(step)} apart"
        )
    if size == step:
        return FeederPower(table.time, p_kw, q_kvar)
    means = interval_mean(table.time, p_kw, interval)
    return FeederPower(
        means.time, means.mean, None if q_kvar is None else interval_mean(table.time, q_kvar, interval).mean
    )


def _step(table: Series) -> int:
    """In whole seconds, as loggers' stamps jitter."""
    return 0 if np.isnat(table.step) else round(table.step / np.timedelta64(1, "s")) * SECOND
