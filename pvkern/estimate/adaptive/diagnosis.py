"""Whether a record is enough to fit, whether it shows any PV, and what to tell the user."""

import math
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools
from pvkern._time import HOUR, format_duration
from pvkern.errors import FitError
from pvkern.estimate.adaptive.hours import Hours
from pvkern.estimate.estimator import Z_90
from pvkern.estimate.record.record import Record

_FEWEST_DAYLIGHT_HOURS = 6
_FEWEST_NIGHT_HOURS = 3
_TWO_DAYS = 40
"""Hours, allowing for gaps."""
_DETECTED = 3.0
"""Standard errors by which the capacity must differ from zero."""
_VAGUE_CAPACITY = 0.3
"""A 90 % interval wider than this share of the capacity, either side, gets a warning."""
_MISLED = 1.3
"""A load that does not rise at midday, as it is expected to, looks a little like PV. With no proxy,
that is all the evidence that there can be."""
_STUCK = 1e-6
_METER_OFFSET = 0.01
"""A share of the feeder's size by which a meter may read below zero."""


class Evidence(NamedTuple):
    """Of any PV, over the whole record."""

    capacity_kw: float
    capacity_error_kw: float
    load_size_kw: float


def rounded(kw: float) -> str:
    """To three figures, and never with an exponent."""
    return np.format_float_positional(kw, precision=3, fractional=False, trim="-")


def check_record(record: Record, usable: Bools) -> None:
    if not len(record.proxies):
        raise FitError("the adaptive estimator needs a proxy, or latitude and longitude for a clear sky")
    if record.step > HOUR:
        raise FitError(
            f"the rows are {format_duration(record.step)} apart, too far to show the load's daily shape; "
            'give rows of an hour or less, or use method="csge"'
        )
    if not record.day.any():
        raise FitError(
            "the record has no day: the proxy is never above its night threshold; give a record with "
            "daylight, and check night_below and that the proxy is positive in sunshine"
        )
    if not (usable & record.day).any():
        raise FitError("p_kw is missing in every row that has daylight; give a more complete record")


def check_hours(hours: Hours) -> list[str]:
    """Refuse too little data, and warn of what is barely enough."""
    sun = hours.sun[hours.seen]
    daylight = np.count_nonzero(sun)
    if daylight < _FEWEST_DAYLIGHT_HOURS:
        raise FitError(
            f"too little daylight to fit: {daylight} hour(s) of it have both p_kw and the proxy, and "
            f'{_FEWEST_DAYLIGHT_HOURS} are needed; give two days or more, or use method="csge"'
        )
    if np.ptp(sun) <= _STUCK:
        raise FitError(
            "the proxy is constant, so PV cannot be told from a steady load; check that it follows the sun"
        )
    if not hours.net_kw.any():
        raise FitError("p_kw is zero throughout, so there is nothing to split; check the meter")
    messages = []
    if len(sun) - daylight < _FEWEST_NIGHT_HOURS:
        messages.append(
            "the record has no night, or too little, so the load was never seen without PV; give whole days, "
            "or check night_below"
        )
    elif len(sun) < _TWO_DAYS:
        messages.append(
            f"the record has only {len(sun)} hours of data, so the load's midday rise is more assumed than "
            "measured; give two days or more"
        )
    return messages


def exports_at_night(hours: Hours, size_kw: float) -> bool:
    """Whether something other than PV generates, so that the load may be negative."""
    lit = hours.most_by_sun(hours.sun) > 0
    twilight = lit | np.roll(lit, 2) | np.roll(lit, -2)
    deep = hours.seen & ~twilight[hours.solar_hour]
    night = hours.net_kw[deep if deep.any() else hours.seen & (hours.sun == 0)]
    return bool(len(night) and np.quantile(night, 0.02) < -_METER_OFFSET * size_kw)


def chance_of_pv(fit: Evidence, *, clear_sky: bool) -> float:
    """From even odds of no PV and of PV with any capacity of about the load's size."""
    standard = fit.capacity_kw / fit.capacity_error_kw / (1.0 if clear_sky else _MISLED)
    if_none = math.exp(-(standard**2) / 2) / math.sqrt(2 * math.pi) / fit.capacity_error_kw
    if_some = math.erfc(-standard / math.sqrt(2)) / 2 / (fit.load_size_kw + abs(fit.capacity_kw))
    return if_some / (if_some + if_none) if standard > 0 else 0.0


def capacity_warnings(fit: Evidence, chance: float) -> list[str]:
    capacity, margin = fit.capacity_kw, Z_90 * fit.capacity_error_kw
    if capacity < -_DETECTED * fit.capacity_error_kw:
        return [
            "no PV was found: net power rises with the proxy instead of falling, so about none is reported; "
            "if there is PV, it is too small beside the load, or p_kw's sign or the proxy's clock is wrong"
        ]
    if capacity < _DETECTED * fit.capacity_error_kw:
        found = "no PV was found, so about none is reported" if chance < 0.5 else "there may be no PV"
        return [
            f"{found}: any that there is, up to about {rounded(max(capacity, 0.0) + margin)} kW, is too "
            f"small beside the load ({rounded(fit.load_size_kw)} kW) to be told apart"
        ]
    if margin > _VAGUE_CAPACITY * capacity:
        return [
            f"PV is too small beside the load to be told apart well: its capacity is {rounded(capacity)} ± "
            f"{rounded(margin)} kW; a longer record, with cloudy days and a weekend, or a nearer proxy "
            "would help"
        ]
    return []


def nameplate_warnings(capacity_kw: float, error_kw: float, nameplate_kw: float) -> list[str]:
    margin = _DETECTED * error_kw
    if capacity_kw - margin < 1.3 * nameplate_kw and capacity_kw + margin > 0.3 * nameplate_kw:
        return []
    return [
        f"net power shows about {rounded(capacity_kw)} kW of PV in full sun, against a nameplate_kw of "
        f"{rounded(nameplate_kw)}, which was given little weight; check its unit, and the interconnection "
        "records"
    ]
