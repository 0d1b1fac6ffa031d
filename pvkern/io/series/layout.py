"""What each column of a meter's table is for, told from the header."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from pvkern.errors import ReadError
from pvkern.io.cells.names import parse_name, required_column
from pvkern.io.cells.numbers import read_names
from pvkern.io.cells.quality import quality_of
from pvkern.io.cells.time_columns import TimeColumns, part_named, time_columns
from pvkern.io.cells.units import is_unit, split_unit
from pvkern.io.options import ReadOptions
from pvkern.io.series.columns import ROLES, Candidate, SeriesKind, choose, named
from pvkern.io.source import Source, preamble_of

Label: TypeAlias = Literal["device", "tag", "place", "other"]
"""A column that may part the rows. Devices and tags always do, and places if their times overlap."""

_SUFFIX = "(id|name|no|number|code|ref)"
_LABELS: dict[Label, str] = {
    "device": "device|feeder|circuit",
    "tag": "tag|point|entity|statistic|sensor|signal|variable|parameter|metric|field|channel|direction|obis",
    "place": "site|station|(zone)?substation|transformer|meter|plant|inverter|system|location|region|zone|"
    "asset|nmi|mpan|account|source|name|id",
}
_UNITS = re.compile(r"(?P<of>.*?)(eng(ineering)?)?(units?(ofmeasure(ment)?|abbreviation)?|uom|einheit)")
_VALUE = re.compile(r"(measured|interval|meter)?(value|val|reading)|state|wert|quantity|mean|usage")


@dataclass(frozen=True)
class Layout:
    time: TimeColumns
    values: Mapping[int, Candidate]
    labels: Mapping[int, Label]
    units: Mapping[int, int]
    """For a column of values, the column that holds its units."""
    qualities: Mapping[int, int]
    columns: Mapping[str, str]
    """The part of the user's map that is left for the columns or tags to answer."""


def layout_of(source: Source, kind: SeriesKind, options: ReadOptions, *, every_device: bool) -> Layout:
    time, mapping = time_columns(source, options), dict(options.columns or {})
    given = {
        key: required_column(source, key, options) for key in ("device", "tag", "value", "unit", "quality")
    }
    rest = {k: parse_name(name) for k, name in enumerate(source.names) if k not in time.columns}
    keys = {"", *(name.key for name in rest.values())}
    asked = [mapping[role].casefold() for role in ROLES if role in mapping]

    def companions(key: str, about: Mapping[int, str | None]) -> dict[int, str]:
        if key in mapping:
            return {} if (k := given[key]) is None else {k: ""}
        return {k: of for k, of in about.items() if of in keys and source.names[k].casefold() not in asked}

    keys |= {re.sub(r"[\W_]", "", source.names[k].casefold()) for k in rest}
    qualities = companions("quality", {k: quality_of(source.names[k]) for k in rest})
    texts = [k for k in rest if source.kinds[k] in ("text", "empty")]
    units = companions("unit", {k: m["of"] for k in texts if (m := _UNITS.fullmatch(rest[k].key))})
    labels: dict[int, Label] = {}
    for k, name in rest.items():
        numbered = source.kinds[k] == "integer"
        found = next(
            (it for it, words in _LABELS.items() if re.fullmatch(f"({words}){_SUFFIX}?", name.key)), None
        )
        if k in (given["device"], given["tag"]):
            labels[k] = "device" if k == given["device"] else "tag"
        elif k in qualities or k in units or k == given["value"] or _VALUE.fullmatch(name.key) or name.unit:
            continue
        elif found and (
            source.kinds[k] == "text" or (numbered and re.search(f"{_SUFFIX}$|^device$", name.key))
        ):
            labels[k] = found
        elif (source.kinds[k] == "text" and not re.search("time|date|note|comment", name.key)) or (
            numbered and found
        ):
            labels[k] = "other"
    if given["device"] is not None:
        labels = {k: "other" if it == "device" and k != given["device"] else it for k, it in labels.items()}
    values = {
        k: Candidate(source.names[k], name, source.kinds[k])
        for k, name in rest.items()
        if labels.get(k, "other") == "other"
        and k not in qualities
        and k not in units
        and source.kinds[k] != "time"
        if not part_named(source.names[k]) or source.names[k].casefold() in asked
    }
    unit_of = _pairs(source, values, units)
    for k, column in list(unit_of.items()):
        with (sample := source.sample([column])).locating(source.names[column]):
            cells = list(filter(None, read_names(sample.columns[column])[0]))
        if values[k].name.unit and not any(map(is_unit, cells)):  # such as a power station's units
            labels[column] = "other"
            del unit_of[k]
    values = {k: each if k in unit_of else _with_stated_unit(source, each) for k, each in values.items()}
    splits = every_device or options.device is not None
    if given["value"] is not None:
        chosen = [given["value"]]
    else:
        chosen = _chosen(
            source, values, kind, mapping, bool(labels), splits and "device" not in labels.values()
        )
    values = {k: values[k] for k in chosen}
    if len(values) == 1 and "p" in mapping and named(list(values.values()), mapping["p"]):
        del mapping["p"]
    return Layout(
        time,
        values,
        {k: label for k, label in labels.items() if k not in values},
        {k: column for k, column in unit_of.items() if k in values},
        _pairs(source, values, qualities),
        mapping,
    )


