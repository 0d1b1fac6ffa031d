"""Ordinary least squares with an intercept, and the table in which the paper reports it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pvkern._arrays import Bools, Floats, frozen
from pvkern.errors import FitError
from pvkern.estimate.paper.closed_form import solve_normal_equations

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Regression:
    """One fitted regression. Standard errors are the classical ones, which assume independent residuals."""

    coefficients: Mapping[str, float]
    standard_errors: Mapping[str, float]
    """NaN for a regressor that was left out."""
    observations: int
    degrees_of_freedom: int
    """Observations less the rank."""
    variance: float
    """Of the residual, in kW²: its sum of squares over the degrees of freedom."""
    adjusted_r2: float

    @property
    def p_values(self) -> dict[str, float]:
        """Two-sided, from Student's t."""
        from scipy.special import stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                name: float(2 * stdtr(self.degrees_of_freedom, -abs(np.divide(value, error))))
                for name, value in self.coefficients.items()
                for error in [self.standard_errors[name]]
            }


@dataclass(frozen=True)
class Diagnosis:
    """Which regressors the data could not tell apart."""

    constant: list[str]
    collinear: list[str]
    """Explained by earlier regressors. These and the constant ones were left out."""
    inflation: dict[str, float]
    """How many times the others inflate the variance of each coefficient that was fitted."""
    beyond_limits: bool


def regress(
    target: Floats, regressors: Mapping[str, Floats], rows: Bools, limits: list[float]
) -> tuple[Regression, Diagnosis] | None:
    """Fit over the `rows` in which everything is finite. None if they leave no degree of freedom.

    `limits` are sizes that each regressor, and then the target, is not expected to pass.
    """
    count, mean, products, beyond = _scatter([*regressors.values(), target], rows, limits)
    names = list(regressors)
    if count <= len(names) + 1:
        return None
    spread, means = products.diagonal().tolist(), mean.tolist()
    if not math.isfinite(sum(spread)):
        raise FitError("the measurements are too large to square; give missing-value markers as NaN")
    constant = [
        i for i in range(len(names)) if math.sqrt(abs(spread[i]) / count) <= _ROUNDING * abs(means[i])
    ]
    for column in constant:
        products[column] = products[:, column] = 0.0
    slopes, inverse, squares, dependent = solve_normal_equations(products)

    freedom = count - 1 - len(names) + len(dependent)
    variance = squares / freedom if squares > _ROUNDING * spread[-1] else 0.0
    centre, factors = mean[:-1], inverse.diagonal().tolist()
    errors = [math.nan if i in dependent else math.sqrt(variance * f) for i, f in enumerate(factors)]
    intercept_error = math.sqrt(variance * (1 / count + max(float(centre @ inverse @ centre), 0.0)))
    regression = Regression(
        coefficients={"intercept": means[-1] - float(centre @ slopes)}
        | dict(zip(names, slopes.tolist(), strict=True)),
        standard_errors={"intercept": intercept_error} | dict(zip(names, errors, strict=True)),
        observations=count,
        degrees_of_freedom=freedom,
        variance=variance,
        adjusted_r2=1 - variance * (count - 1) / spread[-1] if spread[-1] > 0 else math.nan,
    )
    return regression, Diagnosis(
        constant=[names[i] for i in constant],
        collinear=[names[i] for i in dependent if i not in constant],
        inflation={name: factors[i] * spread[i] for i, name in enumerate(names) if i not in dependent},
        beyond_limits=beyond,
    )


def _scatter(series: list[Floats], rows: Bools, limits: list[float]) -> tuple[int, Floats, Floats, bool]:
    """The count, means and centred products of any number of series, from a kernel that takes three."""
    from pvkern._kernels.regression import scatter

    size = len(series)
    three_means, three_products = np.zeros(3), np.zeros((3, 3))
    if size <= 3:
        a, b, c = series + series[:1] * (3 - size)
        three_limits = np.array(limits + limits[:1] * (3 - size))
        count, beyond = scatter(a, b, c, rows, three_means, three_products, three_limits)
        return count, three_means[:size], three_products[:size, :size], beyond
    rows = frozen(np.logical_and.reduce([rows, *map(np.isfinite, series)]))
    mean, products, beyond = np.zeros(size), np.zeros((size, size)), False
    for i, j in combinations(range(size - 1), 2):
        chosen = [i, j, size - 1]
        three_limits = np.array(limits)[chosen]
        count, passed = scatter(
            series[i], series[j], series[-1], rows, three_means, three_products, three_limits
        )
        beyond |= passed
        mean[chosen], products[np.ix_(chosen, chosen)] = three_means, three_products
    return count, mean, products, beyond


def regression_table(regressions: Mapping[str, Regression]) -> str:
    """Regressions side by side, as in the paper's Table 3."""
    fits = list(regressions.values())
    p_values = [fit.p_values for fit in fits]
    lines = [["", *(f"{title}   " for title in regressions)]]
    for name in max((fit.coefficients for fit in fits), key=len):
        values, errors = ["R (intercept)" if name == "intercept" else name], [""]
        for fit, p in zip(fits, p_values, strict=True):
            fitted = not math.isnan(fit.standard_errors.get(name, math.nan))
            stars = "*" * sum(fitted and p[name] < level for level in (0.1, 0.05, 0.01))
            values.append(f"{fit.coefficients[name]:.6g}{stars:<3}" if fitted else "")
            errors.append(f"({fit.standard_errors[name]:.4g})  " if fitted else "")
        lines += [values, errors]
    lines.append(["Adjusted R²", *(f"{fit.adjusted_r2:.3f}   " for fit in fits)])
    lines.append(["Observations", *(f"{fit.observations}   " for fit in fits)])
    text = [(f"{label:<14}" + "".join(f"{cell:>18}" for cell in cells)).rstrip() for label, *cells in lines]
    return "\n".join([*text, "Standard errors in parentheses. *, **, ***: significant at 90, 95, 99 %."])
