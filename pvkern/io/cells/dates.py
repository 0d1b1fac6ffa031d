"""Dates and clock times in text.

Cells are grouped by shape, which is their text with every digit made 0. A column has only a few shapes, so
a regular expression finds the fields once for each, and NumPy reads the digits of all its rows at once.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvkern._arrays import Bools, Ints
from pvkern._time import SECOND, TIME_LIMIT
from pvkern.errors import option
from pvkern.io.buffers import filled
from pvkern.io.cells.zones import ABBREVIATION, abbreviated
from pvkern.io.options import DateOrder
from pvkern.io.source import CellError

NO_STAMP = -(2**63)
SUMMARY = r"(grand |sub)?(totals?|sum|summe|average|avg|mean|min(imum)?|max(imum)?|count)\b"
REMARK = r"(duplicate|misplaced) records|#( |#|$)|```"
"""How lines among the rows begin that hold no data."""

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_DAY_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T _:]|\d\d:\d\d|\d{4,6}[Z+-])",
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)\.?[-/ ]?(?P<name>[a-z]{3,9})\.?[-/, ]*(?P<year>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,9})\.?[-/ ](?P<day>\d\d?)[-/, ]+(?P<year>\d{4})",
    r"(?P<year>\d{4})[-/ ](?P<name>[a-z]{3,9})[-/ ](?P<day>\d\d?)",
)
_CLOCK = (
    r"(?P<hour>\d\d?)[:.]?(?P<minute>\d\d)(?:[:.]?(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
    rf"(?: ?\(?(?P<abbreviation>{ABBREVIATION})\)?|\[[a-z_/]+\])?)"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_UNTIL = r"(?:(?:\s*(?:/|–|to)\s*|\s+-\s+)(?:\d[-\d./T\s]*:[\d:.]+(?: ?[ap]m)?(?:Z|[-+][\d:]+)?|PT\w+))?"
"""The end or the length of an interval, after its start."""
_FORMS = [
    f"(?i){_WEEKDAY}{form}"  # compiled when first needed, which numeric stamps never do
    for form in (
        *(rf"{day}(?:(?:[T_:]|,?\s+|(?<=^\d{{8}})){_CLOCK}{_UNTIL})?" for day in _DAY_FORMS),
        rf"(?P<name>[a-z]{{3}}) +(?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})",
    )
]


def date_form(cell: str) -> re.Match[str] | None:
    if re.fullmatch(r"[-+]?\d*\.?\d*", cell):
        return None
    return next(filter(None, (re.fullmatch(form, cell) for form in _FORMS)), None)


@dataclass(frozen=True)
class _Shape:
    rows: NDArray[np.intp]
    characters: NDArray[np.uint8]
    """The bytes of its cells, a row for each."""
    form: re.Match[str] | None
    text: str

    def part(self, name: str) -> str:
        return (self.form and self.form.groupdict().get(name)) or ""

    def number(self, name: str) -> Any:
        """A field of each cell, or 0 if the shape has none."""
        if not (self.form and self.part(name)):
            return 0
        start = len(self.text[: self.form.start(name)].encode())
        value = np.zeros(len(self.rows), np.int32)
        for column in range(start, start + len(self.part(name))):
            value *= 10
            value += self.characters[:, column] & 15
        return value

    @property
    def named_month(self) -> int:
        return next(
            (k + 1 for k, full in enumerate(_MONTHS) if full.startswith(self.part("name").lower())), 0
        )

    @property
    def may_begin_with_year(self) -> bool:
        return len(self.part("year")) == 2 == len(self.part("first") or self.part("day"))

    @property
    def fields(self) -> tuple[Any, Any, Any]:
        """The three of a date that ends with its year, as they are written."""
        middle = self.named_month if self.part("name") else self.number("second")
        return self.number("first") + self.number("day"), middle, self.number("year")


def _shapes(text: pa.Array) -> Iterator[_Shape]:
    """The shapes of the cells that are not null, in the order in which they first occur."""
    validity, offsets, data = text.buffers()
    if text.null_count == len(text):
        return
    ends = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    characters = np.frombuffer(data or b"", np.uint8)
    digits = characters - np.uint8(48)
    zeroed = pa.py_buffer(characters - digits * (digits < 10))
    coded = pa.Array.from_buffers(text.type, len(text), [validity, offsets, zeroed], offset=text.offset)
    coded = coded.dictionary_encode()
    codes = filled(coded.indices, np.int32, -1)
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(len(coded.dictionary) + 1))
    for code, shape in enumerate(coded.dictionary.to_pylist()):
        rows = order[bounds[code] : bounds[code + 1]]
        cells = np.lib.stride_tricks.sliding_window_view(characters, len(shape.encode()))[ends[rows]]
        yield _Shape(rows, cells, date_form(shape), shape)


def proven_date_order(text: pa.Array) -> tuple[DateOrder | None, bool]:
    """The order of the fields, if the cells prove one, and whether the year might yet come first."""
    shapes = list(_shapes(text))
    lead = sum(
        int((shape.number("first") > 12).sum()) - int((shape.number("second") > 12).sum())
        for shape in shapes
        if shape.part("first")
    )
    order: DateOrder | None = None if not lead else "dmy" if lead > 0 else "mdy"
    short = [shape for shape in shapes if len(shape.part("year")) == 2]
    if not short or not all(shape.may_begin_with_year for shape in short):
        return order, False
    first, month, last = np.concatenate([np.broadcast_arrays(*shape.fields) for shape in short], axis=1)
    (year_first, exists), (day_first, _) = (
        civil_days(_in_full(year), month, day) for year, day in ((first, last), (last, first))
    )
    if not exists.all() or _in_full(first).max() > date.today().year:
        return order, False
    # Days that follow each other lie a year apart if the wrong end is taken for the year.
    if np.ptp(day_first):
        moves = [np.median(np.diff(np.unique(days))) for days in (year_first, day_first)]
        return "ymd" if moves[0] < 32 and moves[1] > 300 else order, False
    separator = short[0].text[2] if short[0].part("first") and (first != last).any() else ""
    return (None, False) if separator == "-" else (order, separator == "/")


def _in_full(year: Any) -> Any:
    return year + np.where(year < 70, 2000, 1900)


def parse_dates(text: pa.Array, order: DateOrder | None, tz: str | None) -> tuple[Ints, bool]:
    """Nanoseconds since 1970, and whether they are clock times that lack a zone."""
    stamps = np.full(len(text), NO_STAMP)
    zoned = None
    order = order or proven_date_order(text)[0]
    for shape in _shapes(text):
        if shape.form is None:
            if re.match(f"{SUMMARY}|{REMARK}", shape.text, re.IGNORECASE):
                continue
            _refuse(text, shape, np.True_, "is not a date and time that pvkern can read")
        if zoned not in (None, bool(shape.part("zone"))):
            _refuse(
                text, shape, np.True_, "stands among stamps with and without a zone; give all of them one"
            )
        zoned = bool(shape.part("zone"))
        stamps[shape.rows] = _instants(text, shape, order, tz)
    return stamps, zoned is False


def _refuse(text: pa.Array, shape: _Shape, wrong: Bools | np.bool_, problem: str) -> None:
    if wrong.any():
        row = int(shape.rows[wrong.argmax()])
        raise CellError(row, f"{text[row].as_py()[:60]!r} {problem}")


def _instants(text: pa.Array, shape: _Shape, order: DateOrder | None, tz: str | None) -> Ints:
    year, month, day, hour, minute, seconds = map(
        shape.number, ("year", "month", "day", "hour", "minute", "seconds")
    )
    impossible = "is not a date and time that exists"
    if order == "ymd" and shape.may_begin_with_year:
        year, month, day = shape.fields
    elif shape.part("name"):
        month = shape.named_month
    elif shape.part("first"):
        day, month = shape.number("first"), shape.number("second")
        remedy = f"set {option('date_order')} to 'dmy' or 'mdy'" + " or 'ymd'" * shape.may_begin_with_year
        if order in (None, "ymd"):
            first = "the day, the month or the year" if shape.may_begin_with_year else "the day or the month"
            _refuse(text, shape, day != month, f"may have {first} first; {remedy}")
        elif order == "mdy":
            day, month = month, day
        impossible += f" in the order {order!r}; correct it, or {remedy}" * bool(order)
    if len(shape.part("year")) == 2:
        year = _in_full(year)
    wrong = np.zeros(len(shape.rows), bool)
    if half := shape.part("half").lower():
        wrong |= hour > 12
        hour = hour % 12 + 12 * (half == "p")
    days, exists = civil_days(year, month, day)
    clock = hour * 3600 + minute * 60 + seconds
    wrong |= ~exists | (minute > 59) | (seconds > 60) | (clock > 86400)  # 24:00 ends a day
    _refuse(text, shape, wrong & (year > 0), impossible)  # databases write 0000-00-00 for none
    ahead = shape.number("zone_hour") * 3600 + shape.number("zone_minute") * 60
    total = days * 86400 + clock + (ahead if shape.part("sign") == "-" else -ahead)
    if (name := shape.part("abbreviation")) and not shape.part("sign"):
        offset = abbreviated(name, tz)
        shared = f"has a zone whose name several countries use; set {option('tz')} to say which"
        _refuse(text, shape, np.bool_(offset is None), shared)
        total -= (offset or 0) // SECOND
    fraction = shape.number("fraction") * 10 ** (9 - len(shape.part("fraction")))
    usable = (np.abs(total) < TIME_LIMIT // SECOND) & (seconds < 60)  # Unix time has no leap seconds
    return np.where(usable, total * SECOND + fraction, NO_STAMP)


def civil_days(year: Any, month: Any, day: Any) -> tuple[Ints, Bools]:
    """Days since 1970 of some dates, and whether the calendar has each."""
    months = (year.astype(np.int64) - 1970) * 12 + month - 1
    # NumPy's calendar is slow, so it is asked once for each run of rows in one month.
    starts = np.flatnonzero(np.concatenate([[True], months[1:] != months[:-1]]))
    runs = np.diff(starts, append=len(months))
    begin, end = (
        np.repeat((months[starts] + k).astype("datetime64[M]").astype("datetime64[D]").view(np.int64), runs)
        for k in (0, 1)
    )
    days = begin + day - 1
    return days, (month >= 1) & (month <= 12) & (day >= 1) & (days < end)
