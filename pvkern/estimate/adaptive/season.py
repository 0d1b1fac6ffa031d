"""A few weeks' model as tables of the hours, and what it expects of each row."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pvkern._arrays import Floats, frozen
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.clock import Clock
from pvkern.estimate.adaptive.hourly import HourlyFit, brightest_plant
from pvkern.estimate.adaptive.hours import Inputs
from pvkern.estimate.adaptive.smoothing import Errors, Expected
from pvkern.estimate.adaptive.sunshine import clearness
from pvkern.estimate.adaptive.terms import midday

_IN_KW = ("base", "per_clearness", "per_clearness2", "per_sun", "error_kw", "error_per_sun", "twilight_kw")
_PV_ERRORS = ("gain_kw", "drift_kw", "cloud_kw", "broken_cloud_kw")
_POOR_PROXY, _UNSEEN_TWILIGHT = 0.025, 1.0
"""With slow errors beyond this share, the band allows for the plant's day to outlast the proxy's."""
_DAYS_OF_WEATHER = 14
"""Days. In fewer, the priors decide the errors of the coefficients, and not the weather."""
_DARK = 0.03
"""An hour whose usual sunshine is less than this share of noon's."""
_SURE_OF_TWILIGHT, _LEAST_TWILIGHT = 1.5, 0.01
"""Standard errors, and a share of the capacity."""


@dataclass(frozen=True, eq=False)
class Season:
    first_day: int
    last_day: int
    """The local days that it was fitted on."""
    middle_day: float
    """From which the load's trend is counted. It goes no further than the fit."""
    full_sun: float
    """The sunshine that its tables call 1."""
    capacity_kw: float
    """PV in that sun, supposing that there is any."""
    capacity_error_kw: float
    load_size_kw: float
    of_load: dict[str, Floats]
    """`(2, 24)`, by local hour on days off and on working days."""
    of_pv: dict[str, Floats]
    """`(24,)`, by solar hour."""
    q_spread_kvar: float
    """How far Q usually is from its usual day."""
    clearness_hours: float
    errors: Errors
    own_error: float
    """The share of the smoother's standard error that the band takes."""
    unseen_error_kw: float
    """In full sun, the standard deviation of what net power cannot reveal. It only widens the band."""

    @property
    def k_eff(self) -> float:
        return float(self.of_load["per_kvar"][0, 0]) if "per_kvar" in self.of_load else 0.0

    def resized(self, first_day: int, last_day: int, size: float) -> Self:
        """For some of its days, in which the plant had another size."""
        spread = max(size, 0.05)
        return replace(
            self,
            first_day=first_day,
            last_day=last_day,
            capacity_kw=size * self.capacity_kw,
            capacity_error_kw=spread * self.capacity_error_kw,
            of_pv={name: table * size if name in _IN_KW else table for name, table in self.of_pv.items()},
            errors=replace(self.errors, **{name: spread * getattr(self.errors, name) for name in _PV_ERRORS}),
            unseen_error_kw=spread * self.unseen_error_kw,
        )

    def tables(self, rows: Inputs, clock: Clock, *names: str, other_kind: bool = False) -> dict[str, Floats]:
        """Some of its tables, or all, read at each row. With `other_kind`, working days and days off swap."""
        from pvkern._kernels.daily import read_tables

        new_day = np.diff(rows.day, prepend=rows.day[:1] - 1) != 0
        days, which = rows.day[new_day], np.cumsum(new_day) - 1
        kind, solar = (
            (clock.days_off.is_workday(days) ^ other_kind).astype(np.intp),
            clock.solar_hours(days),
        )
        names = names or (*self.of_load, *self.of_pv)
        by_day = [
            self.of_load[name][kind] if name in self.of_load else self.of_pv[name][solar] for name in names
        ]
        values = np.empty((len(names), len(which)))
        read_tables(frozen(np.stack(by_day, axis=1)), frozen(which), frozen(rows.minute), values)
        return dict(zip(names, values, strict=True))

    def expect(self, rows: Inputs, tables: dict[str, Floats], *, causal: bool) -> Expected:
        load_kw, missing_q_kw = self._load(rows, tables)
        sun, usual = rows.sun / self.full_sun, tables["usual_sun"]
        clear = clearness(rows.time, rows.step, rows.day, sun, usual, self.clearness_hours, causal=causal)
        blind = np.isnan(sun)
        np.copyto(sun, clear * usual, where=blind)
        pv_kw = tables["per_sun"] * sun + tables["base"]
        pv_kw += clear * (tables["per_clearness"] + clear * tables["per_clearness2"])
        # A model of format 1 knows no plant's day, and its errors follow the proxy itself.
        level = clear * tables["plant"] if "plant" in tables else sun
        surplus_kw = load_kw - pv_kw - rows.net_kw
        surplus_kw[np.isinf(surplus_kw)] = np.nan
        return Expected(
            time=rows.time,
            day=rows.day,
            load_kw=load_kw,
            pv_kw=pv_kw,
            surplus_kw=surplus_kw,
            load_scale=tables["scale"],
            midday=tables["midday"],
            missing_q_kw=missing_q_kw,
            level=level,
            exposure=level * np.maximum(tables["brightest"], level),
            roughness=rows.roughness / self.full_sun**2,
            blind_kw=blind * tables["brightest"] * abs(self.capacity_kw),
        )

    def _load(self, rows: Inputs, tables: dict[str, Floats]) -> tuple[Floats, Floats]:
        load_kw, missing_q_kw = tables["load_kw"].copy(), np.zeros(len(rows.time))
        if "per_day" in tables:
            load_kw += tables["per_day"] * (
                np.clip(rows.day, self.first_day, self.last_day) - self.middle_day
            )
        if "per_kvar" in tables:
            load_kw += tables["per_kvar"] * _filled(rows.q_kvar, tables["usual_q"])
            missing = True if rows.q_kvar is None else ~np.isfinite(rows.q_kvar)
            np.copyto(missing_q_kw, abs(self.k_eff) * self.q_spread_kvar, where=missing)
        if "per_degree" in tables:
            degrees = _filled(rows.temperature_c, tables["usual_temperature"])
            load_kw += tables["per_degree"] * degrees
            load_kw += tables["per_hot_degree"] * np.maximum(degrees - priors.COOLING_ABOVE_C, 0.0)
        return load_kw, missing_q_kw


