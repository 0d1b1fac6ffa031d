"""How the values of flags are spelt."""

import argparse
from collections.abc import Callable
from typing import Any


def numbers(text: str) -> float | tuple[float, ...]:
    values = tuple(map(float, text.split(",")))
    return values if len(values) > 1 else values[0]


def ratios(text: str) -> tuple[float | None, ...]:
    return tuple(None if word.strip().lower() == "none" else float(word) for word in text.split(","))


def phases(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def mask(text: str) -> int:
    return int(text, 0)


class ForPeriod(argparse.Action):
    """VALUE, or VALUE@PERIOD, which may be repeated. A plain value holds outside the periods."""

    def __init__(self, *args: Any, parse: Callable[[str], object], **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self._parse = parse

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        text, timed, period = values.partition("@")
        try:
            value = None if timed and text.lower() == "none" else self._parse(text)
        except ValueError:
            raise argparse.ArgumentError(self, f"invalid value: {values!r}") from None
        before = getattr(namespace, self.dest)
        if timed or isinstance(before, dict):
            value = (before if isinstance(before, dict) else {"..": before}) | {period or "..": value}
        setattr(namespace, self.dest, value)


class ByDevice(argparse.Action):
    """A number for all, or DEVICE=NUMBER, which may be repeated."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        (device, named, text), before = values.rpartition("="), getattr(namespace, self.dest)
        try:
            number = float(text)
        except ValueError:
            raise argparse.ArgumentError(self, f"invalid value: {values!r}") from None
        if before is not None and isinstance(before, dict) != bool(named):
            raise argparse.ArgumentError(self, "give one number for all, or DEVICE=NUMBER for each")
        setattr(namespace, self.dest, (before or {}) | {device: number} if named else number)


class ColumnMap(argparse.Action):
    """NAME=COLUMN, repeated or joined by commas. A column's own name may hold commas too."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        columns, name = dict(getattr(namespace, self.dest) or {}), None
        for piece in values.split(","):
            if "=" in piece:
                name, column = piece.split("=", 1)
                columns[name.strip()] = column
            elif name is None:
                parser.error(f"{option_string} takes NAME=COLUMN, not {values!r}")
            else:
                columns[name.strip()] += f",{piece}"
        setattr(namespace, self.dest, columns)
