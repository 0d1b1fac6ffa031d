"""How much a series jumps about near each row."""

import math

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import helper, kernel


@kernel
def local_roughness(
    time: Ints, block: Ints, values: Floats, step: int, trend: float, span: float, centred: bool, out: Floats
) -> None:
    """The mean square of what is left of `values` when its trend is removed twice, which cancels a ramp.

    The trend is the mean of the block's earlier rows, weighted by exp(−age / trend). The squares are averaged
    over the row and those before it, or if `centred` on both sides, weighted by exp(−distance / span). A NaN
    is skipped, and counts as no change. The three running means share a loop, so their latencies overlap.
    """
    n = len(values)
    usual_trend, usual_span = math.exp(-step / trend), math.exp(-step / span)
    level = slope = weight = squares = count = 0.0
    for t in range(n):
        gap = time[t] - time[t - 1] if t and block[t] == block[t - 1] else math.inf
        decay = usual_trend if gap == step else math.exp(-gap / trend)
        fade = usual_span if gap == step else math.exp(-gap / span)
        level, slope, weight = level * decay, slope * decay, weight * decay
        square = 0.0
        if not math.isnan(values[t]):
            if weight > 0:
                change = values[t] - level / weight
                square = (change - slope / weight) ** 2
                slope += change
            level += values[t]
            weight += 1.0
        squares, count = squares * fade + square, count * fade + 1.0
        out[t] = square if centred else squares / count
    if centred:
        _average_both_ways(time, block, step, span, out)


@helper
def _average_both_ways(time: Ints, block: Ints, step: int, span: float, values: Floats) -> None:
    n = len(values)
    usual = math.exp(-step / span)
    fades, later, later_count = np.empty(n), np.empty(n), np.empty(n)
    total = count = 0.0
    for t in range(n - 1, -1, -1):
        later[t], later_count[t] = total, count
        gap = time[t] - time[t - 1] if t and block[t] == block[t - 1] else math.inf
        fades[t] = fade = usual if gap == step else math.exp(-gap / span)
        total, count = (total + values[t]) * fade, (count + 1.0) * fade
    for t in range(n):
        total, count = total * fades[t] + values[t], count * fades[t] + 1.0
        values[t] = (total + later[t]) / (count + later_count[t])
