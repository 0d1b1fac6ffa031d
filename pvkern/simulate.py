"""A simulated feeder at the scale of Kara et al. (2016), for the demo, tests and benchmarks.

Each day is made from the seed and its own number, so a year takes no more memory than a day.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from pvkern._arrays import Floats, Ints, Samples
from pvkern._arrow import to_table
from pvkern._time import SECOND, Duration, Times, as_datetime, duration_ns, zone
from pvkern.errors import InputError
from pvkern.signal.phasors import Phasors

__all__ = ["Feeder", "Truth"]

_DAY, _HOUR, _RATE = 86_400, 3600, 120
_VOLTS = 7200.0
_LATITUDE = math.radians(34)
_PROXY_KW = 150.0
_LOAD_SHARES = np.array([[0.35], [0.33], [0.32]])
_BANKS = ((200.0, 7, 21), (400.0, 10, 18), (100.0, 13, 16))  # kvar a phase; the hours it goes on and off
_MOTOR_STARTS, _MOTOR_KVAR = 6, 250.0
_WEATHER, _LOAD, _CLOUD, _PLANT, _PROXY, _VARS, _GRID, _SWITCH, _MOTOR, _FRAMES = range(10)


class Truth(NamedTuple):
    """Interval means, summed over the phases. `p_kw` is net, and `q_kvar` is without the banks."""

    time: Times
    """`(m,)`, UTC: the start of each interval."""
    p_kw: Floats
    q_kvar: Floats
    proxy: Floats
    """The nearby array's output, in kW."""
    load_kw: Floats
    pv_kw: Floats


class _Day(NamedTuple):
    """One value a second; by phase where there are two dimensions."""

    load_kw: Floats
    pv_kw: Floats
    proxy: Floats
    p_kw: Floats
    q_kvar: Floats


