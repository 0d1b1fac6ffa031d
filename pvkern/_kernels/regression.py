"""The sums behind a small regression, and the rebuilding of signals from one."""

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.lanes import count_true, empty_sums, load, multiply_add, prefetch, total, where, width

_TILE = 64


@inlined
def _run_end(rows: Bools, start: int) -> int:
    """Where the run of equal flags that begins at `start` ends, looked for a tile at a time."""
    flag = rows[start]
    stop = start
    while stop + _TILE <= len(rows):
        differs = False
        for row in range(_TILE):
            differs |= rows[np.uint64(stop + row)] != flag
        if differs:
            break
        stop += _TILE
    while stop < len(rows) and rows[np.uint64(stop)] == flag:
        stop += 1
    return stop


@kernel
def scatter(
    a: Floats, b: Floats, c: Floats, rows: Bools, mean: Floats, out: Floats, limits: Floats
) -> tuple[int, bool]:
    """Means `(3,)` and centred products `(3, 3)` of three series, over the `rows` where all are finite.

    It returns how many those are, and whether a series reaches ± its limit in any. It writes nothing if
    there are none. One pass suffices because sums are taken about the first such row, so that a large offset
    costs no digits.
    """
    n = len(rows)
    start = 0
    while start < n and not (rows[start] and abs(a[start]) + abs(b[start]) + abs(c[start]) < np.inf):
        start += 1
    if start == n:
        return 0, False
    a0, b0, c0 = a[start], b[start], c[start]
    xs = ys = zs = xx = xy = xz = yy = yz = zz = empty_sums()
    count = beyond = 0
    a_limit, b_limit, c_limit = limits[0], limits[1], limits[2]
    while start < n:  # days and nights come in long runs, so half of the data is never read
        stop = _run_end(rows, start)
        # The hardware cannot foresee the jump over a night, so the next run is fetched during this one.
        ahead = _run_end(rows, stop) - start if rows[start] and stop < n else 0
        for at in range(start, stop if rows[start] else start, width(a)):
            prefetch(a, at + ahead)
            prefetch(b, at + ahead)
            prefetch(c, at + ahead)
            x, y, z = load(a, at, stop, np.nan), load(b, at, stop, 0.0), load(c, at, stop, 0.0)
            ordinary = (abs(x) < a_limit) & (abs(y) < b_limit) & (abs(z) < c_limit)
            x, y, z = x - a0, y - b0, z - c0
            kept = count_true(ordinary)
            if kept < width(a):
                used = abs(x) + abs(y) + abs(z) < np.inf
                x, y, z = where(used, x, 0.0), where(used, y, 0.0), where(used, z, 0.0)
                beyond += count_true(used) > kept
                kept = count_true(used)
            count += kept
            xs, ys, zs = xs + x, ys + y, zs + z
            xx, xy, xz = multiply_add(x, x, xx), multiply_add(x, y, xy), multiply_add(x, z, xz)
            yy, yz, zz = multiply_add(y, y, yy), multiply_add(y, z, yz), multiply_add(z, z, zz)
        start = stop
    sa, sb, sc = total(xs), total(ys), total(zs)
    aa, ab, ac, bb, bc, cc = total(xx), total(xy), total(xz), total(yy), total(yz), total(zz)
    mean[0], mean[1], mean[2] = a0 + sa / count, b0 + sb / count, c0 + sc / count
    out[0, 0], out[1, 1], out[2, 2] = aa - sa * sa / count, bb - sb * sb / count, cc - sc * sc / count
    out[0, 1] = out[1, 0] = ab - sa * sb / count
    out[0, 2] = out[2, 0] = ac - sa * sc / count
    out[1, 2] = out[2, 1] = bc - sb * sc / count
    return count, beyond > 0


@kernel
def reconstruct(
    net: Floats,
    q: Floats,
    proxy: Floats,
    day: Bools,
    night: Bools,
    intercept: float,
    k_eff: float,
    c_eff: float,
    share: float,
    pv_out: Floats,
    load_out: Floats,
) -> bool:
    """PV and load in one pass, and whether all of it is known.

    By day PV is minus its model and its `share` of the residual. At night it is zero.
    """
    complete, start = True, 0
    while start < len(net):
        stop = _run_end(day, start)
        for offset in range(stop - start if day[start] else 0):
            row = np.uint64(start + offset)
            modelled = c_eff * proxy[row]
            pv = -(modelled + share * (net[row] - (intercept + k_eff * q[row]) - modelled))
            known = abs(net[row] + pv) < np.inf
            pv_out[row], load_out[row] = (pv if known else np.nan), (net[row] + pv if known else np.nan)
            complete &= known
        for offset in range(0 if day[start] else stop - start):  # which reads neither Q nor the proxy
            row = np.uint64(start + offset)
            known = night[row] & (abs(net[row]) < np.inf)
            pv_out[row], load_out[row] = (0.0 if known else np.nan), (net[row] if known else np.nan)
            complete &= known
        start = stop
    return complete
