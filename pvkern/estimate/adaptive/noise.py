"""The quick errors, which hourly means hide, learnt at the record's own step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive.mixed_model import SETTLED, newton_step, size_precision
from pvkern.estimate.adaptive.priors import Priors
from pvkern.estimate.adaptive.smoothing import Errors, Expected, Filtered

_OF_LOAD = {
    "quick_kw": True,
    "midday_quick_kw": True,
    "white": True,
    "cloud_kw": False,
    "broken_cloud_kw": False,
}
_ROUNDS = 6
_NUDGE = 1e-4
"""For finite differences."""
_WILDEST = 6.0
"""Standard deviations. A spike counts as no larger than this."""


def resized(errors: Errors, log_sizes: Floats) -> Errors:
    factors = zip(_OF_LOAD, np.exp(log_sizes).tolist(), strict=True)
    return replace(errors, **{name: getattr(errors, name) * factor for name, factor in factors})


def learn_quick_errors(excerpts: Sequence[tuple[Expected, Errors]], prior: Priors) -> Floats:
    """The logarithms of the factors that maximise the posterior, by Fisher scoring on the innovations."""
    seen = np.concatenate([~np.isnan(rows.surplus_kw) for rows, _ in excerpts])
    precision = size_precision([prior.doubt] * len(_OF_LOAD), list(_OF_LOAD.values()), prior.doubt)
    log_sizes = np.zeros(len(_OF_LOAD))
    nudges = np.vstack((log_sizes, _NUDGE * np.eye(len(log_sizes))))
    for _ in range(_ROUNDS):
        runs = [
            [Filtered(rows, resized(errors, log_sizes + nudge)) for rows, errors in excerpts]
            for nudge in nudges
        ]
        innovation = np.array([np.concatenate([part.innovation for part in run])[seen] for run in runs])
        spread = np.sqrt([np.concatenate([part.spread for part in run])[seen] for run in runs])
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
    return log_sizes
