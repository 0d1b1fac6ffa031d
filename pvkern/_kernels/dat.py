"""The one-second records of the PSL µPMU, which are made of 32-bit words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.lanes import accumulate, count_true, empty_sums, load, total, unzip, where
from pvkern._kernels.layout import COUNT, MARKS, P_SUM, Q_SUM
from pvkern._kernels.octets import read_at
from pvkern._kernels.power import KILO, angle_marks, lane_power, sum_stretch

SLOTS = 120
"""For frames in a record. A 60 Hz unit fills them all, and a 50 Hz unit the first 100."""
_PAIRS = 2 * SLOTS  # words in a phasor's second
_AT_ONCE = 40  # records to a read, which are still in the core's cache when they are summed
STATUS_WORD = 7
PHASOR_WORD = 127
STANDARD_BYTES = 6312
EXTENDED_BYTES = 9192
EXTENDED_BITS = 0xE0
"""Bits of the status word that only mark the extended record."""
START, SIZE, FRAMES, STATUS = range(4)
"""The columns of found records: the place and length in bytes, the frames, and all status words, or-ed."""
HEAD_FRAMES, FLAGGED, NEGATIVE = range(6, 9)
"""Of summed records: the frames, those with a status bit set, and the first frame's negative magnitudes."""


@inlined
def _word(data: NDArray[np.uint8], at: int) -> int:
    return int(np.int64(data[at]) | data[at + 1] << 8 | data[at + 2] << 16 | data[at + 3] << 24)


@inlined
def _frames_at(data: NDArray[np.uint8], at: int) -> int:
    """The frames of the record that begins here with a frame interval, a month and a day, or else 0."""
    if at + 4 * STATUS_WORD > len(data) or data[at + 3] != 0x41:
        return 0
    if not (1 <= _word(data, at + 8) <= 12 and 1 <= _word(data, at + 12) <= 31):
        return 0
    interval = _word(data, at)  # positive floats are in the order of their bits
    if 0x4104CCCD < interval < 0x41066666:  # 8.3 to 8.4 ms
        return 120
    return 100 if 0x411F3333 < interval < 0x4120CCCD else 0  # 9.95 to 10.05 ms


@inlined
def _status_at(data: NDArray[np.uint8], at: int) -> int:
    """A record's status words, or-ed."""
    status, bits = data[at + 4 * STATUS_WORD : at + 4 * PHASOR_WORD].view(np.int32), np.int32(0)
    for slot in range(SLOTS):
        bits = np.int32(bits | status[slot])
    return int(bits)


@kernel
def find_records(data: NDArray[np.uint8], found: Ints) -> int:
    """Fill in the records that begin in `data`, whole or not, and return their number.

    Where none follows on from the last, the next is sought byte by byte, from within the last.
    """
    count = at = 0
    while count < len(found) and at + 4 * PHASOR_WORD <= len(data):
        frames = _frames_at(data, at)
        if not frames:
            at += 1
            continue
        bits = _status_at(data, at)
        size = EXTENDED_BYTES if bits & EXTENDED_BITS else STANDARD_BYTES
        found[count, START], found[count, SIZE] = at, size
        found[count, FRAMES], found[count, STATUS] = frames, bits
        count += 1
        at += size if at + size == len(data) or _frames_at(data, at + size) else 4 * PHASOR_WORD
    return count


@inlined
def _split_phasor(
    words: NDArray[Any], at: int, phasor: int, frames: int, angles: NDArray[Any], magnitudes: NDArray[Any]
) -> None:
    # Slices indexed from 0 spare the test for negative indices, which would stop vectorisation.
    pairs = words[at + PHASOR_WORD + _PAIRS * phasor :]
    for frame in range(frames):
        angles[frame] = pairs[2 * frame]
        magnitudes[frame] = pairs[2 * frame + 1]


