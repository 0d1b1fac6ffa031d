"""Arrow files that are not on disk, a batch at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from pvkern.io.source import Kind, Piece, PieceLoader, reading
from pvkern.io.tables.files import File
from pvkern.io.tables.memory import MemorySource


@dataclass(frozen=True)
class ArrowStream:
    file: File
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    is_text = False

    @classmethod
    def open(cls, file: File) -> "ArrowStream":
        with _opened(file) as source:
            return cls(file, source.names, source.kinds)

    @property
    def label(self) -> str:
        return str(self.file)

    def sample(self, columns: Sequence[int]) -> Piece:
        with _opened(self.file) as source:
            return source.sample(columns)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        with _opened(self.file) as source:
            yield from source.pieces(wanted, rows)


@contextmanager
def _opened(file: File) -> Iterator[MemorySource]:
    has_footer = file.head(6) == b"ARROW1"
    with reading(file), file.open() as stream:
        batches = reader = (pa.ipc.open_file if has_footer else pa.ipc.open_stream)(stream)
        if has_footer:
            batches = map(reader.get_batch, range(reader.num_record_batches))
        yield MemorySource(pa.RecordBatchReader.from_batches(reader.schema, map(_valid, batches)), str(file))


def _valid(batch: pa.RecordBatch) -> pa.RecordBatch:
    batch.validate(full=True)
    return batch
