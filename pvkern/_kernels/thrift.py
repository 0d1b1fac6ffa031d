"""Thrift's compact protocol, in which Parquet's footer and headers are written, from untrusted bytes."""

from collections.abc import Mapping

import numpy as np

from pvkern._arrays import Ints
from pvkern._kernels.jit import helper, inlined
from pvkern._kernels.octets import Bytes
from pvkern._kernels.snappy import varint

ABSENT = -(2**40)
BOOL, _FALSE, _BYTE, _INT16, INT32, INT64, _DOUBLE, _BINARY, _LIST, _STRUCT = *range(1, 10), 12
DEPTH = 7


def path_of(*numbers: int) -> int:
    """A field's number after those of the fields that hold it, a byte each."""
    return int.from_bytes(bytes(numbers), "big")


def wanted_fields(columns: Mapping[tuple[int, ...], tuple[int, int]]) -> Ints:
    """For `read_struct`, from each field's type and the column that it goes to."""
    return np.array([(path_of(*numbers), *place) for numbers, place in columns.items()], np.int64)


@inlined
def _value(data: Bytes, at: int, kind: int) -> tuple[int, int]:
    """An integer, or 0 for what is skipped; and where it ends, which is past the data if it is odd."""
    if kind in (_BYTE, _DOUBLE):
        return 0, at + (1 if kind == _BYTE else 8)
    value, at = varint(data, at, len(data))
    if _INT16 <= kind <= INT64:
        return (value >> 1 & 2**63 - 1) ^ -(value & 1), at
    return 0, at + value if kind == _BINARY and 0 <= value <= len(data) else len(data) + 1


@helper
def read_struct(data: Bytes, wanted: Ints, row_path: int, out: Ints, left: Ints) -> tuple[int, int]:
    """Put a struct's `wanted` fields in a row of `out`, and go to the next after each struct at `row_path`.

    Returns the struct's length, or -1, and the number of those rows. `left` is room for `DEPTH` counts.
    """
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = ABSENT
    at = depth = path = row = 0
    while at < len(data):
        step, kind, at = data[at] >> 4, data[at] & 15, at + 1
        if not (step or kind):
            if not depth:
                return at, row
            row += path >> 8 == row_path
            left[depth] -= 1
            depth, path = (depth, path & -256) if left[depth] else (depth - 1, path >> 8)
            continue
        number = (path & 255) + step
        if not step:
            number, at = _value(data, at, _INT16)
        if not 0 < number < 128:
            break
        path, count, value = path & -256 | number, 1, int(kind == BOOL)
        if kind == _LIST and at < len(data):
            count, kind, at = data[at] >> 4, data[at] & 15, at + 1
            if count == 15:
                count, at = varint(data, at, len(data))
            if kind != _STRUCT:
                while count > 0 and at <= len(data):
                    at, count = _value(data, at, max(kind, _BYTE))[1], count - 1
                continue
        if kind == _STRUCT:
            if depth + 1 == DEPTH or count < 0:
                break
            if count:
                depth, path = depth + 1, path << 8
                left[depth] = count
            continue
        if kind in (BOOL, _FALSE):
            kind = BOOL
        else:
            value, at = _value(data, at, kind)
        for k in range(len(wanted)):
            if wanted[k, 0] == path and wanted[k, 1] == kind and row < len(out):
                out[row, wanted[k, 2]] = value
    return -1, 0
