"""Load that was transferred to or from the feeder, told from its level against the days around."""

import numpy as np

from pvkern._arrays import Bools, Floats
from pvkern.estimate.adaptive.hours import Hours
from pvkern.estimate.record.spells import Fault, Flag, Spell, runs

_SHRUNK, _GROWN = (
    Fault(
        Flag.FEEDER_CHANGED,
        f"the load is far {side} its usual level for hours on end, as when part of a feeder is transferred "
        f"{where}, so PV rests on the proxy there",
        "check the switching log, and split each arrangement of the feeder by itself",
    )
    for side, where in (("below", "away or a phase is lost"), ("above", "to it"))
)
_FEWEST_DAYS = 5
_CLEARLY, _SOMEWHAT = 1.47, 1.25
"""Ratios to the least, or the most, that is usual at an hour."""
_HOURS_NEEDED = 3
_LIKE_DAYS = 1.3
_SURE = 2.5
"""Standard errors of PV."""


def find_transfers(hours: Hours, pv_kw: Floats, pv_error_kw: Floats, clear_kw: Floats) -> list[Spell]:
    """Spells of hours, counted through the table. PV's error is infinite where nothing is known of it."""
    known = hours.seen & np.isfinite(pv_error_kw)
    load_kw = np.where(known, hours.net_kw + pv_kw, np.nan)
    (nights,) = _quantiles(np.where(hours.sun == 0, load_kw, np.nan).T, (0.5,))
    ordered = np.sort(nights[np.isfinite(nights)])
    if len(ordered) < _FEWEST_DAYS or not (middle := ordered[len(ordered) // 2]) > 0:
        return []
    like = (nights < _LIKE_DAYS * middle) & (nights > middle / _LIKE_DAYS)
    if 2 * np.count_nonzero(like) < len(ordered) - 1:
        return []  # no level is usual
    least, usual, most = _quantiles(load_kw[like], (0.08, 0.5, 0.92))
    # The proxy may be the one at fault, so a clear change must hold for any PV from none to a clear sky's.
    slack, tiny = _SURE * pv_error_kw, 1e-9 * middle
    most_kw = np.where(known, hours.net_kw + np.maximum(clear_kw, pv_kw + slack), np.nan)
    found = []
    with np.errstate(invalid="ignore", divide="ignore"):
        steady = (least > 0.4 * usual) & (most < 1.8 * usual)
        for fault, apart, nearer in (
            (_SHRUNK, least / np.maximum(most_kw, tiny), least / np.maximum(load_kw - slack, tiny)),
            (_GROWN, (load_kw - pv_kw) / most, (load_kw + slack) / most),
        ):
            clear, normal = ((apart > _CLEARLY) & steady).ravel(), (nearer < _SOMEWHAT).ravel()
            for start, stop in runs(~normal):
                if np.count_nonzero(clear[start:stop]) >= _HOURS_NEEDED:
                    found.append(_spell(fault, slice(start, stop), clear, hours, pv_kw, usual, known))
    return found


def _quantiles(table: Floats, shares: tuple[float, ...]) -> Floats:
    """`(shares, columns)`, of each column's known values. NumPy's `nanquantile` is far slower."""
    ordered, count = np.sort(table, axis=0), np.isfinite(table).sum(axis=0)
    ranks = np.round(np.outer(shares, np.maximum(count - 1, 0))).astype(np.intp)
    return np.where(count >= _FEWEST_DAYS - 1, np.take_along_axis(ordered, ranks, axis=0), np.nan)


def _spell(
    fault: Fault, run: slice, clear: Bools, hours: Hours, pv_kw: Floats, usual_kw: Floats, known: Bools
) -> Spell:
    """The clear hours, and those beside them that the change explains better than its absence does."""
    net, pv, load = hours.net_kw.ravel()[run], pv_kw.ravel()[run], np.tile(usual_kw, len(hours.day))[run]
    core = np.flatnonzero(clear[run])
    ratio = max(float(np.median(((net + pv) / load)[core])), 0.0)
    with_pv, without_pv = (net - ratio * (load - pv)) ** 2, (net - ratio * load + pv) ** 2
    gain = np.where(known.ravel()[run], (net - load + pv) ** 2 - np.minimum(with_pv, without_pv), np.nan)
    gain[np.isnan(gain)] = np.finfo(float).tiny  # an hour that says nothing is left out, to be safe
    before, after = (
        int(np.cumsum([0.0, *side]).argmax()) for side in (gain[: core[0]][::-1], gain[core[-1] + 1 :])
    )
    start, stop = int(core[0]) - before, int(core[-1]) + 1 + after
    moved = np.nansum(with_pv[start:stop]) <= np.nansum(without_pv[start:stop])
    return Spell(fault, run.start + start, run.start + stop, ratio=ratio if moved else 1.0)
