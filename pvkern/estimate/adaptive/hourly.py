"""The coefficients and slow errors of a few weeks, fitted on hourly means.

Over an hour a proxy's own clouds mostly average out, and four weeks are only 672 rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive import priors, terms
from pvkern.estimate.adaptive.clock import HOURS
from pvkern.estimate.adaptive.hours import Hours
from pvkern.estimate.adaptive.mixed_model import SETTLED, Posterior, newton_step, size_precision
from pvkern.estimate.adaptive.priors import Priors
from pvkern.estimate.adaptive.sunshine import FULL_SUN_QUANTILE, clearness
from pvkern.estimate.adaptive.terms import Sizes, Term

_ROUNDS, _ROUNDS_FROM_A_NEIGHBOUR = 9, 1
_SMALLEST_LOAD = 0.01
"""Of net power. It keeps variances positive on a feeder that has only PV."""
_DULL = 0.6
"""Of the usual sunshine."""
_UPSET, _SURE = 2.5, 3.2
"""Standard errors."""
_LOAD_ERRORS = ("level", "wander", "hourly_noise", "midday_level", "midday_wander")
_PV_ERRORS = ("gain", "drift", "hourly_cloud", "hourly_broken_cloud")
_SHAPES = {
    "shape": "day",
    "workday_shape": "day",
    "peaks": "day",
    "rise": "rise",
    "facing": "pv",
    "curve": "pv",
}
"""The terms whose sizes are learnt, and the kind that each goes with."""
_SIZES = (*_LOAD_ERRORS, *_PV_ERRORS, *_SHAPES)
_APART = np.abs(HOURS[:, None] - HOURS)


class Block:
    """Some days' regressors. Their sunshine is rescaled to be about 1 at its brightest."""

    def __init__(self, hours: Hours, prior: Priors, *, clear_sky: bool, trusted_q: bool) -> None:
        self.full_sun = float(np.quantile(hours.sun[hours.sun > 0], FULL_SUN_QUANTILE))
        hours = replace(hours, sun=hours.sun / self.full_sun, roughness=hours.roughness / self.full_sun**2)
        self.hours, self.prior, self.clear_sky, self._trusted_q = hours, prior, clear_sky, trusted_q
        sky = None if hours.sky is None else hours.usual_by_sun(hours.sky)
        self.day = terms.daylight(hours.usual_by_sun(hours.sun), hours.most_by_sun(hours.sun), sky)
        rows, usual = hours.as_rows(), self.day.usual[hours.solar_hour].ravel()
        self.clearness = clearness(
            rows.time, rows.step, rows.day, rows.sun, usual, prior.clearness_hours, causal=False
        ).reshape(-1, 24)
        typical = usual.reshape(-1, 24)
        smooth = self.clearness * typical
        squares = (
            (smooth - typical) ** 2,
            (hours.sun - smooth) ** 2,
            smooth * self.day.brightest[hours.solar_hour],
        )
        weather, passing, exposure = (float(table[hours.seen].mean()) for table in squares)
        curved = smooth * (smooth / (self.day.brightest[hours.solar_hour] + 1e-3) - 1)
        line = np.linalg.lstsq(
            np.column_stack((typical[hours.seen], smooth[hours.seen])), curved[hours.seen], rcond=1e-3
        )[0]
        self.day = self.day._replace(
            weather=weather, passing=passing, exposure=exposure, curve_offset=float(line[0])
        )
        ones = np.ones(hours.sun.shape)
        of_pv = {
            "base": ones,
            "per_clearness": self.clearness,
            "per_clearness2": self.clearness**2,
            "per_sun": hours.sun,
        }
        self.pv_features = {name: values * hours.plant_size[:, None] for name, values in of_pv.items()}
        self.extra_columns: dict[str, Floats] = {}
        """PV that no table keeps. Its coefficients tell the next fit how to weigh proxies, or size a step."""
        if hours.alternatives is not None:
            self.extra_columns["alternatives"] = hours.alternatives / self.full_sun
        if np.ptp(hours.plant_size):
            smaller = np.outer(hours.plant_size < 1, np.ones(24))
            self.extra_columns["step"] = (smaller * smooth)[..., None]
        self.load_features = {"always": ones, "workday": ones * hours.workday[:, None]}
        self.middle_day = float(hours.day[0] + hours.day[-1]) / 2
        self.load_features["per_day"] = ones * (hours.day - self.middle_day)[:, None]
        self.usual_q, self.q_spread_kvar = self._add("per_kvar", hours.q_kvar)
        self.usual_temperature, _ = self._add("per_degree", hours.temperature_c)
        if self.usual_temperature is not None:
            hot = self.load_features["per_degree"] - priors.COOLING_ABOVE_C
            self.load_features["per_hot_degree"] = np.maximum(hot, 0.0)

    def _add(self, feature: str, table: Floats | None) -> tuple[Floats | None, float]:
        """Make a feature of an informative table, and return its usual day and its spread about that."""
        hours = self.hours
        if table is None or not is_informative(table[hours.seen]):
            return None, 0.0
        usual = hours.usual_by_kind(table)
        expected = usual[hours.workday.astype(np.intp)]
        self.load_features[feature] = filled = np.where(np.isfinite(table), table, expected)
        return usual, float((filled - expected)[hours.seen].std())

    def terms(self, sizes: Sizes) -> tuple[dict[str, Term], dict[str, Term]]:
        """Those of PV and those of load."""
        prior, hours = self.prior, self.hours
        of_pv = terms.pv_terms(self.day, sizes, prior, clear_sky=self.clear_sky)
        of_load = terms.load_terms(sizes, prior)
        if self.usual_q is not None:
            spread = float(self.load_features["per_kvar"][hours.seen].std())
            of_load |= terms.q_terms(self.usual_q, spread, sizes.load_kw, prior, trusted=self._trusted_q)
        if self.usual_temperature is not None:
            of_load |= terms.temperature_terms(self.usual_temperature, sizes.load_kw, prior)
        return of_pv, of_load


