"""One measure of sunshine from any number of proxies, and how broken its sky is."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pvkern._arrays import Floats, Ints, frozen
from pvkern._time import HOUR, MINUTE
from pvkern.errors import FitError
from pvkern.estimate.record.record import Record

_SAMPLE = 20_000
FULL_SUN_QUANTILE = 0.99
_DEAD, _BRIGHT = 0.005, 0.2
"""A proxy that shows less than the first share of full sun while another shows the second is switched off."""
_RIDGE = 0.02
"""Hours of full sun that count as usual weather, for want of any around dawn and dusk."""
_TREND = 20.0 * MINUTE
_BROKEN_SKY = 30.0 * MINUTE


@dataclass(frozen=True, eq=False)
class Blend:
    """Sunshine, about 1 at its brightest: the weighted mean of those proxies that are working."""

    dark: Floats
    """Each proxy's reading at night."""
    scale: Floats
    """Sunshine for each unit above that. It is zero for a proxy that never saw the sun."""
    weight: Floats

    @classmethod
    def even(cls, record: Record) -> Self:
        """With equal weights, and scales by which the proxies agree on average."""
        by_day, by_night = (
            record.proxies[:, rows[:: len(rows) // _SAMPLE + 1]]
            for rows in (np.flatnonzero(record.day), np.flatnonzero(record.night))
        )
        dark = np.array([_quantile(values, 0.5) for values in by_night])
        peak = np.array([_quantile(values, FULL_SUN_QUANTILE) for values in by_day - dark[:, None]])
        if not (peak > 0).any():
            raise FitError("the proxy is no higher by day than at night; check that it follows the sun")
        scale = np.divide(1, peak, out=np.zeros(len(peak)), where=peak > 0)
        weight = (peak > 0) / np.count_nonzero(peak > 0)
        # A proxy that saw only dull days has too low a peak, so each is matched to the most complete one.
        each = cls(dark, scale.copy(), weight).each(by_day)
        known = ~np.isnan(each)
        reference = known.sum(axis=1).argmax()
        for index, shared in enumerate(known & known[reference]):
            own, others = each[index, shared].sum(), each[reference, shared].sum()
            if own > 0 and others > 0:
                scale[index] *= others / own
        return cls(dark, scale, weight)

    def each(self, proxies: Floats) -> Floats:
        """Sunshine by each proxy alone, or NaN."""
        with np.errstate(invalid="ignore"):
            each: Floats = (proxies - self.dark[:, None]) * self.scale[:, None]
        each[np.isinf(each)] = np.nan
        np.maximum(each, 0.0, out=each)
        if len(each) > 1:
            each[self.scale == 0] = np.nan
            each[(each < _DEAD) & (np.fmax.reduce(each) > _BRIGHT)] = np.nan
        return each

    def sunshine(self, record: Record) -> Floats:
        """Zero at night, and NaN where no proxy is known."""
        each = self.each(record.proxies)
        sun: Floats = each[0]
        if len(each) > 1:
            weights = self.weight[:, None] * ~np.isnan(each)
            with np.errstate(invalid="ignore"):
                sun = (weights * np.nan_to_num(each)).sum(axis=0) / weights.sum(axis=0)
        sun[record.night & ~np.isnan(sun)] = 0.0
        sun[~(record.night | record.day)] = np.nan
        return sun


def _quantile(values: Floats, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else 0.0


def roughness(time: Ints, step: int, day: Ints, sun: Floats, *, causal: bool) -> Floats:
    """The mean square of sunshine's quick changes around each row of a day, or if `causal` up to it."""
    from pvkern._kernels.roughness import local_roughness

    rough = np.empty(len(sun))
    local_roughness(frozen(time), frozen(day), frozen(sun), int(step), _TREND, _BROKEN_SKY, not causal, rough)
    rough *= sun > 0
    return rough


def clearness(
    time: Ints, step: int, day: Ints, sun: Floats, usual: Floats, hours: float, *, causal: bool
) -> Floats:
    """The sunshine around each row, or if `causal` before it, against the usual. NaN is usual."""
    from pvkern._kernels.daily import local_ratio

    ratio, known = np.empty(len(sun)), frozen(np.where(np.isnan(sun), usual, sun))
    ridge = _RIDGE * HOUR / step
    local_ratio(frozen(time), frozen(day), known, frozen(usual), hours * HOUR, ridge, not causal, ratio)
    return ratio
