"""The keywords that say how a feeder's files, and the tables beside them, are read."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, Literal, TypeAlias, get_args

from pvkern.errors import InputError
from pvkern.io.options import ReadOptions

Companion: TypeAlias = Literal["proxy", "truth", "temperature"]

_READER = tuple(each.name for each in fields(ReadOptions))
_SPELLING = ("tz", "date_order", "decimal", "encoding", "missing")
_OF_ANY_FILE = ("columns", "device", "device_pattern", "device_folders")
_OF_TABLES = ("unit", "stamp", "hold", "cumulative")
_OF_PHASORS = (
    *(name for name in _READER if name not in (*_SPELLING, *_OF_ANY_FILE)),
    *("capbank", "threshold_kvar", "banks_on_kvar", "store", "scheduler", "on_error"),
)
_OF_A_RUN = ("threads", "progress")
_OF_COMPANIONS = (*_OF_TABLES, "columns", "tz", "device", "device_pattern", "device_folders")
KEYWORDS = (
    *(*_SPELLING, *_OF_ANY_FILE, *_OF_TABLES, *_OF_PHASORS, *_OF_A_RUN),
    *(f"{kind}_{name}" for kind in get_args(Companion) for name in _OF_COMPANIONS),
)


class Reading:
    """Hands each reader its keywords. One that would be ignored is an error."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        if unknown := keywords.keys() - KEYWORDS:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        self.given = {name: it for name, it in keywords.items() if it is not None or name == "capbank"}
        self.options = ReadOptions(**self._only(_READER))

    def of_phasors(self) -> dict[str, Any]:
        """For `reduce`."""
        self._refuse(_OF_TABLES, "applies to a P/Q table, and these are raw phasors")
        return self._only((*_READER, *_OF_PHASORS, *_OF_A_RUN))

    def of_table(self) -> dict[str, Any]:
        """For `read_series`."""
        self._refuse(_OF_PHASORS, "applies to raw phasors, and this is a P/Q table")
        return self._only((*_SPELLING, *_OF_ANY_FILE, *_OF_TABLES))

    def of_companion(self, kind: Companion) -> dict[str, Any]:
        """For `read_series`. It is spelt like the feeder's files, unless its own options differ."""
        own = self._only(f"{kind}_{name}" for name in _OF_COMPANIONS)
        return self._only(_SPELLING) | {name.removeprefix(f"{kind}_"): it for name, it in own.items()}

    def refuse_for_source(self) -> None:
        self._refuse((*_OF_ANY_FILE, *_OF_TABLES, *_OF_PHASORS), "is for reading, and this source is read")

    def refuse_for(self, kind: Companion) -> None:
        self._refuse((f"{kind}_{name}" for name in _OF_COMPANIONS), f"needs --{kind}, as a file or a table")

    def _only(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.given[name] for name in names if name in self.given}

    def _refuse(self, names: Iterable[str], reason: str) -> None:
        for name in self._only(names):
            raise InputError(f"{name}= or --{name.replace('_', '-')} {reason}")
