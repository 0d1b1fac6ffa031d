"""Which of a Parquet file's columns and row groups the kernels can decode, and where their pages lie."""

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pvkern._arrays import Ints
from pvkern._kernels import headers
from pvkern._kernels.octets import KERNELS_CAN_READ
from pvkern.io.ranges import read_into
from pvkern.io.tables.paged import Pages, stored_type

LEAST_ROWS = 2**15
"""Smaller row groups go to Arrow several at a time, and a small file is spared the kernels' compilation."""
_STORED_BYTES = {"FLOAT": 4, "DOUBLE": 8, "INT32": 4, "INT64": 8}
_CODECS = {headers.UNCOMPRESSED, headers.SNAPPY, headers.ZSTD}
_MOST_PAGES = 2**17
_MOST_GROWTH = 64
"""Unpacked bytes for each packed one, in a large row group. More may be damage, and is not allocated."""


class _Flat(NamedTuple):
    """A column whose values Arrow would hand over as they are stored, or only narrowed."""

    leaf: int
    type: pa.DataType
    optional: bool


def row_group_pages(
    path: Path, file: pq.ParquetFile, names: Sequence[str], counts: Sequence[int]
) -> Iterator[list[Pages] | None]:
    """The named columns' pages in each row group, or None for Arrow. `file` may be closed at once."""
    chunks, columns = None, []
    if KERNELS_CAN_READ and max(counts, default=0) >= LEAST_ROWS and (columns := _flat(file, names)):
        chunks = _chunks(path, len(counts), len(file.schema))
    return (
        None if chunks is None or rows < LEAST_ROWS else _pages(path, chunks[group], columns, rows)
        for group, rows in enumerate(counts)
    )


def _flat(file: pq.ParquetFile, names: Sequence[str]) -> list[_Flat]:
    """The named columns if all are flat, or else none."""
    found, types = {}, {field.name: field.type for field in file.schema_arrow}
    for leaf, stored in enumerate(map(file.schema.column, range(len(file.schema)))):
        kind = types.get(stored.name) if stored.path == stored.name else None
        if kind is None or stored.max_repetition_level or stored.max_definition_level > 1:
            continue
        numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_timestamp(kind)
        if numeric and stored_type(kind).byte_width == _STORED_BYTES.get(stored.physical_type):
            found[stored.name] = _Flat(leaf, kind, bool(stored.max_definition_level))
    return [found[name] for name in names] if found.keys() >= {*names} else []


def _chunks(path: Path, groups: int, leaves: int) -> Ints | None:
    with io.FileIO(path) as file:
        end = file.seek(-8, io.SEEK_END)
        length = int.from_bytes(file.read(4), "little")
        if not groups * leaves < length < end:
            return None
        read_into(file, end - length, footer := np.empty(length, np.uint8))
    chunks = np.empty((groups * leaves, headers.CHUNK_FIELDS), np.int64)
    return chunks.reshape(groups, leaves, -1) if headers.find_chunks(footer, chunks) else None


def _pages(path: Path, group: Ints, columns: Sequence[_Flat], rows: int) -> list[Pages] | None:
    chunks = group[[column.leaf for column in columns]]
    codecs, optional = chunks[:, headers.CODEC].tolist(), np.array([c.optional for c in columns], np.int64)
    table = np.empty((min(len(columns) * (rows // 256 + 64), _MOST_PAGES), headers.FIELDS), np.int64)
    ends, found = np.zeros(len(columns) + 1, np.int64), False
    with suppress(OSError), io.FileIO(path) as file:
        found = {*codecs} <= _CODECS and headers.find_pages(
            file.fileno(), chunks, optional, rows, table, ends[1:]
        )
    if not found:
        return None
    table, pages = table[: ends[-1]].copy(), []
    if table[:, headers.UNPACKED].sum() > _MOST_GROWTH * max(table[:, headers.PACKED].sum(), 2**20):
        return None
    for column, codec, (start, stop) in zip(columns, codecs, pairwise(ends.tolist()), strict=True):
        data = start + (table.item(start, headers.KIND) == headers.DICTIONARY)
        dictionary = table[start:data] if data > start else None
        pages.append(Pages(table[data:stop], column.type, codec, column.optional, dictionary))
    return pages
