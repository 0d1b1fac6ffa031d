"""Faults of proxies and meters that show without a model. Only the adaptive method looks for them."""

import math
from dataclasses import replace

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE
from pvkern.estimate.record.faults import AS_NAN, LIT, finite_sample
from pvkern.estimate.record.measurements import Measurements
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Fault, Flag, Spell, flags_of, runs, spells_of

DEAD = Fault(
    Flag.FEEDER_DEAD,
    "the feeder carried next to nothing, as in an outage, so no PV is reported there",
    f"if only its meter was off, {AS_NAN}",
)
OTHER_UNIT = Fault(
    Flag.POWER_FAULT,
    "p_kw is many times larger or smaller than in the rest of the record, as after a change of unit or of a "
    "meter's ratio, so load is NaN there",
    "convert the whole record to kW",
)
_FLOORED = Fault(
    Flag.POWER_FAULT,
    "p_kw rests at zero in sunshine and is never negative, as when export is floored at zero, so load is NaN "
    "there and PV rests on the proxy",
    "give import less export",
)
UNSIGNED = Fault(
    Flag.POWER_FAULT,
    "p_kw comes down to zero in sunshine but is never negative, as when it is unsigned and export reads as "
    "import, so load is NaN in the sunniest rows and PV rests on the proxy",
    "give p_kw with its sign",
)
_SAMPLE = 3000
_UNIT_GAP = 8.0
"""No weather or season leaves a gap of this ratio between the sorted peaks of days."""
SPIKE = 2.0
"""Times the most that a proxy holds for hours. The edges of clouds add less."""
_SPIKE_IN_FEW_DAYS, _FEW_DAYS = 5.0, 7
"""A few days may all be cloudy, with only glimpses of the sun."""
_LIT_AT_NIGHT = 0.25
_NOTHING, _NEXT_TO_NOTHING = 0.001, 0.015
"""Shares of the usual net power. It passes through the second whenever export begins."""
_SHORTEST_OUTAGE = 10 * MINUTE
_NEAR_ZERO, _WALL_ROWS = 0.08, 6


def running_total_fault(name: str) -> Fault:
    return Fault(
        Flag.PROXY_FAULT,
        f"{name} only ever rises, but for resets, so it is a running total of energy; the adaptive method "
        "takes its increments instead",
        "give its power or irradiance",
    )


def running_total_warnings(measured: Measurements) -> list[str]:
    """For a method that takes a proxy as it comes."""
    faults = (
        running_total_fault("a proxy")
        for clock, values in measured.proxies
        if len(values) and is_running_total(measured.time if clock is None else clock, values)
    )
    return [f"{fault.cause}, but this one does not; {fault.remedy}" for fault in faults][:1]


