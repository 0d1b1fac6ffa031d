"""Judging the wiring day by day: CTs that reverse, die or change ratio, and phases that are swapped."""

import math
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels import late, layout
from pvkern._saved import State
from pvkern._time import SECOND, TIME_LIMIT, format_ns
from pvkern.signal.advice import Miswiring, advice
from pvkern.signal.changes import TINY, Change, Hours, find_change
from pvkern.signal.corrections import Corrections
from pvkern.signal.wiring import rotation

_OPEN = 32  # the last hours, in which a change may still wait for its day of votes
_KEPT = _OPEN + 24  # with those that the votes look back to
_DEAD = 0.02  # of the usual power of the strongest phase
_SHORTEST_DEATH = 3  # hours; an exporting feeder's power passes through zero sooner
_CLEARLY_BETTER = 0.4  # of `Change.improvement`, for a later wiring to be held right and the first wrong
_SAME_RATIO = 0.1
_MOST_NAMED = 6
_NO_DAY = -(10**6)


class _Death(NamedTuple):
    """Seconds in which a phase carried no current."""

    phase: int
    start: int
    end: int | None
    hours: int


class _Findings(NamedTuple):
    hours: Hours | None
    """The last in which all phases lived, as they would have been under today's wiring."""
    changes: list[Change]
    deaths: list[_Death]


