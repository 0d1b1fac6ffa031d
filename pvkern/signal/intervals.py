"""Means over intervals of time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints, as_rows, as_samples, frozen
from pvkern._kernels import late
from pvkern._kernels.layout import FIRST
from pvkern._tabular import Tabular
from pvkern._threads import map_in_order, thread_count
from pvkern._time import (
    Duration,
    Times,
    as_datetime,
    as_ns,
    duration_ns,
    in_range,
    order_error,
    unit_warnings,
)
from pvkern.errors import warn

if TYPE_CHECKING:
    import pyarrow as pa

_BLOCK = 1 << 20


@dataclass(frozen=True, eq=False)
class IntervalMean(Tabular):
    """Means over intervals, from `interval_mean`."""

    time: Times
    """`(m,)`, UTC: the start of each interval."""
    mean: Floats
    """`(m,)` or `(rows, m)`, like the values, and in their unit."""
    count: Ints
    """How many finite values each mean is of."""

    def to_arrow(self) -> "pa.Table":
        """`time`, `mean` and `count`; of several rows, `mean1`… and `count1`…."""
        from pvkern._arrow import by_phase, to_table

        return to_table({"time": self.time} | by_phase("mean{}", self.mean) | by_phase("count{}", self.count))


def interval_mean(
    time: ArrayInput, values: ArrayInput, interval: Duration, *, threads: int | None = None
) -> IntervalMean:
    """The mean and the number of the finite values in each half-open interval, counted from the epoch.

    An interval with no stamp has no row; one with no finite value has a mean of NaN and a count of zero.

    Args:
        time: `(n,)` increasing UTC stamps.
        values: `(n,)` or `(rows, n)`, in any unit.
        interval: A duration, such as "1s" or "15min".
        threads: By default, the cores that this process may use.
    """
    stamps, size, workers = as_ns(time), duration_ns(interval), thread_count(threads)
    samples = as_samples(values, "values")
    rows = [frozen(row) for row in as_rows(samples, "values", len(stamps))]

    def average(block: tuple[int, int]) -> tuple[Ints, Floats, Ints]:
        start, stop = block
        bounds, extents = late.intervals.cut(stamps[start:stop], size, False, size)
        if start < stop and not (len(extents) and in_range(stamps[start:stop])):
            raise order_error(stamps)
        if start and stamps[start] <= stamps[start - 1]:
            raise order_error(stamps)
        means = np.empty((len(rows), len(extents)))
        counts = np.empty(means.shape, np.int64)
        for row, row_means, row_counts in zip(rows, means, counts, strict=True):
            late.intervals.finite_means(row[start:stop], bounds, row_means, row_counts)
        return extents[:, FIRST] // size * size, means, counts

    blocks = map_in_order(average, pairwise(_block_edges(stamps, size)), workers)
    starts, mean, count = (np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True))
    if len(stamps):
        warn(unit_warnings(stamps.item(0), stamps.item(-1), len(stamps)))
    if samples.ndim == 1:
        mean, count = mean[0], count[0]
    return IntervalMean(as_datetime(starts), mean, count)


def _block_edges(stamps: Ints, size: int) -> list[int]:
    """Edges that cut no interval in two, if the stamps are in order."""
    inner = np.searchsorted(stamps, stamps[_BLOCK::_BLOCK] // size * size).tolist()
    return [0, *sorted(set(inner) - {0, len(stamps)}), len(stamps)]
