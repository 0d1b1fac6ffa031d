"""Seeded damage to bytes. PVKERN_FUZZ_CASES sets how many cases each test of it tries."""

import os
import random

CASES = int(os.environ.get("PVKERN_FUZZ_CASES", "400"))


def damaged(data, seed, hot=(), alphabet=b"\x00\x01\x02\x03\x15\x1c\x20\x7f\x80\xf0\xfc\xff"):
    """A few changes that keep the length, half of them just after one of the places that are `hot`."""
    draw, data = random.Random(seed), bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 6])):
        near = hot and draw.random() < 0.5
        at = min(draw.choice(hot) + draw.randrange(48), len(data) - 1) if near else draw.randrange(len(data))
        how, span = draw.randrange(5), min(draw.randrange(1, 12), len(data) - at)
        if how == 0:
            data[at] ^= 1 << draw.randrange(8)
        elif how == 1:
            data[at] = draw.choice(alphabet)
        elif how == 2:
            data[at : at + span] = bytes([draw.choice(alphabet)]) * span
        elif how == 3:
            source = draw.randrange(len(data) - span + 1)
            data[at : at + span] = data[source : source + span]
        else:
            data[at] = draw.randrange(256)
    return bytes(data)
