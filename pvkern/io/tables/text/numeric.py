"""Chunks of clean text, parsed by the kernel. Whatever it refuses is Arrow's."""

import io
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from pvkern._arrays import Ints, frozen
from pvkern._kernels import delimited as kernels
from pvkern._kernels.octets import Bytes
from pvkern.io.buffers import with_nulls
from pvkern.io.ranges import pooled
from pvkern.io.source import Kind
from pvkern.io.tables.text.dialect import Dialect
from pvkern.io.tables.text.spans import Span

_KINDS = {"number": kernels.NUMBER, "integer": kernels.INTEGER}
Columns: TypeAlias = dict[int, pa.Array] | None
"""As Arrow would give them, but that a float may differ in its last bit. None if the text is refused."""


def parse_text(
    text: bytes, dialect: Dialect, wanted: Mapping[int, Kind], missing: tuple[str, ...]
) -> Columns:
    return _parse(np.frombuffer(text, np.uint8), -1, range(len(text)), dialect, wanted, missing)


def parse_span(span: Span, dialect: Dialect, wanted: Mapping[int, Kind], missing: tuple[str, ...]) -> Columns:
    if span.held is not None:
        return _parse(span.held, -1, span.place, dialect, wanted, missing)
    if any(kind not in _KINDS for kind in wanted.values()):  # cells of text are gathered from memory
        return parse_text(span.chunk().text, dialect, wanted, missing)
    with io.FileIO(span.source.path) as file:
        return _parse(np.empty(0, np.uint8), file.fileno(), span.place, dialect, wanted, missing)


@lru_cache(16)
def _as_words(missing: tuple[str, ...]) -> Ints | None:
    """The short markers for the kernel, or None if it would take one for a number."""
    if any(re.fullmatch(r"-?[.,]?\d[\d.,]*([eE][-+]?\d+)?", marker.lstrip("+")) for marker in missing):
        return None
    short = [spelt for spelt in map(str.encode, missing) if len(spelt) < 8]
    return np.array([int.from_bytes(spelt, "little") | len(spelt) << 56 for spelt in short], np.int64)


def _parse(
    data: Bytes,
    file: int,
    place: range,
    dialect: Dialect,
    wanted: Mapping[int, Kind],
    missing: tuple[str, ...],
) -> Columns:
    # With one column, a blank line would pass for a row.
    if len(dialect.names) < 2 or (words := _as_words(missing)) is None:
        return None
    columns = np.array([(k, _KINDS.get(kind, kernels.TEXT)) for k, kind in wanted.items()], np.int64)
    form = ord(dialect.separator), ord(dialect.decimal or "."), len(dialect.names)
    data, ends, rows = frozen(data), (place.start, place.stop), kernels.NO_ROOM
    most = len(place) // dialect.row_size * 9 // 8 + 8
    while rows == kernels.NO_ROOM:  # these rows may be shorter than the file's first
        out = pooled(8 * most * len(wanted)).view(np.int64).reshape(len(wanted), most)
        absent, most = np.zeros(len(wanted), np.int64), 2 * most
        rows = kernels.parse_rows(data, file, ends, form, columns, words, out, absent)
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
