"""Rows that are numbered within their day, by hour or by settlement period, as times."""

import re
from dataclasses import dataclass

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, HOUR, format_duration, format_ns
from pvkern.errors import ReadError, option
from pvkern.io.cells.local_time import day_lengths
from pvkern.io.cells.time_columns import TimeColumns


@dataclass(frozen=True)
class Numbering:
    size: int
    first: int
    """The number of the interval that begins at midnight."""
    hourly: bool

    @classmethod
    def of(cls, numbers: Floats, hourly: bool, time: TimeColumns, label: str) -> "Numbering":
        low, high = np.nanmin(numbers, initial=np.inf), np.nanmax(numbers, initial=0)
        if hourly:
            return cls(HOUR, int(time.says_ending or (low >= 1 and high >= 24)), True)
        counts = [count for count in (24, 48, 96, 144, 288) if abs(high + (low == 0) - count) <= count / 24]
        if re.search(r"settlement|trading|half|\bsp\b", time.name, re.IGNORECASE) and high <= 50:
            counts = [48]
        if not counts:
            raise ReadError(
                f"{label}: the periods in {time.name!r} run to {high:g}, which does not tell how long they "
                "are; give at least one whole day"
            )
        return cls(DAY // counts[0], int(low > 0), False)

    def place(
        self, stamps: Ints, numbers: Floats, blank: Bools, tz: str, label: str
    ) -> tuple[Ints, Ints, Bools]:
        """Clock times, the time that has passed since each, and which rows are intervals of their day.

        On a day when the clock changes, some count the intervals that pass, and others follow the clock.
        """
        index, days, usual = numbers - self.first, stamps // DAY, DAY // self.size
        passed, counts = np.zeros(len(stamps), bool), day_lengths(days, tz) // self.size
        used = ~(blank & (index >= np.maximum(counts, usual)))
        for day in np.unique(days[counts != usual]):
            rows = np.flatnonzero((days == day) & used)
            if (count := counts[rows[0]]) < usual and len(np.unique(index[rows])) > count:
                used[rows[blank[rows]]] = False
                rows = rows[~blank[rows]]
            labels, ranks = np.unique(index[rows], return_inverse=True)
            extra = np.flatnonzero(index[rows] == usual)
            if len(labels) == count > usual and self.hourly and extra[0] > 0 and extra[-1] < len(rows) - 1:
                # Hour 25 stands where the repeated hour belongs.
                index[rows[extra]] = min(index[rows[extra[0] - 1]], index[rows[extra[-1] + 1]])
            elif len(labels) == count:
                index[rows], passed[rows] = ranks, True
            elif len(labels):
                passed[rows] = labels[-1] >= usual or (not self.hourly and labels[-1] < min(count, usual - 1))
        if (beyond := used & (index >= np.maximum(counts, usual))).any():
            row = int(beyond.argmax())
            raise ReadError(
                f"{label} has interval {numbers[row]:g} on {format_ns(stamps[row])[:10]}, a day that has "
                f"{counts[row]} of {format_duration(self.size)} in {tz}; check {option('tz')}"
            )
        since = np.rint(index * self.size).astype(np.int64)
        return stamps + since * ~passed, since * passed, used
