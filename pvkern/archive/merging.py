"""Putting stretches in order, whatever order they were read in, and dropping those that repeat."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Ints
from pvkern._kernels import layout
from pvkern._time import SECOND, format_ns
from pvkern.archive.choosing import Choice, choose
from pvkern.signal.stretches import Stretches, join


class Clash(NamedTuple):
    """Stretches of one part that were dropped for those of another, and were no plain repeats."""

    loser: int
    winner: int
    """The positions of the parts."""
    frames: int
    seconds: int
    start: int


class Merged(NamedTuple):
    blocks: Sequence[Stretches]
    repeated: int = 0
    """Frames that were dropped."""
    disputes: Sequence[Clash] = ()
    """Where the values disagree."""
    losses: Sequence[Clash] = ()
    """Where usable frames may have been dropped that nothing replaces."""


def merge(parts: Sequence[Stretches], ranks: Sequence[int] | None = None) -> Merged:
    """Put parts, each in order, into one order. They are not copied unless they overlap.

    Where they do, each phase keeps the most usable frames that it can; of equals, those of the earlier part.
    But a part never displaces usable frames of one with a lower rank.
    """
    by_time = sorted(parts, key=lambda part: part.first[0])
    if all(one.last[-1] < other.first[0] for one, other in pairwise(by_time)):
        return Merged(by_time)
    every = join(parts)
    order = np.argsort(every.first, kind="stable")
    apart = _begins_apart(every.first[order], every.last[order])
    alone = apart & np.append(apart[1:], True)
    if alone.all():
        return Merged([every.take(order)])
    contested = order[~alone][np.argsort(every.last[order[~alone]], kind="stable")]
    rows = every.take(contested)
    origin = np.repeat(np.arange(len(parts)), [part.rows for part in parts])[contested]
    rank, worth = np.array(ranks or [0] * len(parts))[origin], 1 - 1e-4 * origin / len(parts)

    stamps = np.zeros_like(rows.sums[0])  # frames are counted whether they are usable or not
    stamps[:, layout.COUNT] = rows.frames
    stamped, *choices = (choose(rows.extents, sums, rank, worth) for sums in (stamps, *rows.sums))
    folded = _fold(rows, stamped.kept, [choice.kept for choice in choices])
    merged = join([every.take(order[alone]), folded])
    return Merged(
        [merged.take(np.argsort(merged.first, kind="stable"))],
        int(rows.frames.sum() - folded.frames.sum()),
        list(_clashes(rows, origin, choices, [choice.disputed for choice in choices])),
        list(_clashes(rows, origin, choices, [choice.lossy & ~choice.disputed for choice in choices])),
    )


def loss_warning(loser: str, winner: str, losses: Sequence[Clash]) -> str:
    rival = "its other rows" if winner == loser else winner
    return (
        f"usable frames of {loser} may be lost in {sum(loss.seconds for loss in losses):,} second(s), "
        f"first at {format_ns(min(loss.start for loss in losses))}: it and {rival} hold different frames "
        "of those seconds, whose sums cannot be combined; to use them all, put them in one file in time order"
    )


def _begins_apart(first: Ints, last: Ints) -> Bools:
    """For stretches in the order of their beginnings, whether each begins after all before it have ended."""
    return np.append(True, first[1:] > np.maximum.accumulate(last)[:-1])


def _fold(rows: Stretches, stamped: Bools, by_phase: Sequence[Bools]) -> Stretches:
    """The kept stretches, with those that still overlap as one. Each phase adds up only its own."""
    kept = np.flatnonzero(np.logical_or.reduce([stamped, *by_phase]))
    kept = kept[np.argsort(rows.first[kept], kind="stable")]
    rows = rows.take(kept)
    apart = _begins_apart(rows.first, rows.last)
    starts, group = np.flatnonzero(apart), apart.cumsum() - 1
    folded = rows.take(starts)
    for sums, own, chosen in zip(folded.sums, rows.sums, (mask[kept] for mask in by_phase), strict=True):
        for column in (layout.P_SUM, layout.Q_SUM, layout.COUNT):
            sums[:, column] = np.bincount(group, own[:, column] * chosen)
        sums[group[chosen], layout.MARKS] = own[chosen, layout.MARKS]
    folded.last[:] = np.maximum.reduceat(rows.last, starts)
    usable = folded.sums[:, :, layout.COUNT].max(axis=0)
    folded.frames[:] = np.maximum(np.bincount(group, rows.frames * stamped[kept]), usable)
    return folded


def _clashes(
    rows: Stretches, origin: Ints, choices: Sequence[Choice], wanted: Sequence[Bools]
) -> Iterator[Clash]:
    """The wanted pairs of rivals in any phase, gathered by the parts that they come from."""
    pairs = np.hstack([np.stack(c.rivals[:2])[:, mask] for c, mask in zip(choices, wanted, strict=True)])
    parts = int(origin.max()) + 1
    codes = origin[pairs[0]] * parts + origin[pairs[1]]
    for code in np.unique(codes).tolist():
        dropped = np.unique(pairs[0, codes == code])
        seconds = np.unique(rows.first[dropped] // SECOND)
        frames = int(rows.frames[dropped].sum())
        yield Clash(code // parts, code % parts, frames, len(seconds), int(seconds[0]) * SECOND)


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
