"""Readings on their own clock, brought onto the feeder's rows. Every stamp is the start of its interval."""

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import MINUTE
from pvkern.estimate.record.measurements import usual_step

_SHORT_GAP = 15 * MINUTE


def reach(reading_step: int) -> int:
    """How long a reading stands in for later ones: past one that is missing, or for a short gap."""
    return max(2 * reading_step, _SHORT_GAP)


def interval_means(time: Ints, step: int, stamps: Ints, values: Floats) -> Floats:
    """The mean of the readings stamped in `[time, time + step)`, or NaN where there are none."""
    if not len(time):
        return np.empty(0)
    edges = np.column_stack([stamps.searchsorted(time), stamps.searchsorted(time + step)])
    count = edges[:, 1] - edges[:, 0]
    # Unlike a cumulative sum, reduceat gives a row the same mean wherever the record was cut.
    sums = np.add.reduceat(np.append(values, 0.0), edges.ravel())[::2]
    return np.where(count > 0, sums / np.maximum(count, 1), np.nan)


def align(time: Ints, step: int, stamps: Ints, values: Floats, hold: int | None) -> tuple[Floats, int]:
    """A value for each row, and the number of rows that got theirs from across a short gap.

    With `hold` it is causal: a row with no reading of its own keeps the last one, if that is younger than
    `hold`. Without, coarse readings are interpolated between the middles of their intervals.
    """
    reading_step = usual_step(stamps) or step
    known = np.isfinite(values)
    if not known.all():
        stamps, values = stamps[known], values[known]
    if not len(stamps):
        return np.full(len(time), np.nan), 0

    if hold is not None or reading_step < step:
        aligned = interval_means(time, step, stamps, values)
    else:
        aligned = np.full(len(time), np.nan)
    empty = np.isnan(aligned)
    starts = time[empty]
    if hold is None:
        filled = _interpolate(starts + (step - reading_step) // 2, stamps, values, reading_step)
    else:
        last = stamps.searchsorted(starts) - 1
        filled = np.where((last >= 0) & (starts - stamps[last] < hold), values[last], np.nan)
    aligned[empty] = filled

    # Jitter leaves a row empty now and then, so only spaces of one and a half steps or more are gaps.
    after = stamps.searchsorted(starts + step)
    previous = stamps[np.maximum(after - 1, 0)]
    space = np.append(stamps, stamps[-1] + 2 * reading_step)[after] - previous
    in_gap = (starts - previous >= reading_step) & (space >= reading_step + reading_step // 2)
    return aligned, int(np.count_nonzero(in_gap & np.isfinite(filled)))


def _interpolate(at: Ints, stamps: Ints, values: Floats, reading_step: int) -> Floats:
    after = stamps.searchsorted(at, side="right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, len(stamps) - 1)
    since, until = at - stamps[left], stamps[right] - at
    space = since + until
    between = values[left] + (values[right] - values[left]) * (since / np.maximum(space, 1))
    # Beside a long gap, or at either end, a reading still speaks for its own interval.
    nearest = np.where(np.abs(since) <= np.abs(until), left, right)
    own = np.where(np.abs(at - stamps[nearest]) <= reading_step // 2, values[nearest], np.nan)
    return np.where((space > 0) & (space <= reach(reading_step) + reading_step // 2), between, own)
