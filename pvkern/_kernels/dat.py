"""The one-second records of the PSL µPMU, as 32-bit words."""

import numpy as np
from numpy.typing import NDArray

from pvkern._kernels.jit import kernel

FRAMES = 120
STATUS_WORD = 7
PHASOR_WORD = 127
STANDARD_WORDS = 1578
EXTENDED_WORDS = 2298
EXTENDED_BITS = 0xE0
"""Bits of the status word that only mark the extended record."""


@kernel
def find_records(words: NDArray[np.int32], starts: NDArray[np.int64]) -> tuple[int, int]:
    """Fill `starts` with the places of whole records. Returns their number, and where the next begins."""
    count = at = 0
    while count < len(starts) and at + STANDARD_WORDS <= len(words):
        status = words[at + STATUS_WORD : at + PHASOR_WORD]
        bits = 0
        for frame in range(FRAMES):
            bits |= status[frame]
        size = EXTENDED_WORDS if bits & EXTENDED_BITS else STANDARD_WORDS
        if at + size > len(words):
            break
        starts[count] = at
        count += 1
        at += size
    return count, at


@kernel
def split_records(
    words: NDArray[np.int32],
    starts: NDArray[np.int64],
    seconds: NDArray[np.int64],
    stamps: NDArray[np.int64],
    channels: NDArray[np.int32],
) -> int:
    """Fill the stamps, and 12 rows with the angle and magnitude of L1, L2, L3, C1, C2 and C3 in turn.

    Floats are moved as their bits. Returns all the status words, or-ed together.
    """
    offsets = np.arange(FRAMES) * 1_000_000_000 // FRAMES
    bits = 0
    for record in range(len(starts)):
        at, first = starts[record], record * FRAMES
        # Slices indexed from 0 spare the test for negative indices, which would stop vectorisation.
        status, instants = words[at + STATUS_WORD : at + PHASOR_WORD], stamps[first : first + FRAMES]
        second = seconds[record] * 1_000_000_000
        for frame in range(FRAMES):
            bits |= status[frame]
            instants[frame] = second + offsets[frame]
        for phasor in range(6):
            pairs = words[at + PHASOR_WORD + 2 * FRAMES * phasor :]
            angles, magnitudes = channels[2 * phasor, first:], channels[2 * phasor + 1, first:]
            for frame in range(FRAMES):
                angles[frame] = pairs[2 * frame]
                magnitudes[frame] = pairs[2 * frame + 1]
    return bits
