"""Cutting stamps into intervals, and the means over them."""

import math

import numpy as np

from pvkern._arrays import Floats, Ints, Samples
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.lanes import accumulate, count_true, empty_sums, leading_true, load, total, where, width
from pvkern._kernels.layout import FIRST, FRAMES, LAST

_NO_LIMIT = 2**63 - 1
_STEP_SAMPLE = 64


@inlined
def _run_end(time: Ints, start: int, edge: int, longest_step: int) -> int:
    """The first stamp after `start` that reaches `edge`, follows a longer step, or does not increase."""
    at, n, lanes = start + 1, len(time), width(time)
    while at + lanes <= n:
        stamps, previous = load(time, at, at + lanes, 0), load(time, at - 1, at - 1 + lanes, 0)
        good = leading_true((previous < stamps) & (stamps < edge) & (stamps - previous <= longest_step))
        if good < lanes:
            return at + int(good)
        at += lanes
    while at < n and time[at - 1] < time[at] < edge and time[at] - time[at - 1] <= longest_step:
        at += 1
    return at


@kernel
def cut(time: Ints, interval: int, at_gaps: bool, known_step: int) -> tuple[Ints, Ints]:
    """The bounds and extents of the runs of stamps that share an interval; none if time does not increase.

    With `at_gaps`, a run also ends where a frame is missing. The frame step is the least of the first few,
    or `known_step` if that is less and the stamps are too few to judge by.
    """
    n, longest_step = len(time), _NO_LIMIT
    if at_gaps:
        step = known_step if n < _STEP_SAMPLE else interval
        for at in range(1, min(n, _STEP_SAMPLE)):
            step = min(step, time[at] - time[at - 1])
        longest_step = step + step // 2
    bounds = np.empty(n // 64 + 2, np.int64)
    bounds[0] = runs = start = 0
    edge = -_NO_LIMIT
    while start < n:
        if time[start] >= edge:
            follows = time[start] < edge + interval  # spares a division
            edge = edge + interval if follows else (time[start] // interval + 1) * interval
        start = _run_end(time, start, edge, longest_step)
        runs += 1
        if runs == len(bounds):
            found, bounds = bounds, np.empty(n + 1, np.int64)
            for run in range(runs):
                bounds[run] = found[run]
        bounds[runs] = start
        if start < n and time[start] <= time[start - 1]:
            runs, start = 0, n
    extents = np.empty((runs, 3), np.int64)
    for run in range(runs):
        start, stop = bounds[run], bounds[run + 1]
        extents[run, FIRST], extents[run, LAST], extents[run, FRAMES] = (
            time[start],
            time[stop - 1],
            stop - start,
        )
    return bounds[: runs + 1], extents


@kernel
def finite_means(values: Samples, bounds: Ints, means: Floats, counts: Ints) -> None:
    """The mean and the number of the finite values in each `bounds[k]:bounds[k + 1]`."""
    for run in range(len(bounds) - 1):
        sums, count, stop = empty_sums(), 0, bounds[run + 1]
        for at in range(bounds[run], stop, width(values)):
            some = load(values, at, stop, math.nan)
            finite = abs(some) < math.inf
            sums = accumulate(sums, where(finite, some, 0.0))
            count += count_true(finite)
        means[run], counts[run] = total(sums) / count, count
