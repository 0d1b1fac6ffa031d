"""What the daily shapes leave unexplained, shared between load and PV by a Kalman smoother."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats, Ints, frozen
from pvkern._time import HOUR


@dataclass(frozen=True)
class Errors:
    """How far, and for how long, the load departs from its shape and PV from the proxy.

    Sizes are standard deviations. Those called `midday` or `busyness` are felt with the load's midday rise,
    `gain` with the sun, and `haze` and `cloud` with the square roots of `Rows.haze` and `Rows.roughness`.
    """

    level_kw: float
    busyness_kw: float
    level_hours: float
    wander_kw: float
    midday_wander_kw: float
    wander_hours: float
    flicker_kw: float
    midday_flicker_kw: float
    flicker_hours: float
    jitter: float
    """Uncorrelated from row to row, as a multiple of the flicker, for rows as long as those of the fit."""
    gain_kw: float
    gain_hours: float
    haze_kw: float
    cloud_kw: float
    cloud_hours: float


class Rows(NamedTuple):
    """Some rows of a record, as the filter needs them."""

    time: Ints
    day: Ints
    surplus_kw: Floats
    """Expected net power less measured: more PV than was expected, or less load. It may be NaN."""
    midday: Floats
    sun: Floats
    haze: Floats
    """The sun times the brightest that it is at that hour."""
    roughness: Floats
    missing_q_kw: Floats
    """The standard deviation of the load that a missing Q would have explained."""


class Filtered:
    """The Kalman filter, run through some rows. It starts afresh at each midnight, when there is no PV."""

    def __init__(self, rows: Rows, errors: Errors) -> None:
        from pvkern._kernels.kalman import PROCESSES, run_filter

        n = len(rows.time)
        midday = rows.midday**2
        flicker = errors.flicker_kw**2 + errors.midday_flicker_kw**2 * midday
        loading = np.empty((PROCESSES, n))
        loading[0] = errors.level_kw
        loading[1] = errors.busyness_kw * rows.midday
        loading[2] = np.sqrt(errors.wander_kw**2 + errors.midday_wander_kw**2 * midday + rows.missing_q_kw**2)
        loading[3] = np.sqrt(flicker)
        loading[4] = errors.gain_kw * rows.sun
        loading[5] = np.sqrt(errors.haze_kw**2 * rows.haze + errors.cloud_kw**2 * rows.roughness)
        of_load = errors.level_hours, errors.level_hours, errors.wander_hours, errors.flicker_hours
        memory = np.array([*of_load, errors.gain_hours, errors.cloud_hours]) * HOUR

        self._time, self._day = frozen(rows.time), frozen(rows.day)
        self._model = frozen(loading), frozen(memory)
        self.innovation, self.spread, self._pv, self._variance = np.empty((4, n))
        self._steps = self.innovation, self.spread, np.empty((n, PROCESSES)), np.empty((n, PROCESSES))
        observed = frozen(rows.surplus_kw), frozen(errors.jitter**2 * flicker)
        run_filter(self._time, self._day, *observed, *self._model, *self._steps, self._pv, self._variance)

    def pv_error(self, *, causal: bool) -> tuple[Floats, Floats]:
        """PV's share of the surplus and its variance, given each row's whole day or if `causal` its past."""
        from pvkern._kernels.kalman import run_smoother

        blocks = frozen(np.arange(len(self._time), dtype=np.int64)) if causal else self._day
        pv, variance = self._pv.copy(), self._variance.copy()
        run_smoother(self._time, blocks, *self._model, *self._steps, pv, variance)
        return pv, np.maximum(variance, 0.0)
