"""The days on which a feeder's customers are not at work."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from pvkern._arrays import Bools, Ints
from pvkern.errors import InputError

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class DaysOff:
    weekend: tuple[int, ...] = (5, 6)
    """Counted from Monday."""
    holidays: tuple[int, ...] = ()
    """Local days since 1970."""

    def is_workday(self, day: Ints) -> Bools:
        working = np.array([weekday not in self.weekend for weekday in range(7)])[
            (day + _EPOCH.weekday()) % 7
        ]
        return np.asarray(working & ~np.isin(day, self.holidays) if self.holidays else working)


def checked_days_off(given: Any, name: str) -> DaysOff:
    """From dates, and names of weekdays, which replace Saturday and Sunday as the weekend."""
    if isinstance(given, np.busdaycalendar):
        given = [*given.holidays, *(day for day, on in zip(_WEEKDAYS, given.weekmask, strict=True) if not on)]
    several = isinstance(given, Iterable) and not isinstance(given, str)
    weekend, holidays = set(), set()
    for item in given if several else [given]:
        word = item.strip().lower() if isinstance(item, str) else ""
        if named := [
            number for number, day in enumerate(_WEEKDAYS) if len(word) > 2 and day.startswith(word)
        ]:
            weekend.update(named)
        else:
            holidays.add(_day_number(item, name))
    return DaysOff(tuple(sorted(weekend)) or DaysOff.weekend, tuple(sorted(holidays)))


def _day_number(item: Any, name: str) -> int:
    try:
        if isinstance(item, np.datetime64):
            item = item.astype("datetime64[D]").item()
        day = date.fromisoformat(item.strip()) if isinstance(item, str) else item
        return date(day.year, day.month, day.day).toordinal() - _EPOCH.toordinal()
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f'{name} must hold dates such as "2024-12-25", or weekdays such as "Fri", not {item!r}'
        ) from None
