"""Clock times of a zone as UTC, including the hour that the clock shows twice in autumn."""

import numpy as np

from pvkern._arrays import Bools, Ints
from pvkern._time import DAY, MINUTE, format_ns, local_ns
from pvkern.errors import ReadError, option
from pvkern.io.cells.dates import NO_STAMP


def shown_twice(clock: int, tz: str) -> bool:
    early, late, possible = _readings(np.array([clock]), tz, ends=False)
    return bool(possible[0] and early[0] != late[0])


def day_lengths(days: Ints, tz: str) -> Ints:
    """How long some days since 1970 are on a zone's clock."""
    each, places = np.unique(days, return_inverse=True)
    if not len(each):
        return days
    begin, end = (_readings((each + k) * DAY, tz, ends=False)[0] for k in (0, 1))
    lengths: Ints = (end - begin)[places]
    return lengths


def skipped(clock: Ints, tz: str) -> Bools:
    """Which clock times the zone leaves out in spring."""
    return ~_readings(clock, tz, ends=False)[2]


def clock_to_utc(clock: Ints, tz: str, label: str, *, ends: bool = False) -> tuple[Ints, tuple[str, ...]]:
    """UTC for clock times in the order of their file, and a warning for each hour that has to be left out.

    Rows in the repeated hour are placed by where the clock jumps back, and are `NO_STAMP` if nothing shows
    which pass they belong to. `ends` admits the instant of a change under the old offset, which is how some
    loggers label the interval that ends with it.
    """
    if not len(clock):
        return clock, ()
    early, late, possible = _readings(clock, tz, ends)
    if not possible.all():
        raise ReadError(
            f"{label} has the clock time {format_ns(clock[possible.argmin()])[:-1]}, which {tz} skips in "
            f"spring; if the clock ignores daylight saving, set {option('tz')} to a fixed zone, such as "
            "Etc/GMT+8 for 8 hours behind UTC"
        )
    twice = np.flatnonzero(early != late)
    if not len(twice):
        return early, ()
    steps = np.diff(clock)
    if np.sign(steps).sum() < 0:
        twice = twice[::-1]
    step = int(np.median(np.abs(steps))) if len(steps) else 0
    warnings, earliest, latest = [], clock.min(), clock.max()
    while len(twice):
        same_night = np.abs(clock[twice] - clock[twice[0]]) < DAY
        rows, twice = twice[same_night], twice[~same_night]
        hour, moves = clock[rows], np.diff(clock[rows])
        jumps = np.flatnonzero((moves <= 0) & (2 * (step - moves) > late[rows[0]] - early[rows[0]]))
        before, after = earliest < hour.min(), latest > hour.max()
        if len(jumps) == 1:
            second_pass = rows[jumps[0] + 1 :]
        elif not len(jumps) and before != after:
            second_pass = rows if after else rows[:0]  # the file begins or ends within the hour
        else:
            second_pass, early[rows] = rows[:0], NO_STAMP
            warnings.append(
                f"{label}: {len(rows)} rows from {format_ns(hour.min())[:-1]} on were left out, because the "
                f"clock in {tz} shows that hour twice and their order does not tell which is meant"
            )
        early[second_pass] = late[second_pass]
    return early, tuple(warnings)


def _readings(clock: Ints, tz: str, ends: bool) -> tuple[Ints, Ints, Bools]:
    """The earlier and the later instant at which the clock shows each time, and whether it ever does."""
    low, high = int(clock.min()) - DAY, int(clock.max()) + DAY
    first, last = _offsets(np.array([low, high]), tz)
    if first == last and high - low < 7 * DAY:
        return (only := clock - first), only, np.ones(len(clock), bool)
    old, new = _offsets(clock - DAY, tz), _offsets(clock + DAY, tz)
    under_old, under_new = _offsets(clock - old - ends, tz) == old, _offsets(clock - new, tz) == new
    return clock - np.where(under_old, old, new), clock - np.where(under_new, new, old), under_old | under_new


def _offsets(stamps: Ints, tz: str) -> Ints:
    minutes, places = np.unique(stamps // MINUTE * MINUTE, return_inverse=True)
    offsets: Ints = (local_ns(minutes, tz) - minutes)[places]
    return offsets
