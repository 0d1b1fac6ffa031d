"""The spacing of rows, the proxy's moving average, the marking of day and night, and constant runs."""

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels.jit import helper, kernel

_TILE = 512


@kernel
def smallest_step(time: Ints) -> int:
    """The least time from one stamp to the next, or zero if they do not increase strictly."""
    later = time[1:]
    least = np.iinfo(np.int64).max
    for row in range(len(later)):
        least = min(least, later[row] - time[row] if later[row] > time[row] else 0)
    return max(least, 0)


@helper
def _average_even_tile(values: Floats, width: int, out: Floats) -> bool:
    """Means of `width` neighbours, vectorised across rows. False if any value was missing."""
    scale = 1.0 / width
    missing = False
    if width == 5:  # the paper's filter on the paper's rows, in one pass
        for row in range(len(out)):
            total = values[row] + values[row + 1] + values[row + 2] + values[row + 3] + values[row + 4]
            out[row] = total * scale
            missing |= not abs(total) < np.inf
        return not missing
    for row in range(len(out)):
        out[row] = values[row]
    for offset in range(1, width):
        shifted = values[offset:]
        for row in range(len(out)):
            out[row] += shifted[row]
    for row in range(len(out)):
        missing |= not abs(out[row]) < np.inf
        out[row] *= scale
    return not missing


@kernel
def moving_average(time: Ints, values: Floats, least: int, before: int, after: int, out: Floats) -> None:
    """The mean of the finite values from `before` ahead of each stamp to `after` past it; NaN stays NaN.

    No two stamps may be closer than `least`, so that a tile's two ends show whether it is evenly spaced.
    Each window is summed afresh, oldest first, on both paths. So a row's mean is the same to the last bit
    wherever the record was cut, which a running sum would not give.
    """
    n = len(time)
    back, ahead = before // least, after // least
    first = 0
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        low, high = start - back, stop + ahead
        if (
            low >= 0
            and high <= n
            and time[high - 1] - time[low] == (high - 1 - low) * least
            and _average_even_tile(values[low:high], back + ahead + 1, out[start:stop])
        ):
            first = low
            continue
        for row in range(start, stop):
            while time[row] - time[first] > before:
                first += 1
            total, count, other = 0.0, 0, first
            while other < n and time[other] - time[row] <= after:
                if abs(values[other]) < np.inf:
                    total += values[other]
                    count += 1
                other += 1
            out[row] = total * (1.0 / count) if abs(values[row]) < np.inf else np.nan


@kernel
def mark_daylight(values: Floats, threshold: float, limit: float, day: Bools, night: Bools) -> int:
    """Mark the finite values as above `threshold` or not, and count those beyond ±`limit`."""
    ordinary = True
    for row in range(len(values)):
        lit = values[row] > threshold
        day[row], night[row] = lit, not lit
        ordinary &= abs(values[row]) < limit
    if ordinary:
        return 0
    wild = 0
    for row in range(len(values)):
        known = abs(values[row]) < np.inf
        day[row] &= known
        night[row] &= known
        wild += known & (abs(values[row]) > limit)
    return wild


@kernel
def daylight_runs(day: Bools, night: Bools, stride: int, length: int, out: Ints) -> tuple[int, int]:
    """On every `stride`th row: the runs of day, or of night, whose ends are `length` or more rows apart.

    Their starts and stops go to `out`, in pairs. It returns how many there are, and how often day and night
    followed each other.
    """
    runs = flips = start = state = 0
    for row in range(0, len(day) + stride, stride):
        now = int(day[row]) - int(night[row]) if row < len(day) else 0
        if now != state:
            if state and row - stride - start >= length:
                out[2 * runs], out[2 * runs + 1] = start, row
                runs += 1
            flips += now * state < 0
            start, state = row, now
    return runs, flips


@kernel
def next_constant_run(values: Floats, first: int, length: int) -> tuple[int, int]:
    """The start and stop of the next `length` or more rows of one value, or an empty range.

    Up to half of `length` may be NaN. Only a few rows in each `length` are read, unless they are equal.
    """
    n, hop = len(values), max(length // 4, 1)
    probe = first
    while probe + hop < n:
        value, stop = values[probe], probe + 1
        rounding = 1e-12 * abs(value)  # means of the same frames may differ in their last bits
        if abs(values[probe + hop] - value) <= rounding < np.inf:
            start, count = probe, 1
            for row in range(probe - 1, first - 1, -1):
                if abs(values[row] - value) <= rounding:
                    start, count = row, count + 1
                elif not np.isnan(values[row]):
                    break
            for row in range(probe + 1, n):
                if abs(values[row] - value) <= rounding:
                    stop, count = row + 1, count + 1
                elif not np.isnan(values[row]):
                    break
            if stop - start >= length and 2 * count >= length:
                return start, stop
        probe = max(probe + hop, stop)
    return n, n
