"""Rows of channels as a block of frames: units, status words and the user's options."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Ints, Samples
from pvkern._kernels.dat import EXTENDED_BITS
from pvkern.errors import ReadError, option
from pvkern.io.cells.numbers import marker_warning, undeclared_marker
from pvkern.io.cells.quality import STAT_INVALID, STAT_UNSYNCED
from pvkern.io.cells.units import unit_of
from pvkern.io.options import STATUS, ReadOptions
from pvkern.io.phasors.forms import by_phase, phase_numbers
from pvkern.io.phasors.recording import Block
from pvkern.io.tables.selection import Rows
from pvkern.signal.corrections import apply_options
from pvkern.signal.phasors import AngleUnit, Phasors

STAT = "STAT"
"""C37.118's status word, beside a µPMU's own."""
SIGN_SAMPLES = 512
"""How many of a block's frames are looked at for markers, where all would slow the reading."""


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
    radians = {
        unit_of(unit).quantity == "radians" for name, unit in units.items() if name[-3:] == "ANG" and unit
    }
    if len(radians) > 1 and not options.angle_unit:
        raise ReadError(
            f"{label} gives some angles in degrees and some in radians; set {option('angle_unit')}"
        )
    return options.angle_unit or ("rad" if radians == {True} else "deg")


def _may_matter(status: NDArray[Any], mask: int | None) -> bool:
    if status.dtype.kind == "f":
        return bool(status.any())
    return bool(int(np.bitwise_or.reduce(status)) & (~EXTENDED_BITS | (mask or 0)))


def _as_bits(status: NDArray[Any]) -> Ints:
    return np.where(np.abs(status) < 2**32, status, 0).astype(np.int64)


def flagged_in(status: NDArray[Any]) -> int:
    """How many of a µPMU's status words have a bit set, other than those that mark the extended record."""
    return int(np.count_nonzero(_as_bits(status) & ~EXTENDED_BITS)) if _may_matter(status, None) else 0


def to_block(
    rows: Rows, units: Mapping[str, str], angles: AngleUnit, options: ReadOptions, label: str, *, text: bool
) -> Block:
    """`units` names the columns of `rows`: those that `whole_phases` chose, then perhaps status words.

    Every magnitude that came from `text` is checked, which costs little beside parsing it.
    """
    flagged = masked = 0
    warnings = rows.warnings
    for position, name in enumerate(units):
        if name == STATUS and _may_matter(status := rows.values[position], options.status_mask):
            bits, flagged = _as_bits(status), flagged + flagged_in(status)
        elif name == STAT and (bits := rows.values[position]).any():
            flagged += int(np.count_nonzero(bits & (STAT_INVALID | STAT_UNSYNCED)))
            if (invalid := bits & STAT_INVALID != 0).any():
                blanked = [
                    np.where(invalid, np.nan, column) for column in rows.values[: len(measured(units))]
                ]
                rows = replace(rows, values=[*blanked, *rows.values[len(blanked) :]])
                warnings += (f"{label} marks some frames as invalid, so they count as missing",)
        else:
            continue
        if options.status_mask and (name == STATUS or STATUS not in units):
            masked = int(np.count_nonzero(bits & options.status_mask))
            rows = rows.pick(bits & options.status_mask == 0) if masked else rows
    phasors = None
    if len(rows.stamps):
        columns = dict(zip(measured(units), rows.values, strict=False))
        stride = 1 if text else len(rows.stamps) // SIGN_SAMPLES | 1
        warnings += value_warnings(columns, angles, options, label, stride)
        for name, column in columns.items():
            if (unit := unit_of(units[name])).quantity in ("voltage", "current") and unit.scale != 1:
                columns[name] = column * unit.scale
        channels = by_phase(columns, angles)
        phasors = Phasors(rows.stamps, *(channels[k::4] for k in range(4)), angle_unit=angles)
        phasors = apply_options(phasors, options, phase_numbers(units))
    return Block(phasors, flagged, masked, rows.dropped_rows, rows.size, warnings)


def measured(channels: Collection[str]) -> list[str]:
    return [name for name in channels if name not in (STATUS, STAT)]


def value_warnings(
    columns: Mapping[str, Samples], angles: AngleUnit, options: ReadOptions, label: str, stride: int = 1
) -> tuple[str, ...]:
    """Of what the channels' values show: markers for missing ones, and angles in another unit."""
    warnings = _undeclared_markers(columns, stride, label)
    if angles == "deg" and not options.angle_unit and _unwrapped_radians(columns):
        warnings += (
            f"{label}: the voltages are about 2.09 apart in angle, not 120, so the angles are probably "
            'radians; if so, pass angle_unit="rad" (--angle-unit rad)',
        )
    return warnings


def _undeclared_markers(columns: Mapping[str, Samples], stride: int, label: str) -> tuple[str, ...]:
    for name, column in columns.items():
        if name.endswith("MAG") and (column[::stride] < 0).any():
            return (negative_magnitudes(label),)
    for name, column in columns.items():
        # A logger that marks an angle marks its magnitude too, so a sample of the angles will do.
        sparse = name.endswith("ANG") or stride > 1
        if (
            marker := undeclared_marker(column[:: len(column) // SIGN_SAMPLES | 1] if sparse else column)
        ) is not None:
            return (marker_warning(f"{label}: {name}", marker),)
    return ()


def _unwrapped_radians(columns: Mapping[str, Samples]) -> bool:
    """Radians that wrap stay small, and are told from the whole record."""
    angles = [column[-50:] for name, column in columns.items() if name[0] == "L" and name.endswith("ANG")]
    if len(angles) < 2 or not (np.abs(angles[0][-1]) > 2 * math.pi or np.abs(angles[1][-1]) > 2 * math.pi):
        return False
    with np.errstate(invalid="ignore"):
        apart = np.abs(angles[0] - angles[1])
        return bool(np.mean((apart < 30) & (np.abs(np.cos(apart) + 0.5) < 0.1)) > 0.8)
