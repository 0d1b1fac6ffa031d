"""A clock that is hours off, where the weather alone is too blurred to show it, as in a reanalysis.

Here the whole model is the witness: the hours in which net power dips, follows the weather and is erratic
must all be those of the proxy's day.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from pvkern.estimate.adaptive.hourly import Block, HourlyFit, log_evidence
from pvkern.estimate.adaptive.hours import Hours

_FIRST_TRIED, _FURTHEST = (0, -1, 1, -3, 3), 4
_LOG_ODDS, _LOG_ODDS_OF_AN_HOUR = 12.0, 35.0
"""Arrays that face another way than their proxy can pass for an hour."""
_FEWEST_DAYS = 5


def find_lag(fit: HourlyFit, block_of: Callable[[Hours], Block]) -> int:
    """The hours to add to the proxy's stamps, or zero."""
    hours = fit.block.hours
    if fit.block.clear_sky or len(hours.day) < _FEWEST_DAYS:
        return 0
    # An hour that is left out must not take its darkness to another.
    sun = np.where(hours.seen, hours.sun, fit.block.day.usual[hours.solar_hour])

    @cache
    def evidence(lag: int) -> float:
        moved = replace(
            hours, sun=np.roll(sun, lag, 1) * hours.seen, roughness=np.roll(hours.roughness, lag, 1), sky=None
        )
        return log_evidence(block_of(moved), fit) if moved.sun.any() else -np.inf

    best = max(_FIRST_TRIED, key=evidence)
    if best:
        best = max(range(max(best - 1, -_FURTHEST), min(best + 1, _FURTHEST) + 1), key=evidence)
    return (
        best if evidence(best) - evidence(0) > (_LOG_ODDS if abs(best) > 1 else _LOG_ODDS_OF_AN_HOUR) else 0
    )
