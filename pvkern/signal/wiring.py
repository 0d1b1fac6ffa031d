"""Likely mistakes in how a µPMU was wired or is read, told from running totals. Nothing is corrected."""

import cmath
import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from pvkern._kernels import layout
from pvkern._time import DAY, HOUR, TIME_LIMIT, local_ns
from pvkern.signal.advice import Miswiring, advice
from pvkern.signal.corrections import Corrections

Totals = Sequence[float]

_MOSTLY = 0.98
TYPICAL = math.radians(15)  # the angle of an ordinary load's power
_SPREAD = math.radians(30)  # either side of it, and between the phases of one feeder
_SWING = 0.01  # of |S|: more than noise
_SUNLIT_HOURS = 14  # a feeder hardly exports in more hours of the day than this
_NIGHT = (23, 0, 1, 2, 3)


def wiring_warnings(
    phase_totals: list[Totals],
    angle_unit: str | None,
    corrections: Corrections,
    brief: bool,
    end: int,
    tz: str | None,
) -> dict[str, str]:
    """At most one message, by kind: each of these mistakes would also look like the ones after it.

    A `brief` record cannot tell export from three currents that are all one phase out.
    """
    if not all(
        totals[layout.USABLE] and totals[layout.SUM_PP] + totals[layout.SUM_QQ] for totals in phase_totals
    ):
        return {}
    if message := _wrong_unit(phase_totals, angle_unit):
        return {"angle_unit": message}
    if message := _mispaired(phase_totals, corrections, brief):
        return {"pairing": message}
    if message := _reversed(phase_totals, corrections, end, tz):
        return {"reverse_ct": message}
    return {}


def _mostly(phase_totals: list[Totals], column: int) -> list[bool]:
    return [totals[column] >= _MOSTLY * totals[layout.USABLE] for totals in phase_totals]


def _wrong_unit(phase_totals: list[Totals], angle_unit: str | None) -> str | None:
    # One phase alone may well keep its angles near zero; phases a third of a turn apart cannot.
    if angle_unit == "deg" and len(phase_totals) > 1 and all(_mostly(phase_totals, layout.IN_SMALL)):
        return (
            "the angles of all phases stay within a few degrees of zero, so they are probably radians; "
            'if so, pass angle_unit="rad" (--angle-unit rad)'
        )
    if angle_unit == "rad" and sum(_mostly(phase_totals, layout.IN_LARGE)) and _unlike(phase_totals):
        return (
            "the angles are too large for radians, so they are probably degrees; "
            'if so, pass angle_unit="deg" (--angle-unit deg)'
        )
    return None


def _axis(totals: Totals) -> complex:
    """The mean of S², whose angle is twice that of S, whichever way the power flows."""
    return complex(totals[layout.SUM_PP] - totals[layout.SUM_QQ], 2 * totals[layout.SUM_PQ])


def _mean(totals: Totals) -> complex:
    return complex(totals[layout.SUM_P], totals[layout.SUM_Q]) / totals[layout.USABLE]


def _off_axis(axis: complex, angle: float) -> float:
    return abs(cmath.phase(axis * cmath.rect(1, -2 * angle))) / 2


def _unlike(phase_totals: list[Totals]) -> bool:
    """Whether some phase is unlike an ordinary load. Unwrapped radians are large too, but give one."""
    return any(
        _off_axis(_axis(totals), TYPICAL) > _SPREAD or 2 * abs(_axis(totals)) < _energy(totals)
        for totals in phase_totals
    )


def _energy(totals: Totals) -> float:
    return totals[layout.SUM_PP] + totals[layout.SUM_QQ]


def _swings_in_p(totals: Totals) -> bool:
    """Whether S varies mainly in P, as load and sun make it. Mispairing would turn that too."""
    mean, frames = _mean(totals), totals[layout.USABLE]
    swing = _axis(totals) / frames - mean**2
    return abs(swing) > _SWING**2 * abs(mean) ** 2 and _off_axis(swing, 0) < _SPREAD * 2 / 3


