"""How a text table is written: its separator, header and decimal mark, told from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from pvkern.errors import ReadError
from pvkern.io.cells.dates import date_form
from pvkern.io.cells.numbers import MISSING, proven_decimal
from pvkern.io.cells.units import is_unit
from pvkern.io.options import ReadOptions
from pvkern.io.source import SAMPLE_ROWS, Kind
from pvkern.io.tables.files import File
from pvkern.io.tables.text.chunks import LINE_LIMIT, chunks, decode
from pvkern.io.tables.text.heading import column_names, header_row, is_units, settings_in, values_in

COLUMN_LIMIT = 10_000
_SEPARATORS = "\t;|,"
_BLANK = f" \r\n{_SEPARATORS}".encode()
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[-)]?(?P<unit> ?[^\d\s.,]{1,8})?")
_ZEROS = str.maketrans("123456789", "000000000")
_EMPTY = frozenset(marker.lower() for marker in MISSING)


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    header: bytes
    """The line of names, which files that were joined repeat."""
    start: int
    """Where the rows begin in the text."""
    decimal: str | None
    """The decimal mark, if the first rows prove one."""
    row_size: int
    preamble: tuple[tuple[str, str], ...]


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        unpaired = bool(line.count('"') % 2)
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=unpaired))
    except csv.Error:  # a quote that is never closed, or a cell too long for the csv module
        return line.split(separator)


class Line(NamedTuple):
    offset: int
    text: bytes
    """With its end."""


def head_lines(file: File, options: ReadOptions, start: int = 0) -> list[Line]:
    """The first lines that are not blank. A receiver writes a blank one for each frame that it lost."""
    lines: list[Line] = []
    for chunk in chunks(file, options.encoding, 2**15, start):
        offset = chunk.offset
        for text in chunk.text.splitlines(keepends=True):
            if text.strip(_BLANK) and (not chunk.cut or text.endswith((b"\n", b"\r"))):
                lines.append(Line(offset, text))
                if len(lines) == SAMPLE_ROWS:
                    return lines
            offset += len(text)
        if chunk.offset - start > 2 * LINE_LIMIT:
            break
    return lines


def sniff(file: File, options: ReadOptions) -> Dialect:
    raw = head_lines(file, options)
    lines = [decode(line.text).rstrip("\r\n") for line in raw]
    if not any(map(str.strip, lines)):
        raise ReadError(f"{file} is empty")
    if lines[0].startswith(("100,NEM12", "100,NEM13")):
        raise ReadError(
            f"{file} is in AEMO's {lines[0][4:9]} format, whose records are no table; convert it to one, "
            "such as with the nemreader package"
        )
    if len(re.findall("[\0-\x08]+", "".join(lines)[:1000])) > 4:
        raise ReadError(
            f"{file} is not text, a workbook, a zip file, Parquet, Arrow or a µPMU's .dat; "
            "save or unpack it as one of them"
        )
    kind_of = _Kinds()
    separator = max(_SEPARATORS, key=lambda mark: _fitness(lines, mark, kind_of))
    rows = [list(map(str.strip, split(line, separator))) for line in lines]
    if max(map(len, rows)) > COLUMN_LIMIT:
        raise ReadError(f"{file} has more than {COLUMN_LIMIT:,} columns; export fewer streams at a time")
    shapes = [list(map(kind_of.__getitem__, split(line.translate(_ZEROS), separator))) for line in lines]
    values = list(map(values_in, shapes))
    header = header_row(rows, shapes, values)
    first = 0 if header is None else header + 1
    first = next((k for k in range(first, len(rows)) if values[k]), len(rows))
    if header is not None and first == len(rows) and len(rows) < SAMPLE_ROWS:
        first = header + 1 + any(map(is_units, rows[header + 1 : header + 2]))
    body = [k for k in range(first, len(rows)) if values[k]]
    width = Counter(len(rows[k]) for k in body).most_common(1)[0][0] if body else 0
    if header is None:
        names = [f"column {k + 1}" for k in range(width)]
    else:
        units = next(filter(is_units, rows[header + 1 : first]), [])
        names = column_names(rows[header], units, width, [rows[k] for k in body])
    kinds = [_column_kind(column) for column in zip_longest(*(shapes[k] for k in body))]
    kinds = (kinds + ["empty"] * len(names))[: len(names)]
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    cells = [
        rows[k][column] for k in body[:: 1 + len(body) // 20] for column in numeric if column < len(rows[k])
    ]
    return Dialect(
        separator,
        tuple(names),
        tuple(kinds),
        b"" if header is None else raw[header].text.strip(),
        raw[first].offset if first < len(raw) else raw[-1].offset + len(raw[-1].text),
        options.decimal or proven_decimal(cells),
        len(raw[body[len(body) // 2]].text) if body else 100,
        settings_in(rows[: first if header is None else header]),
    )


class _Kinds(dict[str, Kind]):
    """The kind of a cell whose digits are all 0."""

    def __missing__(self, shape: str) -> Kind:
        cell = shape.strip()
        kind: Kind = "text"
        if cell.lower() in _EMPTY:
            kind = "empty"
        elif len(cell) < 100 and date_form(cell):
            kind = "time"
        elif len(cell) < 100 and (number := _NUMBER.fullmatch(cell)) and is_unit(number["unit"] or "W"):
            kind = "integer" if cell.lstrip("-").isdigit() else "number"
        self[shape] = kind
        return kind


def _fitness(lines: list[str], separator: str, kind_of: _Kinds) -> tuple[int, int]:
    """The right separator leaves the most cells that are dates or numbers, or else the most cells."""
    # The last lines are the least likely to be titles. A few others stand in if those are remarks.
    rows = [split(line.translate(_ZEROS), separator) for line in lines[-12:] + lines[-13::-16]]
    rows = [row for row in rows if len(row) > 1]
    return sum(values_in([kind_of[cell] for cell in row]) for row in rows), sum(map(len, rows))


def _column_kind(cells: tuple[Kind | None, ...]) -> Kind:
    counts = Counter(cells)
    numbers = counts["integer"] + counts["number"]
    if max(counts["time"], counts["text"]) > numbers:
        return "time" if counts["time"] >= counts["text"] else "text"
    return "number" if counts["number"] else "integer" if numbers else "empty"
