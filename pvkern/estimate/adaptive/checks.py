"""Faults that show only against what is usual, or against a fitted model."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import MINUTE
from pvkern.estimate.adaptive.almanac import Almanac
from pvkern.estimate.adaptive.clock import blocks
from pvkern.estimate.adaptive.hours import Hours, Inputs
from pvkern.estimate.adaptive.rescaling import PROXY_LOW, find_rescaling, outgrown
from pvkern.estimate.adaptive.smoothing import loadings
from pvkern.estimate.adaptive.transfers import find_transfers
from pvkern.estimate.record.faults import AS_NAN
from pvkern.estimate.record.spells import Fault, Flag, Spell, runs

_PROXY_DARK = Fault(
    Flag.PROXY_FAULT,
    "the proxy is dark in broad daylight while net power shows PV, as after a trip, under snow or with its "
    "logger off, so PV was taken from net power there",
    f"add a second proxy, or {AS_NAN}",
)
BROAD_DAYLIGHT = 0.3
"""Of a usual noon's sunshine."""
_LONG_WEEKEND = 4
_SURE = 3.5
"""Standard errors."""


class _Expectation(NamedTuple):
    """`(days, 24)`, in kW. NaN where a model has nothing to say."""

    load: Floats
    other_load: Floats
    """As on the other kind of day, since holidays are not always given."""
    pv: Floats
    by_proxy: Floats
    """PV if it were in plain proportion to the proxy, which a spoilt fit cannot blur."""
    usual_pv: Floats
    clear_pv: Floats
    load_error: Floats
    pv_error: Floats
    in_season: Floats
    """1 where its PV is sure, and its daylight still holds."""
    judges_size: Floats
    """1 where its PV is sure, on days that it was not fitted on."""


