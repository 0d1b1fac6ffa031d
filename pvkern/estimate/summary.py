"""A planner's answers from the rows: energy, the peak and the lowest daytime load, with 90 % intervals."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE, local_ns
from pvkern.errors import InputError
from pvkern.estimate.estimator import Z_90
from pvkern.estimate.record.measurements import usual_step
from pvkern.estimate.record.spells import Flag, Flags, marked_with

if TYPE_CHECKING:
    import pyarrow as pa

_UNITS = {"day": "D", "month": "M", "year": "Y"}
_DAYTIME = (10 * HOUR, 16 * HOUR)
_WITHIN_A_DAY = 0.6
"""The share of its rows' own errors that a day's sum keeps, as they last for an hour or two."""
_EPISODE = 3 * HOUR
_SPREAD = 0.5
"""The share of the rows' errors by which the truth scatters about them from episode to episode."""
_CAUTION, _VAGUE = 1.2, 0.4
"""A row is marked down by so many of its errors, if they reach this share of it."""
_DOWN, _UP = 1.8, 1.65
"""Standard errors, for the two ends of the interval."""
_UNSEEN = 0.004
"""Of the peak of PV. About so much is generated in rows that count as night."""
_ABNORMAL = Flag.POWER_FAULT | Flag.FEEDER_DEAD | Flag.FEEDER_CHANGED
COLUMNS = (
    *("start", "coverage", "pv_kwh", "pv_low_kwh", "pv_high_kwh", "load_kwh", "peak_net_kw", "peak_time"),
    *("peak_load_kw", "peak_load_low_kw", "peak_load_high_kw"),
    *("min_daytime_load_kw", "min_daytime_load_low_kw", "min_daytime_load_high_kw"),
)


class Rows(NamedTuple):
    """With no band, its ends and the shared error are NaN."""

    time: Ints
    net_kw: Floats
    load_kw: Floats
    pv_kw: Floats
    pv_low_kw: Floats
    pv_high_kw: Floats
    shared_error_kw: Floats
    flags: Flags

    def take(self, rows: slice | Bools) -> "Rows":
        return Rows._make(values[rows] for values in self)


def summarise(rows: Rows, tz: str | None, by: str | None) -> "pa.Table":
    import pyarrow as pa

    if by is not None and (not isinstance(by, str) or by not in _UNITS):
        raise InputError(f'by must be "day", "month", "year" or None, not {by!r}')
    tz, step = tz or _zone_by_the_sun(rows), usual_step(rows.time) or MINUTE
    local = local_ns(rows.time, tz)
    unseen_kw = _UNSEEN * float(np.nanmax(rows.pv_kw, initial=0.0))
    answers = []
    for start, stop in _periods(rows.time, local, step, tz, by):
        own = slice(*rows.time.searchsorted([start, stop]))
        answers.append((start, *_answers(rows.take(own), local[own], step, stop - start, unseen_kw)))
    types = (pa.timestamp("ns", tz) if name in ("start", "peak_time") else pa.float64() for name in COLUMNS)
    columns = ([None if row[k] != row[k] else row[k] for row in answers] for k in range(len(COLUMNS)))
    return pa.table([pa.array(values, kind) for values, kind in zip(columns, types, strict=True)], COLUMNS)


def _zone_by_the_sun(rows: Rows) -> str:
    """The whole offset from UTC that puts PV's middle nearest to noon."""
    turns = np.exp(2j * np.pi * (rows.time % DAY / DAY)) @ np.fmax(rows.pv_kw, 0.0)
    ahead = round(-float(np.angle(-turns)) * 12 / np.pi) if turns else 0
    return f"Etc/GMT{-ahead:+d}" if ahead else "UTC"


