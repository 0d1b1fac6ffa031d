"""P = V·I·cos(θv − θi) and Q = V·I·sin(θv − θi), for each frame or summed over stretches of frames.

`turn` is a whole turn in the unit of the angles. A frame's result depends on that frame alone, to the
last bit, so no chunking can change it.
"""

import math
from typing import Any

import numpy as np

from pvkern._arrays import Floats, Ints, Samples
from pvkern._kernels.intervals import cut
from pvkern._kernels.jit import helper, inlined, kernel
from pvkern._kernels.lanes import (
    accumulate,
    count_true,
    empty_sums,
    fence,
    load,
    multiply_add,
    negate_if_odd,
    store,
    stream,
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
    SECTORS,
    SMALL_ANGLES,
    STILL_FRAMES,
)

# With z = u², on [−1, 1]: cos(πu/2) = (1 − z)·(1 + z·g(z)) and sin(πu/2) = u·(1 + (1 − z)·h(z)), forms that
# are exact at 0 and ±1. These are Chebyshev fits of g and h, highest power first, for float32 and float64.
_G32 = (-0.0008581906198547243, 0.019955415024237918, -0.23369979855230236)
_H32 = (-0.00014996601125444922, 0.00452055195526606, -0.07516691231465154, 0.5707962999834153)
_G64 = (
    6.1289986480702185e-09,
    -4.645505398925706e-07,
    2.4737164897348062e-05,
    -0.0008945229723811057,
    0.01996895776264289,
    -0.23370055013613877,
)
_H64 = (
    6.420185895630037e-10,
    -5.623054511986822e-08,
    3.542564966273909e-06,
    -0.00015689859374833355,
    0.00452485553369277,
    -0.07516777071127938,
    0.5707963267948959,
)
_FAST_TURNS = 2.5  # beyond this, float32 would round θv − θi by more than 5e-7 rad
KILO = 1e-3
_RADIAN_BOUND = 8.5  # 477°, the overshoot seen in real files


@inlined
def _horner(z: Any, coefficients: tuple[float, ...]) -> Any:
    value = multiply_add(z, coefficients[0], coefficients[1])
    for k in range(2, len(coefficients)):
        value = multiply_add(value, z, coefficients[k])
    return value


@inlined
def lane_power(apparent: Any, angle: Any, turn: float, single: bool) -> tuple[Any, Any, Any]:
    """Watts and vars from V·I and θv − θi, and which of them are good: finite, and not for the slow path.

    There is no branch and no swap of sine and cosine: whole half turns only change the sign of both.
    """
    good = (abs(apparent) < math.inf) & (abs(angle) <= _FAST_TURNS * turn)
    rounder = 1.5 * (2.0**23 if single else 2.0**52)  # adding it leaves the nearest integer in the low bits
    half_turns = multiply_add(angle, 2 / turn, rounder)
    u = multiply_add(half_turns - rounder, -turn / 2, angle) * (4 / turn)
    signed, z = negate_if_odd(apparent, half_turns), u * u
    g, h = (_horner(z, _G32), _horner(z, _H32)) if single else (_horner(z, _G64), _horner(z, _H64))
    return signed * (1.0 - z) * multiply_add(z, g, 1.0), signed * u * multiply_add(1.0 - z, h, 1.0), good


@inlined
def _fast_frames(
    v_mag: Samples, v_ang: Samples, i_mag: Samples, i_ang: Samples, at: int, stop: int, turn: float
) -> tuple[Any, Any, Any]:
    apparent = load(v_mag, at, stop, math.nan) * load(i_mag, at, stop, 0.0)
    return lane_power(
        apparent, load(v_ang, at, stop, 0.0) - load(i_ang, at, stop, 0.0), turn, width(v_mag) == 16
    )


@inlined
def _any_slow(v_ang: Samples, i_ang: Samples, start: int, stop: int, turn: float) -> bool:
    slow = 0
    for at in range(start, stop, width(v_ang)):
        slow += count_true(_FAST_TURNS * turn < abs(load(v_ang, at, stop, 0.0) - load(i_ang, at, stop, 0.0)))
    return slow > 0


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


