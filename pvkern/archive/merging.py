"""Putting stretches in order, whatever order they were read in, and dropping those that repeat."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels import late, layout
from pvkern._time import SECOND
from pvkern.signal.stretches import Stretches, join

_SAME_FRAMES = 1e-3  # text files round their values
_SAME_SECOND = 0.05  # two exports of one second, one of them thinned


class Merged(NamedTuple):
    blocks: Sequence[Stretches]
    repeated: int = 0
    """Frames that were dropped."""
    disputed: dict[tuple[int, int], int] = {}  # noqa: RUF012
    """Those of them that were no true repeats, by the positions of the losing and the winning part."""


def merge(parts: Sequence[Stretches]) -> Merged:
    """Put parts, each in order, into one order. They are not copied unless they overlap.

    Of stretches that overlap, the fullest is kept; of equals, the one from the earlier part.
    """
    by_time = sorted(parts, key=lambda part: part.first[0])
    if all(one.last[-1] < other.first[0] for one, other in pairwise(by_time)):
        return Merged(by_time)
    rows = join(parts)
    usable = rows.sums[:, :, layout.COUNT].sum(axis=0)
    order = np.lexsort((-usable, -rows.frames, rows.first // SECOND))
    rivals = late.stretches.find_rivals(rows.extents.take(order, axis=0))
    kept, losers, winners = order[rivals < 0], order[rivals >= 0], order[rivals[rivals >= 0]]
    doubtful = _disagree(rows.take(losers), rows.take(winners))
    origin = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
    pairs, pair_of = np.unique(
        origin[losers[doubtful]] * len(parts) + origin[winners[doubtful]], return_inverse=True
    )
    frames = np.bincount(pair_of, rows.frames[losers[doubtful]], len(pairs))
    return Merged(
        [rows.take(kept[np.argsort(rows.first[kept])])],
        int(rows.frames[losers].sum()),
        {divmod(int(pair), len(parts)): int(count) for pair, count in zip(pairs, frames, strict=True)},
    )


def _disagree(losers: Stretches, winners: Stretches) -> Bools:
    def mean_power(rows: Stretches) -> Floats:
        count = rows.sums[:, :, layout.COUNT, np.newaxis]
        return rows.sums[:, :, [layout.P_SUM, layout.Q_SUM]] / np.where(count > 0, count, np.nan)

    lost, won = mean_power(losers), mean_power(winners)
    same_frames = (losers.sums[:, :, layout.COUNT] == winners.sums[:, :, layout.COUNT]).all(axis=0)
    tolerance = np.where(same_frames, _SAME_FRAMES, _SAME_SECOND)
    differ = (np.abs(lost - won).sum(axis=2) > tolerance * np.abs(won).sum(axis=2)).any(axis=0)
    span = winners.last - winners.first
    comparable = losers.last - losers.first >= 0.9 * span
    beyond = np.maximum(winners.first - losers.first, losers.last - winners.last)
    sticks_out = beyond * (winners.frames - 1) > span / 2  # by more than stamps are ever rounded
    return np.asarray((differ & comparable) | sticks_out)


def coalesce(rows: Stretches) -> Stretches:
    """Join ordered stretches that continue each other, so that an unbroken second is one row.

    The first and last second stay as they are: another file may hold some of the same frames.
    """
    second, long = rows.first // SECOND, rows.frames > 1
    continues = (second[1:] == second[:-1]) & (second[1:] != second[0]) & (second[1:] != second[-1])
    if not (continues.any() and long.any()):
        return rows
    step = np.min((rows.last - rows.first)[long] / (rows.frames[long] - 1))
    continues &= rows.first[1:] - rows.last[:-1] <= 1.5 * step
    starts: Ints = np.flatnonzero(np.append(True, ~continues))
    joined = rows.take(starts)
    joined.last[:] = rows.last[np.append(starts[1:], rows.rows) - 1]
    joined.frames[:] = np.add.reduceat(rows.frames, starts)
    joined.sums[:, :, : layout.MARKS] = np.add.reduceat(rows.sums[:, :, : layout.MARKS], starts, axis=1)
    return joined