def in_rows(spells: Iterable[Spell], days: Ints, rows: Inputs) -> list[Spell]:
    """Spells that count the hours of some days, as spells of a record's rows."""
    found = []
    for spell in spells:
        first, last = (24 * int(days[hour // 24]) + hour % 24 for hour in (spell.start, spell.stop - 1))
        low, high = rows.day.searchsorted([first // 24, last // 24 + 1]).tolist()
        hour = 24 * rows.day[low:high] + rows.minute[low:high] // 60
        inside = np.flatnonzero((hour >= first) & (hour <= last)) + low
        if len(inside):
            found.append(spell._replace(start=int(inside[0]), stop=int(inside[-1]) + 1))
    return found


def transfers_by_night(hours: Hours, rows: Inputs) -> list[Spell]:
    """Those that need no model, and would spoil one."""
    found = []
    for block in map(hours.take, blocks(hours.day)):
        lit = block.most_by_sun(block.sun) > 0
        unknown = np.where((lit | np.roll(lit, 1) | np.roll(lit, -1))[block.solar_hour], np.inf, 0.0)
        found += in_rows(find_transfers(block, np.zeros(unknown.shape), unknown, unknown), block.day, rows)
    return found


def find_faults(almanac: Almanac, hours: Hours, rows: Inputs, *, clear_sky: bool) -> list[Spell]:
    """Spells of a record's rows, judged on its `hours`."""
    every, found = _expect(almanac, hours), []
    for days in blocks(hours.day):
        block, expected = hours.take(days), _Expectation(*(table[days] for table in every))
        spells = find_transfers(block, expected.pv, expected.pv_error, expected.clear_pv)
        if not clear_sky:
            sound = block.seen.copy()
            for spell in spells:
                sound.ravel()[spell.start : spell.stop] = False
            rescaled = _rescaled_days(block, expected, sound)
            for spell in rescaled:
                sound.ravel()[spell.start : spell.stop] = False
            spells += rescaled + _low_hours(block, expected, sound)
        found += in_rows(spells, block.day, rows)
    return found


def _expect(almanac: Almanac, hours: Hours) -> _Expectation:
    rows = hours.as_rows()
    tables = np.empty((len(_Expectation._fields), len(rows.time)))
    for part in almanac.parts(rows.day):
        season, some = part.season, rows.take(part.rows)
        own = season.tables(some, almanac.clock)
        expected = season.expect(some, own, causal=False)
        other = season.tables(some, almanac.clock, "load_kw", other_kind=True)["load_kw"] - own["load_kw"]
        variances, capacity_kw = loadings(expected, season.errors) ** 2, max(season.capacity_kw, 0.0)
        scale_kw = max(capacity_kw, season.capacity_error_kw)
        sure = season.capacity_kw > _SURE * season.capacity_error_kw
        tables[:, part.rows] = (
            expected.load_kw,
            expected.load_kw + other,
            np.maximum(expected.pv_kw, 0.0),
            scale_kw * np.nan_to_num(some.sun) / season.full_sun,
            scale_kw * own["plant"],
            capacity_kw * own["brightest"],
            np.sqrt(variances[:4].sum(axis=0)),
            np.sqrt(variances[4:].sum(axis=0) + own["error_kw"] ** 2),
            np.full(len(some.time), sure and part.in_season),
            sure & ((some.day < season.first_day - 1) | (some.day > season.last_day + 1)),
        )
    return _Expectation(*tables.reshape(len(tables), -1, 24))


def _rescaled_days(hours: Hours, expected: _Expectation, sound: Bools) -> list[Spell]:
    shape = expected.usual_pv / np.maximum(expected.usual_pv.max(axis=1, keepdims=True), np.finfo(float).tiny)
    weight, dark = shape * sound, sound & (shape < 0.02)
    energy = (weight * shape).sum(axis=1)
    whole = np.flatnonzero(energy > 0.6 * (shape**2).sum(axis=1))

    def amplitude(table: Floats) -> Floats:
        level = (table * dark).sum(axis=1, keepdims=True) / np.maximum(dark.sum(axis=1, keepdims=True), 1)
        peak: Floats = (weight * (table - level)).sum(axis=1)[whole] / energy[whole]
        return peak

    foreseen = amplitude(expected.by_proxy)
    shown, otherwise = (amplitude(load - hours.net_kw) for load in (expected.load, expected.other_load))
    spell = find_rescaling(foreseen, shown, hours.sun.max(axis=1)[whole])
    if spell is None:
        fault = outgrown(foreseen, shown) if expected.judges_size.mean() > 0.5 else None
        return [Spell(fault, 0, hours.seen.size)] if fault else []
    span = slice(spell.start, spell.stop)
    could_be_off = spell.stop - spell.start <= _LONG_WEEKEND or hours.workday[whole[span]].all()
    if could_be_off and 2 * np.median(np.abs(otherwise - foreseen)[span]) < np.median(
        np.abs(shown - foreseen)[span]
    ):
        return []  # holidays
    start = 24 * int(whole[spell.start]) * (spell.start > 0)
    stop = 24 * (int(whole[spell.stop - 1]) + 1 if spell.stop < len(whole) else len(hours.day))
    return [spell._replace(start=start, stop=stop)]


def _low_hours(hours: Hours, expected: _Expectation, sound: Bools) -> list[Spell]:
    shown = np.minimum(expected.load, expected.other_load) - hours.net_kw
    surplus = (shown - expected.pv) / np.hypot(expected.load_error, expected.pv_error)
    possible = (
        sound & (expected.in_season > 0) & (shown < 1.4 * expected.clear_pv + _SURE * expected.load_error)
    )
    somewhat = (
        possible & (surplus > 1.5) & (expected.pv < 0.75 * shown) & (shown > 0.1 * expected.clear_pv.max())
    )
    clearly = somewhat & (surplus > _SURE) & (expected.pv < 0.55 * shown)
    clearly &= shown - expected.pv > 0.3 * expected.clear_pv.max(axis=1, keepdims=True)
    return [
        Spell(PROXY_LOW, start, stop)
        for start, stop in runs(somewhat.ravel())
        if np.count_nonzero(clearly.ravel()[start:stop]) >= 2 and stop - start >= 3
    ]


def dark_by_day(almanac: Almanac, rows: Inputs, trusted_kw: Floats) -> list[Spell]:
    """The spells in which a proxy that is dark in broad daylight is at fault."""
    suspect, evidence = np.zeros(len(rows.time), np.bool_), np.full((3, len(rows.time)), np.nan)
    for part in almanac.parts(rows.day):
        season, bright = part.season, part.broad_daylight(BROAD_DAYLIGHT)
        dark = np.flatnonzero(rows.sun[part.rows] == 0) + part.rows.start
        # Most dark rows are deep in the night, which a glance at the hours shows.
        lit = (
            season.of_pv["usual_sun"][almanac.clock.solar_hours(rows.day[part.rows][[0, -1]])].max(axis=0)
            > bright
        )
        dark = dark[(lit | np.roll(lit, 1) | np.roll(lit, -1))[rows.minute[dark] // 60]]
        dark = dark[season.tables(rows.take(dark), almanac.clock, "usual_sun")["usual_sun"] > bright]
        if len(dark):
            some = rows.take(dark)
            tables = season.tables(some, almanac.clock)
            expected = season.expect(some, tables, causal=False)
            error_kw = np.sqrt(
                (loadings(expected, season.errors)[:3] ** 2).sum(axis=0) + tables["error_kw"] ** 2
            )
            suspect[dark] = True
            evidence[:, dark] = (
                expected.load_kw - trusted_kw[dark],
                season.capacity_kw * tables["plant"],
                error_kw,
            )
    if not suspect.any():
        return []
    spells = []
    for start, stop in runs(~(rows.sun > 0)):
        if suspect[start:stop].any() and _is_an_outage(
            rows, start, stop, suspect[start:stop], evidence[:, start:stop]
        ):
            spells.append(Spell(_PROXY_DARK, start, stop))
    return [_within_daylight(spell, rows, suspect) for spell in spells]


def _is_an_outage(rows: Inputs, start: int, stop: int, suspect: Bools, evidence: Floats) -> bool:
    """By the odds that net power gives, and those of how it began: real darkness comes on slowly."""
    known = evidence[:, suspect & np.isfinite(evidence[0])]
    beside = np.fmax(rows.sun[max(start - 1, 0)], rows.sun[min(stop, len(rows.sun) - 1)])
    around = rows.sun[slice(*rows.day.searchsorted([rows.day[start] - 14, rows.day[stop - 1] + 15]))]
    lit = around[around > 0]
    if not (known.size and len(lit)):
        return False
    sudden = beside > lit.mean()
    if np.count_nonzero(suspect) * rows.step < (30 if sudden else 120) * MINUTE:
        return False
    shown, usual, error = known.mean(axis=1).tolist()
    error /= math.sqrt(len(np.unique(rows.day[start:stop][suspect])))
    if_fault, if_real = math.hypot(error, 0.5 * usual), math.hypot(error, 0.12 * usual)
    shown = max(shown, 0.0)
    log_odds = math.log(if_real / if_fault) + ((shown / if_real) ** 2 - ((shown - usual) / if_fault) ** 2) / 2
    return bool(log_odds + (3 if sudden else -2) > 0)


def _within_daylight(spell: Spell, rows: Inputs, suspect: Bools) -> Spell:
    """Less the nights at its ends, but for the hours in which the sun rises or sets."""
    inside = np.flatnonzero(suspect[spell.start : spell.stop]) + spell.start
    margin = 180 * MINUTE
    start, stop = rows.time.searchsorted(
        [rows.time[inside[0]] - margin, rows.time[inside[-1]] + margin + 1]
    ).tolist()
    return spell._replace(start=max(start, spell.start), stop=min(stop, spell.stop))
