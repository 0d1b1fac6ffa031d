"""One phase's P and Q, summed from the pages of its four columns while each is in the core's cache."""

import numpy as np

from pvkern._arrays import Floats, Ints, Samples
from pvkern._kernels.headers import COUNT, FIRST_ROW
from pvkern._kernels.jit import kernel
from pvkern._kernels.octets import move
from pvkern._kernels.pages import Column, decode_page, scratch_size
from pvkern._kernels.power import sum_stretch


@kernel
def sum_pages(
    columns: tuple[Column, ...], turn: float, bounds: Ints, tile: Samples, sums: Floats, sample: Samples
) -> bool:
    """As `power.sum_power`, with `bounds` in the pages' rows. False if a page is refused.

    `tile` has a row for each column, with room for a page and a stretch. `sample` gets evenly spread frames.
    """
    stretches, size, room = len(bounds) - 1, tile.itemsize, 0
    for column in columns:
        room = max(room, scratch_size(column.pages))
    scratch, valid = np.empty(room, np.uint8), np.empty(tile.shape[1], np.uint8)
    # For each column: the pages that are done, and the rows that the tile holds.
    done, first, stop = np.zeros((3, 4), np.int64)
    row = taken = 0
    while row < stretches:
        start = bounds[row]
        for k in range(4):
            column, held = columns[k], tile[k].view(np.uint8)
            while stop[k] < bounds[row + 1]:
                if done[k] == len(column.pages):
                    return False
                page, kept = column.pages[done[k]], max(stop[k] - start, 0)
                move(held, 0, held, (stop[k] - kept - first[k]) * size, kept * size)
                if decode_page(column, page, scratch, held[kept * size :], valid) < 0:
                    return False
                first[k], stop[k] = page[FIRST_ROW] - kept, page[FIRST_ROW] + page[COUNT]
                done[k] += 1
        v_mag, v_ang = tile[0, start - first[0] :], tile[1, start - first[1] :]
        i_mag, i_ang = tile[2, start - first[2] :], tile[3, start - first[3] :]
        edge = min(stop[0], stop[1], stop[2], stop[3])
        while row < stretches and bounds[row + 1] <= edge:
            at = bounds[row] - start
            sum_stretch(v_mag, v_ang, i_mag, i_ang, turn, at, bounds[row + 1] - start, sums, row)
            if taken * stretches <= row * sample.shape[1] and taken < sample.shape[1]:
                sample[0, taken], sample[1, taken] = v_mag[at], v_ang[at]
                sample[2, taken], sample[3, taken] = i_mag[at], i_ang[at]
                taken += 1
            row += 1
    return True
