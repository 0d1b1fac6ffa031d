"""Which columns of a meter's table hold the power, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pvkern.errors import ReadError, option
from pvkern.io.cells.names import INDEX_KEYS, is_time_name, parse_name, required_column
from pvkern.io.options import PHASE_CHANNELS, ReadOptions
from pvkern.io.source import Source, listing

SeriesKind: TypeAlias = Literal["power", "proxy", "truth"]
PowerUnit: TypeAlias = Literal["W", "kW", "MW"]

# Patterns for "name unit", the most telling first.
_WATTS, _VARS = "([km]?w|(kilo|mega)?watts?)", "[km]?var"
_P = (
    r"(total|net)?(p|net|(real|active)(power)?)(total|net|sum)? .*",
    rf"(total|net)?(power|demand)(total|net)? .*|(total|net)? {_WATTS}",
    rf".* {_WATTS}",
)
_Q = (r"qcompensated .*", r"(total|net)?(q|reactive(power)?)(total|net|sum)? .*", rf".* {_VARS}")
_PATTERNS = {
    "power": _P,
    "proxy": (r"proxy.*", r"(ghi|poa|.*irradiance|.*radiation).*|.* w/m.*", r"(pv|solar|generation).*", *_P),
    "truth": (r"(pvtru|truepv|truth).*", r"pv .*", r"(pv|solar|generation).*", *_P),
}
_PHASE_P = r"(?:p|(?:real|active)power)(?:l|phase)?([123abc]) .*"
_PHASE_Q = (r"q([123])compensated .*", r"(?:q|reactivepower)(?:l|phase)?([123abc]) .*")
_KILOWATTS = {"w": 1e-3, "k": 1.0, "m": 1e3}


@dataclass(frozen=True)
class PowerColumns:
    """Positions in the table. Where there is no total, it is the sum of the phases."""

    p: int | None
    q: int | None
    phase_p: tuple[int, ...]
    phase_q: tuple[int, ...]

    @property
    def all(self) -> tuple[int, ...]:
        return (*(k for k in (self.p, self.q) if k is not None), *self.phase_p, *self.phase_q)

    @property
    def shape(self) -> tuple[bool, bool, int, int]:
        return self.p is not None, self.q is not None, len(self.phase_p), len(self.phase_q)


def power_columns(
    source: Source, kind: SeriesKind, taken: Sequence[int], options: ReadOptions
) -> PowerColumns:
    """`taken` are the columns of stamps and devices."""
    p, q = (required_column(source, key, options) for key in "pq")
    names = {k: parse_name(name) for k, name in enumerate(source.names) if k not in (*taken, p, q) and name}
    free = {k: f"{name.key} {name.unit}" for k, name in names.items()}

    def phases(*patterns: str) -> tuple[int, ...]:
        for pattern in patterns:
            found = sorted(
                (match[1], k) for k, text in free.items() if (match := re.fullmatch(pattern, text))
            )
            if found and "".join(phase for phase, _ in found) in ("1", "12", "123", "ab", "abc"):
                return tuple(k for _, k in found)
        return ()

    def total(key: str, patterns: Sequence[str]) -> int | None:
        for pattern in patterns:
            found = [k for k, text in free.items() if re.fullmatch(pattern, text)]
            if len(found) > 1:
                raise _choose(source, key, "could each be", found)
            if found:
                return found[0]
        return None

    phase_p, phase_q = phases(_PHASE_P), phases(*_PHASE_Q)
    mapped = p is not None or q is not None
    free = {k: text for k, text in free.items() if not re.fullmatch("|".join((_PHASE_P, *_PHASE_Q)), text)}
    if p is None:
        p = total("p", _PATTERNS[kind][: -1 if len(phase_p) > 1 else None])
    if q is None and kind == "power":
        q = total("q", _Q)
    if p is None and len(phase_p) < 3:
        # One or two numbered columns may as well be meters, or some of three phases.
        numeric = [k for k in names if source.kinds[k] in ("integer", "number") and k != q]
        numeric = [k for k in numeric if names[k].key not in INDEX_KEYS]
        lone = numeric or [k for k in names if source.kinds[k] == "empty" and k != q]
        if len(lone) != 1:
            raise _choose(source, "p", "do not tell which is", range(len(source.names)))
        p, phase_p = lone[0], ()
    if kind != "power":
        return PowerColumns(p, None, phase_p if p is None else (), ())
    if mapped and p is not None:
        return PowerColumns(p, q, (), ())  # the phases might not be those of the columns that the user chose
    return PowerColumns(p, q, phase_p, phase_q if len(phase_q) == len(phase_p) else ())


def is_power_table(source: Source) -> bool:
    """Whether a column is named as power or a proxy, and the others are too few for three phases."""
    names = [parse_name(name) for name in source.names]
    known = "|".join((*_PATTERNS["proxy"], *_PATTERNS["truth"], *_Q, _PHASE_P, *_PHASE_Q))
    others = sum(
        kind in ("integer", "number") and not re.fullmatch(f"{_WATTS}|{_VARS}", name.unit)
        for name, kind in zip(names, source.kinds, strict=True)
        if not is_time_name(name.stem)
    )
    enough = sum(map(len, PHASE_CHANNELS))
    return others < enough and any(re.fullmatch(known, f"{name.key} {name.unit}") for name in names)


def _choose(source: Source, key: str, verb: str, columns: Sequence[int]) -> ReadError:
    what = "the reactive power" if key == "q" else "the power to read"
    # Phasors under unknown names come here too, from a command that takes both kinds of table.
    phasors = ", or if they are phasors, name those, as L1MAG=NAME" * (len(columns) > len(PHASE_CHANNELS[0]))
    return ReadError(
        f"{source.label}: the columns {listing(source.names[k] for k in columns)} {verb} {what}; name it "
        f"with {option('columns')}, as {key}=NAME{phasors}"
    )


def kilowatts(
    source: Source, columns: Sequence[int], kind: SeriesKind, unit: PowerUnit | None
) -> list[float]:
    """What turns each column into kW or kvar. One that has no unit has that of the first."""
    if unit is not None:
        return [_KILOWATTS[unit[0].lower()]] * len(columns)
    scales: list[float] = []
    for k in columns:
        given = parse_name(source.names[k]).unit
        if re.fullmatch(f"{_WATTS}|{_VARS}", given):
            scales.append(_KILOWATTS.get(given[0], 1e-3))
        elif kind != "proxy" and re.fullmatch(r"[km]?(wh|varh|va)|k?[va](rms)?|w/m.*|%|p\.?u\.?|gw", given):
            raise ReadError(
                f"{source.label}: column {source.names[k]!r} is not in W, kW or MW; convert it to mean "
                f"power, or if its header is wrong, set {option('unit')}"
            )
        else:
            scales.append(scales[0] if scales else 1.0)
    return scales
