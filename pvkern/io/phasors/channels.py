"""One file for each channel, joined on time while they are read.

The channel that is furthest behind is read next. Frames are handed on once every channel is `WINDOW` past
them, so memory holds minutes of each channel, however long the files and their gaps are.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pvkern._arrays import Ints, Samples
from pvkern._time import MINUTE, SECOND, TIME_LIMIT, format_duration, format_ns
from pvkern.errors import ReadError
from pvkern.io.cells.channels import channel_in, vendor_channel_in
from pvkern.io.cells.names import device_in_path, file_stem, parse_name
from pvkern.io.cells.stamps import likely
from pvkern.io.cells.time_columns import time_columns
from pvkern.io.options import STATUS, ReadOptions
from pvkern.io.phasors.forms import check_unit, phase_numbers, whole_phases
from pvkern.io.phasors.frames import angle_unit, renumbering, to_block
from pvkern.io.phasors.recording import Block, Loader
from pvkern.io.phasors.wide import Channels
from pvkern.io.ranges import joined
from pvkern.io.source import Source, listing
from pvkern.io.tables.selection import Rows, Selection
from pvkern.signal.phasors import AngleUnit

WINDOW = 10 * MINUTE
"""How far out of order a row may be and still be joined."""
LATE_LIMIT = 1200
"""Rows of a file that may be further out of order than that, repeats aside, before it is refused."""
_PIECE_ROWS = 2**16
_JOIN_ROWS = 2**18
_MOST_ROWS = 2**21


@dataclass(frozen=True)
class ChannelFile:
    path: Path
    device: str
    channel: str
    unit: str
    selection: Selection
    family: str
    """What it has in common with the other files of its set: its path without the channel."""


def channel_file(path: Path, source: Source, devices: Channels, options: ReadOptions) -> ChannelFile | None:
    """The file as one channel, if its header or its name says that it is one."""
    in_name, in_folder = channel_in(file_stem(path)), channel_in(path.parent.name)
    if len(source.names) == 2 and (vendor := vendor_channel_in(file_stem(path))) and vendor[1][1] != "N":
        in_name = in_name or vendor
    named = [(device, *entry) for device, channels in devices.items() for entry in channels.items()]
    if len(named) > 1 or not (named or in_name or in_folder):
        return None
    time = time_columns(source, options)
    if named:
        device, channel, column = named[0]
    else:
        others = [k for k, name in enumerate(source.names) if k not in time.columns and name]
        others = [k for k in others if parse_name(source.names[k]).key == "value"] or others
        others = [k for k in others if source.kinds[k] != "empty"] or others[:1]
        if len(others) != 1:
            raise ReadError(
                f"{path} is named as one channel, but has the columns {listing(source.names)}; it needs "
                "stamps and one column of values"
            )
        device, channel, column = "", (in_name or in_folder or "  ")[1], others[0]
    if in_name:
        family = path.parent / f"{in_name[0]}*{in_name[2]}"
    elif in_folder:
        family = path.parent.parent / f"{in_folder[0]}*{in_folder[2]}" / file_stem(path)
    else:
        family = path.parent / "*"
    selection = Selection(source, options, time, (column,), status=column if channel == STATUS else None)
    name = parse_name(source.names[column])
    if channel != STATUS:
        check_unit(channel, name.unit, source.names[column], path, options)
    if name.statistic and channel.endswith("ANG"):
        raise ReadError(
            f"{path} holds mean angles of windows, which are wrong where the angle wrapped round; export the "
            "raw points, or all the channels in one file"
        )
    return ChannelFile(
        path, device or device_in_path(path, options), channel, name.unit, selection, str(family)
    )


@dataclass(frozen=True)
class ChannelRecording:
    device: str
    files: tuple[ChannelFile, ...]
    angles: AngleUnit
    options: ReadOptions

    @classmethod
    def of(cls, files: Sequence[ChannelFile], options: ReadOptions) -> "ChannelRecording":
        """The recording that a set of files makes, if it is complete."""
        by_channel: dict[str, ChannelFile] = {}
        for file in files:
            if (other := by_channel.setdefault(file.channel, file)) is not file:
                raise ReadError(
                    f"{other.path} and {file.path} both hold {file.channel}; give only one of them"
                )
        used, lacking = whole_phases(by_channel)
        if lacking:
            raise ReadError(
                f"{files[0].path} holds one channel, and its set lacks {', '.join(lacking)}; give the four "
                "files of each phase together"
            )
        ordered = tuple(by_channel[name] for name in (*used, STATUS) if name in by_channel)
        angles = angle_unit({file.channel: file.unit for file in files}, options, files[0].family)
        return cls(files[0].device, ordered, angles, options)

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(file.path for file in self.files)

    @property
    def phases(self) -> tuple[int, ...]:
        return phase_numbers([file.channel for file in self.files])

    def settings(self) -> dict[str, Any]:
        absolute = (file.selection.stamps_are_absolute() for file in self.files)
        return self.options.settings(absolute_stamps=self.options.sets_clock and all(absolute))

    def loaders(self, threads: int) -> Iterator[Loader]:
        if warnings := renumbering(self.phases, self.files[0].family):
            yield partial(Block, None, warnings=warnings)
        # Parsing cannot be left to the loaders: which file to read next depends on what was parsed.
        pool = ThreadPoolExecutor(min(threads, len(self.files)), thread_name_prefix="pvkern")
        try:
            cursors = [_Cursor(file, pool) for file in self.files]
            for cursor in cursors:
                cursor.advance()
            backwards = sum(cursor.trend for cursor in cursors) < 0
            while unfinished := [cursor for cursor in cursors if not cursor.finished]:
                last = (max if backwards else min)(unfinished, key=lambda cursor: cursor.position(backwards))
                if last.front is not None and max(cursor.held for cursor in cursors) >= _JOIN_ROWS:
                    horizon = last.front + (WINDOW if backwards else -WINDOW)
                    yield partial(self._join, [cursor.release(horizon, backwards) for cursor in cursors])
                last.advance()
            yield partial(self._join, [cursor.release(TIME_LIMIT, False) for cursor in cursors])
        finally:
            pool.shutdown(cancel_futures=True)

    def _join(self, released: list[list[Rows]]) -> Block:
        units = {file.channel: file.unit for file in self.files}
        stamps, values = _on_one_clock(released, len(released) - (STATUS in units))
        parts = [part for channel in released for part in channel]
        rows = Rows(
            stamps,
            values,
            sum(part.size for part in parts),
            sum(part.dropped_rows for part in parts),
            tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        )
        text = any(file.selection.source.is_text for file in self.files)
        return to_block(rows, units, self.angles, self.options, self.files[0].family, text=text)


class _Cursor:
    """A channel's file as far as it has been read. Its next piece is parsed meanwhile."""

    def __init__(self, file: ChannelFile, pool: ThreadPoolExecutor) -> None:
        self._path, self._pool = file.path, pool
        self._loaders = file.selection.frames(_PIECE_ROWS, 1)
        self._pending: list[Rows] = []
        """Each is sorted."""
        self._done = (TIME_LIMIT, -TIME_LIMIT)
        """The span of time that has been handed on."""
        self._spans: list[Ints] = []
        """The first and last stamp of each span that was read, to tell repeats from late rows."""
        self._late = 0
        self.held = 0
        self.trend = 0
        self.front: int | None = None
        self.finished = False
        self._next: Future[tuple[Rows, Ints] | None] = pool.submit(self._read)

    def position(self, backwards: bool) -> int:
        return self.front if self.front is not None else TIME_LIMIT if backwards else -TIME_LIMIT

    def _read(self) -> tuple[Rows, Ints] | None:
        if (load := next(self._loaders, None)) is None:
            return None
        rows = load()
        steps = np.diff(rows.stamps)
        if len(steps) and not self.trend:
            self.trend = int(np.sign(np.sign(steps).sum()))
        if len(steps) and steps.min() < 0:
            rows = rows.pick(np.argsort(rows.stamps, kind="stable"))
            steps = np.diff(rows.stamps)
        if len(rows.stamps) and not likely(rows.stamps[[0, -1]]).all():
            # These would make the channel seem decades ahead or behind.
            rows = rows.keep(likely(rows.stamps), f"{self._path} has stray stamps, which were left out")
            steps = np.diff(rows.stamps)
        stamps, gaps = rows.stamps, np.flatnonzero(steps > SECOND)
        starts, ends = np.append(stamps[:1], stamps[gaps + 1]), np.append(stamps[gaps], stamps[-1:])
        return rows, np.stack([starts, ends])

    def advance(self) -> None:
        if (read := self._next.result()) is None:
            self.finished = True
            return
        self._next = self._pool.submit(self._read)
        rows, spans = read
        if len(rows.stamps):
            self.front = int(rows.stamps[len(rows.stamps) // 2])  # a few wrong stamps do not move the median
            if rows.stamps[0] < self._done[1] and rows.stamps[-1] >= self._done[0]:
                rows = self._without_late(rows)
        self._spans.append(spans)
        self._pending.append(rows)
        self.held += len(rows.stamps)
        if self.held > _MOST_ROWS:
            raise self._disorder(int(rows.stamps[0]))

    def _without_late(self, rows: Rows) -> Rows:
        late = (rows.stamps >= self._done[0]) & (rows.stamps < self._done[1])
        if not late.any():
            return rows
        starts, ends = np.sort(np.concatenate(self._spans, axis=1), axis=1)
        stamps = rows.stamps[late]
        new = np.searchsorted(starts, stamps, "right") == np.searchsorted(ends, stamps, "left")
        self._late += int(new.sum())
        if self._late > LATE_LIMIT:
            raise self._disorder(int(stamps[new.argmax()]))
        return rows.keep(
            ~late,
            f"{self._path} has rows that repeat, or are out of order, by more than "
            f"{format_duration(WINDOW)}; they were left out",
        )

    def _disorder(self, stamp: int) -> ReadError:
        return ReadError(
            f"{self._path} is out of order by more than {format_duration(WINDOW)} at {format_ns(stamp)}, "
            "which is too far to join it with the other channels; sort its rows by time"
        )

    def release(self, horizon: int, backwards: bool) -> list[Rows]:
        """Give up the rows before `horizon`, or from it on if the file runs backwards."""
        low, high = (horizon, TIME_LIMIT) if backwards else (-TIME_LIMIT, horizon)
        self._done = min(self._done[0], low), max(self._done[1], high)
        released, kept = [], []
        for rows in self._pending:
            cut = int(np.searchsorted(rows.stamps, horizon))
            gone, left = (slice(cut, None), slice(cut)) if backwards else (slice(cut), slice(cut, None))
            released.append(replace(rows, stamps=rows.stamps[gone], values=[rows.values[0][gone]]))
            if len(rows.stamps[left]):
                kept.append(Rows(rows.stamps[left], [rows.values[0][left]]))
        self._pending, self.held = kept, sum(len(rows.stamps) for rows in kept)
        return released or [Rows(np.empty(0, np.int64), [np.empty(0, np.float32)])]


def _spell(parts: Sequence[Rows], stamps: Ints) -> bool:
    """Whether the parts have just these stamps."""
    for part in parts:
        if not np.array_equal(part.stamps, stamps[: len(part.stamps)]):
            return False
        stamps = stamps[len(part.stamps) :]
    return not len(stamps)


def _on_one_clock(channels: Sequence[Sequence[Rows]], measured: int) -> tuple[Ints, list[Samples]]:
    """The stamps that any of the first `measured` channels has, and each channel on them, NaN where absent.

    A stamp comes as often as in the channel that repeats it most, so that repeats are counted downstream.
    """
    clocks: list[Ints] = []
    clock_of = []
    for parts in channels:
        clock_of.append(next((k for k, stamps in enumerate(clocks) if _spell(parts, stamps)), len(clocks)))
        if clock_of[-1] == len(clocks):
            clocks.append(joined([part.stamps for part in parts]))
    columns = [joined([part.values[0] for part in parts]) for parts in channels]
    if len(clocks) == 1:
        return clocks[0], columns
    making_frames = clocks[: max(clock_of[:measured]) + 1]
    merged = np.sort(np.concatenate(making_frames), kind="stable")  # which merges sorted runs
    grid = merged[np.append(True, merged[1:] != merged[:-1])[: len(merged)]]
    places = [np.searchsorted(grid, stamps) for stamps in clocks]
    copies = np.max(
        [np.bincount(place, minlength=len(grid)) for place in places[: len(making_frames)]], axis=0
    )
    values = []
    for given, k in zip(columns, clock_of, strict=True):
        place, column = places[k], np.full(len(grid) + 1, np.nan, np.result_type(given, np.float32))
        if k >= len(making_frames):  # a status with no frame goes to the spare place at the end
            place = np.where(np.append(grid, 0)[place] == clocks[k], place, len(grid))
        column[place[::-1]] = given[::-1]  # the first of a repeated stamp is written last
        values.append(column[:-1])
    if copies.max(initial=0) > 1:
        return np.repeat(grid, copies), [np.repeat(column, copies) for column in values]
    return grid, values
