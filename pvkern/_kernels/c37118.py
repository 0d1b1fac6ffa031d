"""The frames of IEEE C37.118: big-endian, at any offset, and from a sender that is not trusted."""

import math

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.lanes import prefetch

Bytes = NDArray[np.uint8]
Singles = NDArray[np.float32]

LEAST_SIZE = 16
"""Of a frame with no body."""
INTEGER_RECTANGULAR, INTEGER_POLAR, FLOAT_RECTANGULAR, FLOAT_POLAR = range(4)
"""The lowest two bits of a station's FORMAT."""
BAD_STAMP = 1 << 16
CLOCK_FAULT = 1 << 17
"""Bits that `unpack` sets above a station's STAT."""
_ABSENT = -0x8000
_TILE = 256  # frames
_AHEAD = 4096  # bytes
_TAN_SIXTEENTH = math.tan(math.tau / 16)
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
def _fetch_ahead(data: Bytes, at: int) -> None:
    """Once a frame. The bytes are usually in another core's cache, or in none."""
    prefetch(data, at + _AHEAD)
    prefetch(data, at + _AHEAD + 64)


@inlined
def _remainder(following: int, byte: int) -> int:
    return int(np.int64(_TABLES[following, np.uint8(byte)]))


@inlined
def _advance(crc: int, data: Bytes, at: int, count: int) -> int:
    """The checksum after 2 to 8 more bytes. Only two of the look-ups wait for the one before."""
    rest = 0
    for k in range(2, count):
        rest ^= _remainder(count - 1 - k, _byte(data, at + k))
    crc ^= _half(data, at)
    return rest ^ _remainder(count - 1, crc >> 8) ^ _remainder(count - 2, crc)


@inlined
def _is_intact(data: Bytes, at: int, stop: int) -> bool:
    crc = 0xFFFF
    while at + 8 <= stop - 2:
        crc, at = _advance(crc, data, at, 8), at + 8
    if at + 4 <= stop - 2:
        crc, at = _advance(crc, data, at, 4), at + 4
    if at + 2 <= stop - 2:
        crc, at = _advance(crc, data, at, 2), at + 2
    if at < stop - 2:
        crc = (crc << 8 & 0xFFFF) ^ _remainder(0, _byte(data, at) ^ crc >> 8)
    return crc == _half(data, stop - 2)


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
                _fetch_ahead(data, at)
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
        _fetch_ahead(data, starts[frame])
        bits = 0
        for station in range(len(stats)):
            bits |= _byte(data, starts[frame] + stats[station])
        if (bits & _CHANGE_BIT != 0) != announcing:
            return frame
    return len(starts)


@inlined
def _angle(real: float, imaginary: float) -> float:
    """atan2 within 2e-8, in a form that vectorises: Taylor's series, on a sixteenth of a turn."""
    is_steep = abs(imaginary) > abs(real)
    near, far = (abs(imaginary), abs(real)) if is_steep else (abs(real), abs(imaginary))
    is_turned = far > _TAN_SIXTEENTH * near
    tangent = (far - near if is_turned else far) / ((far + near if is_turned else near) + 1e-300)
    series = 0.0
    for term in range(8):
        series = 1 / (15 - 2 * term) - series * (tangent * tangent)
    angle = series * tangent + (math.pi / 4 if is_turned else 0.0)
    angle = math.pi / 2 - angle if is_steep else angle
    return math.copysign(math.pi - angle if real < 0 else angle, imaginary)


@inlined
def _bits(value: float) -> int:
    return int(np.float32(value).view(np.int32))


@inlined
def _signed(half: int) -> float:
    return np.nan if np.int16(half) == _ABSENT else float(np.int16(half))


@inlined
def _to_polar(form: int, scale: float, rotation: float, first: Singles, second: Singles) -> None:
    """In place. Both halves of an integer phasor come in the bits of `first`."""
    if form == INTEGER_POLAR:
        for k in range(len(first)):
            word = _bits(first[k])
            first[k], second[k] = (word >> 16 & 0xFFFF) * scale, _signed(word) * 1e-4 - rotation
    elif form != FLOAT_POLAR:
        for k in range(len(first)):
            if form == FLOAT_RECTANGULAR:
                real, imaginary = first[k] * 1.0, second[k] * 1.0
            else:
                real, imaginary = _signed(_bits(first[k]) >> 16), _signed(_bits(first[k]))
            first[k] = math.sqrt(real * real + imaginary * imaginary) * scale
            second[k] = _angle(real, imaginary) - rotation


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
    parts: Singles,
) -> None:
    """One station's stamps and STAT, and rows of `parts` with each phasor's magnitudes and angles.

    `scales` has each phasor's factor, and the angle to take off. A tile's words are gathered first, so that
    the arithmetic runs along rows, and vectorises.
    """
    words, tick = parts.view(np.uint32), 1e9 / time_base
    for first in range(0, len(starts), _TILE):
        stop = min(first + _TILE, len(starts))
        for frame in range(first, stop):
            at = starts[frame]
            _fetch_ahead(data, at)
            quality, fraction = _byte(data, at + 10) & 0xF, _word(data, at + 10) & 0xFFFFFF
            stamps[frame] = _word(data, at + 6) * 10**9 + int(fraction * tick + 0.5)
            marks = BAD_STAMP * (fraction > time_base) | CLOCK_FAULT * (quality >= _OFF_BY_A_SECOND)
            stats[frame] = _half(data, at + stat_at) | marks
        tile = starts[first:stop]
        for phasor in range(len(offsets)):
            for part in range(2 if form >= FLOAT_RECTANGULAR else 1):
                row, offset = words[2 * phasor + part, first:stop], offsets[phasor] + 4 * part
                for frame in range(len(tile)):
                    row[frame] = _word(data, tile[frame] + offset)
            magnitudes, angles = parts[2 * phasor, first:stop], parts[2 * phasor + 1, first:stop]
            _to_polar(form, scales[phasor, 0], scales[phasor, 1], magnitudes, angles)
