"""Finding jumps in the one-second means of Q, and measuring them. Which of them are banks' is decided later.

A jump is measured from `HISTORY` seconds before it and `HORIZON` after it, and from nothing else, so a record
gives the same jumps however it is cut. Quiet seconds cost one comparison each.
"""

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels import layout as at
from pvkern._kernels.jit import helper, inlined, kernel
from pvkern._kernels.layout import HISTORY, HORIZON, MEAN_P, MEAN_Q, SECOND, WEIGHT

_WORTH_JUDGING = 4.0  # standard errors
_TOLERANCE = 0.25  # of the jump: a second this near to a level agrees with it
_UNDONE = 0.35  # of the jump: a running motor keeps about a tenth of its inrush
_LASTING = 4  # seconds for which a step must hold still
_LOOK_BACK = 30  # seconds in which those before a step must lie
_SHORT_GAP = 120  # seconds in which a load seldom moves by as much as a bank
_WHOLE = 0.9  # of its neighbours' frames, for a second to tell the instant
_OUTLIER = 6.0  # times the mean change: a step or a fault, and no part of the noise
_FEW = 8.0  # changes, which say little: they halve a coefficient
_MOST_WANDER = 3.0  # times the noise over two seconds; load returns to its mean within a minute
_MOST_TAKEN_BACK = 0.12  # of the step
_CLEAR = 12.0  # standard errors
_BATCH = 96
_WINDOW = HISTORY + 1 + HORIZON


@inlined
def _next_trigger(seconds: Floats, k: int, stop: int, least: float) -> int:
    t, q = seconds[SECOND], seconds[MEAN_Q]
    while k < stop:
        end, jumps = min(k + _BATCH, stop), 0
        before, after = q[k - 1 : end - 1], q[k + 1 : end + 1]
        for j in range(len(after)):  # with no branch, so that it vectorises
            jumps += abs(after[j] - before[j]) >= least
        if jumps or t[end - 1] - t[k - 1] >= end - k + HORIZON:
            for j in range(k, end):
                if abs(q[j + 1] - q[j - 1]) >= least or t[j] - t[j - 1] > HORIZON:
                    return j
        k = end
    return k


@inlined
def _before(t: Floats, start: int, k: int) -> int:
    """The column that a jump in column k is measured from. The last seconds before a gap were not judged."""
    unjudged = t[k] - t[k - 1] > HORIZON and k - _LASTING >= start and t[k - 1] - t[k - _LASTING] < _LASTING
    return k - _LASTING if unjudged else k - 1


@helper
def _gather(seconds: Floats, here: Ints, window: Floats) -> tuple[int, int]:
    """The mean of the phases that have a column `here`, over the seconds around it that they all have.

    That column goes to `window[:, HISTORY]`. Returns the range that is filled.
    """
    phases = np.flatnonzero(here >= 0)
    lead, start, stop = seconds[phases[0], SECOND], HISTORY + 1, HISTORY + 1
    first, share = here[phases[0]], 1 / len(phases)
    for way in range(-1, 2, 2):
        columns, k = here.copy(), first + (way > 0)
        while k >= max(first - HISTORY, 0) and lead[k] <= lead[first] + HORIZON:
            p, q, weight, shared = 0.0, 0.0, np.inf, True
            for phase in phases:
                j, oldest = columns[phase], max(here[phase] - HISTORY, 0)
                while (lead[k] - seconds[phase, SECOND, j]) * way > 0 and j + way >= oldest:
                    j += way
                columns[phase], shared = j, shared and seconds[phase, SECOND, j] == lead[k]
                p, q = p + seconds[phase, MEAN_P, j], q + seconds[phase, MEAN_Q, j]
                weight = min(weight, seconds[phase, WEIGHT, j])
            if shared:
                start, stop = start - (way < 0), stop + (way > 0)
                to = start if way < 0 else stop - 1
                window[SECOND, to], window[WEIGHT, to] = lead[k], weight
                window[MEAN_P, to], window[MEAN_Q, to] = p * share, q * share
            k += way
    return start, stop