@kernel
def frame_power(
    v_mag: Samples,
    v_ang: Samples,
    i_mag: Samples,
    i_ang: Samples,
    turn: float,
    p_kw: Samples,
    q_kvar: Samples,
    stream_from: int,
) -> None:
    """Fill `p_kw` and `q_kvar`, with NaN where a channel is not finite.

    From frame `stream_from` on, where both must lie at addresses that 64 divides, they are written past the
    caches. That spares reading them first, a quarter of all the traffic.
    """
    n, lanes = len(v_mag), width(v_mag)
    at = done = 0
    while at < n:
        stop = min(at + lanes, stream_from if at < stream_from else n, n)
        watts, vars_, good = _fast_frames(v_mag, v_ang, i_mag, i_ang, at, stop, turn)
        p_lanes, q_lanes = where(good, watts * KILO, math.nan), where(good, vars_ * KILO, math.nan)
        if at >= stream_from and stop == at + lanes:
            stream(p_kw, at, p_lanes)
            stream(q_kvar, at, q_lanes)
        else:
            store(p_kw, at, stop, p_lanes)
            store(q_kvar, at, stop, q_lanes)
        at, done = stop, done + count_true(good)
    fence()
    for frame in range(n if done < n and _any_slow(v_ang, i_ang, 0, n, turn) else 0):
        p, q = _slow_frame(v_mag, v_ang, i_mag, i_ang, frame, turn)
        if p == p:
            p_kw[frame], q_kvar[frame] = p * KILO, q * KILO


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
def angle_marks(v_ang: float, i_ang: float, turn: float) -> int:
    if not abs(v_ang) + abs(i_ang) < 1e9:
        return 0
    size = SMALL_ANGLES if max(abs(v_ang), abs(i_ang)) <= _RADIAN_BOUND else LARGE_ANGLE
    return size | (math.floor(v_ang * (SECTORS / turn)) & (SECTORS - 1)) << SECTOR_SHIFT


@inlined
def sum_stretch(
    v_mag: Samples,
    v_ang: Samples,
    i_mag: Samples,
    i_ang: Samples,
    turn: float,
    start: int,
    stop: int,
    sums: Floats,
    row: int,
) -> None:
    """Frames go from memory to the sums in registers. Bad ones are masked, so NaN costs little time."""
    # The odd frames go first, so that every other load is a whole one and needs no mask.
    whole_from = start + ((stop - start - 1) & (width(v_mag) - 1)) + 1
    watts, vars_, good = _fast_frames(v_mag, v_ang, i_mag, i_ang, start, whole_from, turn)
    p_sums, q_sums = (
        accumulate(empty_sums(), where(good, watts, 0.0)),
        accumulate(empty_sums(), where(good, vars_, 0.0)),
    )
    count = count_true(good)
    for at in range(whole_from, stop, width(v_mag)):
        watts, vars_, good = _fast_frames(v_mag, v_ang, i_mag, i_ang, at, at + width(v_mag), turn)
        p_sums, q_sums = (
            accumulate(p_sums, where(good, watts, 0.0)),
            accumulate(q_sums, where(good, vars_, 0.0)),
        )
        count += count_true(good)
    p_sum, q_sum = total(p_sums), total(q_sums)
    slow = count < stop - start and _any_slow(v_ang, i_ang, start, stop, turn)
    for frame in range(start, stop if slow else start):
        p, q = _slow_frame(v_mag, v_ang, i_mag, i_ang, frame, turn)
        if p == p:
            p_sum, q_sum, count = p_sum + p, q_sum + q, count + 1
    sums[row, P_SUM], sums[row, Q_SUM], sums[row, COUNT] = p_sum * KILO, q_sum * KILO, count
    first, last = np.uintp(start), np.uintp(stop - 1)  # which spares the test for negative indices
    marks = angle_marks(v_ang[first], i_ang[first], turn)
    voltage_alike = (v_mag[first] == v_mag[last]) | (v_ang[first] == v_ang[last])
    if voltage_alike | (i_mag[first] == i_mag[last]) | (i_ang[first] == i_ang[last]):
        marks |= _stands_still(v_mag, start, stop) | _stands_still(v_ang, start, stop) << 1
        marks |= _stands_still(i_mag, start, stop) << 2 | _stands_still(i_ang, start, stop) << 3
    sums[row, MARKS] = marks


@kernel
def sum_power(
    v_mag: Samples, v_ang: Samples, i_mag: Samples, i_ang: Samples, turn: float, bounds: Ints, sums: Floats
) -> None:
    """Fill one row of `sums` for each stretch `bounds[k]:bounds[k + 1]`, none of which may be empty."""
    for row in range(len(bounds) - 1):
        sum_stretch(v_mag, v_ang, i_mag, i_ang, turn, bounds[row], bounds[row + 1], sums, row)


@kernel
def cut_and_sum(
    time: Ints,
    v_mag: Samples,
    v_ang: Samples,
    i_mag: Samples,
    i_ang: Samples,
    turn: float,
    start: int,
    known_step: int,
) -> tuple[Ints, Floats]:
    """`cut` into seconds and `sum_power`, for `(phases, n)` channels whose frame `start` is at `time[0]`.

    One call, because calls are most of a small chunk's cost, and after each a thread waits for the GIL.
    """
    bounds, extents = cut(time, 10**9, True, known_step)
    sums = np.empty((len(v_mag), len(extents), 4))
    for k in range(len(v_mag)):
        sum_power(
            v_mag[k, start:], v_ang[k, start:], i_mag[k, start:], i_ang[k, start:], turn, bounds, sums[k]
        )
    return extents, sums
