"""Ratios, polarity and pairing: what the user says of a µPMU's wiring, and its effect on the frames."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeAlias

from pvkern._arrays import is_whole, positive_number
from pvkern.errors import InputError, option
from pvkern.signal.phasors import Phasors

Ratio: TypeAlias = float | Sequence[float]
Polarity: TypeAlias = int | Sequence[int]
Pairing: TypeAlias = Sequence[int]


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


def apply_options(phasors: Phasors, options: WiringOptions, phases: Sequence[int] = ()) -> Phasors:
    """The frames with the ratios, polarity and pairing applied. Channels left alone are not copied.

    `phases` are the file's numbers of the phases, by which the options name them; by default from 1.
    """
    if not (options.pt_ratio or options.ct_ratio or options.reverse_ct or options.pairing):
        return phasors
    phases = phases or range(1, phasors.phases + 1)
    volts = _per_phase(options.pt_ratio, "pt_ratio", phases)
    amps = _per_phase(options.ct_ratio, "ct_ratio", phases)
    for channel in _as_tuple(options.reverse_ct or ()):
        if channel not in phases:
            raise _misfit("reverse_ct", f"names current {channel}", phases, "use the file's numbers")
        amps[phases.index(channel)] *= -1  # exact, which adding half a turn to the angle is not
    if options.pairing and sorted(options.pairing) != list(phases):
        raise _misfit("pairing", f"is {options.pairing}", phases, "name each once, by the file's numbers")
    order = [phases.index(channel) for channel in options.pairing or phases]
    return Phasors(
        phasors.time,
        [row if ratio == 1 else row * ratio for row, ratio in zip(phasors.v_mag, volts, strict=True)],
        phasors.v_ang,
        [phasors.i_mag[k] if amps[k] == 1 else phasors.i_mag[k] * amps[k] for k in order],
        [phasors.i_ang[k] for k in order],
        angle_unit=phasors.angle_unit,
    )


def _per_phase(ratio: Ratio | None, name: str, phases: Sequence[int]) -> list[float]:
    ratios = list(_as_tuple(ratio or 1.0))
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


def _ratio(value: object, name: str) -> Ratio:
    ratios = tuple(positive_number(ratio, name) for ratio in _as_tuple(value) or (value,))
    return ratios[0] if len(ratios) == 1 else ratios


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


CHECKS: dict[str, Callable[[object, str], Any]] = {
    "pt_ratio": _ratio,
    "ct_ratio": _ratio,
    "reverse_ct": lambda value, name: tuple(sorted(_currents(value, name))) or None,
    "pairing": _pairing,
}
