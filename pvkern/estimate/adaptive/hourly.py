"""The capacity and the load's daily shape, fitted on hourly means.

Over an hour a proxy's own clouds mostly average out, and a year is only 8,760 rows.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.clock import HOURS
from pvkern.estimate.adaptive.hours import Hours
from pvkern.estimate.adaptive.mixed_model import SETTLED, Posterior, newton_step, size_precision

_LEARNING_DAYS, FITTED_DAYS = 28, 112
"""The most days from which variances are learnt, and coefficients. More would cost time and add little: by
then, the capacity's error is mostly that of `SUN_DRIVEN_LOAD`."""
_ROUNDS = 10
_VAGUE = 10.0
"""A spread, in loads, that says nothing."""
_SMALLEST_LOAD = 0.01
"""Of net power. It keeps variances positive on a feeder that has only PV."""
_MOST_ATTENUATION = 0.5
_LOAD_ERRORS = ("level", "busyness", "wander", "midday_wander", "jitter")
_PV_ERRORS = ("gain", "cloud", "haze")
_SHAPES = ("rise", "shape", "workday_shape")
_SIZES = _LOAD_ERRORS + _PV_ERRORS + _SHAPES


class HourlyFit(NamedTuple):
    capacity_kw: float
    """PV in full sun, over the day as a whole. It may be negative."""
    capacity_error_kw: float
    gain_kw: Floats
    """`(24,)`: the same for each hour."""
    gain_error_kw: Floats
    load_kw: Floats
    """`(2, 24)`: the usual load, less `k_eff·Q`, at weekends and on working days."""
    k_eff: float
    alternatives_kw: Floats
    """The capacity that goes with each of `Hours.alternatives`."""
    load_size_kw: float
    pv_size_kw: float
    errors_kw: dict[str, float]
    """The standard deviation of each kind of error."""


class _Term(NamedTuple):
    """Regressors, `(days, 24, k)` or less, and the prior of each of their coefficients."""

    columns: Floats
    spread: float
    mean: float = 0.0


@dataclass(frozen=True)
class _Belief:
    """All that one round of the fit hands to the next."""

    night_kw: float
    load_kw: float
    pv_kw: float
    proxy: priors.ProxyErrors
    log_sizes: Floats

    def factor(self, name: str) -> float:
        return float(np.exp(self.log_sizes[_SIZES.index(name)]))

    def errors_kw(self) -> dict[str, float]:
        load = priors.LEVEL, priors.BUSYNESS, priors.WANDER, priors.MIDDAY_WANDER, priors.HOURLY_JITTER
        pv = self.proxy.gain, self.proxy.hourly_cloud, self.proxy.hourly_haze
        sizes = [share * self.load_kw for share in load] + [share * self.pv_kw for share in pv]
        return {
            name: size * self.factor(name)
            for name, size in zip(_LOAD_ERRORS + _PV_ERRORS, sizes, strict=True)
        }


def midday() -> Floats:
    """`(24,)`: how much of the load's midday rise each hour has."""
    return np.exp(-0.5 * ((HOURS - priors.BUSIEST_HOUR) / priors.BUSY_HOURS) ** 2)


def fit_hours(
    hours: Hours, proxy: priors.ProxyErrors, least_kw: float = 0.0, rounds: int = _ROUNDS
) -> HourlyFit:
    """Alternate between the coefficients, given the variances, and a Newton step on the variances.

    The priors are those of a load of at least `least_kw`.
    """
    net, sun = hours.net_kw[hours.seen], hours.sun[hours.seen]
    night_kw = float(np.median(net[sun <= np.quantile(sun, 0.1)]))
    least_kw = least_kw or _SMALLEST_LOAD * float(np.quantile(np.abs(net[net != 0]), 0.9))
    load_kw = max(abs(night_kw), float(np.quantile(net, 0.75)), least_kw)
    pv_kw = max(night_kw - float(np.quantile(net, 0.02)), priors.RISE * load_kw)
    belief = _Belief(max(night_kw, 0.0), load_kw, pv_kw, proxy, np.zeros(len(_SIZES)))

    sample = hours.thinned(_LEARNING_DAYS)
    precision = size_precision([name not in _PV_ERRORS for name in _SIZES])
    for _ in range(rounds):
        posterior, where, fit = _solve(sample, belief)
        rises = slice(where["rise"].start, where["workday_rise"].stop)
        derivatives = posterior.size_derivatives([rises, where["shape"], where["workday_shape"]])
        log_sizes = newton_step(belief.log_sizes, *derivatives, precision)
        change = np.abs(log_sizes - belief.log_sizes).max()
        belief = replace(
            belief, load_kw=max(fit.load_size_kw, least_kw), pv_kw=fit.pv_size_kw, log_sizes=log_sizes
        )
        if change < SETTLED:
            break
    return _solve(hours.thinned(FITTED_DAYS), belief)[2]._replace(load_size_kw=belief.load_kw)


