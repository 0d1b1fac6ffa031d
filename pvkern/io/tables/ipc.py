"""Arrow IPC files and streams, and so Feather. They are mapped into memory, and not copied."""

import mmap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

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

_FILE_MAGIC = b"ARROW1"
_RESIDENT = 2**27
"""Mapped pages count as the process's memory, so they are given back after this many bytes."""


@dataclass(frozen=True)
class IpcSource:
    path: Path
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    is_text = False

    @classmethod
    def open(cls, path: Path) -> "IpcSource":
        with reading(path):
            schema = _reader(_map(path)).schema
            return cls(path, tuple(schema.names), schema_kinds(schema))

    @property
    def label(self) -> str:
        return str(self.path)

    def sample(self, columns: Sequence[int]) -> Piece:
        for batch, _ in self._batches(_map(self.path), columns):
            return table_piece(batch.slice(0, SAMPLE_ROWS), columns, self.label)
        return Piece(dict.fromkeys(columns, pa.nulls(0)), lambda _: self.label)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        mapping = _map(self.path)
        touched = 0

        def load(piece: PieceLoader) -> Piece:
            nonlocal touched
            loaded = piece()
            touched += loaded.size
            if touched > _RESIDENT * rows // 2**18 and hasattr(mmap, "MADV_DONTNEED"):
                touched = 0
                mapping.madvise(mmap.MADV_DONTNEED)
            return loaded

        for piece in batch_pieces(self._batches(mapping, list(wanted)), list(wanted), self.label, rows):
            yield partial(load, piece)

    def _batches(self, mapping: mmap.mmap, columns: Sequence[int]) -> Iterator[tuple[pa.RecordBatch, int]]:
        with reading(self.path):
            stream = pa.BufferReader(pa.py_buffer(mapping))
            reader = _reader(mapping, stream)
        count = getattr(reader, "num_record_batches", None)
        # Numbers need only buffers of the right size. The offsets of text could point anywhere.
        has_text = any(self.kinds[k] == "text" for k in columns)
        index = row = told = 0
        while index != count:
            with reading(f"{self.path} from row {row + 1}"):
                batch = next(iter(reader), None) if count is None else reader.get_batch(index)
                if batch is None:
                    return
                batch = batch.select(columns)
                batch.validate(full=has_text)
            index, row = index + 1, row + batch.num_rows
            position = stream.tell() if count is None else len(mapping) * index // count
            yield batch, position - told
            told = position


def _map(path: Path) -> mmap.mmap:
    with reading(path), path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _reader(
    mapping: mmap.mmap, stream: pa.BufferReader | None = None
) -> pa.RecordBatchFileReader | pa.RecordBatchStreamReader:
    opener = pa.ipc.open_file if mapping[: len(_FILE_MAGIC)] == _FILE_MAGIC else pa.ipc.open_stream
    return opener(pa.py_buffer(mapping) if stream is None else stream)
