"""Mehrotra's predictor-corrector interior-point method, for l1 losses, smoothness and bounds.

An l1 residual is the difference of two parts that are not negative. Those parts and the distances to the
bounds are the slacks, each with a dual. Every iterate adds up to the total and lies within the bounds, so a
run that stops early is still a valid split. With no slacks, this is Newton's method on a quadratic.
"""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern.estimate.separation.newton import NewtonSystem
from pvkern.estimate.separation.problem import Problem

_TOLERANCE = 1e-8
_ACCEPTABLE = 1e-5
"""The relative error that counts as converged when rounding stops the method short of the tolerance."""
_NO_ROOM = 1e-10
_TO_BOUNDARY = 0.995


class Outcome(NamedTuple):
    signals: Floats
    coordinates: Floats
    iterations: int
    converged: bool


class _Point(NamedTuple):
    """An iterate, or a direction."""

    signals: Floats
    coordinates: Floats
    price: Floats
    """The multiplier of each row's sum."""
    slack: Floats
    dual: Floats

    def moved(self, direction: "_Point", length: float) -> "_Point":
        return _Point(*(here + length * change for here, change in zip(self, direction, strict=True)))

    def room(self, direction: "_Point") -> float:
        """How far it can go before a slack or a dual reaches zero."""
        fastest = -min(
            (direction.slack / self.slack).min(initial=0.0), (direction.dual / self.dual).min(initial=0.0)
        )
        return 1 / float(fastest) if fastest > 0 else np.inf


def minimise(problem: Problem, max_iterations: int) -> Outcome:
    size = float(problem.total.std() or np.abs(problem.total).max() or 1.0)
    curvature = 2 * problem.weight / np.where(problem.absolute, size, 1.0)
    unit = float(np.exp(np.log(curvature[curvature > 0]).mean())) if curvature.any() else 1.0
    signals, coordinates, pinned = _feasible_start(problem, size, curvature, unit)
    method = _Method(problem, pinned, unit)
    point = best = method.first_point(signals, coordinates)
    least, iterations = np.inf, 0
    while iterations < max_iterations and least > _TOLERANCE:
        iterations += 1
        following, excess = method.advance(point)
        cost = problem.objective(point.signals, point.coordinates)
        # When the models fit exactly, all of the cost is rounding and no relative error can be small.
        error = excess / cost if cost > method.rounding(point, size) else 0.0
        if not np.isfinite(error) or (least <= _ACCEPTABLE and error >= least):
            break
        best, least, point = point, error, following
    return Outcome(_polished(problem, best.signals), best.coordinates, iterations, bool(least <= _ACCEPTABLE))


def _polished(problem: Problem, signals: Floats) -> Floats:
    """Undo rounding: keep the bounds exactly, and give what the sum lacks to the source with most room."""
    signals = np.clip(signals, problem.lower, problem.upper)
    roomiest = np.minimum(signals - problem.lower, problem.upper - signals).argmax(axis=0)
    signals[roomiest, np.arange(len(roomiest))] += problem.total - signals.sum(axis=0)
    return np.clip(signals, problem.lower, problem.upper)


