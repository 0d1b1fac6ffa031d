"""The linear estimator (LE) and the contextually supervised one (CSGE) of Kara et al. (2016).

Both fit `P = R + k_eff·Q + c_eff·φ` by day. They differ only in PV's share of the residual: LE gives it all,
and CSGE gives it `(1/β) / (1/α + 1/β)`.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from pvkern._arrays import frozen
from pvkern._saved import State
from pvkern.errors import FitError, InputError
from pvkern.estimate.estimator import Settings, Split
from pvkern.estimate.paper.closed_form import residual_shares
from pvkern.estimate.paper.regression import Diagnosis, Regression, regress, regression_table
from pvkern.estimate.record.faults import power_limit, wild_warnings
from pvkern.estimate.record.reactive import sunlit_q_warnings
from pvkern.estimate.record.record import Record

_NEARLY_COLLINEAR = 100.0
"""A variance inflation at which a standard error is ten times what it would be alone."""


@dataclass(frozen=True)
class Linear:
    day: Regression
    night: Regression | None
    """`P = R + k_eff·Q` at night, if there was enough of it."""
    variances: tuple[float, float] | None
    """CSGE's `1/α` and `1/β`: the variances of the load's error and of PV's. None for LE."""
    weights: tuple[float, float] | None
    """α and β, if they were supplied."""
    warnings: tuple[str, ...]

    @classmethod
    def fit(cls, record: Record, settings: Settings) -> Self:
        """LE, or CSGE with the given α and β or else α* and β* from the data."""
        supervised, weights = settings.method == "csge", settings.weights
        proxies = dict(zip(_proxy_names(len(record.proxies)), record.proxies, strict=True))
        reactive = {} if record.q_kvar is None else {"k_eff": record.q_kvar}
        limit = power_limit(record)
        limits = [limit] * len(reactive) + [np.inf] * len(proxies) + [limit]
        by_day = regress(record.net_kw, reactive | proxies, record.day, limits)
        if by_day is None:
            raise FitError(_too_little_day(record))
        day, diagnosis = by_day
        messages = _check_regressors(diagnosis, list(proxies)) + _check_capacity(day, list(proxies))
        messages += sunlit_q_warnings(record, day.coefficients.get("k_eff", 0.0))
        by_night = regress(record.net_kw, reactive, record.night, [limit] * (len(reactive) + 1))
        night = by_night[0] if by_night else None
        # The regressions have read P and Q already, so a sound record costs no further pass.
        if diagnosis.beyond_limits or (by_night and by_night[1].beyond_limits):
            messages = wild_warnings(record) + messages

        variances = None
        if weights is not None:
            variances = 1 / weights[0], 1 / weights[1]
        elif supervised and night is not None:
            variances = night.variance, max(day.variance - night.variance, 0.0)
            if day.variance < night.variance:
                messages.append(
                    f"the residual varies less by day ({day.variance:.4g} kW²) than at night "
                    f"({night.variance:.4g} kW²), so Var(PV) was clamped at zero: PV is the scaled proxy, "
                    "and load takes the whole residual"
                )
        if night is None and weights is None:
            messages.append(
                "the record has no night, or too little to fit, so the load's own error is unknown and PV "
                "takes the whole residual, as in LE; give whole days, or supply alpha and beta"
                if supervised
                else "the record has no night, or too little to fit; give whole days, or check night_below"
            )
        return cls(day, night, variances, weights, tuple(messages))

    def settings(self, method: str) -> Settings:
        return Settings(method, weights=self.weights)

    @property
    def pv_share(self) -> float:
        """The share of the residual that goes to PV."""
        if self.variances is None or not any(self.variances):
            return 1.0
        return float(residual_shares(np.array(self.variances))[1])

    @property
    def coefficients(self) -> Mapping[str, float]:
        if self.variances is None:
            return dict(self.day.coefficients)
        alpha, beta = self.weights or (1 / variance if variance else math.inf for variance in self.variances)
        return {**self.day.coefficients, "alpha": alpha, "beta": beta}

    @property
    def memory(self) -> int:
        return 0

    def split(self, record: Record, *, causal: bool) -> Split:
        from pvkern._kernels.regression import reconstruct

        fitted = self.day.coefficients
        k_eff = fitted.get("k_eff", 0.0)
        q_kvar = record.q_kvar if k_eff else record.net_kw  # any series will do beside a zero
        if q_kvar is None:
            raise InputError("this model was fitted with q_kvar, so it needs q_kvar too")
        capacities = [fitted[name] for name in _proxy_names(len(record.proxies))]
        if len(capacities) == 1:
            proxy, c_eff = record.proxies[0], capacities[0]
        else:
            terms = (c * values for c, values in zip(capacities, record.proxies, strict=True) if c)
            with np.errstate(invalid="ignore", over="ignore"):
                proxy, c_eff = frozen(sum(terms, np.zeros(len(record.time)))), 1.0
        # One block: glibc keeps that for the next call, where it would unmap two halves.
        pv_kw, load_kw = np.empty((2, len(record.time)))
        model = fitted["intercept"], k_eff, c_eff, self.pv_share
        complete = reconstruct(record.net_kw, q_kvar, proxy, record.day, record.night, *model, pv_kw, load_kw)
        return Split(pv_kw, load_kw=load_kw if complete else None)

    @property
    def regressions(self) -> dict[str, Regression]:
        return ({"night": self.night} if self.night else {}) | {"day": self.day}

    def describe(self) -> str:
        table = regression_table(self.regressions)
        if self.variances is None:
            return table
        alpha, beta = self.coefficients["alpha"], self.coefficients["beta"]
        return f"{table}\nα = {alpha:.4g}, β = {beta:.4g}: PV takes {self.pv_share:.1%} of the residual."

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        night, variances, weights = state["night"], state["variances"], state["weights"]
        return cls(
            Regression(**state["day"]),
            night and Regression(**night),
            variances and tuple(variances),
            weights and tuple(weights),
            tuple(state["warnings"]),
        )


