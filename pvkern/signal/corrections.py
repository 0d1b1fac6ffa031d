"""Ratios, polarity and pairing: what the user says of a µPMU's wiring, and its effect on the frames."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from pvkern._arrays import is_whole, positive_number
from pvkern.errors import InputError, option
from pvkern.signal.periods import check_periods, edges_of, spans_between, value_at
from pvkern.signal.phasors import Phasors

Ratio: TypeAlias = float | Sequence[float] | Mapping[Any, Any]
Polarity: TypeAlias = int | Sequence[int] | Mapping[Any, Any]
Pairing: TypeAlias = Sequence[int] | Mapping[Any, Any]
"""Each may map periods to such values."""


class WiringOptions(Protocol):
    """Checked by `CHECKS`."""

    @property
    def pt_ratio(self) -> Ratio | None: ...

    @property
    def ct_ratio(self) -> Ratio | None: ...

    @property
    def reverse_ct(self) -> Polarity | None: ...

    @property
    def pairing(self) -> Pairing | None: ...


class Corrections(NamedTuple):
    """The options that were applied to some frames. Advice must replace them, not add to them."""

    pairing: Pairing | None = None
    reverse_ct: Polarity | None = None
    ct_ratio: Ratio | None = None
    pt_ratio: Ratio | None = None
    phases: Sequence[int] = ()
    """The file's numbers of the phases; by default from 1."""

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Corrections":
        """Checked, from a user's arguments or from saved settings."""
        given = {name: value for name in CHECKS if (value := settings.get(name)) is not None}
        return cls(**{name: CHECKS[name](value, option(name)) for name, value in given.items()})


class Wiring(NamedTuple):
    """What the options say of one instant. Channels are counted from 0 here."""

    volts: list[float]
    amps: list[float]
    """The factor of each current channel: negative if it is reversed, NaN if it is dead."""
    order: list[int]
    """The current channel of each voltage."""


def wiring_at(options: WiringOptions, instant: int, phases: Sequence[int]) -> Wiring:
    volts = _per_phase(value_at(options.pt_ratio, instant), "pt_ratio", phases)
    amps = _per_phase(value_at(options.ct_ratio, instant), "ct_ratio", phases)
    for channel in _as_tuple(value_at(options.reverse_ct, instant) or ()):
        if channel not in phases:
            raise _misfit("reverse_ct", f"names current {channel}", phases, "use the file's numbers")
        amps[phases.index(channel)] *= -1  # exact, which adding half a turn to the angle is not
    pairing = value_at(options.pairing, instant) or phases
    if sorted(pairing) != list(phases):
        raise _misfit("pairing", f"is {pairing}", phases, "name each once, by the file's numbers")
    return Wiring(volts, amps, [phases.index(channel) for channel in pairing])


def apply_options(phasors: Phasors, options: WiringOptions, phases: Sequence[int] = ()) -> Phasors:
    """The frames with the ratios, polarity and pairing applied. Channels left alone are not copied.

    `phases` are the file's numbers of the phases, by which the options name them; by default from 1.
    """
    given = options.pt_ratio, options.ct_ratio, options.reverse_ct, options.pairing
    if not any(given):
        return phasors
    phases, stamps = phases or range(1, phasors.phases + 1), phasors._stamps
    spans = spans_between(edges_of(*given))
    # Those of every period, so that a mistake in one shows now and not on the day that it begins.
    wirings = {span: wiring_at(options, span[0], phases) for span in spans}
    if len(spans) > 1 and len(stamps):
        first, last = stamps.min(), stamps.max()  # a file's frames may be in any order
        spans = [(start, end) for start, end in spans if start <= last and first < end] or spans
    channels = _rewired(phasors, wirings[spans[0]])
    for span in spans[1:]:
        later = stamps >= span[0]
        channels = [
            [np.where(later, new, old) for new, old in zip(*rows, strict=True)]
            for rows in zip(_rewired(phasors, wirings[span]), channels, strict=True)
        ]
    return Phasors(stamps, *channels, angle_unit=phasors.angle_unit)


def _rewired(phasors: Phasors, wiring: Wiring) -> list[Any]:
    volts, amps, order = wiring
    return [
        [row if ratio == 1 else row * ratio for row, ratio in zip(phasors.v_mag, volts, strict=True)],
        phasors.v_ang,
        [phasors.i_mag[k] if amps[k] == 1 else phasors.i_mag[k] * amps[k] for k in order],
        [phasors.i_ang[k] for k in order],
    ]


def _per_phase(ratio: Ratio | None, name: str, phases: Sequence[int]) -> list[float]:
    ratios = [math.nan if each is None else each for each in _as_tuple(ratio or 1.0)]
    if len(ratios) == 1:
        return ratios * len(phases)
    if len(ratios) != phases[-1]:
        remedy = f"give one, or one for each of the file's phases up to {phases[-1]}, absent ones included"
        raise _misfit(name, f"has {len(ratios)} entries", phases, remedy)
    return [ratios[phase - 1] for phase in phases]


def _misfit(name: str, problem: str, phases: Sequence[int], remedy: str) -> InputError:
    return InputError(
        f"{option(name)} {problem}, but the record has {len(phases)} phases, numbered "
        f"{', '.join(map(str, phases))}; {remedy}"
    )


def _as_tuple(value: object) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _ratio(value: object, name: str) -> float | tuple[float | None, ...]:
    """None in place of a channel's ratio says that the channel is dead."""
    ratios = tuple(
        None if each is None else positive_number(each, name) for each in _as_tuple(value) or (value,)
    )
    return ratios[0] if len(ratios) == 1 and ratios[0] else ratios


def _currents(value: object, name: str) -> tuple[int, ...]:
    numbers = _as_tuple(value)
    if not all(is_whole(number, 1) for number in numbers) or len(set(numbers)) < len(numbers):
        raise InputError(f"{name} must be different current channels, counted from 1, not {value!r}")
    return tuple(map(int, numbers))


def _pairing(value: object, name: str) -> tuple[int, ...] | None:
    order = _currents(value, name)
    if order and max(order) > 3:
        raise InputError(f"{name} must name current channels 1 to 3, such as (2, 3, 1), not {value!r}")
    return order or None


def _or_periods(check: Callable[[object, str], Any]) -> Callable[[object, str], Any]:
    return lambda value, name: (
        check_periods(value, name, check) if isinstance(value, Mapping) else check(value, name)
    )


CHECKS = {
    "pt_ratio": _or_periods(_ratio),
    "ct_ratio": _or_periods(_ratio),
    "reverse_ct": _or_periods(lambda value, name: tuple(sorted(_currents(value, name))) or None),
    "pairing": _or_periods(_pairing),
}
