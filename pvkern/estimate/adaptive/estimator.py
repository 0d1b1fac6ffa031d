"""The fitted adaptive model: its split of a record, its description and its saved state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._saved import State
from pvkern._time import DAY, HOUR
from pvkern.errors import InputError
from pvkern.estimate.adaptive import diagnosis
from pvkern.estimate.adaptive.almanac import Almanac, rows_of, without_bad_readings
from pvkern.estimate.adaptive.capacity import History, follow_plant
from pvkern.estimate.adaptive.clock import Clock
from pvkern.estimate.adaptive.diagnosis import Evidence, rounded
from pvkern.estimate.adaptive.fitting import Fitter
from pvkern.estimate.adaptive.hourly import HourlyFit
from pvkern.estimate.adaptive.hours import Inputs
from pvkern.estimate.adaptive.lag import find_lag
from pvkern.estimate.adaptive.migration import from_format_1
from pvkern.estimate.adaptive.pooling import history_of, pooled, with_nameplate, with_shared_shape
from pvkern.estimate.adaptive.rescaling import plant_fault
from pvkern.estimate.adaptive.review import Review
from pvkern.estimate.adaptive.season import Season
from pvkern.estimate.adaptive.smoothing import Errors
from pvkern.estimate.adaptive.splitting import Splitter
from pvkern.estimate.adaptive.sunshine import Blend
from pvkern.estimate.estimator import Z_90, Settings, Split
from pvkern.estimate.record.days_off import DaysOff
from pvkern.estimate.record.proxy_clock import Shift, clock_warning
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import (
    Fault,
    Flag,
    Flags,
    Spell,
    flags_of,
    marked_with,
    spell_warnings,
    spells_of,
)

_LONGEST_DAY = DAY + 2 * HOUR
"""When the clocks go back."""
_SLEEPS = (
    "the proxy has no readings at night, so it was taken as dark there, and load is net power; "
    "to say so, give those readings as zero"
)
_MISSING = Fault(
    Flag.PROXY_MISSING,
    "the proxy is missing by day, so PV was taken from net power there, with a wider band",
    "fill the gaps, or add a second proxy",
)


class Change(NamedTuple):
    """Local days in which the plant had another size than in those before."""

    first_day: int
    last_day: int
    ratio: float


@dataclass(frozen=True, eq=False)
class Adaptive:
    almanac: Almanac
    step: int
    blend: Blend
    capacities_kw: Floats
    """`(seasons, 2)`: the plant's PV in the best season's full sun, supposing there is any, and its error."""
    changes: tuple[Change, ...]
    chance_of_pv: float
    load_is_positive: bool
    proxy_sleeps: bool
    nameplate_kw: float | None
    clock_is_off: bool
    checks: bool
    """Whether a split looks for faults against the model."""
    warnings: tuple[str, ...]

    @classmethod
    def fit(cls, record: Record, settings: Settings) -> Self:
        fitter = Fitter(record, settings)
        model, faults = cls._of(record, fitter, fitter.fit(), settings)
        if fitter.overlooked(faults):
            model, _ = cls._of(record, fitter, fitter.fit(faults), settings)
        return model

    @classmethod
    def _of(
        cls, record: Record, fitter: Fitter, fits: list[HourlyFit], settings: Settings
    ) -> tuple[Self, list[Spell]]:
        """The finished model, and the faults that show against it."""
        fits, messages = with_shared_shape(fits), list(fitter.warnings)
        own = history_of(fits)
        evidence = _evidence(fits)
        fits, history = pooled(fits, own), own
        if settings.nameplate_kw is not None:
            messages += diagnosis.nameplate_warnings(
                own.capacity_kw[-1], own.error_kw[-1], settings.nameplate_kw
            )
            fits = with_nameplate(fits, own, settings.nameplate_kw)
            evidence, history = _evidence(fits), history_of(fits)
        almanac = fitter.with_quick_errors(fitter.almanac(fits))
        changes = _changes(fits, almanac.seasons, own)

        faults = fitter.review.faults(almanac, fitter.hours)
        if not record.spells:
            record.memo["review"] = almanac, fitter.review, faults
        chance = diagnosis.chance_of_pv(evidence, clear_sky=record.clear_sky)
        exports = diagnosis.exports_at_night(fitter.hours, evidence.load_size_kw + abs(evidence.capacity_kw))
        if exports:
            messages.append(
                "net power is negative at night, so other generation is counted as negative load; if "
                "there is none, check the sign of p_kw"
            )
        spells = _spells_of(changes, fitter.review.rows) + faults
        messages += [_SLEEPS] * fitter.proxy_sleeps + spell_warnings(
            spells, record.time, record.step, record.tz
        )
        sunniest = max(fits, key=lambda fit: fit.block.full_sun * fit.block.hours.sun.sum())
        if lag := 0 if record.clock_is_off else find_lag(sunniest, fitter.block):
            messages.append(
                f"{clock_warning(record, Shift(lag * HOUR))}, unless it faces far east or west of the PV"
            )
        elif not record.clock_is_off:
            messages += diagnosis.capacity_warnings(evidence, chance)
        model = cls(
            almanac=almanac,
            step=record.step,
            blend=fitter.blend,
            capacities_kw=np.column_stack((history.capacity_kw, history.error_kw)),
            changes=changes,
            chance_of_pv=chance,
            load_is_positive=not exports,
            proxy_sleeps=fitter.proxy_sleeps,
            nameplate_kw=settings.nameplate_kw,
            clock_is_off=record.clock_is_off or lag != 0,
            checks=True,
            warnings=tuple(messages),
        )
        return model, faults

    def settings(self, method: str) -> Settings:
        return Settings(method, days_off=self.almanac.clock.days_off, nameplate_kw=self.nameplate_kw)

    @property
    def coefficients(self) -> Mapping[str, float]:
        return self.coefficients_of(-1)

    def coefficients_of(self, number: int) -> dict[str, float]:
        """Those of one season."""
        season, (capacity_kw, error_kw) = self.almanac.seasons[number], self.capacities_kw[number].tolist()
        per_sun_kw = self.chance_of_pv * max(season.capacity_kw, 0.0) / season.full_sun
        c_eff = (0.0 - per_sun_kw * self.blend.weight * self.blend.scale).tolist()
        names = ["c_eff"] if len(c_eff) == 1 else [f"c_eff_{proxy + 1}" for proxy in range(len(c_eff))]
        return {
            "k_eff": season.k_eff,
            **dict(zip(names, c_eff, strict=True)),
            "capacity_kw": self.chance_of_pv * capacity_kw,
            "capacity_error_kw": error_kw,
        }

    @staticmethod
    def plant_over(windows: Sequence["Adaptive"]) -> list[dict[str, float]]:
        """The capacity's coefficients for some fits in time order, without the seasons' effect."""
        latest = [window.almanac.seasons[-1] for window in windows]
        # Each has its own scale of sunshine, so that of its first working proxy is the common one.
        scales = [float(window.blend.scale[(window.blend.scale > 0).argmax()]) for window in windows]
        facts = [
            (
                (each.first_day + each.last_day) / 2,
                each.capacity_kw,
                each.capacity_error_kw,
                each.full_sun / scale,
            )
            for each, scale in zip(latest, scales, strict=True)
        ]
        days = [np.arange(each.first_day, each.last_day + 1) for each in latest]
        overlap = sum(map(len, days)) / len(np.unique(np.concatenate(days)))
        middle, fitted_kw, errors_kw, full_sun = np.array(facts).T
        history = follow_plant(middle, fitted_kw, errors_kw, full_sun, overlap)
        chance = max(window.chance_of_pv for window in windows)
        return [
            {"capacity_kw": chance * capacity_kw, "capacity_error_kw": error_kw}
            for capacity_kw, error_kw in zip(
                history.capacity_kw.tolist(), history.error_kw.tolist(), strict=True
            )
        ]

    @property
    def memory(self) -> int:
        return _LONGEST_DAY

    def split(self, record: Record, *, causal: bool) -> Split:
        if len(record.proxies) != len(self.blend.weight):
            raise InputError(
                f"this model needs {len(self.blend.weight)} proxy series, but got {len(record.proxies)}"
            )
        if record.q_kvar is None and any(season.k_eff for season in self.almanac.seasons):
            raise InputError("this model was fitted with q_kvar, so it needs q_kvar too")
        looks_ahead = self.checks and not causal and len(record.time) > 0
        if looks_ahead:
            rows, spells, flags = self._reviewed(record)
        else:
            rows = rows_of(record, self.almanac.clock, self.blend, causal=causal)
            spells, flags = [], np.zeros(len(record.time), np.uint16)
        spells += _spells_of(self.changes, rows)
        flags |= flags_of(spells, len(flags)) | Flag.CLOCK.value * self.clock_is_off
        beliefs = self.chance_of_pv, self.load_is_positive, self.proxy_sleeps, self.checks
        pv_kw, low_kw, high_kw, shared_kw = Splitter(
            self.almanac, record, rows, flags, self.step, *beliefs, causal
        ).split(spells)
        spells += spells_of(_MISSING, marked_with(flags, Flag.PROXY_MISSING) & (pv_kw > 0))
        messages = spell_warnings(spells, record.time, record.step, record.tz)
        if looks_ahead and record.temperature_c is None and "per_degree" in self.almanac.seasons[-1].of_load:
            messages.append(
                "this model was fitted with temperature_c, so its usual day stood in; give it too"
            )
        return Split(pv_kw, low_kw, high_kw, flags=flags, shared_error_kw=shared_kw, warnings=tuple(messages))

    def _reviewed(self, record: Record) -> tuple[Inputs, list[Spell], Flags]:
        """The rows without their faulty sunshine, the faults against the model, and the record's flags."""
        clock = self.almanac.clock
        almanac, review, faults = record.memo.get("review", (None, None, None))
        if almanac is not self.almanac:
            review = Review(
                record, rows_of(without_bad_readings(record), clock, self.blend, causal=False), clock
            )
            review.darken(self.proxy_sleeps)
            faults = review.faults(self.almanac, review.hours(review.usable()))
        rows, found = review.rows, list(faults)
        unusable = marked_with(flags_of(found, len(rows.time)), Flag.PROXY_FAULT | Flag.PV_CHANGED)
        sun = np.where(unusable | review.missing, np.nan, rows.sun)
        return rows._replace(sun=sun, roughness=rows.roughness * ~unusable), found, review.flags.copy()

    def describe(self) -> str:
        season, (capacity_kw, error_kw) = self.almanac.seasons[-1], self.capacities_kw[-1].tolist()
        errors, clock = season.errors, self.almanac.clock
        slow_kw = math.hypot(
            errors.level_kw, errors.midday_level_kw, errors.wander_kw, errors.midday_wander_kw
        )
        quick_kw = math.hypot(errors.quick_kw, errors.midday_quick_kw) * math.hypot(1, errors.white)
        pv_slow_kw = math.hypot(errors.gain_kw, errors.drift_kw)
        found = f"{rounded(capacity_kw)} ± {rounded(Z_90 * error_kw)} kW (90 %)"
        lines = {
            "PV in full sun" + ", if any" * (0.5 <= self.chance_of_pv < 0.995): found
            if self.chance_of_pv >= 0.5
            else f"none found; at most {rounded(capacity_kw + Z_90 * error_kw)} kW",
            "chance of any PV": f"{self.chance_of_pv:.0%}",
            **{
                name: f"{value:.4g}"
                for name, value in self.coefficients.items()
                if name.startswith("c_eff") and self.chance_of_pv >= 0.5
            },
            "k_eff": f"{season.k_eff:.4g}" if season.k_eff else "0 (Q is not used)",
            "load's error at midday": f"{rounded(slow_kw)} kW slow, {rounded(quick_kw)} kW quick",
            "PV's error in steady sun": f"{rounded(pv_slow_kw)} kW slow, {rounded(errors.cloud_kw)} kW quick",
            "clock": clock.tz or f"UTC{clock.offset // HOUR:+d}, from the sun",
        }
        if (count := len(self.almanac.seasons)) > 1:
            lines["seasons"] = f"{count}, of which this is the last"
        width = max(map(len, lines))
        return "\n".join(f"{name:{width}}  {value}" for name, value in lines.items())

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        state = state if "almanac" in state else from_format_1(state)
        clock, seasons = state["almanac"]["clock"], state["almanac"]["seasons"]
        days_off = DaysOff(**{name: tuple(days) for name, days in clock["days_off"].items()})
        parts: State = {
            "almanac": Almanac(
                Clock(**clock | {"days_off": days_off}),
                tuple(Season(**season | {"errors": Errors(**season["errors"])}) for season in seasons),
            ),
            "blend": Blend(**state["blend"]),
            "changes": tuple(Change(*change) for change in state["changes"]),
            "warnings": tuple(state["warnings"]),
        }
        return cls(**(state | parts))


