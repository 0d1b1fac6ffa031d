"""Options that hold for a period: `{"2024-06-10/2024-07-01": value}` in place of a plain value."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import numpy as np

from pvkern._clock import iso_ns
from pvkern._time import TIME_LIMIT, format_ns
from pvkern.errors import InputError

Span: TypeAlias = tuple[int, int]
"""From an instant up to, but not including, another."""

OPEN = ".."  # ISO 8601's mark for an open end
_ALWAYS = (-TIME_LIMIT, TIME_LIMIT)


def _instant(value: object, open_end: int) -> int:
    if isinstance(value, date | np.datetime64):
        value = str(value)
    if value is None or value in ("", OPEN):
        return open_end
    if not isinstance(value, str):
        raise ValueError(value)
    return iso_ns(value.strip())


@lru_cache(maxsize=256)  # a stream looks its periods up at every push
def _span(period: object) -> Span:
    ends = period.split("/") if isinstance(period, str) else period if isinstance(period, tuple) else [period]
    start, end = ends if len(ends) > 1 else (*ends, None)
    return _instant(start, -TIME_LIMIT), _instant(end, TIME_LIMIT)


def format_span(start: int, end: int) -> str:
    return "/".join(OPEN if abs(edge) == TIME_LIMIT else format_ns(edge) for edge in (start, end))


def spans_between(edges: Iterable[int]) -> list[Span]:
    """All time, cut at these instants."""
    return list(pairwise(sorted({*_ALWAYS, *edges})))


def edges_of(*options: object) -> set[int]:
    """The instants at which any of these checked options changes."""
    periods = (period for option in options if isinstance(option, dict) for period in option)
    return {edge for period in periods for edge in _span(period)}


def value_at(option: Any, instant: int) -> Any:
    """What a checked option says of an instant. None outside its periods."""
    if not isinstance(option, dict):
        return option
    return next((v for period, v in option.items() if _span(period)[0] <= instant < _span(period)[1]), None)


def from_spans(values: Iterable[tuple[Span, Any]]) -> Any:
    """The one form of an option with these values in turn: plain if it never changes, else JSON's values."""
    periods = {}
    for value, group in groupby(values, lambda pair: pair[1]):
        spans = [span for span, _ in group]
        if (spans[0][0], spans[-1][1]) == _ALWAYS:
            return value
        if value is not None:
            periods[format_span(spans[0][0], spans[-1][1])] = list(value) if type(value) is tuple else value
    return periods


def check_periods(periods: Mapping[Any, Any], name: str, check: Callable[[object, str], Any]) -> Any:
    """The one form of a user's periods. Where they overlap, the later start wins, then the earlier end."""
    values: dict[Span, Any] = {}
    for period, value in periods.items():
        try:
            start, end = span = _span(period)
        except ValueError:
            raise InputError(
                f'{name} has the period {period!r}; write it in ISO 8601, as "2024-06-10/2024-07-01T12:00Z", '
                'or as "2024-06-10" for all time from then on'
            ) from None
        if start >= end or span in values:
            problem = "twice" if span in values else "whose end is not after its start"
            raise InputError(f"{name} has the period {period!r} {problem}")
        values[span] = None if value is None else check(value, name)

    def in_force(instant: int) -> Any:
        holding = [span for span in values if span[0] <= instant < span[1]]
        return values[max(holding, key=lambda span: (span[0], -span[1]))] if holding else None

    spans = spans_between(edge for span in values for edge in span)
    return from_spans((span, in_force(span[0])) for span in spans)
