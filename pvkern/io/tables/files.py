"""A file, on disk, behind a URL or inside another, and what its name says of it. Readers open it here."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, cast

from pvkern.errors import InputError, ReadError
from pvkern.io.source import reading
from pvkern.io.urls import Url

MEMORY_LIMIT = 2**29
"""Bytes of a file object, or of a zip file's member that is not text: both are read into memory."""
MEMBER_LIMIT = 10_000
RATIO_LIMIT, RATIO_FROM = 100, 2**24
"""No table of measurements packs so well, unless it is small."""
HIDDEN = re.compile(r"[.~]|(__MACOSX|_SUCCESS|_metadata|_common_metadata)$")

_PAPERS = re.compile(r"(read_?me|licen[cs]e|copying|notice|authors|changelog|(md5|sha\d+)sums?)\b", re.I)
_DATA_ENDINGS = re.compile(r"\.(csv|tsv|tab|dat|gz|bz2|xz|zst|parquet|parq|pq|arrows?|feather|ipc)", re.I)
_SPARE_ENDINGS = re.compile(r"\.(bak|old|orig|part|filepart|partial|crdownload|tmp)", re.I)
_HARMLESS_ENDINGS = re.compile(
    r"\.(png|jpe?g|gif|svg|tiff?|bmp|webp|ico|pdf|md|rst|html?|css|docx?|pptx?|odt|rtf|tex|py|pyc|ipynb|r|m|"
    r"js|sh|bat|ps1|exe|dll|so|ini|cfg|conf|toml|ya?ml|lock|crc|md5|sha\d*|sig|url|lnk)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class File:
    path: Path
    """For a member or a sheet, its name follows the path of the file that holds it."""
    named: bool
    """Whether the user named it, rather than a folder or a pattern that holds it."""
    holder: "File | None" = None
    member: str | None = None
    """Its name in the zip file that holds it."""
    content: bytes | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def origin(self) -> Path:
        """The file on disk that it is, or is part of."""
        return self.holder.origin if self.holder else self.path

    @property
    def is_remote(self) -> bool:
        """Whether it is a file of its own behind a URL."""
        return isinstance(self.path, Url) and self.holder is None and self.content is None

    @property
    def on_disk(self) -> bool:
        return self.holder is None and self.content is None and not self.is_remote

    @property
    def is_data(self) -> bool:
        """Whether it is meant as data, so that failing to read it is a failure."""
        return self.named or bool(_DATA_ENDINGS.fullmatch(self.path.suffix))

    @property
    def is_paper(self) -> bool:
        return not self.is_data and bool(_PAPERS.match(self.path.name))

    @property
    def is_spare(self) -> bool:
        """Whether it is an old copy or a download under way, which is not read but is warned of."""
        return not self.named and bool(_SPARE_ENDINGS.fullmatch(self.path.suffix))

    @property
    def may_be_data(self) -> bool:
        return self.named or not (self.is_spare or _HARMLESS_ENDINGS.fullmatch(self.path.suffix))

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        if self.content is not None:
            yield io.BytesIO(self.content)
        elif self.holder and self.member:
            with zipped(self.holder) as archive, archive.open(self.member) as stream:
                yield cast(BinaryIO, stream)
        else:
            with reading(self), self.path.open("rb") as stream:
                yield stream

    def head(self, size: int) -> bytes:
        with reading(self):
            if self.on_disk and self.path.exists() and not self.path.is_file():
                raise ReadError(
                    f"{self} is not an ordinary file; save the data to one, as it is read more than once"
                )
        with self.open() as stream:
            return stream.read(size)

    def whole(self) -> bytes:
        with self.open() as stream:
            return _within_limit(stream, str(self))


def is_file_object(source: object) -> bool:
    return callable(getattr(source, "read", None))


def from_file_object(source: Any) -> File:
    """What is left to read of an open file, in binary or in text mode. It is not closed."""
    name = getattr(source, "name", None)
    label = name if isinstance(name, str) and name else "the file object"
    try:
        with reading(label):
            return File(Path(label), named=True, content=_within_limit(source, label))
    except ValueError as error:
        raise InputError(f"cannot read {label}: {error}") from error


def _within_limit(stream: Any, label: str) -> bytes:
    held = io.BytesIO()
    while block := stream.read(2**20):
        held.write(block.encode(errors="replace") if isinstance(block, str) else block)
        if held.tell() > MEMORY_LIMIT:
            raise ReadError(f"{label} has over {MEMORY_LIMIT // 2**20} MiB; give it as a file of its own")
    return held.getvalue()


@contextmanager
def zipped(file: File) -> Iterator[zipfile.ZipFile]:
    with file.open() as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError) as error:
            raise ReadError(f"{file} is a damaged zip file ({error}); fetch it again") from error


def members(file: File) -> list[zipfile.ZipInfo]:
    """The entries of a zip file, if it is within the limits. None unpacks to more than its entry says."""
    with zipped(file) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        assert archive.fp is not None
        packed, unpacked = archive.fp.seek(0, io.SEEK_END), sum(entry.file_size for entry in entries)
    sizes = [(unpacked, packed), *((entry.file_size, entry.compress_size) for entry in entries)]
    if len(entries) > MEMBER_LIMIT:
        problem = f"holds more than {MEMBER_LIMIT:,} files"
    elif any(large > max(RATIO_FROM, RATIO_LIMIT * small) for large, small in sizes):
        problem = f"would unpack to {unpacked // 2**20:,} MiB, with a part over {RATIO_LIMIT} times its size"
    elif any(entry.flag_bits & 1 for entry in entries):
        problem = "is encrypted"
    elif any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        problem = "is packed by another method than deflate"
    elif len({entry.filename for entry in entries}) < len(entries):
        problem = "holds two files of one name"
    else:
        return entries
    raise ReadError(f"{file} {problem}; if it is what it should be, unpack it, or save its table as CSV")