def _chosen(
    source: Source,
    values: Mapping[int, Candidate],
    kind: SeriesKind,
    mapping: Mapping[str, str],
    long: bool,
    every_owner: bool,
) -> list[int]:
    """The columns worth reading. In a long table there is one, and the choice is among its tags."""
    numeric = [k for k, each in values.items() if each.kind != "text"]
    if every_owner and len({values[k].owner for k in numeric}) > 1:
        return numeric
    try:
        roles = choose(list(values.values()), kind, mapping, source.label)
    except ReadError:
        plain = [k for k, each in values.items() if _VALUE.fullmatch(each.name.key)]
        if len(plain := plain or numeric) == 1 and long:
            return plain
        raise
    return sorted({list(values)[position] for position in roles.values()})


def _pairs(source: Source, values: Mapping[int, Candidate], companions: Mapping[int, str]) -> dict[int, int]:
    """For each column of values, the companion that names it, or else the next, or else the first."""
    pairs = {}
    general = [k for k, of in companions.items() if not of]
    for k, each in values.items():
        keys = (each.name.key, re.sub(r"[\W_]", "", source.names[k].casefold()))
        own = [column for column, of in companions.items() if of and of in keys]
        following = [column for column in general if column > k]
        if each.kind != "text" or _VALUE.fullmatch(each.name.key):
            # Of a column of status and one of quality, the second is surer to mean what it says.
            surer = [c for c in general if "qual" in source.names[c].lower()]
            if found := own or (surer if len(surer) == 1 else following or general):
                pairs[k] = found[0]
    return pairs


def _with_stated_unit(source: Source, column: Candidate) -> Candidate:
    """A column with the unit that the preamble gives it, if its name has none."""
    if column.name.unit:
        return column
    for key, value in preamble_of(source):
        about = _UNITS.fullmatch(parse_name(key).key)
        unit = ""
        if about and about["of"] in ("", column.name.key) and (is_unit(value) or len(value.split()) == 1):
            unit = value
        elif key == column.title and is_unit(stated := split_unit(value)[1]):
            unit = stated
        if unit:
            return column._replace(name=replace(column.name, unit=unit))
    return column


def with_stated_markers(source: Source, options: ReadOptions) -> ReadOptions:
    """The options, with the value that the preamble says stands for a missing one."""
    lines = (f"{key} {value}" for key, value in preamble_of(source))
    found = [
        m[2] for line in lines if (m := re.search(r"(?i)(missing|no ?data|fill).*?(-9{2,}(\.\d+)?)", line))
    ]
    return replace(options, missing=[*options.markers, *found]) if found else options
