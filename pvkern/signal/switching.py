"""The "settled" detector: which jumps in Q are capacitor switchings, judged on all phases together."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels import late, layout
from pvkern._saved import State
from pvkern._time import SECOND, TIME_LIMIT
from pvkern.signal.banks import Bank, Gang, bank_of, gangs_in
from pvkern.signal.jumps import CERTAIN, LEAST, NOTICED, Jump, Verdict
from pvkern.signal.ledger import Ledger, Step, misfit

_GANGED = 0.35, 2.0  # the least and the most of each phase's jump, in their mean
_LONGEST_START = 25  # seconds, of a motor
_SAME_INRUSH = 0.3
_TRIAL = layout.HISTORY  # seconds, in which noise fades and a bank does not
_SHORTEST_TRIAL = 30
_FADED, _LASTED = 0.45, 0.7  # of the step
_NEVER = -float(TIME_LIMIT // SECOND)


class Event(NamedTuple):
    time: int
    phase: int
    step_kvar: float
    uncertain: bool
    compensated: bool


class Shift(NamedTuple):
    """A phase's compensation from an instant on, and the event there. The end of a trial has none."""

    time: int
    phase: int
    """From 0."""
    level: float
    event: Event | None


class _Trial(NamedTuple):
    """A step on one phase that noise could have made. It stays out of the ledger until it has lasted."""

    second: float
    phase: int
    kvar: float
    noise: float
    applied: bool
    excess: float
    """The phase's Q over that of the others, before the step."""
    seconds_before: float


