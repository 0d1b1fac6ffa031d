"""Whether reactive power holds the inverters' own vars, and so cannot stand for the load."""

import math
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats
from pvkern._time import DAY, HOUR
from pvkern.estimate.record.record import Record

_APART = 2
"""Hours over which changes are taken. Cooling, which also follows the sun, takes longer to respond."""
_SAMPLE_DAYS = 28
_SIGNIFICANT = 4.5
_HARMLESS = 0.04
"""A share of PV that may pass for load."""


class Vars(NamedTuple):
    kvar_per_kw: float
    """Of PV."""
    error: float

    def mislead(self, k_eff: float, significance: float) -> bool:
        return abs(self.kvar_per_kw) > significance * self.error and abs(k_eff * self.kvar_per_kw) > _HARMLESS


def inverter_vars(sun: Floats, net_kw: Floats, q_kvar: Floats) -> Vars:
    """How Q moves with the weather, against how net power does. Each table is `(days, 24)`, with NaN."""
    tables = np.array((sun, net_kw, q_kvar))
    with np.errstate(invalid="ignore", over="ignore"):
        changes = tables[..., _APART:] - tables[..., :-_APART]
        known = np.isfinite(changes.sum(axis=0))
    changes[:, ~known] = 0.0
    changes -= changes.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=0), 1) * known
    weather, net, q = changes.reshape(3, -1)
    generated = -float(weather @ net)
    if len(sun) < 2 or not generated > 0:
        return Vars(0.0, math.inf)
    ratio = float(weather @ q) / generated
    misses = weather * (q + ratio * net)
    # Changes overlap, and the mean day used up one day.
    return Vars(ratio, math.sqrt(_APART * float(misses @ misses) / (1 - 1 / len(sun))) / generated)


def sunlit_q_warnings(record: Record, k_eff: float) -> list[str]:
    """Judged on a row an hour, of a bounded number of days."""
    rows_a_day = DAY // record.step
    days = len(record.time) // max(rows_a_day, 1)
    if not k_eff or record.q_kvar is None or record.clear_sky or record.step > HOUR or days < 2:
        return []
    starts = record.time[: days * rows_a_day : rows_a_day * -(-days // _SAMPLE_DAYS)] // DAY * DAY
    wanted = starts[:, None] + HOUR * np.arange(24)
    rows = np.minimum(record.time.searchsorted(wanted), len(record.time) - 1)
    sun = np.where(np.abs(record.time[rows] - wanted) < HOUR, record.raw_proxies[0][rows], np.nan)
    found = inverter_vars(sun, record.net_kw[rows], record.q_kvar[rows])
    if not found.mislead(k_eff / 2, _SIGNIFICANT):  # these methods are rough, so twice as much is harmless
        return []
    return [
        f"q_kvar follows the sun, by {found.kvar_per_kw:+.2f} kvar for each kW of PV, as it does when "
        "inverters "
        "run at a fixed power factor, so some of PV is taken for load; leave out q_kvar, or use "
        'method="adaptive"'
    ]
