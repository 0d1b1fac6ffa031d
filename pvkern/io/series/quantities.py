"""What a stream's unit makes of its values, and energy registers as power."""

import re
from typing import Literal, TypeAlias, get_args

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import DAY, HOUR, format_ns
from pvkern.errors import InputError, ReadError, option
from pvkern.io.cells.units import ACTIVE, REACTIVE, Unit, unit_of
from pvkern.io.series.columns import Candidate, SeriesKind

PowerUnit: TypeAlias = Literal["W", "kW", "MW", "Wh", "kWh", "MWh"]
TemperatureUnit: TypeAlias = Literal["C", "F", "K"]

_NO_POWER = (
    r"factor|apparent|^(?!.*(power|demand|load)).*(current|volt|freq)|^(pf|cosphi|[iuv](l?[123]|[abc]))$"
)
_REGISTER = r"cumul|register|counter|lifetime|odometer|meterreading|z.hlerstand|today"


def check_unit(unit: str | None, kind: SeriesKind) -> None:
    choices = get_args(TemperatureUnit if kind == "temperature" else PowerUnit)
    if unit is not None and unit not in choices:
        raise InputError(f"{option('unit')} must be {' or '.join(map(repr, choices))}, not {unit!r}")


def unit_for(about: Candidate, kind: SeriesKind, reactive: bool, fallback: Unit | None, label: str) -> Unit:
    """The unit of a stream, if it is one that the stream's part can have. `fallback` is that of P."""
    unit, key = unit_of(about.name.unit), about.name.key
    wanted, remedy = "W, kW or MW, nor in Wh, kWh or MWh", "convert it, or if its header is wrong, set"
    if kind == "temperature":
        if unit.quantity in ("temperature", "unstated", "degrees"):
            lettered = re.search(r"(?:[_ ]|(?<=[a-z])(?=[FK])|(?i:te?mp))([FKfk])$", about.title)
            return unit if unit.quantity == "temperature" else unit_of(lettered[1] if lettered else "C")
        wanted = "°C, °F or K"
    elif unit.quantity in ACTIVE or (reactive and unit.quantity in REACTIVE):
        return unit
    elif kind == "proxy":
        return Unit(
            unit.quantity if unit.quantity != "reactive energy" else "other"
        )  # its scale does not matter
    elif unit.quantity == "unstated":
        if fallback or not re.search(f"energ|{_NO_POWER}", key) or ("power" in key and "energ" in key):
            return fallback or Unit("power")
        what = "names energy but no unit" if "energ" in key else "is not named as real power"
        raise ReadError(f"{label}: {about.title!r} {what}; say what it is in with {option('unit')}")
    what = {"unknown": "a unit that is not known", "other": "", "ratio": "a ratio"}.get(
        unit.quantity, unit.quantity
    )
    raise ReadError(
        f"{label}: {about.title!r} is in {about.name.unit!r}{f' ({what})' if what else ''}, not in {wanted}; "
        f"{remedy} {option('unit')}"
    )


def doubts(about: Candidate, kind: SeriesKind, values: Floats, label: str) -> list[str]:
    """Warnings for a stream that states no unit."""
    if kind == "temperature" and np.count_nonzero(values > 57) > len(values) / 100:
        return [
            f"{label}: {about.title!r} is too hot for air in °C; if it is in °F or K, set {option('unit')}"
        ]
    if kind in ("power", "truth") and re.search("usage|consumption|verbrauch", about.name.key):
        return [
            f"{label}: {about.title!r} has no unit, and was read as kW; if it is energy, set {option('unit')}"
        ]
    return []


def is_register(stamps: Ints, values: Floats, title: str) -> bool | None:
    """Whether energy is a running total, and not that of each interval. None if it may be either."""
    known = ~np.isnan(values)
    values, moves = values[known], np.diff(values[known])
    rises, falls = moves[moves > 0], moves < 0
    named = bool(re.search(_REGISTER, re.sub(r"[\W_]", "", title.casefold())))
    if not len(rises):
        return named and not falls.any()
    level, rise = float(np.median(np.abs(values))), float(np.median(np.abs(moves[moves != 0])))
    # A register falls only to start again, or in a rare glitch.
    resets = np.count_nonzero(falls & (values[1:] < values[:-1] / 5))
    if np.count_nonzero(falls) - resets <= len(rises) / 50 and resets <= len(rises) / 6:
        long = np.ptp(stamps[known]) >= DAY * 0.9 and len(rises) >= 6
        if named or long or level > (20 if len(rises) >= 6 else 500) * rise:
            return True
        return None if len(rises) >= 6 else False
    # A net register runs both ways, but moves little beside its reading.
    if named:
        return level > 10 * rise
    steady = len(moves) > 20 and np.mean(np.sign(moves[1:]) == np.sign(moves[:-1])) > 0.75
    return None if steady and level > 300 * rise else False


def register_power(stamps: Ints, values: Floats, label: str) -> tuple[Floats, list[str]]:
    """The mean power from each reading of a register to the next, and a warning if it fell."""
    power = np.diff(values) * HOUR / np.diff(stamps)
    falls = np.flatnonzero(power < 0)
    resets = falls[np.abs(values[falls + 1]) < np.abs(values[falls]) / 5]
    if len(falls) - len(resets) > max(np.count_nonzero(power > 0) / 50, 1):
        return power, []  # a net register
    moving = np.flatnonzero(power != 0)
    after = moving[np.minimum(np.searchsorted(moving, falls, "right"), len(moving) - 1)]
    power[after[values[after + 1] >= values[falls]]] = np.nan  # the leap back from a glitch
    nightly = len(falls) == len(resets) and (power[np.maximum(falls - 1, 0)] == 0).all()
    power[falls] = 0 if nightly and not values[falls + 1].any() else np.nan
    if not len(falls) or nightly:
        return power, []
    return power, [
        f"{label} is a register that falls {len(falls)} time(s), first at "
        f"{format_ns(stamps[falls[0] + 1])}, as when it is reset; those intervals count as missing"
    ]
