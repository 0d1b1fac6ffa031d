"""Telling day from night by a proxy, and noticing when that cannot be right."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE, format_ns
from pvkern.errors import FitError

_SAMPLE = 1500
_DAWN = 0.01
"""Day begins this share of the peak above the level at night."""


class Levels(NamedTuple):
    """In the proxy's own unit."""

    night_below: float
    peak: float


def proxy_levels(values: Floats, name: str, night_below: float | None) -> Levels:
    """The proxy's peak, and unless it is given, a threshold that clears its offset and noise at night."""
    sample = _finite_sample(values)
    if len(sample) < _SAMPLE // 8:  # mostly missing, so the first sample says too little
        sample = _finite_sample(values[np.isfinite(values)])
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
    if noise <= 2 * _DAWN * peak and dark <= peak / 4:
        return Levels(max(dark + max(_DAWN * peak, 4 * noise * (dark != 0)), _DAWN * peak), peak)
    return Levels(_DAWN * peak, peak)


def _finite_sample(values: Floats) -> Floats:
    stride = len(values) // _SAMPLE | 1
    while stride > 1 and not (stride % 3 and stride % 5):  # never in step with the hours of the day
        stride += 2
    sample = values[::stride]
    return np.sort(sample[np.isfinite(sample)])


def daylight_warnings(time: Ints, step: int, day: Bools, night: Bools) -> list[str]:
    """Whether day and night follow each other as the sun's do, judged on two rows an hour."""
    if step > 3 * HOUR:
        return []
    stride = max(30 * MINUTE // step, 1)
    state = day[::stride].view(np.int8) - night[::stride].view(np.int8)
    changes = np.flatnonzero(state[1:] != state[:-1]) + 1
    if len(changes) > max(len(state) // 4, 3) and step <= HOUR:
        flips = np.count_nonzero(state[1:] * state[:-1] < 0)
        if flips > max(len(state) // 4, 3):
            return [
                "the proxy crosses its night threshold too often to be following the sun: it may be only "
                "noise; if not, raise night_below (--night-below) above its readings at night"
            ]
    edges = np.concatenate(([0], changes, [len(state)]))
    long = np.flatnonzero((edges[1:] - edges[:-1] - 1) * (stride * step) >= DAY)
    messages = []
    for kind, meaning in (
        (-1, "is dark for a day or more, so PV is taken as zero there; if it was out of service"),
        (1, "shows no night for a day or more; raise night_below (--night-below), or if it was stuck"),
    ):
        starts = [edges[run] for run in long if state[edges[run]] == kind]
        if starts:
            messages.append(
                f"in {len(starts)} stretch(es), the first from {format_ns(time[starts[0] * stride])}, "
                f"the proxy {meaning}, give those readings as NaN"
            )
    return messages
