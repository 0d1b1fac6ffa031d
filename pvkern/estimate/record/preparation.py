"""From checked measurements to the `Record` that estimators take."""

from dataclasses import dataclass, replace

import numpy as np

from pvkern._arrays import Bools, Floats, Ints, frozen
from pvkern._saved import State
from pvkern._time import TIME_LIMIT, format_ns
from pvkern.errors import FitError, InputError
from pvkern.estimate.record.alignment import align, reach
from pvkern.estimate.record.daylight import Levels, proxy_levels
from pvkern.estimate.record.faults import daylight_faults, frozen_power, stuck_warnings
from pvkern.estimate.record.measurements import Measurements, Readings, usual_step
from pvkern.estimate.record.record import Record

_WILD = 5.0
"""A reading this many times the proxy's usual peak is not sunshine."""


@dataclass(frozen=True)
class Preparation:
    """How measurements become a record. A model keeps it, so that new data is treated as its own was."""

    tz: str | None = None
    window: int | None = None
    """Of the proxy's moving average, in nanoseconds."""
    shift: int = 0
    """Added to the proxy's stamps, in nanoseconds."""
    location: tuple[float, float] | None = None
    """Latitude and longitude of the clear sky that stands in for a proxy."""
    night_below: float | None = None
    levels: tuple[Levels, ...] | None = None
    """For each proxy. None until they are learnt from a first record."""
    holds: tuple[int, ...] = ()
    """For each proxy, the nanoseconds for which a causal alignment keeps its last reading."""

    @property
    def memory(self) -> int:
        """Nanoseconds by which the readings behind a row's causal proxy may be older than the row."""
        return (self.window or 0) + max(self.holds, default=0) + max(self.shift, 0)

    @classmethod
    def from_state(cls, state: State) -> "Preparation":
        sequences: State = {
            "location": state["location"] and tuple(state["location"]),
            "levels": tuple(Levels(*levels) for levels in state["levels"]),
            "holds": tuple(state["holds"]),
        }
        return cls(**(state | sequences))


def build_record(
    measured: Measurements, preparation: Preparation, step: int, *, causal: bool
) -> tuple[Record, Preparation]:
    """Sum the phases, align and smooth the proxies, and mark day and night.

    It returns the preparation too, with the proxies' levels learnt if they were not known.
    """
    time = measured.time
    if preparation.levels is None:
        steps = (step if clock is None else usual_step(clock) or step for clock, _ in measured.proxies)
        preparation = replace(preparation, holds=tuple(reach(own) for own in steps))
    raw, messages = _aligned_proxies(measured, preparation, step, causal)
    levels = preparation.levels
    if levels is None:
        for index, values in enumerate(raw):
            if not (np.isfinite(values[0]) or np.isfinite(values).any()):
                raise FitError(no_overlap(measured, index))
        levels = tuple(
            proxy_levels(values, _name(index, len(raw)), preparation.night_below)
            for index, values in enumerate(raw)
        )
        preparation = replace(preparation, levels=levels)

    day, night = _day_and_night(raw, levels, preparation.location is not None, messages)
    net_kw = _sum_phases(measured.p_kw)
    q_kvar = None if measured.q_kvar is None else _sum_phases(measured.q_kvar)
    stuck, remarks = daylight_faults(step, day, night) if measured.proxies and len(time) else ([], [])
    stuck += frozen_power(step, net_kw, q_kvar)
    messages += remarks + stuck_warnings(time, stuck)
    record = Record(
        time=time,
        step=step,
        tz=preparation.tz,
        net_kw=net_kw,
        q_kvar=q_kvar,
        phase_p_kw=measured.p_kw,
        phase_q_kvar=measured.q_kvar,
        raw_proxies=raw,
        proxies=_smoothed(time, raw, measured.smallest_step, preparation.window, causal),
        day=frozen(day),
        night=frozen(night),
        clear_sky=preparation.location is not None,
        warnings=tuple(messages),
        stuck=tuple(stuck),
    )
    return record, preparation


