"""Which of a table's columns, or of a long table's tags, hold what is asked for."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from pvkern.errors import ReadError, option
from pvkern.io.cells.names import INDEX_KEYS, Name, is_time_name, parse_name, spellings
from pvkern.io.cells.units import ACTIVE, ENERGY, REACTIVE
from pvkern.io.options import PHASE_CHANNELS
from pvkern.io.source import Kind, Source, listing

SeriesKind: TypeAlias = Literal["power", "proxy", "truth", "temperature"]
Roles: TypeAlias = dict[str, int]
"""A candidate's position for each of `ROLES` and each phase: p1 to p3 and q1 to q3. Where there is no
total, it is the sum of the phases. "export?" may or may not be part of the net power."""
ROLES = ("p", "q", "export", "q_export")

# Patterns for "key quantity", the most telling first.
_P = (
    r"(total|net)?(p|net|(real|active)(power|energy)?)(total|net|sum|avg|mean)? .*",
    r"(total|net)?(power|demand)(total|net|avg|mean)? .*|(total|net|avg|mean)? (power|energy)",
    r".* (power|energy)",
)
_Q = (r"qcompensated .*", r"(total|net)?(q|reactive(power|energy)?)(total|net|sum)? .*", r".* reactive .*")
_PV = (r"(pv|solar|generation).*", r".*(produc|yield).*")
_NOT_AIR = r"(?!.*(mod|cell|panel|dew|wet|soil|apparent|feel|inv|internal|surface|water|oil|cabinet|sink))"
_PATTERNS = {
    "power": _P,
    "proxy": (
        r"proxy.*",
        r"(ghi|poa|gti|global\w*|poaglobal|shortwaveradiation|allskysfcswdwn) .*",
        r"(ghi|poa|.*irradiance|.*radiation).*|.* irradiance",
        _PV[0],
        *_P[:2],
        _PV[1],
        _P[2],
        r"gh? .*",
    ),
    "truth": (r"(pvtru|truepv|truth).*", r"pv .*", _PV[0], *_P[:2], _PV[1], _P[2]),
    "temperature": (
        rf"{_NOT_AIR}(?=.*temp).*(air|amb|drybulb|outdoor|outside|luft|2m).*|(t2m|tamb|tair|drybulb\w*) .*",
        rf"{_NOT_AIR}(.*temp.*|ta? .*)",
        rf"{_NOT_AIR}.* temperature",
    ),
}
_PHASE_P = r"(?:(?:p|(?:real|active)power)(?:l|phase)?|(?:power)?(?:l|phase)(?=. power))([123abc]) .*"
_PHASE_Q = (
    r"q([123])compensated .*",
    r"(?:(?:q|reactivepower)(?:l|phase)?|(?:l|phase)(?=. reactive power))([123abc]) .*",
)
_IMPORT = r"import(s|ed)?|imp|del(ivered)?|forward|fwd|purchased?|from grid|in|(netz)?bezug"
_EXPORT = (
    r"export(s|ed)?|exp|rec(eived)?|reverse|rev|feed ?in|to grid|out|returned|surplus|(netz)?einspeisung"
)
_QUANTITY_WORD = (
    rf"[pq][123abc]?|net|total|avg|mean|real|(re)?active|power|energy|demand|consumption|{_IMPORT}|{_EXPORT}"
)
_IDENTIFIER = re.compile(r"((?<!GR)ID|[a-z]Id|(?i:(^|[_ ])id|number|code|serial))$")
_GAP = r"[-+_ .:/\\|]"
_QUANTITY_WORDS = re.compile(
    rf"(^|{_GAP}+)(({_QUANTITY_WORD}){_GAP}*)+$|^(({_QUANTITY_WORD}){_GAP}+)+", re.IGNORECASE
)


class Candidate(NamedTuple):
    title: str
    """The column's name, or the tag."""
    name: Name
    kind: Kind = "number"

    @property
    def owner(self) -> str:
        """What it is a quantity of: FDR7, for FDR7.MW and for FDR7 reactive power."""
        return _QUANTITY_WORDS.sub("", self.name.stem).strip()

    @property
    def flow(self) -> Literal["import", "export", ""]:
        bracketed = re.findall(r"[\[(](?:in )?(.*?)[\])]", self.title)
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_.-]", " ", " ".join([self.name.stem, *bracketed])).lower()
        # P+ and P-, and the OBIS codes of meters, such as 1.8.0 and 2.8.0.
        if re.search(rf"\b({_EXPORT})\b", words) or re.search(
            r"[A-Za-z][-−]($|[ _]*[\[(kM])|(?<![\w.])([-−][APQR]\b|[24]\.([578]|29)\.0)", self.title
        ):
            return "export"
        plus = re.search(r"\+|(?<![\w.])[13]\.([578]|29)\.0", self.title)
        return "import" if plus or re.search(rf"\b({_IMPORT})\b", words) else ""


