"""Where Parquet's column chunks and pages lie, from untrusted bytes. What is odd or damaged is refused."""

import numpy as np

from pvkern._arrays import Ints
from pvkern._kernels.jit import inlined, kernel
from pvkern._kernels.octets import Bytes, read_at
from pvkern._kernels.thrift import BOOL, DEPTH, INT32, INT64, path_of, read_struct, wanted_fields

# A page's row. START is that of its body, in the file.
START, KIND, UNPACKED, PACKED, CHECKSUM, COUNT, ENCODING, LEVEL_ENCODING = range(8)
V2_LEVEL_BYTES, V2_REPEAT_BYTES, V2_IS_PACKED, FIRST_ROW, FIELDS = range(8, 13)
# Kinds of page. One that is BARE is only values, as in an Arrow file.
DATA, DICTIONARY, DATA_V2, BARE = 0, 2, 3, -1
PLAIN, _PLAIN_DICTIONARY, _RLE, INDEXED = 0, 2, 3, 8
LARGEST_PAGE = 2**26
"""In bytes, packed, unpacked or decoded."""
# A column chunk's row.
CODEC, VALUES, BYTES, DATA_AT, DICTIONARY_AT, CHUNK_FIELDS = range(6)
UNCOMPRESSED, SNAPPY, ZSTD = 0, 1, 6

_HEADER_BYTES = 256  # several times what those of numbers take
# The fields' numbers are those of parquet.thrift.
_PAGE = wanted_fields(
    {(number,): (INT32, column) for number, column in enumerate((KIND, UNPACKED, PACKED, CHECKSUM), 1)}
    | {(header, 1): (INT32, COUNT) for header in (5, 7, 8)}
    | dict.fromkeys(((5, 2), (7, 2), (8, 4)), (INT32, ENCODING))
    | {(5, 3): (INT32, LEVEL_ENCODING), (8, 7): (BOOL, V2_IS_PACKED)}
    | {(8, 5): (INT32, V2_LEVEL_BYTES), (8, 6): (INT32, V2_REPEAT_BYTES)}
)
_EACH_CHUNK = path_of(4, 1)
_CHUNK = wanted_fields(
    {(4, 1, 3, 4): (INT32, CODEC), (4, 1, 3, 5): (INT64, VALUES), (4, 1, 3, 7): (INT64, BYTES)}
    | {(4, 1, 3, 9): (INT64, DATA_AT), (4, 1, 3, 11): (INT64, DICTIONARY_AT)}
)


@kernel
def find_chunks(footer: Bytes, chunks: Ints) -> bool:
    """Fill a row for each column of each row group. Asking pyarrow for a damaged one aborts the process."""
    length, found = read_struct(footer, _CHUNK, _EACH_CHUNK, chunks, np.empty(DEPTH, np.int64))
    return length > 0 and found == len(chunks)


@inlined
def _is_known(page: Ints, is_first: bool, optional: bool) -> bool:
    """Whether `pages.decode_page` may be given it. Its ENCODING is left as PLAIN or INDEXED."""
    kind, encoding, sizes = page[KIND], page[ENCODING], (page[PACKED], page[UNPACKED], page[COUNT])
    if encoding == _PLAIN_DICTIONARY:
        encoding = page[ENCODING] = PLAIN if kind == DICTIONARY else INDEXED
    if min(sizes) < 0 or max(sizes) > LARGEST_PAGE or page[COUNT] > LARGEST_PAGE // 8:
        return False
    if encoding != PLAIN and encoding != INDEXED:
        return False
    if kind == DATA_V2:
        return bool(0 <= page[V2_LEVEL_BYTES] <= min(sizes[:2]) and not page[V2_REPEAT_BYTES])
    if kind == DICTIONARY:
        return bool(is_first and encoding == PLAIN and 4 * page[COUNT] <= page[UNPACKED])
    return bool(kind == DATA and (page[LEVEL_ENCODING] == _RLE or not optional))


@kernel
def find_pages(file: int, chunks: Ints, optional: Ints, rows: int, pages: Ints, ends: Ints) -> bool:
    """List the pages of some chunks of a row group. False if any is refused, or they do not fit.

    `optional` says which columns may have nulls. `ends` gets the number of pages up to the end of each.
    """
    header, left, found = np.empty(_HEADER_BYTES, np.uint8), np.empty(DEPTH, np.int64), 0
    for k in range(len(chunks)):
        first, dictionary_at = chunks[k, DATA_AT], chunks[k, DICTIONARY_AT]
        first = dictionary_at if 0 < dictionary_at < first else first
        at, stop, values = first, first + chunks[k, BYTES], 0
        if chunks[k, VALUES] != rows or not 0 < at < stop:
            return False
        while values < rows:
            size = min(_HEADER_BYTES, stop - at)
            if found == len(pages) or size <= 0 or not read_at(file, at, header, size):
                return False
            page = pages[found]
            length = read_struct(header[:size], _PAGE, -1, pages[found : found + 1], left)[0]
            if length < 0 or not _is_known(page, at == first, optional[k] != 0):
                return False
            page[START], page[FIRST_ROW] = at + length, values
            at, found = at + length + page[PACKED], found + 1
            values += 0 if page[KIND] == DICTIONARY else page[COUNT]
        if values != rows or at > stop:
            return False
        ends[k] = found
    return True