@inlined
def _changes(y: Floats, k: int) -> tuple[float, float]:
    """The change across second k, and the sum of the two one-second changes beside it."""
    across = y[k + 1] - y[k - 1]
    return across, y[k + 2] - y[k - 2] - across


@helper
def _noise_moments(window: Floats, start: int, stop: int) -> tuple[Floats, int]:
    """The mean products of Q's `_changes` and P's, over the quiet seconds, and how many those are."""
    t, changes, n = window[SECOND], np.empty((_WINDOW, 4)), 0
    for k in range(start + 2, stop - 2):
        if abs(k - HISTORY) > 2 and t[k + 2] - t[k - 2] == 4:
            changes[n, 0], changes[n, 1] = _changes(window[MEAN_Q], k)
            changes[n, 2], changes[n, 3] = _changes(window[MEAN_P], k)
            n += 1
    for _ in range(3):  # a fault hides the steps, and they hide smaller ones
        q_limit = p_limit = 0.0
        for k in range(n):
            q_limit += abs(changes[k, 0]) + abs(changes[k, 1])
            p_limit += abs(changes[k, 2]) + abs(changes[k, 3])
        q_limit, p_limit, kept = q_limit * _OUTLIER / (2 * n), p_limit * _OUTLIER / (2 * n), 0
        for k in range(n):
            dq, q_beside, dp, p_beside = changes[k, 0], changes[k, 1], changes[k, 2], changes[k, 3]
            if max(abs(dq), abs(q_beside)) <= q_limit and max(abs(dp), abs(p_beside)) <= p_limit:
                changes[kept, 0], changes[kept, 1] = dq, q_beside
                changes[kept, 2], changes[kept, 3] = dp, p_beside
                kept += 1
        if kept == n:
            break
        n = kept
    moments = np.zeros((4, 4))
    for a in range(4):
        for b in range(a + 1):
            total = 0.0
            for k in range(n):
                total += changes[k, a] * changes[k, b]
            moments[a, b] = moments[b, a] = total / max(n, 1) + (1e-6 if a == b else 0.0)
    return moments, n


@inlined
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@helper
def _off_trend(window: Floats, moments: Floats, n: int) -> tuple[float, float, float, float]:
    """The jumps in Q and in P, each less what load and clouds explain of it, and their standard errors.

    The changes beside a jump carry a ramp's trend, or the opposite of a meter's white noise, and loads move Q
    together with P. A regression on the quiet seconds finds how far each of these holds on this feeder.
    """
    p, m, trust = window[MEAN_P], moments, n / (n + _FEW)
    (dq, q_beside), (dp, p_beside) = _changes(window[MEAN_Q], HISTORY), _changes(p, HISTORY)
    determinant = m[1, 1] * m[2, 2] - (trust * m[1, 2]) ** 2
    a = trust * (m[0, 1] * m[2, 2] - trust * m[0, 2] * m[1, 2]) / determinant
    b = _clipped(trust * (m[0, 2] * m[1, 1] - trust * m[0, 1] * m[1, 2]) / determinant, 0.5)
    dq -= a * _clipped(q_beside, _OUTLIER * m[1, 1] ** 0.5) + b * _clipped(dp, _OUTLIER * m[2, 2] ** 0.5)
    q_variance = (
        m[0, 0] - 2 * (a * m[0, 1] + b * m[0, 2] - a * b * m[1, 2]) + a * a * m[1, 1] + b * b * m[2, 2]
    )

    c = trust * m[2, 3] / m[3, 3]
    usual = dp - c * _clipped(p_beside, _OUTLIER * m[3, 3] ** 0.5)
    early, late = p[HISTORY - 1] - p[HISTORY - 2], p[HISTORY + 2] - p[HISTORY + 1]
    ramp = 2 * (early if abs(early) < abs(late) else late)
    new_cloud = early * late > 0 and ramp**2 > 4 * m[3, 3] and abs(dp - ramp) < abs(usual)
    p_variance = m[2, 2] - 2 * c * m[2, 3] + c * c * m[3, 3]
    return dq, max(q_variance, 0.0) ** 0.5, dp - ramp if new_cloud else usual, max(p_variance, 0.0) ** 0.5


