"""Arrow columns as NumPy arrays and back, through their buffers.

pyarrow's own conversions import pandas, which would double the start-up time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from pvkern._arrays import Bools, Ints


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column in one chunk. It is copied only if it has several."""
    if isinstance(column, pa.Array):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)


def view(array: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """The values of a fixed-width column, in place. Those under nulls are arbitrary."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def filled(array: pa.Array, dtype: DTypeLike, null: float) -> NDArray[Any]:
    """Like `view`, with `null` in place of nulls."""
    values = view(array, dtype)
    return np.where(_bits(array, 0), values, values.dtype.type(null)) if array.null_count else values


def truths(array: pa.Array) -> Bools:
    """A boolean column. Nulls are false."""
    return _bits(array, 1) & _bits(array, 0) if array.null_count else _bits(array, 1)


def with_nulls(array: pa.Array, nulls: Bools) -> pa.Array:
    """A fixed-width or text column with more of its rows null."""
    valid = ~nulls & _bits(array, 0) if array.null_count else ~nulls
    bitmap = np.packbits(np.concatenate([np.zeros(array.offset, bool), valid]), bitorder="little")
    buffers = [pa.py_buffer(bitmap), *array.buffers()[1:]]
    return pa.Array.from_buffers(array.type, len(array), buffers, offset=array.offset)


def taken(array: pa.Array, rows: Ints) -> pa.Array:
    positions = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, positions]))


def text_array(cells: Sequence[str]) -> pa.Array:
    encoded = [cell.encode(errors="replace") for cell in cells]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(cells), buffers)


def _bits(array: pa.Array, buffer: int) -> Bools:
    if not len(array):
        return np.empty(0, bool)
    first, skip = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer], np.uint8, offset=first)
    return np.unpackbits(packed, count=skip + len(array), bitorder="little")[skip:].view(bool)