class WiringWatch:
    """Sums the seconds by the hour, and judges each UTC day when it is over. Its memory does not grow."""

    def __init__(self, phase_totals: Floats) -> None:
        self._totals = phase_totals
        self._day, self._today = _NO_DAY, np.zeros((24, len(phase_totals), layout.Q_AFTER + 1))
        self._found = _Findings(None, [], [])

    def add(self, seconds: Floats, firsts: Ints, stops: Ints) -> None:
        cursors = firsts.copy()
        while (left := late.hours.add_hours(seconds, cursors, stops, self._day, self._today)) < math.inf:
            if self._day != _NO_DAY:
                self._found, self._today[:] = self._judged(final=False), 0.0
            self._day = int(left // 86400)

    def _judged(self, final: bool) -> _Findings:
        past, changes, deaths = self._found
        hours = Hours.of(self._day, self._today)
        if not len(hours.hour):
            return self._found
        hours = past.joined(hours) if past else hours
        known = len(past.hour) if past else 0
        sizes = np.abs(hours.power)
        usual = np.sort(sizes.max(axis=1))[len(sizes) * 3 // 4]
        # The mean of an hour in which a CT reverses may be zero too, but not the sides of its jump.
        dead = (
            np.maximum(sizes, np.minimum(np.abs(hours.before), np.abs(hours.after)) / 4)
            <= _DEAD * usual + TINY
        )
        if dead.any() or any(death.end is None for death in deaths):
            deaths = _follow_deaths(deaths, hours, dead, known)
            hours = hours.take(~dead.any(axis=1))
        turn = rotation(self._totals.tolist()) or 1.0
        since = past.hour[-_OPEN] * 3600 if past and known >= _OPEN else -math.inf
        while past and (found := find_change(hours, since, changes[-1] if changes else None, turn, final)):
            changes, hours = [*changes, found[0]], found[1]
        return _Findings(hours.take(slice(-_KEPT, None)), changes, deaths)

    def warnings(self, applied: Corrections, final: bool) -> dict[str, str]:
        """At most one, whose advice mends all that was found. Its kind is new whenever there is news."""
        hours_today = final and np.count_nonzero(self._today[:, 0, layout.HOUR_SECONDS])
        telling = final and (self._found.hours or hours_today >= _SHORTEST_DEATH)
        _, changes, deaths = self._judged(final) if telling else self._found
        deaths = [death for death in deaths if death.hours >= _SHORTEST_DEATH]
        if not (changes or deaths):
            return {}
        faults = _faults(changes, deaths, len(self._totals))
        spans = zip(pairwise([*faults, TIME_LIMIT]), map(_described, faults.values()), strict=True)
        named = [f"{_when(*span)}, {words}" for span, words in spans if words]
        if not named:
            return {}
        more = f"; and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
        message = f"the wiring seems to have changed: {'; '.join(named[:_MOST_NAMED])}{more}; "
        return {f"wiring changed {len(faults)}": message + advice(applied, faults)}

    def to_state(self) -> State:
        hours, changes, deaths = self._found
        # Filled up with repeats, so that a saved stream has its full size from the first day on.
        padded = hours and [np.resize(column, (_KEPT, *column.shape[1:])) for column in hours]
        kept = {"hours": padded, "kept": len(hours.hour) if hours else 0}
        return {"day": self._day, "today": self._today, **kept, "changes": changes, "deaths": deaths}

    def restore(self, state: State) -> None:
        self._day, self._today[:] = int(state["day"]), state["today"]
        self._found = _Findings(
            state["hours"] and Hours(*state["hours"]).take(slice(state["kept"])),
            [Change(second, Miswiring(*fault), better) for second, fault, better in state["changes"]],
            [_Death(*death) for death in state["deaths"]],
        )


def _follow_deaths(known: list[_Death], hours: Hours, dead: Bools, first: int) -> list[_Death]:
    """With those in the rows from `first` on. Brief ones that are over are forgotten."""
    deaths = [death for death in known if death.end is not None]
    for phase in range(dead.shape[1]):
        death = next((death for death in known if death.phase == phase and death.end is None), None)
        for row in range(first, len(dead)):
            if dead[row, phase]:
                death = death or _Death(phase, _edge(hours, row, phase, dies=True), None, 0)
                death = death._replace(hours=death.hours + 1)
            elif death:
                if death.hours >= _SHORTEST_DEATH:
                    deaths.append(death._replace(end=_edge(hours, row, phase, dies=False)))
                death = None
        deaths += [death] if death else []
    return deaths


def _edge(hours: Hours, row: int, phase: int, dies: bool) -> int:
    """The second at which a current stopped or came back, given the first hour that shows it."""
    low, high = (hours.after, hours.before) if dies else (hours.before, hours.after)
    for k in range(max(row - dies, 0), row + 1):
        if abs(low[k, phase]) < 0.1 * abs(high[k, phase]):
            return int(hours.jump_at[k, phase])
    return int(hours.hour[row]) * 3600


def _faults(changes: list[Change], deaths: list[_Death], phases: int) -> dict[int, Miswiring]:
    """What is wrong from each instant on, against the first wiring or a clearly better one."""
    states = list(accumulate((c.miswiring for c in changes), Miswiring.then, initial=Miswiring.none(phases)))
    merits = [_CLEARLY_BETTER, *accumulate(change.improvement for change in changes)]
    from_right = states[merits.index(max(merits))].inverse()
    edges = {change.second for change in changes} | {
        s for d in deaths for s in (d.start, d.end) if s is not None
    }
    faults = []
    for second in (-math.inf, *sorted(edges)):
        sources, gains = from_right.then(states[sum(change.second <= second for change in changes)])
        gains = [math.copysign(1, gain) if abs(abs(gain) - 1) < _SAME_RATIO else gain for gain in gains]
        for phase, start, end, _ in deaths:
            if start <= second and (end is None or second < end):
                gains[phase] = math.nan
        faults.append((int(max(second * SECOND, -TIME_LIMIT)), Miswiring(sources, gains)))
    return dict(next(run) for _, run in groupby(faults, lambda fault: fault[1]))


def _described(fault: Miswiring) -> str:
    def phases(chosen: list[bool]) -> str:
        return f"phase {','.join(str(phase) for phase, is_chosen in enumerate(chosen, 1) if is_chosen)}"

    words = []
    if any(moved := [source != phase for phase, source in enumerate(fault.sources)]):
        words.append(f"the currents of {phases(moved)} are swapped")
    if any(backwards := [gain < 0 for gain in fault.gains]):
        words.append(f"the CT of {phases(backwards)} is reversed")
    if any(dead := [math.isnan(gain) for gain in fault.gains]):
        words.append(f"the CT of {phases(dead)} is dead (or nothing was connected)")
    for ratio in sorted({abs(gain) for gain in fault.gains if not math.isnan(gain)} - {1.0}):
        scaled = phases([abs(gain) == ratio for gain in fault.gains])
        words.append(
            f"the CT ratio of {scaled} has it read {ratio:.3g} times the current (or load was moved)"
        )
    return " and ".join(words)


def _when(start: int, end: int) -> str:
    ends = {"from": start, "until": end}
    return " ".join(f"{word} {format_ns(edge)}" for word, edge in ends.items() if abs(edge) < TIME_LIMIT)