def _solve(hours: Hours, belief: _Belief) -> tuple[Posterior, dict[str, slice], HourlyFit]:
    errors_kw = belief.errors_kw()
    patterns = _error_patterns(hours)
    loadings = {name: errors_kw[name] * pattern * hours.seen for name, pattern in patterns.items()}
    parts = np.empty((len(loadings), len(hours.day), 24, 24))
    for part, (name, loading) in zip(parts, loadings.items(), strict=True):
        np.einsum("di,dj->dij", loading, loading, out=part)
        part *= _correlation(name, belief.proxy)

    orientations = _orientations(hours.usual(hours.sun))
    load_terms = _load_terms(hours.workday, belief)
    terms = _pv_terms(hours, belief, orientations, loadings) | load_terms | _q_term(hours, belief)
    widths = [term.columns.shape[-1] for term in terms.values()]
    stops = np.cumsum(widths)
    where = {name: slice(stop - width, stop) for name, width, stop in zip(terms, widths, stops, strict=True)}
    mean = np.repeat([term.mean for term in terms.values()], widths)
    spread = np.repeat([term.spread for term in terms.values()], widths)
    posterior = Posterior(_design(terms, len(hours.day)), hours.net_kw, hours.seen, parts, mean, spread**2)

    def fitted(*names: str) -> Floats:
        return np.concatenate(
            [np.empty(0), *(posterior.coefficients[where[name]] for name in names if name in where)]
        )

    load_kw = _design(_load_terms(np.array([False, True]), belief), 2) @ fitted(*load_terms)
    whole_load = load_kw[hours.workday.astype(np.intp)]
    k_eff = float(fitted("q").sum())
    if hours.q_kvar is not None:
        load_kw = load_kw - k_eff * hours.q_kvar[hours.seen].mean()
        whole_load = load_kw[hours.workday.astype(np.intp)] + k_eff * hours.q_kvar
    gains = slice(where["capacity"].start, where["bow"].stop)
    gain_covariance = posterior.covariance[gains, gains].copy()
    gain_covariance[0, 0] += (priors.SUN_DRIVEN_LOAD * belief.load_kw) ** 2
    capacity_kw, capacity_error_kw = float(fitted("capacity")[0]), float(np.sqrt(gain_covariance[0, 0]))
    return (
        posterior,
        where,
        HourlyFit(
            capacity_kw=capacity_kw,
            capacity_error_kw=capacity_error_kw,
            gain_kw=orientations @ posterior.coefficients[gains],
            gain_error_kw=np.sqrt((orientations @ gain_covariance * orientations).sum(axis=1)),
            load_kw=load_kw,
            k_eff=k_eff,
            alternatives_kw=fitted("alternatives"),
            load_size_kw=float(np.sqrt(np.mean(whole_load[hours.seen] ** 2))),
            pv_size_kw=float(np.hypot(capacity_kw, capacity_error_kw)),
            errors_kw=errors_kw,
        ),
    )


def _design(terms: dict[str, _Term], days: int) -> Floats:
    columns = [term.columns for term in terms.values()]
    return np.concatenate([np.broadcast_to(part, (days, 24, part.shape[-1])) for part in columns], axis=-1)


def _error_patterns(hours: Hours) -> dict[str, Floats]:
    """When each kind of error is felt."""
    always, busy = np.ones(24), midday()
    haze = np.sqrt(hours.sun * hours.sun.max(axis=0))
    patterns = always, busy, always, busy, always, hours.sun, np.sqrt(hours.roughness), haze
    return dict(zip(_LOAD_ERRORS + _PV_ERRORS, patterns, strict=True))


def _correlation(error: str, proxy: priors.ProxyErrors) -> Floats:
    memory = {
        "level": priors.LEVEL_HOURS,
        "busyness": priors.LEVEL_HOURS,
        "wander": priors.WANDER_HOURS,
        "midday_wander": priors.WANDER_HOURS,
        "gain": proxy.gain_hours,
    }.get(error)
    return np.eye(24) if memory is None else np.exp(-np.abs(HOURS[:, None] - HOURS) / memory)