class Detector:
    """Judges jumps in time order, and keeps a ledger for each phase."""

    def __init__(self, threshold_kvar: float, on_kvar: Sequence[float]) -> None:
        self._threshold = threshold_kvar
        self._ledgers = [Ledger.starting_with(on) for on in on_kvar]
        self._spent = [_NEVER] * len(on_kvar)  # the last second of each phase's last step
        self._inrush = [(_NEVER, 0.0)] * len(on_kvar)  # its second and kvar, of a motor that is starting
        self._trial: _Trial | None = None
        self._lone_step = _NEVER  # the last on a single phase, which would spoil a trial
        self._start, self._end = _NEVER, _NEVER  # of the seconds that were judged
        self._gangs: list[Gang] | None = None
        self._jumps = np.empty((len(on_kvar) + 1, len(Jump._fields)))

    @property
    def repairs(self) -> int:
        return max(ledger.repairs for ledger in self._ledgers)

    @property
    def banks(self) -> tuple[Bank, ...]:
        if self._gangs is None:
            self._gangs = gangs_in(self._ledgers)
        return tuple(bank_of(gang, self._start, self._end) for gang in self._gangs)

    def shifts(self, seconds: Floats, firsts: Ints, stops: Ints) -> Iterator[Shift]:
        """Judge each phase's `seconds` from its first to its stop."""
        cursors, lasts = firsts.copy(), stops.tolist()
        for phase, stop in enumerate(lasts):
            self._end = (
                max(self._end, seconds.item(phase, layout.SECOND, stop - 1) + 1) if stop else self._end
            )
        if self._start == _NEVER < self._end:
            self._start = min(self._end - 1, *seconds[range(len(lasts)), layout.SECOND, firsts].tolist())
            for size in (size for ledger in self._ledgers for size in ledger.sizes):
                size.since = self._start
        while True:
            now = late.jumps.next_jump(seconds, cursors, stops, LEAST * self._threshold, self._jumps)
            if now == math.inf and not self._trial:
                return
            judged = [seconds[phase, :, :stop] for phase, stop in enumerate(lasts)]
            if self._trial and (due := self._trial.second + _TRIAL) <= min(now, self._end - 1):
                yield from self._end_trial(due, judged)
            if now == math.inf:
                return
            for jump, phases in self._grouped(now):
                yield from self._weigh(now, jump, phases, judged)

    def _grouped(self, now: float) -> Iterator[tuple[Jump, dict[int, Jump]]]:
        """This second's steps: the mean of all phases if they jumped together, or else each on its own."""
        *alone, mean = map(Jump._make, self._jumps.tolist())
        for ledger, jump in zip(self._ledgers, alone, strict=True):
            if jump.shape in (layout.BLIND, layout.LONG_GAP):
                ledger.lose_sight()
        seen = {phase: jump for phase, jump in enumerate(alone) if jump.shape > layout.BLIND}
        free = {phase: jump for phase, jump in seen.items() if now > self._spent[phase] + 1}
        low, high = (share * mean.raw**2 for share in _GANGED)
        ganged = 2 * len(free) > len(seen) > 1 and all(
            low < jump.raw * mean.raw < high for jump in seen.values()
        )
        for jump, phases in [(mean, seen)] if ganged else [(jump, {k: jump}) for k, jump in free.items()]:
            noticed = abs(jump.size) >= max(LEAST * self._threshold, NOTICED * jump.noise)
            if jump.peaks and (noticed or jump.disturbed):
                for phase in phases:
                    self._spent[phase] = jump.until
                if noticed and not self._ends_inrush(now, jump, phases):
                    yield jump, phases

    def _ends_inrush(self, now: float, jump: Jump, phases: dict[int, Jump]) -> bool:
        """Whether a motor that took longer than the horizon has now come up to speed."""
        for at, kvar in (self._inrush[phase] for phase in phases):
            if now - at > _LONGEST_START or misfit(kvar, -jump.size) > _SAME_INRUSH:
                return False
        for phase in phases:
            self._ledgers[phase].suspect(Step(self._inrush[phase][1], len(phases) > 1))  # clears the start's
            self._inrush[phase] = _NEVER, 0.0
        return True

    def _weigh(
        self, now: float, jump: Jump, phases: dict[int, Jump], judged: list[Floats]
    ) -> Iterator[Shift]:
        """`jump` is the mean of these `phases`."""
        alone = len(phases) == 1
        ganged = None if alone and jump.in_gap else not alone  # the gap may be this phase's only
        known = all(self._ledgers[phase].knows(Step(-jump.size, ganged)) for phase in phases)
        verdict = jump.verdict(self._threshold, ganged=not alone, known=known)
        applied = verdict is Verdict.BANK or (known and verdict in (Verdict.DOUBTFUL, Verdict.IF_KNOWN))
        trial, running = None, self._trial
        lesser = running and (running.applied or abs(running.kvar) >= abs(jump.size))
        if alone and not (verdict is Verdict.FAINT and lesser):
            yield from self._end_trial(now, judged)
            if verdict in (Verdict.BANK, Verdict.FAINT):
                trial = self._trial = self._try(now, jump, min(phases), applied, judged)
            if not (trial or verdict is Verdict.FAINT):
                self._lone_step = now
        for phase, own in phases.items():
            size, part = jump.in_phase(own)
            ledger, step = self._ledgers[phase], Step(-size, ganged)
            if applied and not trial:
                ledger.switch(step, jump.noise, now, unsure=jump.unsure)
            if verdict is not Verdict.BANK and (applied or jump.in_gap):
                ledger.lose_sight()
            elif not (applied or trial or verdict is Verdict.LOAD):
                ledger.suspect(step)
            if verdict is Verdict.INRUSH:
                self._inrush[phase] = now, jump.size
            if applied or verdict is Verdict.DOUBTFUL:
                sharp = jump.shape == layout.SHARP and abs(part - 0.5) < 0.75 + 3 * jump.noise / abs(size)
                instant = int(now) * SECOND + min(max(round(part * SECOND), 0), SECOND - 1)
                yield self._shift(instant, phase, Event(instant, phase + 1, size, not sharp, applied))

    def _try(self, now: float, jump: Jump, phase: int, applied: bool, judged: list[Floats]) -> _Trial | None:
        start = max(now - _TRIAL, self._lone_step + 1, self._start)
        if (
            len(judged) == 1
            or not (0 if applied else self._threshold) <= abs(jump.size) < CERTAIN * jump.noise
        ):
            return None
        excess = _excess(judged, phase, start, now)
        return (
            None
            if math.isnan(excess)
            else _Trial(now, phase, -jump.size, jump.noise, applied, excess, now - start)
        )

    def _end_trial(self, now: float, judged: list[Floats]) -> Iterator[Shift]:
        """The first judgement stands, unless what has lasted of the step is clearly against it."""
        trial, self._trial = self._trial, None
        if not trial:
            return
        ledger, size, way = self._ledgers[trial.phase], abs(trial.kvar), math.copysign(1, trial.kvar)
        lasted = way * (trial.excess - _excess(judged, trial.phase, trial.second + 1, now))
        # Means over whole trials differ by about as much as seconds do, and shorter ones by more.
        noise = trial.noise * math.sqrt(
            (1 / trial.seconds_before + 1 / max(now - trial.second, 1)) * _TRIAL / 2
        )
        faded = lasted < min(_FADED * size, size - 2 * noise)
        real = not faded if trial.applied else lasted >= max(_LASTED * size, self._threshold, 3 * noise)
        if real:
            ledger.switch(
                Step(trial.kvar if trial.applied else way * lasted, False), trial.noise, trial.second
            )
            self._lone_step = trial.second
        elif not faded:
            ledger.suspect(Step(trial.kvar, False))
        ledger.repairs += real != trial.applied
        yield self._shift(int(now) * SECOND, trial.phase, None)

    def _shift(self, instant: int, phase: int, event: Event | None) -> Shift:
        self._gangs, trial = None, self._trial
        on_trial = trial.kvar if trial and trial.applied and trial.phase == phase else 0.0
        return Shift(instant, phase, self._ledgers[phase].level + on_trial, event)

    def to_state(self) -> State:
        return {
            "ledgers": [asdict(ledger) for ledger in self._ledgers],
            "spent": self._spent,
            "inrush": self._inrush,
            "trial": self._trial,
            "seconds": [self._lone_step, self._start, self._end],
        }

    def restore(self, state: State) -> None:
        self._ledgers = [Ledger.from_state(ledger) for ledger in state["ledgers"]]
        self._spent = [_NEVER if second is None else float(second) for second in state["spent"]]
        if "trial" in state:  # format version 1 has none of these
            self._inrush = [(second, kvar) for second, kvar in state["inrush"]]
            self._trial = state["trial"] and _Trial(*state["trial"])
            self._lone_step, self._start, self._end = state["seconds"]


def _excess(judged: list[Floats], phase: int, start: float, end: float) -> float:
    """One phase's mean Q less the others', which leaves out all that they share. NaN for too few seconds."""
    means = []
    for own in judged:
        first, last = own[layout.SECOND].searchsorted([start, end])
        if last - first < max(0.9 * (end - start), _SHORTEST_TRIAL):
            return math.nan
        means.append(float(own[layout.MEAN_Q, first:last].mean()))
    return means.pop(phase) - sum(means) / len(means)
