"""What stands above and below the rows of a text table: preamble, names, units and legend."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pvkern.io.cells.names import HISTORIAN_TAG, is_time_name, parse_name
from pvkern.io.cells.time_columns import part_named
from pvkern.io.cells.units import is_unit
from pvkern.io.cells.zones import zone_in
from pvkern.io.source import Kind

_DATE_FORMAT = re.compile(r"([dmy]{1,4}[-/.]){2}[dmy]{1,4}", re.IGNORECASE)


def values_in(shape: Sequence[Kind]) -> int:
    return len(shape) - shape.count("empty") - shape.count("text")


def is_units(row: Sequence[str]) -> bool:
    return any(is_unit(cell.strip("[]()")) or re.fullmatch(r"\[\S+\]", cell) for cell in row)


def _tells_time(cell: str) -> bool:
    return is_time_name(cell) or part_named(cell) in ("year", "hour")


def header_row(rows: list[list[str]], shapes: list[list[Kind]], values: list[int]) -> int | None:
    """The line of names, among the titles, details of the export, units and descriptions above the rows.

    `values` counts the dates and numbers on each line.
    """
    counts = sorted(filter(None, values))
    usual = counts[len(counts) // 2] if counts else 0
    # Details of an export may hold a date or a number too, but not as many as rows do.
    full = [k for k, count in enumerate(values) if count >= max(usual, 2)]

    def may_be_names(k: int) -> bool:
        return (
            "text" in shapes[k]
            and "time" not in shapes[k]
            and (any(rows[k][1:]) or is_time_name(rows[k][0]))  # a title fills only the first cell
            and (not values[k] or any(map(is_time_name, rows[k])))
        )

    # A preamble may be a small table of its own. Then the real names have more rows under them than above.
    start = 0
    for above, (one, other) in enumerate(pairwise(full[:12]), 1):
        names = [rows[k] for k in range(one + 1, other) if may_be_names(k) and rows[k] not in rows[:one]]
        if len(full) > 2 * above and any(_tells_time(cell) for row in names for cell in row):
            start = one + 1

    def merit(k: int) -> tuple[int, bool, bool, bool, int]:
        cells = rows[k]
        known = sum(
            bool(_tells_time(c) or parse_name(c).channel or HISTORIAN_TAG.match(c)) for c in cells if c
        )
        units = 2 * sum(is_units([cell]) or not cell for cell in cells[1:]) >= len(cells) - 1
        named = list(filter(None, cells))
        wide = len(cells) >= usual
        return known * wide, wide, len(set(named)) == len(named), not units, k

    first = next((k for k in full if k >= start and not may_be_names(k)), len(rows))
    return max(filter(may_be_names, range(start, first)), key=merit, default=None)


def column_names(header: list[str], units: list[str], width: int, body: list[list[str]]) -> list[str]:
    names = list(header)
    for k, cell in enumerate(units[: len(names)]):
        unit = cell.strip("[]()")
        # Whatever stands among units is one, even if it is not known. Under stamps it may be anything.
        if (
            not (k == 0 or is_time_name(names[k]))
            or is_unit(unit)
            or zone_in(unit)
            or _DATE_FORMAT.match(unit)
        ):
            names[k] += f" [{unit}]" * bool(unit.strip("-"))
    # A separator at the end of only the header, or of only the rows, makes no column.
    while len(names) > width > 0 and not names[-1]:
        names.pop()
    if not any(any(row[len(names) :]) for row in body):
        names += [""] * (width - len(names))
    return names


def settings_in(rows: list[list[str]]) -> tuple[tuple[str, str], ...]:
    """Names and values from a preamble: a line of names over a line of values, or both on one line."""
    rows = [[cell.strip("#* ") for cell in row] for row in rows]
    settings: list[tuple[str, str]] = []
    for row, below in pairwise([*rows, []]):
        if len(cells := list(filter(None, row))) > 2 and len(below) >= len(cells):
            settings += zip(row, below, strict=False)
        if cells:
            line = re.split(r"\s*(?:(?<!\d):|=)\s*|\s{2,}|\t", cells[0], maxsplit=1) + cells[1:]
            settings.append((line[0], " ".join(line[1:]).strip()))
    return tuple((name[:200], value[:200]) for name, value in settings)
