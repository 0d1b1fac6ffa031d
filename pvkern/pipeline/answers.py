"""A planner's answers, in plain words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import pyarrow as pa

from pvkern._clock import in_words, on_clock, zone_in_words
from pvkern._html import Html, html_table, joined, tag
from pvkern.estimate.estimator import Z_90
from pvkern.signal.banks import Bank

FULL_COVERAGE = 0.995


class Answer(NamedTuple):
    question: str
    value: str
    interval: str = ""
    """Of 90 %."""
    remark: str = ""


@dataclass(frozen=True)
class Answers:
    """What is said of one feeder. It holds none of the rows, so a fleet's can all be kept."""

    summary: Mapping[str, Any]
    """The one row of `summary()`."""
    end: datetime
    method: str
    capacity_kw: float | None
    """PV in full sun at the end of the record. None if the method gives none."""
    capacity_error_kw: float
    pv_found: bool
    warnings: tuple[str, ...]
    inputs: Mapping[str, Mapping[str, str]]
    banks: tuple[Bank, ...]

    def heading(self) -> str:
        coverage = self.summary["coverage"] or 0.0
        part = f", of which {coverage:.0%} is known" * (coverage < FULL_COVERAGE)
        zone = zone_in_words(str(self.end.tzinfo))
        return f"{in_words(self.summary['start'])} to {in_words(self.end)} ({zone}){part}"

    def capacity(self) -> Answer:
        if not self.pv_found:
            return Answer("PV capacity", "none found")
        if self.capacity_kw is None:
            return Answer("PV capacity", "not estimated", remark=f'by the method "{self.method}"')
        margin = Z_90 * self.capacity_error_kw
        interval = _between(max(self.capacity_kw - margin, 0.0), self.capacity_kw + margin, "kW")
        return Answer("PV capacity", amount(self.capacity_kw, "kW"), interval, "its output in full sun")

    def energy(self) -> Answer:
        pv, load = self.summary["pv_kwh"], self.summary["load_kwh"]
        if not (self.pv_found or self.summary["pv_low_kwh"]):  # an export by day shows some even so
            return Answer("PV energy", "none found")
        share = f"{pv / load:.0%} of the load's energy" if pv is not None and (load or 0) > 0 else ""
        return self._answer("PV energy", "pv", "kWh", share)

    def peak(self) -> Answer:
        time, net = self.summary["peak_time"], amount(self.summary["peak_net_kw"], "kW")
        return self._answer(
            "Peak load", "peak_load", "kW", f"{in_words(time)}; net peak {net}" if time else ""
        )

    def lowest(self) -> Answer:
        return self._answer("Lowest daytime load", "min_daytime_load", "kW", "from 10:00 to 16:00")

    def each(self) -> list[Answer]:
        return [self.capacity(), self.energy(), self.peak(), self.lowest()]

    def _answer(self, question: str, stem: str, unit: str, remark: str) -> Answer:
        return answer_in(self.summary, stem, unit)._replace(question=question, remark=remark)

    def _rows(self) -> list[Answer]:
        return [it._replace(interval=it.interval and f"90 %: {it.interval}") for it in self.each()]

    def __str__(self) -> str:
        return f"{self.heading()}\n{aligned([('', *row) for row in self._rows()], right=(2,))}"

    def html(self) -> Html:
        return joined([tag("p", self.heading()), html_table((), self._rows())])


def answer_in(row: Mapping[str, Any], stem: str, unit: str) -> Answer:
    """One estimate in a row of a summary, with its interval."""
    value, low, high = (row[f"{stem}{part}_{unit.lower()}"] for part in ("", "_low", "_high"))
    return Answer(stem, amount(value, unit), "" if low is None or high is None else _between(low, high, unit))


def amount(value: float | None, unit: str) -> str:
    if value is None or not math.isfinite(value):
        return "unknown"
    (figure,), unit = _figures([value], unit)
    return f"{figure} {unit}"


def _between(low: float, high: float, unit: str) -> str:
    (first, last), unit = _figures([low, high], unit)
    return f"{first} to {last} {unit}"


def _figures(values: list[float], unit: str) -> tuple[list[str], str]:
    """To three figures of the largest, which is as many as an estimate has. Much energy is in MWh."""
    if unit == "kWh" and max(map(abs, values)) >= 10_000:
        values, unit = [value / 1000 for value in values], "MWh"
    places = min(2 - math.floor(math.log10(max(map(abs, values)) or 100)), 3)
    return [f"{round(value, places) + 0.0:,.{max(places, 0)}f}" for value in values], unit


def aligned(rows: list[tuple[str, ...]], right: tuple[int, ...] = ()) -> str:
    """Rows as lines of text, without the columns that are empty but for the first."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        [
            cell.rjust(widths[k]) if k in right else cell.ljust(widths[k])
            for k, cell in enumerate(row)
            if widths[k] or not k
        ]
        for row in rows
    )
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def rows_of(table: pa.Table) -> list[dict[str, Any]]:
    """Like `to_pylist`, which would import pandas for its stamps."""
    columns = [
        [
            None if stamp is None else on_clock(stamp, column.type.tz)
            for stamp in column.cast(pa.int64()).to_pylist()
        ]
        if pa.types.is_timestamp(column.type)
        else column.to_pylist()
        for column in table.columns
    ]
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]
