"""Arrow IPC files and streams, and so Feather.

Arrow reads a batch whole, and one batch may be the whole file. So it is first given blank memory for the body
of a large batch. That tells where in the file each column lies, and those are then read a slice at a time.
"""

import io
import mmap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice, starmap
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from pvkern.io.ranges import read_range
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
from pvkern.io.tables.paged import LONGER, PagedPiece, bare_pages

_FILE_MAGIC = b"ARROW1"
_LARGE = 2**21
_HEAD = 2**16
"""Bytes of a large read that are real, since Arrow may ask for a batch's header along with its body."""
_Places: TypeAlias = list[int | None]


class _Slice(NamedTuple):
    batch: pa.RecordBatch
    size: int
    """Its share of the file's."""
    places: list[_Places] | None = None
    """Where its columns lie, if they are still blank."""


@dataclass(frozen=True)
class IpcSource:
    path: Path
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    is_text = False

    @classmethod
    def open(cls, path: Path) -> "IpcSource":
        with reading(path), _File(path) as file:
            schema = file.reader().schema
            return cls(path, tuple(schema.names), schema_kinds(schema))

    @property
    def label(self) -> str:
        return str(self.path)

    def sample(self, columns: Sequence[int]) -> Piece:
        for batch, size, places in self._batches(columns, SAMPLE_ROWS):
            return self._loader(_Slice(batch.slice(0, SAMPLE_ROWS), size, places), columns, 0)()
        return Piece(dict.fromkeys(columns, pa.nulls(0)), lambda _: self.label)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        columns, first = list(wanted), 0

        def counted(parts: Iterable[_Slice]) -> Iterator[tuple[pa.RecordBatch, int]]:
            nonlocal first
            for part in parts:
                yield part.batch, part.size
                first += part.batch.num_rows

        for blank, parts in groupby(self._batches(columns, rows), lambda part: bool(part.places)):
            if not blank:
                yield from batch_pieces(counted(parts), columns, self.label, rows, first)
                continue
            for part in parts:
                yield self._loader(part, columns, first)
                first += part.batch.num_rows

    def _loader(self, part: _Slice, columns: Sequence[int], first: int) -> PieceLoader:
        if not part.places:
            return partial(table_piece, part.batch, columns, self.label, first, part.size)
        blanks = dict(zip(columns, zip(part.batch.columns, part.places, strict=True), strict=True))

        def read(column: int) -> pa.Array:
            with io.FileIO(self.path) as file:
                return _filled(file, *blanks[column])

        pages = {
            k: None if nulls is not None or values is None else bare_pages(blank, values)
            for k, (blank, (nulls, values)) in blanks.items()
        }
        return PagedPiece(self.path, pages, range(part.batch.num_rows), first, part.size, read)

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[_Slice]:
        # Numbers need only buffers of the right size. The offsets of text could point anywhere.
        has_text = any(self.kinds[k] == "text" for k in columns)
        with reading(self.path):
            file = _File(self.path)
        with file:
            batches, row = file.slices(columns, rows, in_place=not has_text), 0
            while True:
                with reading(f"{self.path} from row {row + 1}"):
                    if (sized := next(batches, None)) is None:
                        return
                    sized.batch.validate(full=has_text)
                row += sized.batch.num_rows
                yield sized


class _File(io.FileIO):
    """A file for Arrow to read, which can leave large bodies blank."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = self.seek(0, io.SEEK_END)
        self._blanking = False
        self._blanks: list[tuple[pa.Buffer, int]] = []
        """Those given for the latest batch, each with its place in the file."""

    def reader(self) -> pa.RecordBatchFileReader | pa.RecordBatchStreamReader:
        self.seek(0)
        opener = pa.ipc.open_file if self.read(len(_FILE_MAGIC)) == _FILE_MAGIC else pa.ipc.open_stream
        self.seek(0)
        return opener(pa.PythonFile(self, "r"))

    def read(self, size: int | None = -1) -> bytes:
        return bytes(self.read_buffer(self._size if size is None or size < 0 else size))

    def read_buffer(self, size: int) -> pa.Buffer:
        """Arrow prefers this to `read`. Only the end that the file had when it was opened is an end."""
        offset = self.tell()
        size = max(min(size, self._size - offset), 0)
        self.seek(offset + size)
        if not self._blanking or size < _LARGE:
            return read_range(self, offset, size)
        blank = mmap.mmap(-1, size)  # which takes no memory until it is touched
        blank.write(read_range(self, offset, min(_HEAD, size)))
        self._blanks.append((pa.py_buffer(blank), offset))
        return self._blanks[-1][0]

    def slices(self, columns: Sequence[int], rows: int, in_place: bool) -> Iterator[_Slice]:
        """The batches. With `in_place`, large ones are cut to about `rows` rows where that is possible."""
        self._blanking, done = in_place, 0
        batches = self._whole_batches(columns)
        while self._blanking:
            self._blanks.clear()
            try:
                batch, size = next(batches)
                batch.validate()
                places = [self._places(column) for column in batch.columns] if self._blanks else None
            except StopIteration:
                return
            except (OSError, ValueError, pa.ArrowException):  # compressed; or a fault, which will come again
                self._blanking = False
                batches = islice(self._whole_batches(columns), done, None)
                break
            done += 1
            if places is None:
                yield _Slice(batch, size)
                continue
            step = -(-LONGER * rows // 8) * 8  # whole bytes of the nulls' bitmap
            for start in range(0, batch.num_rows, step):
                part = batch.slice(start, step)
                yield _Slice(part, size * part.num_rows // batch.num_rows, places)
        yield from starmap(_Slice, batches)

    def _whole_batches(self, columns: Sequence[int]) -> Iterator[tuple[pa.RecordBatch, int]]:
        reader, told = self.reader(), 0
        count = getattr(reader, "num_record_batches", None)
        for index, batch in enumerate(reader if count is None else map(reader.get_batch, range(count)), 1):
            position = self.tell() if count is None else self._size * index // count
            yield batch.select(columns), position - told
            told = position

    def _places(self, column: pa.Array) -> _Places:
        """Where in the file a column's nulls and values lie. It is a `ValueError` if that is not known."""
        ((blank, offset),) = self._blanks
        nulls, values = column.buffers()
        buffers = [nulls if column.null_count else None, values]
        if any(each is not None and not 0 <= each.address - blank.address < blank.size for each in buffers):
            raise ValueError("the column was decoded")
        return [None if each is None else offset + each.address - blank.address for each in buffers]


def _filled(file: io.FileIO, blank: pa.Array, places: _Places) -> pa.Array:
    """A slice of a blank column, with its real nulls and values."""
    buffers = [
        None if at is None else read_range(file, at + blank.offset * bits // 8, -(-len(blank) * bits // 8))
        for at, bits in zip(places, (1, blank.type.bit_width), strict=True)
    ]
    return pa.Array.from_buffers(blank.type, len(blank), buffers)
