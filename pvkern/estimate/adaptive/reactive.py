"""Whether, and how, reactive power helps to predict the load."""

from dataclasses import replace

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.hourly import LEARNING_DAYS, fit_hours
from pvkern.estimate.adaptive.hours import Hours

_LEAST_KNOWN = 0.5
"""The share of hours that must have Q for it to be used."""
_CONSTANT = 1e-9
_SIGNIFICANT = 3.0
"""Standard errors."""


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


def follows_the_sun(hours: Hours, q_kvar: Floats, proxy: priors.ProxyErrors) -> bool:
    """Whether Q holds PV's own vars, in which case it would pass some of PV off as load.

    Q is fitted as if it were net power, about its level at night, so that it is expected neither to rise at
    midday nor to fall.
    """
    dark = hours.seen & (hours.sun <= np.quantile(hours.sun[hours.seen], 0.1))
    alone = replace(hours, net_kw=q_kvar - np.median(q_kvar[dark]), q_kvar=None, alternatives=())
    fit = fit_hours(
        alone.thinned(LEARNING_DAYS), proxy, least_kw=float(q_kvar[hours.seen].std()) / priors.FOLLOWS_Q
    )
    return abs(fit.capacity_kw) > _SIGNIFICANT * fit.capacity_error_kw