def _filled(values: Floats | None, usual: Floats) -> Floats:
    return usual if values is None else np.where(np.isfinite(values), values, usual)


def seasons_of(fit: HourlyFit) -> list[Season]:
    """One, or one for each size that the plant had."""
    season = _season(fit)
    return [season.resized(*piece) for piece in fit.block.hours.plant_sizes()]


def _season(fit: HourlyFit) -> Season:
    block, sizes, slow = fit.block, fit.sizes, fit.errors_kw
    prior, hours = block.prior, block.hours
    of_load = {
        "load_kw": fit.table("always") + np.outer([0, 1], fit.table("workday")),
        "per_day": fit.table("per_day"),
        "scale": fit.load_scale,
        "midday": midday(),
    }
    if block.usual_q is not None:
        of_load |= {"usual_q": block.usual_q, "per_kvar": fit.table("per_kvar")}
    if block.usual_temperature is not None:
        of_load["usual_temperature"] = block.usual_temperature
        of_load |= {name: fit.table(name) for name in ("per_degree", "per_hot_degree")}

    sensitivity = fit.pv_sensitivity / np.maximum(hours.plant_size, 0.05)[:, None, None]
    variance = hours.usual_by_sun((sensitivity @ fit.covariance * sensitivity).sum(axis=-1))
    slow_share = np.hypot(slow["gain"], slow["drift"]) / sizes.pv_kw
    near_daylight = np.maximum(fit.plant, np.maximum(np.roll(fit.plant, 1), np.roll(fit.plant, -1)) / 2)
    inflation = prior.inflation + prior.inflation_by_error * slow_share**2 * min(
        len(hours.day) / _DAYS_OF_WEATHER, 1.0
    )
    facing_kw = prior.unseen_by_facing * sizes.pv_kw * (fit.plant - block.day.usual)
    of_pv = {name: fit.table(name) for name in block.pv_features} | {
        "usual_sun": block.day.usual,
        "plant": fit.plant,
        "brightest": brightest_plant(block, fit.plant),
        "twilight": _twilight(fit),
        "twilight_kw": _UNSEEN_TWILIGHT
        * sizes.pv_kw
        * near_daylight
        * (slow_share > _POOR_PROXY and not block.clear_sky),
        "error_kw": np.sqrt(variance * inflation**2 + facing_kw**2),
        "error_per_sun": np.full(24, prior.sun_driven_load * sizes.load_kw),
    }
    errors = Errors(
        level_kw=slow["level"],
        midday_level_kw=slow["midday_level"],
        level_hours=priors.LEVEL_HOURS,
        wander_kw=slow["wander"],
        midday_wander_kw=slow["midday_wander"],
        wander_hours=priors.WANDER_HOURS,
        quick_kw=prior.quick * sizes.load_kw,
        midday_quick_kw=prior.midday_quick * sizes.load_kw,
        quick_hours=priors.QUICK_HOURS,
        white=prior.white,
        gain_kw=slow["gain"],
        gain_hours=prior.gain_hours,
        drift_kw=slow["drift"],
        drift_hours=prior.drift_hours,
        cloud_kw=prior.cloud * sizes.pv_kw,
        broken_cloud_kw=prior.broken_cloud * sizes.pv_kw,
        cloud_hours=priors.CLOUD_HOURS,
    )
    unseen_kw = np.hypot(prior.unseen * sizes.pv_kw, prior.unseen_by_error * slow_share * sizes.pv_kw)
    return Season(
        first_day=int(hours.day[0]),
        last_day=int(hours.day[-1]),
        middle_day=block.middle_day,
        full_sun=block.full_sun,
        capacity_kw=fit.capacity_kw,
        capacity_error_kw=fit.capacity_error_kw,
        load_size_kw=sizes.load_kw,
        of_load={name: np.broadcast_to(table, (2, 24)).copy() for name, table in of_load.items()},
        of_pv=of_pv,
        q_spread_kvar=block.q_spread_kvar,
        clearness_hours=prior.clearness_hours,
        errors=errors,
        own_error=prior.own_error,
        unseen_error_kw=float(unseen_kw),
    )


def _twilight(fit: HourlyFit) -> Floats:
    """`(24,)`: 1 in the hours in which the plant may generate while the proxy is dark, and else 0.

    That needs evidence, for the morning and for the evening apart.
    """
    block, twilight = fit.block, np.zeros(24)
    if "facing" not in fit.where or fit.capacity_kw <= 0:
        return twilight
    day, facing = block.day, fit.where["facing"]
    dark = day.usual < _DARK * day.usual.max()
    from_noon = (np.arange(24) - day.usual.argmax() + 12) % 24 - 12
    lit = fit.plant > _LEAST_TWILIGHT
    for side in (from_noon < 0, from_noon > 0):
        dim = side & (day.usual < 5 * _DARK * day.usual.max()) & lit
        weights = day.facings[dim].sum(axis=0)
        error = np.sqrt(weights @ fit.covariance[facing, facing] @ weights)
        if (dim & dark).any() and weights @ fit.coefficients[facing] > _SURE_OF_TWILIGHT * error:
            twilight[side & lit] = 1.0
    return twilight
