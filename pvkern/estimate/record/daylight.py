"""Telling day from night by a proxy."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats
from pvkern.errors import FitError
from pvkern.estimate.record.faults import finite_sample

_SAMPLE = 1500
_DAWN = 0.01
"""Day begins this share of the peak above the level at night."""


class Levels(NamedTuple):
    """In the proxy's own unit."""

    night_below: float
    peak: float


def proxy_levels(values: Floats, name: str, night_below: float | None, usual_peak: float = 0.0) -> Levels:
    """The proxy's peak, and unless it is given, a threshold that clears its offset and noise at night.

    The peak of a usual day, if it is known, keeps days on a larger scale from raising the threshold.
    """
    sample = np.sort(finite_sample(values, _SAMPLE))
    if len(sample) < _SAMPLE // 8:  # mostly missing, so the first sample says too little
        sample = np.sort(finite_sample(values[np.isfinite(values)], _SAMPLE))
    lowest, darkest, dark, peak = (
        sample.item(int(share * (len(sample) - 1))) for share in (0.001, 0.02, 0.12, 0.999)
    )
    if night_below is not None:
        return Levels(night_below, max(peak, -darkest))
    if darkest < -max(peak, 0.0) and dark - darkest > -_DAWN * darkest and lowest > 3 * darkest:
        raise FitError(
            f"{name} runs from {lowest:.4g} to {peak:.4g}, so it has no day: it must rise with the sun; "
            "if it counts generation as negative, change its sign, and give missing-value markers as NaN"
        )
    peak = max(peak, 0.0)
    # Night shows as a low plateau. A record of daytime alone has none, and keeps all of its rows.
    noise = dark - darkest
    dawn = _DAWN * min(peak, 2 * usual_peak or peak)
    if noise <= 2 * _DAWN * peak and dark <= peak / 4:
        return Levels(max(dark + max(dawn, 4 * noise * (dark != 0)), dawn), peak)
    return Levels(dawn, peak)
