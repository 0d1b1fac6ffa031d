"""The heavy stage for recordings: read blocks and sum them on threads, and file the sums by day."""

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pvkern._threads import map_in_order
from pvkern._time import DAY, as_sorted_ns
from pvkern.archive.merging import loss_warning, merge
from pvkern.archive.parts import Keep, Part
from pvkern.errors import ReadError, option
from pvkern.io.cells.stamps import likely
from pvkern.io.phasors.c37118.recording import StreamRecording
from pvkern.io.phasors.dat import DatRecording
from pvkern.io.phasors.recording import Block, Loader, Recording
from pvkern.signal.phasors import Phasors
from pvkern.signal.quality import ReadLog
from pvkern.signal.stretches import Stretches, sum_frames

_HELD_ROWS = 100_000  # a little over a day


@dataclass
class Summary:
    """All that the merge needs of one recording."""

    name: str
    device: str
    parts: list[Part] = field(default_factory=list)
    log: ReadLog = field(default_factory=ReadLog)
    frames: int = 0
    phases: tuple[int, ...] = ()
    span: tuple[int, int] | None = None
    """The stamps of its first and last frame."""
    rank: int = 0
    """Where recordings overlap, the lower wins. In a store, the first to be deleted has the highest."""


class _Summed(NamedTuple):
    rows: Stretches | None
    log: ReadLog
    size: int


def name_of(recording: Recording) -> str:
    return str(recording.paths[0]) if recording.paths else "the table"


def summarise(
    recordings: Sequence[Recording], keeps: Sequence[Keep], threads: int, advance: Callable[[int], object]
) -> Generator[tuple[int, Summary | ReadError], None, None]:
    """Each recording's position and its summary or its error, in order. `advance` is told of bytes done.

    One pool spans all the recordings, so many small files keep it as busy as one large file does.
    """
    failed: set[int] = set()

    def tasks() -> Iterator[tuple[int, Loader | ReadError]]:
        for position, recording in enumerate(recordings):
            try:
                loaders = recording.loaders(threads)
                yield position, next(loaders, partial(Block, None))  # an empty file has a summary too
                for loader in loaders:
                    if position in failed:
                        break
                    yield position, loader
            except ReadError as error:
                yield position, error

    def run(task: tuple[int, Loader | ReadError]) -> tuple[int, _Summed | ReadError]:
        position, loader = task
        try:
            return position, _sum_block(loader) if callable(loader) else loader
        except ReadError as error:
            return position, error

    results = map_in_order(run, tasks(), threads)
    try:
        for position, blocks in groupby(results, key=lambda result: result[0]):
            try:
                yield position, _gather(recordings[position], blocks, keeps[position], advance)
            except ReadError as error:
                failed.add(position)
                yield position, error
    finally:
        results.close()


def _sum_block(loader: Loader) -> _Summed:
    block = loader()
    counts = {name: int(getattr(block, name)) for name in ("flagged_frames", "masked_frames", "dropped_rows")}
    log, phasors = ReadLog(Counter(counts), warnings=list(block.warnings)), block.phasors
    if block.summed:
        summed, log.angle_unit = block.summed
        return _Summed(summed, log, block.size)
    if not phasors:
        return _Summed(None, log, block.size)
    log.angle_unit = phasors.angle_unit
    rows = sum_frames(phasors, 0, len(phasors), open_ends=True)
    if rows is None:
        phasors = _in_order(phasors, log)
        rows = sum_frames(phasors, 0, len(phasors), open_ends=True)
    return _Summed(rows, log, block.size)


def _in_order(phasors: Phasors, log: ReadLog) -> Phasors:
    """Sorted by time. Of frames with one stamp, the first with the fewest missing values is kept."""
    order = np.argsort(phasors._stamps, kind="stable")
    stamps = phasors._stamps[order]
    repeat = np.append(False, stamps[1:] == stamps[:-1])
    if repeat.any():
        channels = [*phasors.v_mag, *phasors.v_ang, *phasors.i_mag, *phasors.i_ang]
        order = np.lexsort((np.sum([~np.isfinite(channel) for channel in channels], axis=0), phasors._stamps))
        amps = phasors.i_mag[0][order].astype(np.float64)
        with np.errstate(invalid="ignore"):
            differ = (np.abs(np.diff(amps)) > 1e-5 * np.abs(amps[1:])) & likely(stamps[1:])
        log.counts.update(duplicate_frames=int(repeat.sum()), disputed_frames=int(differ[repeat[1:]].sum()))
    as_sorted_ns(stamps[~repeat])
    return phasors[order[~repeat]]


def _gather(
    recording: Recording,
    blocks: Iterator[tuple[int, _Summed | ReadError]],
    keep: Keep,
    advance: Callable[[int], object],
) -> Summary:
    summary = Summary(name_of(recording), recording.device, phases=recording.phases)
    held: list[Stretches] = []
    held_rows = 0
    for _, block in blocks:
        if isinstance(block, ReadError):
            raise block
        summary.log.absorb(block.log)
        advance(block.size)
        if block.rows:
            held.append(block.rows)
            held_rows += block.rows.rows
        if held_rows >= _HELD_ROWS:
            _file_by_day(held, summary, keep)
            held, held_rows = [], 0
    if held:
        _file_by_day(held, summary, keep)
    if disputed := summary.log.counts.pop("disputed_frames", 0):
        summary.log.warnings.append(
            f"{summary.name}: {disputed:,} dropped frames share their time with other frames, but not their "
            "values; are the stamps rounded, or is there more than one device in it?"
        )
    stamped = summary.frames + summary.log.counts["duplicate_frames"] + summary.log.counts["masked_frames"]
    dropped = summary.log.counts["dropped_rows"]
    has_columns = not isinstance(recording, DatRecording | StreamRecording)
    if dropped > max(stamped, 10) and has_columns:
        raise ReadError(
            f"{summary.name}: {dropped:,} rows have no usable stamp, and only {stamped:,} have one; check "
            f"the column of stamps, or name another with {option('columns')}"
        )
    if not summary.frames:
        summary.log.warnings.append(f"{summary.name} holds no frames")
    return summary


def _file_by_day(blocks: list[Stretches], summary: Summary, keep: Keep) -> None:
    ordered, repeated, disputes, losses = merge(blocks)
    summary.log.counts.update(
        duplicate_frames=repeated, disputed_frames=sum(each.frames for each in disputes)
    )
    if losses:
        summary.log.warnings.append(loss_warning(summary.name, summary.name, losses))
    ends = [int(ordered[0].first[0]), int(ordered[-1].last[-1]), *(summary.span or ())]
    summary.span = min(ends), max(ends)
    days: dict[int, list[Stretches]] = defaultdict(list)
    for rows in ordered:
        summary.frames += int(rows.frames.sum())
        start = 0
        while start < rows.rows:
            day = int(rows.first[start]) // DAY
            stop = int(rows.first.searchsorted((day + 1) * DAY))
            # A copy, or a few stray rows that stay in memory would keep the whole block there.
            days[day].append(rows if stop - start == rows.rows else rows.take(slice(start, stop)).copy())
            start = stop
    summary.parts += [Part(day, keep(held)) for day, held in days.items()]
