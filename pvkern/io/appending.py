"""A CSV file to which rows are added in time order, each once."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvkern._saved import PathLike, as_path, sync_folder, writing
from pvkern._time import TIME_LIMIT
from pvkern.errors import WriteError
from pvkern.io.write import check_writable, write_csv

_TAIL = 2**16
"""Bytes that hold the last whole row."""


def csv_lines(table: pa.Table) -> list[str]:
    """The header and the rows, as `write_table` spells them."""
    write_csv(table, sink := io.BytesIO())
    return sink.getvalue().decode().splitlines()


def _time_of(row: str) -> int:
    return int(np.datetime64(row.partition(",")[0].removesuffix("Z"), "ns").astype(np.int64))


class GrowingCsv:
    """The file itself is the record of what has been written, so it stays right whenever a process dies.

    It is opened for each addition, so it may be moved away at any time, and a new one is begun.
    """

    def __init__(self, path: PathLike) -> None:
        if Path(path).suffix.lower() != ".csv":
            raise WriteError(f"cannot append to {path}: its name must end in .csv")
        check_writable(path)
        self._path, self._last = as_path(path), -TIME_LIMIT

    def add(self, lines: Sequence[str]) -> int:
        """Of a header and rows, add the rows that are later than the file's last. Count the others."""
        header, *rows = lines
        with writing(self._path), self._path.open("a+b") as file:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):  # a file system may have no locks
                    fcntl.flock(file, fcntl.LOCK_EX)
            is_new = not self._mend(file, f"{header}\n".encode())
            fresh = [row for row in rows if _time_of(row) > self._last]
            file.write("".join(f"{line}\n" for line in [header] * is_new + fresh).encode())
            file.flush()
            os.fsync(file.fileno())
            if is_new:
                sync_folder(self._path.parent)
        if fresh:
            self._last = _time_of(fresh[-1])
        return len(rows) - len(fresh)

    def _mend(self, file: io.BufferedRandom, header: bytes) -> int:
        """Cut off a half-written line, note the last row's time, and return the size."""
        file.seek(0)
        if not header.startswith(file.read(len(header))):
            raise WriteError(
                f"cannot append to {self._path}: its columns are not {header.decode().strip()}; "
                "move it away, or choose another name"
            )
        start = file.seek(max(file.seek(0, io.SEEK_END) - _TAIL, 0))
        *whole, half = file.read().split(b"\n")
        try:
            if start or len(whole) > 1:
                self._last = max(self._last, _time_of(next(filter(None, whole[::-1])).decode()))
        except (ValueError, StopIteration) as error:
            raise WriteError(
                f"cannot append to {self._path}: its last row does not begin with a time"
            ) from error
        size = file.tell() - len(half)
        if half:
            file.truncate(size)
        return size
