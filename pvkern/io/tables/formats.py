"""From a file's first bytes to its format, and to the files or the table in it."""

import binascii
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Literal, TypeAlias

from pvkern.errors import ReadError
from pvkern.io.cells.names import is_time_name
from pvkern.io.options import ReadOptions
from pvkern.io.source import Source
from pvkern.io.tables.arrow_stream import ArrowStream
from pvkern.io.tables.files import HIDDEN, File, members
from pvkern.io.tables.text.chunks import GZIP_MAGIC

_HEAD = 28
"""The bytes that tell a format: as many as a raw record's interval, date and time take."""
_RECORD_SIZES = (6312, 9192)
_BINARY_ENDINGS = re.compile(r"\.(dat|parquet|parq|pq|arrows?|feather|ipc)", re.I)
_PACKED_ENDINGS = re.compile(r"\.(zip|xls[xmb]?|ods|tar|tgz|7z|rar|lz4|h5|hdf5?|mat|np[yz]|nc)", re.I)
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FRAME_HEAD = re.compile(rb"\xaa(?=[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52](..))", re.DOTALL)
_SIDECAR = 4096
"""Bytes of JSON or XML that are too few for more than notes."""
Opened: TypeAlias = Source | ReadError | Literal["records", "stream", "unopened"]
"""A table, why a file gave none, a µPMU's raw records, C37.118, or a file whose name says it is no data."""


def opened_files(files: Iterable[File], options: ReadOptions) -> Iterator[tuple[File, Opened]]:
    """Each file with what it holds. Zip files and workbooks give way to their members and sheets."""
    for file in files:
        opened: Opened = "unopened"
        inner: list[File] = []
        try:
            if file.may_be_data and (head := file.head(max(_RECORD_SIZES) + _HEAD)).startswith(_ZIP_MAGIC):
                inner = _contents(file)
            elif file.may_be_data:
                opened = _open(file, head, options)
        except ReadError as error:
            opened = error
        yield from opened_files(inner, options) if inner else [(file, opened)]


def _contents(file: File) -> list[File]:
    """The members of a zip file, or the sheets of a workbook."""
    if file.holder:  # a workbook is read back and forth, which a zip file's member is slow at
        file = replace(file, content=file.whole())
    sizes = {entry.filename: entry.file_size for entry in members(file)}
    if "xl/workbook.xml" in sizes:
        from pvkern.io.tables.workbook import sheets

        return sheets(file, sizes)
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        raise ReadError(f"{file} is a document, but no .xlsx workbook; save its table as .xlsx or CSV")
    if file.holder:
        raise ReadError(f"{file} is a zip file within another; unpack the outer one")
    paths = {name: PurePosixPath(name.lstrip("/")) for name in sorted(sizes)}
    inner = [
        File(file.path / path, False, file, name)
        for name, path in paths.items()
        if not any(map(HIDDEN.match, path.parts))
    ]
    inner = [each for each in inner if not each.is_paper]
    if not inner:
        raise ReadError(f"found no data files in {file}")
    return [replace(inner[0], named=file.named)] if len(inner) == 1 else inner


def _open(file: File, head: bytes, options: ReadOptions) -> Opened:
    binary = _binary_format(head)
    if file.path.suffix.lower() == ".dat" and any(_is_record(head[size:]) for size in _RECORD_SIZES):
        binary = ".dat"  # whose first record may be damaged
    elif binary in (None, ".dat") and _is_stream(file, head):
        return "stream"
    elif head and not any(head[:_HEAD]):
        raise ReadError(f"{file} is damaged at offset 0: it begins with zeros, not with data")
    if head.startswith(_OLD_EXCEL):
        raise ReadError(f"{file} is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    if head.startswith(GZIP_MAGIC):
        with suppress(zlib.error):  # the reader of text says where the stream is wrong
            if _is_stream(file, zlib.decompressobj(31).decompress(head, len(head))):
                raise ReadError(f"{file} is a gzipped C37.118 stream; unpack it, or pack it as a zip file")
            if inner := _binary_format(zlib.decompressobj(31).decompress(head, _HEAD)):
                raise ReadError(f"{file} is a gzipped {inner} file, and only text is read gzipped; unpack it")
    if binary == "Parquet":
        from pvkern.io.tables.parquet import ParquetSource

        return ParquetSource.open(file)
    if binary == "Arrow" and not file.on_disk:
        return ArrowStream.open(file)
    if binary == "Arrow":
        from pvkern.io.tables.ipc import IpcSource

        return IpcSource.open(file.path)
    if binary == ".dat":
        if not (file.on_disk or file.is_remote):
            raise ReadError(f"{file} holds raw records, which are read only from a file of their own")
        return "records"
    from pvkern.io.tables.text.dialect import sniff
    from pvkern.io.tables.text.reader import TextSource

    source = TextSource(file, sniff(file, options), options)
    # Loggers do call their text tables .dat, but a page saved by a failed download is no table.
    if _BINARY_ENDINGS.fullmatch(file.path.suffix) and not _may_have_stamps(source):
        raise ReadError(
            f"{file} is not a {file.path.suffix} file, nor a table of text with a header and with commas, "
            "semicolons, tabs or bars between its cells"
        )
    return source


def is_notes(file: File, source: Source | None) -> bool:
    """Whether a file that gave no data plainly holds none. `source` is its table, if it could be opened."""
    head = file.head(_SIDECAR + 1)
    if _PACKED_ENDINGS.fullmatch(file.path.suffix):
        return False
    if head.lstrip()[:1] in (b"{", b"[", b"<") and not file.is_data:
        return len(head) <= _SIDECAR or b'"format": "pvkern.' in head[:64]
    if source is None or file.is_data:
        return not head
    numbers = len(re.findall(rb"(?<![^\s])-?[\d.]+(?![^\s])", head))  # of a table with spaces between cells
    return sum(kind not in ("text", "empty") for kind in source.kinds) < 2 and (
        2 * numbers <= len(head.split()) or numbers < 20
    )


def _binary_format(head: bytes) -> Literal["Parquet", "Arrow", ".dat"] | None:
    if head.startswith(b"PAR1"):
        return "Parquet"
    if head.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return "Arrow"
    return ".dat" if _is_record(head) else None


def _is_record(head: bytes) -> bool:
    """Month, day, hour, minute and second are small 32-bit numbers, which no text has."""
    if len(head) < _HEAD or not any(head[:_HEAD]):
        return False
    interval_ms, _, *fields = struct.unpack_from("<f6i", head)
    paced = (8.3 < interval_ms < 8.4 or 9.99 < interval_ms < 10.01) and b"\0" in head[:_HEAD]
    return paced or all(0 <= field < 64 for field in fields)


def _is_stream(file: File, head: bytes) -> bool:
    """Whether it has an intact C37.118 frame near its start, or begins with one too long to check."""
    if head.startswith(GZIP_MAGIC):
        return False
    for found in _FRAME_HEAD.finditer(head):
        frame = head[found.start() :][: (size := int.from_bytes(found[1]))]
        intact = len(frame) == size >= 16 and not binascii.crc_hqx(frame, 0xFFFF)
        if intact or (len(frame) < size and not found.start() and b"\0" in head[:_HEAD]):
            return True
    return file.path.suffix.lower() == ".c37" and any(head)


def _may_have_stamps(source: Source) -> bool:
    return len(source.names) > 1 and (
        source.kinds[0] in ("integer", "number")
        or "time" in source.kinds
        or any(map(is_time_name, source.names))
    )
