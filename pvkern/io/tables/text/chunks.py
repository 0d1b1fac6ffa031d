"""The bytes of a text file, unzipped and in chunks of whole lines."""

import codecs
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

from pvkern.errors import ReadError, option
from pvkern.io.tables.files import File

LINE_LIMIT = 2**20
TAIL = 2**16
"""Bytes of the lines before a chunk that are kept, to judge whether its last line is whole."""
GZIP_MAGIC = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Chunk:
    text: bytes
    """Whole lines. Only the last of a file may lack its end."""
    offset: int
    """Where it begins in the unzipped text."""
    size: int
    """Bytes of the file that were read for it."""
    cut: bool = False
    """Whether the gzip stream breaks off here."""

    @property
    def tail(self) -> bytes:
        return self.text[-TAIL:]


def decode(text: bytes) -> str:
    """UTF-8 if it is that. Numbers and dates are the same in every code page, so any serves for the rest."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def long_line(where: object) -> ReadError:
    return ReadError(f"{where} has a line of over {LINE_LIMIT // 2**20} MiB: it is damaged, or is no table")


def chunks(source: File, encoding: str | None, size: int, start: int = 0) -> Iterator[Chunk]:
    """Chunks of about `size` bytes from offset `start` of the text. Other encodings are made UTF-8."""
    with source.open() as file:
        zipped = file.read(2) == GZIP_MAGIC
        file.seek(0)
        blocks = _unzipped(file, size, source) if zipped else iter(partial(file.read, size), b"")
        held, offset, told, cut = b"", start, 0, False
        try:
            for block in _recoded(blocks, encoding, source):
                if start:
                    block, start = block[start:], max(start - len(block), 0)
                # A short block is the last. Its unfinished line stays with those that show if it is whole.
                end = last_line_end(block) if len(held) + len(block) >= size // 2 else 0
                if end:
                    text = b"".join((held, memoryview(block)[:end])) if held else block[:end]
                    yield Chunk(text, offset, file.tell() - told)
                    held, offset, told = block[end:], offset + len(text), file.tell()
                else:
                    held += block
                if len(held) - max(held.rfind(b"\n"), held.rfind(b"\r")) > LINE_LIMIT + 1:
                    raise long_line(f"{source}, after byte {offset} of its text,")
        except EOFError:
            cut = True
        if held or cut:
            yield Chunk(held, offset, file.tell() - told, cut)


def last_line_end(block: bytes) -> int:
    end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
    # A quoted cell may hold line ends: go back to a line that opens one and does not close it.
    quote = block.rfind(b'"', max(end - 4096, 0), end)
    line = block.rfind(b"\n", 0, max(quote, 0)) + 1
    if quote > 0 and line and block[quote - 1] in b",;\t|" and block.count(b'"', line, end) % 2:
        return line
    return end


def _unzipped(file: BinaryIO, size: int, source: File) -> Iterator[bytes]:
    # The gzip module reads in small steps, each of which takes the GIL, and loses the end of a cut stream.
    member, packed = zlib.decompressobj(31), b""
    while True:
        packed = packed or file.read(size // 2)
        if member.eof and packed:
            if not (packed := packed.lstrip(b"\0")):  # padding
                continue
            member = zlib.decompressobj(31)
        try:
            block = member.decompress(packed, size)
        except zlib.error as error:
            raise ReadError(
                f"{source} is damaged: its gzip stream is wrong before offset {file.tell()} ({error})"
            ) from error
        if not (block or packed):
            if member.eof:
                return
            raise EOFError
        packed = member.unused_data if member.eof else member.unconsumed_tail
        if block:
            yield block
        if member.eof and not packed and not (packed := file.read(size // 2)):
            return


def _recoded(blocks: Iterator[bytes], encoding: str | None, source: File) -> Iterator[bytes]:
    block = next(blocks, b"")
    encoding = _encoding_of(block, encoding)
    if encoding == "utf-8":
        yield block.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    while block:
        try:
            yield decoder.decode(block).encode(errors="replace")
        except UnicodeError as error:
            raise ReadError(f"{source} is not in {encoding} ({error}); check {option('encoding')}") from error
        block = next(blocks, b"")


def utf8_from(head: bytes, encoding: str | None) -> int | None:
    """Where the text begins in a file with these first bytes, if it needs no recoding."""
    if _encoding_of(head, encoding) != "utf-8":
        return None
    return len(head) - len(head.removeprefix(codecs.BOM_UTF8))


def _encoding_of(head: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    return marked or given or _unmarked_utf16(head[:32]) or "utf-8"


def _unmarked_utf16(head: bytes) -> str | None:
    for name, low, high in (("utf-16-le", head[::2], head[1::2]), ("utf-16-be", head[1::2], head[::2])):
        if len(head) > 3 and all(low) and not any(high):
            return name
    return None
