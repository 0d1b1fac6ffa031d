"""The one-second records of the PSL µPMU, as 32-bit words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Floats
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.lanes import accumulate, count_true, empty_sums, load, prefetch, total, unzip, where
from pvkern._kernels.layout import COUNT, MARKS, P_SUM, Q_SUM
from pvkern._kernels.power import KILO, angle_marks, lane_power, sum_stretch

FRAMES = 120
_PAIRS = 2 * FRAMES  # words in a phasor's second
STATUS_WORD = 7
PHASOR_WORD = 127
STANDARD_WORDS = 1578
EXTENDED_WORDS = 2298
EXTENDED_BITS = 0xE0
"""Bits of the status word that only mark the extended record."""


@inlined
def _status_bits(words: NDArray[np.int32], at: int) -> int:
    status, bits = words[at + STATUS_WORD : at + PHASOR_WORD], np.int32(0)
    for frame in range(FRAMES):
        bits = np.int32(bits | status[frame])
    return int(bits)


@kernel
def find_records(
    words: NDArray[np.int32], starts: NDArray[np.int64], heads: NDArray[np.int32]
) -> tuple[int, int, int]:
    """Fill in the places of whole records, and the words before their status.

    Returns their number, where the next begins, and all their status words, or-ed together.
    """
    count = at = every = 0
    size = STANDARD_WORDS
    while count < len(starts) and at + STANDARD_WORDS <= len(words):
        bits = _status_bits(words, at)
        if (bits & EXTENDED_BITS != 0) != (size == EXTENDED_WORDS):
            # A branch, so that the processor can fetch later records before it has seen this one.
            size = STANDARD_WORDS + EXTENDED_WORDS - size
            continue
        if at + size > len(words):
            break
        starts[count] = at
        for word in range(STATUS_WORD):
            heads[count, word] = words[at + word]
        count, at, every = count + 1, at + size, every | bits
    return count, at, every


@inlined
def _split_phasor(
    words: NDArray[Any], at: int, phasor: int, angles: NDArray[Any], magnitudes: NDArray[Any]
) -> None:
    # Slices indexed from 0 spare the test for negative indices, which would stop vectorisation.
    pairs = words[at + PHASOR_WORD + _PAIRS * phasor :]
    for frame in range(FRAMES):
        angles[frame] = pairs[2 * frame]
        magnitudes[frame] = pairs[2 * frame + 1]


@kernel
def split_records(
    words: NDArray[np.float32], starts: NDArray[np.int64], channels: NDArray[np.float32]
) -> None:
    """Fill 12 rows with the angle and magnitude of L1, L2, L3, C1, C2 and C3 in turn."""
    for record in range(len(starts)):
        first = record * FRAMES
        for phasor in range(6):
            _split_phasor(
                words, starts[record], phasor, channels[2 * phasor, first:], channels[2 * phasor + 1, first:]
            )


@inlined
def _sixteen_frames(words: NDArray[np.float32], at: int, stop: int, ahead: int) -> tuple[Any, Any]:
    """Their angles and magnitudes, or eight frames' and NaN. Prefetches must be spread out like this: in a
    burst, they wait for each other."""
    prefetch(words, at + ahead)
    prefetch(words, at + ahead + 16)
    angles, magnitudes = unzip(
        load(words, at, at + 16, 0.0), load(words, at + 16, min(at + 32, stop), np.nan)
    )
    return angles, magnitudes


@kernel
def sum_records(words: NDArray[np.float32], starts: NDArray[np.int64], turn: float, sums: Floats) -> None:
    """Sum each record's three phases as one stretch, unpacking its frames only in registers."""
    tile = np.empty((4, FRAMES), np.float32)
    for record in range(len(starts)):
        ahead = starts[min(record + 1, len(starts) - 1)] - starts[record]
        for phase in range(3):
            volts = starts[record] + PHASOR_WORD + _PAIRS * phase
            amps = volts + 3 * _PAIRS
            p_sums, q_sums, count = empty_sums(), empty_sums(), 0
            for at in range(0, _PAIRS, 32):
                v_ang, v_mag = _sixteen_frames(words, volts + at, volts + _PAIRS, ahead)
                i_ang, i_mag = _sixteen_frames(words, amps + at, amps + _PAIRS, ahead)
                watts, vars_, good = lane_power(v_mag * i_mag, v_ang - i_ang, turn, True)
                p_sums, q_sums, count = (
                    accumulate(p_sums, where(good, watts, 0.0)),
                    accumulate(q_sums, where(good, vars_, 0.0)),
                    count + count_true(good),
                )
            ordinary = count == FRAMES
            for at in (volts, volts + 1, amps, amps + 1):
                ordinary &= words[at] != words[at + _PAIRS - 2]
            if ordinary:
                row = sums[phase, record]
                row[P_SUM], row[Q_SUM], row[COUNT] = total(p_sums) * KILO, total(q_sums) * KILO, count
                row[MARKS] = angle_marks(words[volts], words[amps], turn)
            else:  # a value is missing or huge, or a channel may be frozen
                _split_phasor(words, starts[record], phase, tile[1], tile[0])
                _split_phasor(words, starts[record], 3 + phase, tile[3], tile[2])
                sum_stretch(tile[0], tile[1], tile[2], tile[3], turn, 0, FRAMES, sums[phase], record)
