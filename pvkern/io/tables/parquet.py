"""Parquet, by row group. Arrow's dataset scanner would read ahead without bound."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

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


@dataclass(frozen=True)
class ParquetSource:
    path: Path
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    is_text = False

    @classmethod
    def open(cls, path: Path) -> "ParquetSource":
        with reading(path), _open(path) as file:
            schema = file.schema_arrow
        return cls(path, tuple(schema.names), schema_kinds(schema))

    @property
    def label(self) -> str:
        return str(self.path)

    def sample(self, columns: Sequence[int]) -> Piece:
        names = self._names(columns)
        with reading(self.path), _open(self.path) as file:
            if file.num_row_groups and any(self.kinds[k] != "time" for k in columns):
                for batch in file.iter_batches(SAMPLE_ROWS, columns=names, use_threads=False):
                    return table_piece(batch.select(names), columns, self.label)
            types = file.schema_arrow.types
        return Piece({k: pa.nulls(0, types[k]) for k in columns}, lambda _: self.label)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        columns = list(wanted)
        with reading(self.path), _open(self.path) as file:
            metadata, size = file.metadata, self.path.stat().st_size
            counts = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
        row_size = size / max(sum(counts), 1)
        groups: list[int] = []
        first = held = 0
        for group, count in enumerate(counts):
            if count > 5 * rows:
                batches = self._stream(metadata, group, columns, rows)
                sized = ((batch, int(batch.num_rows * row_size)) for batch in batches)
                yield from batch_pieces(sized, columns, self.label, rows, first)
                first += count
                continue
            groups.append(group)
            held += count
            if held >= rows or group + 1 == len(counts) or held + counts[group + 1] > 5 * rows:
                yield partial(self._load, metadata, groups, columns, first, int(held * row_size))
                groups, first, held = [], first + held, 0

    def _names(self, columns: Sequence[int]) -> list[str]:
        for name in (names := [self.names[k] for k in columns]):
            if self.names.count(name) > 1:
                raise ReadError(f"{self.path} has several columns called {name!r}; rename all but one")
        return names

    def _load(
        self, metadata: pq.FileMetaData, groups: list[int], columns: list[int], first: int, size: int
    ) -> Piece:
        names = self._names(columns)
        # Each loader has a reader of its own, because a reader is not safe to share between threads.
        with reading(f"{self.path} from row {first + 1}"), _open(self.path, metadata) as file:
            table = file.read_row_groups(groups, names, use_threads=False).select(names)
            table.validate()
        return table_piece(table, columns, self.label, first, size)

    def _stream(
        self, metadata: pq.FileMetaData, group: int, columns: list[int], rows: int
    ) -> Iterator[pa.RecordBatch]:
        """A row group too large to hold. It is decoded in order, with its columns on several threads."""
        names = self._names(columns)
        with reading(f"{self.path}, row group {group}"), _open(self.path, metadata) as file:
            for batch in file.iter_batches(rows, [group], names):
                yield batch.select(names)


def _open(path: Path, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
    # With a buffer and no reading ahead, only the pages being decoded are in memory.
    return pq.ParquetFile(
        path, metadata=metadata, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
    )
