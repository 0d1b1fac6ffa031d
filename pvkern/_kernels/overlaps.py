"""Choosing among stretches that overlap."""

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels.jit import kernel
from pvkern._kernels.layout import FIRST, FRAMES, LAST

_ROUNDING = 1.5e6  # ns: two exports may round one frame's stamp to different milliseconds


@kernel
def mark_best(worth: Floats, before: Ints, chosen: Bools) -> None:
    """Mark the stretches that are worth most together and do not overlap.

    They are in the order of their ends, and the first `before[k]` of them end before stretch k begins.
    """
    best = np.zeros(len(worth) + 1)
    for row in range(len(worth)):
        best[row + 1] = max(best[row], best[before[row]] + worth[row])
    left = len(worth)
    while left:
        chosen[left - 1] = best[left] > best[left - 1]
        left = before[left - 1] if chosen[left - 1] else left - 1


@kernel
def count_shared(ones: Ints, others: Ints, shared: Ints) -> None:
    """For pairs of overlapping extents, how many frames are in both. A stretch's frames are evenly spaced."""
    for pair in range(len(ones)):
        few, many = ones[pair], others[pair]
        if few[FRAMES] > many[FRAMES]:
            few, many = many, few
        if many[FRAMES] == 1 or (
            few[FIRST] == many[FIRST] and few[LAST] == many[LAST] and few[FRAMES] == many[FRAMES]
        ):
            shared[pair] = few[FRAMES]
            continue
        stride = (few[LAST] - few[FIRST]) / max(few[FRAMES] - 1, 1)
        step = (many[LAST] - many[FIRST]) / (many[FRAMES] - 1)
        count = 0
        for frame in range(few[FRAMES]):
            time = few[FIRST] - many[FIRST] + frame * stride
            nearest = min(max(np.rint(time / step), 0.0), many[FRAMES] - 1.0)
            count += abs(time - nearest * step) <= min(_ROUNDING, step / 4)
        shared[pair] = count
