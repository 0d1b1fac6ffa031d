"""A column of stamps, whatever its type and spelling, as nanoseconds since 1970."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, LIKELY_FROM, LIKELY_TO, SECOND, TIME_LIMIT
from pvkern.errors import option
from pvkern.io.buffers import filled, truths, view, with_nulls
from pvkern.io.cells.dates import NO_STAMP, REMARK, SUMMARY, civil_days, parse_dates, proven_date_order
from pvkern.io.cells.numbers import as_text, matching, read_numbers, without_markers
from pvkern.io.options import DateOrder, ReadOptions
from pvkern.io.source import SAMPLE_ROWS, CellError

_TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_SERIAL_1970 = 25569
"""Spreadsheets count days from the end of 1899."""
_NUMBER = r"^[-+]?\d+([.,]\d*)?(e[-+]?\d{1,2})?$"


def likely(stamps: Ints) -> Bools:
    """Which stamps lie from 1990 to 2089, and so did not come from a clock that was never set."""
    return (stamps >= LIKELY_FROM) & (stamps < LIKELY_TO)


@dataclass(frozen=True)
class Clock:
    """How to read a column of stamps. What is not known is told from the cells at hand."""

    tz: str | None
    date_order: DateOrder | None
    frames: bool
    """Whether the rows are a PMU's frames, many a second, rather than a meter's readings."""
    tick: int | None = None
    """Nanoseconds in the unit of numeric stamps. `DAY` means a spreadsheet's serial dates."""

    def learn(self, cells: pa.Array) -> "Clock":
        """This clock, with what some cells prove about the rest of their column."""
        if pa.types.is_temporal(cells.type):
            return self
        if not _is_numeric(cells.type):
            cells = _clean(cells)
            if not _holds_numbers(cells):
                return replace(self, date_order=self.date_order or proven_date_order(cells))
        return replace(self, tick=self.tick or self._tick(cells))

    def read(self, cells: pa.Array) -> tuple[Ints, bool]:
        """The stamps, and whether they are clock times in `tz`. Those beyond `TIME_LIMIT` stand for none."""
        if cells.null_count == len(cells):
            return np.full(len(cells), NO_STAMP), False
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("ms"))
        if pa.types.is_timestamp(cells.type):
            # Without tz, a typed stamp that has no zone is UTC, as datetime64 is throughout pvkern.
            return _scaled(cells, _TICKS[cells.type.unit]), not cells.type.tz and self.tz is not None
        stamps, on_clock = self._from_numbers(cells) if _is_numeric(cells.type) else self._from_text(cells)
        if on_clock and self.tz is None:
            row = int((stamps != NO_STAMP).argmax())
            raise CellError(
                row,
                f"{cells[row].as_py()!r} is a clock time with no zone; set {option('tz')} to the zone of "
                "that clock, such as UTC or America/Los_Angeles",
            )
        return stamps, on_clock

    def _from_text(self, cells: pa.Array) -> tuple[Ints, bool]:
        if self.tick is None and cells.type == pa.string() and "-" in (cells[0].as_py() or ""):
            zoned = any(mark in cells[0].as_py()[10:] for mark in "Z+-")
            with suppress(pa.ArrowInvalid):  # clean ISO 8601 is Arrow's to read
                return _scaled(cells.cast(pa.timestamp("ns", "UTC" if zoned else None)), 1), not zoned
        text = _clean(cells)
        if self.tick is None and not _holds_numbers(text):
            return parse_dates(text, self.date_order)
        odd = truths(text.is_valid()) & ~matching(text, _NUMBER)
        wrong = odd & ~matching(text, f"^({SUMMARY}|{REMARK})") if odd.any() else odd
        if wrong.any():
            row = int(wrong.argmax())
            raise CellError(row, f"{text[row].as_py()[:60]!r} is not a number, as the other stamps are")
        return self._from_numbers(with_nulls(text, odd))

    def _from_numbers(self, cells: pa.Array) -> tuple[Ints, bool]:
        if cells.null_count == len(cells):
            return np.full(len(cells), NO_STAMP), False
        if cells.type in (pa.float16(), pa.float32()):
            raise CellError(0, f"{cells.type} is too coarse for stamps")
        tick = self.tick or self._tick(cells)
        if tick is None:
            row = int(truths(cells.is_valid()).argmax())
            raise CellError(
                row,
                f"{cells[row].as_py()!r} is neither a Unix time (seconds to nanoseconds) nor a spreadsheet's "
                f"date from 1990 on; if the stamps are in another column, name it with {option('columns')}",
            )
        if tick == DAY:
            # A fraction of a day is never exact: it stands for a round millisecond or second.
            return _rounded(_floats(cells) - _SERIAL_1970, DAY, 10**6 if self.frames else SECOND), True
        if pa.types.is_integer(cells.type):
            return _scaled(
                cells if cells.type == pa.int64() else cells.cast(pa.int64(), safe=False), tick
            ), False
        if pa.types.is_floating(cells.type):
            return _rounded(_floats(cells), tick, 10**3), False
        return _exact(cells.cast(pa.string()), tick), False

    def _tick(self, cells: pa.Array) -> int | None:
        """The unit in which most of some numbers are likely dates."""
        if len(cells) > SAMPLE_ROWS:
            cells = cells.drop_null()
            cells = cells.slice(max(len(cells) - SAMPLE_ROWS, 0) // 2, SAMPLE_ROWS)
        values = _floats(cells)
        values = values[np.isfinite(values) & (values != 0) & (np.abs(values) < 1e20)]
        if not len(values):
            return None
        if form := _compact_form(values):
            raise CellError(
                0,
                f"stamps such as {values[0]:.0f} look like dates written as {form}, not Unix times; write "
                "them with separators, as 2024-01-31 12:00",
            )
        steps = np.sort(np.abs(np.diff(values)))
        if self.frames and len(steps) and steps[len(steps) // 2] > 10**6 and values.max() < 5e14:
            return 1  # frames of 1970: in any other unit they would be many minutes apart
        for tick in (*_TICKS.values(), DAY):
            instants = (values - _SERIAL_1970 * (tick == DAY)) * tick
            if 2 * ((instants >= LIKELY_FROM) & (instants < TIME_LIMIT)).sum() >= len(values):
                return tick
        return None


def _compact_form(values: Floats) -> str | None:
    """The form of numbers that spell dates. Of ten digits, they would pass for Unix seconds of 2033 to 2036.

    Real Unix times run through all the digits, so few of a column's spell a date.
    """
    middle = np.sort(values)[len(values) // 2]
    digits = len(f"{middle:.0f}")
    if digits not in (8, 10, 12, 14):
        return None
    whole = values[(values % 1 == 0) & (values > 0) & (values < 10**digits)]
    if not len(whole):
        return None
    padded = whole.astype(np.int64) * 10 ** (14 - digits)
    year, (month, day, hour, minute, second) = (
        padded // 10**10,
        (padded // 100**k % 100 for k in range(4, -1, -1)),
    )
    dates = civil_days(year, month, day)[1] & (year >= 1900) & (year < 2100)
    dates &= (hour <= 24) & (minute < 60) & (second <= 60)
    return "YYYYMMDDHHMMSS"[:digits] if dates.sum() >= 0.9 * len(values) else None


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _clean(cells: pa.Array) -> pa.Array:
    return without_markers(as_text(cells), ReadOptions())


def _holds_numbers(text: pa.Array) -> bool:
    head = text.drop_null().slice(0, SAMPLE_ROWS)
    return bool(2 * matching(head, _NUMBER).sum() > len(head))


def _floats(cells: pa.Array) -> Floats:
    if cells.type == pa.int64():
        return filled(cells, np.int64, 0).astype(np.float64)
    if cells.type == pa.string():
        cells = _with_points(with_nulls(cells, ~matching(cells, _NUMBER))).cast(pa.float64())
    return read_numbers(cells, ReadOptions()).astype(np.float64, copy=False)


def _with_points(text: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    return pc.replace_substring(text, ",", ".")


def _scaled(cells: pa.Array, tick: int) -> Ints:
    counts = filled(cells, np.int64, NO_STAMP)
    if tick == 1:
        return counts
    return np.where((counts > -TIME_LIMIT // tick) & (counts < TIME_LIMIT // tick), counts * tick, NO_STAMP)


def _rounded(values: Floats, tick: int, grain: int) -> Ints:
    usable = np.abs(values) < TIME_LIMIT // tick - 1
    fraction, count = np.modf(np.where(usable, values, 0))
    stamps = count.astype(np.int64) * tick + np.rint(fraction * tick).astype(np.int64)
    return np.where(usable, (stamps + grain // 2) // grain * grain, NO_STAMP)


def _exact(text: pa.Array, tick: int) -> Ints:
    """Decimal text, to the nanosecond: a float would lose the last digits."""
    text = _with_points(text)
    rough = filled(text.cast(pa.float64()), np.float64, np.nan)
    usable = np.abs(rough) < TIME_LIMIT // tick - 1024 // tick
    coarse = matching(text, r"^\d(\.\d{0,8})?e") & usable
    if 2 * (coarse[1:] & (rough[1:] == rough[:-1])).sum() >= len(text):
        row = int(coarse.argmax())
        raise CellError(row, f"{text[row].as_py()!r} has lost digits, as stamps do that a spreadsheet saves")
    decimals = with_nulls(text, ~usable).cast(pa.decimal128(38, len(str(tick)) - 1), safe=False)
    return np.where(usable, view(decimals, np.dtype([("low", "<i8"), ("high", "<i8")]))["low"], NO_STAMP)
