"""A record's rows, cleared of the faults that are known, and searched for more."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern.estimate.adaptive.almanac import Almanac, surely_dark
from pvkern.estimate.adaptive.checks import BROAD_DAYLIGHT, dark_by_day, find_faults
from pvkern.estimate.adaptive.clock import Clock, blocks
from pvkern.estimate.adaptive.hours import HourlyMeans, Hours, Inputs
from pvkern.estimate.record.faults import row_flags
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Flag, Flags, Spell, flags_of, marked_with

NO_NET = Flag.POWER_FAULT | Flag.FEEDER_DEAD | Flag.FEEDER_CHANGED
"""Net power says nothing of the usual feeder in rows with these flags."""


@dataclass
class Review:
    record: Record
    rows: Inputs
    clock: Clock
    flags: Flags = field(init=False)
    """The record's own."""
    missing: Bools = field(init=False)
    """Where no proxy can be used."""
    usual_share: Floats = field(init=False)
    """For each row in which the proxy is dark or missing, its usual sunshine against a usual noon's."""

    def __post_init__(self) -> None:
        self.flags, rows = row_flags(self.record), self.rows
        self.missing = np.isnan(rows.sun)
        means = HourlyMeans(rows, np.ones(len(rows.time), np.bool_))
        sun, solar = means(np.nan_to_num(rows.sun)), self.clock.solar_hours(means.days)
        lit, table = np.flatnonzero(sun.any(axis=1)), np.ones(sun.shape)
        for block in blocks(means.days[lit]) if len(lit) else ():
            days = lit[block]
            counts = np.bincount(solar[days].ravel(), (means.count[days] > 0).ravel(), 24)
            usual = np.bincount(solar[days].ravel(), sun[days].ravel(), 24) / np.maximum(counts, 1)
            served = slice(days[0] if block.start else 0, None)
            table[served] = (usual / usual.max())[solar[served]]
        dark = np.flatnonzero(~(rows.sun > 0))
        self.usual_share = np.ones(len(rows.time))
        self.usual_share[dark] = table[means.days.searchsorted(rows.day[dark]), rows.minute[dark] // 60]

    @property
    def proxy_sleeps(self) -> bool:
        """Whether the proxy is mostly missing at night."""
        at_night = self.missing[surely_dark(self.usual_share, False)]
        return bool(len(at_night) and at_night.mean() > 0.5)

    def darken(self, proxy_sleeps: bool) -> None:
        """Take a missing proxy as dark in the hours in which it usually is."""
        self.rows.sun[self.missing & surely_dark(self.usual_share, proxy_sleeps)] = 0.0

    def usable(self, spells: Iterable[Spell] = ()) -> Bools:
        """The rows that a fit may learn from. A proxy that is dark in broad daylight is not trusted."""
        usable: Bools = (
            np.isfinite(self.rows.net_kw) & ~np.isnan(self.rows.sun) & ~marked_with(self.flags, NO_NET)
        )
        for spell in spells:
            usable[spell.start : spell.stop] &= not spell.fault.flag & (NO_NET | Flag.PROXY_FAULT)
        usable &= (self.rows.sun != 0) | (self.usual_share <= BROAD_DAYLIGHT)
        return usable

    def hours(self, usable: Bools) -> Hours:
        return Hours.of(self.rows, HourlyMeans(self.rows, usable), self.clock, self.record.sky)

    def faults(self, almanac: Almanac, hours: Hours) -> list[Spell]:
        """Those that show against a model. `hours` are those of all the usable rows."""
        found = (
            find_faults(almanac, hours, self.rows, clear_sky=self.record.clear_sky) if len(hours.day) else []
        )
        if self.record.clear_sky:
            return found
        untrusted = marked_with(self.flags | flags_of(found, len(self.flags)), NO_NET)
        return found + dark_by_day(almanac, self.rows, np.where(untrusted, np.nan, self.rows.net_kw))
