"""Snappy's raw format, from untrusted bytes.

It is not taken from a library because a page is too small to be worth a call from Python, and because stamps
pack into elements of a few bytes each, on which the libraries are slower.
"""

from pvkern._kernels.jit import inlined
from pvkern._kernels.octets import Bytes, move, put_word, read_at, word

SLACK = 64
"""Bytes that must follow both the packed and the unpacked ones. Short copies run over into them."""


@inlined
def varint(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """A number of seven bits to the byte, and where it ends: past `stop`, if it does not."""
    value = shift = 0
    while at < stop and shift < 64:
        value |= (data[at] & 127) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 128:
            return value, at
    return 0, stop + 1


@inlined
def _literal(head: int) -> tuple[int, int]:
    """The length of the tag that `head` begins with, and of the plain bytes that follow it."""
    count = (head >> 2 & 63) + 1
    extra = max(count - 60, 0)
    return 1 + extra, (head >> 8 & (1 << 8 * extra) - 1) + 1 if extra else count


@inlined
def read_literals(file: int, at: int, stop: int, front: Bytes, skip: int, out: Bytes, end: int) -> bool:
    """Whether a file's bytes `at:stop` unpack to `front[:skip]` and `out[:end]`, with no copies among them.

    Floats seldom pack. Then a page is a few long literals, which go from the file straight to their places.
    `front` has `SLACK` bytes, and `skip` is at most half of that.
    """
    if end > len(out) - 8 or not read_at(file, at, front, SLACK):
        return False
    stated, first = varint(front, 0, 5)
    head = word(front, first)
    tag, count = _literal(head)
    if stated != skip + end or count < skip:
        return False
    move(front, 0, front, first + tag, skip)
    at, count, filled = at + first + tag + skip, count - skip, 0
    # Each read takes the next tag with it.
    while not head & 3 and filled + count <= end and read_at(file, at, out[filled:], count + 8):
        at, filled = at + count, filled + count
        if at >= stop:
            return at == stop and filled == end
        head = word(out, filled)
        tag, count = _literal(head)
        at += tag
        if count < 256 and filled + count < end:  # too short to be worth a read each
            return False
    return False


@inlined
def _is_stamp(head: int, new: int, out: Bytes, filled: int) -> bool:
    """Whether `head` is `new` low bytes of an int64 and a copy of its others, which are then put in `out`.

    So a rising column packs. With `new` constant, the processor need not read a tag to find the next.
    """
    bits = 8 * new
    if head & (0xFF | 0x1F00 << bits) != (new - 1) << 2 | ((4 - new) << 2 | 1) << 8 + bits:
        return False
    back = (head >> bits + 5 & 0x700) | head >> bits + 16 & 255
    if not 8 <= back <= filled:
        return False
    put_word(out, filled, word(out, filled - back) >> bits << bits | head >> 8 & (1 << bits) - 1)
    return True


@inlined
def unsnap(data: Bytes, stop: int, out: Bytes, end: int) -> bool:
    """Whether `data[:stop]` unpacks to just `out[:end]`."""
    if not (0 <= stop <= len(data) - SLACK and 0 <= end <= len(out) - SLACK):
        return False
    stated, at = varint(data, 0, stop)
    filled = 0
    while at < stop and filled < end:
        head = word(data, at)
        pair = head if at + 8 <= stop else 0  # what follows the last literal may look like a copy
        if _is_stamp(pair, 3, out, filled):
            at, filled = at + 6, filled + 8
            continue
        if _is_stamp(pair, 4, out, filled):
            at, filled = at + 7, filled + 8
            continue
        if _is_stamp(pair, 2, out, filled):
            at, filled = at + 5, filled + 8
            continue
        if not head & 3:  # bytes as they are
            count = (head >> 2 & 63) + 1
            if count <= 16:
                move(out, filled, data, at + 1, 16)
                at += 1 + count
            else:
                tag, count = _literal(head)
                at += tag + count
                if at > stop or filled + count > end:
                    return False
                move(out, filled, data, at - count, count)
            filled += count
            if at >= stop:
                break
            head = word(data, at)
        if head & 3 == 1:  # a copy of earlier ones
            count, back = (head >> 2 & 7) + 4, (head & 0xE0) << 3 | head >> 8 & 255
            at += 2
        elif head & 3:
            count, back = (head >> 2 & 63) + 1, head >> 8 & (0xFFFFFFFF if head & 1 else 0xFFFF)
            at += 5 if head & 1 else 3
        else:
            continue
        if not 0 < back <= filled or filled + count > end:
            return False
        _repeat(out, filled, back, count)
        filled += count
    return stated == end and at == stop and filled == end


@inlined
def _repeat(out: Bytes, at: int, back: int, count: int) -> None:
    if back >= 8:
        stop = at + count
        while at < stop:
            move(out, at, out, at - back, 8)
            at += 8
    else:
        stop = at + count
        while at < stop:
            move(out, at, out, at - back, 1)
            at += 1