def _evidence(fits: list[HourlyFit]) -> Evidence:
    """From the surest quarter of the fits. They err together, so their number counts for little."""
    surest = sorted(fits, key=lambda fit: fit.capacity_kw / fit.capacity_error_kw)[3 * (len(fits) - 1) // 4 :]
    facts = [(fit.capacity_kw, fit.capacity_error_kw, fit.sizes.load_kw) for fit in surest]
    return Evidence(*np.mean(facts, axis=0).tolist())


def _changes(fits: list[HourlyFit], seasons: tuple[Season, ...], history: History) -> tuple[Change, ...]:
    """The steps within the blocks of days, and those between them."""
    ratios = {seasons[number].first_day: ratio for number, ratio in history.steps.items()}
    for fit in fits:
        day, size = fit.block.hours.day, np.maximum(fit.block.hours.plant_size, 0.01)
        steps: Ints = np.flatnonzero(np.diff(size)) + 1
        # A plant that comes back to its size has not changed again.
        ratios |= {int(day[at]): float(size[at] / size[at - 1]) for at in steps if size[at] != size[0]}
        for at in steps[size[steps] == size[0]]:
            ratios.pop(int(day[at]), None)
    return tuple(
        Change(s.first_day, s.last_day, ratios[s.first_day]) for s in seasons if s.first_day in ratios
    )


def _spells_of(changes: tuple[Change, ...], rows: Inputs) -> list[Spell]:
    edges = (rows.day.searchsorted([change.first_day, change.last_day + 1]).tolist() for change in changes)
    return [
        Spell(plant_fault(change.ratio), start, stop)
        for change, (start, stop) in zip(changes, edges, strict=True)
        if start < stop
    ]
