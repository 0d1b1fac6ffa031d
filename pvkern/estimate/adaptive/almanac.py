"""A model's seasons: which one serves each day, and a record's rows as they read them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import HOUR
from pvkern.estimate.adaptive.clock import Clock
from pvkern.estimate.adaptive.hours import Inputs
from pvkern.estimate.adaptive.season import Season
from pvkern.estimate.adaptive.sunshine import Blend, roughness
from pvkern.estimate.record.faults import row_flags
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Flag, marked_with, without_faults

_YEAR = 364
_IN_SEASON = 21
"""Days beyond those of its fit for which a season's dawn, dusk and load still hold."""
_SMOOTHED = 5 * HOUR // 60
"""How far the usual moving average spreads a faulty reading."""
_NIGHT, _DUSK, _NOON = 0.02, 0.25, 0.9
"""Shares of a usual noon's sunshine."""


class Part(NamedTuple):
    """Consecutive rows, of whole days, that one season serves."""

    rows: slice
    season: Season
    in_season: bool

    def broad_daylight(self, share: float) -> float:
        """The usual sunshine above which a dark proxy is suspect. In another season only noon is sure."""
        return float((share if self.in_season else _NOON) * self.season.of_pv["usual_sun"].max())


@dataclass(frozen=True, eq=False)
class Almanac:
    clock: Clock
    seasons: tuple[Season, ...]

    def parts(self, day: Ints) -> Iterator[Part]:
        starts = np.flatnonzero(np.diff(day, prepend=day[:1] - 1))
        which, near = self._choose(day[starts])
        changes = np.flatnonzero(np.diff(2 * which + near, prepend=-1))
        for change, stop in zip(changes, [*starts[changes[1:]], len(day)], strict=False):
            yield Part(slice(int(starts[change]), int(stop)), self.seasons[which[change]], bool(near[change]))

    def _choose(self, days: Ints) -> tuple[Ints, Bools]:
        """The season nearest to each day, or beyond the fit to that time of year, and if it is near."""
        first, last = np.array([(season.first_day, season.last_day) for season in self.seasons]).T

        def distance(days: Ints) -> Ints:
            return np.asarray(np.maximum(first - days[:, None], days[:, None] - last).clip(0))

        years = -(np.minimum(last[-1] - days, 0) // _YEAR) + np.minimum(days - first[0], 0) // _YEAR
        direct, yearly = distance(days), distance(days - _YEAR * years)
        apart = np.where(
            (direct.min(axis=1) <= np.maximum(yearly.min(axis=1), _IN_SEASON))[:, None], direct, yearly
        )
        return apart.argmin(axis=1), apart.min(axis=1) <= _IN_SEASON


def without_bad_readings(record: Record) -> Record:
    """With NaN for a faulty Q, and for a faulty proxy unless that leaves no daylight. Each is warned of."""
    if record.q_kvar is not None and (faulty := marked_with(row_flags(record), Flag.REACTIVE_FAULT)).any():
        record = replace(record, q_kvar=np.where(faulty, np.nan, record.q_kvar))
    proxies = without_faults(record.proxies, record.spells, _SMOOTHED // record.step)
    some_left = (
        proxies is record.proxies or (np.isfinite(proxies) & record.day).sum() * record.step >= 6 * HOUR
    )
    return replace(record, proxies=proxies) if some_left else record


def rows_of(record: Record, clock: Clock, blend: Blend, *, causal: bool) -> Inputs:
    day, minute = clock.read(record.time, record.step)
    sun = blend.sunshine(record)
    if record.sky is not None:
        sun[np.isnan(sun) & (record.sky == 0)] = 0.0
    rough = roughness(record.time, record.step, day, sun, causal=causal)
    return Inputs(
        record.time, record.step, day, minute, record.net_kw, sun, rough, record.q_kvar, record.temperature_c
    )


def surely_dark(usual_share: Floats, sleeps: bool) -> Bools:
    """Where a missing proxy stands for darkness. One that `sleeps` is silent from a dusk that varies."""
    return usual_share < (_DUSK if sleeps else _NIGHT)
