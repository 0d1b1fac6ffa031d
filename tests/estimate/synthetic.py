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


def town(days=28, seed=0, shape="evening", facing_hours=0.0, cloudy=True):
    """Half-hours of homes or shops, less 3,000 kW of PV whose day ends `facing_hours` after its proxy's."""
    rng = np.random.default_rng(seed)
    hours = (np.arange(48 * days) + 0.5) / 2
    hour = hours % 24

    def wander(period):
        knots = np.arange(0, 24 * days + 2 * period, period)
        return np.interp(hours, knots, rng.normal(size=len(knots)))

    def bell(middle, width):
        return np.exp(-0.5 * ((hour - middle) / width) ** 2)

    def sun(sunset):
        return np.sin(np.pi * np.clip((hour - 6) / (sunset - 6), 0, 1)).round(12)

    rise = {
        "evening": 0.4 * bell(12, 4) + 0.9 * bell(19, 2),
        "dip": 0.7 * bell(7.5, 1.5) + 0.9 * bell(19, 2),
        "double": 1.1 * bell(13, 4),
    }[shape]
    load = 2000 * (1 + rise) * (1 + 0.03 * wander(24) + 0.03 * wander(2))
    weather = 1.2 * wander(10) + 0.5 * wander(2)
    own, proxys = (0.6 + 0.4 * (np.tanh(weather + 0.25 * wander(1)) if cloudy else 1) for _ in range(2))
    pv = 3000 * sun(18) * own
    return Synthetic(
        START + np.arange(48 * days) * 30 * MINUTE, load - pv, None, 50 * sun(18 - facing_hours) * proxys, pv
    )
