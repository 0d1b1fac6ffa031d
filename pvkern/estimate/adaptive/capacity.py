"""The plant's capacity over time, told apart from the season's effect on its ratio to the proxy."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats

_YEAR = 365.2422
_SOLSTICE = 171.5
"""Days into 1970."""
_SEASON, _SEASON_CURVE = 0.3, 0.12
"""Standard deviations of the logarithm of the ratio, as are the next."""
_TREND, _WANDER, _STEP, _WEATHER = 0.1, 0.05, 0.7, 0.05
"""The first two are over a year."""
_DIMNESS = 1.5
"""A fit is the less sure the lower its sun, by this power."""
_STEP_LOG_ODDS = 5.0
_MOST_STEPS = 4
_FLOOR = 0.1
"""Of the largest ratio, added before the logarithm is taken so that a plant may start from nothing."""


class History(NamedTuple):
    """An entry for each fit."""

    capacity_kw: Floats
    """PV in the full sun of the best season."""
    error_kw: Floats
    foreseen_kw: Floats
    """PV in the fit's own full sun, by the other fits alone."""
    foreseen_error_kw: Floats
    steps: dict[int, float]
    """The fits with which the plant changed, and its ratio to the one before."""


def follow_plant(
    day: Floats, fitted_kw: Floats, error_kw: Floats, full_sun: Floats, overlap: float = 1.0
) -> History:
    """From fits around each `day`: their PV in their own `full_sun`, which is in the proxy's unit.

    The logarithm of the ratio is a Gaussian process: the season, which goes with the sun's declination, and
    the plant, which grows slowly or in a few steps. Each day is in `overlap` of the fits.
    """
    ratio, error = np.maximum(fitted_kw, 0.0) / full_sun, error_kw / full_sun
    if len(day) < 2 or not ratio.any():
        return History(np.maximum(fitted_kw, 0.0), error_kw, fitted_kw, np.full(len(day), np.inf), {})
    floor = _FLOOR * float(np.quantile(ratio[ratio > 0], 0.75))
    weather = _WEATHER * (full_sun.max() / full_sun) ** _DIMNESS
    typical = np.maximum(ratio, np.median(ratio)) + floor
    observed, noise = np.log(ratio + floor), np.diag(overlap * ((error / typical) ** 2 + weather**2))
    sun, years = np.cos(2 * np.pi * (day - _SOLSTICE) / _YEAR), (day - day[0]) / _YEAR
    season = _SEASON**2 * np.outer(sun, sun) + _SEASON_CURVE**2 * np.outer(sun**2, sun**2)
    plant = 100 + _TREND**2 * np.outer(years, years) + _WANDER**2 * np.minimum.outer(years, years)
    mean, after, steps = observed.mean(), np.triu(np.ones((len(day), len(day))))[1:], []
    for _ in range(_MOST_STEPS):
        weighted = after @ np.linalg.inv(season + plant + noise)
        spread = 1 / _STEP**2 + (weighted * after).sum(axis=1)
        log_odds = ((weighted @ (observed - mean)) ** 2 / spread - np.log(spread * _STEP**2)) / 2
        if log_odds.max() < _STEP_LOG_ODDS:
            break
        steps.append(int(log_odds.argmax()) + 1)
        plant = plant + _STEP**2 * np.outer(after[steps[-1] - 1], after[steps[-1] - 1])

    precision = np.linalg.inv(season + plant + noise)
    weights = precision @ (observed - mean)
    of_season = season @ weights
    best = int((np.exp(of_season) * full_sun).argmax())
    size = np.maximum(np.exp(mean + plant @ weights + of_season[best]) - floor, 0.0)
    covariance = plant + season[best]
    variance = np.diag(plant) + season[best, best] - (covariance @ precision * covariance).sum(axis=1)
    # What misleads one fit tends to mislead the next, so their number does not buy all that it seems to.
    size_error = np.hypot((size + floor) * np.sqrt(np.maximum(variance, 0.0)), np.median(error) / 2)
    foreseen = np.exp(observed - weights / np.diag(precision))
    foreseen_error = foreseen * np.sqrt(1 / np.diag(precision) - (error / typical) ** 2)
    return History(
        size * full_sun[best],
        size_error * full_sun[best],
        (foreseen - floor) * full_sun,
        foreseen_error * full_sun,
        {fit: float(size[fit] / max(size[fit - 1], 1e-3 * floor)) for fit in sorted(set(steps))},
    )
