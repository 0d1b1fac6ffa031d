"""Bytes of a file, copied into memory. A mapping is faster, but kills the process if the file shrinks."""

import io

import pyarrow as pa


def read_range(file: io.RawIOBase, offset: int, size: int) -> pa.Buffer:
    """Bytes that the file is known to have had. It is an `OSError` if they are no longer there."""
    buffer = pa.allocate_buffer(size)  # Arrow's pool keeps its pages, and fresh ones cost more than the copy
    unread = memoryview(buffer)
    file.seek(offset)
    while len(unread):
        if not (count := file.readinto(unread)):
            raise OSError("it was cut short while it was being read; try again when it is complete")
        unread = unread[count:]
    return buffer