@inlined
def _taken_back(q: Floats, way: float, size: float, noise: float) -> float:
    """What volt-var control took back of a step before the first whole second after it was over.

    Inverters answer within a second or two, so that is about as much as they take in the next three.
    """
    fade = max(way * (q[HISTORY + 1] - (q[HISTORY + 3] + q[HISTORY + 4]) / 2), 0.0)
    if size < _CLEAR * noise:  # noise fades too, and would be flattered
        return 0.0
    return min(fade**3 / (fade**2 + 2 * noise**2), _MOST_TAKEN_BACK * size)


@inlined
def _restless(q: Floats, start: int, stop: int, limit: float) -> bool:
    """Whether most changes near the jump exceed `limit`, as in a burst of noise that the past lacks."""
    moves, first = 0, max(start, HISTORY - 2 * HORIZON) + 1
    for k in range(first, stop - 1):
        moves += abs(q[k + 1] - q[k - 1]) > limit
    return 2 * moves > stop - first + 2


@inlined
def _wander(seconds: float) -> float:
    """The noise of a change over so many seconds, in that of a change over two."""
    return float(min((seconds / 2) ** 0.4, _MOST_WANDER))


@helper
def _measure(window: Floats, start: int, stop: int, needed: bool, jump: Floats) -> None:
    """Fill a row of `jumps` for `window[:, HISTORY]`, if its jump stands out or is `needed` anyway."""
    t, p, q, weight, k = window[SECOND], window[MEAN_P], window[MEAN_Q], window[WEIGHT], HISTORY
    if start == k or stop <= k + _LASTING:
        jump[at.SHAPE] = at.BLIND
        return
    base = _before(t, start, k)
    dq, dp, span = q[k + 1] - q[base], p[k + 1] - p[base], t[k + 1] - t[base]
    restless = _restless(q, start, stop, _TOLERANCE * abs(dq))
    follows, way = start < k - 1 and t[k] - t[k - 2] == 2, 1.0 if dq > 0 else -1.0
    rival = max((q[k + 2] - q[k]) * way, (q[k] - q[k - 2]) * way if follows else 0.0)
    jump[at.RAW], jump[at.PEAKS] = dq, rival <= abs(dq) and not restless
    if not (jump[at.PEAKS] or needed):
        return
    moments, n = _noise_moments(window, start, stop)
    doubt = 1 + _FEW / 2 / max(n, 1)
    q_noise, p_noise = doubt * moments[0, 0] ** 0.5, doubt * moments[2, 2] ** 0.5

    last, holds, undone = stop - 1, True, False
    for j in range(k + 2, k + _LASTING + 1):
        holds &= abs(q[j] - q[k + 1]) <= _TOLERANCE * abs(dq) + 3 * q_noise * _wander(j - k - 1)
    for j in range(last - 1, stop):
        fell = (q[k + 1] - q[j]) * way > 3 * q_noise * _wander(j - k - 1)
        undone |= fell and abs(q[j] - q[base]) < _UNDONE * abs(dq)

    until = k
    if undone or not holds:
        jump[at.PEAKS] *= abs(dq) >= _WORTH_JUDGING * q_noise  # else it is noise ahead of the next jump
        until = last
        while until > k and abs(q[until] - q[last]) <= _TOLERANCE * abs(dq) + 3 * q_noise:
            until -= 1
        shape = at.DISTURBED if until < last - 1 else at.UNSETTLED
        dq, dp, span = q[last] - q[base], p[last] - p[base], t[last] - t[base]
    elif span > 2:
        shape, until = at.LONG_GAP if span > _SHORT_GAP else at.SHORT_GAP, k + 1
    elif k - _LASTING < start or t[k - _LASTING] < t[k] - _LOOK_BACK:
        shape, until = at.SUDDEN, k + 1
    else:
        shape = at.SHARP if weight[k] >= _WHOLE * max(weight[k - 1], weight[k + 1]) else at.BLURRED
    to_come = q[k + 1] - q[k]
    if follows and span == 2 and t[k + 2] - t[k] == 2:
        taken_back = way * _taken_back(q, way, abs(dq), q_noise)
        size, q_noise, dp, p_noise = _off_trend(window, moments, n)
        to_come, dq = to_come + (size - dq) / 2 + taken_back, size + taken_back
        q_noise, p_noise = doubt * q_noise, doubt * p_noise
    jump[at.SHAPE], jump[at.SIZE], jump[at.P_SIZE], jump[at.TO_COME] = shape, dq, dp, to_come
    jump[at.NOISE], jump[at.P_NOISE] = q_noise * _wander(span), p_noise * _wander(span)
    jump[at.UNTIL] = t[until]