def is_informative(values: Floats) -> bool:
    """Whether at least half are known, and they vary."""
    known = values[np.isfinite(values)]
    return 2 * len(known) >= len(values) > 0 and bool(known.std() > 1e-9 * np.abs(known).max())


@dataclass(frozen=True, eq=False)
class HourlyFit:
    block: Block
    sizes: Sizes
    terms: dict[str, Term]
    where: dict[str, slice]
    coefficients: Floats
    covariance: Floats
    pv_design: Floats
    """`(days, 24, coefficients)`, zero for the load's."""
    pv_sensitivity: Floats
    """The same for PV once the residual has been shared out."""
    errors_kw: dict[str, float]
    load_scale: Floats
    """`(2, 24)`: the load's errors in each hour, against their usual size."""
    plant: Floats
    """`(24,)`: PV on a usual day, as a share of the capacity."""

    @cached_property
    def of_capacity(self) -> Floats:
        """The weights of the coefficients in the capacity, which is PV's ratio to the sunshine."""
        sun = self.block.pv_features["per_sun"] * self.block.hours.seen
        weights: Floats = np.tensordot(sun, self.pv_design, 2) / np.vdot(sun, sun)
        return weights

    @property
    def capacity_kw(self) -> float:
        """PV in the full sun of these days. It may be negative."""
        return float(self.of_capacity @ self.coefficients)

    @property
    def capacity_error_kw(self) -> float:
        weights, floor = self.of_capacity, self.block.prior.sun_driven_load * self.sizes.load_kw
        return float(np.sqrt(weights @ self.covariance @ weights + floor**2))

    def given_capacity(self, capacity_kw: float, error_kw: float) -> Self:
        """The fit with one more, independent, measure of its capacity."""
        along = self.covariance @ self.of_capacity
        variance = self.of_capacity @ along + error_kw**2
        return replace(
            self,
            coefficients=self.coefficients + along * (capacity_kw - self.capacity_kw) / variance,
            covariance=self.covariance - np.outer(along, along) / variance,
        )

    def table(self, feature: str) -> Floats:
        """`(24,)`: what a unit of the feature adds to load, or to PV."""
        parts = (
            term.tables[feature] @ self.coefficients[self.where[name]]
            for name, term in self.terms.items()
            if feature in term.tables
        )
        return sum(parts, np.zeros(24))