class _Method:
    def __init__(self, problem: Problem, pinned: Bools, unit: float) -> None:
        self.problem, self.pinned, self.unit = problem, pinned, unit
        self.floored = np.isfinite(problem.lower) & ~pinned
        self.capped = np.isfinite(problem.upper) & ~pinned
        self.squared = np.where(problem.absolute, 0.0, 2 * problem.weight)
        self.cuts = np.cumsum([self.floored.sum(), self.capped.sum(), problem.absolute.sum()])

    def kinds(self, values: Floats) -> list[Floats]:
        """Those of the lower bounds, the upper bounds, and the l1 residuals' positive and negative parts."""
        return np.split(values, self.cuts)

    def first_point(self, signals: Floats, coordinates: Floats) -> _Point:
        """Slacks and duals whose products are alike, and add up to about the cost."""
        problem = self.problem
        distance = np.append((signals - problem.lower)[self.floored], (problem.upper - signals)[self.capped])
        residual = (signals - problem.modelled(coordinates))[problem.absolute]
        weight = problem.weight[problem.absolute]
        product = (problem.objective(signals, coordinates) or 1.0) / signals.size
        parts = [np.maximum(sign * residual, 0.0) + product / weight for sign in (1, -1)]
        slack, dual = np.concatenate([distance, *parts]), np.concatenate([product / distance, weight, weight])
        return _Point(signals, coordinates, np.zeros(len(problem.total)), slack, dual)

    def rounding(self, point: _Point, size: float) -> float:
        """The cost of errors in the signals' last few digits."""
        error = 1e-11 * max(float(np.abs(point.signals).max()), size)
        return float((self.problem.weight * np.where(self.problem.absolute, error, error**2)).sum())

    def advance(self, point: _Point) -> tuple[_Point, float]:
        """The next iterate, and an estimate of how far this one's cost is above the least."""
        problem = self.problem
        stiffness = self.kinds(point.dual / point.slack)
        on_residual, on_signal = self.squared.copy(), np.zeros(self.squared.shape)
        on_residual[problem.absolute] = 1 / (1 / stiffness[2] + 1 / stiffness[3])
        on_signal[self.floored] += stiffness[0]
        on_signal[self.capped] += stiffness[1]
        system = NewtonSystem(problem, on_residual, on_signal, self.pinned, self.unit)

        residual = point.signals - problem.modelled(point.coordinates)
        shortfall = problem.total - point.signals.sum(axis=0)
        bend = 2 * problem.smoothness * np.diff(point.signals)
        smoothing = point.price - np.diff(bend, prepend=0.0, append=0.0)
        slack, dual = self.kinds(point.slack), self.kinds(point.dual)

        def direction(target: Floats) -> tuple[_Point, float]:
            """Newton's step towards `slack·dual = target`, and the fall in cost that its slope promises."""
            aim = self.kinds(target / point.slack)
            drift = (aim[2] - dual[2]) / stiffness[2] - (aim[3] - dual[3]) / stiffness[3]
            drift += slack[2] - slack[3] - residual[problem.absolute]
            pull = self.squared * residual
            pull[problem.absolute] = (dual[3] - dual[2]) / 2 - on_residual[problem.absolute] * drift
            gradient = pull + smoothing
            gradient[self.floored] -= aim[0]
            gradient[self.capped] += aim[1]
            coordinate_gradient = 2 * problem.ridge * point.coordinates - problem.projected(pull)
            signals, coordinates, price = system.step(gradient, coordinate_gradient, shortfall)

            change = (signals - problem.modelled(coordinates))[problem.absolute]
            tilt = on_residual[problem.absolute] * (change - drift)
            nearer = [signals[self.floored], -signals[self.capped]]
            parts = [(aim[2] - dual[2] + tilt) / stiffness[2], (aim[3] - dual[3] - tilt) / stiffness[3]]
            duals = [aim[k] - dual[k] - stiffness[k] * nearer[k] for k in (0, 1)]
            step = _Point(
                signals,
                coordinates,
                price,
                np.concatenate(nearer + parts),
                np.concatenate([*duals, -tilt, tilt]),
            )
            return step, abs(float((gradient * signals).sum() + coordinate_gradient @ coordinates))

        predictor, promised = direction(np.zeros(len(point.slack)))
        if not len(point.slack):
            return point.moved(predictor, 1.0), promised
        gap = float(point.slack @ point.dual)
        ahead = point.moved(predictor, min(point.room(predictor), 1.0))
        centre = (float(ahead.slack @ ahead.dual) / gap) ** 3 * gap / len(point.slack)
        corrector, _ = direction(centre - predictor.slack * predictor.dual)
        return point.moved(corrector, min(_TO_BOUNDARY * point.room(corrector), 1.0)), gap + promised


def _feasible_start(
    problem: Problem, size: float, curvature: Floats, unit: float
) -> tuple[Floats, Floats, Bools]:
    """Signals strictly inside their bounds near the least-squares split, and those that have no room."""
    total, shape = problem.total, problem.weight.shape
    system = NewtonSystem(problem, curvature, np.zeros(shape), np.zeros(shape, np.bool_), unit)
    guess, coordinates, _ = system.step(np.zeros(shape), np.zeros(len(problem.ridge)), total)
    if not (np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()):
        return guess, coordinates, np.zeros(shape, np.bool_)

    # In a box around the clipped guess, take the point on the diagonal that adds up to the total.
    inside = np.clip(guess, problem.lower, problem.upper)
    margin = 2 * np.abs(total - inside.sum(axis=0)) + size / 4
    low, high = np.maximum(problem.lower, inside - margin), np.minimum(problem.upper, inside + margin)
    room = (high - low).sum(axis=0)
    share = np.clip((total - low.sum(axis=0)) / np.where(room > 0, room, 1.0), 0.0, 1.0)
    signals = low + share * (high - low)
    pinned = np.minimum(signals - low, high - signals) <= _NO_ROOM * size
    # One free signal in a row is fixed by the sum.
    return signals, coordinates, pinned | ((~pinned).sum(axis=0) == 1)
