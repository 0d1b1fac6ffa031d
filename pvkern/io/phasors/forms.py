"""Phasors in other forms than each phase's magnitude and angle, and their units."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvkern.errors import ReadError, option
from pvkern.io.cells.units import unit_of
from pvkern.io.options import PHASE_CHANNELS, ReadOptions
from pvkern.signal.phasors import TURN, AngleUnit

LINES = ("L12", "L23", "L31")
LINE_TO_LINE = re.compile(
    r"(?<![a-z])(v?l[-_2]?l|ph-ph|p2p|(line|phase)[-_ ]to[-_ ](line|phase)|line[-_ ]line)(?![a-z])", re.I
)


def phasor_of(channel: str) -> str:
    return re.sub("(MAG|ANG|RE|IM)$", "", channel)


def _parts(phasor: str, channels: Collection[str]) -> list[str]:
    """Its two channels: polar, unless the table has more of the rectangular ones."""
    polar, rectangular = ([phasor + part for part in parts] for parts in (("MAG", "ANG"), ("RE", "IM")))
    return max(polar, rectangular, key=lambda parts: sum(part in channels for part in parts))


def whole_phases(channels: Collection[str]) -> tuple[list[str], list[str]]:
    """The channels that give whole phases, and the channels that the other phases lack."""
    present = set(map(phasor_of, channels))
    groups = [[f"L{k}", f"C{k}"] for k in "123"]
    if not present & {"L1", "L2", "L3"} and present & {*LINES}:
        # The three sum to nothing, so two are enough.
        lines = sorted(LINES, key=lambda line: line not in present)[: max(len(present & {*LINES}), 2)]
        groups = [[*sorted(lines), "C1", "C2", "C3"]]
    elif present & {"LP", "CP"} and not any({*group} <= present for group in groups):
        groups = [["LP", "CP"]]
    begun = [group for group in groups if present & {*group}]
    needs = [[part for phasor in group for part in _parts(phasor, channels)] for group in begun or groups]
    whole = [name for need in needs if all(name in channels for name in need) for name in need]
    return whole, [name for need in needs for name in need if name not in channels]


def phase_numbers(channels: Collection[str]) -> tuple[int, ...]:
    """The file's numbers of the phases that some whole phases' channels make."""
    present = set(map(phasor_of, channels))
    return tuple(k for k in (1, 2, 3) if present & {f"C{k}", "CP"})


def check_unit(channel: str, unit: str, column: str, label: object, options: ReadOptions) -> None:
    """Refuse a unit that the channel cannot have. A ratio or a unit of angles from the user overrules it."""
    quantity, voltage = unit_of(unit).quantity, channel[0] == "L"
    if channel.endswith("ANG"):
        if quantity in ("unstated", "degrees", "radians") or options.angle_unit:
            return
        wanted = f"degrees or radians; if they are one of those, set {option('angle_unit')}"
    else:
        if voltage and phasor_of(channel) not in LINES and LINE_TO_LINE.search(column):
            raise ReadError(
                f"{label}: column {column!r} is a line-to-line voltage; name the voltages with "
                f"{option('columns')}, as L12MAG, L12ANG, L23MAG and so on, and they are converted"
            )
        ratio = "pt_ratio" if voltage else "ct_ratio"
        fits = quantity in ("unstated", "voltage" if voltage else "current")
        if (fits and not re.search(r"peak|pk", unit, re.IGNORECASE)) or getattr(options, ratio) is not None:
            return
        wanted = f"RMS {'volts' if voltage else 'amps'}; give what turns it into them as {option(ratio)}"
    raise ReadError(f"{label}: column {column!r} is in {unit!r}, not in {wanted}")


def by_phase(columns: Mapping[str, NDArray[Any]], angles: AngleUnit) -> list[NDArray[Any]]:
    """Each phase's four channels, from the channels that `whole_phases` chose."""
    turn = TURN[angles]
    if all(name[1] in "123" and name[2:] in ("MAG", "ANG") for name in columns):
        return list(columns.values())

    def rectangular(phasor: str) -> Any:
        if f"{phasor}RE" in columns:
            return columns[f"{phasor}RE"] + 1j * columns[f"{phasor}IM"]
        return columns[f"{phasor}MAG"] * np.exp(2j * np.pi / turn * columns[f"{phasor}ANG"])

    with np.errstate(all="ignore"):
        phasors = {phasor: rectangular(phasor) for phasor in dict.fromkeys(map(phasor_of, columns))}
        if "LP" in phasors:  # three balanced phases, which carry three times its power
            turns = {k: complex(np.exp(-2j * np.pi * (k - 1) / 3)) for k in (1, 2, 3)}
            phasors = {f"{kind}{k}": phasors[f"{kind}P"] * turns[k] for kind in "LC" for k in turns}
        elif lines := [phasors[line] for line in LINES if line in phasors]:
            between = [phasors[line] if line in phasors else -(lines[0] + lines[1]) for line in LINES]
            phasors |= {f"L{k + 1}": (between[k] - between[k - 1]) / 3 for k in range(3)}
        return [
            np.abs(phasors[name[:2]])
            if name.endswith("MAG")
            else np.angle(phasors[name[:2]], angles == "deg")
            for phase in PHASE_CHANNELS
            if phase[2][:2] in phasors
            for name in phase
        ]
