"""From what is wrong with the wiring to the options that mend it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pvkern._time import TIME_LIMIT
from pvkern.signal.corrections import Corrections, Wiring, wiring_at
from pvkern.signal.periods import edges_of, from_spans, spans_between

_NAMES = ("pairing", "reverse_ct", "ct_ratio")


class Miswiring(NamedTuple):
    """In phase k, the frames hold the current of phase `sources[k]`, times `gains[k]`. Both count from 0."""

    sources: list[int]
    gains: list[float]
    """Negative for a reversed CT, and NaN for a dead one."""

    @classmethod
    def none(cls, phases: int) -> "Miswiring":
        return cls(list(range(phases)), [1.0] * phases)

    def then(self, later: "Miswiring") -> "Miswiring":
        gains = [gain * self.gains[k] for k, gain in zip(*later, strict=True)]
        return Miswiring([self.sources[k] for k in later.sources], gains)

    def inverse(self) -> "Miswiring":
        slots = [self.sources.index(phase) for phase in range(len(self.sources))]
        return Miswiring(slots, [1 / self.gains[k] for k in slots])


def advice(applied: Corrections, faults: Mapping[int, Miswiring]) -> str:
    """The options to give in place of those `applied`. `faults` has the start of each state."""
    count = len(faults[-TIME_LIMIT].sources)
    phases = applied.phases or range(1, count + 1)
    old, new = [], []
    for span in spans_between({*faults, *edges_of(*applied)}):
        wiring = wiring_at(applied, span[0], phases)
        fault = faults[max(start for start in faults if start <= span[0])]
        old.append((span, _as_options(wiring, list(phases))))
        new.append((span, _as_options(_mended(wiring, fault), list(phases))))
    passed, flags, left_out = [], [], []
    for name in _NAMES:
        was, value = (from_spans((span, options[name]) for span, options in spans) for spans in (old, new))
        if value != was and value is None:
            left_out.append(name)
        elif value != was:
            passed.append(f"{name}={list(value) if name == 'reverse_ct' and type(value) is tuple else value}")
            flags += _as_flags(name, value)
    remedies = [f"pass {', '.join(passed)} ({' '.join(flags)})"] * bool(passed)
    return "if so, " + " and ".join(remedies + [f"leave out {name}" for name in left_out])


def _mended(wiring: Wiring, fault: Miswiring) -> Wiring:
    amps = list(wiring.amps)
    for channel, gain in zip(wiring.order, fault.gains, strict=True):
        if abs(gain) == 1:
            amps[channel] *= gain
        else:
            amps[channel] = float(f"{amps[channel] / gain:.4g}")
    return Wiring(wiring.volts, amps, [wiring.order[slot] for slot in fault.inverse().sources])


def _as_options(wiring: Wiring, phases: list[int]) -> dict[str, Any]:
    """None for an option that need not be given."""
    ratios = {phase: None if math.isnan(a) else abs(a) for phase, a in zip(phases, wiring.amps, strict=True)}
    each = tuple(ratios.get(phase, 1.0) for phase in range(1, phases[-1] + 1))
    common = ratios[phases[0]] if len(set(ratios.values())) == 1 else None
    pairing = [phases[channel] for channel in wiring.order]
    return {
        "pairing": None if pairing == phases else tuple(pairing),
        "reverse_ct": tuple(phase for phase, a in zip(phases, wiring.amps, strict=True) if a < 0) or None,
        "ct_ratio": None if common == 1 else common or each,
    }


def _as_flags(name: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{_as_flags(name, each)[0]}@{period}" for period, each in value.items()]
    words = map(str, value if isinstance(value, tuple | list) else [value])
    return [f"--{name.replace('_', '-')} {','.join(words).lower()}"]
