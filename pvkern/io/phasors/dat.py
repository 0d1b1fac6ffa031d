"""Raw .dat files of the PSL µPMU: one-second records back to back, standard or extended.

Each block finds its own records by their heads. So blocks are read side by side, and damage costs only the
records that it touches. A block of nothing but good records is summed as it is read, without unpacking it.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pvkern._arrays import Bools, Ints
from pvkern._kernels import dat as kernels
from pvkern._kernels.dat import EXTENDED_BITS, EXTENDED_BYTES, PHASOR_WORD, SLOTS, STANDARD_BYTES, STATUS_WORD
from pvkern._kernels.octets import KERNELS_CAN_READ
from pvkern._time import SECOND, TIME_LIMIT
from pvkern.errors import ReadError
from pvkern.io.cells.dates import civil_days
from pvkern.io.cells.numbers import unmarked
from pvkern.io.options import CHANNELS, ReadOptions
from pvkern.io.phasors.frames import negative_magnitudes, to_block
from pvkern.io.phasors.recording import Block, Loader
from pvkern.io.ranges import pooled, read_range
from pvkern.io.source import reading
from pvkern.io.tables.selection import Rows
from pvkern.signal.phasors import TURN
from pvkern.signal.stretches import Stretches

_BLOCK_BYTES = 2**25
_LAST_SECOND = TIME_LIMIT // SECOND - 1
_MARGIN = 2 * EXTENDED_BYTES
"""Read on both sides of a block, so that it sees the records at its edges as its neighbours do."""
_ROWS = [row for phase in range(3) for row in (2 * phase + 1, 2 * phase, 2 * phase + 7, 2 * phase + 6)]
"""Where `split_records` puts each of `CHANNELS`."""


class _Records(NamedTuple):
    floats: NDArray[np.float32]
    starts: Ints
    """In words."""
    frames: Ints


@dataclass(frozen=True)
class DatRecording:
    device: str
    path: Path
    options: ReadOptions

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def phases(self) -> tuple[int, ...]:
        return (1, 2, 3)

    def settings(self) -> dict[str, Any]:
        return self.options.settings(absolute_stamps=True)

    def loaders(self, threads: int) -> Iterator[Loader]:
        with reading(self.path):
            size = self.path.stat().st_size
        for start in range(0, size, _BLOCK_BYTES):
            yield partial(self._load, start, min(start + _BLOCK_BYTES, size), size)

    def _load(self, start: int, stop: int, size: int) -> Block:
        """The records that begin in `start:stop` of the file's `size` bytes."""
        offset = max(start - _MARGIN, 0)
        with reading(self.path), self.path.open("rb", buffering=0) as file:
            for length in (STANDARD_BYTES, EXTENDED_BYTES):
                if block := self._summed(file, range(start, stop), size, length):
                    return block
            data = np.frombuffer(read_range(file, offset, min(stop + _MARGIN, size) - offset), np.uint8)
        found = np.empty((len(data) // (4 * PHASOR_WORD), 4), np.int64)
        found = found[: kernels.find_records(data, found)]
        if not (start or len(found) or _begins_like_a_record(data)):
            raise ReadError(
                f"{self.path} is damaged at offset 0, or holds no µPMU records: none begins with a frame "
                "interval of 8.33 or 10 ms and a date"
            )
        found = found[_are_whole(data, found)]
        seconds, dated = _seconds(data[found[:, kernels.START, None] + np.arange(4, 28)].view("<u4"))
        found, seconds = found[dated], seconds[dated]
        dropped, warnings = self._left_out(data, found, offset, range(start, stop), size)

        own = (found[:, kernels.START] >= start - offset) & (found[:, kernels.START] < stop - offset)
        usable = own & (np.abs(seconds) < _LAST_SECOND)
        dropped += int(found[own & ~usable, kernels.FRAMES].sum())
        records, status = _aligned(data, found[usable]), None
        if (found[usable, kernels.STATUS] & (~EXTENDED_BITS | (self.options.status_mask or 0))).any():
            slots = sliding_window_view(records.floats.view("<i4"), SLOTS)[records.starts + STATUS_WORD]
            status = slots[np.arange(SLOTS) < records.frames[:, None]]
        return self._to_block(
            records, seconds[usable] * SECOND, status, Rows(seconds[:0], [], stop - start, dropped, warnings)
        )

    def _summed(self, file: io.FileIO, block: range, size: int, length: int) -> Block | None:
        """The block's sums, if from the record before it to the one after all are good and of this length."""
        own = range(-(-block.start // length), -(-block.stop // length))
        first, stop = max(own.start - 1, 0), min(own.stop + 1, -(-size // length))
        local = KERNELS_CAN_READ and isinstance(file, io.FileIO)
        if self.options.changes_frames or not (local and own and stop * length <= size):
            return None
        heads, sums = np.empty((stop - first, kernels.NEGATIVE + 1), np.int64), np.empty((3, stop - first, 4))
        angles = self.options.angle_unit or "deg"
        if not kernels.sum_records(file.fileno(), first * length, length, TURN[angles], heads, sums):
            return None
        seconds, dated = _seconds(heads[:, :6])
        if not (dated.all() and (np.diff(seconds) > 0).all() and np.abs(seconds).max() < _LAST_SECOND):
            return None
        rows = slice(own.start - first, own.stop - first)
        starts, (frames, flagged, negative) = seconds[rows] * SECOND, heads[rows, kernels.HEAD_FRAMES :].T
        extents = np.stack([starts, starts + (frames - 1) * SECOND // frames, frames], axis=1)
        warnings = (negative_magnitudes(str(self.path)),) if negative.any() else ()
        summed = Stretches(extents, np.ascontiguousarray(sums[:, rows])), angles
        return Block(None, int(flagged.sum()), size=len(block), warnings=warnings, summed=summed)

    def _left_out(
        self, data: NDArray[np.uint8], found: Ints, offset: int, block: range, size: int
    ) -> tuple[int, tuple[str, ...]]:
        """The frames that the block's bytes between records would have held, and warnings of them."""
        starts = np.append(0, found[:, kernels.START] + found[:, kernels.SIZE]) + offset
        stops = np.append(found[:, kernels.START], len(data)) + offset
        lost = (stops.clip(max=block.stop) - starts.clip(min=block.start)).clip(min=0)
        if not lost.any():
            return 0, ()
        warnings, tail = [], data[starts[-1] - offset :]
        half_written = STANDARD_BYTES != len(tail) < EXTENDED_BYTES and _begins_like_a_record(tail)
        # Space that was allotted and never written reads as zeros.
        if lost[-1] and stops[-1] == size and (half_written or not tail.any()):
            lost[-1] = 0
            if int(starts[-1]) in block:
                warnings.append(
                    f"{self.path} is cut short: its record at offset {starts[-1]} is half written. Every "
                    "whole record was read"
                )
        cut = len(warnings)
        if len(places := starts[(lost > 0) & (starts >= block.start)]):
            more = f" and at {len(places) - 1} more place(s)" * (len(places) > 1)
            warnings.append(
                f"{self.path} is damaged at offset {places[0]}{more}: a record there is broken or has no "
                "date, and was left out. The others were read; fetch the file again if you can"
            )
        length, frames = found[0, [kernels.SIZE, kernels.FRAMES]] if len(found) else (STANDARD_BYTES, SLOTS)
        return cut + int(np.rint(lost / length).sum() * frames), tuple(warnings)

    def _to_block(
        self, records: _Records, seconds: Ints, status: NDArray[np.int32] | None, notes: Rows
    ) -> Block:
        """`notes` has no rows yet, only the block's size and what was left out."""
        frames, angles = records.frames, self.options.angle_unit or "deg"
        channels = pooled(12 * 4 * int(frames.sum())).view(np.float32).reshape(12, -1)
        kernels.split_records(*records, channels)
        values: list[NDArray[Any]] = [unmarked(channels[row], self.options) for row in _ROWS]
        values += [] if status is None else [status]
        units = dict.fromkeys(CHANNELS[: len(values)], "")
        unpacked = replace(notes, stamps=_stamps(seconds, frames), values=values)
        return to_block(unpacked, units, angles, self.options, str(self.path), text=False)


def _begins_like_a_record(data: NDArray[np.uint8]) -> bool:
    return len(data) < 4 or 8.3 < struct.unpack("<f", data[:4].tobytes())[0] < 10.05


def _are_whole(data: NDArray[np.uint8], found: Ints) -> Bools:
    starts, ends = found[:, kernels.START], found[:, kernels.START] + found[:, kernels.SIZE]
    following = np.append(starts, len(data))[1:]
    whole: Bools = ends <= following
    for k in np.flatnonzero(ends < following):
        # The damage that follows a record may have begun inside it.
        whole[k] = _begins_like_a_record(data[ends[k] :]) or _is_steady(
            data[starts[k] :], found[k, kernels.FRAMES]
        )
    return whole


def _is_steady(record: NDArray[np.uint8], frames: int) -> bool:
    """Whether its values are like a second of measurements, as zeros, junk and shifted bytes are not."""
    pairs = record[4 * PHASOR_WORD :][: 4 * 12 * SLOTS].copy().view("<f4").reshape(6, SLOTS, 2)[:, :frames]
    with np.errstate(all="ignore"):
        least, most = pairs[:, :, 1].min(axis=1), pairs[:, :, 1].max(axis=1)
        return bool((np.abs(pairs[:, :, 0]) < 1000).all() and (most <= 2 * least + 1).all())


def _seconds(clocks: NDArray[np.integer[Any]]) -> tuple[Ints, Bools]:
    """Each record's second, and whether its clock shows a time at all. A leap second is put out of range."""
    if not len(clocks):
        return np.empty(0, np.int64), np.empty(0, bool)
    year, month, day, hour, minute, second = clocks.T.astype(np.int64)
    days, exists = civil_days(year.clip(max=9999), month, day)
    exists &= (year <= 9999) & (hour < 24) & (minute < 60) & (second <= 60)
    return np.where(second < 60, days * 86400 + hour * 3600 + minute * 60 + second, TIME_LIMIT), exists


def _aligned(data: NDArray[np.uint8], found: Ints) -> _Records:
    """The records as words. They are copied only if damage has shifted them by part of one."""
    starts = found[:, kernels.START]
    if (starts % 4).any():
        data = np.concatenate([data[start : start + STANDARD_BYTES] for start in starts])
        starts = np.arange(len(starts)) * STANDARD_BYTES
    return _Records(data[: len(data) // 4 * 4].view("<f4"), starts // 4, found[:, kernels.FRAMES].copy())


def _stamps(seconds: Ints, frames: Ints) -> Ints:
    rates = frames[:1] if (frames == frames[:1]).all() else frames  # one row of offsets nearly always serves
    offsets = np.arange(rates.max(initial=0)) * SECOND // rates[:, None]
    stamps: Ints = seconds[:, None] + offsets
    return stamps.ravel() if len(rates) == 1 else stamps[offsets < SECOND]
