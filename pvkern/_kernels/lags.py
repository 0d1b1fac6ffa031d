"""Means over short bins, compared at many lags. A row of a two-dimensional array is a block of days."""

import math

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import kernel, summing_kernel


@kernel
def bin_edges(time: Ints, starts: Ints, width: int, out: Ints) -> None:
    """`out[block, i]` is the first row at or after `starts[block] + i·width`."""
    n = len(time)
    for block in range(len(starts)):
        previous = row = 0
        for index in range(out.shape[1]):
            instant = starts[block] + index * width
            guess = 2 * row - previous  # right wherever rows are evenly spaced
            previous = row
            if 0 < guess < n and time[guess - 1] < instant <= time[guess]:
                row = guess
            else:
                high = n
                while row < high:
                    middle = (row + high) // 2
                    row, high = (middle + 1, high) if time[middle] < instant else (row, middle)
            out[block, index] = row


@kernel
def binned_means(values: Floats, edges: Ints, stride: int, out: Floats) -> None:
    """The mean of the finite values in every `stride`th row from each edge to the next; NaN if none."""
    for block in range(len(out)):
        for index in range(out.shape[1]):
            total, count, row = 0.0, 0, edges[block, index]
            while row < edges[block, index + 1]:
                value = values[np.uint64(row)]
                if abs(value) < np.inf:
                    total += value
                    count += 1
                row += stride
            out[block, index] = total / count


@kernel
def daily_anomalies(means: Floats, period: int, out: Floats) -> None:
    """Each change from bin to bin, less its block's mean change at that time of day, as a signed square root.

    A block is a whole number of days of `period` bins. What is missing becomes zero.
    """
    bins = means.shape[1]
    for block in range(len(means)):
        for phase in range(period):
            total, count = 0.0, 0
            for index in range(phase, bins, period):
                change = out[block, index] = (
                    means[block, index] - means[block, index - 1] if index else np.nan
                )
                if abs(change) < np.inf:
                    total += change
                    count += 1
            for index in range(phase, bins, period):
                out[block, index] -= total / count
        for index in range(bins):
            anomaly = out[block, index]
            out[block, index] = (
                math.copysign(math.sqrt(abs(anomaly)), anomaly) if abs(anomaly) < np.inf else 0.0
            )


@summing_kernel
def lagged_products(a: Floats, b: Floats, out: Floats) -> None:
    """`Σ a[block, i]·b[block, i + lag]` for an odd number of lags, with lag zero in the middle of `out`."""
    for block in range(len(out)):
        for index in range(out.shape[1]):
            lag = index - out.shape[1] // 2
            x, y = a[block, max(-lag, 0) :], b[block, max(lag, 0) :]
            total = 0.0
            for row in range(min(len(x), len(y))):
                total += x[row] * y[row]
            out[block, index] = total


@summing_kernel
def lagged_variances(p: Floats, q: Floats, x: Floats, threshold: float, out: Floats) -> None:
    """Residual variances of the paper's regressions, with `p` and `q` read `lag` bins later than `x`.

    `out[:, lag]` is that of `p ~ 1 + q` by night (`x ≤ threshold`), the same by day, and that of
    `p ~ 1 + q + x` by day, or NaN if the slope on `x` is not negative. `p` and `q` should be centred.
    """
    for lag in range(out.shape[1]):
        ps, qs = p[lag:], q[lag:]
        n = sp = sq = pp = pq = qq = 0.0
        m = tp = tq = tpp = tpq = tqq = tx = txx = txp = txq = 0.0
        for row in range(len(x)):
            known = abs(ps[row] + qs[row] + x[row]) < np.inf
            dark, lit = known & (x[row] <= threshold), known & (x[row] > threshold)
            a, b = (ps[row] if dark else 0.0), (qs[row] if dark else 0.0)
            n, sp, sq = n + (1.0 if dark else 0.0), sp + a, sq + b
            pp, pq, qq = pp + a * a, pq + a * b, qq + b * b
            a, b, c = (ps[row] if lit else 0.0), (qs[row] if lit else 0.0), (x[row] if lit else 0.0)
            m, tp, tq, tx = m + (1.0 if lit else 0.0), tp + a, tq + b, tx + c
            tpp, tpq, tqq = tpp + a * a, tpq + a * b, tqq + b * b
            txx, txp, txq = txx + c * c, txp + c * a, txq + c * b
        pp, pq, qq = pp - sp * sp / n, pq - sp * sq / n, qq - sq * sq / n
        out[0, lag] = (pp - (pq * pq / qq if qq > 1e-9 * sq * sq / n else 0.0)) / n
        pp, pq, qq = tpp - tp * tp / m, tpq - tp * tq / m, tqq - tq * tq / m
        xx, xp, xq = txx - tx * tx / m, txp - tx * tp / m, txq - tx * tq / m
        if qq > 1e-9 * tq * tq / m:
            pp, xp, xx = pp - pq * pq / qq, xp - xq * pq / qq, xx - xq * xq / qq
        out[1, lag] = pp / m
        out[2, lag] = (pp - xp * xp / xx) / m if xp < 0 else np.nan
