"""A table's phasors, summed from its pages without ever being held whole.

Its stamps and status words are read like any others. The checks of values, which look only at a sample of a
binary file's frames, are given the sample that the kernel took.
"""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pvkern._arrays import Floats, Ints, Samples
from pvkern._kernels.headers import COUNT
from pvkern._kernels.paged_power import sum_pages
from pvkern._kernels.snappy import SLACK
from pvkern.io.cells.units import unit_of
from pvkern.io.options import CHANNELS
from pvkern.io.phasors.frames import SIGN_SAMPLES, flagged_in, measured, value_warnings
from pvkern.io.phasors.recording import Block
from pvkern.io.ranges import pooled
from pvkern.io.tables.paged import REFUSALS, PagedPiece, Pages, RefusedError
from pvkern.io.tables.selection import RowLoader, Rows, Selection
from pvkern.signal.phasors import TURN, AngleUnit
from pvkern.signal.stretches import Stretches, cut_frames

_FLOATS = {"float": np.float32, "double": np.float64}


def _needs_no_change(selection: Selection, units: Mapping[str, str]) -> bool:
    """Whether the columns are the frames just as they stand."""
    return not (
        selection.options.changes_frames
        or selection.device_column is not None
        or len(selection.values) > len(units)
        or any(name not in CHANNELS for name in units)
        or any(unit_of(unit).scale != 1 for name, unit in units.items() if name.endswith("MAG"))
    )


def sum_in_place(load: Callable[[], Rows], units: Mapping[str, str], angles: AngleUnit) -> Block | None:
    """What `to_block` and then summing would give, or None if these rows must go that way."""
    if not (isinstance(load, RowLoader) and isinstance(piece := load.piece, PagedPiece)):
        return None
    selection, names = load.selection, measured(units)
    if not _needs_no_change(selection, units):
        return None
    channels = [pages for k in selection.values[: len(names)] if (pages := piece.columns[k])]
    types = {_FLOATS.get(str(pages.type)) for pages in channels}
    if len(channels) < len(names) or len(types) > 1 or None in types:
        return None
    status = selection.values[len(names) :]
    rest = replace(piece, columns={k: piece.columns[k] for k in (*selection.time.columns, *status)})
    rows = RowLoader(replace(selection, values=status), rest, load.clock)(
        screened=False
    )  # cutting checks them
    if len(rows.stamps) < len(piece.rows) or not (cuts := cut_frames(rows.stamps, open_ends=True)):
        return None
    bounds, extents = cuts
    sums = np.empty((len(names) // 4, len(extents), 4))
    sample = np.empty((len(names), min(SIGN_SAMPLES, len(extents))), types.pop())
    try:
        _sum_phases(piece, channels, TURN[angles], bounds + piece.rows.start, sums, sample)
    except REFUSALS:
        return None
    sampled = dict(zip(names, sample, strict=True))
    warnings = rows.warnings + value_warnings(sampled, angles, selection.options, selection.source.label)
    flagged, summed = sum(map(flagged_in, rows.values)), (Stretches(extents, sums), angles)
    return Block(None, flagged, size=rows.size, warnings=warnings, summed=summed)


def _sum_phases(
    piece: PagedPiece, channels: list[Pages], turn: float, bounds: Ints, sums: Floats, sample: Samples
) -> None:
    largest = max(int(pages.table[:, COUNT].max()) for pages in channels)
    tile = pooled(4 * (largest + int(np.diff(bounds).max()) + SLACK) * sample.itemsize).view(sample.dtype)
    with io.FileIO(piece.path) as file:
        for phase, own in enumerate(sums):
            four = slice(4 * phase, 4 * phase + 4)
            columns = tuple(pages.column(file, piece.rows) for pages in channels[four])
            if not sum_pages(columns, turn, bounds, tile.reshape(4, -1), own, sample[four]):
                raise RefusedError
