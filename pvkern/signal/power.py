"""Active and reactive power of each frame."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import ArrayInput, Samples
from pvkern._kernels import late
from pvkern._threads import map_in_order, thread_count
from pvkern.errors import InputError
from pvkern.signal.phasors import TURN, AngleUnit, as_channels, check_angle_unit

_BLOCK = 1 << 20


class Power(NamedTuple):
    """Real and reactive power in each frame, from `power`. Consumption is positive."""

    p_kw: Samples
    q_kvar: Samples


def power(
    v_mag: ArrayInput,
    v_ang: ArrayInput,
    i_mag: ArrayInput,
    i_ang: ArrayInput,
    *,
    angle_unit: AngleUnit = "deg",
    out: tuple[Samples, Samples] | None = None,
    threads: int | None = None,
) -> Power:
    """P = V·I·cos(θv − θi) in kW and Q = V·I·sin(θv − θi) in kvar, for each frame.

    The inputs share one shape, `(phases, n)` or `(n,)`. The result has that shape, and is float32 if all
    inputs are, else float64. It is NaN where an input is not finite.

    Args:
        v_mag: RMS volts, line to neutral.
        v_ang: The voltage's angle.
        i_mag: RMS amps.
        i_ang: The current's angle.
        angle_unit: Of both angles: "deg" or "rad".
        out: A pair of arrays to fill with P and Q.
        threads: By default, the cores that this process may use.
    """
    turn, workers = TURN[check_angle_unit(angle_unit)], thread_count(threads)
    channels, shape = as_channels(v_mag, v_ang, i_mag, i_ang)
    dtype = channels[0][0].dtype
    if out is None:
        out = np.empty(shape, dtype), np.empty(shape, dtype)
    else:
        _check_out(out, shape, dtype.name, [row for rows in channels for row in rows])
    p_rows, q_rows = map(np.atleast_2d, out)

    def fill(start: int) -> None:
        block = slice(start, start + _BLOCK)
        for v, theta_v, i, theta_i, p, q in zip(*channels, p_rows, q_rows, strict=True):
            late.power.frame_power(
                v[block],
                theta_v[block],
                i[block],
                theta_i[block],
                turn,
                p[block],
                q[block],
                _stream_from(p, q),
            )

    for _ in map_in_order(fill, range(0, shape[-1], _BLOCK), workers):
        pass
    return Power(*out)


def _stream_from(p: Samples, q: Samples) -> int:
    """The first frame of each block at which both rows are aligned, if they are too long to stay in cache."""
    if len(p) <= _BLOCK or (p.ctypes.data - q.ctypes.data) % 64:
        return _BLOCK
    return int(-p.ctypes.data % 64 // p.itemsize)


def _check_out(out: object, shape: tuple[int, ...], dtype: str, inputs: list[Samples]) -> None:
    if not isinstance(out, tuple | list) or len(out) != 2 or not all(isinstance(a, np.ndarray) for a in out):
        raise InputError("out must be a pair of NumPy arrays, (p_kw, q_kvar)")
    for array in out:
        if array.shape != shape or array.dtype != dtype:
            raise InputError(
                f"out must be {dtype} of shape {shape}, not {array.dtype} of shape {array.shape}"
            )
        if not (array.flags.writeable and array.flags.aligned and np.atleast_2d(array)[0].flags.c_contiguous):
            raise InputError("out must be writable, and contiguous along time")
        if any(np.shares_memory(array, row) for row in inputs):
            raise InputError("out shares memory with an input, and inputs are never changed")
    if np.shares_memory(*out):
        raise InputError("the two arrays of out share memory")
