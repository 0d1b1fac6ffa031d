"""What the user says about their files."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, TypeAlias, TypedDict

from pvkern._arrays import is_whole
from pvkern._time import zone
from pvkern.errors import InputError, option
from pvkern.signal.corrections import CHECKS, Pairing, Polarity, Ratio
from pvkern.signal.phasors import AngleUnit, check_angle_unit

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
Missing: TypeAlias = float | str | Sequence[float | str]

PHASE_CHANNELS = tuple((f"L{k}MAG", f"L{k}ANG", f"C{k}MAG", f"C{k}ANG") for k in (1, 2, 3))
"""For each phase, its channels in the order in which `Phasors` takes them."""
STATUS = "LSTATE"
CHANNELS = (*(name for phase in PHASE_CHANNELS for name in phase), STATUS)
PHASORS = ("L1", "C1", "L2", "C2", "L3", "C3", "L12", "L23", "L31", "LP", "CP")
"""Of each phase, between lines, and of the positive sequence."""
CHANNEL_KEYS = (*(phasor + part for phasor in PHASORS for part in ("MAG", "ANG", "RE", "IM")), STATUS)
_TABLE_KEYS = ("time", "date", "device", "quality", "p", "q", "export", "q_export", "tag", "value", "unit")
_COLUMN_KEYS = {key.lower(): key for key in (*_TABLE_KEYS, *CHANNEL_KEYS)}


class ReadKeywords(TypedDict, total=False):
    """The fields of `ReadOptions`, as keywords."""

    device: str | None
    device_pattern: str | None
    device_folders: bool | None
    columns: Mapping[str, str] | None
    angle_unit: AngleUnit | None
    tz: str | None
    date_order: DateOrder | None
    decimal: str | None
    encoding: str | None
    pt_ratio: Ratio | None
    ct_ratio: Ratio | None
    reverse_ct: Polarity | None
    pairing: Pairing | None
    status_mask: int | None
    missing: Missing | None


@dataclass(frozen=True)
class ReadOptions:
    """How to read files that do not speak for themselves. Nothing needs to be set."""

    device: str | None = None
    """The device to read, where there are several."""
    device_pattern: str | None = None
    """A regular expression to search in each path. Its match, or first group, names the device."""
    device_folders: bool | None = None
    """Whether each folder within the one that is given is a device, which has its name."""
    columns: Mapping[str, str] | None = None
    """The file's column for each of our names, such as `{"L1MAG": "VA_MAG", "time": "t"}`."""
    angle_unit: AngleUnit | None = None
    """By default as the header says, or else degrees."""
    tz: str | None = None
    """The zone of stamps that are clock times."""
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    pt_ratio: Ratio | None = None
    """Multiplies the voltages: one number, or one for each of L1, L2 and L3."""
    ct_ratio: Ratio | None = None
    """Multiplies the currents: one number, or one for each of C1, C2 and C3."""
    reverse_ct: Polarity | None = None
    """The current channels of the file to negate: 3 is C3."""
    pairing: Pairing | None = None
    """The current channel of the file that goes with each voltage: 3 is C3."""
    status_mask: int | None = None
    """Frames whose status shares a bit with this are dropped."""
    missing: Missing | None = None
    """The number or text that stands for a missing value, or a list of them."""

    def __post_init__(self) -> None:
        # Each value is also put in one form, so that equal settings have equal fingerprints.
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None:
                object.__setattr__(self, field.name, _CHECKS[field.name](value, option(field.name)))
        if self.device_folders and self.device_pattern:
            raise InputError(f"give {option('device_folders')} or {option('device_pattern')}, not both")

    @property
    def changes_frames(self) -> bool:
        """Whether any frame may be altered or dropped."""
        corrections = (
            self.pt_ratio,
            self.ct_ratio,
            self.reverse_ct,
            self.pairing,
            self.status_mask,
            self.missing,
        )
        return any(each is not None for each in corrections)

    @property
    def markers(self) -> tuple[Any, ...]:
        """Each number and text of `missing`."""
        return (
            self.missing if isinstance(self.missing, tuple) else (self.missing,) * (self.missing is not None)
        )

    @property
    def sets_clock(self) -> bool:
        return self.tz is not None or self.date_order is not None

    def settings(self, *, absolute_stamps: bool = False) -> dict[str, Any]:
        """Every option that changes the frames that are read, as JSON's values."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("device")}
        if absolute_stamps:
            values |= {"tz": None, "date_order": None}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


def _text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {value!r}")
    return value


def _switch(value: object, name: str) -> bool | None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return value or None


def one_of(value: Any, name: str, *choices: str) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value


def _pattern(value: object, name: str) -> str:
    try:
        return re.compile(_text(value, name)).pattern
    except re.error as error:
        raise InputError(f"{name} is not a regular expression: {error}") from error


def _columns(value: object, name: str) -> dict[str, str] | None:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map our names to the file's, such as {{'L1MAG': 'VA'}}, not {value!r}")
    columns = {}
    for key, column in value.items():
        if str(key).lower() not in _COLUMN_KEYS:
            keys = f"{', '.join(_TABLE_KEYS)}, {STATUS}, and {', '.join(PHASORS)} with MAG, ANG, RE or IM"
            raise InputError(f"{name} has the key {key!r}; the keys are {keys}")
        columns[_COLUMN_KEYS[key.lower()]] = _text(column, f"the column for {key} in {name}")
    return dict(sorted(columns.items())) or None


def _encoding(value: object, name: str) -> str:
    try:
        "".encode(encoding := _text(value, name))
        return codecs.lookup(encoding).name
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{name} must be a text encoding such as 'cp1252', not {value!r}") from error


def _mask(value: Any, name: str) -> int | None:
    if not is_whole(value, 0) or value >= 2**32:
        raise InputError(f"{name} must be a whole number of at most 32 bits, not {value!r}")
    return int(value) or None


def _markers(value: object, name: str) -> Missing | None:
    given = value if isinstance(value, list | tuple | set) else [value]
    markers = sorted({each for item in given if (each := _marker(item, name)) is not None}, key=repr)
    return tuple(markers) if len(markers) > 1 else next(iter(markers), None)


def _marker(value: object, name: str) -> float | str | None:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{name} must be a number or text, not {value!r}")
    try:
        number = float(value)
    except ValueError:
        return str(value).strip()
    return number if math.isfinite(number) else None


_CHECKS: dict[str, Any] = {
    "device": _text,
    "device_pattern": _pattern,
    "device_folders": _switch,
    "columns": _columns,
    "angle_unit": lambda value, _: check_angle_unit(value),
    "tz": lambda value, _: zone(value).key,
    "date_order": lambda value, name: one_of(value, name, "dmy", "mdy", "ymd"),
    "decimal": lambda value, name: one_of(value, name, ".", ","),
    "encoding": _encoding,
    **CHECKS,
    "status_mask": _mask,
    "missing": _markers,
}
