"""The power-factor-based estimator (PFBE) of Kara et al. (2016).

If PV makes no reactive power and the load's angle Φ is known, then on each phase `load = Q·cot Φ`, and PV is
what that leaves of the net power. This is the paper's Equation 3, solved for the two apparent powers.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._saved import State
from pvkern._time import DAY, HOUR, local_ns
from pvkern.errors import FitError, InputError
from pvkern.estimate.estimator import Settings, Split
from pvkern.estimate.record.record import Record

_NIGHT_ENDS = 5 * HOUR
_SINGULAR = 1e-9
"""An angle, in radians, that is zero but for rounding."""
_ILL_CONDITIONED = 10.0
"""kW of PV for each kvar of error, at a power factor of 0.995."""
_DAYS_SHOWN = 14


@dataclass(frozen=True)
class PowerFactor:
    usual_angles: Floats
    """`(phases,)`, in radians and positive when lagging: supplied, or the median over the nights."""
    days: Ints
    """The local days, counted from 1970, whose nights were seen."""
    angles: Floats
    """`(phases, days)`: the median angle of each night."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def fit(cls, record: Record, settings: Settings) -> Self:
        """Learn an angle for each night and phase (Case I), or take signed power factors (Case II)."""
        messages: list[str] = []
        phases, power_factor = len(record.phase_p_kw), settings.power_factor
        if power_factor is None:
            fitted = cls(*_night_angles(record, messages))
        elif len(power_factor) in (1, phases):
            angles = np.copysign(np.arccos(np.abs(power_factor)), power_factor)
            fitted = cls(angles, np.empty(0, np.int64), np.empty((len(angles), 0)))
        else:
            raise InputError(f"power_factor has {len(power_factor)} values, but p_kw has {phases} phase(s)")

        gain = fitted.coefficients["kw_per_kvar"]
        if gain > _ILL_CONDITIONED:
            messages.append(
                f"PFBE is ill-conditioned: the load's power factor reaches {gain / np.hypot(1, gain):.5f}, "
                f"where one kvar of error in Q is {gain:.3g} kW of PV; prefer a method that uses a proxy"
            )
        load_kw = fitted.split(record, causal=False).pv_kw + record.net_kw
        if negative := np.count_nonzero(load_kw < 0):
            messages.append(
                f"PFBE gives a negative load in {negative} row(s), where Q has the opposite sign to the "
                "power factor; check for capacitor banks that were already on, or are not compensated"
            )
        return replace(fitted, warnings=tuple(messages))

    def settings(self, method: str) -> Settings:
        return Settings(method, None if len(self.days) else signed_power_factor(self.usual_angles))

    @property
    def coefficients(self) -> Mapping[str, float]:
        """Power factors, negative when leading, and the worst sensitivity of PV to an error in Q."""
        factors = signed_power_factor(self.usual_angles).tolist()
        names = (
            ["power_factor"] if len(factors) == 1 else [f"power_factor_{i + 1}" for i in range(len(factors))]
        )
        gains = np.abs(_cotangent(np.append(self.angles, self.usual_angles)))
        return dict(zip(names, factors, strict=True)) | {"kw_per_kvar": float(np.nanmax(gains))}

    @property
    def memory(self) -> int:
        return 0

    def cotangents(self, record: Record) -> Floats:
        """The load's kW for each kvar, to broadcast against `(phases, n)`. Unseen days take the usual one."""
        phases = len(self.usual_angles)
        if phases not in (1, len(record.phase_p_kw)):  # one angle serves every phase
            raise InputError(f"p_kw has {len(record.phase_p_kw)} phase(s), but the model has {phases}")
        table = _cotangent(np.column_stack([self.angles, self.usual_angles]))
        if record.tz is None or not len(self.days):
            return table[:, -1:]
        day = local_ns(record.time, record.tz) // DAY
        column = np.minimum(self.days.searchsorted(day), len(self.days) - 1)
        return table[:, np.where(self.days[column] == day, column, -1)]

    def split(self, record: Record, *, causal: bool) -> Split:
        with np.errstate(invalid="ignore", over="ignore"):
            load_kw = sum(reactive_power(record) * self.cotangents(record))
            pv_kw = load_kw - record.net_kw
        return Split(np.where(np.isfinite(pv_kw), pv_kw, np.nan))

    def describe(self) -> str:
        """The paper's Table 1."""

        def line(label: object, angles: Floats) -> str:
            return f"{label!s:<12}" + "".join(f"{value:>10.4f}" for value in signed_power_factor(angles))

        phases = range(1, len(self.usual_angles) + 1)
        titles = [f"phase {number}" for number in phases] if len(phases) > 1 else ["feeder"]
        days = [line(*day) for day in zip(self.days.astype("datetime64[D]"), self.angles.T, strict=True)]
        if len(days) > _DAYS_SHOWN:
            days[_DAYS_SHOWN // 2 : -_DAYS_SHOWN // 2] = [f"({len(days) - _DAYS_SHOWN} more)"]
        return "\n".join(
            [
                "Power factor" + "".join(f"{title:>10}" for title in titles),
                *days,
                line("other days" if days else "supplied", self.usual_angles),
                "Negative is leading. One kvar of error is up to "
                f"{self.coefficients['kw_per_kvar']:.3g} kW of PV.",
            ]
        )

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(state["usual_angles"], state["days"], state["angles"], tuple(state["warnings"]))


def reactive_power(record: Record) -> Floats:
    """`(phases, n)`, in kvar."""
    if record.phase_q_kvar is None:
        raise InputError('method "pfbe" needs q_kvar')
    return record.phase_q_kvar


def signed_power_factor(angles: Floats) -> Floats:
    factors: Floats = np.copysign(np.cos(angles), angles)
    return factors


def _cotangent(angles: Floats) -> Floats:
    """NaN where the paper's matrix A is singular."""
    return 1 / np.tan(np.where(np.abs(angles) > _SINGULAR, angles, np.nan))


def _night_angles(record: Record, messages: list[str]) -> tuple[Floats, Ints, Floats]:
    """The median of the signed angle, as a median of cos Φ would lose the sign of Q."""
    if record.tz is None:
        raise InputError(
            'method "pfbe" learns the power factor from 00:00 to 05:00 local time: '
            "give tz (--tz), or supply power_factor (--power-factor)"
        )
    day, clock = np.divmod(local_ns(record.time, record.tz), DAY)
    night = np.flatnonzero(clock < _NIGHT_ENDS)
    night = night[np.argsort(day[night], kind="stable")]  # some zones turn their clocks back over midnight
    p_kw, q_kvar = record.phase_p_kw[:, night], reactive_power(record)[:, night]
    usable = np.isfinite(p_kw) & np.isfinite(q_kvar) & (p_kw > 0)
    if not usable.any(axis=1).all():
        raise FitError(
            "the record has no night to learn the power factor from: on some phase, no row from 00:00 to "
            f"05:00 in {record.tz} has a known Q and a positive P; check the sign of p_kw, "
            "or supply power_factor"
        )
    days = np.unique(day[night])
    angles = np.full((len(p_kw), len(days)), np.nan)
    for phase, rows in enumerate(usable):
        seen, starts = np.unique(day[night][rows], return_index=True)
        nights = np.split(np.arctan2(q_kvar[phase, rows], p_kw[phase, rows]), starts[1:])
        angles[phase, days.searchsorted(seen)] = [np.median(one) for one in nights]

    usual = np.nanmedian(angles, axis=1)
    if (np.abs(usual) <= _SINGULAR).any():
        raise FitError(
            "the load's power factor at night is 1, so Q says nothing of the load and PFBE is singular; "
            "use a method with a proxy"
        )
    learnt = np.abs(angles) > _SINGULAR
    if others := len(np.unique(day)) - np.count_nonzero(learnt.all(axis=0)):
        messages.append(
            f"{others} day(s) have no night that gives a power factor on every phase, and use the median "
            "of the other nights"
        )
    return usual, days, np.where(learnt, angles, usual[:, np.newaxis])
