"""The time between readings: its usual size, each row's own, and values that are held over it."""

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE, SECOND

HOLD = HOUR
"""For how long a value that was reported by exception stands, unless the user says otherwise."""
_RUN = 6
"""So many equal gaps in a row are a step of their own, and not rows that happen to be missing."""
_ROUND_STEPS = [*(size * unit for unit in (SECOND, MINUTE) for size in (1, 2, 5, 10, 15, 30)), HOUR]


def usual_step(stamps: Ints) -> int:
    """Of at least two stamps that increase."""
    gaps = np.diff(stamps)
    step = int(
        gaps[0] if (gaps == gaps[0]).all() else np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2]
    )
    # A logger that is polled misses the beat by a little each time.
    for grain in (MINUTE, SECOND) if 2 * np.count_nonzero(gaps == step) <= len(gaps) else (SECOND,):
        if abs((rounded := (step + grain // 2) // grain * grain) - step) * 50 < step:
            return rounded
    return step


def _in_runs(gaps: Ints) -> Ints:
    """The positions of the gaps that lie in a long run of equal ones."""
    starts = np.flatnonzero(np.append(True, gaps[1:] != gaps[:-1]))
    lengths = np.diff(starts, append=len(gaps))
    return np.flatnonzero(np.repeat(lengths >= _RUN, lengths))


def lengths(stamps: Ints, ends: bool) -> Ints:
    """How long each row's interval is. A meter may be set to another step within one file."""
    gaps = np.diff(stamps)
    if not len(steady := _in_runs(gaps)):
        return np.full(len(stamps), _beat(gaps) or usual_step(stamps))
    own = np.arange(len(stamps)) - ends  # the gap that is the row's interval, if no row is missing
    nearest = np.searchsorted(steady, own) if ends else np.searchsorted(steady, own, "right") - 1
    found = gaps[steady[np.clip(nearest, 0, len(steady) - 1)]]
    return np.where(
        (own >= 0) & (own < len(gaps)), _fitting(found, gaps[np.clip(own, 0, len(gaps) - 1)]), found
    )


def _fitting(steps: Ints, gaps: Ints) -> Ints:
    """An interval cannot be much longer than the gap that holds it, and a day may have 23 or 25 hours."""
    changed_day = (steps == DAY) & (np.abs(gaps - DAY) == HOUR)
    return np.where(((2 * gaps <= steps) & (gaps % MINUTE == 0)) | changed_day, gaps, steps)


def _beat(gaps: Ints) -> int | None:
    """The step of a regular record that has lost many of its rows."""
    least = int(gaps.min())
    return least if not (gaps % least).any() and 5 * np.count_nonzero(gaps == least) >= len(gaps) else None


def is_regular(stamps: Ints, *, tagged: bool) -> bool:
    """Whether rows come on a beat. A historian's tags are expected not to, so less will show it."""
    gaps, step = np.diff(stamps), usual_step(stamps)
    on_beat = np.abs(gaps - step) <= step // 10
    if on_beat.all() or step < SECOND:
        return True
    on_beat[_in_runs(gaps)] = True
    if tagged:
        return bool(on_beat.mean() >= 0.8)
    return bool(len(gaps) < 20 or on_beat.mean() > 0.5 or _beat(gaps))


def grid_for(stamps: Ints, limit: int) -> tuple[Ints, int]:
    """The starts of the round intervals that held values reach into, and their length."""
    usual = usual_step(stamps)
    step = max(size for size in _ROUND_STEPS if size <= max(usual, SECOND))
    # Bursts of reports must not make a grid that is far larger than the table.
    reach = np.minimum(np.diff(stamps, append=stamps[-1] + 1), limit)
    step = next((s for s in _ROUND_STEPS if s >= step and reach.sum() // s < 20 * len(stamps) + 10**4), HOUR)
    first, stop = stamps // step, (stamps + reach - 1) // step + 1
    counts = stop - first
    return np.unique(np.arange(counts.sum()) + np.repeat(stop - np.cumsum(counts), counts)) * step, step


def held_means(stamps: Ints, values: Floats, starts: Ints, step: int, limit: int) -> Floats:
    """Means over intervals of values that each stand until the next, or for `limit`.

    An interval is NaN unless values stand for half of it.
    """
    known = ~np.isnan(values)
    seconds = np.minimum(np.diff(stamps, append=stamps[-1] + limit), limit) / SECOND * known
    values = np.where(known, values, 0)
    edges = np.stack([starts, starts + step])
    last = np.maximum(np.searchsorted(stamps, edges, "right") - 1, 0)
    within = np.clip((edges - stamps[last]) / SECOND, 0, seconds[last])

    def total(of: Floats) -> Floats:
        # Not from a running sum, in which one wild value would drown all that follow.
        between = np.add.reduceat(of * seconds, last.T.ravel())[::2] * (last[1] > last[0])
        return between + np.diff(of[last] * within, axis=0)[0]  # type: ignore[no-any-return]

    covered = total(np.ones(len(values)))
    return total(values) / np.where(2 * covered >= step / SECOND, covered, np.nan)


def nearest(stamps: Ints, values: Floats, wanted: Ints, step: int) -> Floats:
    """The values of a regular record at other stamps, where one is less than half a step away."""
    rows = np.minimum(np.searchsorted(stamps, wanted - step // 2, "right"), len(stamps) - 1)
    return np.where(2 * np.abs(stamps[rows] - wanted) <= step, values[rows], np.nan)