def named(candidates: Sequence[Candidate], wanted: str) -> list[int]:
    exact = [k for k, each in enumerate(candidates) if each.title == wanted]
    return exact or [
        k for k, each in enumerate(candidates) if wanted.strip().casefold() in spellings(each.title)
    ]


def choose(
    candidates: Sequence[Candidate], kind: SeriesKind, columns: Mapping[str, str], label: str
) -> Roles:
    """`columns` is the user's map, and `label` names the table."""
    roles: Roles = {}
    for role in (role for role in ROLES if columns.get(role)):
        found = named(candidates, columns[role])
        if not found:
            raise ReadError(
                f"{label} has no column {columns[role]!r}, which {option('columns')} gives for {role}; "
                f"it has {listing(each.title for each in candidates)}"
            )
        if len(found) > 1:
            raise ReadError(f"{label} has several columns called {columns[role]!r}; rename all but one")
        roles[role] = found[0]
    mapped = bool(roles)
    free = {k: each for k, each in enumerate(candidates) if k not in roles.values() and each.title}
    if "p" in roles and (owner := candidates[roles["p"]].owner):
        others = {each.owner for each in free.values() if each.name.quantity in ACTIVE} - {owner, ""}
        free = {k: each for k, each in free.items() if each.owner not in others}
        own = {k: each for k, each in free.items() if each.owner == owner}
        free = own if any(each.name.quantity in (*REACTIVE, "unstated") for each in own.values()) else free
    choice = _Choice(free, label, len(candidates))
    phase_p, phase_q = choice.phases(_PHASE_P), choice.phases(*_PHASE_Q)
    choice.texts = {
        k: t for k, t in choice.texts.items() if not re.fullmatch("|".join((_PHASE_P, *_PHASE_Q)), t)
    }
    quantities: tuple[str, ...]
    if kind == "power" and "q" not in columns:
        for quantities in (("reactive power", "unstated"), ("reactive energy",), ("power", "unknown")):
            roles |= {} if "q" in roles else choice.net("q", _Q, quantities)
    patterns = _PATTERNS[kind][: -1 if len(phase_p) > 1 and kind != "proxy" else None]
    choice.texts = {k: text for k, text in choice.texts.items() if k not in roles.values()}
    first = ("temperature",) if kind == "temperature" else ("power", "irradiance")
    for quantities in ((*first, "unstated"), ("energy",), ()):
        if "p" not in roles and (len(phase_p) < 3 or "unstated" in quantities):
            roles |= choice.net("p", patterns, quantities, flows=kind == "power" and "export" not in columns)
    if "p" not in roles and (len(phase_p) < 3 or kind == "temperature"):
        # One or two numbered columns may as well be meters, or some of three phases.
        roles["p"], phase_p = choice.lone(kind, set(roles.values())), []
    if kind == "power" and "p" in roles:
        roles = _across_quantities(roles, candidates, columns)
    if kind != "power" and "p" in roles:
        return {role: k for role, k in roles.items() if role in ("p", "export")}
    if mapped and "p" in roles:
        return roles  # the phases might not be those of the columns that the user chose
    phase_q = phase_q if len(phase_q) == len(phase_p) and kind == "power" else []
    phases = (("p", phase_p), ("q", phase_q))
    return roles | {f"{role}{number}": k for role, found in phases for number, k in enumerate(found, 1)}


def _across_quantities(roles: Roles, candidates: Sequence[Candidate], columns: Mapping[str, str]) -> Roles:
    """Meters list power beside energy. An export in either belongs to an import, but kvarh not to kW."""
    p = candidates[roles["p"]]
    if "q" in roles and "q" not in columns and candidates[roles["q"]].name.quantity in ENERGY:
        roles = {role: k for role, k in roles.items() if p.name.quantity == "energy" or role[0] != "q"}
    exports = [
        k for k, each in enumerate(candidates) if each.flow == "export" and each.name.quantity in ACTIVE
    ]
    settled = {"p", "export"} & columns.keys() or {"export", "export?"} & roles.keys()
    if len(exports) == 1 and not settled and (p.flow == "import" or p.name.key == "demand"):
        return roles | {"export" if p.flow else "export?": exports[0]}
    return roles


