"""From checked measurements to the `Record` that estimators take."""

from dataclasses import dataclass, replace

import numpy as np

from pvkern._arrays import Bools, Floats, Ints, frozen
from pvkern._saved import State
from pvkern._time import DAY, HOUR, TIME_LIMIT, format_ns
from pvkern.errors import FitError, InputError
from pvkern.estimate.record.alignment import align, reach
from pvkern.estimate.record.daylight import Levels, proxy_levels
from pvkern.estimate.record.faults import DARK, daylight_faults, frozen_power
from pvkern.estimate.record.measurements import Measurements, Readings, usual_step, zoneless_warnings
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.screening import (
    increments,
    is_running_total,
    running_total_fault,
    screen_power,
    screen_proxy,
)
from pvkern.estimate.record.spells import Flag, Spell, flags_of, marked_with, spell_warnings, without_faults

_TEMPERATURE_HOLD = 6 * HOUR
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
    """Latitude and longitude of the feeder. With no proxy, a clear sky stands in for one."""
    night_below: float | None = None
    levels: tuple[Levels, ...] | None = None
    """For each proxy. None until they are learnt from a first record."""
    holds: tuple[int, ...] = ()
    """For each proxy, the nanoseconds for which a causal alignment keeps its last reading."""

    screened: bool = False
    """Whether to look for the faults that `screening` knows."""
    running_totals: tuple[int, ...] = ()
    """The proxies that are registers of energy."""

    @property
    def is_clear_sky(self) -> bool:
        return self.location is not None and not self.holds

    @property
    def memory(self) -> int:
        """Nanoseconds by which the readings behind a row's causal proxy may be older than the row."""
        return (
            (self.window or 0)
            + max(self.holds, default=0)
            + max(self.shift, 0)
            + 2 * HOUR * bool(self.running_totals)
        )

    @classmethod
    def from_state(cls, state: State) -> "Preparation":
        sequences: State = {
            "location": state["location"] and tuple(state["location"]),
            "levels": tuple(Levels(*levels) for levels in state["levels"]),
            "holds": tuple(state["holds"]),
            "running_totals": tuple(state.get("running_totals", ())),
        }
        return cls(**(state | sequences))


def build_record(
    measured: Measurements, preparation: Preparation, step: int, *, causal: bool
) -> tuple[Record, Preparation]:
    """Sum the phases, align and smooth the proxies, mark day and night, and look for faults.

    It returns the preparation too, with the proxies' levels learnt if they were not known.
    """
    time, learning = measured.time, preparation.levels is None
    if learning:
        preparation = _with_proxies_learnt(measured, preparation, step)
    raw, messages = _aligned_proxies(measured, preparation, step, causal)
    # A causal split may not use what later rows show, but its fit may.
    screening = preparation.screened and (learning or not causal) and len(time) * step >= DAY and step <= HOUR
    spells, usual_peaks = _proxy_spells(measured, preparation, raw, screening)
    if learning:
        levels = _levels(measured, preparation, without_faults(raw, spells), usual_peaks)
        preparation = replace(preparation, levels=levels)

    # The sky of another season may be many times as bright, and screening has its own test of spikes.
    limited = not (preparation.is_clear_sky or screening)
    day, night = _day_and_night(raw, preparation.levels or (), limited, messages)
    net_kw = _sum_phases(measured.p_kw)
    q_kvar = None if measured.q_kvar is None else _sum_phases(measured.q_kvar)
    stuck, remarks = daylight_faults(step, day, night) if measured.proxies and len(time) else ([], [])
    # The screened method asks net power whether a dark day was real.
    spells += [spell for spell in stuck if not (preparation.screened and spell.fault is DARK)]
    of_power = screen_power(time, step, net_kw, q_kvar, raw[0], day) if screening else []
    dead = marked_with(flags_of(of_power, len(time)), Flag.FEEDER_DEAD) if of_power else None
    frozen_spells = frozen_power(step, net_kw, q_kvar)
    spells += of_power + [
        each for each in frozen_spells if dead is None or not dead[each.start : each.stop].all()
    ]
    if preparation.tz is not None:
        messages += zoneless_warnings(measured, preparation.tz)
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
        clear_sky=preparation.is_clear_sky,
        warnings=(*messages, *remarks, *spell_warnings(spells, time, step, preparation.tz)),
        spells=tuple(spells),
        sky=_sky(time, step, preparation.location) if preparation.location and preparation.holds else None,
        temperature_c=_temperature(measured, step, causal),
        proxy_shift=preparation.shift,
        night_is_given=preparation.night_below is not None,
    )
    return record, preparation


