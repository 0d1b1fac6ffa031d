"""Columns of numbers that lie in a local file in known pages, any of which the kernels can decode alone."""

import io
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvkern._arrays import Ints
from pvkern._kernels import headers as field
from pvkern._kernels.octets import KERNELS_CAN_READ, Bytes
from pvkern._kernels.pages import Column, decode_pages
from pvkern._kernels.snappy import SLACK
from pvkern._kernels.thrift import ABSENT
from pvkern.io.ranges import pooled, read_into
from pvkern.io.source import Piece, reading
from pvkern.io.tables.zstd import decompressor

LONGER = 4
"""Times the rows of other pieces that a paged one has, since few of its columns need be held at once."""
_BARE_ROWS = 2**15
_NO_ZSTD = 0, 0
_NOTHING: Bytes = np.empty(0, np.uint8)


class RefusedError(OSError):
    """Pages are damaged. It is left to Arrow to say how."""


REFUSALS = (OSError, pa.ArrowException)


def stored_type(kind: pa.DataType) -> pa.DataType:
    """Parquet has no integers of under four bytes."""
    return pa.int32() if pa.types.is_integer(kind) and kind.byte_width < 4 else kind


@dataclass(frozen=True)
class Pages:
    """Those of one column, with rows as in `_kernels.headers`."""

    table: Ints
    type: pa.DataType
    codec: int = field.UNCOMPRESSED
    optional: bool = False
    dictionary: Ints | None = None
    """A table of that one page."""

    def column(self, file: io.FileIO, rows: range) -> Column:
        """The pages that hold some rows, ready for the kernels."""
        start, stop = self.table[:, field.FIRST_ROW].searchsorted([rows.start + 1, rows.stop]).tolist()
        table, values = self.table[start - 1 : stop], _NOTHING
        if self.dictionary is not None and field.INDEXED in table[:, field.ENCODING].tolist():
            count = self.dictionary.item(0, field.COUNT)
            values = pooled(count * stored_type(self.type).byte_width + SLACK)
            if decode_pages(self._ready(file, self.dictionary, _NOTHING), values, pooled(count)) < 0:
                raise RefusedError
            values = values[:-SLACK]
        return self._ready(file, table, values)

    def read(self, file: io.FileIO, rows: range) -> pa.Array:
        column = self.column(file, rows)
        first = column.pages.item(0, field.FIRST_ROW)
        count = column.pages.item(-1, field.FIRST_ROW) + column.pages.item(-1, field.COUNT) - first
        values, valid = pooled(count * column.size + SLACK), pooled(count)
        if (nulls := decode_pages(column, values, valid)) < 0:
            raise RefusedError
        bitmap = pa.py_buffer(np.packbits(valid, bitorder="little")) if nulls else None
        buffers = [bitmap, pa.py_buffer(values)]
        array = pa.Array.from_buffers(stored_type(self.type), len(rows), buffers, offset=rows.start - first)
        return array if array.type == self.type else array.cast(self.type)

    def _ready(self, file: io.FileIO, table: Ints, dictionary: Bytes) -> Column:
        """The kernels read pages themselves, unless Python must first check or unpack them."""
        descriptor, held = file.fileno(), _NOTHING
        zstd = decompressor() if self.codec == field.ZSTD else _NO_ZSTD
        if not zstd or max(table[:, field.CHECKSUM].tolist()) != ABSENT:
            descriptor, (table, held) = -1, _held(file, table, zstd=not zstd)
        codecs = self.codec == field.SNAPPY, zstd or _NO_ZSTD
        size = stored_type(self.type).byte_width
        return Column(table, descriptor, held, *codecs, self.optional, size, dictionary)


def _held(file: io.FileIO, table: Ints, *, zstd: bool) -> tuple[Ints, Bytes]:
    """Pages in memory, with their checksums verified, and perhaps `zstd` undone."""
    pages, parts, filled = table.tolist(), [], 0
    for page in pages:
        body = pooled(page[field.PACKED])
        read_into(file, page[field.START], body)
        if page[field.CHECKSUM] != ABSENT and zlib.crc32(body.data) != page[field.CHECKSUM] % 2**32:
            raise RefusedError
        is_v2 = page[field.KIND] == field.DATA_V2
        if zstd and (not is_v2 or page[field.V2_IS_PACKED]):
            if levels := page[field.V2_LEVEL_BYTES] * is_v2:
                parts.append(body[:levels])
            body = np.frombuffer(
                pa.decompress(body[levels:], page[field.UNPACKED] - levels, "zstd"), np.uint8
            )
            page[field.PACKED] = page[field.UNPACKED]
        parts.append(body)
        page[field.START], filled = filled, filled + page[field.PACKED]
    if zstd and len(parts) == 1:
        return np.array(pages), parts[0]
    held = pooled(filled + SLACK)
    np.concatenate(parts, out=held[:filled])
    return np.array(pages), held


def bare_pages(blank: pa.Array, place: int) -> Pages | None:
    """For a slice of a column that has no nulls, and whose values begin at `place` in the file."""
    if not (KERNELS_CAN_READ and pa.types.is_floating(blank.type)):
        return None
    table = np.zeros((-(-len(blank) // _BARE_ROWS), field.FIELDS), np.int64)
    table[:, field.FIRST_ROW] = firsts = np.arange(0, len(blank), _BARE_ROWS)
    table[:, field.START] = place + (blank.offset + firsts) * blank.type.byte_width
    table[:, field.COUNT] = np.minimum(len(blank) - firsts, _BARE_ROWS)
    table[:, field.KIND], table[:, field.CHECKSUM] = field.BARE, ABSENT
    return Pages(table, blank.type)


@dataclass(frozen=True)
class PagedPiece:
    """A `PieceLoader` that shows its columns' pages, so that they can be used without being held whole."""

    path: Path
    columns: Mapping[int, Pages | None]
    rows: range
    """As the pages count them."""
    first: int
    """The first of them, as the file does."""
    size: int
    otherwise: Callable[[int], pa.Array]
    """Reads a column that has no pages, or whose pages are refused."""

    def __call__(self) -> Piece:
        with reading(f"{self.path} from row {self.first + 1}"), io.FileIO(self.path) as file:
            arrays = {k: self._read(file, k) for k in self.columns}
        return Piece(arrays, lambda row: f"{self.path}, row {self.first + row + 1}", self.size)

    def _read(self, file: io.FileIO, column: int) -> pa.Array:
        # Bare values need no decoding, and so no kernel.
        if (pages := self.columns[column]) and pages.table.item(0, field.KIND) != field.BARE:
            with suppress(*REFUSALS):
                return pages.read(file, self.rows)
        return self.otherwise(column)
