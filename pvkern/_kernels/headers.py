"""The headers of Parquet's pages, from untrusted bytes. What is damaged or unknown is refused."""

import numpy as np

from pvkern._arrays import Ints
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.octets import Bytes, read_at
from pvkern._kernels.snappy import varint

# A page's row: where its body starts, its header's fields by their numbers, then its inner header's.
START, KIND, UNPACKED, PACKED, CHECKSUM, COUNT = range(6)
ENCODING, LEVEL_ENCODING = 6, 7
V2_ENCODING, V2_LEVEL_BYTES, V2_REPEAT_BYTES, V2_IS_PACKED = range(8, 12)
FIRST_ROW = 12
FIELDS = 13
ABSENT = -(2**40)
# Kinds of page. One that is BARE is only values, as in an Arrow file.
DATA, DICTIONARY, DATA_V2, BARE = 0, 2, 3, -1
PLAIN, _PLAIN_DICTIONARY, _RLE, INDEXED = 0, 2, 3, 8
LARGEST_PAGE = 2**26
"""In bytes, packed, unpacked or decoded."""
_TRUE, _FALSE, _INT16, _INT32, _INT64, _BINARY, _STRUCT = 1, 2, 4, 5, 6, 8, 12  # Thrift's compact types
_HEADER_BYTES = 256  # several times what those of numbers take


@inlined
def _read_header(data: Bytes, page: Ints) -> int:
    """Fill in a page's row. Returns the length of its header, or -1."""
    for field in range(FIELDS):
        page[field] = ABSENT
    at, stop, depth = 0, len(data), 0
    numbers = 0  # of the latest field at each depth, a byte each
    while at < stop:
        step, kind, at = data[at] >> 4, data[at] & 15, at + 1
        if not (step or kind):
            if not depth:
                return at
            depth, numbers = depth - 1, numbers >> 8
            continue
        numbers += step
        number, value = numbers & 255, int(kind == _TRUE)
        if not step or number > 100 or depth > 4:
            return -1
        if kind == _STRUCT:
            if not depth and number != (5 if page[KIND] == DATA else 5 + page[KIND]):
                return -1
            depth, numbers = depth + 1, numbers << 8
            continue
        if _INT16 <= kind <= _INT64 or kind == _BINARY:
            value, at = varint(data, at, stop)
            if kind == _BINARY and not 0 <= value < 2**16:
                return -1
            at += value if kind == _BINARY else 0
            value = value >> 1 ^ -(value & 1)
        elif kind != _TRUE and kind != _FALSE:
            return -1
        field = number + depth * CHECKSUM
        if (depth == 0 and number <= CHECKSUM) or (depth == 1 and field <= V2_IS_PACKED):
            is_flag = field == V2_IS_PACKED or (page[KIND] == DICTIONARY and field == LEVEL_ENCODING)
            if kind > _FALSE if is_flag else kind != _INT32:
                return -1
            page[field] = value
    return -1


@inlined
def _is_known(page: Ints, is_first: bool, optional: bool) -> bool:
    """Whether `pages.decode_page` may be given it. Its ENCODING is left as PLAIN or INDEXED."""
    kind, sizes = page[KIND], (page[PACKED], page[UNPACKED], 8 * page[COUNT])
    encoding = page[V2_ENCODING] if kind == DATA_V2 else page[ENCODING]
    if encoding == _PLAIN_DICTIONARY:
        encoding = PLAIN if kind == DICTIONARY else INDEXED
    page[ENCODING] = encoding
    if min(sizes) < 0 or max(sizes) > LARGEST_PAGE or (encoding != PLAIN and encoding != INDEXED):
        return False
    if kind == DATA_V2:
        return bool(0 <= page[V2_LEVEL_BYTES] <= min(sizes[:2]) and not page[V2_REPEAT_BYTES])
    if kind == DICTIONARY:
        return bool(is_first and encoding == PLAIN and 4 * page[COUNT] <= page[UNPACKED])
    return bool(kind == DATA and (page[LEVEL_ENCODING] == _RLE or not optional))


@kernel
def find_pages(file: int, chunks: Ints, rows: int, pages: Ints, ends: Ints) -> bool:
    """List the pages of a row group's column chunks, each a start, a length and whether it may have nulls.

    `ends` gets the number of pages up to the end of each chunk. False if any is refused, or they do not fit.
    """
    header, found = np.empty(_HEADER_BYTES, np.uint8), 0
    for k in range(len(chunks)):
        at, stop, values = chunks[k, 0], chunks[k, 0] + chunks[k, 1], 0
        while values < rows:
            size = min(_HEADER_BYTES, stop - at)
            if found == len(pages) or size <= 0 or not read_at(file, at, header, size):
                return False
            page = pages[found]
            length = _read_header(header[:size], page)
            if length < 0 or not _is_known(page, at == chunks[k, 0], chunks[k, 2] != 0):
                return False
            page[START], page[FIRST_ROW] = at + length, values
            at, found = at + length + page[PACKED], found + 1
            values += 0 if page[KIND] == DICTIONARY else page[COUNT]
        if values != rows or at > stop:
            return False
        ends[k] = found
    return True
