"""Steps in one phase's one-second means of Q, and the compensation that undoes them.

Both detectors judge `seconds[:, first:stop]`. The columns around those are context, so a record gives
the same steps however it is cut.
"""

import numpy as np

from pvkern._arrays import Floats
from pvkern._kernels.jit import helper, inlined, kernel
from pvkern._kernels.layout import (
    AT,
    BLIND,
    CLEAN,
    DOUBTFUL,
    HORIZON,
    KIND,
    LEVEL,
    MEAN_P,
    MEAN_Q,
    PART_BEFORE,
    ROUGH_TIME,
    SECOND,
    SIZE,
    SUSPECT,
    WEIGHT,
    WITH_POWER,
)

_TRIGGER = 0.5  # of the threshold: a smaller change over two seconds is not looked at
_TOLERANCE = 0.25  # of the step: a second this near to a level agrees with it
_NOISE = 0.125  # of the step: if most seconds move by more, it may be noise itself
_LASTING = 4  # seconds that must agree on each side; a motor start of 3 s fills only three
_COMPARABLE = 0.5  # P moved too if by more than this share of the step in Q
_LOOK_BACK = 30  # seconds; the level before a step may reach across a dropout
_TREND_REACH = 15  # seconds for which a trend is trusted
_SHORT_GAP = 120  # seconds in which a load seldom moves by as much as a bank
_WHOLE = 0.9  # of its neighbours' frames, for a second to tell the instant


@inlined
def _append(steps: Floats, row: int, at: float, part: float, size: float, kind: int, level: float) -> int:
    steps[row, AT], steps[row, PART_BEFORE], steps[row, SIZE] = at, part, size
    steps[row, KIND], steps[row, LEVEL] = kind, level
    return row + 1


@kernel
def paper_steps(seconds: Floats, first: int, stop: int, threshold: float, level: float, steps: Floats) -> int:
    """Algorithm 1 of Kara et al. (2016), from a compensation of `level`. Returns the rows of `steps` used."""
    t, q, found = seconds[SECOND], seconds[MEAN_Q], 0
    for k in range(max(first, 1), stop):
        fall = q[k - 1] - q[k]
        if abs(fall) >= threshold:
            level += fall
            if abs(level) < threshold:
                level = 0.0
            found = _append(
                steps, found, t[k], 0.0, -fall, ROUGH_TIME if t[k] - t[k - 1] > 1 else CLEAN, level
            )
    return found


