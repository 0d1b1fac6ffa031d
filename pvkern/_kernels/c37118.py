"""The frames of IEEE C37.118: big-endian, at any offset, and from a sender that is not trusted."""

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import inlined, kernel

Bytes = NDArray[np.uint8]

LEAST_SIZE = 16
"""Of a frame with no body."""
INTEGER_RECTANGULAR, INTEGER_POLAR, FLOAT_RECTANGULAR, FLOAT_POLAR = range(4)
"""The lowest two bits of a station's FORMAT."""
BAD_STAMP = 1 << 16
CLOCK_FAULT = 1 << 17
"""Bits that `unpack` sets above a station's STAT."""
_ABSENT = 0x8000
_CHANGE_BIT = 0x04  # in STAT's first byte
_OFF_BY_A_SECOND = 0xA  # the least time quality that says so
_FREE_CHECKS, _CHECKS_A_BYTE = 2**20, 256
"""Bytes that may be checked in vain. Without a limit, junk that is all heads costs 32,000 times its size."""


def _checksum_tables() -> NDArray[np.uint16]:
    """Row k has CRC-CCITT's remainder for each byte that k bytes follow."""
    remainders, rows = np.arange(256) << 8, []
    for _ in range(8):
        for _ in range(8):
            remainders = (remainders << 1) ^ (remainders >> 15) * 0x11021
        rows.append(remainders)
    return np.array(rows, np.uint16)


_TABLES = _checksum_tables()


@inlined
def _byte(data: Bytes, at: int) -> int:
    return int(np.int64(data[np.uint64(at)]))  # an unsigned index spares the test for a negative one


@inlined
def _half(data: Bytes, at: int) -> int:
    return _byte(data, at) << 8 | _byte(data, at + 1)


@inlined
def _word(data: Bytes, at: int) -> int:
    return _half(data, at) << 16 | _half(data, at + 2)


@inlined
def _remainder(following: int, byte: int) -> int:
    return int(np.int64(_TABLES[following, np.uint8(byte)]))


@inlined
def _is_intact(data: Bytes, at: int, stop: int) -> bool:
    """With its checksum, a frame leaves no remainder. Only two look-ups in eight wait for the last round."""
    crc = 0xFFFF
    while at + 8 <= stop:
        rest = 0
        for k in range(2, 8):
            rest ^= _remainder(7 - k, _byte(data, at + k))
        crc = rest ^ _remainder(7, _byte(data, at) ^ crc >> 8) ^ _remainder(6, _byte(data, at + 1) ^ crc)
        at += 8
    while at < stop:
        crc = (crc << 8 & 0xFFFF) ^ _remainder(0, _byte(data, at) ^ crc >> 8)
        at += 1
    return crc == 0


@kernel
def find_frames(data: Bytes, usual_size: int, starts: Ints, heads: Ints) -> tuple[int, int]:
    """Fill in where each intact frame starts, and its type, size and IDCODE as one number.

    Returns their count, and the offset from which more bytes may yet complete a frame. A head that points
    past the end is taken for junk if an intact frame follows it, unless it has the `usual_size`.
    """
    count = at = in_vain = 0
    unfinished = end = len(data)
    while at + 4 <= end:
        kind, size = _byte(data, at + 1), _half(data, at + 2)
        if _byte(data, at) == 0xAA and kind < 0x60 and 1 <= kind & 0xF <= 2 and size >= LEAST_SIZE:
            if at + size > end:
                unfinished = min(unfinished, at)
                if size == usual_size:
                    break
            elif in_vain + size <= _FREE_CHECKS + _CHECKS_A_BYTE * at:
                if _is_intact(data, at, at + size):
                    starts[count], heads[count] = at, kind >> 4 << 32 | _word(data, at + 2)
                    count, at, unfinished = count + 1, at + size, end
                    continue
                in_vain += size
        at += 1
    return count, min(unfinished, at)


@kernel
def first_unlike(data: Bytes, starts: Ints, stats: Ints, announcing: bool) -> int:
    """The first frame that differs in whether any STAT, at these offsets, announces a new configuration."""
    for frame in range(len(starts)):
        bits = 0
        for station in range(len(stats)):
            bits |= _byte(data, starts[frame] + stats[station])
        if (bits & _CHANGE_BIT != 0) != announcing:
            return frame
    return len(starts)


@inlined
def _signed(half: int) -> float:
    return np.nan if half == _ABSENT else float(np.int16(half))


@kernel
def unpack(
    data: Bytes,
    starts: Ints,
    time_base: int,
    stat_at: int,
    form: int,
    offsets: Ints,
    scales: Floats,
    stamps: Ints,
    stats: NDArray[np.int32],
    parts: NDArray[np.float32],
) -> None:
    """One station's stamps, STAT and two rows of `parts` for each phasor: polar or not, as it was sent.

    `scales` serves integers. It has each phasor's factor, and the angle to take off with its cosine and sine.
    """
    for frame in range(len(starts)):
        at = starts[frame]
        quality, fraction = _byte(data, at + 10) & 0xF, _word(data, at + 10) & 0xFFFFFF
        stamps[frame] = _word(data, at + 6) * 10**9 + (fraction * 10**9 + time_base // 2) // time_base
        marks = BAD_STAMP * (fraction > time_base) | CLOCK_FAULT * (quality >= _OFF_BY_A_SECOND)
        stats[frame] = _half(data, at + stat_at) | marks
        for k in range(len(offsets)):
            here = at + offsets[k]
            if form >= FLOAT_RECTANGULAR:
                parts[2 * k, frame] = np.uint32(_word(data, here)).view(np.float32)
                parts[2 * k + 1, frame] = np.uint32(_word(data, here + 4)).view(np.float32)
            elif form == INTEGER_POLAR:
                parts[2 * k, frame] = _half(data, here) * scales[k, 0]
                parts[2 * k + 1, frame] = _signed(_half(data, here + 2)) * 1e-4 - scales[k, 1]
            else:
                real, imaginary = _signed(_half(data, here)), _signed(_half(data, here + 2))
                parts[2 * k, frame] = (real * scales[k, 2] + imaginary * scales[k, 3]) * scales[k, 0]
                parts[2 * k + 1, frame] = (imaginary * scales[k, 2] - real * scales[k, 3]) * scales[k, 0]
