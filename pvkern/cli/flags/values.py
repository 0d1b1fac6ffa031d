"""How the values of flags are spelt."""

import argparse
from typing import Any


def numbers(text: str) -> float | tuple[float, ...]:
    values = tuple(map(float, text.split(",")))
    return values if len(values) > 1 else values[0]


def phases(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def mask(text: str) -> int:
    return int(text, 0)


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
