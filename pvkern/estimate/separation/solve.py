"""The public call, and its closed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from pvkern._arrays import ArrayInput, Floats
from pvkern._tabular import Tabular
from pvkern.errors import InputError, warn
from pvkern.estimate.paper.closed_form import residual_shares, solve_normal_equations
from pvkern.estimate.separation.problem import Problem, Source, checked_problem

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, eq=False, repr=False)
class Separation(Tabular):
    """A total, split into its sources."""

    signals: Floats
    """`(sources, n)`. They add up to the total, and are NaN in rows that were left out."""
    coefficients: tuple[Floats, ...]
    """θ, for each source."""
    objective: float
    converged: bool
    iterations: int
    """Zero for the closed form."""
    warnings: tuple[str, ...]

    def to_arrow(self) -> "pa.Table":
        """`signal1`…, in the order of the sources."""
        from pvkern._arrow import by_phase, to_table

        return to_table(by_phase("signal{}", self.signals))

    def __repr__(self) -> str:
        sources, n = self.signals.shape
        return (
            f"Separation({sources} sources, {n} rows, objective={self.objective:.6g}, "
            f"converged={self.converged}, iterations={self.iterations})"
        )


def separate(total: ArrayInput, sources: Sequence[Source], *, max_iterations: int = 200) -> Separation:
    """Split `total`, `(n,)`, into a signal `y` and coefficients θ for each source.

    It minimises the sum over the sources of `weight·loss(y − design·θ) + smoothness·Σ(Δy)² + ridge·Σθ²`, such
    that the signals add up to `total` and `lower ≤ y ≤ upper` (Kara et al. 2016, Equation 12). Time and
    memory are linear in n. A row with a NaN is left out, and smoothness does not reach across it.
    `max_iterations` limits the solver where there is no closed form.

    Raises:
        InputError: An argument is malformed.
        FitError: The bounds cannot be met, or no row is complete.
    """
    if not isinstance(max_iterations, Integral) or int(max_iterations) < 1:
        raise InputError(f"max_iterations must be a positive whole number, not {max_iterations!r}")
    problem = checked_problem(total, sources)
    bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    if bounded or problem.absolute.any() or problem.smoothness.any() or not problem.weight.all():
        from pvkern.estimate.separation.interior import minimise

        with np.errstate(all="ignore"):  # a breakdown ends the iteration, and is reported below
            known, coordinates, iterations, converged = minimise(problem, max_iterations)
    else:
        (known, coordinates), iterations, converged = _closed_form(problem), 0, True

    messages = list(problem.warnings)
    if not converged:
        remedy = (
            "raise max_iterations" if iterations == max_iterations else "bring the weights closer together"
        )
        messages.append(
            f"separate did not converge in {iterations} iteration(s): the signals add up and keep their "
            f"bounds, but are not the best split; {remedy}"
        )
    signals = np.full((len(known), len(problem.rows)), np.nan)
    signals[:, problem.rows] = known
    parts = zip(problem.to_coefficients, problem.by_source(coordinates), strict=True)
    warn(messages)
    return Separation(
        signals=signals,
        coefficients=tuple(to_coefficients @ own for to_coefficients, own in parts),
        objective=problem.objective(known, coordinates),
        converged=converged,
        iterations=iterations,
        warnings=tuple(messages),
    )


def _closed_form(problem: Problem) -> tuple[Floats, Floats]:
    """One weighted regression of the total on every design, and then each source's share of the residual."""
    variances = 1 / problem.weight
    joined = np.column_stack([*problem.bases, problem.total]) / np.sqrt(variances.sum(axis=0))[:, np.newaxis]
    solution = solve_normal_equations(joined.T @ joined + np.diag(np.append(problem.ridge, 0.0)))
    design, coordinates = joined[:, :-1], solution.coefficients
    # One step of refinement wins back the digits that forming the products lost.
    gradient = (joined[:, -1] - design @ coordinates) @ design - problem.ridge * coordinates
    coordinates = coordinates + solution.inverse @ gradient
    modelled = problem.modelled(coordinates)
    return modelled + residual_shares(variances) * (problem.total - modelled.sum(axis=0)), coordinates