@kernel
def split_records(
    words: NDArray[np.float32], starts: Ints, frames: Ints, channels: NDArray[np.float32]
) -> None:
    """Fill 12 rows with the angle and magnitude of L1, L2, L3, C1, C2 and C3 in turn."""
    first = 0
    for record in range(len(starts)):
        for phasor in range(6):
            angles, magnitudes = channels[2 * phasor, first:], channels[2 * phasor + 1, first:]
            _split_phasor(words, starts[record], phasor, frames[record], angles, magnitudes)
        first += frames[record]


@inlined
def _sum_phase(words: NDArray[np.float32], frames: int, phase: int, turn: float, row: Floats) -> bool:
    """Sum one phase of a record, unpacking it only in registers, unless it needs a closer look."""
    volts = PHASOR_WORD + _PAIRS * phase
    amps, filled = volts + 3 * _PAIRS, 2 * frames
    p_sums, q_sums, count = empty_sums(), empty_sums(), 0
    for at in range(0, filled - 32, 32):
        watts, vars_, good = _sixteen_frames(words, volts + at, amps + at, 32, turn)
        p_sums, q_sums, count = accumulate(p_sums, watts), accumulate(q_sums, vars_), count + count_true(good)
    at = (filled - 1) // 32 * 32
    watts, vars_, good = _sixteen_frames(words, volts + at, amps + at, filled - at, turn)
    p_sums, q_sums = accumulate(p_sums, where(good, watts, 0.0)), accumulate(q_sums, where(good, vars_, 0.0))
    row[P_SUM], row[Q_SUM], row[COUNT] = total(p_sums) * KILO, total(q_sums) * KILO, frames
    row[MARKS] = angle_marks(words[volts], words[amps], turn)
    ordinary: bool = count + count_true(good) == frames
    for at in (volts, volts + 1, amps, amps + 1):
        ordinary &= words[at] != words[at + filled - 2]
    return ordinary


@inlined
def _sixteen_frames(words: NDArray[np.float32], volts: int, amps: int, count: int, turn: float) -> Any:
    """`lane_power` of the frames in so many words."""
    v_ang, v_mag = unzip(
        load(words, volts, volts + count, np.nan), load(words, volts + 16, volts + count, np.nan)
    )
    i_ang, i_mag = unzip(load(words, amps, amps + count, 0.0), load(words, amps + 16, amps + count, 0.0))
    return lane_power(v_mag * i_mag, v_ang - i_ang, turn, True)


@kernel
def sum_records(file: int, offset: int, size: int, turn: float, heads: Ints, sums: Floats) -> bool:
    """Read records of `size` bytes from a file, and sum each as one stretch. False if one is not a record.

    A row of `heads` has the six words of the clock, then the columns named above.
    """
    tile, data = np.empty((4, SLOTS), np.float32), np.empty(_AT_ONCE * size, np.uint8)
    for row in range(len(heads)):
        at = row % _AT_ONCE * size
        if not at and not read_at(file, offset + row * size, data, min(_AT_ONCE, len(heads) - row) * size):
            return False
        frames, bits = _frames_at(data, at), _status_at(data, at)
        if not frames or size != (EXTENDED_BYTES if bits & EXTENDED_BITS else STANDARD_BYTES):
            return False
        words = data[at : at + size].view(np.float32)
        flagged = negative = 0
        for field in range(6):
            heads[row, field] = _word(data, at + 4 + 4 * field)
            negative += words[PHASOR_WORD + 1 + _PAIRS * field] < 0
        for slot in range(frames if bits & ~EXTENDED_BITS else 0):
            flagged += _word(data, at + 4 * (STATUS_WORD + slot)) & ~EXTENDED_BITS != 0
        heads[row, HEAD_FRAMES], heads[row, FLAGGED], heads[row, NEGATIVE] = frames, flagged, negative
        for phase in range(3):
            if not _sum_phase(words, frames, phase, turn, sums[phase, row]):
                # A value is missing or huge, or a channel may be frozen.
                _split_phasor(words, 0, phase, frames, tile[1], tile[0])
                _split_phasor(words, 0, 3 + phase, frames, tile[3], tile[2])
                sum_stretch(tile[0], tile[1], tile[2], tile[3], turn, 0, frames, sums[phase], row)
    return True
