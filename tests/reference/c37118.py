"""Finding C37.118 frames, one byte at a time."""

import binascii


def find_frames(data):
    """The start, type, size and IDCODE of each intact frame in a whole stream."""
    found, at = [], 0
    while at + 16 <= len(data):
        kind, edition = divmod(data[at + 1], 16)
        size = int.from_bytes(data[at + 2 : at + 4])
        frame = data[at : at + size]
        if (
            data[at] == 0xAA
            and kind <= 5
            and edition in (1, 2)
            and len(frame) == size >= 16
            and binascii.crc_hqx(frame[:-2], 0xFFFF) == int.from_bytes(frame[-2:])
        ):
            found.append((at, kind, size, int.from_bytes(frame[4:6])))
            at += size
        else:
            at += 1
    return found
