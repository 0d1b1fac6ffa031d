"""The sums behind a small regression, and the rebuilding of signals from one."""

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern._kernels.jit import helper, kernel, summing_kernel

_TILE = 64
_LONGEST_RUN = 4096


@summing_kernel
def _add_run(a: Floats, b: Floats, c: Floats, origin: Floats, sums: Floats) -> bool:
    """Add every row, with no masks. A finite sum proves that none was missing; if not, nothing is added."""
    a0, b0, c0 = origin[0], origin[1], origin[2]
    sa = sb = sc = aa = ab = ac = bb = bc = cc = 0.0
    for row in range(len(a)):
        x, y, z = a[row] - a0, b[row] - b0, c[row] - c0
        sa, sb, sc = sa + x, sb + y, sc + z
        aa, ab, ac = aa + x * x, ab + x * y, ac + x * z
        bb, bc, cc = bb + y * y, bc + y * z, cc + z * z
    if not aa + bb + cc < np.inf:
        return False
    for index, value in enumerate((sa, sb, sc, aa, ab, ac, bb, bc, cc)):
        sums[index] += value
    return True


@helper
def _run_end(rows: Bools, start: int) -> int:
    """Where the run of equal flags that begins at `start` ends, or `_LONGEST_RUN` rows on."""
    flag = rows[start]
    limit = min(start + _LONGEST_RUN, len(rows))
    stop = start
    while stop + _TILE <= limit:
        differs = False
        for row in range(_TILE):
            differs |= rows[np.uint64(stop + row)] != flag
        if differs:
            break
        stop += _TILE
    while stop < limit and rows[np.uint64(stop)] == flag:
        stop += 1
    return stop


@summing_kernel
def _add_known_rows(a: Floats, b: Floats, c: Floats, origin: Floats, sums: Floats) -> int:
    a0, b0, c0 = origin[0], origin[1], origin[2]
    sa = sb = sc = aa = ab = ac = bb = bc = cc = 0.0
    count = 0
    for row in range(len(a)):
        x, y, z = a[row] - a0, b[row] - b0, c[row] - c0
        used = (abs(x) < np.inf) & (abs(y) < np.inf) & (abs(z) < np.inf)
        x, y, z = (x if used else 0.0), (y if used else 0.0), (z if used else 0.0)
        count += used
        sa, sb, sc = sa + x, sb + y, sc + z
        aa, ab, ac = aa + x * x, ab + x * y, ac + x * z
        bb, bc, cc = bb + y * y, bc + y * z, cc + z * z
    for index, value in enumerate((sa, sb, sc, aa, ab, ac, bb, bc, cc)):
        sums[index] += value
    return count


@kernel
def scatter(a: Floats, b: Floats, c: Floats, rows: Bools, mean: Floats, out: Floats) -> int:
    """Means `(3,)` and centred products `(3, 3)` of three series, over the `rows` where all are finite.

    It returns how many those are, and writes nothing if there are none. One pass suffices because sums are
    taken about the first such row, so that a large offset costs no digits.
    """
    n = len(rows)
    first = 0
    while first < n and not (
        rows[first] and abs(a[first]) < np.inf and abs(b[first]) < np.inf and abs(c[first]) < np.inf
    ):
        first += 1
    if first == n:
        return 0
    mean[0], mean[1], mean[2] = a[first], b[first], c[first]
    sums = np.zeros(9)
    count = 0
    start = first
    while start < n:  # days and nights come in long runs, so half of the data is never read
        stop = _run_end(rows, start)
        if rows[start]:
            x, y, z = a[start:stop], b[start:stop], c[start:stop]
            count += stop - start if _add_run(x, y, z, mean, sums) else _add_known_rows(x, y, z, mean, sums)
        start = stop
    index = 3
    for i in range(3):
        mean[i] += sums[i] / count
        for j in range(i, 3):
            out[i, j] = out[j, i] = sums[index] - sums[i] * sums[j] / count
            index += 1
    return count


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
    complete = True
    for row in range(len(net)):
        modelled = c_eff * proxy[row]
        pv = -(modelled + share * (net[row] - (intercept + k_eff * q[row]) - modelled))
        pv = pv if day[row] else 0.0
        load = net[row] + pv
        known = (day[row] | night[row]) & (abs(load) < np.inf)
        pv_out[row], load_out[row] = (pv if known else np.nan), (load if known else np.nan)
        complete &= known
    return complete
