"""The steps of a fit, in order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Ints
from pvkern.estimate.adaptive import diagnosis, priors
from pvkern.estimate.adaptive.clock import Calendar, Clock, find_clock
from pvkern.estimate.adaptive.hourly import HourlyFit, fit_hours, midday
from pvkern.estimate.adaptive.hours import HourlyMeans, Hours
from pvkern.estimate.adaptive.noise import expected_errors, learn_quick_errors
from pvkern.estimate.adaptive.reactive import hides_pv, usual_q
from pvkern.estimate.adaptive.shapes import Shapes
from pvkern.estimate.adaptive.smoothing import Errors
from pvkern.estimate.adaptive.sunshine import Blend, roughness
from pvkern.estimate.record.record import Record

_EXCERPTS, _EXCERPT_ROWS = 43, 64
"""The quick errors are learnt from no more rows than these. A prime count spreads them over the day."""
_LEAST_WEIGHT = 1e-3
"""So that even the worst proxy takes over when the others drop out."""


class Fitted(NamedTuple):
    clock: Clock
    blend: Blend
    shapes: Shapes
    errors: Errors
    hourly: HourlyFit
    unseen_error_kw: float
    exports_at_night: bool
    warnings: tuple[str, ...]


def fit_record(record: Record) -> Fitted:
    measured = np.isfinite(record.net_kw)
    diagnosis.check_record(record, measured)
    proxy = priors.CLEAR_SKY if record.clear_sky else priors.MEASURED_PROXY
    clock, messages = find_clock(record.time, record.step, record.day, record.tz)
    calendar = clock.read(record.time, record.step)

    blend = Blend.even(record)
    sun = blend.sunshine(record)
    usable = measured & ~np.isnan(sun)
    diagnosis.check_record(record, usable)
    means = HourlyMeans(calendar, usable)
    rough = roughness(record.time, record.step, calendar.day, sun, causal=False)
    hours = Hours(means.days, means.count > 0, means(record.net_kw), means(sun), means(rough), None)
    messages += diagnosis.check_hours(hours)

    q_table, q_spread = np.zeros((2, 24)), 0.0
    if record.q_kvar is not None:
        q_kvar = means.of_known(record.q_kvar)
        table, remarks = usual_q(hours, q_kvar)
        messages += remarks
        if table is not None:
            usual = table[hours.workday.astype(np.intp)]
            q_kvar = np.where(np.isnan(q_kvar), usual, q_kvar)
            if not hides_pv(hours, q_kvar, proxy):
                hours = replace(hours, q_kvar=q_kvar)
                q_table, q_spread = table, float((q_kvar - usual)[hours.seen].std())

    if len(record.proxies) > 1:
        excesses = np.nan_to_num(blend.each(record.proxies) - sun) * (sun > 0)
        trial = fit_hours(replace(hours, alternatives=tuple(means(excess) for excess in excesses)), proxy)
        blend = _reweighted(blend, trial)
        sun = blend.sunshine(record)
        rough = roughness(record.time, record.step, calendar.day, sun, causal=False)
        hours = replace(hours, sun=means(sun), roughness=means(rough))

    fit = fit_hours(hours, proxy)
    shapes = Shapes(
        load_kw=fit.load_kw,
        q_kvar=q_table,
        q_spread_kvar=q_spread,
        k_eff=fit.k_eff,
        midday=midday(),
        gain_kw=fit.gain_kw,
        gain_error_kw=fit.gain_error_kw,
        brightest=hours.sun.max(axis=0),
    )
    rows = _excerpts(usable)
    excerpts = Calendar(calendar.day[rows], calendar.minute[rows])
    inputs = shapes.expect(record, rows, excerpts, sun[rows], rough[rows])[0]
    errors = learn_quick_errors(inputs, expected_errors(fit, proxy))

    exports = diagnosis.exports_at_night(hours, fit)
    if exports:
        messages.append(
            "net power is negative at night, so other generation is counted as negative load; if there is "
            "none, check the sign of p_kw"
        )
    messages += diagnosis.capacity_warnings(fit)
    return Fitted(clock, blend, shapes, errors, fit, proxy.unseen * fit.pv_size_kw, exports, tuple(messages))


def _reweighted(blend: Blend, trial: HourlyFit) -> Blend:
    """Each proxy weighted by its share of the capacity."""
    moved = trial.alternatives_kw / trial.pv_size_kw
    weight = np.maximum(blend.weight * (1 - moved.sum()) + moved, _LEAST_WEIGHT) * (blend.scale > 0)
    return replace(blend, weight=weight / weight.sum())


def _excerpts(usable: Bools) -> Ints:
    rows = np.flatnonzero(usable)
    if len(rows) <= _EXCERPTS * _EXCERPT_ROWS:
        return rows
    starts = np.arange(_EXCERPTS) * len(rows) // _EXCERPTS
    return rows.take(np.add.outer(starts, np.arange(_EXCERPT_ROWS)).ravel())