def _with_proxies_learnt(measured: Measurements, preparation: Preparation, step: int) -> Preparation:
    steps = (step if clock is None else usual_step(clock) or step for clock, _ in measured.proxies)
    totals = tuple(
        index
        for index, (clock, values) in enumerate(measured.proxies)
        if preparation.screened
        and len(values)
        and is_running_total(measured.time if clock is None else clock, values)
    )
    return replace(preparation, holds=tuple(reach(own) for own in steps), running_totals=totals)


def _proxy_spells(
    measured: Measurements, preparation: Preparation, raw: Floats, screening: bool
) -> tuple[list[Spell], list[float]]:
    spells: list[Spell] = []
    usual_peaks = [0.0] * len(raw)
    for index in range(len(measured.proxies) * screening):
        name = proxy_name(index, len(raw))
        found, usual_peaks[index] = screen_proxy(measured.time, raw[index], name, index)
        spells += found
        if index in preparation.running_totals:
            spells.append(Spell(running_total_fault(name), 0, len(measured.time), index, mended=True))
    return spells, usual_peaks


def _levels(
    measured: Measurements, preparation: Preparation, raw: Floats, usual_peaks: list[float]
) -> tuple[Levels, ...]:
    for index, values in enumerate(raw):
        if not (np.isfinite(values[0]) or np.isfinite(values).any()):
            raise FitError(no_overlap(measured, index))
    return tuple(
        proxy_levels(values, proxy_name(index, len(raw)), preparation.night_below, usual_peaks[index])
        for index, values in enumerate(raw)
    )


def _sky(time: Ints, step: int, location: tuple[float, float]) -> Floats:
    from pvkern.estimate.record.clearsky import clear_sky

    return clear_sky(time, step, *location)


def _temperature(measured: Measurements, step: int, causal: bool) -> Floats | None:
    if measured.temperature_c is None:
        return None
    clock, values = measured.temperature_c
    if clock is None:
        return values
    return align(measured.time, step, clock, values, _TEMPERATURE_HOLD if causal else None)[0]


def no_overlap(measured: Measurements, index: int) -> str:
    """Why a proxy gives no value for any row."""
    name = proxy_name(index, len(measured.proxies))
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


def proxy_name(index: int, count: int) -> str:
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
    if preparation.location and preparation.is_clear_sky:
        return frozen(_sky(time, step, preparation.location)[np.newaxis]), []
    series, messages = [], []
    for index, readings in enumerate(measured.proxies):
        if index in preparation.running_totals:
            readings = readings._replace(
                values=increments(time if readings.time is None else readings.time, readings.values)
            )
        if readings.time is None and not preparation.shift:
            series.append(readings.values)
            continue
        stamps = _shifted_stamps(time, readings, preparation.shift, causal)
        hold = preparation.holds[index] if causal else None
        values, bridged = align(time, step, stamps, readings.values, hold)
        series.append(values)
        if bridged:
            messages.append(
                f"{proxy_name(index, len(measured.proxies))} has short gaps: {bridged} row(s) took their "
                "value from the readings beside them"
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
    raw: Floats, levels: tuple[Levels, ...], limited: bool, messages: list[str]
) -> tuple[Bools, Bools]:
    from pvkern._kernels.proxy import mark_daylight

    day, night = np.empty((2, *raw.shape), np.bool_)
    for index, (threshold, peak) in enumerate(levels):
        limit = _WILD * peak if peak > 0 and limited else np.inf
        if wild := mark_daylight(raw[index], threshold, limit, day[index], night[index]):
            messages.append(
                f"{proxy_name(index, len(raw))} has {wild} reading(s) beyond {_WILD:g} times its usual "
                f"peak of {peak:.4g}; if they are faults or a missing-value marker, give them as NaN"
            )
    if len(raw) == 1:
        return day[0], night[0]
    lit = np.logical_or.reduce(day)
    return lit, np.logical_or.reduce(night) & ~lit
