"""Bayesian regression on independent days whose hours are correlated, and the learning of its variances."""

from collections.abc import Sequence

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern.estimate.adaptive import priors

SETTLED = 0.15
"""Learning stops once no size changes by more than this share."""
_LONGEST_STEP = 1.0
"""In the logarithm of a size. The likelihood is near enough to a parabola for no further."""


def size_precision(doubts: Sequence[float], kinds: Sequence[object], shared_doubt: float) -> Floats:
    """The prior's precision for the logarithms of some sizes. Those of one kind tend to move together."""
    alike = np.array([[one == other for other in kinds] for one in kinds])
    return np.linalg.inv(np.diag(np.square(doubts)) + shared_doubt**2 * alike).astype(np.float64)


def newton_step(log_sizes: Floats, gradient: Floats, information: Floats, precision: Floats) -> Floats:
    """Logarithms of sizes, moved towards the mode of their posterior, given the likelihood's derivatives."""
    step = np.linalg.solve(information + precision, gradient - precision @ log_sizes)
    moved: Floats = log_sizes + step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
    return moved


class Posterior:
    """Of `target = design·coefficients + error`, where the error's covariance is a sum of parts.

    Days differ in how erratic they are, as in Student's t. So each is weighted by how well it was fitted: in
    the round before, or if no `weights` come from one, in a first solution.
    """

    def __init__(
        self,
        design: Floats,
        target: Floats,
        seen: Bools,
        parts: Floats,
        mean: Floats,
        variance: Floats,
        upsets: Floats | None = None,
        weights: Floats | None = None,
    ) -> None:
        """`design` is `(days, 24, p)`, and `parts` is `(k, days, 24, 24)` and zero for hours not `seen`.

        `upsets`, `(days, 24, j)`, are further errors of single days, each in one shape and of a known size.
        """
        total = parts.sum(axis=0) + np.eye(24) * ~seen[:, None]
        if upsets is not None:
            total += upsets @ upsets.swapaxes(1, 2)
        self._design = design * seen[..., None]
        self._target = target * seen - self._design @ mean
        self._parts, self._prior_variance, self._seen = parts, variance, seen
        self._precision: Floats = np.linalg.inv(total)
        self._weighted_design = self._precision @ self._design
        if weights is None:
            self._weights = np.ones((len(seen), 1, 1))
            self._solve()
            weights = self.next_weights
        self._weights = weights
        self._precision *= weights
        self._weighted_design *= weights
        self._solve()
        self.coefficients: Floats = mean + self._departure

    @property
    def next_weights(self) -> Floats:
        """`(days, 1, 1)`."""
        misfit = (self._weighted_residual * self._residual).sum(axis=1)
        leverage = np.einsum(
            "dhp,dhp->d",
            (_flat(self._design) @ self.covariance).reshape(self._design.shape),
            self._weighted_design,
        )
        freedom = priors.DAY_DEGREES_OF_FREEDOM
        weights: Floats = (freedom + self._seen.sum(axis=1)) / (
            freedom + (misfit + leverage) / self._weights.ravel()
        )
        return weights[:, None, None]

    def _solve(self) -> None:
        # In units of the prior's spread the matrix is well conditioned, whatever the size of the feeder.
        units = np.sqrt(np.outer(self._prior_variance, self._prior_variance))
        information = units * _inner(self._design, self._weighted_design) + np.eye(len(units))
        self.covariance: Floats = units * np.linalg.inv(information)
        self._departure = self.covariance @ (self._target.ravel() @ _flat(self._weighted_design))
        self._residual = self._target - self._design @ self._departure
        self._weighted_residual = (self._precision @ self._residual[..., None])[..., 0]

    def log_evidence(self) -> float:
        """The logarithm of the marginal likelihood, but for a constant that depends on the hours seen."""
        weights, unseen = self._weights.ravel(), 24 - self._seen.sum(axis=1)
        spread = np.linalg.slogdet(self._precision)[1].sum() - unseen @ np.log(weights)
        learnt = np.linalg.slogdet(self.covariance / self._prior_variance)[1]
        of_weights = priors.DAY_DEGREES_OF_FREEDOM * (np.log(weights) - weights + 1).sum()
        return float(spread + learnt + of_weights - np.vdot(self._target, self._weighted_residual)) / 2

    def surprises(self, shapes: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """How much of each of a day's `shapes` it holds by the other days' fit, and the variance of that.

        `variances`, `(days, j)`, are those that the shapes were given as upsets, and are taken out again.
        """
        weights = self._weights[:, 0]
        through = shapes.swapaxes(1, 2) @ self._weighted_design
        own = (shapes * (self._precision @ shapes)).sum(axis=1)
        precision = (own - (through @ self.covariance * through).sum(axis=2)) / weights + np.finfo(float).tiny
        amount = (shapes * self._weighted_residual[..., None]).sum(axis=1) / weights / precision
        return amount, np.maximum(1 / precision - variances, 0.0)

    def share_of(self, parts: slice) -> Floats:
        """`(days, 24, 24)`: takes a day's residual to the part of it that some of the errors explain."""
        share: Floats = self._parts[parts].sum(axis=0) @ (self._precision / self._weights)
        return share

    def size_derivatives(self, groups: Sequence[slice]) -> tuple[Floats, Floats]:
        """The gradient and the average information of the log marginal likelihood.

        They are for the logarithm of the size of each part, and then of each group of coefficients.
        """
        weighted = self._weighted_design
        projection = (self._precision - weighted @ self.covariance @ weighted.swapaxes(1, 2)) / self._weights
        learnt = 1 - np.diag(self.covariance) / self._prior_variance
        freedom = [*self._parts.reshape(len(self._parts), -1) @ projection.ravel()]
        effects = [*(self._parts @ (self._weighted_residual[..., None] / self._weights))[..., 0]]
        for group in groups:
            freedom.append(learnt[group].sum())
            effects.append(self._design[..., group] @ self._departure[group])
        effect = np.stack(effects, axis=-1)
        gradient = self._weighted_residual.ravel() @ _flat(effect) - freedom
        confounded = _inner(weighted, effect)
        information = _inner(effect, self._precision @ effect) - confounded.T @ self.covariance @ confounded
        # Average information is too small where a size is far too large, and Newton would overshoot.
        return gradient, 2 * information + np.diag(np.maximum(-gradient, 0.0))


def _flat(columns: Floats) -> Floats:
    return columns.reshape(-1, columns.shape[-1])


def _inner(left: Floats, right: Floats) -> Floats:
    return _flat(left).T @ _flat(right)
