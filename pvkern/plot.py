"""Pictures of results. Each call returns a Matplotlib figure, and saves it if it is given a `path`."""

from pvkern.present.plots import events, overview, regressions, result, sampling_sweep, weight_sweep

__all__ = ["events", "overview", "regressions", "result", "sampling_sweep", "weight_sweep"]
