"""Raw .dat files of the PSL µPMU: one-second records back to back, standard or extended."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvkern._arrays import Bools, Ints
from pvkern._kernels.dat import (
    EXTENDED_BITS,
    EXTENDED_WORDS,
    FRAMES,
    STANDARD_WORDS,
    STATUS_WORD,
    find_records,
    split_records,
    sum_records,
)
from pvkern._time import SECOND, TIME_LIMIT
from pvkern.errors import ReadError
from pvkern.io.cells.dates import civil_days
from pvkern.io.cells.numbers import unmarked
from pvkern.io.options import CHANNELS, ReadOptions
from pvkern.io.phasors.frames import SIGN_SAMPLES, negative_magnitudes, to_block
from pvkern.io.phasors.recording import Block, Loader
from pvkern.io.source import reading
from pvkern.io.tables.selection import Rows
from pvkern.signal.phasors import TURN
from pvkern.signal.stretches import Stretches

_RECORDS = 4096
_OFFSETS = np.arange(FRAMES) * SECOND // FRAMES
_ROWS = [row for phase in range(3) for row in (2 * phase + 1, 2 * phase, 2 * phase + 7, 2 * phase + 6)]
"""Where `split_records` puts each of `CHANNELS`."""
_MAGNITUDES = STATUS_WORD + FRAMES + 1 + 2 * FRAMES * np.arange(6)
"""The words of a record that hold its first frame's magnitudes."""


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
        with reading(self.path), self.path.open("rb") as file:
            size, offset = file.seek(0, 2), 0
            while size - offset >= 4 * STANDARD_WORDS:
                # Each block has a mapping of its own, which goes when the block does.
                skip = offset % mmap.ALLOCATIONGRANULARITY
                length = min(4 * EXTENDED_WORDS * _RECORDS, size - offset)
                window = mmap.mmap(
                    file.fileno(), skip + length, access=mmap.ACCESS_READ, offset=offset - skip
                )
                words = np.frombuffer(window, "<i4", length // 4, skip)
                starts, heads = np.empty(_RECORDS, np.int64), np.empty((_RECORDS, STATUS_WORD), np.int32)
                count, end, bits = find_records(words, starts, heads)
                framed = _is_interval(heads[:count, 0].view("<f4"))
                if not framed.all():
                    count = int(framed.argmin())
                    end = int(starts[count])
                if count:
                    yield partial(self._load, words[:end], starts[:count], heads[:count], bits, offset)
                offset += 4 * end
                if not count or not framed.all():
                    break
            if offset < size:
                file.seek(offset)
                head = file.read(4)
                half_written = size - offset < 4 * EXTENDED_WORDS and (
                    len(head) < 4 or _is_interval(np.frombuffer(head, "<f4")).all()
                )
                # Space that was allotted and never written reads as zeros.
                rest = chain([head], iter(partial(file.read, 2**20), b""))
                if not half_written and any(part.strip(b"\0") for part in rest):
                    raise self._damage(offset, "no record begins there, with a frame interval of 8.33 ms")
                warning = (
                    f"{self.path} is cut short: its record at offset {offset} is half written. Every whole "
                    "record was read"
                )
                yield partial(Block, None, dropped_rows=1, size=size - offset, warnings=(warning,))

    def _damage(self, offset: int, problem: str) -> ReadError:
        return ReadError(f"{self.path} is damaged at offset {offset}, or is no µPMU record: {problem}")

    def _load(
        self, words: NDArray[np.int32], starts: Ints, heads: NDArray[np.int32], bits: int, offset: int
    ) -> Block:
        year, month, day, hour, minute, second = heads[:, 1:].T.astype(np.int64)
        days, exists = civil_days(year.clip(0, 9999), month.clip(0, 13), day)
        exists &= (heads[:, 4:].view("<u4") < (24, 60, 61)).all(axis=1)
        unset = ~heads[:, 1:].any(axis=1)
        if not (exists | unset).all():
            wrong = int((exists | unset).argmin())
            raise self._damage(
                offset + 4 * int(starts[wrong]), f"{heads[wrong, 1:].tolist()} is no date and time"
            )
        seconds = days * 86400 + hour * 3600 + minute * 60 + second
        usable = (np.abs(seconds) < TIME_LIMIT // SECOND - 1) & (second < 60)  # Unix time has no leap seconds
        dropped, starts = FRAMES * int((~usable).sum()), starts[usable]
        status = None
        if bits & (~EXTENDED_BITS | (self.options.status_mask or 0)):
            status = np.lib.stride_tricks.sliding_window_view(words, FRAMES)[starts + STATUS_WORD].ravel()
        return self._to_block(words.view("<f4"), starts, seconds[usable] * SECOND, status, dropped)

    def _to_block(
        self,
        floats: NDArray[np.float32],
        starts: Ints,
        seconds: Ints,
        status: NDArray[np.int32] | None,
        dropped: int,
    ) -> Block:
        angles = self.options.angle_unit or "deg"
        if len(starts) and not self.options.changes_frames and (seconds[1:] > seconds[:-1]).all():
            extents = np.stack([seconds, seconds + _OFFSETS[-1], np.full_like(seconds, FRAMES)], axis=1)
            rows = Stretches(extents, np.empty((3, len(starts), 4)))
            sum_records(floats, starts, TURN[angles], rows.sums)
            flagged = 0 if status is None else int(np.count_nonzero(status & ~EXTENDED_BITS))
            sample = floats[starts[:: 1 + len(starts) // SIGN_SAMPLES, None] + _MAGNITUDES]
            warnings = (negative_magnitudes(str(self.path)),) if (sample < 0).any() else ()
            return Block(None, flagged, 0, dropped, floats.nbytes, warnings, summed=(rows, angles))
        # Arrow's pool keeps its pages from block to block. Fresh ones would cost more than filling them.
        space = pa.allocate_buffer(12 * 4 * FRAMES * len(starts))
        channels = np.frombuffer(space, np.float32).reshape(12, FRAMES * len(starts))
        split_records(floats, starts, channels)
        values: list[NDArray[Any]] = [unmarked(channels[row], self.options) for row in _ROWS]
        values += [] if status is None else [status]
        frames = Rows(np.add.outer(seconds, _OFFSETS).ravel(), values, floats.nbytes, dropped)
        units = dict.fromkeys(CHANNELS[: len(values)], "")
        return to_block(frames, units, angles, self.options, str(self.path), text=False)


def _is_interval(milliseconds: NDArray[np.float32]) -> Bools:
    with np.errstate(invalid="ignore"):
        return (milliseconds > 8.3) & (milliseconds < 8.4)
