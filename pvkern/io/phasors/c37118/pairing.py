"""Which of a station's phasors are the voltage and the current of each phase."""

import re
from functools import lru_cache
from typing import NamedTuple

from pvkern.errors import ReadError, option
from pvkern.io.cells.channels import channel_in, numbered, vendor_channel_in
from pvkern.io.options import CHANNEL_KEYS, STATUS, ReadOptions
from pvkern.io.phasors.c37118.configuration import Channel, Station
from pvkern.io.phasors.forms import LINES, phase_numbers, phasor_of, whole_phases
from pvkern.io.phasors.frames import renumbering
from pvkern.io.source import listing

_COMPONENTS = {1: "P", 4: "1", 5: "2", 6: "3"}


class Pairs(NamedTuple):
    channels: dict[str, int]
    """The position in the station of each phasor that is used, by our name for it: L1, C1 and so on."""
    warnings: tuple[str, ...]

    @property
    def phases(self) -> tuple[int, ...]:
        return phase_numbers(self.channels)


def pair_channels(station: Station, options: ReadOptions, label: str) -> Pairs:
    """By `columns`, then by CFG-3's types, then by names. It is a `ReadError` if that gives no power."""
    mapped = _mapped(station, options, label)
    currents = [k for k, channel in enumerate(station.channels) if channel.is_current]
    voltages = [k for k in range(len(station.channels)) if k not in currents]
    if not currents and not any(name[0] == "C" for name in mapped):
        raise ReadError(f"{label} has no currents, so it gives no power; {_channels(station)}")
    found, warnings = _named(station, {*mapped.values()}) | {name: [k] for name, k in mapped.items()}, []
    if not found and len(voltages) == len(currents) == 3:
        found = {
            f"{kind}{n + 1}": [ks[n]] for kind, ks in (("L", voltages), ("C", currents)) for n in range(3)
        }
        warnings.append(
            f"{label} does not name its phases, so its voltages and currents were paired in their order; "
            f"if that is wrong, name them with {option('columns')}, as L1MAG=NAME"
        )
    whole, lacking = whole_phases([name + part for name in found for part in ("MAG", "ANG")])
    used, lacking = (list(dict.fromkeys(map(phasor_of, names))) for names in (whole, lacking))
    remedy = f"name them with {option('columns')}, as L1MAG=NAME and C1MAG=NAME; {_channels(station)}"
    # A phase whose current was never measured is ordinary. A current with no voltage is a mistake.
    if not used or any(name[0] == "L" for name in lacking):
        raise ReadError(f"{label} does not say which of its phasors are {', '.join(lacking)}; {remedy}")
    if twice := [name for name in used if len(found[name]) > 1]:
        raise ReadError(f"{label} has several phasors for {', '.join(twice)}; {remedy}")
    if lacking:
        warnings.append(f"{label} lacks {', '.join(lacking)}, so the result has only the other phases")
    channels = {name: found[name][0] for name in used}
    warnings += renumbering(phase_numbers(used), label)
    warnings += _doubts_of_scale(station, [station.channels[k] for k in channels.values()], label)
    return Pairs(channels, tuple(warnings))


def _channels(station: Station) -> str:
    names = [f"{each.name} [{'A' if each.is_current else 'V'}]" for each in station.channels]
    return f"its phasors are {listing(names)}" if names else "it has no phasors"


def _mapped(station: Station, options: ReadOptions, label: str) -> dict[str, int]:
    """A phasor has one name for both its parts, so either part's key serves."""
    mapped: dict[str, int] = {}
    for key, wanted in (options.columns or {}).items():
        if key not in CHANNEL_KEYS or key == STATUS:
            continue
        named = [
            k for k, each in enumerate(station.channels) if each.name.casefold() == wanted.strip().casefold()
        ]
        if len(named) > 1:
            named = [k for k in named if station.channels[k].is_current == (key[0] == "C")]
        if len(named) != 1 or mapped.setdefault(phasor_of(key), named[0]) != named[0]:
            raise ReadError(
                f"{label} has no single phasor {wanted!r} for {phasor_of(key)}, as {option('columns')} "
                f"gives it; {_channels(station)}"
            )
    return {_as_named(name, station.channels[k]): k for name, k in mapped.items()}


def _as_named(phasor: str, channel: Channel) -> str:
    """A voltage that the user gave as a phase's stays one between lines, if its name says so."""
    return stated if phasor[0] == "L" and (stated := "L" + _phase_in(channel.name)) in LINES else phasor


def _named(station: Station, taken: set[int]) -> dict[str, list[int]]:
    typed = any(channel.component for channel in station.channels)  # all zero is a sender that does not say
    said: dict[str, list[int]] = {}
    for k, channel in enumerate(station.channels):
        phase = _phase_in(channel.name)
        if typed and f"L{phase}" not in LINES:
            phase = _COMPONENTS.get(channel.component or 0, "")
        if phase:
            said.setdefault(("C" if channel.is_current else "L") + phase, []).append(k)
    # VA comes before a V1 beside it.
    found = {numbered(name, said): ks for name, ks in said.items()}
    found |= {name: ks for name, ks in said.items() if name[1] != "N"}
    return {name: free for name, ks in found.items() if name and (free := [k for k in ks if k not in taken])}


@lru_cache(4096)
def _phase_in(name: str) -> str:
    """As `vendor_channel_in` spells it, or "". A name may go on after it, and may leave out V or I."""
    stem = re.sub(r"(?i)[-_ ]*(mag[-_ /]?ang|phasor)$", "", name)
    heads = [stem[: word.end()] for word in re.finditer(r"[^\W_]+\+?|\+", stem)][::-1]
    bare = re.findall(r"(?i)(?<![a-z0-9])(?:ph(?:ase)?[-_ ]?)?([abc])$", stem)
    readings = [
        *(vendor_channel_in(f"{head} MAG") for head in heads),
        *(channel_in(f"{head} MAG") for head in heads),
        *(vendor_channel_in(f"V{phase} MAG") for phase in bare),
    ]
    named = [phasor_of(found[1])[1:] for found in readings if found and not found[2]]
    return min(named, key=lambda phase: phase[0] == "N", default="")  # in "VA U1", the U1 is a unit's number


def _doubts_of_scale(station: Station, channels: list[Channel], label: str) -> list[str]:
    if not station.is_float:
        if unscaled := [each.name for each in channels if not 0 < abs(each.scale) < float("inf")]:
            raise ReadError(
                f"{label} sends {listing(unscaled)} as integers with no scale; set one in the PMU"
            )
    elif any(each.component is not None and (each.scale not in (0, 1) or each.rotation) for each in channels):
        return [
            f"{label} gives scales or angles for phasors that it sends as floats, and they were not applied; "
            f"if its values are not volts and amps already, set {option('pt_ratio')} and {option('ct_ratio')}"
        ]
    return []
