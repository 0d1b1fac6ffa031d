"""A record as a table of hourly means, a day to a row."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern.estimate.adaptive.clock import Calendar, is_workday


class HourlyMeans:
    """Averages the usable rows of any series by local day and hour. Days with no such row are left out."""

    def __init__(self, calendar: Calendar, usable: Bools) -> None:
        self._rows = slice(None) if usable.all() else np.flatnonzero(usable)
        hour = (calendar.day * 24 + calendar.minute // 60)[self._rows]
        self._starts = np.concatenate(([0], np.flatnonzero(hour[1:] != hour[:-1]) + 1))
        self.days: Ints
        self.days, day_number = np.unique(hour[self._starts] // 24, return_inverse=True)
        self._cells = day_number * 24 + hour[self._starts] % 24
        self.count = self._table(np.diff(self._starts, append=len(hour)).astype(np.float64))

    def __call__(self, values: Floats) -> Floats:
        """`(days, 24)`, with zero for an hour that has no rows."""
        return self._table(np.add.reduceat(values[self._rows], self._starts)) / np.maximum(self.count, 1)

    def of_known(self, values: Floats) -> Floats:
        """The same for a series with missing values of its own. An hour in which all are missing is NaN."""
        known = np.isfinite(values)
        if known.all():
            return self(values)
        with np.errstate(invalid="ignore"):
            return self(np.where(known, values, 0.0)) / self(known.astype(np.float64))

    def _table(self, sums: Floats) -> Floats:
        table = np.bincount(self._cells, sums, len(self.days) * 24)
        return table.astype(np.float64, copy=False).reshape(-1, 24)


@dataclass(frozen=True, eq=False)
class Hours:
    """Each table is `(days, 24)`."""

    day: Ints
    """`(days,)`."""
    seen: Bools
    net_kw: Floats
    sun: Floats
    roughness: Floats
    q_kvar: Floats | None
    alternatives: tuple[Floats, ...] = ()
    """For each of several proxies, by how much its own sunshine exceeds `sun`."""

    @property
    def workday(self) -> Bools:
        return is_workday(self.day)

    def usual(self, table: Floats) -> Floats:
        """The mean of each hour of the day."""
        mean: Floats = (table * self.seen).sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1)
        return mean

    def thinned(self, most: int) -> Self:
        """At most so many days, spread over the record, with daylight if they can be."""
        if len(self.day) <= most:
            return self
        # Multiples of the golden ratio never fall into step with the week.
        turn = np.arange(len(self.day)) * (5**0.5 - 1) / 2 % 1
        kept = np.sort(np.lexsort((turn, ~self.sun.any(axis=1)))[:most])
        return replace(
            self,
            day=self.day[kept],
            seen=self.seen[kept],
            net_kw=self.net_kw[kept],
            sun=self.sun[kept],
            roughness=self.roughness[kept],
            q_kvar=None if self.q_kvar is None else self.q_kvar[kept],
            alternatives=tuple(table[kept] for table in self.alternatives),
        )
