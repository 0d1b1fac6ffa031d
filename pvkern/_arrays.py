"""Users' arrays, checked and put in the form that kernels take."""

import math
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pvkern.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Samples: TypeAlias = NDArray[np.floating[Any]]
"""float32 or float64."""
ArrayInput: TypeAlias = Any
"""Whatever NumPy can convert: arrays, lists, and Arrow, pandas or Polars columns."""

KERNEL_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous, aligned, read-only view (a copy if need be), so that a kernel is compiled only once."""
    flags = array.flags
    if not flags.carray:  # which is contiguous, aligned and writable
        if flags.c_contiguous and flags.aligned:
            return array
        array = array.copy()
    view = array.view()
    view.setflags(False)  # type: ignore[call-arg]  # write=False, in half the time
    return view


def as_samples(values: ArrayInput, name: str) -> Samples:
    """Real numbers as float32 if they are that, else float64. Nulls and masked entries become NaN."""
    if type(values) is np.ndarray and values.dtype in KERNEL_FLOATS:
        return values
    try:
        array = np.asarray(values)
        if values is None or array.dtype.kind not in "fiuO":
            raise TypeError(f"got {'None' if values is None else array.dtype}")
        single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
        array = array.astype(np.float32 if single else np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from error
    if hasattr(values, "filled"):
        array = np.where(np.ma.getmaskarray(values), np.nan, array).astype(array.dtype)
    return array


def as_floats(values: ArrayInput, name: str) -> Floats:
    """Real numbers as read-only, contiguous float64."""
    return frozen(as_samples(values, name).astype(np.float64, copy=False))


def as_rows(array: NDArray[Any], name: str, n: int) -> NDArray[Any]:
    """An `(n,)` or `(phases, n)` array as `(phases, n)`."""
    if array.ndim not in (1, 2) or array.shape[-1] != n or (array.ndim == 2 and not len(array)):
        hint = "; transpose it" if array.ndim == 2 and array.shape[0] == n else ""
        raise InputError(f"{name} has shape {array.shape}, but time asks for ({n},) or (phases, {n}){hint}")
    return array if array.ndim == 2 else array[np.newaxis]


def is_whole(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)
