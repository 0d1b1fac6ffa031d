"""The sums behind a small regression, and the rebuilding of signals from one."""

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern._kernels.jit import kernel, summing_kernel

_TILE = 256


@summing_kernel
def _add_tile(a: Floats, b: Floats, c: Floats, rows: Bools, origin: Floats, sums: Floats) -> int:
    a0, b0, c0 = origin[0], origin[1], origin[2]
    sa = sb = sc = aa = ab = ac = bb = bc = cc = 0.0
    count = 0
    for row in range(len(rows)):
        x, y, z = a[row] - a0, b[row] - b0, c[row] - c0
        used = rows[row] & (abs(x) < np.inf) & (abs(y) < np.inf) & (abs(z) < np.inf)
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
    for start in range(first, n, _TILE):
        stop = start + _TILE
        tile = rows[start:stop]
        wanted = False
        for row in range(len(tile)):
            wanted |= tile[row]
        if wanted:  # days and nights come in long runs, so half of the data is never read
            count += _add_tile(a[start:stop], b[start:stop], c[start:stop], tile, mean, sums)
    index = 3
    for i in range(3):
        mean[i] += sums[i] / count
        for j in range(i, 3):
            out[i, j] = out[j, i] = sums[index] - sums[i] * sums[j] / count
            index += 1
    return count


@kernel
def generation(
    net: Floats,
    q: Floats,
    proxy: Floats,
    day: Bools,
    night: Bools,
    intercept: float,
    k_eff: float,
    c_eff: float,
    share: float,
    out: Floats,
) -> None:
    """By day, minus the PV model and its `share` of the residual; zero at night; NaN where unknown."""
    for row in range(len(net)):
        modelled = c_eff * proxy[row]
        pv = -(modelled + share * (net[row] - (intercept + k_eff * q[row]) - modelled))
        dark = 0.0 if night[row] & (abs(net[row]) < np.inf) else np.nan
        out[row] = pv if day[row] & (abs(pv) < np.inf) else dark


@kernel
def unmask_load(net: Floats, pv: Floats, net_out: Floats, load_out: Floats) -> int:
    """Copy `net` with infinity as NaN, add `pv` to it, and count the rows whose load is unknown."""
    unknown = 0
    for row in range(len(net)):
        value = net[row] if abs(net[row]) < np.inf else np.nan
        load = value + pv[row]
        net_out[row], load_out[row] = value, load
        unknown += load != load
    return unknown
