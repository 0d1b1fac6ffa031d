"""The fitted adaptive model: its split of a record, its description and its saved state."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from pvkern._arrays import Floats, Ints, frozen
from pvkern._saved import State
from pvkern._time import DAY, HOUR
from pvkern.errors import FitError, InputError
from pvkern.estimate.adaptive.clock import Calendar, Clock
from pvkern.estimate.adaptive.diagnosis import Z_90, chance_of_pv
from pvkern.estimate.adaptive.fitting import fit_record
from pvkern.estimate.adaptive.shapes import Shapes
from pvkern.estimate.adaptive.smoothing import Errors, Filtered
from pvkern.estimate.adaptive.sunshine import Blend, roughness
from pvkern.estimate.estimator import Settings, Split
from pvkern.estimate.record.faults import sound_rows
from pvkern.estimate.record.record import Record

_BATCH_ROWS = 8192
"""Whole days are split in batches of about this many rows, whose working arrays stay in the cache."""
_SURE_OF_PV = 0.95
"""With a smaller chance of any PV, the 90 % band reaches down to zero."""
_LONGEST_DAY = DAY + 2 * HOUR
"""When the clocks go back."""


@dataclass(frozen=True, eq=False)
class Adaptive:
    clock: Clock
    step: int
    blend: Blend
    shapes: Shapes
    errors: Errors
    capacity_kw: float
    """PV in full sun, supposing that there is any."""
    capacity_error_kw: float
    chance_of_pv: float
    unseen_error_kw: float
    """In full sun, the standard deviation of what net power cannot reveal. It only widens the band."""
    load_is_positive: bool
    warnings: tuple[str, ...]

    @classmethod
    def fit(cls, record: Record, settings: Settings) -> Self:
        sound = sound_rows(record)
        if not sound.all():
            # If too little is left, as of a record with no night, all is fitted. Its faults are warned of.
            with suppress(FitError):
                net_kw = frozen(np.where(sound, record.net_kw, np.nan))
                day, night = frozen(record.day & sound), frozen(record.night & sound)
                return cls._fit(replace(record, net_kw=net_kw, day=day, night=night))
        return cls._fit(record)

    def settings(self, method: str) -> Settings:
        return Settings(method)

    @classmethod
    def _fit(cls, record: Record) -> Self:
        fitted = fit_record(record)
        return cls(
            clock=fitted.clock,
            step=record.step,
            blend=fitted.blend,
            shapes=fitted.shapes,
            errors=fitted.errors,
            capacity_kw=fitted.hourly.capacity_kw,
            capacity_error_kw=fitted.hourly.capacity_error_kw,
            chance_of_pv=chance_of_pv(fitted.hourly),
            unseen_error_kw=fitted.unseen_error_kw,
            load_is_positive=not fitted.exports_at_night,
            warnings=fitted.warnings,
        )

    @property
    def coefficients(self) -> Mapping[str, float]:
        capacity_kw = self.chance_of_pv * max(self.capacity_kw, 0.0)
        c_eff = (0.0 - capacity_kw * self.blend.weight * self.blend.scale).tolist()
        names = ["c_eff"] if len(c_eff) == 1 else [f"c_eff_{number + 1}" for number in range(len(c_eff))]
        return {
            "k_eff": self.shapes.k_eff,
            **dict(zip(names, c_eff, strict=True)),
            "capacity_kw": capacity_kw,
            "capacity_error_kw": self.capacity_error_kw,
        }

    @property
    def memory(self) -> int:
        return _LONGEST_DAY

    def split(self, record: Record, *, causal: bool) -> Split:
        if len(record.proxies) != len(self.blend.weight):
            raise InputError(
                f"this model needs {len(self.blend.weight)} proxy series, but got {len(record.proxies)}"
            )
        if self.shapes.k_eff and record.q_kvar is None:
            raise InputError("this model was fitted with q_kvar, so it needs q_kvar too")
        errors = replace(self.errors, jitter=self.errors.jitter * math.sqrt(self.step / record.step))
        calendar = self.clock.read(record.time, record.step)
        pv_kw, low_kw, high_kw = (np.empty(len(record.time)) for _ in range(3))
        for rows in _whole_days(calendar.day):
            days = Calendar(calendar.day[rows], calendar.minute[rows])
            pv_kw[rows], low_kw[rows], high_kw[rows] = self._split_days(record, rows, days, errors, causal)
        return Split(pv_kw, low_kw, high_kw)

    def _split_days(
        self, record: Record, rows: slice, calendar: Calendar, errors: Errors, causal: bool
    ) -> tuple[Floats, Floats, Floats]:
        sun = self.blend.sunshine(record, rows)
        rough = roughness(record.time[rows], record.step, calendar.day, sun, causal=causal)
        inputs, pv_kw, gain_error_kw = self.shapes.expect(record, rows, calendar, sun, rough)
        correction_kw, variance = Filtered(inputs, errors).pv_error(causal=causal)
        pv_kw += correction_kw
        pv_kw[np.isnan(inputs.surplus_kw)] = np.nan
        margin_kw = Z_90 * np.sqrt(
            variance + gain_error_kw**2 + self.unseen_error_kw**2 * np.sqrt(inputs.haze)
        )

        # Whatever is exported must at least have been generated.
        least_kw = np.fmax(-record.net_kw[rows], 0.0) if self.load_is_positive else 0.0
        likely_kw = self.chance_of_pv * pv_kw
        lowest_kw = np.minimum(pv_kw - margin_kw, likely_kw) * (self.chance_of_pv > _SURE_OF_PV)
        highest_kw = np.maximum(pv_kw, 0.0) + margin_kw
        night = record.night[rows]
        likely_kw, lowest_kw, highest_kw = (
            np.where(night, 0.0, np.maximum(values, least_kw))
            for values in (likely_kw, lowest_kw, highest_kw)
        )
        return likely_kw, lowest_kw, highest_kw

    def describe(self) -> str:
        errors = self.errors
        clock = self.clock.tz or f"UTC{self.clock.offset // HOUR:+d}, from the sun"
        slow_kw = math.hypot(errors.level_kw, errors.busyness_kw, errors.wander_kw, errors.midday_wander_kw)
        quick_kw = math.hypot(errors.flicker_kw, errors.midday_flicker_kw) * math.hypot(1, errors.jitter)
        lines = {
            "PV in full sun": f"{self.capacity_kw:.4g} ± {Z_90 * self.capacity_error_kw:.3g} kW (90 %)",
            "chance of any PV": f"{self.chance_of_pv:.0%}",
            **{name: f"{value:.4g}" for name, value in self.coefficients.items() if name.startswith("c_eff")},
            "k_eff": f"{self.shapes.k_eff:.4g}" if self.shapes.k_eff else "0 (Q is not used)",
            "load's error at midday": f"{slow_kw:.3g} kW slow, {quick_kw:.3g} kW quick",
            "PV's error in steady sun": f"{errors.gain_kw:.3g} kW slow, {errors.haze_kw:.3g} kW quick",
            "clock": clock,
        }
        width = max(map(len, lines))
        return "\n".join(f"{name:{width}}  {value}" for name, value in lines.items())

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        parts: State = {
            "clock": Clock(**state["clock"]),
            "blend": Blend(**state["blend"]),
            "shapes": Shapes(**state["shapes"]),
            "errors": Errors(**state["errors"]),
            "warnings": tuple(state["warnings"]),
        }
        return cls(**(state | parts))


def _whole_days(day: Ints) -> Iterator[slice]:
    start = 0
    for midnight in (np.flatnonzero(day[1:] != day[:-1]) + 1).tolist():
        if midnight - start >= _BATCH_ROWS:
            yield slice(start, midnight)
            start = midnight
    yield slice(start, len(day))
