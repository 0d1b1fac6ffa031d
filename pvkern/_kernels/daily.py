"""Tables by the hour, read at each row, and the ratio of two running means."""

import math

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import kernel


@kernel
def read_tables(tables: Floats, which: Ints, minute: Ints, out: Floats) -> None:
    """`out[t, row]` is `tables[which[row], t]` at `minute[row]`, which is from 0 to 1439.

    A table has 24 entries, for the middles of the hours, and is interpolated round the clock.
    """
    for row in range(len(minute)):
        shifted = minute[row] + 1410
        before, share = shifted // 60 % 24, shifted % 60 / 60
        after, day = (before + 1) % 24, which[row]
        for t in range(len(out)):
            out[t, row] = tables[day, t, before] + share * (tables[day, t, after] - tables[day, t, before])


@kernel
def local_ratio(
    time: Ints,
    block: Ints,
    above: Floats,
    below: Floats,
    span: float,
    ridge: float,
    centred: bool,
    out: Floats,
) -> None:
    """(ridge + Σ w·above) / (ridge + Σ w·below) over a block's rows, where w = exp(−distance / span).

    The sums are over the row and those before it, or if `centred` over both sides. `later` and `out` first
    hold the sums over the later rows.
    """
    n = len(time)
    later = np.zeros(n)
    out[:] = 0.0
    top = bottom = fade = 0.0
    last_gap = -1
    for t in range(n - 1, 0 if centred else n, -1):
        gap = time[t] - time[t - 1] if block[t] == block[t - 1] else 0
        if gap != last_gap:
            fade, last_gap = math.exp(-gap / span) if gap else 0.0, gap
        top, bottom = (top + above[t]) * fade, (bottom + below[t]) * fade
        out[t - 1], later[t - 1] = top, bottom
    top = bottom = 0.0
    for t in range(n):
        gap = time[t] - time[t - 1] if t and block[t] == block[t - 1] else 0
        if gap != last_gap:
            fade, last_gap = math.exp(-gap / span) if gap else 0.0, gap
        top, bottom = top * fade + above[t], bottom * fade + below[t]
        out[t] = (ridge + top + out[t]) / (ridge + bottom + later[t])
