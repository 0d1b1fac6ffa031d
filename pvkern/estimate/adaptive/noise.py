"""The quick errors, which hourly means hide, learnt at the record's own step."""

from dataclasses import replace

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.hourly import HourlyFit
from pvkern.estimate.adaptive.mixed_model import SETTLED, newton_step, size_precision
from pvkern.estimate.adaptive.smoothing import Errors, Filtered, Rows

_OF_LOAD = {
    "flicker_kw": True,
    "midday_flicker_kw": True,
    "jitter": True,
    "haze_kw": False,
    "cloud_kw": False,
}
_ROUNDS = 6
_NUDGE = 1e-4
"""For finite differences."""
_WILDEST = 6.0
"""Standard deviations. A spike counts as no larger than this."""


def expected_errors(fit: HourlyFit, proxy: priors.ProxyErrors) -> Errors:
    """The slow errors as they were fitted, and the quick ones as they are first believed to be."""
    slow = fit.errors_kw
    return Errors(
        level_kw=slow["level"],
        busyness_kw=slow["busyness"],
        level_hours=priors.LEVEL_HOURS,
        wander_kw=slow["wander"],
        midday_wander_kw=slow["midday_wander"],
        wander_hours=priors.WANDER_HOURS,
        flicker_kw=priors.FLICKER * fit.load_size_kw,
        midday_flicker_kw=priors.MIDDAY_FLICKER * fit.load_size_kw,
        flicker_hours=priors.FLICKER_HOURS,
        jitter=priors.JITTER,
        gain_kw=slow["gain"],
        gain_hours=proxy.gain_hours,
        haze_kw=proxy.haze * fit.pv_size_kw,
        cloud_kw=proxy.cloud * fit.pv_size_kw,
        cloud_hours=priors.CLOUD_HOURS,
    )


def learn_quick_errors(rows: Rows, expected: Errors) -> Errors:
    """Maximise the posterior of the quick errors' sizes, by Fisher scoring on the filter's innovations."""
    seen = ~np.isnan(rows.surplus_kw)

    def resized(log_sizes: Floats) -> Errors:
        factors = zip(_OF_LOAD, np.exp(log_sizes).tolist(), strict=True)
        return replace(expected, **{name: getattr(expected, name) * factor for name, factor in factors})

    precision = size_precision(list(_OF_LOAD.values()))
    log_sizes = np.zeros(len(_OF_LOAD))
    nudges = np.vstack((log_sizes, _NUDGE * np.eye(len(log_sizes))))
    for _ in range(_ROUNDS):
        runs = [Filtered(rows, resized(log_sizes + nudge)) for nudge in nudges]
        innovation = np.array([run.innovation[seen] for run in runs])
        spread = np.sqrt([run.spread[seen] for run in runs])
        standard = innovation[0] / spread[0]
        tamed = _WILDEST / np.maximum(np.abs(standard), _WILDEST)
        standard *= tamed
        shift = (innovation[1:] - innovation[0]) * (tamed / spread[0] / _NUDGE)
        growth = (spread[1:] / spread[0] - 1) / _NUDGE
        gradient = growth @ (standard**2 - 1) - shift @ standard
        information = shift @ shift.T + 2 * growth @ growth.T
        before, log_sizes = log_sizes, newton_step(log_sizes, gradient, information, precision)
        if np.abs(log_sizes - before).max() < SETTLED:
            break
    return resized(log_sizes)
