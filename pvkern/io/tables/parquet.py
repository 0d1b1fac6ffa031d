"""Parquet by row group, from the kernels or Arrow. Its dataset scanner would read ahead without bound."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pvkern.errors import ReadError
from pvkern.io.source import (
    SAMPLE_ROWS,
    Kind,
    Piece,
    PieceLoader,
    batch_pieces,
    reading,
    schema_kinds,
    table_piece,
)
from pvkern.io.tables.files import File
from pvkern.io.tables.paged import LONGER, PagedPiece
from pvkern.io.tables.parquet_pages import row_group_pages


@dataclass(frozen=True)
class ParquetSource:
    file: File
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    preamble: tuple[tuple[str, str], ...]
    is_text = False

    @classmethod
    def open(cls, source: File) -> "ParquetSource":
        if source.holder:  # it is read back and forth, which a zip file's member is slow at
            source = replace(source, content=source.whole())
        with reading(source), _open(source) as file:
            schema = file.schema_arrow
            stamps = [k for k, column in enumerate(schema.types) if pa.types.is_timestamp(column)]
            # Spark's INT96 stamps are instants, but Arrow hands them over with no zone.
            spark = any(not schema.types[k].tz for k in stamps) and any(
                file.schema.column(k).physical_type == "INT96" for k in range(len(file.schema))
            )
        return cls(source, tuple(schema.names), schema_kinds(schema), (("time zone", "UTC"),) * spark)

    @property
    def label(self) -> str:
        return str(self.file)

    def sample(self, columns: Sequence[int]) -> Piece:
        names = self._names(columns)
        with reading(self.file), _open(self.file) as file:
            if file.num_row_groups and any(self.kinds[k] != "time" for k in columns):
                for batch in file.iter_batches(SAMPLE_ROWS, columns=names, use_threads=False):
                    return table_piece(batch.select(names), columns, self.label)
            types = file.schema_arrow.types
        return Piece({k: pa.nulls(0, types[k]) for k in columns}, lambda _: self.label)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        columns = list(wanted)
        with reading(self.file), _open(self.file) as file:
            metadata, size = file.metadata, len(self.file.content or b"") or self.file.path.stat().st_size
            counts = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
            names, local = self._names(columns), self.file.on_disk
            in_pages = row_group_pages(self.file.path, file, names, counts) if local else [None] * len(counts)
        if sum(counts) < metadata.num_rows:
            raise ReadError(f"{self.file} is damaged: its row groups have fewer rows than its footer says")
        row_size = size / max(sum(counts), 1)
        groups: list[int] = []
        first = held = 0
        for group, (count, paged) in enumerate(zip(counts, in_pages, strict=True)):
            if groups and (paged or held >= rows or held + count > 5 * rows):
                yield partial(self._load, metadata, groups, columns, first, int(held * row_size))
                groups, first, held = [], first + held, 0
            if paged:
                step = math.ceil(count / math.ceil(count / (LONGER * rows)))
                for start in range(0, count, step):
                    span = range(start, min(start + step, count))
                    by_arrow = partial(self._part, metadata, group, span)
                    pages, share = dict(zip(columns, paged, strict=True)), int(len(span) * row_size)
                    yield PagedPiece(self.file.path, pages, span, first + start, share, by_arrow)
            elif count > 5 * rows:
                batches = self._stream(metadata, group, columns, rows)
                sized = ((batch, int(batch.num_rows * row_size)) for batch in batches)
                yield from batch_pieces(sized, columns, self.label, rows, first)
            else:
                groups.append(group)
                held += count
                continue
            first += count
        if groups:
            yield partial(self._load, metadata, groups, columns, first, int(held * row_size))

    def _names(self, columns: Sequence[int]) -> list[str]:
        for name in (names := [self.names[k] for k in columns]):
            if self.names.count(name) > 1:
                raise ReadError(f"{self.file} has several columns called {name!r}; rename all but one")
        return names

    def _load(
        self, metadata: pq.FileMetaData, groups: list[int], columns: list[int], first: int, size: int
    ) -> Piece:
        names = self._names(columns)
        # Each loader has a reader of its own, because a reader is not safe to share between threads.
        with reading(f"{self.file} from row {first + 1}"), _open(self.file, metadata) as file:
            table = file.read_row_groups(groups, names, use_threads=False).select(names)
            table.validate()
        return table_piece(table, columns, self.label, first, size)

    def _part(self, metadata: pq.FileMetaData, group: int, rows: range, column: int) -> pa.Array:
        """Some rows of a row group's column, when the kernels have refused its pages."""
        parts, first = [], 0
        for batch in self._stream(metadata, group, [column], len(rows)):
            parts.append(batch.column(0)[max(rows.start - first, 0) : rows.stop - first])
            if (first := first + batch.num_rows) >= rows.stop:
                return pa.concat_arrays(parts)
            parts = parts[-1:] if first > rows.start else []
        raise OSError("a column is shorter than the file's footer says")

    def _stream(
        self, metadata: pq.FileMetaData, group: int, columns: list[int], rows: int
    ) -> Iterator[pa.RecordBatch]:
        """A row group too large to hold. It is decoded in order, with its columns on several threads."""
        names = self._names(columns)
        with reading(f"{self.file}, row group {group}"), _open(self.file, metadata) as file:
            for batch in file.iter_batches(rows, [group], names):
                yield batch.select(names)


def _open(file: File, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
    if file.is_remote:
        opened: Any = file.path.open("rb")
    else:
        opened = file.path if file.content is None else pa.BufferReader(file.content)
    # With a buffer and no reading ahead, only the pages being decoded are in memory.
    return pq.ParquetFile(
        opened,
        metadata=metadata,
        buffer_size=2**20,
        pre_buffer=False,
        page_checksum_verification=True,
    )