def rotation(phase_totals: list[Totals]) -> complex:
    """The turn from one phase's voltage to the next. Zero unless there are three phases that tell."""
    lags = [totals[layout.LAGGING] > totals[layout.USABLE] / 2 for totals in phase_totals]
    return (
        cmath.rect(1, math.tau / 3 * (-1 if lags[1] else 1)) if len(lags) == 3 and lags[1] != lags[2] else 0
    )


def _mispaired(phase_totals: list[Totals], corrections: Corrections, brief: bool) -> str | None:
    ordinary = all(_off_axis(_axis(totals), TYPICAL) <= _SPREAD for totals in phase_totals)
    if ordinary or not (turn := rotation(phase_totals)) or all(map(_swings_in_p, phase_totals)):
        return None

    def misfit(order: Sequence[int]) -> float:
        axes = (_axis(phase_totals[c]) * turn ** (2 * (v - c)) for v, c in enumerate(order))
        return max(_off_axis(axis, TYPICAL) for axis in axes)

    best = min(permutations(range(3)), key=misfit)
    if misfit(best) > _SPREAD:
        return None
    importing = [(_mean(phase_totals[c]) * turn ** (v - c)).real > 0 for v, c in enumerate(best)]
    all_moved = all(v != c for v, c in enumerate(best))  # then the three agree with each other as they are
    if all_moved and (brief or not any(importing)):
        return None
    unless = "unless the feeder was exporting, " * all_moved
    miswiring = Miswiring([best.index(slot) for slot in range(3)], [1.0] * 3)
    angles = ", ".join(f"{math.degrees(cmath.phase(_mean(totals))):.0f}°" for totals in phase_totals)
    return (
        f"the currents lag their voltages by {angles}, so {unless}the phases are probably mispaired; "
        + advice(corrections, {-TIME_LIMIT: miswiring})
    )


def _exports_in_the_dark(totals: Totals, night: list[int]) -> bool | None:
    """None if the record cannot tell."""
    hourly = totals[layout.HOURLY_P :]
    if dark := [hourly[hour] for hour in night if hourly[hour]]:
        return sum(dark) < 0
    if sum(p < 0 for p in hourly) > _SUNLIT_HOURS:
        return True
    return False if sum(p > 0 for p in hourly) > _SUNLIT_HOURS else None


def _reversed(phase_totals: list[Totals], corrections: Corrections, end: int, tz: str | None) -> str | None:
    if min(min(totals[layout.HOURLY_P :]) for totals in phase_totals) >= 0:
        return None
    night = []
    if tz:
        hours = end // DAY * DAY + np.arange(24) * HOUR
        night = np.flatnonzero(np.isin(local_ns(hours, tz) // HOUR % 24, _NIGHT)).tolist()
    verdicts = [_exports_in_the_dark(totals, night) for totals in phase_totals]
    suspects = [k + 1 for k, verdict in enumerate(verdicts) if verdict]
    evidence = "exports when the sun cannot shine"
    if not suspects and None in verdicts:
        means = [_mean(totals) for totals in phase_totals]
        strongest = max(means, key=lambda mean: mean.real)
        suspects = [
            k + 1
            for k, mean in enumerate(means)
            if mean.real < 0 < strongest.real and abs(cmath.phase(-mean / strongest)) < _SPREAD
        ]
        evidence = "runs opposite to the rest (if the feeder was exporting, suspect the rest instead)"
    if not suspects:
        return None
    slots = range(len(phase_totals))
    miswiring = Miswiring(list(slots), [-1.0 if slot + 1 in suspects else 1.0 for slot in slots])
    listed = ",".join(map(str, suspects))
    return f"the power of phase {listed} {evidence}, so the CT is probably reversed; " + advice(
        corrections, {-TIME_LIMIT: miswiring}
    )
