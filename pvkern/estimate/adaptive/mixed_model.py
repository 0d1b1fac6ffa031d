"""Bayesian regression on independent days whose hours are correlated, and the learning of its variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern.estimate.adaptive import priors

_LONGEST_STEP = 1.0
"""In the logarithm of a size. The likelihood is near enough to a parabola for no further."""


def size_precision(of_load: Sequence[bool]) -> Floats:
    """The prior's precision for the logarithms of some sizes, each of which is the load's or PV's."""
    same_source = np.equal.outer(of_load, of_load)
    covariance = priors.DOUBT**2 * np.eye(len(of_load)) + priors.SHARED_DOUBT**2 * same_source
    return np.linalg.inv(covariance).astype(np.float64)


def newton_step(log_sizes: Floats, gradient: Floats, information: Floats, precision: Floats) -> Floats:
    """Logarithms of sizes, moved towards the mode of their posterior, given the likelihood's derivatives."""
    step = np.linalg.solve(information + precision, gradient - precision @ log_sizes)
    moved: Floats = log_sizes + step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
    return moved


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of `target = design·coefficients + error`, where the error's covariance is a sum of parts."""

    coefficients: Floats
    covariance: Floats
    _design: Floats
    _seen: Bools
    _parts: Floats
    _prior_variance: Floats
    _departure: Floats
    """Of the coefficients from their prior mean."""
    _precision: Floats
    _weighted_design: Floats
    _residual: Floats

    @classmethod
    def solve(
        cls, design: Floats, target: Floats, seen: Bools, parts: Floats, mean: Floats, variance: Floats
    ) -> Self:
        """`design` is `(days, 24, p)`, and `parts` is `(k, days, 24, 24)` and zero for hours not `seen`."""
        design = design * seen[..., None]
        target = target * seen - design @ mean
        precision = np.linalg.inv(parts.sum(axis=0) + np.eye(24) * ~seen[:, None]).astype(np.float64)
        weighted = precision @ design
        spread = np.sqrt(variance)
        units = np.outer(spread, spread)
        covariance = units * np.linalg.inv(units * _inner(design, weighted) + np.eye(len(mean)))
        departure = covariance @ (_flat(weighted).T @ target.ravel())
        residual = target - design @ departure
        return cls(
            mean + departure,
            covariance,
            design,
            seen,
            parts,
            variance,
            departure,
            precision,
            weighted,
            residual,
        )

    def size_derivatives(self, groups: Sequence[slice]) -> tuple[Floats, Floats]:
        """The gradient and average information of the log marginal likelihood.

        They are with respect to the logarithm of the size of each part, and then of each group of coefficients.
        """
        weighted_residual = self._precision @ self._residual[..., None]
        projection = (
            self._precision - self._weighted_design @ self.covariance @ self._weighted_design.swapaxes(1, 2)
        )
        learnt = 1 - np.diag(self.covariance) / self._prior_variance
        freedom = np.concatenate(
            (
                self._parts.reshape(len(self._parts), -1) @ projection.ravel(),
                [learnt[g].sum() for g in groups],
            )
        )
        effects = np.stack(
            [
                *(self._parts @ weighted_residual)[..., 0],
                *(self._design[..., g] @ self._departure[g] for g in groups),
            ],
            axis=-1,
        )
        gradient = weighted_residual.ravel() @ _flat(effects) - freedom
        confounded = _inner(self._weighted_design, effects)
        information = 2 * (
            _inner(effects, self._precision @ effects) - confounded.T @ self.covariance @ confounded
        )
        # Average information is too small where a size is far too large, and Newton would overshoot.
        return gradient, information + np.diag(np.maximum(-gradient, 0.0))

    def day_weights(self, current: Floats) -> Floats:
        """Student's t: how far to trust each day, given the weights that the parts were divided by."""
        misfit = ((self._precision @ self._residual[..., None])[..., 0] * self._residual).sum(axis=1)
        leverage = (self._design @ self.covariance * self._weighted_design).sum(axis=(1, 2))
        freedom = priors.DAY_DEGREES_OF_FREEDOM
        weights: Floats = (freedom + self._seen.sum(axis=1)) / (freedom + (misfit + leverage) / current)
        return weights


def _flat(columns: Floats) -> Floats:
    return columns.reshape(-1, columns.shape[-1])


def _inner(left: Floats, right: Floats) -> Floats:
    return _flat(left).T @ _flat(right)