class _Choice:
    def __init__(self, free: Mapping[int, Candidate], label: str, count: int) -> None:
        self.free, self.label, self.count = free, label, count
        owners = {each.owner for each in free.values()}
        # Beside FDR7.Q, the name FDR7.P says P.
        shared = owners.pop() if len(owners) == 1 and count > 1 else ""
        self.texts = {
            k: f"{Name(each.name.stem.replace(shared, '', 1), '', '').key} {each.name.quantity}"
            for k, each in free.items()
        }

    def phases(self, *patterns: str) -> list[int]:
        for pattern in patterns:
            found = sorted((m[1], k) for k, text in self.texts.items() if (m := re.fullmatch(pattern, text)))
            if found and "".join(phase for phase, _ in found) in ("1", "12", "123", "ab", "abc"):
                return [k for _, k in found]
        return []

    def net(self, role: str, patterns: Sequence[str], quantities: Sequence[str], flows: bool = True) -> Roles:
        """The one that fits best among those of some quantities, or an import with its export."""
        pool = [k for k in self.texts if not quantities or self.free[k].name.quantity in quantities]
        fits = [k for k in pool if role == "p" or re.fullmatch("|".join(patterns), self.texts[k])]
        imports, exports = (
            [
                k
                for k in fits
                if self.free[k].flow == flow and self.free[k].kind != "text" and flows and quantities
            ]
            for flow in ("import", "export")
        )
        if len(exports) != 1:
            return {} if (found := self._best(role, patterns, pool)) is None else {role: found}
        undirected = [k for k in pool if k not in (*imports, *exports)]
        counterpart = "export" if role == "p" else "q_export"
        if len(imports) == 1:
            found = self._best(role, patterns[: 1 if role == "p" else 2], undirected)
            return {role: imports[0], counterpart: exports[0]} if found is None else {role: found}
        found = self._best(role, patterns, [k for k in pool if k not in exports])
        unrelated = re.search(r"pv|solar|batt", self.free[exports[0]].name.key)
        if found is None or role == "q" or unrelated or "net" in self.free[found].name.key:
            return {} if found is None else {role: found}
        return {role: found, "export?": exports[0]}

    def _best(self, role: str, patterns: Sequence[str], pool: Sequence[int]) -> int | None:
        for pattern in patterns:
            found = [k for k in pool if re.fullmatch(pattern, self.texts[k])]
            if len(found) > 1:  # the mean of an interval, beside its least and greatest
                extreme = re.compile(r"(?<![a-z])(min|max)(imum)?(?![a-z])", re.IGNORECASE)
                found = [k for k in found if not extreme.search(self.free[k].title)] or found
            if len(found) > 1:
                raise self._ask(role, "could each be", found)
            if found:
                return found[0]
        return None

    def lone(self, kind: SeriesKind, taken: set[int]) -> int:
        """A table's only column of numbers, whatever its name."""
        left = {
            k: each for k, each in self.free.items() if k not in taken and each.name.key not in INDEX_KEYS
        }
        found = [k for k, each in left.items() if each.kind in ("integer", "number")]
        found = [k for k in found if not _IDENTIFIER.search(left[k].title)] or found
        found = found or [k for k, each in left.items() if each.kind == "empty"]
        if kind == "temperature" and (len(found) != 1 or _is_power(left[found[0]].name)):
            raise ReadError(
                f"{self.label} has no air temperature among {listing(c.title for c in self.free.values())}; "
                f"name it with {option('columns')}, as p=NAME"
            )
        if len(found) != 1:
            raise self._ask("p", "do not tell which is", list(self.free))
        return found[0]

    def _ask(self, role: str, verb: str, found: Sequence[int]) -> ReadError:
        if not found:
            return ReadError(f"{self.label} has no column of values beside its stamps")
        what = "the reactive power" if role == "q" else "the one to read"
        # Phasors under unknown names come here too, from a command that takes both kinds of table.
        phasors = ", or if they are phasors, name those, as L1MAG=NAME" * (
            len(found) >= len(PHASE_CHANNELS[0]) and not any(self.free[k].name.unit for k in found)
        )
        return ReadError(
            f"{self.label}: {listing(self.free[k].title for k in found)} {verb} {what}; name it with "
            f"{option('columns')}, as {role}=NAME{phasors}"
        )


def _is_power(name: Name) -> bool:
    known = "|".join((*_PATTERNS["proxy"], *_PATTERNS["truth"], *_Q, _PHASE_P, *_PHASE_Q))
    return bool(re.fullmatch(known, f"{name.key} {name.quantity}"))


def is_quantity(tag: str) -> bool:
    """Whether a tag says what is measured, and not only where."""
    candidate = Candidate(tag, parse_name(tag))
    return candidate.name.quantity in (*ACTIVE, *REACTIVE) or candidate.owner != candidate.name.stem


def is_power_table(source: Source) -> bool:
    """Whether a column is named as power or a proxy, and the others are too few for three phases."""
    names = [parse_name(name) for name in source.names]
    others = sum(
        kind in ("integer", "number") and name.quantity not in (*ACTIVE, *REACTIVE)
        for name, kind in zip(names, source.kinds, strict=True)
        if not is_time_name(name.stem)
    )
    return others < sum(map(len, PHASE_CHANNELS)) and any(map(_is_power, names))
