"""Files behind URLs, through fsspec. They are read by ranges, so none is fetched whole to look at it."""

import io
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, cast

from pvkern._saved import PathLike, as_path, is_url
from pvkern.errors import InputError, MissingExtraError, import_extra

_BUFFER = 2**16
_VERSIONS = ("ETag", "etag", "mtime", "LastModified", "last_modified", "Last-Modified", "updated", "created")


class Stat(NamedTuple):
    st_size: int
    st_mtime_ns: int
    """Any number that changes with the file: not every service keeps a time."""


def input_path(given: PathLike) -> Path:
    """A path that is to be read. For a URL it is a `Url`, which stands in for a `Path` in every reader."""
    return cast(Path, Url(re.sub(r"(?<!:)/+$", "", str(given)))) if is_url(given) else as_path(given)


@dataclass(frozen=True, order=True)
class Url:
    """As much of `Path` as reading needs. It is not `os.PathLike`, so it cannot be taken for a local file."""

    text: str
    """With no slash at its end, but for a root such as memory:/."""
    listed: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    """What its folder's listing said of it, which saves a request."""

    def __str__(self) -> str:
        return self.text

    as_posix = __str__

    def __truediv__(self, name: object) -> "Url":
        return Url(f"{self.text}/{name}")

    def absolute(self) -> "Url":
        return self

    resolve = absolute

    @property
    def name(self) -> str:
        path = self.text.partition("?")[0] if self.text.startswith("http") else self.text
        return path.rpartition("/")[2]

    @property
    def parent(self) -> "Url":
        return Url(self.text.rpartition("/")[0])

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    def exists(self) -> bool:
        return bool(self._info)

    def is_dir(self) -> bool:
        return self._info.get("type") == "directory"

    def is_file(self) -> bool:
        return self.exists() and not self.is_dir()

    def stat(self) -> Stat:
        if (size := self._info.get("size")) is None:
            raise OSError("its server does not give its size") if self._info else FileNotFoundError(self.text)
        version = next((self._info[key] for key in _VERSIONS if self._info.get(key)), 0)
        if isinstance(version, datetime):
            version = version.timestamp()
        return Stat(size, zlib.crc32(version.encode()) if isinstance(version, str) else int(version * 1e9))

    def iterdir(self) -> Iterator["Url"]:
        with self._system() as (system, path):
            return self._below(path, {info["name"]: info for info in system.ls(path, detail=True)})

    def glob(self, pattern: str) -> Iterator["Url"]:
        with self._system() as (system, path):
            return self._below(path, system.glob(f"{path}/{pattern}", detail=True))

    def _below(self, path: str, found: Mapping[str, Mapping[str, Any]]) -> Iterator["Url"]:
        names = {name.removeprefix(path).strip("/"): info for name, info in found.items()}
        return (Url(f"{self.text}/{name}", info) for name, info in names.items() if name)

    def open(self, mode: str = "rb", buffering: int = _BUFFER) -> io.RawIOBase | io.BufferedReader:
        return io.BufferedReader(_Ranges(self), buffering) if buffering else _Ranges(self)

    def read_range(self, start: int, stop: int) -> bytes:
        with self._system() as (system, path):
            return bytes(system.cat_file(path, start=start, end=stop))

    @cached_property
    def _info(self) -> Mapping[str, Any]:
        """Empty if there is no such file."""
        if self.listed and self.listed.get("size") is not None:
            return self.listed
        with suppress(FileNotFoundError), self._system() as (system, path):
            return dict(system.info(path))
        return {}

    @contextmanager
    def _system(self) -> Iterator[tuple[Any, str]]:
        protocol = self.text.partition(":")[0]
        if protocol == "s3":
            import_extra("s3fs", "s3")
        fsspec = import_extra("fsspec", "remote")
        try:
            fsspec.get_filesystem_class(protocol)
        except ImportError as error:
            raise MissingExtraError(f"{protocol}:// needs a package beside fsspec: {error}") from error
        except ValueError as error:
            raise InputError(f"cannot read {self}: fsspec knows no protocol {protocol!r}") from error
        try:
            # A listing that was cached would hide the files that came since.
            yield fsspec.core.url_to_fs(re.sub(":/$", "://", self.text), use_listings_cache=False)
        except OSError:
            raise
        except Exception as error:  # each service has errors of its own
            raise OSError(f"{type(error).__name__}: {error}") from error


class _Ranges(io.RawIOBase):
    """fsspec's own files read tens of megabytes ahead, and in memory they share one position."""

    def __init__(self, url: Url) -> None:
        self._url, self._size, self._position = url, url.stat().st_size, 0
        self._whole = b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError("it is shorter than its format allows")
        self._position = position
        return position

    def readall(self) -> bytes:
        return self.read(max(self._size - self._position, 0)) or b""

    def readinto(self, buffer: Any) -> int:
        room = memoryview(buffer).cast("B")
        start, stop = self._position, min(self._position + len(room), self._size)
        if start >= stop:
            return 0
        data = self._whole or self._url.read_range(start, stop)
        if len(data) == self._size:  # a server that knows no ranges sends it all
            self._whole, data = data, data[start:stop]
        if len(data) != stop - start:
            raise OSError("it changed while it was being read; try again when it is complete")
        room[: len(data)] = data
        self._position = stop
        return len(data)
