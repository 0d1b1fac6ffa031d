"""Result columns as Arrow tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def to_table(columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """A table of numeric, boolean and `datetime64[ns]` columns. Stamps are marked as UTC."""
    return pa.Table.from_arrays([_to_array(values) for values in columns.values()], names=list(columns))


def by_phase(name: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Columns for `(n,)` or `(phases, n)` values. The `{}` in `name` takes each phase's number."""
    if values.ndim == 1:
        return {name.format(""): values}
    return {name.format(phase): row for phase, row in enumerate(values, 1)}


def with_device(table: pa.Table, device: str, *, first: bool = False) -> pa.Table:
    name = device.encode(errors="replace")  # a folder's name need not be valid Unicode
    ends = pa.py_buffer(np.arange(len(table) + 1, dtype=np.int32) * len(name))
    column = pa.Array.from_buffers(pa.string(), len(table), [None, ends, pa.py_buffer(name * len(table))])
    return table.add_column(0 if first else table.num_columns, "device", column)


def _to_array(values: NDArray[Any]) -> pa.Array:
    # Built from buffers because pa.array imports pandas, which would double the start-up time.
    if values.dtype.kind == "b":
        kind, data = pa.bool_(), np.packbits(values, bitorder="little")
    elif values.dtype.kind == "M":
        kind, data = pa.timestamp("ns", "UTC"), np.ascontiguousarray(values, "datetime64[ns]").view(np.uint8)
    else:
        kind, data = pa.from_numpy_dtype(values.dtype), np.ascontiguousarray(values)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(data)])


def from_column(column: pa.ChunkedArray) -> NDArray[Any]:
    """A numeric column with no nulls. Unlike `to_numpy`, DLPack does not import pandas."""
    return np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])
