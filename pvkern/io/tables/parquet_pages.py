"""Which of a Parquet file's columns and row groups the kernels can decode, and where their pages lie."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pvkern._kernels import headers
from pvkern._kernels.octets import KERNELS_CAN_READ
from pvkern.io.tables.paged import REFUSALS, Pages

LEAST_ROWS = 2**15
"""Smaller row groups go to Arrow several at a time, and a small file is spared the kernels' compilation."""
_STORED_BYTES = {"FLOAT": 4, "DOUBLE": 8, "INT32": 4, "INT64": 8}
_CODECS = ("UNCOMPRESSED", "SNAPPY", "ZSTD")
_MOST_PAGES = 2**17
_MOST_GROWTH = 64
"""Unpacked bytes for each packed one, in a large chunk. More may be a damaged size, and is not allocated."""


class FlatColumn(NamedTuple):
    """A column whose values Arrow would hand over just as they are stored."""

    leaf: int
    type: pa.DataType
    optional: bool


def flat_columns(file: pq.ParquetFile, names: Sequence[str]) -> list[FlatColumn] | None:
    """The named columns, if all of them are flat."""
    found, types = {}, {field.name: field.type for field in file.schema_arrow}
    for leaf, stored in enumerate(map(file.schema.column, range(len(file.schema)))):
        kind = types.get(stored.name) if stored.path == stored.name else None
        if kind is None or stored.max_repetition_level or stored.max_definition_level > 1:
            continue
        numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_timestamp(kind)
        if numeric and kind.byte_width == _STORED_BYTES.get(stored.physical_type):
            found[stored.name] = FlatColumn(leaf, kind, bool(stored.max_definition_level))
    return [found[name] for name in names] if KERNELS_CAN_READ and found.keys() >= {*names} else None


def find_pages(
    path: Path, metadata: pq.FileMetaData, group: int, columns: Sequence[FlatColumn]
) -> list[Pages] | None:
    """Each column's pages in a row group, or None if it is left to Arrow."""
    try:
        stored = metadata.row_group(group)
        if (rows := stored.num_rows) < LEAST_ROWS:
            return None
        chunks = [stored.column(column.leaf) for column in columns]
        codecs = [chunk.compression for chunk in chunks]
        if {*codecs} - {*_CODECS} or any(chunk.num_values != rows for chunk in chunks):
            return None
        places = [
            (_start(chunk), chunk.total_compressed_size, column.optional)
            for chunk, column in zip(chunks, columns, strict=True)
        ]
        table = np.empty((min(len(chunks) * (rows // 256 + 64), _MOST_PAGES), headers.FIELDS), np.int64)
        ends = np.empty(len(chunks), np.int64)
        with io.FileIO(path) as file:
            if not headers.find_pages(file.fileno(), np.array(places), rows, table, ends):
                return None
    except REFUSALS:
        return None
    table, found = table[: ends[-1]].copy(), []
    if table[:, headers.UNPACKED].sum() > _MOST_GROWTH * max(table[:, headers.PACKED].sum(), 2**20):
        return None
    for column, codec, start, stop in zip(columns, codecs, [0, *ends.tolist()], ends.tolist(), strict=False):
        dictionary = (
            table[start : start + 1] if table.item(start, headers.KIND) == headers.DICTIONARY else None
        )
        data = table[start + (dictionary is not None) : stop]
        found.append(Pages(data, column.type, codec, column.optional, dictionary))
    return found


def _start(chunk: pq.ColumnChunkMetaData) -> int:
    return int(min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset))
