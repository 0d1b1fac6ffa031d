"""The pages of a flat Parquet column of 4-byte or 8-byte values, plain or by dictionary.

The bytes are untrusted, so every length and index in them is checked, and what is damaged is refused. The
pages' rows must be ones that `headers.find_pages` passed.
"""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Ints
from pvkern._kernels import headers as field
from pvkern._kernels.headers import BARE, DATA, DATA_V2, DICTIONARY, INDEXED, PLAIN
from pvkern._kernels.jit import helper, inlined, kernel
from pvkern._kernels.octets import Bytes, move, read_at, unpack_by, word
from pvkern._kernels.snappy import SLACK, read_literals, unsnap, varint

_ZERO_ONE = np.arange(2, dtype=np.uint8)


class Column(NamedTuple):
    """Consecutive pages of one column."""

    pages: Ints
    file: int
    """A file descriptor, or -1 if the pages are in `held`."""
    held: Bytes
    snappy: bool
    zstd: tuple[int, int]
    """For `unpack_by`, or zeros."""
    optional: bool
    """Whether the pages say which rows are null."""
    size: int
    dictionary: Bytes


@inlined
def _look_up(runs: Bytes, at: int, bits: int, table: Bytes, size: int, out: Bytes, count: int) -> bool:
    """Runs of one index, or of many of so many `bits`, as `count` of the table's entries of `size` bytes."""
    stop, entries, mask, done = len(runs), len(table) // size, (1 << bits) - 1, 0
    while done < count:
        head, at = varint(runs, at, stop)
        if not 2 <= head < 2**31:
            return False
        if not head & 1:
            run, after = min(head >> 1, count - done), at + (bits + 7) // 8
            index = _bits_at(runs, 8 * at, 8 * (after - at)) if after <= stop else entries
            if index >= entries:
                return False
            for row in range(done, done + run):
                move(out, row * size, table, index * size, size)
        else:
            run, after = min(8 * (head >> 1), count - done), at + (head >> 1) * bits
            if 8 * at + run * bits > 8 * stop:
                return False
            row = done
            while row + 8 <= done + run and at + bits + 8 <= stop:  # eight indices fill whole bytes
                for k in range(8):
                    index = word(runs, at + (k * bits >> 3)) >> (k * bits & 7) & mask
                    if index >= entries:
                        return False
                    move(out, (row + k) * size, table, index * size, size)
                row, at = row + 8, at + bits
            for k in range(done + run - row):
                index = _bits_at(runs, 8 * at + k * bits, bits)
                if index >= entries:
                    return False
                move(out, (row + k) * size, table, index * size, size)
        done, at = done + run, after
    return True


@helper
def _bits_at(data: Bytes, first: int, bits: int) -> int:
    value = 0
    for at in range((first + bits - 1) >> 3, (first >> 3) - 1, -1):
        value = value << 8 | int(data[at])
    return value >> (first & 7) & (1 << bits) - 1


@inlined
def _all_present(levels: Bytes, count: int) -> bool:
    head, at = varint(levels, 0, len(levels))
    return bool(head == 2 * count and at < len(levels) and levels[at] == 1)


@inlined
def _count_present(levels: Bytes, count: int, valid: Bytes) -> int:
    """How many of `count` rows have a value, or -1. Unless one run says that all do, `valid` is filled in."""
    if _all_present(levels, count):
        return count
    if not _look_up(levels, 0, 1, _ZERO_ONE, 1, valid, count):
        return -1
    present = 0
    for row in range(count):
        present += valid[row] != 0
    return present


@inlined
def _read_values(body: Bytes, encoding: int, dictionary: Bytes, size: int, out: Bytes, count: int) -> bool:
    if encoding == PLAIN and len(body) == count * size:
        move(out, 0, body, 0, len(body))
        return True
    if encoding != INDEXED or not len(body) or body[0] > 32:
        return False
    if size == 4:  # each is compiled for its size
        return _look_up(body, 1, np.int64(body[0]), dictionary, 4, out, count)  # type: ignore[arg-type]
    return _look_up(body, 1, np.int64(body[0]), dictionary, 8, out, count)  # type: ignore[arg-type]


