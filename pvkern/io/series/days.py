"""Tables with a day to a row and a column for each interval, turned to a row for each interval."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvkern._arrow import to_table
from pvkern.errors import ReadError
from pvkern.io.buffers import taken, text_array
from pvkern.io.cells.names import parse_name
from pvkern.io.cells.numbers import read_numbers
from pvkern.io.cells.time_columns import CLOCK
from pvkern.io.options import ReadOptions
from pvkern.io.source import Kind, Piece, Source, preamble_of
from pvkern.io.tables.memory import MemorySource

_CLOCKED = re.compile(rf"[a-z_ ]*?(?P<clock>{CLOCK})(?P<until> ?(-|–|to) ?{CLOCK})?", re.IGNORECASE)
_NUMBERED = re.compile(
    r"(?P<word>he?|hr|hh|hour(ending)?|sp|tp|period|int(erval)?|value|v|p|)0*(?P<number>\d{1,3})"
)
_COUNTS = (24, 25, 48, 50, 96, 100, 144, 288, 300)


class DayRows(MemorySource):
    """It keeps the preamble and the warnings of the table that it was made from."""

    def __init__(
        self, table: pa.Table, source: Source, kinds: Sequence[Kind], pieces: Sequence[Piece]
    ) -> None:
        super().__init__(table, source.label)
        self.kinds, self.preamble, self._made_from = tuple(kinds), preamble_of(source), pieces

    @property
    def losses(self) -> tuple[int, tuple[str, ...]]:
        pieces = self._made_from
        return sum(piece.dropped_rows for piece in pieces), tuple(
            w for piece in pieces for w in piece.warnings
        )


def by_interval(source: Source, options: ReadOptions) -> Source:
    """A table with a row for each interval: itself, unless it has a day to a row."""
    if len(source.names) < _COUNTS[0] or not (found := _intervals(source)):
        return source
    heading, cells = found
    units = {parse_name(source.names[k]).unit for k in cells}
    if len(units) > 1:
        raise ReadError(
            f"{source.label} has a day to a row, in several units; give each quantity its own row"
        )
    totals = re.compile("total|sum|max|min|peak", re.IGNORECASE)
    others = [
        k
        for k, kind in enumerate(source.kinds)
        if k not in cells and kind != "number" and not (kind == "integer" and totals.search(source.names[k]))
    ]
    wanted: dict[int, Kind] = {k: "number" if k in cells else "text" for k in (*others, *cells)}
    pieces = [load() for load in source.pieces(wanted, 2**20)]
    names = [*(source.names[k] for k in others), heading, f"value [{units.pop()}]".removesuffix(" []")]
    tables = []
    for piece in pieces:
        columns = []
        for k in cells:
            with piece.locating(source.names[k]):
                columns.append(read_numbers(piece.columns[k], options, piece.marks))
        day, interval = np.divmod(np.arange(len(columns[0]) * len(cells)), len(cells))
        arrays = [taken(piece.columns[k], day) for k in others]
        arrays += [taken(text_array(list(cells.values())), interval)]
        arrays += to_table({"": np.stack(columns, axis=1).ravel().astype(np.float64)}).columns
        tables.append(pa.Table.from_arrays(arrays, names=names))
    if not tables:
        raise ReadError(f"{source.label} has no rows")
    kinds: list[Kind] = [*(source.kinds[k] for k in others), "text", "number"]
    return DayRows(pa.concat_tables(tables), source, kinds, [replace(piece, columns={}) for piece in pieces])


def _intervals(source: Source) -> tuple[str, dict[int, str]] | None:
    """A name for the column that the headings become, and each interval's heading by its column."""
    names = dict(enumerate(map(parse_name, source.names)))
    clocked = {k: found for k, name in names.items() if (found := _CLOCKED.fullmatch(name.stem))}
    if len(clocked) in _COUNTS:
        first = next(iter(clocked.values()))
        cells = {k: found["clock"] for k, found in clocked.items()}
        midnight = re.compile(r"0?0:00(:00)?|12:00(:00)? ?a\.?m\.?", re.IGNORECASE)
        if first["until"] or midnight.fullmatch(first["clock"]):
            return "start time", cells
        last = max(cells)
        return "end time", cells | {last: "24:00" if midnight.fullmatch(cells[last]) else cells[last]}
    numbered = {k: found for k, name in names.items() if (found := _NUMBERED.fullmatch(name.key))}
    numbers = [int(found["number"]) for found in numbered.values()]
    if len(numbers) in _COUNTS and numbers[0] < 2 and (np.diff(numbers) == 1).all():
        # Numbered meters look the same, but their table has times of day.
        stamps = [k for k, kind in enumerate(source.kinds) if kind == "time" or "time" in names[k].key]
        sample = source.sample([*stamps, min(numbered)])
        times = (str(cell) for k in stamps for cell in sample.columns[k].to_pylist())
        if not any(re.search(r"[ T](?!0?0:00)\d\d?:\d\d|^\d\d?:\d\d|^\d{9}", time) for time in times):
            return "period", {
                k: str(number + 1 - numbers[0]) for k, number in zip(numbered, numbers, strict=True)
            }
    return None
