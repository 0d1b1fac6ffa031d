"""From the paths that a user gives to files, and from a file's first bytes to its format."""

import glob
import os
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pvkern._saved import PathLike
from pvkern.errors import InputError, ReadError
from pvkern.io.cells.names import is_time_name
from pvkern.io.options import ReadOptions
from pvkern.io.source import Source, reading
from pvkern.io.tables.text.chunks import GZIP_MAGIC

STORE_MARKER = "_pvkern_store.json"
_HEAD = 28
"""The bytes that tell a format: as many as a raw record's interval, date and time take."""
_HIDDEN = re.compile(r"[.~]|(__MACOSX|_SUCCESS|_metadata|_common_metadata)$")
_PAPERS = re.compile(r"(read_?me|licen[cs]e|copying|notice|authors|changelog|(md5|sha\d+)sums?)\b", re.I)
_WILDCARD = re.compile(r"[*?\[]")
_DATA_ENDINGS = re.compile(r"\.(csv|tsv|tab|dat|gz|bz2|xz|zst|parquet|parq|pq|arrows?|feather|ipc)", re.I)
_BINARY_ENDINGS = re.compile(r"\.(dat|parquet|parq|pq|arrows?|feather|ipc)", re.I)
_UNREAD_ENDINGS = re.compile(
    rf"(\.(zip|tar|tgz|7z|rar|h5|hdf5?|mat|np[yz])|{_DATA_ENDINGS.pattern}\.(bak|old|orig|part|tmp))$", re.I
)


@dataclass(frozen=True)
class File:
    path: Path
    named: bool
    """Whether the user named it, rather than a folder or a pattern that holds it."""

    @property
    def is_data(self) -> bool:
        """Whether it is meant as data, so that failing to read it is a failure."""
        return self.named or bool(_DATA_ENDINGS.fullmatch(self.path.suffix))

    @property
    def may_be_data(self) -> bool:
        return self.is_data or not re.fullmatch(r"\.(?!txt$)[a-z][a-z\d]*", self.path.suffix, re.IGNORECASE)

    @property
    def may_hide_data(self) -> bool:
        """Whether it is an archive, a spare copy, or in a format for numbers that is not read."""
        return bool(_UNREAD_ENDINGS.search(self.path.name))


def list_files(paths: Sequence[PathLike]) -> list[File]:
    """The files at some paths, in folders and behind globs, each once."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not paths:
        raise InputError("no paths were given")
    files: dict[str, File] = {}
    for given in paths:
        if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in str(given):
            raise InputError(f"a path must be the name of a file or folder, or a glob, not {given!r}")
        with reading(given):
            found = list(_expand(Path(os.path.expanduser(given))))  # noqa: PTH111  Path's raises for ~name
        if not found:
            raise ReadError(f"found no data files at {given}")
        for file in found:
            real = os.path.realpath(file.path)
            if file.named or real not in files:
                files[real] = file
    return list(files.values())


def _expand(path: Path) -> Iterator[File]:
    if path.is_dir():
        yield from _walk(path, set())
    elif path.exists():
        yield File(path, named=True)
    elif not _WILDCARD.search(str(path)):
        raise ReadError(f"{path} does not exist")
    else:
        spelt_out = next(k for k, part in enumerate(path.parts) if _WILDCARD.search(part))
        for match in map(Path, sorted(glob.glob(str(path), recursive=True))):  # noqa: PTH207
            hidden = any(_HIDDEN.match(part) for part in match.parts[spelt_out:] if part not in path.parts)
            if not hidden and not any((folder / STORE_MARKER).exists() for folder in match.parents):
                yield from _entry(match, set())


def _walk(folder: Path, visited: set[Path]) -> Iterator[File]:
    if folder.resolve() in visited or (folder / STORE_MARKER).exists():
        return
    visited.add(folder.resolve())
    with reading(folder):
        entries = sorted(folder.iterdir())
    for entry in entries:
        yield from _entry(entry, visited)


def _entry(path: Path, visited: set[Path]) -> Iterator[File]:
    if _HIDDEN.match(path.name):
        return
    if path.is_dir():
        yield from _walk(path, visited)
    elif path.is_file() or not path.exists():  # a broken link is a failure to report
        file = File(path, named=False)
        if file.is_data or not _PAPERS.match(path.name):
            yield file


def open_table(path: Path, options: ReadOptions) -> Source | None:
    """The table in a file, whatever its ending, or None if it holds a µPMU's raw records."""
    with reading(path):
        if path.exists() and not path.is_file():
            raise ReadError(
                f"{path} is not an ordinary file; save the data to one, as it is read more than once"
            )
        with path.open("rb") as file:
            head = file.read(1024)
    if head and not any(head[:_HEAD]):
        raise ReadError(f"{path} is damaged at offset 0: it begins with zeros, not with data")
    if head.startswith(GZIP_MAGIC):
        with suppress(zlib.error):  # the reader of text says where the stream is wrong
            if inner := _binary_format(zlib.decompressobj(31).decompress(head, _HEAD)):
                raise ReadError(f"{path} is a gzipped {inner} file, and only text is read gzipped; unpack it")
    binary = _binary_format(head)
    if binary == "Parquet":
        from pvkern.io.tables.parquet import ParquetSource

        return ParquetSource.open(path)
    if binary == "Arrow":
        from pvkern.io.tables.ipc import IpcSource

        return IpcSource.open(path)
    if binary == ".dat":
        return None
    from pvkern.io.tables.text.dialect import sniff
    from pvkern.io.tables.text.reader import TextSource

    source = TextSource(path, sniff(path, options), options)
    # Loggers do call their text tables .dat, but a page saved by a failed download is no table.
    if _BINARY_ENDINGS.fullmatch(path.suffix) and not _may_have_stamps(source):
        raise ReadError(f"{path} is not a {path.suffix} file, nor a table of text; fetch or export it again")
    return source


def _binary_format(head: bytes) -> Literal["Parquet", "Arrow", ".dat"] | None:
    if head.startswith(b"PAR1"):
        return "Parquet"
    if head.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return "Arrow"
    # Month, day, hour, minute and second are small 32-bit numbers, which no text has.
    if len(head) >= _HEAD and all(0 <= field < 64 for field in struct.unpack_from("<5i", head, 8)):
        return ".dat"
    return None


def _may_have_stamps(source: Source) -> bool:
    return len(source.names) > 1 and (
        source.kinds[0] in ("integer", "number")
        or "time" in source.kinds
        or any(map(is_time_name, source.names))
    )
