"""A record as a table of hourly means, a day to a row."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import HOUR
from pvkern.estimate.adaptive.clock import Clock


class Inputs(NamedTuple):
    """Rows as a season reads them: a record's own, or its hourly means."""

    time: Ints
    step: int
    day: Ints
    minute: Ints
    net_kw: Floats
    sun: Floats
    """NaN where no proxy can be used."""
    roughness: Floats
    q_kvar: Floats | None
    temperature_c: Floats | None

    def take(self, rows: slice | Ints) -> "Inputs":
        return Inputs._make(each[rows] if isinstance(each, np.ndarray) else each for each in self)


class HourlyMeans:
    """Averages the usable rows of any series by local day and hour. Days with no such row are left out."""

    def __init__(self, rows: Inputs, usable: Bools) -> None:
        self._rows = slice(None) if usable.all() else np.flatnonzero(usable)
        hour = (rows.day * 24 + rows.minute // 60)[self._rows]
        self._starts = np.flatnonzero(np.concatenate((usable.any(keepdims=True), hour[1:] != hour[:-1])))
        self.days: Ints
        self.days, day_number = np.unique(hour[self._starts] // 24, return_inverse=True)
        self._cells = day_number * 24 + hour[self._starts] % 24
        self.count = self._table(np.diff(self._starts, append=len(hour)).astype(np.float64))

    def __call__(self, values: Floats) -> Floats:
        """`(days, 24)`, with zero for an hour that has no rows."""
        return self._table(np.add.reduceat(values[self._rows], self._starts)) / np.maximum(self.count, 1)

    def of_known(self, values: Floats | None) -> Floats | None:
        """The same for a series with missing values of its own. An hour in which all are missing is NaN."""
        if values is None:
            return None
        known = np.isfinite(values)
        if known.all():
            return np.where(self.count > 0, self(values), np.nan)
        with np.errstate(invalid="ignore"):
            return self(np.where(known, values, 0.0)) / self(known.astype(np.float64))

    def _table(self, sums: Floats) -> Floats:
        table = np.bincount(self._cells, sums, len(self.days) * 24)
        return table.astype(np.float64, copy=False).reshape(-1, 24)


@dataclass(frozen=True, eq=False)
class Hours:
    """Each array has an entry, or a row of 24, for each day."""

    day: Ints
    workday: Bools
    solar_hour: Ints
    seen: Bools
    net_kw: Floats
    sun: Floats
    roughness: Floats
    q_kvar: Floats | None
    temperature_c: Floats | None
    sky: Floats | None
    plant_size: Floats
    """Against the size that is fitted, where PV changed in a step."""
    alternatives: Floats | None = None
    """`(days, 24, proxies)`: by how much each proxy's own sunshine exceeds `sun`."""

    @classmethod
    def of(cls, rows: Inputs, means: HourlyMeans, clock: Clock, sky: Floats | None = None) -> Self:
        days = means.days
        return cls(
            day=days,
            workday=clock.days_off.is_workday(days),
            solar_hour=clock.solar_hours(days),
            seen=means.count > 0,
            net_kw=means(rows.net_kw),
            sun=means(rows.sun),
            roughness=means(rows.roughness),
            q_kvar=means.of_known(rows.q_kvar),
            temperature_c=means.of_known(rows.temperature_c),
            sky=None if sky is None else means(sky),
            plant_size=np.ones(len(days)),
        )

    def take(self, days: slice | Bools) -> Self:
        return replace(self, **{name: each[days] for name, each in vars(self).items() if each is not None})

    def plant_sizes(self) -> list[tuple[int, int, float]]:
        """The first and last day of each size that the plant had, and that size."""
        edges = [*np.flatnonzero(np.diff(self.plant_size, prepend=-1.0)).tolist(), len(self.day)]
        return [
            (self.day.item(start), self.day.item(stop - 1), self.plant_size.item(start))
            for start, stop in pairwise(edges)
        ]

    def as_rows(self) -> Inputs:
        """A row for each hour, on the local clock."""
        day, hour = np.repeat(self.day, 24), np.tile(np.arange(24), len(self.day))
        net_kw, sun = (np.where(self.seen, table, np.nan).ravel() for table in (self.net_kw, self.sun))
        q_kvar, temperature_c = (None if t is None else t.ravel() for t in (self.q_kvar, self.temperature_c))
        time = (24 * day + hour) * HOUR
        return Inputs(
            time, HOUR, day, 60 * hour + 30, net_kw, sun, self.roughness.ravel(), q_kvar, temperature_c
        )

    def usual_by_sun(self, table: Floats) -> Floats:
        """`(24,)`: the mean of each solar hour. An hour that was never seen lies between its neighbours."""
        at = self.solar_hour[self.seen]
        count = np.bincount(at, minlength=24)
        known = np.flatnonzero(count)
        return np.interp(
            np.arange(24), known, np.bincount(at, table[self.seen], 24)[known] / count[known], period=24
        )

    def most_by_sun(self, table: Floats) -> Floats:
        most = np.zeros(24)
        np.maximum.at(most, self.solar_hour[self.seen], table[self.seen])
        return most

    def usual_by_kind(self, table: Floats) -> Floats:
        """`(2, 24)`: the mean of each local hour, on days off and on working days. NaN is left out."""
        known = self.seen & np.isfinite(table)
        usual = np.full((2, 24), table[known].mean())
        for row, days in ((usual, slice(None)), (usual[0], ~self.workday), (usual[1], self.workday)):
            count = known[days].sum(axis=0)
            np.divide(np.where(known, table, 0.0)[days].sum(axis=0), count, out=row, where=count > 0)
        return usual
