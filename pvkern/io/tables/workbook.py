"""Excel workbooks. Each sheet is written out as text, and so is understood just as a CSV file is."""

import csv
import io
import warnings
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from typing import Any

from pvkern.errors import ReadError
from pvkern.io.tables.files import File
from pvkern.io.tables.text.dialect import COLUMN_LIMIT

UNPACKED_LIMIT = 2**28
"""Bytes of all of a workbook's parts, which is about five million cells."""
TEXT_LIMIT = 2**26
"""Bytes of all its sheets as text."""
TABLES_LIMIT = 2**24
"""Bytes of each part that is no sheet, such as its strings or styles: those are held in memory."""
_MOST_ROWS = 2**20  # Excel's own


def sheets(file: File, sizes: dict[str, int]) -> list[File]:
    """The visible sheets that are not empty. `sizes` are those of the workbook's parts."""
    held = [size for name, size in sizes.items() if not name.startswith(("xl/worksheets/s", "xl/media/"))]
    if sum(sizes.values()) > UNPACKED_LIMIT or max(held, default=0) > TABLES_LIMIT:
        raise _too_large(file)
    import openpyxl  # type: ignore[import-untyped]

    found: list[tuple[str, bytes]] = []
    with file.open() as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
                sheet.reset_dimensions()  # which some writers get wrong
                room = TEXT_LIMIT - sum(len(text) for _, text in found)
                if (text := _as_csv(sheet.iter_rows(values_only=True), room, file)).strip(b",\n"):
                    found.append((sheet.title, text))
        except ReadError:
            raise
        except MemoryError:
            raise _too_large(file) from None
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ReadError(f"{file} is a damaged workbook ({error}); save it again, or as CSV") from error
    if not found:
        raise ReadError(f"{file} is empty")
    return [
        File(file.path / title, file.named and len(found) == 1, file, content=text) for title, text in found
    ]


def _as_csv(rows: Iterable[tuple[Any, ...]], room: int, file: File) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    width = 2
    for number, row in enumerate(rows):
        if len(row) > COLUMN_LIMIT and row[-1] is not None:
            raise ReadError(f"{file} has more than {COLUMN_LIMIT:,} columns; export fewer streams at a time")
        cells = ["" if cell is None else _spelt(cell) for cell in row]
        width = max(width, len(cells))
        writer.writerow(cells + [""] * (width - len(cells)) if cells else ())
        if text.tell() > room or number > _MOST_ROWS:
            raise _too_large(file)
    return text.getvalue().encode(errors="replace")


def _spelt(cell: object) -> str:
    if isinstance(cell, datetime) and cell.year == 1900:  # a time of day from 24:00 on
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, datetime):
        # A serial date that was filled down drifts by a few milliseconds.
        rounded = (cell + timedelta(milliseconds=5)).replace(microsecond=0)
        near = abs(rounded - cell) <= timedelta(milliseconds=5)
        return rounded.isoformat(" ") if near else cell.isoformat(" ", "milliseconds")
    if isinstance(cell, time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(cell).splitlines())


def _too_large(file: File) -> ReadError:
    return ReadError(f"{file} is too large a workbook; save its table as CSV")