def _orientations(usual_sun: Floats) -> Floats:
    """`(24, 3)`: a constant gain, one that grows from morning to evening, and one that peaks at noon."""
    turn = 2 * np.pi * HOURS / 24
    from_noon = turn - np.angle(usual_sun @ np.exp(1j * turn))
    changes = np.column_stack((np.sin(from_noon), np.cos(from_noon)))
    # Centred, they leave the whole day's capacity to the constant.
    return np.column_stack((np.ones(24), changes - usual_sun**2 @ changes / _energy(usual_sun)))


def _pv_terms(
    hours: Hours, belief: _Belief, orientations: Floats, loadings: dict[str, Floats]
) -> dict[str, _Term]:
    """Generation lowers net power, so each column is minus the PV that its coefficient stands for."""
    oriented = -hours.sun[..., None] * orientations
    terms = {
        "capacity": _Term(oriented[..., :1], _VAGUE * (belief.load_kw + belief.pv_kw)),
        "tilt": _Term(oriented[..., 1:2], priors.TILT * belief.pv_kw),
        "bow": _Term(oriented[..., 2:], priors.BOW * belief.pv_kw),
    }
    usual = hours.usual(hours.sun) * hours.seen
    if belief.proxy is priors.CLEAR_SKY:
        # A clear sky changes only with the season, as do cloud and load, so its changes are no evidence.
        return terms | {"season": _Term((hours.sun - usual)[..., None], belief.pv_kw)}
    # Some of a proxy's weather is its own, so net power follows its departures from a usual day by less
    # than the capacity. For two like sites, the share lost is the error's variance over twice the weather's.
    brightness = (hours.sun * usual).sum(axis=1) / np.maximum((usual**2).sum(axis=1), np.finfo(float).tiny)
    steady = brightness[:, None] * usual
    for name, weather, error in (
        ("passing_weather", hours.sun - steady, _energy(loadings["cloud"]) + _energy(loadings["haze"])),
        ("daily_weather", steady - usual, _energy(loadings["gain"])),
    ):
        lost = min(error / _energy(belief.pv_kw * weather) / 2, _MOST_ATTENUATION)
        terms[name] = _Term(weather[..., None], priors.ATTENUATION_SPREAD * belief.pv_kw, lost * belief.pv_kw)
    if hours.alternatives:
        terms["alternatives"] = _Term(-np.stack(hours.alternatives, axis=-1), belief.pv_kw / 2)
    return terms


def _energy(values: Floats) -> float:
    return float(np.vdot(values, values)) + float(np.finfo(float).tiny)


def _load_terms(workday: Bools, belief: _Belief) -> dict[str, _Term]:
    orders = np.arange(1, priors.HARMONICS + 1)
    sizes = orders**-priors.HARMONIC_DECAY / np.linalg.norm(orders**-priors.HARMONIC_DECAY)
    turns = np.outer(2 * np.pi * HOURS / 24, orders)
    harmonics = np.hstack((np.cos(turns) * sizes, np.sin(turns) * sizes))
    working, busy, load = workday[:, None, None].astype(np.float64), midday()[:, None], belief.load_kw
    # A load that is flat in other ways, or that Q explains, is expected to rise less at midday too.
    rising = ((belief.factor("shape") ** 2 + belief.factor("workday_shape") ** 2) / 2) ** 0.25
    # A record may show that the expected rise is wrong, but one feeder cannot make it any surer.
    expected, unsure = rising * belief.night_kw, rising * max(belief.factor("rise"), 1.0) * load
    return {
        "base": _Term(np.ones(1), _VAGUE * load),
        "workday_base": _Term(working, priors.WORKDAY_LEVEL * load),
        "rise": _Term(busy, priors.RISE_SPREAD * unsure, priors.RISE * expected),
        "workday_rise": _Term(
            working * busy, priors.WORKDAY_RISE_SPREAD * unsure, priors.WORKDAY_RISE * expected
        ),
        "shape": _Term(harmonics, priors.SHAPE * belief.factor("shape") * load),
        "workday_shape": _Term(
            working * harmonics, priors.WORKDAY_SHAPE * belief.factor("workday_shape") * load
        ),
    }


def _q_term(hours: Hours, belief: _Belief) -> dict[str, _Term]:
    if hours.q_kvar is None or not np.ptp(hours.q_kvar[hours.seen]):
        return {}
    known = hours.q_kvar[hours.seen]
    return {
        "q": _Term((hours.q_kvar - known.mean())[..., None], priors.FOLLOWS_Q * belief.load_kw / known.std())
    }
