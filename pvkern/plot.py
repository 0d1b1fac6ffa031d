"""Pictures of results. They need the `plot` extra.

Each call returns a Matplotlib figure, and with `path` also saves it, in the format of its ending. `start` and
`end` choose a time range, as they do for `disaggregate`. `ax` is an `Axes` to draw on, or one for each panel.
Clocks read in the feeder's zone, or in `tz`.
"""

from pvkern.present.findings import capacity, energy, peak, typical_day
from pvkern.present.fits import regressions, sampling_sweep, weight_sweep
from pvkern.present.plots import events, overview, result

__all__ = [
    "capacity",
    "energy",
    "events",
    "overview",
    "peak",
    "regressions",
    "result",
    "sampling_sweep",
    "typical_day",
    "weight_sweep",
]
