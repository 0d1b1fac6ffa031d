"""Which of some overlapping stretches one phase takes its sums from, and what that costs."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels import late
from pvkern._kernels.layout import COUNT, FIRST, FRAMES, LAST, P_SUM, Q_SUM

_COPY = 1e-11  # the same numbers, added in another order
_SAME_FRAMES = 1e-3  # text files round their values
_SAME_SECOND = 0.05  # two exports of one second, with different frames


class Rivals(NamedTuple):
    """Pairs of stretches that overlap, of which the first was dropped."""

    losers: Ints
    winners: Ints
    shared: Ints
    """How many frames both have."""


class Choice(NamedTuple):
    kept: Bools
    rivals: Rivals
    disputed: Bools
    """For each pair, whether their values disagree."""
    lossy: Bools
    """For each pair, whether the loser may hold usable frames that no winner does."""


def choose(extents: Ints, sums: Floats, ranks: Ints, worth: Floats) -> Choice:
    """Keep the most usable frames, and none twice. The stretches are in the order of their ends.

    A stretch never displaces one of a lower rank. `worth`, which is close to 1, settles ties. Each round
    takes stretches that do not overlap; those whose frames only lie between theirs wait for the next.
    """
    kept, rounds = np.zeros(len(extents), bool), []
    waiting = np.flatnonzero(sums[:, COUNT])
    while len(waiting):
        first = waiting[ranks[waiting] == ranks[waiting].min()]
        best = np.zeros(len(first), bool)
        before = extents[first, LAST].searchsorted(extents[first, FIRST])
        late.overlaps.mark_best(sums[first, COUNT] * worth[first], before, best)
        rounds.append(first[best])
        kept[rounds[-1]] = True
        waiting = waiting[~kept[waiting]]
        rivals = _rivals(extents, waiting, rounds[-1])
        beaten = rivals.losers[(rivals.shared > 0) | _disagree(extents, sums, rivals)]
        waiting = waiting[~np.isin(waiting, beaten, kind="table")]
    dropped = np.flatnonzero((sums[:, COUNT] > 0) & ~kept)
    pairs = [_rivals(extents, dropped, winners) for winners in rounds or [dropped]]
    rivals = Rivals(*map(np.concatenate, zip(*pairs, strict=True)))
    return Choice(kept, rivals, _disagree(extents, sums, rivals), _may_lose(extents, sums, rivals))


def _rivals(extents: Ints, losers: Ints, winners: Ints) -> Rivals:
    """Every overlap of a loser with one of the winners, which are in order and do not overlap."""
    start = extents[winners, LAST].searchsorted(extents[losers, FIRST])
    met = extents[winners, FIRST].searchsorted(extents[losers, LAST], "right") - start
    losers, winners = (
        losers.repeat(met),
        winners[(start + met - met.cumsum()).repeat(met) + np.arange(met.sum())],
    )
    shared = np.empty(len(losers), np.int64)
    late.overlaps.count_shared(extents.take(losers, axis=0), extents.take(winners, axis=0), shared)
    return Rivals(losers, winners, shared)


def _difference(sums: Floats, rivals: Rivals) -> Floats:
    """Between the mean powers of each pair, as a share of the winner's."""
    lost, won = (
        [sums[rows, power] / sums[rows, COUNT] for power in (P_SUM, Q_SUM)]
        for rows in (rivals.losers, rivals.winners)
    )
    size = np.maximum(np.abs(won[0]) + np.abs(won[1]), 1e-30)
    return np.asarray((np.abs(lost[0] - won[0]) + np.abs(lost[1] - won[1])) / size)


def _disagree(extents: Ints, sums: Floats, rivals: Rivals) -> Bools:
    losers, winners, shared = rivals
    frames, span = extents[:, FRAMES], extents[:, LAST] - extents[:, FIRST]
    usable = sums[:, COUNT] / frames
    comparable = np.abs(span[losers] - span[winners]) <= 0.1 * np.maximum(span[losers], span[winners])
    comparable &= np.abs(usable[losers] - usable[winners]) <= 0.1
    whole = np.where(usable == 1, frames, -1)
    same_frames = (whole[losers] == shared) & (whole[winners] == shared)
    tolerance = np.where(same_frames, _SAME_FRAMES, _SAME_SECOND)
    return np.asarray(comparable & (_difference(sums, rivals) > tolerance))


def _may_lose(extents: Ints, sums: Floats, rivals: Rivals) -> Bools:
    """Sums do not say which frames were unusable, so only an exact copy is known to lack the same ones."""
    losers, winners, shared = rivals
    frames, count = extents[:, FRAMES], sums[:, COUNT]
    elsewhere = np.bincount(losers, shared, len(extents))[losers] < frames[losers]
    copy = (count[losers] == count[winners]) & (_difference(sums, rivals) <= _COPY)
    return np.asarray(~copy & (elsewhere | ((shared > 0) & (count[winners] < frames[winners]))))
