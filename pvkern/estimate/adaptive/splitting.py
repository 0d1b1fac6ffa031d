"""Net power shared out between load and PV, row by row."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._threads import map_in_order, thread_count
from pvkern.estimate.adaptive.almanac import Almanac, Part, surely_dark
from pvkern.estimate.adaptive.hours import Inputs
from pvkern.estimate.adaptive.review import NO_NET
from pvkern.estimate.adaptive.smoothing import pv_error
from pvkern.estimate.estimator import Z_90
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.screening import SPIKE
from pvkern.estimate.record.spells import Flag, Flags, Spell, marked_with

_ROWS_A_THREAD, _MOST_THREADS = 100_000, 4
_BATCH_ROWS = 16_384
"""Whole days are split in batches of about this many rows, whose working arrays stay in the cache."""
_SURE_OF_PV = 0.95
"""With a smaller chance of any PV, the 90 % band reaches down to zero."""
_BROAD_DAYLIGHT = 0.45
"""Of a usual noon's sunshine."""
_DEAD = 1e-4
"""Of the load."""


@dataclass(frozen=True, eq=False)
class Splitter:
    """One record's split."""

    almanac: Almanac
    record: Record
    rows: Inputs
    flags: Flags
    """It adds what single rows show."""
    fitted_step: int
    chance_of_pv: float
    load_is_positive: bool
    proxy_sleeps: bool
    checks_rows: bool
    causal: bool

    def split(self, spells: Sequence[Spell]) -> Floats:
        """`(4, n)`: PV, the two ends of its band, and the error that its rows share."""
        columns = np.empty((4, len(self.flags)))
        day = self.rows.day
        batches = [
            part._replace(rows=rows)
            for part in self.almanac.parts(day)
            for rows in _whole_days(day, part.rows)
        ]
        threads = min(thread_count(None), 1 + len(day) // _ROWS_A_THREAD, _MOST_THREADS)
        for batch, values in zip(batches, map_in_order(self._split_days, batches, threads), strict=True):
            columns[:, batch.rows] = values
        for spell in spells:
            if spell.fault.flag is Flag.FEEDER_CHANGED:  # nobody knows how much PV went with the load
                columns[:, spell.start : spell.stop] *= spell.ratio * np.array([[1.0], [0.5], [1.5], [1.0]])
        return columns

    def _split_days(self, part: Part) -> Floats:
        season, rows, flags = part.season, self.rows.take(part.rows), self.flags[part.rows]
        tables = season.tables(rows, self.almanac.clock)
        sun = self._usable_sun(part, rows, tables["usual_sun"], flags)
        if self.checks_rows and self.causal and rows.q_kvar is not None:
            nothing = np.abs(rows.net_kw) + np.abs(rows.q_kvar) < _DEAD * season.load_size_kw
            flags[nothing & self.load_is_positive] |= Flag.FEEDER_DEAD.value
        net_kw = np.where(marked_with(flags, NO_NET), np.nan, rows.net_kw) if flags.any() else rows.net_kw
        expected = season.expect(rows._replace(sun=sun, net_kw=net_kw), tables, causal=self.causal)
        errors = replace(season.errors, white=season.errors.white * math.sqrt(self.fitted_step / rows.step))
        clear_kw = season.capacity_kw * tables["brightest"] if self.checks_rows else None
        correction_kw, variance = pv_error(expected, errors, clear_kw, causal=self.causal)
        pv_kw = expected.pv_kw + correction_kw
        pv_kw[~np.isfinite(rows.net_kw)] = np.nan
        shared = tables["error_kw"] ** 2 + (tables["error_per_sun"] * expected.level) ** 2
        unseen = season.unseen_error_kw**2 * np.sqrt(expected.exposure)
        margin_kw = Z_90 * np.sqrt(season.own_error**2 * variance + shared + unseen)

        # Whatever is exported must at least have been generated.
        least_kw = np.fmax(-net_kw, 0.0) if self.load_is_positive else 0.0
        likely_kw = self.chance_of_pv * pv_kw
        lowest_kw = np.minimum(pv_kw - margin_kw, likely_kw) * (self.chance_of_pv > _SURE_OF_PV)
        highest_kw = np.maximum(pv_kw, 0.0) + margin_kw
        limited = [np.maximum(values, least_kw) for values in (likely_kw, lowest_kw, highest_kw)]
        dark, none = self._dark(part, sun, flags)
        columns = np.where(
            none | (dark & (tables["twilight"] < 0.5)), 0.0, [*limited, np.sqrt(shared + unseen / 2)]
        )
        np.maximum(columns[2], tables["twilight_kw"], out=columns[2], where=dark & ~none)
        return columns

    def _usable_sun(self, part: Part, rows: Inputs, usual: Floats, flags: Flags) -> Floats:
        """NaN where PV must come from net power alone, and zero where a missing proxy means darkness."""
        sun, share = rows.sun.copy(), usual / part.season.of_pv["usual_sun"].max()
        missing = np.isnan(sun)
        if self.checks_rows and self.causal and not self.record.clear_sky:
            doubtful = (sun == 0) & (usual > part.broad_daylight(_BROAD_DAYLIGHT))
            doubtful |= (sun > 1.5 * SPIKE * max(part.season.full_sun, 1)) & part.in_season
            flags[doubtful] |= Flag.PROXY_FAULT.value
            sun[doubtful] = np.nan
        flags[missing & ~marked_with(flags, Flag.PROXY_FAULT | Flag.PV_CHANGED)] |= Flag.PROXY_MISSING.value
        sun[np.isnan(sun) & surely_dark(share, False) | missing & surely_dark(share, self.proxy_sleeps)] = 0.0
        return sun

    def _dark(self, part: Part, sun: Floats, flags: Flags) -> tuple[Bools, Bools]:
        """The rows in which the proxy is dark, and those in which there can be no PV."""
        record = self.record
        dark = (sun == 0) & (~record.day[part.rows] | np.isnan(self.rows.sun[part.rows]))
        none = marked_with(flags, Flag.FEEDER_DEAD)
        if record.night_is_given or not part.in_season:
            none |= dark
        return dark, none if record.sky is None else none | (record.sky[part.rows] == 0)


def _whole_days(day: Ints, rows: slice) -> Iterator[slice]:
    start = rows.start
    for midnight in (np.flatnonzero(np.diff(day[rows])) + 1 + rows.start).tolist():
        if midnight - start >= _BATCH_ROWS:
            yield slice(start, midnight)
            start = midnight
    yield slice(start, rows.stop)