@helper
def _median(values: Floats, n: int) -> float:
    """Of the first n values, which it sorts. So few that insertion beats NumPy's, and compiles faster."""
    for k in range(1, n):
        value, at = values[k], k
        while at and values[at - 1] > value:
            values[at] = values[at - 1]
            at -= 1
        values[at] = value
    return float(values[(n - 1) // 2] + values[n // 2]) / 2


@helper
def _slope(t: Floats, y: Floats, start: int, stop: int, scratch: Floats) -> float:
    """Theil and Sen's: the median over all pairs."""
    pairs = 0
    for a in range(start, stop):
        for b in range(a + 1, stop):
            scratch[pairs] = (y[b] - y[a]) / (t[b] - t[a])
            pairs += 1
    return _median(scratch, pairs)


@helper
def _level(t: Floats, y: Floats, start: int, stop: int, at: float, slope: float, scratch: Floats) -> float:
    for k in range(start, stop):
        scratch[k - start] = y[k] - slope * (t[k] - at)
    return _median(scratch, stop - start)


@helper
def _levels(
    t: Floats, y: Floats, start: int, k: int, stop: int, scratch: Floats
) -> tuple[float, float, float]:
    """The levels before and after second k, carried to it along the trend that both sides share."""
    early, late = _slope(t, y, start, k, scratch), _slope(t, y, k + 1, stop, scratch)
    slope = 0.0
    if early * late > 0 and t[k + 1] - t[k - 1] <= _TREND_REACH:
        slope = early if abs(early) < abs(late) else late
    return (
        _level(t, y, start, k, t[k], slope, scratch),
        _level(t, y, k + 1, stop, t[k], slope, scratch),
        slope,
    )


@helper
def _settle(
    t: Floats,
    q: Floats,
    k: int,
    end: int,
    way: int,
    level: float,
    slope: float,
    tolerance: float,
    nearest: int,
) -> tuple[float, int, bool]:
    """On one side of k: the mean of the `nearest` seconds that agree with `level`, how many agree, and
    whether k's neighbour is one of them."""
    near, agreeing, prompt = 0.0, 0, False
    for j in range(k + way, end, way):
        value = q[j] - slope * (t[j] - t[k])
        if abs(value - level) <= tolerance:
            agreeing += 1
            near += value if agreeing <= nearest else 0.0
            prompt |= j == k + way
    return near / min(agreeing, nearest), agreeing, prompt


@helper
def _jump_off_trend(t: Floats, p: Floats, k: int, scratch: Floats) -> float:
    """How far P's change across second k lies outside what the trend on either side would give."""
    span = t[k + 1] - t[k - 1]
    reach = span if span <= _TREND_REACH else 0.0
    early = _slope(t, p, k - _LASTING, k, scratch) * reach
    late = _slope(t, p, k + 1, k + 1 + _LASTING, scratch) * reach
    change = p[k + 1] - p[k - 1]
    return float(max(change - max(early, late), min(early, late) - change, 0.0))


@helper
def _restless(q: Floats, start: int, stop: int, limit: float) -> bool:
    """Whether Q moves by more than `limit` in most seconds."""
    moves = 0
    for j in range(start + 1, stop):
        moves += abs(q[j] - q[j - 1]) > limit
    return 2 * moves > stop - start


@helper
def _seconds_to_size(q: Floats, start: int, stop: int) -> int:
    """More seconds average out noise, under which Q mostly zigzags, but they gather wander and ramps."""
    turns = 0
    for j in range(start + 2, stop):
        turns += (q[j] - q[j - 1]) * (q[j - 1] - q[j - 2]) < 0
    return 3 if 2 * turns >= stop - start - 2 else 2


@helper
def _judge(
    seconds: Floats, start: int, k: int, stop: int, threshold: float, scratch: Floats
) -> tuple[int, float, float]:
    """The kind and size of a step in second k, and the part of that second before it."""
    t, p, q, weight = seconds[SECOND], seconds[MEAN_P], seconds[MEAN_Q], seconds[WEIGHT]
    span = t[k + 1] - t[k - 1]
    unrest = _TOLERANCE * max(abs(q[k + 1] - q[k - 1]), threshold)
    if _restless(q, start, stop, unrest):
        return SUSPECT, 0.0, 0.0
    for j in range(k + 2, stop):  # once Q has settled, the next bank's step is no part of this level
        if abs(q[j] - q[j - 1]) > unrest:
            stop = j if j - (k + 1) > _LASTING else stop
            break

    before, after, slope = _levels(t, q, start, k, stop, scratch)
    rough = after - before
    for j in (k + 1, k + 2):  # else this is only a disturbance ahead of the step
        if not (q[j] - slope * (t[j] - t[k]) - before) / rough > _TOLERANCE:
            return SUSPECT, rough, 0.0
    tolerance, nearest = _TOLERANCE * abs(rough), _seconds_to_size(q, start, stop)
    before, early, left = _settle(t, q, k, start - 1, -1, before, slope, tolerance, nearest)
    after, late, arrived = _settle(t, q, k, stop, 1, after, slope, tolerance, nearest)
    size = after - before
    if (
        min(early, late) < _LASTING
        or not abs(size) >= threshold
        or _restless(q, start, stop, _NOISE * abs(size))
    ):
        return SUSPECT, rough, 0.0

    moved = _jump_off_trend(t, p, k, scratch)
    if not (left and arrived):
        # A motor's inrush spoils the trend on its side, so P must hold still by both sides' trends.
        for trend in (_slope(t, p, start, k, scratch), _slope(t, p, k + 1, stop, scratch)):
            trend *= span <= _TREND_REACH
            change = _level(t, p, k + 1, stop, t[k], trend, scratch) - _level(
                t, p, start, k, t[k], trend, scratch
            )
            moved = max(moved, abs(change))
    part = (after - q[k]) / size
    if moved > _COMPARABLE * abs(size):
        kind = WITH_POWER if span > 2 else SUSPECT
    elif span > _SHORT_GAP or (span == 2 and not (left and arrived)):
        kind = DOUBTFUL
    else:
        whole = weight[k] >= _WHOLE * max(weight[k - 1], weight[k + 1])
        kind = CLEAN if span == 2 and whole and -_TOLERANCE < part < 1 + _TOLERANCE else ROUGH_TIME
    return kind, size, min(max(part, 0.0), 1.0)


@inlined
def _judge_briefly(seconds: Floats, k: int, threshold: float) -> tuple[int, float, float]:
    """`_judge` just after a gap or another step, with too few seconds before k to be sure of their level."""
    p, q = seconds[MEAN_P], seconds[MEAN_Q]
    size = q[k + 1] - q[k - 1]
    lasts = abs(q[k + _LASTING] - q[k + 1]) <= _TOLERANCE * abs(size)
    if abs(size) >= threshold and lasts and abs(p[k + 1] - p[k - 1]) <= _COMPARABLE * abs(size):
        return DOUBTFUL, size, min(max((q[k + 1] - q[k]) / size, 0.0), 1.0)
    return SUSPECT, size, 0.0


@kernel
def settled_steps(
    seconds: Floats, first: int, stop: int, threshold: float, spent: float, steps: Floats
) -> tuple[int, float]:
    """Lasting steps in Q that P does not share. `steps` needs two rows for each second judged.

    Seconds up to `spent` belong to an earlier step. Returns the rows of `steps` used, and the new `spent`.
    """
    t, q, found, n = seconds[SECOND], seconds[MEAN_Q], 0, seconds.shape[1]
    scratch = np.empty(HORIZON * HORIZON)
    for k in range(max(first, 1), stop):
        pause = t[k] - t[k - 1]
        if pause > _SHORT_GAP:
            found = _append(steps, found, t[k], 0.0, 0.0, BLIND, 0.0)
        if k + 1 == n:
            break
        jump = abs(q[k + 1] - q[k - 1])
        if (jump < _TRIGGER * threshold and pause == 1) or t[k - 1] <= spent or t[k + 1] - t[k] > HORIZON:
            continue
        start, end = k - 1, k + 2
        while start > max(k - HORIZON, 0) and t[start - 1] > max(spent, t[k - 1] - _LOOK_BACK):
            start -= 1
        while end < n and t[end] - t[k] <= HORIZON:
            end += 1
        if end - (k + 1) < _LASTING:
            if jump >= threshold:
                found = _append(steps, found, t[k], 0.0, 0.0, BLIND, 0.0)
            continue
        if abs(q[k + 2] - q[k]) > max(jump, _TRIGGER * threshold):  # the next second holds more of it
            continue
        if k > 1 and t[k] - t[k - 2] == 2 and abs(q[k] - q[k - 2]) > jump:  # or the last one did
            continue
        if k - start < _LASTING:
            kind, size, part = _judge_briefly(seconds, k, threshold)
        else:
            kind, size, part = _judge(seconds, start, k, end, threshold, scratch)
        if kind != SUSPECT or abs(size) >= _TRIGGER * threshold:
            found = _append(steps, found, t[k], part, size, kind, 0.0)
        if kind != SUSPECT:
            spent = t[k] if kind == CLEAN else t[k] + 1 if kind == ROUGH_TIME else t[k] + _LASTING
    return found, spent


@kernel
def compensate(seconds: Floats, first: int, level: float, steps: Floats, compensated: Floats) -> None:
    """Q plus the compensation, from second `first` on. A step counts for its share of its second."""
    t, q, row = seconds[SECOND], seconds[MEAN_Q], 0
    for k in range(first, first + len(compensated)):
        mean_level = level
        while row < len(steps) and steps[row, AT] <= t[k]:
            mean_level += (steps[row, LEVEL] - level) * (1 - steps[row, PART_BEFORE])
            level = steps[row, LEVEL]
            row += 1
        compensated[k - first] = q[k] + mean_level
