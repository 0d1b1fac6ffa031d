"""Lines that Arrow would not take, put right or refused one by one, and the ends of files."""

import re
from collections.abc import Callable, Collection

from pvkern.errors import ReadError
from pvkern.io.cells.dates import REMARK, SUMMARY, date_form
from pvkern.io.tables.text.chunks import LINE_LIMIT, decode, long_line
from pvkern.io.tables.text.dialect import Dialect, split

_NO_DATA = re.compile(
    rf'[\s",;|]*(?:(?P<summary>{SUMMARY}[ ":]*(?:[,;|\t]|$))|{REMARK}|\x1a?$)', re.IGNORECASE
)
_LEGEND = 2**13
"""The most bytes that a legend may have."""


def repair(
    text: bytes, dialect: Dialect, wanted: Collection[int], where: Callable[[int], str]
) -> tuple[bytes, int]:
    """UTF-8 with a row or nothing on each line, and the number of rows that were left out.

    Every row stays on its line, which `where` names.
    """
    separator, width, header = dialect.separator, len(dialect.names), decode(dialect.header)
    least = least_cells(dialect, wanted)
    lines = [decode(line) for line in text.splitlines()]
    left_out = 0
    for k, line in enumerate(lines):
        if len(line) > LINE_LIMIT:
            raise long_line(where(k))
        found = _NO_DATA.match(line)
        if (found and not _is_labelled_row(line, dialect)) or line.lstrip("\ufeff").strip() == header:
            # A row that was made a comment is as much a row as one of totals.
            left_out += bool(found and (found["summary"] or re.match(rf"#+ ?\d.*[{separator}]", line)))
            lines[k] = ""
        elif '"' in line or line.count(separator) != width - 1:
            cells = split(_close_quote(lines, k, separator, width), separator)
            if len(cells) < least or any(cell.strip() for cell in cells[width:]):
                raise ReadError(
                    f"{where(k)} has {len(cells)} cells where the table has {width} columns; correct or "
                    f"remove that line, which begins {line[:60]!r}"
                )
            cells = (cells + [""] * width)[:width]
            lines[k] = separator.join('"{}"'.format(cell.replace('"', '""')) for cell in cells)
    return "\n".join(lines).encode() + b"\n", left_out


def without_legend(text: bytes, dialect: Dialect) -> bytes:
    """Some lines without those at their end that are prose: words, and no date or row of numbers."""
    end = len(text)
    for line in reversed(text[-_LEGEND:].splitlines(keepends=True)[len(text) > _LEGEND :]):
        spelt = decode(line).strip()
        cells = [cell.strip() for cell in split(spelt, dialect.separator)]
        numbers = sum(bool(re.fullmatch(r"[-+]?[\d.,]+", cell)) for cell in cells)
        prose = re.search(r"[^\W\d]{2}.*[ :]|[ :].*[^\W\d]{2}", spelt) and not re.match(r"\d+[-/.]", spelt)
        row = numbers and (len(cells) >= len(dialect.names) or numbers > 1 or dialect.kinds[0] == "text")
        row = row and not (dialect.kinds[0] != "text" and re.fullmatch(r"\D+ \D+", cells[0]))
        if any(cells) and (row or not prose or _NO_DATA.match(spelt) or any(map(date_form, cells[:4]))):
            break
        end -= len(line)
    return text[:end]


def _is_labelled_row(line: str, dialect: Dialect) -> bool:
    """Whether a line that begins like a total or a comment only has such a name or note in front."""
    cells = (cell.strip() for cell in split(line, dialect.separator))
    return dialect.kinds[0] in ("text", "empty") and any(
        date_form(cell) or re.fullmatch(r"\d{9,}([.,]\d*)?", cell) for cell in cells
    )


def least_cells(dialect: Dialect, wanted: Collection[int]) -> int:
    """The fewest cells that a row may have. Only notes at its end can be left off without a doubt."""
    filled = (k for k, kind in enumerate(dialect.kinds) if kind not in ("text", "empty"))
    return 1 + max([*wanted, *filled])


def _close_quote(lines: list[str], k: int, separator: str, width: int) -> str:
    """Line `k`, joined with the lines over which its quoted cell goes on, which are emptied."""
    line = lines[k]
    if line.count('"') % 2:
        for last in range(k + 1, min(k + 100, len(lines))):
            if lines[last].partition('"')[0].count(separator) >= width - 1:
                break  # a row of its own: the quote was a stray one
            if lines[last].count('"') % 2:
                line = " ".join(lines[k : last + 1])
                lines[k + 1 : last + 1] = [""] * (last - k)
                break
    return line


def is_cut_short(last: bytes, earlier: list[bytes], dialect: Dialect, wanted: Collection[int]) -> bool:
    """Whether a file's last line, which has no line end, was only half written."""
    line = decode(last)
    if _NO_DATA.match(line):
        return False
    cells = split(line, dialect.separator)
    if len(cells) < least_cells(dialect, wanted) or "\0" in line or line.count('"') % 2:
        return True
    if len(cells) - 1 not in wanted:
        return False

    def decimals(cell: str) -> int:
        return len(found[1]) if (found := re.search(r"[.,](\d[-+\deE]*)", cell)) else 0

    # A number that was cut is still a number. Only having fewer decimals than all before it gives it away.
    usual = [decimals(split(decode(row), dialect.separator)[-1]) for row in earlier if row.strip()]
    return cells[-1].endswith(tuple("-+eE")) or (len(usual) >= 20 and decimals(cells[-1]) < min(usual))
