"""The heavy, stateless stage: from frames to the sums of P and Q over each second."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels import late
from pvkern._kernels.layout import FIRST, FRAMES, LAST
from pvkern._threads import map_in_order
from pvkern._time import SECOND, in_range, order_error
from pvkern.signal.phasors import TURN, Phasors

BLOCK = 120 * 8192
"""Frames to a thread's task: enough that Python's share is under a percent."""
_FEW_FRAMES = 8  # so few may be scattered frames that only happen to be evenly spaced


class Stretches(NamedTuple):
    """Sums over runs of frames that lie within one second and have no frame missing between them.

    An unbroken second is one stretch. Its frames are evenly spaced, so its extent says which it holds,
    and overlapping files can be merged without their frames. `_kernels.layout` has the columns.
    """

    extents: Ints
    sums: Floats

    @property
    def rows(self) -> int:
        return len(self.extents)

    @property
    def phases(self) -> int:
        return len(self.sums)

    @property
    def first(self) -> Ints:
        return self.extents[:, FIRST]

    @property
    def last(self) -> Ints:
        return self.extents[:, LAST]

    @property
    def frames(self) -> Ints:
        return self.extents[:, FRAMES]

    def copy(self) -> "Stretches":
        return Stretches(self.extents.copy(), self.sums.copy())

    def take(self, rows: slice | Ints | Bools) -> "Stretches":
        if isinstance(rows, slice):
            return Stretches(self.extents[rows], self.sums[:, rows])
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Stretches(self.extents.take(indices, axis=0), self.sums.take(indices, axis=1))


def join(parts: Sequence[Stretches]) -> Stretches:
    if len(parts) == 1:
        return parts[0]
    extents, sums = zip(*parts, strict=True)
    return Stretches(np.concatenate(extents), np.concatenate(sums, axis=1))


def sum_frames(
    phasors: Phasors, start: int, stop: int, *, known_step: int = SECOND, open_ends: bool = False
) -> Stretches | None:
    """Sum the frames `start:stop`, of which there is at least one. None if their time does not increase.

    With `open_ends`, a first or last second that may be incomplete, and any very short run, keeps one
    stretch for each frame, so that it can be merged exactly with whatever holds the rest of its second.
    """
    stamps, turn = phasors._stamps[start:stop], TURN[phasors.angle_unit]
    channels: tuple[Any, Any, Any, Any] = phasors.v_mag, phasors.v_ang, phasors.i_mag, phasors.i_ang
    if not open_ends and tuple not in map(type, channels):
        extents, sums = late.power.cut_and_sum(stamps, *channels, turn, start, known_step)
        return Stretches(extents, sums) if len(extents) and in_range(stamps) else None
    if not (cuts := cut_frames(stamps, known_step=known_step, open_ends=open_ends)):
        return None
    bounds, extents = cuts
    bounds += start
    sums = np.empty((phasors.phases, len(extents), 4))
    for v_mag, v_ang, i_mag, i_ang, phase_sums in zip(*channels, sums, strict=True):
        late.power.sum_power(v_mag, v_ang, i_mag, i_ang, turn, bounds, phase_sums)
    return Stretches(extents, sums)


def cut_frames(stamps: Ints, *, known_step: int = SECOND, open_ends: bool) -> tuple[Ints, Ints] | None:
    """The bounds and the extents of the stretches that `sum_frames` sums."""
    bounds, extents = late.intervals.cut(stamps, SECOND, True, known_step)
    if not (len(extents) and in_range(stamps)):
        return None
    return _open_ends(stamps, bounds, extents) if open_ends else (bounds, extents)


def _open_ends(stamps: Ints, bounds: Ints, extents: Ints) -> tuple[Ints, Ints]:
    frames = extents[:, FRAMES]
    whole = frames.max() if len(frames) > 2 else 0
    single = frames < _FEW_FRAMES
    single[0] |= frames[0] != whole
    single[-1] |= frames[-1] != whole
    if not single.any():
        return bounds, extents
    rows = np.where(single, frames, 1)
    ends = rows.cumsum()
    bounds = np.append(np.repeat(bounds[:-1] - (ends - rows), rows) + np.arange(ends[-1]), len(stamps))
    return bounds, np.stack([stamps[bounds[:-1]], stamps[bounds[1:] - 1], np.diff(bounds)], axis=1)


def sum_in_blocks(phasors: Phasors, threads: int, known_step: int = SECOND) -> Iterator[Stretches]:
    """Sum all the frames on threads, and yield the sums in order. Time that does not increase is an error."""
    stamps, n = phasors._stamps, len(phasors)

    def sum_block(start: int) -> Stretches:
        stretches = sum_frames(phasors, start, min(start + BLOCK, n), known_step=known_step)
        if stretches is None or (start and stamps[start] <= stamps[start - 1]):
            raise order_error(stamps)
        return stretches

    return map_in_order(sum_block, range(0, n, BLOCK), threads)
