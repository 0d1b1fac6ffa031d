"""P = V·I·cos(θv − θi) and Q = V·I·sin(θv − θi), for each frame or summed over stretches of frames.

`turn` is a whole turn in the unit of the angles. A frame's result depends on that frame alone, to the
last bit, so no chunking can change it.
"""

import math
from typing import Any

import numpy as np

from pvkern._arrays import Floats, Ints, Samples
from pvkern._kernels.jit import helper, inlined, kernel
from pvkern._kernels.lanes import (
    accumulate,
    count_true,
    empty_sums,
    load,
    multiply_add,
    nearest,
    store,
    total,
    where,
    width,
)
from pvkern._kernels.layout import (
    COUNT,
    LARGE_ANGLE,
    MARKS,
    P_SUM,
    Q_SUM,
    SECTOR_SHIFT,
    SMALL_ANGLES,
    STILL_FRAMES,
)

# sin(πu/2) = u·(1 + (1 − u²)·h(u²)) on [−1, 1], which is exact at 0 and ±1. These are Chebyshev fits
# of h, highest power first, each within the rounding error of its type.
_SINGLE = (-0.00014996601125444922, 0.00452055195526606, -0.07516691231465154, 0.5707962999834153)
_DOUBLE = (
    6.420185895630037e-10,
    -5.623054511986822e-08,
    3.542564966273909e-06,
    -0.00015689859374833355,
    0.00452485553369277,
    -0.07516777071127938,
    0.5707963267948959,
)
_FAST_TURNS = 2.5  # beyond this, float32 would round θv − θi by more than 5e-7 rad
_KILO = 1e-3
_RADIAN_BOUND = 8.5  # 477°, the overshoot seen in real files


@inlined
def _quarter_sine(u: Any, single: bool) -> Any:
    z = u * u
    if single:
        h = multiply_add(z, _SINGLE[0], _SINGLE[1])
        for coefficient in _SINGLE[2:]:
            h = multiply_add(h, z, coefficient)
    else:
        h = multiply_add(z, _DOUBLE[0], _DOUBLE[1])
        for coefficient in _DOUBLE[2:]:
            h = multiply_add(h, z, coefficient)
    return u * multiply_add(1.0 - z, h, 1.0)


@inlined
def _watts_and_vars(apparent: Any, angle: Any, turn: float, single: bool) -> tuple[Any, Any]:
    """Branch-free: the angle is folded into a quarter turn either side of zero, for one polynomial."""
    quarters = multiply_add(nearest(angle * (1 / turn)), -turn, angle) * (4 / turn)
    above, below = 2.0 - quarters, -2.0 - quarters
    folded = where(above < quarters, above, quarters)
    folded = where(folded < below, below, folded)
    return apparent * _quarter_sine(1.0 - abs(quarters), single), apparent * _quarter_sine(folded, single)


@helper
def _far_apart(v_mag: float, v_ang: float, i_mag: float, i_ang: float, turn: float) -> tuple[float, float]:
    """The slow path, for angles whose difference would lose digits. NaN unless all four are finite."""
    if turn == 360.0:
        v_ang, i_ang = math.radians(np.fmod(v_ang, turn)), math.radians(np.fmod(i_ang, turn))
    cos_v, sin_v, cos_i, sin_i = math.cos(v_ang), math.sin(v_ang), math.cos(i_ang), math.sin(i_ang)
    apparent = v_mag * i_mag if math.isfinite(v_mag * i_mag) else math.nan
    return apparent * (cos_v * cos_i + sin_v * sin_i), apparent * (sin_v * cos_i - cos_v * sin_i)


@inlined
def _slow_frame(
    v_mag: Samples, v_ang: Samples, i_mag: Samples, i_ang: Samples, frame: int, turn: float
) -> tuple[float, float]:
    """Watts and vars if the fast path leaves this frame out for its angles, else NaN."""
    if not v_ang.dtype.type(_FAST_TURNS * turn) < abs(v_ang[frame] - i_ang[frame]):
        return math.nan, math.nan
    wide: Any = np.float64
    return _far_apart(wide(v_mag[frame]), wide(v_ang[frame]), wide(i_mag[frame]), wide(i_ang[frame]), turn)


