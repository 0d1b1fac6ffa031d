"""What the blocks of a long record tell each other of the plant, and what its nameplate tells them.

What misleads one block tends to mislead its neighbours, so they move its coefficients and leave its errors.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive.capacity import History, follow_plant
from pvkern.estimate.adaptive.hourly import HourlyFit

_SHAPE_TERMS = ("tilt", "bow", "facing", "curve")
_SHAPE_DRIFT = 0.6
"""Of their priors' spread, from one block to the next."""
_CONFLICT = 3.0
"""Standard errors, from which a nameplate is taken to be out of date."""
_NEIGHBOURS = 4
_SOME_WEATHER = 0.03
"""Variance of the sunshine, times days: about that of two changeable days."""


def with_shared_shape(fits: list[HourlyFit]) -> list[HourlyFit]:
    """Each fit, told how its neighbours find the arrays to face. That changes only with the season."""
    evidence = [_shape_evidence(fit) for fit in fits]
    shared = []
    for number, fit in enumerate(fits):
        at = _shape_columns(fit)
        precision, pull = np.zeros((len(at), len(at))), np.zeros(len(at))
        for other in range(max(number - _NEIGHBOURS, 0), min(number + _NEIGHBOURS + 1, len(fits))):
            own_precision, own_pull, variance = evidence[other]
            if other != number and len(own_pull) == len(at):
                blur = np.linalg.inv(
                    np.eye(len(at)) + own_precision * variance * _SHAPE_DRIFT**2 * abs(other - number)
                )
                precision, pull = precision + blur @ own_precision, pull + blur @ own_pull
        across = fit.covariance[:, at] / fit.sizes.pv_kw
        gain = across @ np.linalg.inv(np.eye(len(at)) + precision @ across[at] / fit.sizes.pv_kw)
        shift = gain @ (pull - precision @ fit.coefficients[at] / fit.sizes.pv_kw)
        shared.append(replace(fit, coefficients=fit.coefficients + shift))
    return shared


def _shape_columns(fit: HourlyFit) -> list[int]:
    return [at for name in _SHAPE_TERMS if name in fit.where for at in range(*fit.where[name].indices(10**6))]


def _shape_evidence(fit: HourlyFit) -> tuple[Floats, Floats, Floats]:
    """Of the shape, in shares of PV: the likelihood's precision, that times its mean, the prior variance."""
    at, size = _shape_columns(fit), fit.sizes.pv_kw
    terms = [fit.terms[name] for name in _SHAPE_TERMS if name in fit.terms]
    variance = np.repeat([(term.spread / size) ** 2 for term in terms], [term.width for term in terms])
    precision = np.linalg.inv(fit.covariance[np.ix_(at, at)] / size**2)
    return precision - np.diag(1 / variance), precision @ fit.coefficients[at] / size, variance


def history_of(fits: Sequence[HourlyFit]) -> History:
    """An entry for each season that the fits give."""
    facts = [
        (
            (first + last) / 2,
            size * fit.capacity_kw,
            max(size, 0.05) * fit.capacity_error_kw,
            fit.block.full_sun,
        )
        for fit in fits
        for first, last, size in fit.block.hours.plant_sizes()
    ]
    middle, fitted_kw, error_kw, full_sun = np.array(facts).T
    return follow_plant(middle, fitted_kw, error_kw, full_sun)


def pooled(fits: list[HourlyFit], history: History) -> list[HourlyFit]:
    """Each fit, told what the others foresee of its capacity. One that holds a step stands alone."""
    counts = [len(fit.block.hours.plant_sizes()) for fit in fits]
    told = list(fits)
    for number, at in enumerate(np.cumsum([0, *counts[:-1]])):
        if counts[number] == 1 and math.isfinite(error_kw := history.foreseen_error_kw[at]):
            moved = fits[number].given_capacity(history.foreseen_kw[at], error_kw)
            told[number] = replace(fits[number], coefficients=moved.coefficients)
    return told


def with_nameplate(fits: list[HourlyFit], history: History, nameplate_kw: float) -> list[HourlyFit]:
    """Each fit, moved as the nameplate moves the last capacity. That counts less the more it is off."""
    prior = fits[-1].block.prior
    # A sun that is low, or a few days that may all be dull, leave PV further short of its nameplate.
    longest = max(
        int(np.count_nonzero(fit.block.day.usual > 0.05 * fit.block.day.usual.max())) for fit in fits
    )
    short = min(max(12 - longest, 0) / 4 + 1 / len(fits[-1].block.hours.day), 1.0)
    mean, spread = (
        nameplate_kw * (prior.nameplate_share - 0.2 * short),
        nameplate_kw * (prior.nameplate_spread + 0.12 * short),
    )
    capacity_kw, error_kw = float(history.capacity_kw[-1]), float(history.error_kw[-1])
    gap_kw = mean - capacity_kw
    spread = math.hypot(spread, gap_kw * (gap_kw / math.hypot(spread, error_kw) / _CONFLICT) ** 2)
    # With little weather the capacity rests on the load's priors, and is less sure than it claims.
    weather = sum(fit.block.day.weather * len(fit.block.hours.day) for fit in fits) * (
        not fits[0].block.clear_sky
    )
    spread /= 1 + 1 / (1 + weather / _SOME_WEATHER)
    if len(fits) == 1 or capacity_kw < error_kw:
        return [fit.given_capacity(mean, spread) for fit in fits]
    shares = (max(fit.capacity_kw / capacity_kw, 0.1) for fit in fits)
    return [fit.given_capacity(share * mean, share * spread) for fit, share in zip(fits, shares, strict=True)]
