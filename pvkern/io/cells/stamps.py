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
from pvkern.io.ranges import pooled
from pvkern.io.source import SAMPLE_ROWS, CellError

_TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_SERIAL_1970 = 25569
"""Spreadsheets count days from the end of 1899."""
_DOTNET, _COMPACT = 100, -1
_DOTNET_1970 = 621_355_968_000_000_000
""".NET counts 100 ns from the year 1. As nanoseconds, all its stamps of this century would fall in 1990."""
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
    """Nanoseconds in the unit of numeric stamps, or `DAY` for serial dates, `_DOTNET` or `_COMPACT`."""
    ahead: int = 0
    """Of a clock at a fixed offset, whose `tz` is UTC."""
    user_tz: str | None = None
    """What the user gave, which the file may have overruled."""
    abbreviation: str = ""
    """What the file calls its fixed offset, if that is a name such as PST."""
    time_base: int = 0
    """Counts in a second, for a column of fractions of one."""
    doubt: str = ""
    """A warning about how the dates were read."""

    @property
    def counts_utc(self) -> bool:
        return self.tick not in (None, DAY, _COMPACT)

    @property
    def form(self) -> str:
        """What numeric stamps count."""
        others = {DAY: "serial dates", _DOTNET: ".NET ticks", _COMPACT: "dates in digits"}
        return ({tick: f"Unix time in {unit}" for unit, tick in _TICKS.items()} | others).get(
            self.tick or 0, ""
        )

    def learn(self, cells: pa.Array) -> "Clock":
        """This clock, with what some cells prove about the rest of their column."""
        if pa.types.is_temporal(cells.type):
            return self
        if not _is_numeric(cells.type):
            cells = _clean(cells)
            if not _holds_numbers(cells):
                order, doubtful = (self.date_order, False) if self.date_order else proven_date_order(cells)
                doubt = (
                    f"dates such as {cells.drop_null()[0].as_py()!r} were read with the day first, but may "
                    f"have the year first; set {option('date_order')} to 'dmy' or 'ymd'"
                    if doubtful and order
                    else self.doubt
                )
                return replace(self, date_order=order, doubt=doubt)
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
            return parse_dates(text, self.date_order, self.user_tz)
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
        stamps, on_clock = self._counted(cells, tick)
        probes = stamps[:: max(len(stamps) // 4, 1)].tolist()
        if self.tick and not all(LIKELY_FROM <= stamp < LIKELY_TO for stamp in probes):
            # The rows that taught the unit may be from before the clock was set.
            other = self._tick(cells)
            if other not in (None, tick, DAY, _COMPACT) and not on_clock:
                return self._counted(cells, other or tick)
        return stamps, on_clock

    def _counted(self, cells: pa.Array, tick: int) -> tuple[Ints, bool]:
        if tick == _COMPACT:
            return parse_dates(_with_separators(cells), None, None)
        if tick == _DOTNET:
            counts = filled(cells.cast(pa.int64(), safe=False), np.int64, 0) - _DOTNET_1970
            return np.where(np.abs(counts) < TIME_LIMIT // tick, counts * tick, NO_STAMP), False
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
            starts = np.linspace(0, max(len(cells) - SAMPLE_ROWS // 10, 0), 10).astype(int)
            cells = pa.concat_arrays([cells.slice(start, SAMPLE_ROWS // 10) for start in starts.tolist()])
        values = _floats(cells)
        values = values[np.isfinite(values) & (values != 0) & (np.abs(values) < 1e20)]
        if not len(values):
            return None
        if _spell_dates(values):
            return _COMPACT
        step = np.sort(np.abs(np.diff(values)))[len(values) // 2 - 1] if len(values) > 1 else 0
        # The frames of a clock that was never set would be many minutes apart in any unit but nanoseconds.
        unset = 5e14 if step > 10**6 else 5e9 if step > 1000 and step % 60 else 0
        if self.frames and not len(values := values[np.abs(values) >= unset]):
            return 1
        if 6.33e17 < np.median(values) < 6.6e17 and not (self.frames and 2e6 < step < 2e8 and step != 1e7):
            return _DOTNET
        for tick in (*_TICKS.values(), DAY):
            instants = (values - _SERIAL_1970 * (tick == DAY)) * tick
            if 2 * ((instants >= LIKELY_FROM) & (instants < TIME_LIMIT)).sum() >= len(values):
                return tick
        return None


def _spell_dates(values: Floats) -> bool:
    """Whether numbers are dates, as 202401311200. Of ten digits, they pass for Unix seconds of 2033 to 2036.

    Real Unix times run through all the digits, so few of a column's spell a date.
    """
    middle = np.sort(values)[len(values) // 2]
    digits = len(f"{middle:.0f}")
    if digits not in (8, 10, 12, 14):
        return False
    whole = values[((values % 1 == 0) | (digits == 14)) & (values > 0) & (values < 10**digits)]
    if not len(whole):
        return False
    padded = whole.astype(np.int64) * 10 ** (14 - digits)
    year, (month, day, hour, minute, second) = (
        padded // 10**10,
        (padded // 100**k % 100 for k in range(4, -1, -1)),
    )
    dates = civil_days(year, month, day)[1] & (year >= 1900) & (year < 2100)
    dates &= (hour <= 24) & (minute < 60) & (second <= 60)
    return bool(dates.sum() >= 0.9 * len(values))


def _with_separators(cells: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    text = as_text(cells.cast(pa.int64(), safe=False) if _is_numeric(cells.type) else cells)
    text = with_nulls(text, ~matching(text, r"^\d{8}"))
    for digits, clock in (
        (r"(\.0*)?", ""),
        (r"(\d\d)(\.0*)?", r" \4:00"),
        (r"(\d{4})\.0*", r" \4"),
        ("(.+)", r" \4"),
    ):
        text = pc.replace_substring_regex(text, rf"^(\d{{4}})(\d\d)(\d\d){digits}$", rf"\1-\2-\3{clock}")
    return text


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
    if 0 <= np.bitwise_or.reduce(counts) < TIME_LIMIT // tick:  # as is usual, and then one pass will do
        scaled: Ints = np.multiply(counts, tick, out=pooled(counts.nbytes).view(np.int64))
        return scaled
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
