"""Days on which PV and its proxy stand in another ratio than on the rest, and which of them has changed."""

import math

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.record.faults import AS_NAN
from pvkern.estimate.record.spells import Fault, Flag, Spell

PROXY_LOW = Fault(
    Flag.PROXY_FAULT,
    "the proxy reads far too low for the PV that net power shows, as under snow, with an inverter off or "
    "after a change of scale, so PV was taken from net power there",
    f"mend the proxy, add a second one, or {AS_NAN}",
)
_PROXY_HIGH = Fault(
    Flag.PROXY_FAULT,
    "the proxy reads far too high for the PV that net power shows, as after a change of scale, so PV was "
    "taken from net power there",
    f"give all of it on one scale, or {AS_NAN}",
)
_FEWEST_DAYS, _SHORTEST, _SHORTEST_PLANT = 8, 2, 4
_SIGNIFICANT = 5.5
"""Standard errors. It allows for the hundreds of spans that are tried, and for weather that lasts."""
_HIGHER_PEAKS, _LOWER_PEAKS = 1.3, 0.6
_SIGNIFICANT_BY_PEAKS = (2.5, 4.0)
_LEAST_RATIO, _OUTGROWN = 1.4, 1.55
_BRIGHT = 0.8
_OFFSET = 0.3
"""Of the mean PV."""


def plant_fault(ratio: float) -> Fault:
    """`ratio` is that of the days that are named to those before them."""
    size = f"about {ratio:.2g} times" if ratio < 10 else "many times"
    cause = "a plant was connected" if ratio > 1 else "a plant is off, curtailed or under snow"
    return Fault(
        Flag.PV_CHANGED,
        f"PV is {size} as large for the same sunshine as in the days before, as when {cause}",
        "check the interconnection records, and that the proxy's scale has not changed instead",
    )


def outgrown(expected: Floats, shown: Floats) -> Fault | None:
    """If PV is far from what a model expects on nearly every day. The seasons alone move it by less."""
    if len(shown) < _FEWEST_DAYS - 1 or not expected.min() >= 0 < np.median(expected):
        return None
    sunny = expected >= np.median(expected)
    low, ratio, high = np.quantile(shown[sunny] / expected[sunny], [0.15, 0.5, 0.85]).tolist()
    if not (
        min(low / _LEAST_RATIO**0.5, ratio / _OUTGROWN) > 1
        or max(high * _LEAST_RATIO**0.5, ratio * _OUTGROWN) < 1
    ):
        return None
    return Fault(
        Flag.PV_CHANGED,
        f"net power shows about {max(ratio, 0):.2g} times what this model expects of PV, so PV was taken "
        "from net power",
        "if the plant, the load or the proxy's unit has changed, fit it again",
    )


def find_rescaling(expected: Floats, shown: Floats, peaks: Floats) -> Spell | None:
    """The span of days, if any, in which the PV that net power has `shown` follows the `expected` otherwise.

    What is shown may be out by a constant, as the load's shape is not known apart from PV's. `peaks` are
    the proxy's own. The spell counts
    entries, and its ratio is that of the span to the rest.
    """
    n = len(shown)
    if n < _FEWEST_DAYS or not np.ptp(expected) > 0:
        return None
    starts, stops = np.triu_indices(n + 1, _SHORTEST)
    starts, stops = (edges[2 * (stops - starts) <= n] for edges in (starts, stops))
    inside = (np.arange(n) >= starts[:, None]) & (np.arange(n) < stops[:, None])
    basis = np.linalg.qr(np.column_stack((np.ones(n), expected)))[0]
    extra = inside * expected
    extra -= extra @ basis @ basis.T
    residual = shown - basis @ (shown @ basis)
    explained = (extra @ residual) ** 2 / np.maximum((extra**2).sum(axis=1), np.finfo(float).tiny)
    # A proxy whose own peaks have moved is half convicted already.
    top, other_top = ((peaks * days).max(axis=1) for days in (inside, ~inside))
    higher = 2 * (inside & (peaks > _HIGHER_PEAKS * other_top[:, None])).sum(axis=1) >= np.maximum(
        stops - starts, 4
    )
    lower = (top < _LOWER_PEAKS * other_top) & (stops - starts >= _SHORTEST_PLANT)
    needed = np.select([higher, lower], _SIGNIFICANT_BY_PEAKS, _SIGNIFICANT)
    strength = (
        explained * (n - 3) / np.maximum(residual @ residual - explained, np.finfo(float).tiny) / needed**2
    )
    best = int(strength.argmax())
    if strength[best] < 1:
        return None

    span = inside[best]
    design = np.column_stack((np.ones(n), expected * ~span, expected * span))
    # Days of equal sunshine cannot tell the constant, so it is loosely held to zero.
    hold = math.sqrt(max(residual @ residual - explained[best], 0) / (n - 3)) / (_OFFSET * expected.mean())
    offset, outer, inner = np.linalg.lstsq(
        np.vstack((design, [hold, 0, 0])), np.append(shown, 0), rcond=None
    )[0]
    generated = shown - offset
    larger = max(outer, inner)
    if not larger > 0 or larger < _LEAST_RATIO * min(outer, inner):
        return None
    # One odd day, such as a holiday, must not speak for a span.
    nearer = np.abs(generated - inner * expected) < np.abs(generated - outer * expected)
    if not higher[best] and (np.mean(nearer[span]) < 0.75 or np.mean(nearer[~span]) > 0.3):
        return None
    ratio = max(inner, 0.01 * larger) / max(outer, 0.01 * larger)
    of_proxy, of_plant = (
        (
            abs(
                math.log(
                    max(values[span].max(), 1e-3 * values.max())
                    / max(values[~span].max(), 1e-3 * values.max())
                )
            )
            for values in (expected, generated)
        )
        if generated.max() > 0
        else (0.0, 0.0)
    )
    start, stop = int(starts[best]), int(stops[best])
    # A plant that grows for a few days and shrinks again is less likely than a dull spell.
    if of_plant > of_proxy + 0.4 * (ratio > 1 and 0 < start < stop < n) and (
        ratio < 1 or stop - start >= _SHORTEST_PLANT
    ):
        # A reanalysis overstates dull spells, so only bright days can show that a plant has shrunk.
        if ratio < 1 and (
            peaks[span].max() < _BRIGHT * peaks.max() or expected[span].max() < _BRIGHT * expected.max()
        ):
            return None
        return Spell(plant_fault(ratio), start, stop, ratio=ratio)
    return Spell(PROXY_LOW if ratio > 1 else _PROXY_HIGH, start, stop)