@inlined
def _fast_frames(
    v_mag: Samples, v_ang: Samples, i_mag: Samples, i_ang: Samples, at: int, stop: int, turn: float
) -> tuple[Any, Any, Any, int]:
    """One load's watts and vars, which of them are usable, and how many frames need the slow path."""
    apparent = load(v_mag, at, stop, math.nan) * load(i_mag, at, stop, 0.0)
    angle = load(v_ang, at, stop, 0.0) - load(i_ang, at, stop, 0.0)
    watts, vars_ = _watts_and_vars(apparent, angle, turn, width(v_mag) == 16)
    usable = (abs(apparent) < math.inf) & (abs(angle) <= _FAST_TURNS * turn)
    return watts, vars_, usable, count_true(_FAST_TURNS * turn < abs(angle))


@kernel
def frame_power(
    v_mag: Samples,
    v_ang: Samples,
    i_mag: Samples,
    i_ang: Samples,
    turn: float,
    p_kw: Samples,
    q_kvar: Samples,
) -> None:
    """Fill `p_kw` and `q_kvar`, with NaN where a channel is not finite."""
    n, slow = len(v_mag), 0
    for at in range(0, n, width(v_mag)):
        watts, vars_, usable, far = _fast_frames(v_mag, v_ang, i_mag, i_ang, at, n, turn)
        store(p_kw, at, n, where(usable, watts * _KILO, math.nan))
        store(q_kvar, at, n, where(usable, vars_ * _KILO, math.nan))
        slow += far
    for frame in range(n if slow else 0):
        p, q = _slow_frame(v_mag, v_ang, i_mag, i_ang, frame, turn)
        if p == p:
            p_kw[frame], q_kvar[frame] = p * _KILO, q * _KILO


@inlined
def _stands_still(channel: Samples, start: int, stop: int) -> int:
    """Zero is left out: it is what an idle current or a reference angle reads."""
    first = channel[start]
    if channel[stop - 1] != first or first == 0 or stop - start < STILL_FRAMES:
        return 0
    same = 0
    for at in range(start, stop, width(channel)):
        same += count_true(abs(load(channel, at, stop, math.nan) - first) <= 0.0)
    return int(same == stop - start)


@inlined
def _angle_marks(v_ang: float, i_ang: float, turn: float) -> int:
    if not abs(v_ang) + abs(i_ang) < 1e9:
        return 0
    size = SMALL_ANGLES if max(abs(v_ang), abs(i_ang)) <= _RADIAN_BOUND else LARGE_ANGLE
    return size | (math.floor(v_ang * (12 / turn)) % 12) << SECTOR_SHIFT


@kernel
def sum_power(
    v_mag: Samples, v_ang: Samples, i_mag: Samples, i_ang: Samples, turn: float, bounds: Ints, sums: Floats
) -> None:
    """Fill one row of `sums` for each stretch `bounds[k]:bounds[k + 1]`, none of which may be empty.

    Frames go from memory to the sums in registers. Bad ones are masked, so NaN costs no time.
    """
    for row in range(len(bounds) - 1):
        start, stop = bounds[row], bounds[row + 1]
        p_sums, q_sums, count, slow = empty_sums(), empty_sums(), 0, 0
        for at in range(start, stop, width(v_mag)):
            watts, vars_, usable, far = _fast_frames(v_mag, v_ang, i_mag, i_ang, at, stop, turn)
            p_sums = accumulate(p_sums, where(usable, watts, 0.0))
            q_sums = accumulate(q_sums, where(usable, vars_, 0.0))
            count += count_true(usable)
            slow += far
        p_sum, q_sum = total(p_sums), total(q_sums)
        for frame in range(start, stop if slow else start):
            p, q = _slow_frame(v_mag, v_ang, i_mag, i_ang, frame, turn)
            if p == p:
                p_sum, q_sum, count = p_sum + p, q_sum + q, count + 1
        sums[row, P_SUM], sums[row, Q_SUM], sums[row, COUNT] = p_sum * _KILO, q_sum * _KILO, count
        sums[row, MARKS] = (
            _stands_still(v_mag, start, stop)
            | _stands_still(v_ang, start, stop) << 1
            | _stands_still(i_mag, start, stop) << 2
            | _stands_still(i_ang, start, stop) << 3
            | _angle_marks(v_ang[start], i_ang[start], turn)
        )
