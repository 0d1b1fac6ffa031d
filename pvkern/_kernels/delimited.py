"""Clean rows of delimited ASCII: no quotes, no blank lines, and numbers spelt in the usual ways.

The bytes are untrusted, and all else is refused. A batch of rows is read to where there is room to look
past its ends, and its cells are found 32 bytes at a time. Then each column takes two short loops, digits and
values: no branch depends on a number's length, and the processor works on many cells at once.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import helper, inlined, kernel
from pvkern._kernels.lanes import prefetch, where
from pvkern._kernels.octets import (
    WINDOW,
    Bytes,
    as_bits,
    as_mask,
    count_bits,
    fused,
    lowest_bit,
    move,
    read_at,
    store_eights,
    window,
    word,
)

NUMBER, INTEGER, TEXT = range(3)
NO_ROOM = -2
_BATCH = 2**15
_MARGIN = 2 * WINDOW
_ALL = 2**WINDOW - 1
_LF, _CR, _QUOTE, _PLUS, _MINUS, _ZERO, _E = b'\n\r"+-0e'
_REACH = 60
"""The greatest power of ten, either way."""
_POWERS = np.array(
    [
        (float(power), float(power - Fraction(float(power))))
        for power in (Fraction(10) ** exponent for exponent in range(-_REACH, _REACH + 1))
    ]
).ravel()
"""Each as the sum of two floats."""
Ends = NDArray[np.int32]


@inlined
def _find_cells(batch: Bytes, stop: int, separator: int, ends: Ends) -> tuple[int, int, int]:
    """Note where each cell ends. Returns the number of cells (0 if any is not plain), of LFs and of CRs."""
    cells = feeds = returns = odd = 0
    for at in range(_MARGIN, stop, 2 * WINDOW):
        found = 0
        for half in (0, WINDOW):
            text = window(batch, at + half)
            found |= as_bits((text == separator) | (text == _LF)) << half
            feeds += count_bits(as_bits(text == _LF))
            returns += count_bits(as_bits(text == _CR))
            odd |= as_bits((text == _QUOTE) | (text < 0))
        slot, cells = cells, cells + count_bits(found)
        while True:  # six at a time, used or not, which makes this loop's length easy to foresee
            for k in range(6):
                ends[np.uint64(slot + 1 + k)] = at + lowest_bit(found)
                found &= found - 1
            slot += 6
            if not found:
                break
    return 0 if odd else cells, feeds, returns


@inlined
def _digits(batch: Bytes, start: int, stop: int, point: int, eights: Ints, row: int) -> int:
    """Store a cell's digits as four numbers of eight. Returns how many are decimals, or -1 if it has more
    than digits and one point."""
    text, earlier = window(batch, stop - WINDOW), window(batch, stop - WINDOW - 1)
    # Sets of lanes, as bits. Those up to the point take the byte before them, which closes the gap.
    inside = _ALL << (WINDOW - (stop - start) & 63) & _ALL if stop - start <= WINDOW else 0
    points = as_bits(text == point) & inside
    moved = points ^ points - 1 if points else 0
    kept = inside & inside - 1 if points else inside
    digits = where(as_mask(kept), where(as_mask(moved), earlier, text) - _ZERO, 0)
    store_eights(eights, 4 * row, digits)
    decimals: int = -count_bits(moved) & WINDOW - 1
    return decimals if (kept != 0) & (as_bits((digits < 0) | (digits > 9)) == 0) else -1


@inlined
def _spelt(eights: Ints, row: int) -> tuple[Any, Any, Any]:
    """Whether a row has at most 23 digits; those but the last eight; and those."""
    at = 4 * row
    return (
        (eights[at] == 0) & (eights[at + 1] < 10**7),
        eights[at + 1] * 10**8 + eights[at + 2],
        eights[at + 3],
    )


@inlined
def _scaled(eights: Ints, row: int, exponent: int) -> float:
    """A row's digits times 10^exponent, or infinity. It is worked out to about 100 bits before rounding."""
    fits, high, low = _spelt(eights, row)
    rounded = fused(float(high), 1e8, float(low))
    rest = fused(float(high), 1e8, -rounded) + float(low)
    at = np.uint64(2 * (exponent + _REACH))
    power, power_rest = _POWERS[at], _POWERS[at + np.uint64(1)]
    value: float = fused(rounded, power, fused(rounded, power_rest, rest * power))
    return value if fits else np.inf


@helper
def _rare_number(batch: Bytes, start: int, stop: int, point: int, missing: Ints, eights: Ints) -> float:
    """NaN if the cell is one of `missing`; one with a plus or an exponent; and infinity if it is neither."""
    if stop - start < 8:
        spelt = word(batch, start) & (1 << 8 * (stop - start)) - 1 | (stop - start) << 56
        for marker in missing:
            if spelt == marker:
                return np.nan
    sign = -1.0 if batch[start] == _MINUS else 1.0
    start += batch[start] == _MINUS or batch[start] == _PLUS
    exponent, scale, at = 0, 1, stop - 1
    while at > start and scale < 10**4 and _ZERO <= batch[at] <= _ZERO + 9:
        exponent, scale, at = exponent + scale * (batch[at] & 15), scale * 10, at - 1
    exponent = -exponent if batch[at] == _MINUS else exponent
    at -= batch[at] == _MINUS or batch[at] == _PLUS
    if at <= start or scale == 1 or batch[at] | 32 != _E:
        exponent, at = 0, stop
    decimals = _digits(batch, start, at, point, eights, 0)
    if decimals < 0 or abs(exponent - decimals) > _REACH:
        return np.inf
    value = _scaled(eights, 0, exponent - decimals)
    return value if value == np.inf else sign * value


