"""A clock that is hours off, where the weather alone is too blurred to show it, as in a reanalysis.

Here the whole model is the witness: the hours in which net power dips, follows the weather and is erratic
must all be those of the proxy's day.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pvkern.estimate.adaptive.hourly import Block, HourlyFit, fit_block, log_evidence
from pvkern.estimate.adaptive.hours import Hours

_FIRST_TRIED, _FURTHEST = (0, -1, 1, -3, 3), 4
_WORTH_A_LOOK, _LOG_ODDS, _LOG_ODDS_OF_AN_HOUR = 2.0, 12.0, 35.0
"""Arrays that face another way than their proxy can pass for an hour."""
_FEWEST_DAYS = 5


def find_lag(fit: HourlyFit, block_of: Callable[[Hours], Block]) -> int:
    """The hours to add to the proxy's stamps, or zero."""
    hours = fit.block.hours
    if fit.block.clear_sky or len(hours.day) < _FEWEST_DAYS:
        return 0
    # An hour that is left out must not take its darkness to another.
    sun = np.where(hours.seen, hours.sun, fit.block.day.usual[hours.solar_hour])

    def moved(lag: int) -> Block:
        roughness = np.roll(hours.roughness, lag, 1)
        return block_of(replace(hours, sun=np.roll(sun, lag, 1) * hours.seen, roughness=roughness, sky=None))

    if not all((np.roll(sun, lag, 1) * hours.seen).any() for lag in (-_FURTHEST, _FURTHEST)):
        return 0
    rough = {lag: log_evidence(moved(lag), fit) for lag in _FIRST_TRIED}
    best = max(rough, key=rough.__getitem__)
    if rough[best] - rough[0] < _WORTH_A_LOOK:
        return 0
    # The sizes of a fit with the wrong clock are wrong too, so the likely lags get fits of their own.
    blocks = {lag: moved(lag) for lag in {0, best - 1, best, best + 1}}
    exact = {lag: log_evidence(block, fit_block(block)) for lag, block in sorted(blocks.items())}
    best = max(exact, key=exact.__getitem__)
    return best if exact[best] - exact[0] > (_LOG_ODDS if abs(best) > 1 else _LOG_ODDS_OF_AN_HOUR) else 0
