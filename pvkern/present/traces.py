"""Rows drawn over time. More than two weeks are drawn a day at a time, as each day's mean and range."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._clock import Instant, span_ns
from pvkern._time import DAY, Times, as_datetime, local_ns
from pvkern.errors import InputError
from pvkern.estimate.record.measurements import rows_between, usual_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONG = 14 * DAY


class Traces:
    """Draws the rows of a record that lie between `start` and `end`."""

    def __init__(self, time: Times, tz: str | None, start: Instant | None, end: Instant | None) -> None:
        self.tz, self.span = tz or "UTC", span_ns(start, end, tz)
        self.rows = rows_between(time.view(np.int64), *self.span)
        self.time: Ints = time.view(np.int64)[self.rows]
        if len(time) and not len(self.time):
            raise InputError(f"the record has no row between start={start!r} and end={end!r}")
        self.daily = bool(len(self.time) and self.time[-1] - self.time[0] > _LONG)

    def title(self, subject: str) -> str:
        return subject + ": each day's mean and range" * self.daily

    def line(self, axes: "Axes", values: Floats, colour: str, name: str, *, reference: bool = False) -> None:
        """A `reference` is drawn behind and unshaded, so that it hides nothing."""
        time, values = self.time, values[self.rows]
        order = 1.9 if reference else 2
        if not self.daily:
            axes.plot(*_broken(time, values), color=colour, linewidth=1, label=name, zorder=order)
            return
        day = local_ns(time, self.tz) // DAY
        starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        values = _without_sparse_days(values, starts)
        known = np.isfinite(values)
        count = np.add.reduceat(known.astype(np.int64), starts)
        mean = np.add.reduceat(np.where(known, values, 0.0), starts) / np.where(count, count, np.nan)
        noon = time[starts] + (day[starts] * DAY + DAY // 2 - local_ns(time[starts], self.tz))
        axes.plot(*_broken(noon, mean), color=colour, linewidth=1, label=name, zorder=order)
        (stamps, low), (_, high) = (_broken(noon, end.reduceat(values, starts)) for end in (np.fmin, np.fmax))
        if reference:
            axes.plot(stamps, high, color=colour, linewidth=0.8, linestyle=":", label=f"{name}: highest")
        else:
            axes.fill_between(stamps, low, high, color=colour, alpha=0.22, lw=0, label=f"{name}: range")

    def band(self, axes: "Axes", low: Floats | None, high: Floats | None, colour: str, name: str) -> None:
        if low is not None and high is not None and not self.daily:
            (stamps, low), (_, high) = (_broken(self.time, edge[self.rows]) for edge in (low, high))
            axes.fill_between(stamps, low, high, color=colour, alpha=0.25, linewidth=0, label=name)

    def steps(self, starts: Times, values: Floats) -> tuple[Times, Floats]:
        """For `step`: values that hold from each start, within the rows that are shown."""
        edges = np.clip(np.append(starts.view(np.int64), self.time[-1]), self.time[0], self.time[-1])
        shown = np.flatnonzero(np.diff(edges)) if len(self.time) > 1 else np.array([-1])
        return as_datetime(np.append(edges[shown], edges[-1])), np.append(values[shown], values[shown[-1]])


def _without_sparse_days(values: Floats, starts: Ints) -> Floats:
    """NaN throughout each day of which too little is known to give its mean and range."""
    rows, known = np.diff(starts, append=len(values)), np.isfinite(values)
    unknown = np.add.reduceat((~known).astype(np.int64), starts) / rows
    # PV is known to be zero at night even in an outage, and a winter's night is most of the day.
    only_zeros = ~np.logical_or.reduceat(known & (values != 0), starts)
    return np.where(np.repeat(unknown > np.where(only_zeros, 0.1, 0.5), rows), np.nan, values)


def _broken(time: Ints, values: Floats) -> tuple[Any, Floats]:
    """With a NaN in each gap, so that no line is drawn across it."""
    gaps = np.flatnonzero(np.diff(time) > 1.5 * (usual_step(time) or 0)) + 1
    return as_datetime(np.insert(time, gaps, time[gaps])), np.insert(values, gaps, np.nan)
