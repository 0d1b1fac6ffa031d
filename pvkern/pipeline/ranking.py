"""A fleet's results together: as a dict, as tables, and ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from pvkern._arrow import to_table, with_device
from pvkern._html import bullets, html_table, tag
from pvkern._tabular import Tabular
from pvkern.errors import PvkernError
from pvkern.pipeline.answers import Answers, aligned
from pvkern.pipeline.model import Disaggregation, answers_of

_SHOWN = 20
_BANDS = ("pv_low_kw", "pv_high_kw", "load_low_kw", "load_high_kw")
HEADER = ("device", "PV capacity", "PV energy", "peak load", "lowest daytime load", "warnings")


@dataclass
class Ranking:
    """The answers of a fleet, without its rows."""

    answers: dict[str, Answers] = field(default_factory=dict)
    failures: dict[str, PvkernError] = field(default_factory=dict)

    def ranked(self) -> list[tuple[str, Answers]]:
        """By PV energy, which every method gives."""
        return sorted(self.answers.items(), key=lambda pair: -(pair[1].summary["pv_kwh"] or 0.0))

    def heading(self) -> str:
        failed = f"; {len(self.failures):,} more failed" * bool(self.failures)
        return f"{len(self.answers):,} feeder{'s' * (len(self.answers) != 1)}, ranked by PV energy{failed}"

    def rows(self) -> list[tuple[str, ...]]:
        """Those at the top."""
        rows = [
            (name_in_print(name), *(each.value for each in answers.each()), str(len(answers.warnings)))
            for name, answers in self.ranked()[:_SHOWN]
        ]
        more = len(self.answers) - _SHOWN
        return rows + [(f"and {more:,} more", *[""] * (len(HEADER) - 1))] * (more > 0)

    def failed(self) -> list[str]:
        return [f"{name_in_print(name)} failed: {error}" for name, error in self.failures.items()]

    def __str__(self) -> str:
        table = aligned([HEADER, *self.rows()], right=tuple(range(1, len(HEADER))))
        return "\n".join([self.heading(), table, *self.failed()])


def name_in_print(device: str) -> str:
    """Without characters that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in device) or "(unnamed)"


class Fleet(dict[str, Disaggregation], Tabular):
    """A `Disaggregation` for each device, by name. Printed, it is a ranked table.

    `disaggregate_devices` makes it. Its `failures` has the error of each feeder that gave no result.
    """

    def __init__(self, *results: Any) -> None:
        super().__init__(*results)
        self.failures: dict[str, PvkernError] = {}
        """What was wrong with each device that has no result."""

    @property
    def tz(self) -> str | None:
        """The feeders' zone, if they share one."""
        zones = {result.tz for result in self.values()}
        return zones.pop() if len(zones) == 1 else None

    def to_arrow(self) -> pa.Table:
        """The rows of every feeder, with a `device` column."""
        return pa.concat_tables(rows_with_device(name, result) for name, result in self.items())

    def summary(self, by: str | None = None) -> pa.Table:
        """Each feeder's `summary`, with a `device` column. Stamps are in UTC if the zones differ.

        Args:
            by: "day", "month" or "year", for a row each. By default a feeder has one row.
        """
        return joined_by_device([with_device(it.summary(by), name, first=True) for name, it in self.items()])

    def __str__(self) -> str:
        return str(ranking_of(self))

    def __repr__(self) -> str:
        return f"Fleet({len(self)} feeders, {len(self.failures)} failures)"

    def _repr_html_(self) -> str:
        ranking = ranking_of(self)
        table = html_table(HEADER, ranking.rows())
        return tag("div", tag("p", ranking.heading()), table, bullets(ranking.failed()))


def ranking_of(results: Mapping[str, Disaggregation]) -> Ranking:
    answers = {name: answers_of(result) for name, result in results.items()}
    return Ranking(answers, getattr(results, "failures", {}))


def rows_with_device(device: str, result: Disaggregation) -> pa.Table:
    """With the same columns whatever its method, so that feeders can be written as they come."""
    columns = {
        name: getattr(result, name) for name in ("time", "net_kw", "load_kw", "pv_kw", *_BANDS, "flags")
    }
    unknown = np.full(len(result), np.nan)
    return with_device(
        to_table({name: unknown if it is None else it for name, it in columns.items()}), device
    )


def joined_by_device(tables: Sequence[pa.Table]) -> pa.Table:
    """With every column that any has. Stamps are in UTC if their zones differ."""
    stamps = {each.type for table in tables for each in table.schema if pa.types.is_timestamp(each.type)}
    if len(stamps) > 1:
        utc = pa.timestamp("ns", "UTC")
        schemas = (
            [it.with_type(utc) if it.type in stamps else it for it in table.schema] for table in tables
        )
        tables = [table.cast(pa.schema(schema)) for table, schema in zip(tables, schemas, strict=True)]
    return pa.concat_tables(tables, promote_options="default").combine_chunks()