@inlined
def _cell(ends: Ends, cell: int, trim: int) -> tuple[Any, Any]:
    return np.int64(ends[np.uint64(cell)]) + 1, np.int64(ends[np.uint64(cell + 1)]) - trim


@inlined
def _read_digits(
    batch: Bytes, ends: Ends, width: int, trim: int, point: int, eights: Ints, forms: Ends, coming: Bytes
) -> None:
    """A column, whose cells are `width` apart in `ends`. A form is twice the decimals, plus 1 for a minus.

    Meanwhile the text that is `coming` is brought into the cache.
    """
    for row in range(len(forms)):
        prefetch(coming, min(64 * row, len(coming)))
        start, stop = _cell(ends, row * width, trim)
        negative = int(batch[np.uint64(start)] == _MINUS)
        forms[row] = 2 * _digits(batch, start + negative, stop, point, eights, row) + negative


@inlined
def _as_numbers(eights: Ints, forms: Ends, out: Floats) -> bool:
    """Whether all are ordinary. The others are left infinite."""
    ordinary = True
    for row in range(len(out)):
        value = _scaled(eights, row, -(forms[row] >> 1))
        value = np.inf if forms[row] < 0 else value
        out[row] = -value if forms[row] & 1 else value
        ordinary &= value < np.inf
    return ordinary


@inlined
def _as_integers(eights: Ints, forms: Ends, out: Ints) -> bool:
    good = True
    for row in range(len(out)):
        fits, high, low = _spelt(eights, row)
        out[row] = (high * 10**8 + low) * (1 - 2 * (forms[row] & 1))
        good &= fits & (forms[row] >= 0) & (high < 2**63 // 10**8)
    return good


@kernel
def parse_rows(
    text: Bytes,
    file: int,
    place: tuple[int, int],
    form: tuple[int, int, int],
    wanted: Ints,
    missing: Ints,
    out: Ints,
    absent: Ints,
) -> int:
    """Parse rows, and return their number, or -1 if they are refused, or `NO_ROOM` in `out`.

    They are at `place` in a `file`, or if that is -1, in `text`. `form` is the separator, the decimal mark
    and the number of cells in a row.

    `wanted` has the position and the kind of each column, which gets a row of `out`: floats' bits, integers,
    or for text the start times 2³² plus the stop. `absent` counts each column's missing numbers. `missing`
    has their spellings of up to seven bytes, as words with the length in the top byte.
    """
    (start, last), (separator, point, width) = place, form
    batch = np.empty(_MARGIN + _BATCH + _MARGIN, np.uint8)
    ends = np.empty(_BATCH + _MARGIN, np.int32)
    ends[0] = _MARGIN - 1
    eights, forms = np.empty(4 * (_BATCH // width), np.int64), np.empty(_BATCH // width, np.int32)
    done, lines = 0, batch[_MARGIN:]
    while start < last:
        size = min(_BATCH, last - start)
        if file < 0:
            move(lines, 0, text, start, size)
        elif not read_at(file, start, lines, size):
            return -1
        while size and lines[size - 1] != _LF:
            size -= 1
        for at in range(_MARGIN):
            batch[at] = batch[_MARGIN + size + at] = _ZERO
        cells, rows, returns = _find_cells(batch, _MARGIN + size, separator, ends)
        if not rows or cells != rows * width or 0 < returns != rows:
            return -1
        if done + rows > out.shape[1]:
            return NO_ROOM
        for row in range(1, rows + 1):
            end = ends[row * width]
            if batch[end] != _LF or (returns and batch[end - 1] != _CR):
                return -1
        coming = text[start + size :][:_BATCH]
        for k in range(len(wanted)):
            column, kind, values = wanted[k, 0], wanted[k, 1], out[k, done : done + rows]
            trim, own = int(returns > 0 and column == width - 1), ends[column:]
            if kind == TEXT:
                for row in range(rows):
                    first, stop = _cell(own, row * width, trim)
                    values[row] = (first + start - _MARGIN) << 32 | stop + start - _MARGIN
                continue
            # No cell has a quote, so an integer has no point.
            mark = point if kind == NUMBER else _QUOTE
            _read_digits(batch, own, width, trim, mark, eights, forms[:rows], coming)
            coming = coming[64 * rows :]
            if kind == INTEGER:
                if not _as_integers(eights, forms, values):
                    return -1
                continue
            floats = values.view(np.float64)
            for row in range(0 if _as_numbers(eights, forms, floats) else rows):
                if abs(floats[row]) == np.inf:
                    first, stop = _cell(own, row * width, trim)
                    floats[row] = _rare_number(batch, first, stop, point, missing, eights)
                    if floats[row] == np.inf:
                        return -1
                    absent[k] += floats[row] != floats[row]
        start, done = start + size, done + rows
    return done


@kernel
def gather_cells(text: Bytes, cells: Ints, offsets: Ends, out: Bytes) -> None:
    """Cells of text as `parse_rows` gave them, laid end to end as Arrow has them."""
    offsets[0] = filled = 0
    for row in range(len(cells)):
        start, stop = cells[row] >> 32, cells[row] & 0xFFFFFFFF
        move(out, filled, text, start, stop - start)
        offsets[row + 1] = filled = filled + stop - start
