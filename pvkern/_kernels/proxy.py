"""The proxy's moving average, and the marking of day and night."""

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels.jit import helper, kernel

_TILE = 512


@helper
def _evenly_spaced(time: Ints, step: int) -> bool:
    later = time[1:]
    uneven = 0
    for row in range(len(later)):
        uneven |= (later[row] - time[row]) ^ step
    return uneven == 0


@helper
def _average_even_tile(values: Floats, width: int, out: Floats) -> bool:
    """Means of `width` neighbours, one offset at a time so that rows vectorise. False if any is missing."""
    for row in range(len(out)):
        out[row] = values[row]
    for offset in range(1, width):
        shifted = values[offset:]
        for row in range(len(out)):
            out[row] += shifted[row]
    missing = 0
    for row in range(len(out)):
        out[row] /= width
        missing |= not abs(out[row]) < np.inf
    return missing == 0


@kernel
def moving_average(time: Ints, values: Floats, step: int, before: int, after: int, out: Floats) -> None:
    """The mean of the finite values from `before` ahead of each stamp to `after` past it; NaN stays NaN.

    Each window is summed afresh, oldest first, on both paths. So a row's mean is the same to the last bit
    wherever the record was cut, which a running sum would not give.
    """
    n = len(time)
    back, ahead = before // step, after // step
    first = 0
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        low, high = start - back, stop + ahead
        # One more stamp on each side shows that no further row falls in the windows.
        if (
            low > 0
            and high < n
            and _evenly_spaced(time[low - 1 : high + 1], step)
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
            out[row] = total / count if abs(values[row]) < np.inf else np.nan


@kernel
def mark_daylight(values: Floats, threshold: float, limit: float, day: Bools, night: Bools) -> int:
    """Add one proxy's verdict to `day` and `night`, and count its readings beyond ±`limit`."""
    wild = 0
    for row in range(len(values)):
        size = abs(values[row])
        known = size < np.inf
        lit = day[row] | (known & (values[row] > threshold))
        day[row] = lit
        night[row] = (night[row] | known) & (not lit)
        wild += known & (size > limit)
    return wild