def no_overlap(measured: Measurements, index: int) -> str:
    """Why a proxy gives no value for any row."""
    name = _name(index, len(measured.proxies))
    clock, values = measured.proxies[index]
    known = (measured.time if clock is None else clock)[np.isfinite(values)]
    if not len(known):
        return f"{name} has no readings: all of its values are missing"
    return (
        f"{name} does not overlap the power measurements: it covers {_span(known)}, and they cover "
        f"{_span(measured.time)}; check its dates, its time zone and proxy_shift"
    )


def _span(time: Ints) -> str:
    return f"{format_ns(time[0])} to {format_ns(time[-1])}"


def _name(index: int, count: int) -> str:
    return "the proxy" if count == 1 else f"proxy {index + 1}"


def _sum_phases(values: Floats) -> Floats:
    if len(values) == 1:
        return frozen(values[0])
    with np.errstate(invalid="ignore", over="ignore"):  # infinity is missing, and so is any sum with it
        return frozen(sum(values[2:], values[0] + values[1]))


def _aligned_proxies(
    measured: Measurements, preparation: Preparation, step: int, causal: bool
) -> tuple[Floats, list[str]]:
    time = measured.time
    if preparation.location is not None:
        from pvkern.estimate.record.clearsky import clear_sky

        return frozen(clear_sky(time, step, *preparation.location)[np.newaxis]), []
    series, messages = [], []
    for index, readings in enumerate(measured.proxies):
        if readings.time is None and not preparation.shift:
            series.append(readings.values)
            continue
        stamps = _shifted_stamps(time, readings, preparation.shift, causal)
        hold = preparation.holds[index] if causal else None
        values, bridged = align(time, step, stamps, readings.values, hold)
        series.append(values)
        if bridged:
            messages.append(
                f"{_name(index, len(measured.proxies))} has short gaps: {bridged} row(s) took their value "
                "from the readings beside them"
            )
    if len(series) == 1:
        return frozen(series[0][np.newaxis]), messages
    return frozen(np.array(series, np.float64).reshape(len(series), len(time))), messages


def _shifted_stamps(time: Ints, readings: Readings, shift: int, causal: bool) -> Ints:
    if readings.time is None and causal and shift < 0:
        raise InputError(
            "a negative proxy_shift takes each row's proxy from a later row, which is not causal; "
            "pass the proxy as a (time, values) pair"
        )
    stamps = time if readings.time is None else readings.time
    if len(stamps) and not -TIME_LIMIT < stamps.item(0) + shift <= stamps.item(-1) + shift < TIME_LIMIT:
        raise InputError("proxy_shift moves the proxy's stamps outside 1824 to 2116")
    return stamps + shift


def _smoothed(time: Ints, raw: Floats, least: int, window: int | None, causal: bool) -> Floats:
    from pvkern._kernels.proxy import moving_average

    if window is None or window <= least:
        return raw
    before, after = (window - 1, 0) if causal else (window // 2, window // 2)
    smooth = np.empty(raw.shape)
    for values, out in zip(raw, smooth, strict=True):
        moving_average(time, values, least, before, after, out)
    return frozen(smooth)


def _day_and_night(
    raw: Floats, levels: tuple[Levels, ...], clear_sky: bool, messages: list[str]
) -> tuple[Bools, Bools]:
    from pvkern._kernels.proxy import mark_daylight

    day, night = np.empty((2, *raw.shape), np.bool_)
    for index, (threshold, peak) in enumerate(levels):
        # The sky of another season may be many times as bright, and is never a faulty reading.
        limit = _WILD * peak if peak > 0 and not clear_sky else np.inf
        if wild := mark_daylight(raw[index], threshold, limit, day[index], night[index]):
            messages.append(
                f"{_name(index, len(raw))} has {wild} reading(s) beyond {_WILD:g} times its usual peak of "
                f"{peak:.4g}; if they are faults or a missing-value marker, give them as NaN"
            )
    if len(raw) == 1:
        return day[0], night[0]
    lit = np.logical_or.reduce(day)
    return lit, np.logical_or.reduce(night) & ~lit
