"""Whether, and how, reactive power helps to predict the load."""

from dataclasses import replace

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.hourly import fit_hours
from pvkern.estimate.adaptive.hours import Hours

_LEAST_KNOWN = 0.5
"""The share of hours that must have Q for it to be used."""
_CONSTANT = 1e-9
_TRIAL_DAYS, _TRIAL_ROUNDS = 14, 3
"""A rough fit is enough to decide."""
_SUSPECT = 1.5
"""Standard errors. It is few, as a sound Q that is left out costs little, and a tainted one much."""


def usual_q(hours: Hours, q_kvar: Floats) -> tuple[Floats | None, list[str]]:
    """`(2, 24)`: what stands in for a missing Q, at weekends and on working days. None if Q is of no use."""
    known = hours.seen & np.isfinite(q_kvar)
    values = q_kvar[known]
    if len(values) < _LEAST_KNOWN * np.count_nonzero(hours.seen):
        return None, ["q_kvar is missing in most of the record, so it was left out"]
    if values.std() <= _CONSTANT * np.abs(values).max():
        return None, ["q_kvar is constant, so it was left out"]
    table = np.full((2, 24), values.mean())
    for row, days in zip(table, (~hours.workday, hours.workday), strict=True):
        count = known[days].sum(axis=0)
        np.divide(np.where(known, q_kvar, 0.0)[days].sum(axis=0), count, out=row, where=count > 0)
    return table, []


def hides_pv(hours: Hours, q_kvar: Floats, proxy: priors.ProxyErrors) -> bool:
    """Whether Q holds enough of PV's own vars to pass some of PV off as load.

    Q is fitted as if it were net power, less its level at night, so that it is not expected to rise at
    midday. What it has of the sun matters if, through `k_eff`, it would bias the capacity noticeably.
    """
    dark = hours.seen & (hours.sun <= np.quantile(hours.sun[hours.seen], 0.1))
    alone = replace(hours, net_kw=q_kvar - np.median(q_kvar[dark])).thinned(_TRIAL_DAYS)
    of_q = fit_hours(
        alone, proxy, least_kw=float(q_kvar[hours.seen].std()) / priors.FOLLOWS_Q, rounds=_TRIAL_ROUNDS
    )
    if abs(of_q.capacity_kw) <= _SUSPECT * of_q.capacity_error_kw:
        return False
    trial = fit_hours(replace(hours, q_kvar=q_kvar).thinned(_TRIAL_DAYS), proxy, rounds=_TRIAL_ROUNDS)
    return abs(trial.k_eff * of_q.capacity_kw) > trial.capacity_error_kw / 2
