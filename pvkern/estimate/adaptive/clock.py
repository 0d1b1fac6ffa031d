"""The feeder's own clock: which day it is, whether a working day, and the time of day."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Ints, frozen
from pvkern._time import DAY, HOUR, MINUTE, SECOND, local_ns, zone
from pvkern.estimate.record.days_off import DaysOff

HOURS = np.arange(24) + 0.5
"""The middles of the hours, at which a model's tables are given."""
MINUTES_A_DAY = DAY // MINUTE
_USUAL_NOON = 12.5
"""The sun is highest at about 12:00 on the clock in winter, and 13:00 in summer."""
_FURTHEST_NOON = 4.0
"""Hours from the usual. Even the west of China is nearer."""
_BLOCK_DAYS, _FEWEST_DAYS = 28, 4
_SAMPLE = 20_000


class Calendar(NamedTuple):
    """For the middle of each row."""

    day: Ints
    """Local days since 1970."""
    minute: Ints
    """Since local midnight."""


@dataclass(frozen=True)
class Clock:
    tz: str | None
    offset: int
    """Nanoseconds ahead of UTC, where there is no `tz`."""
    days_off: DaysOff = field(default_factory=DaysOff)
    solar_tables: bool = True
    """Whether PV's tables stay with the sun when the clocks change. In format 1 they did not."""

    def solar_hours(self, day: Ints) -> Ints:
        """`(days, 24)`: where each local hour stands in a table of PV, which is by the hours of UTC."""
        ahead = np.array(
            [self.offset if self.tz is None else _offset_at_noon(self.tz, each) for each in day.tolist()],
            np.int64,
        )
        hours: Ints = (np.arange(24) - (ahead // HOUR * self.solar_tables)[:, None]) % 24
        return hours

    def read(self, time: Ints, step: int) -> Calendar:
        local = time + self.offset if self.tz is None else local_ns(time, self.tz)
        local += step // 2
        local //= MINUTE
        day = local // MINUTES_A_DAY
        local -= day * MINUTES_A_DAY
        return Calendar(frozen(day), local)


@lru_cache(4096)
def _offset_at_noon(tz: str, day: int) -> int:
    noon = datetime(1970, 1, 1, 12) + timedelta(days=day)
    return (zone(tz).utcoffset(noon) or timedelta()) // timedelta(seconds=1) * SECOND


def find_clock(time: Ints, step: int, lit: Bools, tz: str | None) -> tuple[Clock, list[str]]:
    """The zone's clock if the sun agrees with it, and otherwise one that is set by the sun."""
    daytime = time[lit]
    daytime = daytime[:: len(daytime) // _SAMPLE + 1]

    def noon_error(clock: Clock) -> float:
        hours = clock.read(daytime, step).minute / 60 - _USUAL_NOON
        return float(np.angle(np.exp(2j * np.pi * hours / 24).sum())) * 24 / (2 * np.pi)

    solar = Clock(None, -round(noon_error(Clock(None, 0))) * HOUR)
    if tz is None:
        return solar, []
    error = noon_error(Clock(tz, 0))
    if abs(error) <= _FURTHEST_NOON:
        return Clock(tz, 0), []
    return solar, [
        f"the proxy's day is centred on {(_USUAL_NOON + error) % 24:.0f}:00 in {tz}, so the time of day was "
        "taken from the sun instead; check tz, and that the stamps are in UTC"
    ]


def blocks(day: Ints) -> list[slice]:
    """Increasing days, cut into even blocks of about four weeks, and at long gaps."""
    edges = [0]
    for gap in (np.flatnonzero(np.diff(day) > _BLOCK_DAYS) + 1).tolist():
        if min(gap - edges[-1], len(day) - gap) >= _FEWEST_DAYS:
            edges.append(gap)
    cuts = [0]
    for start, stop in pairwise([*edges, len(day)]):
        count = max(round((stop - start - 1) / _BLOCK_DAYS), 1)
        cuts += [start + (stop - start) * (number + 1) // count for number in range(count)]
    return [slice(start, stop) for start, stop in pairwise(cuts)]