@helper
def _measure_all(seconds: Floats, here: Ints, least: float, jumps: Floats) -> bool:
    """Fill `jumps` for the phases that have a column `here`, and say whether any is worth judging."""
    window, alone, phases = np.empty((4, _WINDOW)), np.empty_like(here), len(here)
    total, present, worth = 0.0, 0, False
    jumps[:] = 0.0
    for phase in range(phases):
        t, q, k = seconds[phase, SECOND], seconds[phase, MEAN_Q], here[phase]
        if k > 0 and t[k] - t[k - 1] > _SHORT_GAP:
            jumps[phase, at.SHAPE] = at.BLIND
        if k > 0 and t[k + 1] <= t[k] + HORIZON:
            total, present = total + q[k + 1] - q[_before(t, 0, k)], present + 1
        else:
            here[phase] = -1
    together = present > 1 and abs(total) >= present * least
    for row in range(phases + together):
        for phase in range(phases):
            alone[phase] = here[phase] if row in (phase, phases) else -1
        if row < phases:
            t, q, k = seconds[row, SECOND], seconds[row, MEAN_Q], here[row]
            if k < 0 or not (together or abs(q[k + 1] - q[_before(t, 0, k)]) >= least):
                continue
        start, stop = _gather(seconds, alone, window)
        _measure(window, start, stop, together, jumps[row])
    for row in range(phases + 1):
        size = abs(jumps[row, at.SIZE])
        worth |= jumps[row, at.SHAPE] != at.UNSEEN and jumps[row, at.SHAPE] != at.SHARP
        worth |= jumps[row, at.PEAKS] > 0 and size >= max(least, _WORTH_JUDGING * jumps[row, at.NOISE])
    return worth


@kernel
def next_jump(seconds: Floats, cursors: Ints, stops: Ints, least: float, jumps: Floats) -> float:
    """Move on to the next second at which Q jumps by `least`, measure it into `jumps`, and return it.

    `seconds` is `(phases, 4, n)`. Each phase is searched from its cursor to its stop, and
    ends with an infinite column. Returns infinity when there are no more.
    """
    phases = len(cursors)
    here = np.empty(phases, np.int64)
    while True:
        now = np.inf
        for phase in range(phases):
            k = cursors[phase] = _next_trigger(seconds[phase], max(cursors[phase], 1), stops[phase], least)
            now = min(now, seconds[phase, SECOND, k]) if k < stops[phase] else now
        if now == np.inf:
            return now
        for phase in range(phases):
            t, k, low = seconds[phase, SECOND], min(cursors[phase], stops[phase]), 0
            while low < k:  # the first column that is not before `now`
                middle = (low + k) // 2
                low, k = (middle + 1, k) if t[middle] < now else (low, middle)
            here[phase] = k if k > 0 and t[k] == now else -1
            cursors[phase] += here[phase] == cursors[phase]
        if _measure_all(seconds, here, least, jumps):
            return now