def is_running_total(time: Ints, values: Floats) -> bool:
    """Sunshine falls about as often as it rises. A register falls only when it is reset."""
    hourly = values[:: max(len(time) * HOUR // max(time.item(-1) - time.item(0), 1), 1)]
    hourly = hourly[-_SAMPLE // 4 :]
    changes = np.diff(hourly[np.isfinite(hourly)])
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return bool(len(changes) >= 36 and rises >= 10 and falls <= rises / 5)


def increments(time: Ints, totals: Floats) -> Floats:
    """A running total's rise an hour, since the reading before. A reset leaves what came after it."""
    known = np.flatnonzero(np.isfinite(totals))
    rises, spans = np.diff(totals[known]), np.diff(time[known])
    after = totals[known[1:]]
    rises = np.where(rises >= 0, rises, np.where(after < -rises, after, 0.0))
    rates = np.full(len(totals), np.nan)
    rates[known[1:]] = np.where(spans <= 2 * HOUR, rises * HOUR / spans, np.nan)
    return rates


class _Grid:
    """A record's rows, by UTC day and hour."""

    def __init__(self, time: Ints) -> None:
        first = time.item(0) // DAY * DAY
        self.days = (time.item(-1) - first) // DAY + 1
        edges = time.searchsorted(first + HOUR * np.arange(24 * self.days + 1))
        self._counts = np.diff(edges)
        self._starts = edges[:-1][self._counts > 0]

    def reduced(self, by: np.ufunc, values: Floats) -> Floats:
        """`(days, 24)`, NaN for an hour with no rows."""
        table = np.full(24 * self.days, np.nan)
        table[self._counts > 0] = by.reduceat(values, self._starts)
        return np.where(np.isfinite(table), table, np.nan).reshape(-1, 24)

    def rows(self, hours: Bools) -> Bools:
        return np.repeat(hours.ravel(), self._counts)


def _other_scale(sizes: Floats) -> Bools:
    """The hours, `(days, 24)`, on the less common side of a wide gap in the sizes of days."""
    peaks = np.sort(np.nan_to_num(sizes), axis=1)[:, -3]  # a spike does not make a day large
    ordered = np.sort(peaks[peaks > 0])
    if len(ordered) < 4 or (ratios := ordered[1:] / ordered[:-1]).max() < _UNIT_GAP:
        return np.zeros(sizes.shape, np.bool_)
    below = int(ratios.argmax()) + 1
    middle = np.sqrt(ordered[below - 1] * ordered[below])
    if 2 * below >= len(ordered):
        large = np.flatnonzero(sizes.ravel() > middle)
        other = np.zeros(sizes.size, np.bool_)
        for one, following in zip(large, [*large[1:], large[-1]], strict=True):
            other[one : following + 1 if following - one <= 24 else one + 1] = True
        return other.reshape(sizes.shape)
    other = np.logical_not(sizes.ravel() > middle)
    for start, stop in runs(other):
        other[start:stop] = stop - start >= 24
    return np.asarray(other.reshape(sizes.shape))


def _unit_ratio(sizes: Floats, other: Bools) -> float:
    """The power of 1,000 by which the `other` rows are larger, or 1 if no such change explains them."""
    inside, outside = (
        np.quantile(finite_sample(sizes[rows], _SAMPLE).tolist() or 0, 0.95) for rows in (other, ~other)
    )
    thousands = math.log(inside / outside, 1000) if inside > 0 and outside > 0 else 0.0
    return 1000.0 ** round(thousands) if abs(thousands - round(thousands)) < 0.15 else 1.0


def in_one_unit(record: Record) -> Record:
    """With the spells whose unit is plain converted. Each keeps an hour at its ends, which may hold both."""
    edge, spells = -(-HOUR // record.step), []
    rescaled = flags_of((spell for spell in record.spells if spell.ratio != 1), len(record.time)) > 0
    for spell in record.spells:
        if spell.fault is LIT and rescaled[spell.start : spell.stop].mean() > 0.8:
            continue  # a reading at night that is a thousand times larger passes for day
        rows = slice(spell.start + edge, spell.stop - edge)
        if spell.ratio == 1 or rows.start >= rows.stop:
            spells.append(spell)
            continue
        spells += [spell._replace(stop=rows.start), spell._replace(start=rows.stop)]
        ratios = np.ones(len(record.time))
        ratios[spell.start : spell.stop] = spell.ratio
        if spell.proxy is not None:
            proxies = record.proxies.copy()
            proxies[spell.proxy] /= ratios
            record = replace(record, proxies=proxies)
            continue
        q_kvar = record.q_kvar
        if q_kvar is not None and _unit_ratio(np.abs(q_kvar), ratios != 1) == spell.ratio:
            q_kvar = q_kvar / ratios
        record = replace(record, net_kw=record.net_kw / ratios, q_kvar=q_kvar)
    return replace(record, spells=tuple(spells))


def screen_proxy(time: Ints, values: Floats, name: str, index: int) -> tuple[list[Spell], float]:
    """The spells in which a proxy is on another scale or spikes, and the peak of a usual day."""
    grid = _Grid(time)
    highs, lows = grid.reduced(np.fmax, values), grid.reduced(np.fmin, values)
    other = _other_scale(highs)
    # Days that are far too dim may be real. Net power tells, so they are left to the model.
    if other.any() and np.nanmax(highs[other], initial=0) < np.nanmax(highs[~other], initial=0):
        other[:] = False
    highs[other] = lows[other] = np.nan
    flat = np.nan_to_num(highs).ravel()
    held = np.minimum(np.minimum(flat[2:], flat[1:-1]), flat[:-2]).max()
    peaks = np.nan_to_num(highs).max(axis=1)
    if not held > 0:
        return [], 0.0

    limit = held * (SPIKE if np.count_nonzero(peaks) >= _FEW_DAYS else _SPIKE_IN_FEW_DAYS)
    spikes = np.isfinite(values) & ((values > limit) | (values < -_LIT_AT_NIGHT * held))
    if np.count_nonzero(peaks) >= _FEW_DAYS:
        lit = (highs > 0.02 * held + np.nanmin(np.fmax(lows, 0))).sum(axis=0) > grid.days / 8
        night = ~(lit | np.roll(lit, 1) | np.roll(lit, -1))
        spikes |= grid.rows(np.tile(night, grid.days)) & np.isfinite(values) & (values > _LIT_AT_NIGHT * held)
    rescaled = grid.rows(other)
    scale = Fault(
        Flag.PROXY_FAULT,
        f"{name} is many times larger than in the rest of the record, as after a change of scale or unit, "
        "so it was not used there",
        "give all of it in one unit",
    )
    spike = Fault(
        Flag.PROXY_FAULT,
        f"{name} spikes beyond any sunshine, as from a logger's fault or a missing-value marker, so it was "
        "not used there",
        AS_NAN,
    )
    found = [
        spell._replace(ratio=_unit_ratio(values, rescaled)) for spell in spells_of(scale, rescaled, index)
    ] + spells_of(spike, spikes & ~rescaled, index)
    return found, float(np.median(peaks[peaks > 0]))


def screen_power(
    time: Ints, step: int, net_kw: Floats, q_kvar: Floats | None, sun: Floats, day: Bools
) -> list[Spell]:
    """The spells in which net power is in another unit, dead, floored or unsigned. `sun` is any proxy."""
    grid, size = _Grid(time), np.abs(net_kw)
    highs = grid.reduced(np.fmax, size)
    other = grid.rows(other_hours := _other_scale(highs))
    sample = finite_sample(np.where(other | day, np.nan, size) if not day.all() else size, _SAMPLE)
    usual = float(np.median(sample)) if len(sample) else 0.0
    if usual <= 4 * _NEXT_TO_NOTHING * np.quantile(
        finite_sample(highs[~other_hours], _SAMPLE).tolist() or 0, 0.9
    ):
        return spells_of(OTHER_UNIT, other)  # a feeder with hardly any load is at zero every night

    exports = (net_kw < -_NOTHING * usual)[~other].any()
    dead, floored = np.zeros((2, len(time)), np.bool_)
    for start, stop in runs(size < _NEXT_TO_NOTHING * usual):
        rows, length = slice(start, stop), (stop - start) * step
        if length < _SHORTEST_OUTAGE:
            continue
        nothing = size[rows] < _NOTHING * usual
        if other[rows].any() and _follows_a_day(net_kw[rows], length):
            continue
        q_dead = q_kvar is not None and np.fmax.reduce(np.abs(q_kvar[rows])) < _NEXT_TO_NOTHING * usual
        beside = np.fmin(size[max(start - 1, 0)], size[min(stop, len(size) - 1)])
        sudden = q_dead if q_kvar is not None else beside > 0.6 * usual
        if day[rows].all() and not exports and not sudden:
            floored[rows] = nothing
        elif length >= 3 * HOUR or (nothing.all() and (sudden or stop - start > 1 or not day[rows].any())):
            dead[rows] = True
    other &= ~dead
    found = [spell._replace(ratio=_unit_ratio(size, other)) for spell in spells_of(OTHER_UNIT, other)]
    found += spells_of(DEAD, dead)
    if np.count_nonzero(floored) * step >= HOUR and np.count_nonzero(floored) >= 3:
        several = len(np.unique(time[floored] // DAY)) > 1 or q_kvar is not None
        return found + spells_of(_FLOORED if several else DEAD, floored)
    if not exports:
        found += spells_of(UNSIGNED, _unsigned(time, step, net_kw / usual, sun, day & ~other & ~dead))
    return found


def _follows_a_day(values: Floats, length: int) -> bool:
    """Whether tiny values still rise and fall smoothly, as a load in MW does, unlike a dead meter's."""
    return length >= DAY and bool(np.diff(values).std() < 0.8 * values.std())


def _unsigned(time: Ints, step: int, net: Floats, sun: Floats, day: Bools) -> Bools:
    """The rows sunny enough to export, if `net`, in usual loads, piles up against zero.

    A feeder that truly stops short of export is seen near zero ever more rarely.
    """
    near = day & (net < _NEAR_ZERO)
    count, beyond = np.count_nonzero(near), np.count_nonzero(day & (net < 2 * _NEAR_ZERO))
    if (
        count < max(_WALL_ROWS, 2 * HOUR // step)
        or count < 0.35 * beyond
        or np.count_nonzero(near & (net < _NEAR_ZERO / 2)) < 0.3 * count
        or len(np.unique(time[near] // DAY)) < 3
    ):
        return np.zeros(len(net), np.bool_)
    return near | (day & (sun >= np.nanquantile(sun[near], 0.25)))
