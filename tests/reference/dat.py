"""The PSL µPMU's records, unpacked one value at a time."""

import calendar
import struct


def read_records(data):
    """For each frame of the whole records: its stamp, its status, and L1 to C3 as angle, magnitude."""
    frames, offset = [], 0
    while offset + 6312 <= len(data):
        status = struct.unpack_from("<120i", data, offset + 28)
        size = 9192 if any(word & 0xE0 for word in status) else 6312
        if offset + size > len(data):
            break
        second = calendar.timegm(struct.unpack_from("<6i", data, offset + 4))
        rate = round(1000 / struct.unpack_from("<f", data, offset)[0])
        for k in range(rate):
            pairs = [
                struct.unpack_from("<2f", data, offset + 508 + 960 * phasor + 8 * k) for phasor in range(6)
            ]
            frames.append(
                (second * 10**9 + k * 10**9 // rate, status[k], [x for pair in pairs for x in pair])
            )
        offset += size
    return frames
