"""A small simulated feeder that obeys the paper's linear model, so that the right answers are known."""

from typing import NamedTuple

import numpy as np

MINUTE = 60 * 10**9
HOUR = 60 * MINUTE
DAY = 24 * HOUR
START = int(np.datetime64("2024-06-03", "ns").astype(np.int64))


class Synthetic(NamedTuple):
    time: np.ndarray
    p: np.ndarray
    q: np.ndarray
    proxy: np.ndarray
    pv: np.ndarray

    @property
    def inputs(self):
        return self[:4]

    def rows(self, rows):
        return Synthetic(*(values[rows] for values in self))


def synthetic(days=3, minutes=1, seed=0, capacity=40.0, cloudy=True):
    """Load is 2000 + 2·Q, and PV is `capacity` times the proxy. Both have an error of their own."""
    rng = np.random.default_rng(seed)
    n = days * 1440 // minutes
    hours = np.arange(n) * minutes / 60

    def wander(period):
        knots = np.arange(0, 24 * days + 2 * period, period)
        return np.interp(hours, knots, rng.normal(size=len(knots)))

    sun = np.maximum(np.sin((hours % 24 - 6) / 12 * np.pi), 0).round(12)
    proxy = 100 * sun * (0.65 + 0.35 * np.tanh(wander(0.4)) * cloudy)
    q = 500 + 80 * np.sin((hours - 10) / 12 * np.pi) + 40 * wander(2)
    pv = capacity * proxy * (1 + 0.05 * rng.normal(size=n))
    load = 2000 + 2 * q + 30 * rng.normal(size=n)
    return Synthetic(START + np.arange(n) * minutes * MINUTE, load - pv, q, proxy, pv)