def _proxy_names(count: int) -> list[str]:
    return ["c_eff"] if count == 1 else [f"c_eff_{number + 1}" for number in range(count)]


def _too_little_day(record: Record) -> str:
    rows = np.count_nonzero(record.day)
    if not rows:
        return (
            "the record has no day: the proxy is never above its night threshold; give a record with "
            "daylight, and check night_below and that the proxy is positive in sunshine"
        )
    series = {"p_kw": record.net_kw, "q_kvar": record.q_kvar, "the proxy": record.proxies}
    missing = "".join(
        f", {name} is missing in {count}"
        for name, values in series.items()
        if values is not None
        and (count := np.count_nonzero(record.day & ~np.isfinite(np.atleast_2d(values)).all(axis=0)))
    )
    return f"too few rows by day to fit: there are {rows}{missing}; give a longer or more complete record"


def _check_regressors(diagnosis: Diagnosis, proxies: list[str]) -> list[str]:
    if not any(name in diagnosis.inflation for name in proxies):
        if diagnosis.collinear and set(diagnosis.collinear) & set(proxies):
            raise FitError(
                "the proxy is collinear with q_kvar by day, so PV cannot be told from load; "
                "leave out q_kvar, or use another proxy"
            )
        raise FitError(
            "the proxy is constant by day, so PV cannot be told from a steady load; "
            "check that it follows the sun, and that the record includes daylight"
        )
    messages = [
        f"{'q_kvar' if name == 'k_eff' else 'proxy ' + name.removeprefix('c_eff_')} is {fault} by day, "
        f"so it was left out and {name} is 0"
        for names, fault in (
            (diagnosis.constant, "constant"),
            (diagnosis.collinear, "collinear with the other regressors"),
        )
        for name in names
    ]
    if (inflation := diagnosis.inflation.get("k_eff", 1.0)) > _NEARLY_COLLINEAR:
        messages.append(
            f"q_kvar is nearly collinear with the proxy by day (variance inflation {inflation:.3g}), so the "
            "split between load and PV is poorly determined; try it without q_kvar"
        )
    return messages


def _check_capacity(day: Regression, proxies: list[str]) -> list[str]:
    capacities = [day.coefficients[name] for name in proxies]
    if min(capacities) >= 0:
        return [
            "c_eff is not negative: net power does not fall as the proxy rises, so this PV is not to be "
            "trusted; either PV is too small beside the load, or the sign of p_kw or the proxy's clock "
            "is wrong"
        ]
    if len(proxies) == 1 and -capacities[0] < 2 * day.standard_errors["c_eff"]:
        return [
            "c_eff is within two standard errors of zero: PV is too small beside the load to be told apart"
        ]
    return []
