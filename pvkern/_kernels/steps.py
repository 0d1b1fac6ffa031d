"""Algorithm 1's steps in one phase's one-second means of Q, and the compensation that undoes any steps."""

from pvkern._arrays import Floats
from pvkern._kernels.jit import kernel
from pvkern._kernels.layout import AT, LEVEL, MEAN_Q, PART_BEFORE, SECOND


@kernel
def next_paper_step(seconds: Floats, first: int, stop: int, threshold: float) -> int:
    """The first second from `first` on whose Q is `threshold` or more from the last one's, or else `stop`."""
    q = seconds[MEAN_Q]
    for k in range(max(first, 1), stop):
        if abs(q[k - 1] - q[k]) >= threshold:
            return k
    return stop


@kernel
def compensate(seconds: Floats, first: int, level: float, steps: Floats, compensated: Floats) -> None:
    """Q plus the compensation, from second `first` on. A step counts for its share of its second."""
    t, q, row, k = seconds[SECOND, first:], seconds[MEAN_Q, first:], 0, 0
    while row < len(steps) and k < len(compensated):
        mean_level = level
        while row < len(steps) and steps[row, AT] <= t[k]:
            mean_level += (steps[row, LEVEL] - level) * (1 - steps[row, PART_BEFORE])
            level = steps[row, LEVEL]
            row += 1
        compensated[k] = q[k] + mean_level
        k += 1
    rest, q = compensated[k:], q[k:]
    for k in range(len(rest)):
        rest[k] = q[k] + level
