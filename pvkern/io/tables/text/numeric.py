"""Chunks of clean text, parsed by the kernel. Whatever it refuses is Arrow's."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from pvkern._arrays import Ints
from pvkern._kernels import delimited as kernels
from pvkern._kernels.octets import Bytes
from pvkern.io.buffers import with_nulls
from pvkern.io.ranges import pooled
from pvkern.io.source import Kind
from pvkern.io.tables.text.dialect import Dialect

_KINDS = {"number": kernels.NUMBER, "integer": kernels.INTEGER}


def parse_numeric(
    text: bytes, dialect: Dialect, wanted: Mapping[int, Kind], missing: Sequence[str]
) -> dict[int, pa.Array] | None:
    """The columns as Arrow would give them, but that a float may differ in its last bit. None if refused."""
    # A marker that is also a number would be taken for that. With one column, a blank line is no row.
    if len(dialect.names) < 2 or any(
        not marker.strip("0123456789.,-") for marker in missing if marker.strip("-")
    ):
        return None
    data = np.frombuffer(text, np.uint8)
    columns = np.array([(k, _KINDS.get(kind, kernels.TEXT)) for k, kind in wanted.items()], np.int64)
    spellings = [marker.encode() for marker in missing]
    words = np.array([int.from_bytes(s, "little") | len(s) << 56 for s in spellings if len(s) < 8], np.int64)
    most = 2 * len(text) // dialect.row_size + 8
    out = pooled(8 * most * len(wanted)).view(np.int64).reshape(len(wanted), most)
    absent = np.zeros(len(wanted), np.int64)
    marks = ord(dialect.separator), ord(dialect.decimal or ".")
    rows = kernels.parse_rows(data, *marks, len(dialect.names), columns, words, out, absent)
    if rows < 0:
        return None
    return {
        k: _as_array(data, kind, values[:rows], lacking)
        for (k, kind), values, lacking in zip(columns.tolist(), out, absent.tolist(), strict=True)
    }


def _as_array(data: Bytes, kind: int, values: Ints, absent: int) -> pa.Array:
    if kind == kernels.TEXT:
        offsets = np.empty(len(values) + 1, np.int32)
        characters = pooled(int(((values & 0xFFFFFFFF) - (values >> 32)).sum()))
        kernels.gather_cells(data, values, offsets, characters)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(characters)]
        return pa.Array.from_buffers(pa.string(), len(values), buffers)
    stored = pa.int64() if kind == kernels.INTEGER else pa.float64()
    array = pa.Array.from_buffers(stored, len(values), [None, pa.py_buffer(values)])
    return with_nulls(array, np.isnan(values.view(np.float64))) if absent else array
