"""Spells of rows that are at fault, the flags that mark them, and the warnings that name them."""

from collections.abc import Iterable
from datetime import datetime
from enum import IntFlag
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import SECOND, zone

Flags: TypeAlias = NDArray[np.uint16]
_SPELLS_NAMED = 4


class Flag(IntFlag):
    """The bits of `Disaggregation.flags`: why a row was left out of the fit, or is doubtful."""

    POWER_MISSING = 1
    """Net power is missing."""
    POWER_FAULT = 2
    """Net power is frozen, wild, in another unit, unsigned or floored at zero."""
    FEEDER_DEAD = 4
    """The feeder carried nothing."""
    FEEDER_CHANGED = 8
    """Load was transferred to or from the feeder."""
    PROXY_MISSING = 16
    """No proxy has a reading."""
    PROXY_FAULT = 32
    """A proxy is dark, low, stuck, wild, on another scale or a running total."""
    PV_CHANGED = 64
    """PV is larger or smaller, for the same sunshine, than in the days beside it."""
    CLOCK = 128
    """A proxy's clock disagrees with the feeder's."""
    REACTIVE_FAULT = 256
    """Q is frozen or wild."""


class Fault(NamedTuple):
    flag: Flag
    cause: str
    remedy: str


class Spell(NamedTuple):
    """The rows from `start` to `stop`."""

    fault: Fault
    start: int
    stop: int
    proxy: int | None = None
    """The proxy at fault, if it is one alone."""
    ratio: float = 1.0
    """Of a feeder, plant or unit that changed, its size against the usual."""
    mended: bool = False
    """Whether the fault has been allowed for, so that the rows can be used."""


def runs(marked: Bools) -> list[tuple[int, int]]:
    """The start and stop of each run of marked entries."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def spells_of(fault: Fault, marked: Bools, proxy: int | None = None) -> list[Spell]:
    return [Spell(fault, start, stop, proxy) for start, stop in runs(marked)]


def flags_of(spells: Iterable[Spell], rows: int) -> Flags:
    flags = np.zeros(rows, np.uint16)
    for spell in spells:
        flags[spell.start : spell.stop] |= spell.fault.flag.value
    return flags


def without_faults(proxies: Floats, spells: Iterable[Spell], margin: int = 0) -> Floats:
    """`(proxies, n)`, with NaN for the readings at fault, and for `margin` rows on either side."""
    faulty = [spell for spell in spells if spell.fault.flag is Flag.PROXY_FAULT and not spell.mended]
    if faulty:
        proxies = proxies.copy()
    for spell in faulty:
        which = slice(None) if spell.proxy is None else spell.proxy
        proxies[which, max(spell.start - margin, 0) : spell.stop + margin] = np.nan
    return proxies


def marked_with(flags: Flags, wanted: Flag) -> Bools:
    marked: Bools = flags & wanted.value > 0
    return marked


def _in_iso(stamp: int, tz: str | None) -> str:
    """An instant in ISO 8601, as the feeder's clock shows it."""
    return datetime.fromtimestamp(stamp // SECOND, zone(tz or "UTC")).isoformat().replace("+00:00", "Z")


def spell_warnings(spells: Iterable[Spell], time: Ints, step: int, tz: str | None) -> list[str]:
    """One for each fault, with the dates of its first spells and of its last."""
    by_fault: dict[Fault, list[Spell]] = {}
    for spell in sorted(spells, key=lambda spell: spell.start):
        by_fault.setdefault(spell.fault, []).append(spell)

    def dates(spell: Spell) -> str:
        return (
            f"from {_in_iso(time.item(spell.start), tz)} to {_in_iso(time.item(spell.stop - 1) + step, tz)}"
        )

    messages = []
    for fault, found in by_fault.items():
        named = ", then ".join(map(dates, found[: min(len(found) - 1, _SPELLS_NAMED - 1)] or found))
        when = (
            named
            if len(found) == 1
            else f"in {len(found)} spells, first {named}, and last {dates(found[-1])}"
        )
        messages.append(f"{when}, {fault.cause}; {fault.remedy}")
    return messages
