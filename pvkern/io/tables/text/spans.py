"""A large text file in spans of whole lines, whose bytes are copied as little as can be.

A plain file's are left where they are, for the kernel to read, and a gzip stream is inflated straight into
reused buffers. Other encodings, very long lines and damaged streams are left to `chunks`.
"""

import gzip
import io
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from pvkern._kernels.octets import KERNELS_CAN_READ, Bytes
from pvkern.io.ranges import pooled, read_range
from pvkern.io.source import reading
from pvkern.io.tables.files import File
from pvkern.io.tables.text.chunks import GZIP_MAGIC, TAIL, Chunk, chunks, last_line_end, utf8_from

LEAST_BYTES = 2**20
"""Less text than this is spared the kernel's compilation."""

try:  # ISA-L inflates over twice as fast as zlib, but is not built for every processor
    from isal import igzip, isal_zlib

    _GzipFile: Any = igzip.IGzipFile
    _DAMAGE: tuple[Any, ...] = (OSError, EOFError, isal_zlib.error)
except ImportError:
    _GzipFile, _DAMAGE = gzip.GzipFile, (OSError, EOFError, zlib.error)


@dataclass(frozen=True)
class Span:
    """As a `Chunk`, in UTF-8."""

    source: File
    held: Bytes | None
    """Its text, unless that is still in the file."""
    place: range
    """Where its text is, in that or in the file."""
    offset: int
    size: int
    tail: bytes

    def chunk(self) -> Chunk:
        if self.held is not None:
            return Chunk(self.held[: self.place.stop].tobytes(), self.offset, self.size)
        with reading(self.source), io.FileIO(self.source.path) as file:
            return Chunk(bytes(read_range(file, self.place.start, len(self.place))), self.offset, self.size)


def spans(source: File, encoding: str | None, size: int, start: int) -> Iterator[Span | Chunk]:
    """The text from `start` on, as `chunks` would give it. The last part is always a `Chunk`."""
    rest: int | None = start
    if size >= LEAST_BYTES:
        with source.open() as file:
            head = file.read(32)
            file.seek(0)
            if head.startswith(GZIP_MAGIC):
                rest = yield from _inflated(source, file, encoding, size, start)
            elif source.on_disk and KERNELS_CAN_READ and (mark := utf8_from(head, encoding)) is not None:
                rest = yield from _in_place(source, file, mark, size, start)
    if rest is not None:
        yield from chunks(source, encoding, size, rest)


def _in_place(
    source: File, file: BinaryIO, mark: int, size: int, offset: int
) -> Generator[Span | Chunk, None, int | None]:
    """Returns the offset from which it could not go on, if any. `mark` is the length of a byte-order mark."""
    while True:
        at = mark + offset
        file.seek(at + size - TAIL)
        window = file.read(2 * TAIL)  # the second half shows that some lines are left for the last chunk
        if len(window) < 2 * TAIL:
            file.seek(at)
            if text := file.read(size + TAIL):
                yield Chunk(text, offset, len(text))
            return None
        if not (end := last_line_end(window[:TAIL])):
            return offset
        length = size - TAIL + end
        yield Span(source, None, range(at, at + length), offset, length, window[:end])
        offset += length


def _inflated(
    source: File, file: BinaryIO, encoding: str | None, size: int, offset: int
) -> Generator[Span | Chunk, None, int | None]:
    try:
        with _GzipFile(fileobj=file, mode="rb") as stream:
            if (mark := utf8_from(stream.read(32), encoding)) is None:
                return offset
            stream.seek(mark + offset)
            inner = getattr(stream, "_buffer", stream)  # the outer `readinto` reads, and then copies
            unfinished, told = b"", 0
            while True:
                text = pooled(size)
                text.data[: len(unfinished)] = unfinished
                filled = len(unfinished) + inner.readinto(text[len(unfinished) :])
                if filled < size:
                    yield Chunk(text[:filled].tobytes(), offset, file.tell() - told)
                    return None
                window = text[-TAIL:].tobytes()
                # Some lines are kept back, so that the last chunk is never a legend's end alone.
                if not (end := last_line_end(window[: TAIL // 2])):
                    return offset
                length = size - TAIL + end
                yield Span(source, text, range(length), offset, file.tell() - told, window[:end])
                unfinished, offset, told = window[end:], offset + length, file.tell()
    except _DAMAGE:  # `chunks` saves what comes before it, and says where it is
        return offset
