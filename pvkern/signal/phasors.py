"""Voltage and current phasors, checked once and held as one array for each channel."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from pvkern._arrays import KERNEL_FLOATS, ArrayInput, Ints, Samples, as_samples, frozen
from pvkern._time import Times, as_datetime, as_ns
from pvkern.errors import InputError

AngleUnit: TypeAlias = Literal["deg", "rad"]
Rows: TypeAlias = Samples | tuple[Samples, ...]
"""One contiguous, read-only row for each phase."""

QUANTITIES = ("v_mag", "v_ang", "i_mag", "i_ang")
_FEW = 4096  # values, which are cheaper to copy than to take apart by phase
TURN = {"deg": 360.0, "rad": math.tau}


class Phasors:
    """Frames of voltage and current phasors. `phasors[a:b]` is a view of some of them.

    Each quantity has shape `(phases, n)` or `(n,)`, or is a list with an array for each phase. Contiguous
    float32 or float64 arrays are not copied, and no array is ever changed.

    Args:
        time: int64 UTC nanoseconds or datetime64. It must increase; that is checked in the pass that reduces
            the frames.
        v_mag: RMS volts, line to neutral.
        v_ang: The voltage's angle.
        i_mag: RMS amps.
        i_ang: The current's angle.
        angle_unit: Of both angles: "deg" or "rad".
    """

    __slots__ = ("_stamps", "angle_unit", "i_ang", "i_mag", "v_ang", "v_mag")

    def __init__(
        self,
        time: ArrayInput,
        v_mag: ArrayInput,
        v_ang: ArrayInput,
        i_mag: ArrayInput,
        i_ang: ArrayInput,
        *,
        angle_unit: AngleUnit = "deg",
    ) -> None:
        self.angle_unit = check_angle_unit(angle_unit)
        self._stamps: Ints = as_ns(time)
        (self.v_mag, self.v_ang, self.i_mag, self.i_ang), shape = as_channels(v_mag, v_ang, i_mag, i_ang)
        if shape[-1] != len(self._stamps):
            hint = "; transpose them" if shape[0] == len(self._stamps) else ""
            raise InputError(f"time has {len(self._stamps)} stamps, but the phasors have shape {shape}{hint}")

    @property
    def time(self) -> Times:
        """The frames' stamps, in UTC."""
        return as_datetime(self._stamps)

    @property
    def phases(self) -> int:
        """How many phases there are."""
        return len(self.v_mag)

    def __len__(self) -> int:
        return len(self._stamps)

    def __getitem__(self, frames: slice | ArrayInput) -> "Phasors":
        """The frames that a slice, a mask or an array of indices picks."""
        picked = (
            rows[:, frames]
            if isinstance(rows, np.ndarray) and rows.size < _FEW
            else [r[frames] for r in rows]
            for rows in (self.v_mag, self.v_ang, self.i_mag, self.i_ang)
        )
        return Phasors(self._stamps[frames], *picked, angle_unit=self.angle_unit)

    def __repr__(self) -> str:
        return f"Phasors({len(self)} frames, {self.phases} phases, {self.v_mag[0].dtype}, {self.angle_unit})"


def check_angle_unit(angle_unit: AngleUnit) -> AngleUnit:
    if angle_unit not in ("deg", "rad"):
        raise InputError(f'angle_unit must be "deg" or "rad", not {angle_unit!r}')
    return angle_unit


def as_channels(*quantities: ArrayInput) -> tuple[Sequence[Rows], tuple[int, ...]]:
    """The four quantities as rows of one float type, and the shape that the user gave them."""
    if (
        type(first := quantities[0]) is np.ndarray
        and first.dtype in KERNEL_FLOATS
        and first.ndim == 2
        and 0 < first.size < _FEW
    ):
        shape, dtype = first.shape, first.dtype
        for array in quantities:
            if type(array) is not np.ndarray or array.shape != shape or array.dtype != dtype:
                break
        else:  # the usual case, which a stream meets every second
            return list(map(frozen, quantities)), shape
    channels, shapes, sizes = zip(*map(_as_rows, quantities, QUANTITIES), strict=True)
    if shapes.count(shapes[0]) != len(shapes):
        found = ", ".join(f"{name} {shape}" for name, shape in zip(QUANTITIES, shapes, strict=True))
        raise InputError(f"the phasors must all have one shape, but have {found}")
    if sizes != (4, 4, 4, 4) and sizes != (8, 8, 8, 8):
        channels = tuple(
            tuple(frozen(row.astype(np.float64, copy=False)) for row in rows) for rows in channels
        )
    return channels, shapes[0]


def _as_rows(values: ArrayInput, name: str) -> tuple[Rows, tuple[int, ...], int | None]:
    """The rows, their shape, and the size of their floats (None if they differ)."""
    if isinstance(values, list | tuple) and values and hasattr(values[0], "__len__"):
        rows = tuple(frozen(as_samples(row, name)) for row in values)
        if any(row.ndim != 1 or len(row) != len(rows[0]) for row in rows):
            raise InputError(f"the phases of {name} must have one shape (n,), not {[r.shape for r in rows]}")
        same_type = all(row.dtype == rows[0].dtype for row in rows)
        return rows, (len(rows), len(rows[0])), rows[0].itemsize if same_type else None
    array = as_samples(values, name)
    shape = array.shape
    if len(shape) == 1:
        return frozen(array)[np.newaxis], shape, array.itemsize
    if len(shape) != 2 or not shape[0]:
        raise InputError(f"{name} must have shape (phases, n) or (n,), not {shape}")
    if array.strides[1] == array.itemsize and not array.flags.c_contiguous and shape[1] > _FEW:
        return tuple(map(frozen, array)), shape, array.itemsize  # a slice of long rows: no need to copy
    return frozen(array), shape, array.itemsize