def fit_block(block: Block, neighbour: HourlyFit | None = None, *, wary: bool = True) -> HourlyFit:
    """Alternate between the coefficients, given the variances, and a Newton step on the variances."""
    hours, prior = block.hours, block.prior
    net, sun = hours.net_kw[hours.seen], hours.sun[hours.seen]
    night_kw = float(np.median(net[sun <= np.quantile(sun, 0.1)]))
    least_kw = _SMALLEST_LOAD * float(np.quantile(np.abs(net[net != 0]), 0.9)) if net.any() else 1e-9
    load_kw = max(abs(night_kw), float(np.quantile(net, 0.75)), least_kw)
    pv_kw = max(night_kw - float(np.quantile(net, 0.02)), prior.rise * load_kw)
    log_sizes = np.log([neighbour.sizes.factors[name] if neighbour else 1.0 for name in _SIZES])
    load_scale, plant = neighbour.load_scale if neighbour else np.ones((2, 24)), block.day.usual

    doubts = dict.fromkeys(_SIZES, prior.doubt) | dict.fromkeys(_PV_ERRORS, prior.pv_doubt)
    doubts |= dict.fromkeys(("midday_level", "midday_wander"), prior.midday_doubt)
    doubts |= dict.fromkeys(("facing", "curve"), prior.facing_doubt)
    kinds = ["load"] * len(_LOAD_ERRORS) + ["pv"] * len(_PV_ERRORS) + list(_SHAPES.values())
    precision = size_precision(list(doubts.values()), kinds, prior.shared_doubt)
    curve_kw = 0.0
    regression, change = _Regression(block, wary=wary and not block.clear_sky), np.inf
    rounds = _ROUNDS_FROM_A_NEIGHBOUR if neighbour else _ROUNDS
    for number in range(rounds + 1):
        factors = dict(zip(_SIZES, np.exp(log_sizes).tolist(), strict=True))
        last = number == rounds or (change < SETTLED and number > 1 + rounds // 4)
        fit, posterior = regression.solve(
            Sizes(max(night_kw, 0.0), load_kw, pv_kw, factors, curve_kw), load_scale, plant, last
        )
        if last:
            break
        if wary and number >= rounds // 4:
            regression.judge_days(posterior)
        groups = [_with_workdays(fit.where, name) for name in _SHAPES]
        before, log_sizes = log_sizes, newton_step(log_sizes, *posterior.size_derivatives(groups), precision)
        slow = slice(_SIZES.index("gain"), _SIZES.index("drift") + 1)
        error = np.linalg.norm(np.exp(log_sizes[slow]) * (prior.gain, prior.drift))
        log_sizes[slow] -= np.log(max(error / prior.largest_error, 1.0))
        change = np.abs(log_sizes - before).max()

        pv = fit.pv_design @ fit.coefficients
        load = regression.design @ fit.coefficients + pv
        load_kw = max(float(np.sqrt(np.mean(load[hours.seen] ** 2))), least_kw)
        load_scale = np.clip(np.abs(hours.usual_by_kind(load)) / load_kw, 0.3, 3.0) ** prior.load_exponent
        pv_kw = float(np.hypot(fit.capacity_kw, fit.capacity_error_kw))
        curve_kw = float(fit.coefficients[fit.where.get("curve", slice(0))].sum())
        if "facing" in fit.where and fit.capacity_kw > 0:
            facing = block.day.facings @ fit.coefficients[fit.where["facing"]]
            plant = np.maximum(block.day.usual + facing / pv_kw, 0.0)
    # Dull days that show no loss of PV are excused only if the others leave no doubt that there is some.
    if regression.excuses_days and fit.capacity_kw < _SURE * fit.capacity_error_kw:
        return fit_block(block, neighbour, wary=False)
    return fit


def _with_workdays(where: dict[str, slice], name: str) -> slice:
    """A term's coefficients, and those of its twin for working days unless that has a size of its own."""
    own, twin = where.get(name, slice(0, 0)), f"workday_{name}"
    return slice(own.start, where[twin].stop) if twin in where and twin not in _SHAPES else own


def log_evidence(block: Block, fit: HourlyFit) -> float:
    """How well a block is explained with the sizes of a fit of the same net power, and no day excused."""
    regression = _Regression(block, wary=False)
    return regression.solve(fit.sizes, fit.load_scale, block.day.usual, False)[1].log_evidence()


def brightest_plant(block: Block, plant: Floats) -> Floats:
    """`(24,)`: PV under a clear sky, as a share of the capacity."""
    usual, brightest = block.day.usual, block.day.brightest
    return np.maximum(brightest / 2, plant * (brightest @ brightest) / (brightest @ usual))


class _Regression:
    """Net power on a block's terms. Their columns are made once, as only their priors change."""

    def __init__(self, block: Block, *, wary: bool) -> None:
        self._block, self._wary, hours = block, wary, block.hours
        of_pv, of_load = block.terms(Sizes(1.0, 1.0, 1.0, dict.fromkeys(_SIZES, 1.0)))
        pv = [
            sum(
                block.pv_features[feature][..., None] * table[hours.solar_hour]
                for feature, table in term.tables.items()
            )
            for term in of_pv.values()
        ]
        pv += block.extra_columns.values()
        load = [
            sum(block.load_features[feature][..., None] * table for feature, table in term.tables.items())
            for term in of_load.values()
        ]
        self.design = np.concatenate([*(-np.asarray(columns) for columns in pv), *load], axis=-1)
        self._pv_design = -self.design * (
            np.arange(self.design.shape[-1]) < sum(np.shape(columns)[-1] for columns in pv)
        )
        slow, prior = (priors.LEVEL_HOURS, priors.WANDER_HOURS), block.prior
        memories = (*slow, 0, *slow, prior.gain_hours, prior.drift_hours, 0, 0)
        self._correlations = np.array(
            [np.exp(-_APART / hours) if hours else np.eye(24) for hours in memories]
        )

        usual = block.day.usual[hours.solar_hour]
        shortfall = np.where(hours.sun < _DULL * usual, usual - hours.sun, 0.0)
        self._upset_shapes = np.stack((hours.sun, shortfall), axis=-1) * hours.seen[..., None]
        self._upset: Floats | None = None
        self._weights: Floats | None = None

    @property
    def excuses_days(self) -> bool:
        return self._upset is not None and bool(self._upset[:, 1].any())

    def judge_days(self, posterior: Posterior) -> None:
        """Free each day whose PV is far from its proxy's, in scale or in its dull hours, to be so."""
        assert self._upset is not None
        amount, variance = posterior.surprises(self._upset_shapes, self._upset)
        amount[:, 1] = np.minimum(amount[:, 1], 0.0)  # a fault makes a proxy dull, not the plant
        with np.errstate(over="ignore", invalid="ignore"):
            self._upset = np.fmax(amount**2 - _UPSET**2 * variance, 0.0)

    def solve(
        self, sizes: Sizes, load_scale: Floats, plant: Floats, last: bool
    ) -> tuple[HourlyFit, Posterior]:
        block, hours = self._block, self._block.hours
        of_pv, of_load = block.terms(sizes)
        for name, columns in block.extra_columns.items():
            of_pv[name] = Term({name: np.zeros((24, columns.shape[-1]))}, sizes.pv_kw / 2)
        every = of_pv | of_load
        widths = [term.width for term in every.values()]
        where = {
            name: slice(stop - width, stop)
            for name, width, stop in zip(every, widths, accumulate(widths), strict=True)
        }
        mean, spread = np.repeat([(term.mean, term.spread) for term in every.values()], widths, axis=0).T

        errors_kw = {
            name: getattr(block.prior, name)
            * sizes.factors[name]
            * (sizes.pv_kw if name in _PV_ERRORS else sizes.load_kw)
            for name in _LOAD_ERRORS + _PV_ERRORS
        }
        scale, size = load_scale[hours.workday.astype(np.intp)], np.maximum(hours.plant_size, 0.05)[:, None]
        level = block.clearness * plant[hours.solar_hour]
        cloud = size * np.sqrt(level * np.maximum(brightest_plant(block, plant)[hours.solar_hour], level))
        busy = scale * terms.midday()
        patterns = np.array(
            (scale, scale, scale, busy, busy, size * level, cloud, cloud, size * np.sqrt(hours.roughness))
        )
        loadings = patterns * hours.seen * np.array(list(errors_kw.values()))[:, None, None]
        parts = loadings[..., None] * self._correlations[:, None]
        parts *= loadings[..., None, :]
        if self._upset is None:  # a proxy that is dull beyond the usual must first earn its place
            self._upset = np.outer(np.ones(len(hours.day)), [0.0, 4 * sizes.pv_kw**2 * self._wary])
        upsets = self._upset_shapes * np.sqrt(self._upset)[:, None]
        posterior = Posterior(
            self.design, hours.net_kw, hours.seen, parts, mean, spread**2, upsets, self._weights
        )
        self._weights = posterior.next_weights
        sensitivity = self._pv_design
        if last:
            share = posterior.share_of(slice(len(_LOAD_ERRORS), None))
            sensitivity = sensitivity + share @ (self.design * hours.seen[..., None])
        fitted = posterior.coefficients, posterior.covariance, self._pv_design, sensitivity
        return HourlyFit(block, sizes, every, where, *fitted, errors_kw, load_scale, plant), posterior
