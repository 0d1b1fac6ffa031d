"""What the daily shapes leave unexplained, shared between load and PV by a Kalman smoother."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats, Ints, frozen
from pvkern._time import HOUR
from pvkern.estimate.adaptive import priors

_PLAUSIBLE, _LONG_TAIL = 2.0, 3.0
"""Standard deviations of the load, and how much of what lies beyond them becomes PV's error."""
_ROOM, _UPWARD = 0.25, 0.5
"""The share of PV's room that this may take. A load that falls, as on a holiday, is less of a surprise."""


@dataclass(frozen=True)
class Errors:
    """How far, and for how long, the load departs from its shape and PV from the proxy.

    Sizes are standard deviations. Those called `midday` are felt with the load's midday rise, `gain` in
    proportion to PV, `drift` and `cloud` under a dull sky too, and `broken_cloud` with the proxy's roughness.
    """

    level_kw: float
    midday_level_kw: float
    level_hours: float
    wander_kw: float
    midday_wander_kw: float
    wander_hours: float
    quick_kw: float
    midday_quick_kw: float
    quick_hours: float
    white: float
    """Uncorrelated from row to row, as a multiple of the quick error, for rows as long as the fit's."""
    gain_kw: float
    gain_hours: float
    drift_kw: float
    drift_hours: float
    cloud_kw: float
    broken_cloud_kw: float
    cloud_hours: float


class Expected(NamedTuple):
    """What a season expects of some rows before it looks at net power, and when each error is felt."""

    time: Ints
    day: Ints
    load_kw: Floats
    pv_kw: Floats
    surplus_kw: Floats
    """Expected net power less measured: more PV than was expected, or less load. It may be NaN."""
    load_scale: Floats
    midday: Floats
    missing_q_kw: Floats
    """The standard deviation of the load that a missing Q would have explained."""
    level: Floats
    """PV as a share of the capacity."""
    exposure: Floats
    """That times the most that it can be at that hour."""
    roughness: Floats
    blind_kw: Floats
    """PV under a clear sky where the proxy cannot be used, and elsewhere zero."""

    def take(self, rows: Ints) -> "Expected":
        return Expected._make(values[rows] for values in self)


def loadings(rows: Expected, errors: Errors) -> Floats:
    """`(PROCESSES, n)`: the standard deviation of each error in each row, the load's four first."""
    scale, midday, blind = rows.load_scale**2, rows.midday**2, rows.blind_kw**2
    variances = np.empty((7, len(rows.time)))
    variances[0] = errors.level_kw**2 * scale
    variances[1] = errors.midday_level_kw**2 * scale * midday
    variances[2] = (errors.wander_kw**2 + errors.midday_wander_kw**2 * midday) * scale + rows.missing_q_kw**2
    variances[3] = (errors.quick_kw**2 + errors.midday_quick_kw**2 * midday) * scale
    variances[4] = (errors.gain_kw * rows.level) ** 2
    variances[5] = errors.drift_kw**2 * rows.exposure
    variances[6] = errors.cloud_kw**2 * rows.exposure + errors.broken_cloud_kw**2 * rows.roughness
    if blind.any():
        variances[4:] += np.outer(
            np.square([priors.BLIND_GAIN, priors.BLIND_DRIFT, priors.BLIND_CLOUD]), blind
        )
    return np.sqrt(variances, out=variances)


class Filtered:
    """The Kalman filter, run through some rows. It starts afresh at each midnight, when there is no PV."""

    def __init__(self, rows: Expected, errors: Errors, loading: Floats | None = None) -> None:
        from pvkern._kernels.kalman import PROCESSES, run_filter

        n, loading = len(rows.time), loadings(rows, errors) if loading is None else loading
        of_load = errors.level_hours, errors.level_hours, errors.wander_hours, errors.quick_hours
        memory = np.array([*of_load, errors.gain_hours, errors.drift_hours, errors.cloud_hours]) * HOUR

        self._time, self._day = frozen(rows.time), frozen(rows.day)
        self._model = frozen(loading), frozen(memory)
        self.innovation, self.spread, self._pv, self._variance = np.empty((4, n))
        self._steps = self.innovation, self.spread, np.empty((n, PROCESSES)), np.empty((n, PROCESSES))
        observed = frozen(rows.surplus_kw), frozen((errors.white * loading[3]) ** 2)
        run_filter(self._time, self._day, *observed, *self._model, *self._steps, self._pv, self._variance)

    def smoothed(self, *, causal: bool) -> tuple[Floats, Floats]:
        """PV's share and its variance, given each row's whole day or if `causal` its past. Call it once."""
        from pvkern._kernels.kalman import run_smoother

        blocks = frozen(np.arange(len(self._time), dtype=np.int64)) if causal else self._day
        run_smoother(self._time, blocks, *self._model, *self._steps, self._pv, self._variance)
        return self._pv, np.maximum(self._variance, 0.0)


def pv_error(
    rows: Expected, errors: Errors, clear_kw: Floats | None, *, causal: bool
) -> tuple[Floats, Floats]:
    """PV's share of the surplus, and its variance.

    PV's errors have long tails: inverters trip, and a lone cloud misses the proxy. So where a first pass
    leaves the load implausible, and PV has the room between nothing and `clear_kw`, a second lets PV take
    more.
    """
    loading = loadings(rows, errors)
    pv_kw, variance = Filtered(rows, errors, loading).smoothed(causal=causal)
    if clear_kw is None:
        return pv_kw, variance
    extra_load_kw, usual_kw = (
        pv_kw - rows.surplus_kw,
        np.sqrt(np.einsum("ij,ij->j", loading[:4], loading[:4])),
    )
    room_kw = np.where(extra_load_kw > 0, rows.pv_kw, _UPWARD * (clear_kw - rows.pv_kw))
    excess_kw = np.fmin(_LONG_TAIL * (np.abs(extra_load_kw) - _PLAUSIBLE * usual_kw), _ROOM * room_kw)
    excess_kw[~(excess_kw > loading[6] / 2) | np.isnan(extra_load_kw)] = 0.0
    if not excess_kw.any():
        return pv_kw, variance
    again = np.flatnonzero(np.isin(rows.day, np.unique(rows.day[excess_kw > 0])))
    loading = loading[:, again]
    loading[6] = np.hypot(loading[6], excess_kw[again])
    pv_kw[again], variance[again] = Filtered(rows.take(again), errors, loading).smoothed(causal=causal)
    return pv_kw, variance
