"""Rows of channels as a block of frames: units, status words and the user's options."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Samples
from pvkern._kernels.dat import EXTENDED_BITS
from pvkern.errors import ReadError, option
from pvkern.io.options import PHASE_CHANNELS, STATUS, ReadOptions
from pvkern.io.phasors.recording import Block
from pvkern.io.tables.selection import Rows
from pvkern.signal.corrections import apply_options
from pvkern.signal.phasors import AngleUnit, Phasors

_KILO = ("kv", "kvrms", "ka", "karms")
SIGN_SAMPLES = 512
"""How many of a block's frames are looked at for negative magnitudes, where all would slow the reading."""


def whole_phases(channels: Mapping[str, object]) -> tuple[list[str], list[str]]:
    """The channels of the phases that have all four, and the channels that the other phases lack."""
    begun = [phase for phase in PHASE_CHANNELS if any(name in channels for name in phase)]
    whole = [name for phase in begun if all(name in channels for name in phase) for name in phase]
    return whole, [name for phase in begun or PHASE_CHANNELS for name in phase if name not in channels]


def phase_numbers(channels: Collection[str]) -> tuple[int, ...]:
    """The file's numbers of the phases that some whole phases' channels make."""
    return tuple(k for k, phase in enumerate(PHASE_CHANNELS, 1) if phase[0] in channels)


def renumbering(phases: Sequence[int], label: str) -> tuple[str, ...]:
    """A warning if the result, which counts its phases from 1, numbers them otherwise than the file."""
    if phases[-1] == len(phases):
        return ()
    pairs = " and ".join(f"phase {k} is the file's L{phase}" for k, phase in enumerate(phases, 1))
    return (f"{label} does not give every phase, so in the result {pairs}",)


def negative_magnitudes(label: str) -> str:
    return (
        f"{label} has negative magnitudes, which no RMS value can be, and they were used as data; if a "
        f"number such as -999 stands for a missing value, set {option('missing')}"
    )


def angle_unit(units: Mapping[str, str], options: ReadOptions, label: str) -> AngleUnit:
    """The user's unit of angles, or else the header's, or else degrees."""
    radians = {unit.startswith("rad") for name, unit in units.items() if name.endswith("ANG") and unit}
    if len(radians) > 1 and not options.angle_unit:
        raise ReadError(
            f"{label} gives some angles in degrees and some in radians; set {option('angle_unit')}"
        )
    return options.angle_unit or ("rad" if radians == {True} else "deg")


def _may_matter(status: NDArray[Any], options: ReadOptions) -> bool:
    if status.dtype.kind == "f":
        return bool(status.any())
    return bool(int(np.bitwise_or.reduce(status)) & (~EXTENDED_BITS | (options.status_mask or 0)))


def to_block(
    rows: Rows, units: Mapping[str, str], angles: AngleUnit, options: ReadOptions, label: str, *, text: bool
) -> Block:
    """`units` names the columns of `rows`: the four channels of each phase, then perhaps the status.

    Every magnitude that came from `text` is checked, which costs little beside parsing it.
    """
    flagged = masked = 0
    if STATUS in units and _may_matter(status := rows.values[len(units) - 1], options):
        bits = np.where(np.abs(status) < 2**32, status, 0).astype(np.int64)
        flagged = int(np.count_nonzero(bits & ~EXTENDED_BITS))
        if options.status_mask and (masked := int(np.count_nonzero(bits & options.status_mask))):
            rows = rows.pick(bits & options.status_mask == 0)
    phasors, warnings = None, rows.warnings
    if len(rows.stamps):
        channels: list[Samples] = [
            column * 1000 if unit in _KILO else column
            for column, (name, unit) in zip(rows.values, units.items(), strict=False)
            if name != STATUS
        ]
        stride = 1 if text else len(rows.stamps) // SIGN_SAMPLES | 1
        if any((magnitudes[::stride] < 0).any() for magnitudes in channels[::2]):
            warnings += (negative_magnitudes(label),)
        phasors = Phasors(rows.stamps, *(channels[k::4] for k in range(4)), angle_unit=angles)
        phasors = apply_options(phasors, options, phase_numbers(units))
    return Block(phasors, flagged, masked, rows.dropped_rows, rows.size, warnings)
