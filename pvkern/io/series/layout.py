"""What each column of a meter's table is for, told from the header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from pvkern.errors import ReadError
from pvkern.io.cells.names import Name, parse_name, required_column
from pvkern.io.cells.numbers import read_names
from pvkern.io.cells.quality import quality_of
from pvkern.io.cells.time_columns import TimeColumns, part_named, time_columns
from pvkern.io.cells.units import is_unit, split_unit
from pvkern.io.options import ReadOptions
from pvkern.io.series.columns import ROLES, Candidate, SeriesKind, choose, named
from pvkern.io.source import Source, preamble_of

Label: TypeAlias = Literal["device", "tag", "place", "other"]
"""A column that may part the rows. Devices and tags always do, and places if their times overlap."""

_GIVEN = ("device", "tag", "value", "unit", "quality")
_SUFFIX = "(id|name|no|number|code|ref)"
_LABELS: dict[Label, str] = {
    "device": "device|feeder|circuit",
    "tag": "tag|point|entity|statistic|sensor|signal|variable|parameter|metric|field|channel|direction|obis",
    "place": "site|station|(zone)?substation|transformer|meter|plant|inverter|system|location|region|zone|"
    "asset|nmi|mpan|account",
    "other": "id|name",
}
_UNITS = re.compile(r"(?P<of>.*?)(eng(ineering)?)?(units?(ofmeasure(ment)?|abbreviation)?|uom|einheit)")
_VALUE = re.compile(
    r"(measured|interval|meter)?(read)?(value|val|reading)|state|wert|quantity|volume|mean|usage"
)


@dataclass(frozen=True)
class Layout:
    time: TimeColumns
    values: Mapping[int, Candidate]
    labels: Mapping[int, Label]
    units: Mapping[int, int]
    """For a column of values, the column that holds its units."""
    qualities: Mapping[int, Sequence[int]]
    columns: Mapping[str, str]
    """The part of the user's map that is left for the columns or tags to answer."""


def layout_of(source: Source, kind: SeriesKind, options: ReadOptions, *, every_device: bool) -> Layout:
    time, mapping = time_columns(source, options), dict(options.columns or {})
    given = {key: required_column(source, key, options) for key in _GIVEN}
    rest = {k: Candidate(name, parse_name(name), source.kinds[k]) for k, name in enumerate(source.names)}
    rest = {k: each for k, each in rest.items() if k not in time.columns and each.kind != "time"}
    asked = {
        given["value"],
        *(k for k in rest for role in ROLES if named([rest[k]], mapping.get(role, "\0"))),
    }
    keys = {"", *(key for each in rest.values() for key in _keys(each))}

    def companions(key: str, about: Mapping[int, str | None]) -> dict[int, str]:
        if key in mapping:
            return {} if (k := given[key]) is None else {k: ""}
        return {k: of for k, of in about.items() if of is not None and of in keys and k not in asked}

    qualities = companions("quality", {k: quality_of(each.title) for k, each in rest.items()})
    texts = {k: each.name.key for k, each in rest.items() if each.kind in ("text", "empty")}
    units = companions("unit", {k: said["of"] for k, key in texts.items() if (said := _UNITS.fullmatch(key))})
    rest = {k: each for k, each in rest.items() if k not in qualities and k not in units}
    labels = _labels({k: each for k, each in rest.items() if k not in asked}, given, "device" in mapping)
    values = {
        k: each
        for k, each in rest.items()
        if k in asked or (labels.get(k, "other") == "other" and not part_named(each.title))
    }
    units_of = {k: found[0] for k, each in values.items() if (found := _companions(k, each, units, source))}
    for k, column in list(units_of.items()):
        if values[k].name.unit and not _holds_units(source, column):  # such as a power station's units
            labels[column] = "other"
            del units_of[k]
    values = {
        k: each if k in units_of else with_stated_unit(each, preamble_of(source))
        for k, each in values.items()
    }
    every_owner = (every_device or options.device is not None) and "device" not in labels.values()
    if (sole := given["value"]) is not None and sole in values:
        values = {sole: values[sole]}
    else:
        values = {k: values[k] for k in _chosen(source, values, kind, mapping, labels, every_owner)}
    if len(values) == 1 and "p" in mapping and named(list(values.values()), mapping["p"]):
        del mapping["p"]
    return Layout(
        time,
        values,
        {k: label for k, label in labels.items() if k not in values},
        {k: column for k, column in units_of.items() if k in values},
        {k: _companions(k, each, qualities, source) for k, each in values.items()},
        mapping,
    )


def _labels(
    columns: Mapping[int, Candidate], given: Mapping[str, int | None], device_given: bool
) -> dict[int, Label]:
    labels: dict[int, Label] = {}
    has_numbers = any(each.kind in ("integer", "number") for each in columns.values())
    for k, (_, name, kind) in columns.items():
        found = next(
            (it for it, words in _LABELS.items() if re.fullmatch(f"({words}){_SUFFIX}?", name.key)), None
        )
        if device_given and found in ("device", "place"):
            found = "other"
        if k in (given["device"], given["tag"]):
            labels[k] = "device" if k == given["device"] else "tag"
        elif kind == "integer" and found:  # a column that is only called Feeder may hold its power
            labels[k] = found if re.search(f"{_SUFFIX}$|^device$", name.key) else "other"
        elif kind == "text" and not name.unit and (has_numbers or not _VALUE.fullmatch(name.key)):
            labels |= {k: found or "other"} if not re.search("time|date|note|comment", name.key) else {}
    return labels


def _keys(column: Candidate) -> tuple[str, str]:
    """How another column's name may refer to it: without its unit, or with it."""
    return column.name.key, Name(column.title, "", "").key


def _companions(k: int, column: Candidate, companions: Mapping[int, str], source: Source) -> list[int]:
    """The columns that name a column, and those that name none. Of several with one name, it has the next."""
    general: dict[str, int] = {}
    for other in sorted((other for other, of in companions.items() if not of), key=lambda other: other < k):
        general.setdefault(re.sub(r"[\W\d_]+$", "", source.names[other]), other)
    return [*(other for other, of in companions.items() if of and of in _keys(column)), *general.values()]


def _holds_units(source: Source, column: int) -> bool:
    with (sample := source.sample([column])).locating(source.names[column]):
        return any(map(is_unit, read_names(sample.columns[column])[0]))


def _chosen(
    source: Source,
    values: Mapping[int, Candidate],
    kind: SeriesKind,
    mapping: Mapping[str, str],
    labels: Mapping[int, Label],
    every_owner: bool,
) -> list[int]:
    """The columns worth reading. In a long table there is one, and the choice is among its tags."""
    numeric = [k for k, each in values.items() if each.kind != "text"]
    if every_owner and len({values[k].owner for k in numeric if k not in labels}) > 1:
        return numeric
    try:
        roles = choose(list(values.values()), kind, mapping, source.label)
    except ReadError:
        plain = [k for k, each in values.items() if _VALUE.fullmatch(each.name.key)]
        if len(plain := plain or numeric) == 1 and labels:
            return plain
        raise
    return sorted({list(values)[position] for position in roles.values()})


def with_stated_unit(column: Candidate, settings: Sequence[tuple[str, str]]) -> Candidate:
    """A column with the unit that a preamble or a legend gives it, if its name has none."""
    if column.name.unit:
        return column
    for key, value in settings:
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