def _periods(time: Ints, local: Ints, step: int, tz: str, by: str | None) -> list[tuple[int, int]]:
    """The start and end of each that has rows."""
    if by is None or not len(time):
        return [(time.item(0), time.item(-1) + step)] if len(time) else []
    periods = np.unique(np.unique(local // DAY).astype("datetime64[D]").astype(f"datetime64[{_UNITS[by]}]"))
    starts, stops = (
        _instants(edges.astype("datetime64[ns]").view(np.int64), tz) for edges in (periods, periods + 1)
    )
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def _instants(midnights: Ints, tz: str) -> Ints:
    """The first instant of each local day, also where the clocks skip or repeat midnight."""
    before, after = (midnights - (local_ns(near, tz) - near) for near in (midnights - DAY, midnights + DAY))
    early, late = np.minimum(before, after), np.maximum(before, after)
    return np.where(local_ns(early, tz) >= midnights, early, late)


def _answers(rows: Rows, local: Ints, step: int, length: int, unseen_kw: float) -> tuple[float, ...]:
    hours = step / HOUR
    # The paper's methods give numbers for a faulty meter's rows too.
    known = np.isfinite(rows.load_kw) & ~marked_with(rows.flags, Flag.POWER_FAULT)
    has_pv = np.isfinite(rows.pv_kw) & (known | np.isfinite(rows.pv_low_kw) | np.isnan(rows.net_kw))
    energy = _energy(rows.take(has_pv), local[has_pv] // DAY, hours)
    load_kwh = float(rows.load_kw[known].sum()) * hours if known.any() else math.nan

    normal = known & ~marked_with(rows.flags, _ABNORMAL)
    usual, clock = rows.take(normal), local[normal] % DAY
    error_kw = (usual.pv_high_kw - usual.pv_kw) / Z_90
    shared_kw = np.minimum(usual.shared_error_kw, error_kw)
    peak_time, peak_kw, peak_low_kw, peak_high_kw = _highest(
        usual.time, usual.load_kw, error_kw, shared_kw, usual.net_kw
    )
    by_day = (clock >= _DAYTIME[0]) & (clock < _DAYTIME[1])
    _, lowest_kw, above_kw, below_kw = _highest(
        usual.time[by_day], -usual.load_kw[by_day], error_kw[by_day], shared_kw[by_day], np.array(-np.inf)
    )
    floor_kw = float(usual.net_kw[by_day].min(initial=np.inf)) if np.isfinite(below_kw) else -np.inf
    return (
        min(np.count_nonzero(known) * step / length, 1.0),
        *energy,
        load_kwh,
        float(usual.net_kw.max()) if len(clock) else math.nan,
        peak_time,
        peak_kw,
        peak_low_kw,
        peak_high_kw + unseen_kw,
        *(max(-value, floor_kw) for value in (lowest_kw, below_kw, above_kw)),
    )


def _energy(rows: Rows, day: Ints, hours: float) -> tuple[float, float, float]:
    """The shared error adds up over all rows, and the rest only within a day."""
    if not len(day):
        return math.nan, math.nan, math.nan
    total = float(rows.pv_kw.sum())
    error_kw = (rows.pv_high_kw - rows.pv_kw) / Z_90
    shared_kw = np.minimum(rows.shared_error_kw, error_kw)
    own = np.bincount(day - day.min(), np.sqrt(error_kw**2 - shared_kw**2)) * _WITHIN_A_DAY
    margin = Z_90 * math.hypot(shared_kw.sum(), np.linalg.norm(own))
    low = np.maximum(total - margin, rows.pv_low_kw.sum())
    return total * hours, float(low) * hours, (total + margin) * hours


def _highest(time: Ints, values: Floats, error: Floats, shared: Floats, least: Floats) -> tuple[float, ...]:
    """The stamp, size and interval of the highest of some values, each uncertain but at least `least`.

    Among many uncertain rows the truth's highest is likely to lie above the estimates'. So the rows are taken
    as episodes of a few hours that err by themselves, beside the error that they share.
    """
    from scipy.special import log_ndtr

    if not len(values):
        return (math.nan,) * 4
    top = int(values.argmax())
    if np.isnan(error[top]):
        return time.item(top), float(values[top]), math.nan, math.nan
    vagueness = np.minimum(error / np.maximum(_VAGUE * np.abs(values), 1e-12), 1.0)
    values = values - _CAUTION * vagueness**2 * error
    order = np.lexsort((values + error, time // _EPISODE))
    rows = order[np.diff(time[order] // _EPISODE, append=-1) != 0]
    rows = rows[values[rows] + 4 * error[rows] >= (values - 2 * error)[top]]

    def quantile(chance: float, shared_errors: float, spread: float) -> float:
        middle, scale = values[rows] + shared_errors * shared[rows], np.maximum(spread * error[rows], 1e-12)
        levels = np.linspace((middle - 3 * scale).max(), (middle + 5 * scale).max(), 64)
        below = np.exp(log_ndtr((levels[:, None] - middle) / scale).sum(axis=1))
        return max(float(np.interp(chance, below, levels)), float(least.max()))

    low = max(float((values - _DOWN * error).max()), float(least.max()))
    size = max(quantile(0.5, 0.0, _SPREAD), low)
    return time.item(int(values.argmax())), size, low, max(quantile(0.9, _UP, _SPREAD), size)
