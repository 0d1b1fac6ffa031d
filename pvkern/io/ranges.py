"""Bytes of a file, copied into memory. A mapping is faster, but kills the process if the file shrinks."""

import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def pooled(size: int) -> NDArray[np.uint8]:
    """Room that was most likely just freed, since fresh pages cost more than a copy.

    malloc gives large blocks back to the system, and Arrow's pool hoards small ones.
    """
    return np.empty(size, np.uint8) if size < 2**21 else np.frombuffer(pa.allocate_buffer(size), np.uint8)


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Rows end to end, in such room."""
    if len(parts) == 1:
        return parts[0]
    kind = np.result_type(*{part.dtype for part in parts})
    return np.concatenate(parts, out=pooled(sum(map(len, parts)) * kind.itemsize).view(kind))


def read_into(file: io.FileIO, offset: int, buffer: Any) -> None:
    """Bytes that the file is known to have had. It is an `OSError` if they are no longer there."""
    unread = memoryview(buffer)
    while len(unread):
        if hasattr(os, "preadv") and isinstance(file, io.FileIO):  # one call, so one wait for the GIL
            count = os.preadv(file.fileno(), [unread], offset)
        else:
            file.seek(offset)
            count = file.readinto(unread)
        if not count:
            raise OSError("it was cut short while it was being read; try again when it is complete")
        unread, offset = unread[count:], offset + count


def read_range(file: io.FileIO, offset: int, size: int) -> pa.Buffer:
    buffer = pa.allocate_buffer(size)
    read_into(file, offset, buffer)
    return buffer
