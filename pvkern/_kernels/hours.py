"""Each hour's mean power and largest jump, from which changes of wiring are told."""

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels import layout as at
from pvkern._kernels.jit import inlined, summing_kernel

_BATCH = 128


@inlined
def _note_jumps(seconds: Floats, first: int, stop: int, row: Floats) -> None:
    t, p, q = seconds[at.SECOND], seconds[at.MEAN_P], seconds[at.MEAN_Q]
    for k in range(first, stop):
        j = max(k - 2, 0)  # as the second between may hold half of it
        jump = (p[k] - p[j]) ** 2 + (q[k] - q[j]) ** 2
        if jump > row[at.JUMP]:
            came_late = (p[k] - p[k - 1]) ** 2 + (q[k] - q[k - 1]) ** 2 > jump / 4
            row[at.JUMP], row[at.JUMP_AT], row[at.JUMP_TOOK] = jump, t[k - 1 + came_late], t[k] - t[j]
            row[at.P_BEFORE], row[at.Q_BEFORE], row[at.P_AFTER], row[at.Q_AFTER] = p[j], q[j], p[k], q[k]


@inlined
def _seek_jump(seconds: Floats, first: int, stop: int, row: Floats) -> None:
    """Few batches hold a new largest jump, so a loop that vectorises asks first whether this one does."""
    back = min(first, 2)
    p, q = seconds[at.MEAN_P, first:stop], seconds[at.MEAN_Q, first:stop]
    old_p, old_q = seconds[at.MEAN_P, first - back :], seconds[at.MEAN_Q, first - back :]
    largest, larger = row[at.JUMP], 2 - back
    for k in range(len(p)):
        larger += (p[k] - old_p[k]) ** 2 + (q[k] - old_q[k]) ** 2 > largest
    if larger:
        _note_jumps(seconds, first, stop, row)


@summing_kernel
def add_hours(seconds: Floats, cursors: Ints, stops: Ints, day: int, hours: Floats) -> float:
    """Add each phase's seconds, from its cursor to its stop, to `hours`, as far as they lie in `day`.

    `seconds` is `(phases, 4, n)`. Returns the first second that is left, or infinity.
    """
    left = np.inf
    for phase in range(len(cursors)):
        t, k, stop = seconds[phase, at.SECOND], cursors[phase], stops[phase]
        while k < stop and 0 <= t[k] - day * 86400 < 86400:
            hour = int(t[k] - day * 86400) // 3600
            row, end = hours[hour, phase], min(k + _BATCH, stop)
            while t[end - 1] >= day * 86400 + (hour + 1) * 3600:
                end -= 1
            p, q, sum_p, sum_q = seconds[phase, at.MEAN_P, k:end], seconds[phase, at.MEAN_Q, k:end], 0.0, 0.0
            for j in range(len(p)):
                sum_p, sum_q = sum_p + p[j], sum_q + q[j]
            row[at.HOUR_P] += sum_p
            row[at.HOUR_Q] += sum_q
            row[at.HOUR_SECONDS] += end - k
            _seek_jump(seconds[phase], k, end, row)
            k = end
        cursors[phase] = k
        if k < stop:
            left = min(left, t[k])
    return left
