"""The linear system of one Newton step, solved in time and memory linear in n."""

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from pvkern._arrays import Bools, Floats
from pvkern.estimate.separation.problem import Problem

_DAMPING = 1e-13
"""Added curvature, relative to the problem's own. It slows no step that matters, and moves no optimum."""


class NewtonSystem:
    """The quadratic model `½·on_residual·(dy − X·dθ)² + ½·on_signal·dy²`, with smoothness and ridge.

    Ordered by row, the signals and the multiplier of each row's sum form a banded matrix. The few
    coordinates θ touch every row, so they are eliminated last, by a Schur complement. `unit` is a typical
    curvature: dividing by it lets the pivoting weigh curvatures against the sums.
    """

    def __init__(
        self, problem: Problem, on_residual: Floats, on_signal: Floats, pinned: Bools, unit: float
    ) -> None:
        self._problem, self._on_residual, self._free = problem, on_residual, ~pinned
        sources, n = on_residual.shape
        self._width = width = sources + 1
        link = 2 * problem.smoothness
        self._unit = unit
        floor = _DAMPING * max(self._unit, link.max(initial=0.0))
        on_signal = on_signal + floor * (on_residual == 0)

        # LAPACK's band storage: band[column, centre + row − column], with room for the pivoting's fill.
        band, centre = np.zeros((n, width, 3 * width + 1)), 2 * width
        diagonal = on_residual + on_signal
        diagonal[:, 1:] += link
        diagonal[:, :-1] += link
        band[:, :sources, centre] = np.where(pinned, 1.0, diagonal / self._unit).T
        coupling = -(link * (self._free[:, 1:] & self._free[:, :-1])).T / self._unit
        band[:-1, :sources, centre + width] = band[1:, :sources, centre - width] = coupling
        for source in range(sources):
            distance = sources - source
            band[:, source, centre + distance] = band[:, sources, centre - distance] = self._free[source]
        band[:, sources, centre] = pinned.all(axis=0)
        self._factors, self._pivots, _ = dgbtrf(
            band.reshape(n * width, -1).T, width, width, overwrite_ab=True
        )

        # How the signals follow each coordinate. Summed as squares, the complement suffers no cancellation.
        forces = np.zeros((len(problem.ridge), sources, n))
        owners = [source for source, basis in enumerate(problem.bases) for _ in range(basis.shape[1])]
        columns = np.concatenate([basis.T for basis in problem.bases])
        forces[np.arange(len(owners)), owners] = columns * on_residual[owners]
        self._following, self._following_price = self._solve_banded(forces, np.zeros(n))
        schur = np.diag(2 * problem.ridge)
        for source in range(sources):
            moved = self._following[:, source]
            missed = moved - columns * (np.array(owners) == source)[:, np.newaxis]
            schur += (missed * on_residual[source]) @ missed.T + (moved * on_signal[source]) @ moved.T
            if link[source].any():
                bent = np.diff(moved)
                schur += (bent * link[source]) @ bent.T
        self._schur = schur + _DAMPING * np.diag(schur.diagonal() + _DAMPING * self._unit)

    def step(
        self, signal_gradient: Floats, coordinate_gradient: Floats, shortfall: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The changes of signals, coordinates and multipliers that cancel the gradients and the shortfall."""
        (signals,), (price,) = self._solve_banded(-signal_gradient[np.newaxis], shortfall)
        pull = self._problem.projected(self._on_residual * signals) - coordinate_gradient
        coordinates = np.asarray(np.linalg.solve(self._schur, pull), np.float64)
        return (
            signals + np.einsum("c,csn->sn", coordinates, self._following),
            coordinates,
            price + coordinates @ self._following_price,
        )

    def _solve_banded(self, forces: Floats, shortfall: Floats) -> tuple[Floats, Floats]:
        cases, sources, n = forces.shape
        sides = np.empty((cases, n, self._width))
        sides[:, :, :sources] = (forces * (self._free / self._unit)).transpose(0, 2, 1)
        sides[:, :, sources] = shortfall * self._free.any(axis=0)
        if cases:
            flat = sides.reshape(cases, -1).T
            flat, _ = dgbtrs(self._factors, self._width, self._width, flat, self._pivots, overwrite_b=True)
            sides = flat.T.reshape(sides.shape)
        return sides[:, :, :sources].transpose(0, 2, 1), sides[:, :, sources] * self._unit