@dataclass(frozen=True)
class Feeder:
    """A 12.47 kV feeder with 3 to 5 MW of load, three capacitor banks, and a PV plant that absorbs vars.

    Its load has a worse power factor by day than by night, and motors start on it. The proxy is a 150 kW
    array nearby: it shares the plant's weather, but has its own clouds. The µPMU sees an off-nominal
    frequency and noise, and drops out `dropouts` times a day. The record begins at midnight in `tz`.
    """

    days: int = 3
    """The length of the record."""
    seed: int = 0
    """Chooses the weather, the load and the noise."""
    capacity_kw: float = 7500.0
    """The size of the PV plant."""
    dropouts: int = 4
    """Gaps in the frames, a day."""
    start: str = "2024-06-10"
    """The first local date."""
    tz: str = "America/Los_Angeles"
    """The feeder's IANA time zone."""

    def __post_init__(self) -> None:
        for name, least in (("days", 1), ("seed", 0), ("dropouts", 0)):
            if not isinstance(value := getattr(self, name), Integral) or value < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
        if not 0 <= self.capacity_kw < math.inf:
            raise InputError(f"capacity_kw must be zero or more, not {self.capacity_kw!r}")
        self._midnight()

    def phasors(self, dtype: DTypeLike = np.float32) -> Iterator[Phasors]:
        """The µPMU's frames, 120 a second, an hour at a time. `dtype` is float32 or float64."""
        noise = self._random(_FRAMES, 0).standard_normal(2 * _HOUR * _RATE).astype(dtype)
        offsets = np.arange(_HOUR * _RATE) * SECOND // _RATE
        for number in range(self.days):
            day, random = self._day(number), self._random(_FRAMES, number + 1)
            volts, switchings = self._volts(number), self._switchings(number)
            phase_angle = np.cumsum(360 * (0.004 + 0.02 * self._wander(_GRID, number, 600)))
            absent = np.zeros(_DAY * _RATE, bool)
            for first in random.integers(0, len(absent), self.dropouts):
                absent[first : first + int(_RATE * random.uniform(0.05, 2.5) ** 3) + 1] = True
            for hour in range(24):
                seconds = slice(hour * _HOUR, (hour + 1) * _HOUR)
                channels = _frames(day, volts, phase_angle, switchings, seconds, noise.dtype)
                for channel, size in zip(channels, (0.5, 0.005, 0.15, 0.03), strict=True):
                    for row in channel:
                        row += size * noise[random.integers(len(row)) :][: len(row)]
                time = (self._first_second(number) + seconds.start) * SECOND + offsets
                lost = absent[seconds.start * _RATE : seconds.stop * _RATE]
                frames = Phasors(time, *channels)
                yield frames[~lost] if lost.any() else frames

    def truth(self, interval: Duration = "1min") -> Truth:
        """What the feeder and the proxy really did. `interval` is whole seconds, and divides an hour."""
        size, rest = divmod(duration_ns(interval), SECOND)
        if rest or _HOUR % size:
            raise InputError(f"interval must be whole seconds and divide an hour, not {interval!r}")
        days = (
            np.stack([day.p_kw.sum(0), day.q_kvar.sum(0), day.proxy, day.load_kw, day.pv_kw])
            for day in map(self._day, range(self.days))
        )
        means = np.concatenate([day.reshape(5, -1, size).mean(axis=2) for day in days], axis=1)
        time = (self._first_second(0) + size * np.arange(means.shape[1])) * SECOND
        return Truth(as_datetime(time), *means)

    def switchings(self) -> pa.Table:
        """The true capacitor switchings: `time`, and `step_kvar`, which is the same in each phase."""
        rows = [
            (
                self._first_second(number) * SECOND + frame * SECOND // _RATE,
                -kvar * volts[frame // _RATE] ** 2,
            )
            for number in range(self.days)
            for volts in [self._volts(number)]
            for frame, kvar in self._switchings(number)
        ]
        time, step = zip(*rows, strict=True)
        return to_table({"time": as_datetime(np.array(time)), "step_kvar": np.array(step)})

    def _midnight(self) -> datetime:
        clock = zone(self.tz)
        try:
            return datetime.strptime(self.start, "%Y-%m-%d").replace(tzinfo=clock)
        except (TypeError, ValueError) as error:
            raise InputError(f'start must be a date such as "2024-06-10", not {self.start!r}') from error

    def _first_second(self, number: int) -> int:
        return int(self._midnight().timestamp()) + number * _DAY

    def _random(self, stream: int, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, *keys])

    def _wander(self, stream: int, number: int, period: int) -> Floats:
        """A day of noise that is new every `period` seconds, and joins up with the next day's."""
        today = self._random(stream, number, period).standard_normal(_DAY // period)
        knots = np.append(today, self._random(stream, number + 1, period).standard_normal())
        return np.asarray(np.interp(np.arange(_DAY), np.arange(len(knots)) * period, knots))

    def _volts(self, number: int) -> Floats:
        """Per unit."""
        return 1 + 0.012 * self._wander(_GRID, number, 3 * _HOUR)

    def _switchings(self, number: int) -> list[tuple[int, float]]:
        """The frame of the day, and the kvar at nominal voltage that come on (or, if negative, go off)."""
        random = self._random(_SWITCH, number)
        return sorted(
            (int((hour + random.uniform(-0.45, 0.45)) * _HOUR * _RATE), sign * kvar)
            for kvar, *hours in _BANKS
            for hour, sign in zip(hours, (1, -1), strict=True)
        )

    def _sunshine(self, number: int, hour: Floats) -> tuple[Floats, ...]:
        """The plant's and the proxy's output, as shares of their capacities."""
        day_of_year = self._midnight().timetuple().tm_yday + number
        declination = math.radians(-23.44) * math.cos(math.tau * (day_of_year + 10) / 365)
        swing = math.cos(_LATITUDE) * math.cos(declination) * np.cos(math.tau * (hour - 12.8) / 24)
        height = math.sin(_LATITUDE) * math.sin(declination) + swing
        weather = self._wander(_WEATHER, number, 8 * _HOUR) + 0.6 * self._wander(_CLOUD, number, 2400) - 0.7

        def output(site: int, sharpness: float) -> Floats:
            own = 0.45 * self._wander(site, number, 480) + 0.3 * self._wander(site, number, 60)
            cover = 1 / (1 + np.exp(-3 * (weather + own)))
            return np.asarray(0.95 * np.maximum(height, 0) ** sharpness * (1 - 0.75 * cover))

        return output(_PLANT, 1.05), output(_PROXY, 1.15)

    def _day(self, number: int) -> _Day:
        hour = np.arange(_DAY) / _HOUR
        working = 1.0 if (self._midnight().weekday() + number) % 7 < 5 else 0.6
        business = working * np.exp(-(((hour - 13.5) / 5) ** 4))
        load = 3000 + 1300 * business + 700 * np.exp(-(((hour - 19) / 2) ** 2))
        for period, size in ((12 * _HOUR, 110), (_HOUR, 60), (300, 25), (10, 5)):
            load += size * self._wander(_LOAD, number, period)
        load_kvar = load * (0.13 + 0.1 * business) + 12 * self._wander(_VARS, number, 900)
        random = self._random(_MOTOR, number)
        for second in random.integers(0, _DAY, _MOTOR_STARTS):
            inrush = slice(second, second + random.integers(1, 4))
            load[inrush] += 0.3 * 3 * _MOTOR_KVAR
            load_kvar[inrush] += 3 * _MOTOR_KVAR
        plant, proxy = self._sunshine(number, hour)
        pv = self.capacity_kw * plant
        pv_kvar = 0.04 * pv * plant  # its transformer's, which go with the current squared
        return _Day(
            load, pv, _PROXY_KW * proxy, _LOAD_SHARES * load - pv / 3, _LOAD_SHARES * load_kvar + pv_kvar / 3
        )


def _frames(
    day: _Day,
    volts: Floats,
    angle: Floats,
    switchings: list[tuple[int, float]],
    seconds: slice,
    dtype: DTypeLike,
) -> list[Samples]:
    """The four quantities, `(3, frames)` each and without noise, for some seconds of a day."""
    frames, sizes = (np.array(column) for column in zip(*switchings, strict=True))
    banks = np.concatenate([[0], np.cumsum(sizes)])

    def current(frame: Ints) -> Floats:
        """Amps, and degrees behind the voltage."""
        second = frame // _RATE
        supplied = banks[np.searchsorted(frames, frame, "right")] * volts[second] ** 2
        p, q = day.p_kw[:, second], day.q_kvar[:, second] - supplied
        return np.stack([1000 * np.hypot(p, q) / (_VOLTS * volts[second]), np.degrees(np.arctan2(q, p))])

    first = seconds.start * _RATE
    amps, lag = by_frame = np.repeat(
        current(np.arange(first, seconds.stop * _RATE, _RATE)).astype(dtype), _RATE, 2
    )
    for frame in frames[(frames >= first) & (frames < seconds.stop * _RATE)]:
        rest = np.arange(frame, (frame // _RATE + 1) * _RATE)
        by_frame[:, :, rest - first] = current(rest)
    v_mag = np.repeat(np.tile(_VOLTS * volts[seconds], (3, 1)).astype(dtype), _RATE, axis=1)
    turning = np.outer(np.diff(angle, prepend=0)[seconds], np.arange(_RATE) / _RATE - 1).astype(dtype)
    v_ang = (((angle[seconds] - [[0], [120], [240]]) % 360).astype(dtype)[:, :, None] + turning).reshape(
        3, -1
    )
    return [v_mag, v_ang, amps, v_ang - lag]