@inlined
def scratch_size(pages: Ints) -> int:
    """The room that `decode_page` needs for any of these."""
    size = 0
    for k in range(len(pages)):
        size = max(size, pages[k, field.PACKED] + pages[k, field.UNPACKED] + 2 * SLACK)
    return size


@inlined
def _read_as_stored(column: Column, page: Ints, scratch: Bytes, out: Bytes) -> bool:
    """Whether it is a plain page with no nulls that Snappy could not pack, and so was read with no copy."""
    start, packed, count = page[field.START], page[field.PACKED], page[field.COUNT]
    skip = page[field.UNPACKED] - count * column.size
    leveled = page[field.KIND] == DATA and column.optional
    if column.file < 0 or not column.snappy or page[field.KIND] == DATA_V2 or page[field.ENCODING] != PLAIN:
        return False
    if packed < page[field.UNPACKED] or not (4 < skip <= SLACK // 2 if leveled else skip == 0):
        return False
    return read_literals(column.file, start, start + packed, scratch, skip, out, count * column.size) and (
        not leveled or (_bits_at(scratch, 0, 32) == skip - 4 and _all_present(scratch[4:skip], count))
    )


@helper
def decode_page(column: Column, page: Ints, scratch: Bytes, out: Bytes, valid: Bytes) -> int:
    """Put a page's values in `out`, and return how many are null, or -1.

    It is faster if `out` has `SLACK` bytes to spare.
    Nulls get every bit set, which makes a float NaN. Only if there are any is `valid` sure to be filled in.
    """
    kind, count, size = page[field.KIND], page[field.COUNT], column.size
    start, packed, unpacked = page[field.START], page[field.PACKED], page[field.UNPACKED]
    if count * size > len(out) or count > len(valid):
        return -1
    if kind == BARE:
        return 0 if read_at(column.file, start, out, count * size) else -1
    if _read_as_stored(column, page, scratch, out):
        return 0
    data = column.held[start:] if column.file < 0 else scratch[: packed + SLACK]
    if len(data) < packed or not (column.file < 0 or read_at(column.file, start, data, packed)):
        return -1
    skip = page[field.V2_LEVEL_BYTES] if kind == DATA_V2 else 0
    levels, body = data[:skip], data[skip:packed]
    if (column.snappy or column.zstd[0]) and (kind != DATA_V2 or page[field.V2_IS_PACKED]):
        # Plain values are unpacked where they belong, so that waiting for that memory overlaps the work.
        in_place = page[field.ENCODING] == PLAIN and unpacked + SLACK <= len(out)
        body = out if in_place else scratch[packed + SLACK :]
        parts = data[skip:], packed - skip, body, unpacked - skip
        if not (unsnap(*parts) if column.snappy else unpack_by(column.zstd, *parts)):
            return -1
        body = body[: unpacked - skip]
    elif unpacked != packed:
        return -1
    if kind == DATA and column.optional:
        skip = 4 + (_bits_at(body, 0, 32) if len(body) >= 4 else 0)
        if skip > len(body):
            return -1
        levels, body = body[4:skip], body[skip:]
    present = _count_present(levels, count, valid) if column.optional and kind != DICTIONARY else count
    if present < 0 or not _read_values(body, page[field.ENCODING], column.dictionary, size, out, present):
        return -1
    row, left = count, present
    while left < row:  # the values move up to their rows, the last first
        row -= 1
        left -= valid[row]
        for at in range(size):
            out[row * size + at] = out[left * size + at] if valid[row] else 255
    return int(count - present)


@kernel
def decode_pages(column: Column, out: Bytes, valid: Bytes) -> int:
    """`decode_page` for all of them, end to end."""
    scratch = np.empty(scratch_size(column.pages), np.uint8)
    done = nulls = 0
    for k in range(len(column.pages)):
        found = decode_page(column, column.pages[k], scratch, out[done * column.size :], valid[done:])
        if found < 0:
            return -1
        stop = done + column.pages[k, field.COUNT]
        if found and not nulls:
            valid[:done] = 1
        elif nulls and not found:
            valid[done:stop] = 1
        done, nulls = stop, nulls + found
    return nulls
