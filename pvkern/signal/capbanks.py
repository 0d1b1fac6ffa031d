"""Detecting capacitor-bank switching in Q, and compensating for it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from pvkern._arrays import ArrayInput, Floats, as_floats, as_rows, as_samples, positive_number
from pvkern._arrow import to_table
from pvkern._kernels import late, layout
from pvkern._saved import State
from pvkern._time import SECOND, Times, as_ns
from pvkern.errors import InputError, warn
from pvkern.signal.intervals import interval_mean
from pvkern.signal.ledger import BankSize, Ledger

Method: TypeAlias = Literal["settled", "paper"]


class Event(NamedTuple):
    time: int
    phase: int
    step_kvar: float
    uncertain: bool
    compensated: bool


def events_table(events: Sequence[Event]) -> pa.Table:
    """The events in order of their second, then of phase, which no rounding of the instants can change."""
    ordered = sorted(events, key=lambda event: (event.time // SECOND, event.phase))
    kinds = ("datetime64[ns]", "int64", "float64", "bool", "bool")
    return to_table(
        {
            name: np.array([event[column] for event in ordered], kind)
            for column, (name, kind) in enumerate(zip(Event._fields, kinds, strict=True))
        }
    )


def check_banks_on(banks_on_kvar: ArrayInput, phases: int | None = None) -> list[float]:
    """The kvar of the banks that are on at the start: one value, or with `phases` one for each."""
    amounts = as_floats(banks_on_kvar, "banks_on_kvar")
    if amounts.ndim > 1 or not (amounts.size and np.isfinite(amounts).all() and (amounts >= 0).all()):
        raise InputError("banks_on_kvar must be the kvar a phase of the banks that are on: zero or more")
    if phases and amounts.size not in (1, phases):
        raise InputError(f"banks_on_kvar has {amounts.size} values, but there are {phases} phases")
    return [float(amount) for amount in np.broadcast_to(amounts, phases or amounts.size)]


def repair_warnings(compensators: Sequence["Compensator"]) -> list[str]:
    repairs = max((compensator.repairs for compensator in compensators), default=0)
    return [
        f"{repairs} capacitor switching(s) seem to have been missed: compensated Q was out by a bank until "
        "later switchings showed it"
    ] * bool(repairs)


class Compensator:
    """Follows one phase through its one-second means, a piece at a time."""

    def __init__(self, phase: int, method: Method | None, threshold_kvar: float, on_kvar: float) -> None:
        self._phase, self._method, self._threshold = phase, method, threshold_kvar
        self._level = 0.0 if method == "paper" and on_kvar < threshold_kvar else on_kvar
        self._spent = -math.inf
        self._ledger = Ledger()
        if on_kvar:
            self._ledger.switch(on_kvar)
        self.history: Floats = np.empty((4, 0))
        """The last seconds that were judged. They must lead the next call's."""

    @property
    def repairs(self) -> int:
        return self._ledger.repairs

    def advance(self, seconds: Floats, stop: int) -> tuple[Floats, list[Event]]:
        """Judge the seconds from the end of `history` to `stop`: their compensated Q, and their events."""
        first, level = self.history.shape[1], self._level
        steps, found = np.empty((2 * (stop - first), 5)), 0
        if self._method == "paper":
            found = late.steps.paper_steps(seconds, first, stop, self._threshold, level, steps)
        elif self._method == "settled":
            found, self._spent = late.steps.settled_steps(
                seconds, first, stop, self._threshold, self._spent, steps
            )
        events = []
        for row, (second, part_before, size, kind, paper_level) in enumerate(steps[:found].tolist()):
            applied = self._method == "paper" or self._book(-size, int(kind))
            self._level = steps[row, layout.LEVEL] = (
                paper_level if self._method == "paper" else self._ledger.level
            )
            if applied or kind == layout.DOUBTFUL:
                instant = int(second) * SECOND + min(round(part_before * SECOND), SECOND - 1)
                events.append(Event(instant, self._phase + 1, size, kind != layout.CLEAN, applied))
        compensated = np.empty(stop - first)
        late.steps.compensate(seconds, first, level, steps[:found], compensated)
        self.history = seconds[:, max(stop - layout.HORIZON, 0) : stop].copy()
        return compensated, events

    def _book(self, amount: float, kind: int) -> bool:
        """Enter a step in the ledger, and say whether it was taken for a bank's."""
        if kind in (layout.CLEAN, layout.ROUGH_TIME):
            self._ledger.switch(amount)
            return True
        if kind == layout.SUSPECT:
            self._ledger.suspect(amount)
            return False
        # A load's step would stand for ever, so a doubtful one counts only if a bank of its size is known.
        self._ledger.lose_sight()
        if kind == layout.BLIND or not self._ledger.knows(amount):
            return False
        self._ledger.switch(amount)
        self._ledger.lose_sight()
        return True

    def to_state(self) -> State:
        spent = self._spent if math.isfinite(self._spent) else None
        return {"level": self._level, "spent": spent, "history": self.history, "ledger": asdict(self._ledger)}

    def restore(self, state: State) -> None:
        self._level = float(state["level"])
        self._spent = -math.inf if state["spent"] is None else float(state["spent"])
        self.history = np.array(state["history"], np.float64).reshape(4, -1)[:, -layout.HORIZON :]
        self._ledger = Ledger(
            **state["ledger"] | {"sizes": [BankSize(**size) for size in state["ledger"]["sizes"]]}
        )


@dataclass(frozen=True, eq=False)
class Detection:
    """Capacitor events, and one-second means of Q before and after compensation, with the input's phases."""

    events: pa.Table
    """`time`, `phase` (from 1), `step_kvar` (the change in measured Q), `uncertain` and `compensated`."""
    time: Times
    q_kvar: Floats
    q_compensated_kvar: Floats
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Detection({self.events.num_rows} events in {len(self.time)} seconds)"


def detect_capbanks(
    time: ArrayInput,
    q_kvar: ArrayInput,
    p_kw: ArrayInput | None = None,
    *,
    method: Method = "settled",
    threshold_kvar: float = 90.0,
    banks_on_kvar: ArrayInput = 0.0,
) -> Detection:
    """Find capacitor switchings in Q of shape `(phases, n)` or `(n,)`, sampled once a second or faster.

    "paper" is Algorithm 1 of Kara et al. (2016). "settled" looks for lasting steps of at least
    `threshold_kvar` a phase; without `p_kw` it cannot tell them from steps of load. `banks_on_kvar` is the
    size, a phase, of the banks that are on at the start.
    """
    if method not in ("settled", "paper"):
        raise InputError(f'method must be "settled" or "paper", not {method!r}')
    threshold, stamps = positive_number(threshold_kvar, "threshold_kvar"), as_ns(time)
    samples = as_samples(q_kvar, "q_kvar")
    q = as_rows(samples, "q_kvar", len(stamps))
    p = np.zeros_like(q) if p_kw is None else as_rows(as_samples(p_kw, "p_kw"), "p_kw", len(stamps))
    if p.shape != q.shape:
        raise InputError(f"p_kw has {len(p)} phases, but q_kvar has {len(q)}")
    usable = np.isfinite(p) & np.isfinite(q)
    mean_p, mean_q = (interval_mean(stamps, np.where(usable, values, np.nan), "1s") for values in (p, q))
    clock = mean_q.time.view(np.int64) // SECOND
    if method == "settled" and len(clock) > 1 and (apart := np.median(np.diff(clock))) > 1:
        raise InputError(f'"settled" needs a sample each second or faster, but these are {apart:g} s apart')
    compensated, events = np.full(mean_q.mean.shape, np.nan), []
    on_kvar = check_banks_on(banks_on_kvar, len(q))
    compensators = [Compensator(phase, method, threshold, on) for phase, on in enumerate(on_kvar)]
    for phase, compensator in enumerate(compensators):
        known = mean_q.count[phase] > 0
        seconds = np.stack([clock, mean_p.mean[phase], mean_q.mean[phase], mean_q.count[phase]]).compress(
            known, 1
        )
        compensated[phase, known], found = compensator.advance(seconds, seconds.shape[1])
        events += found
    doubts = repair_warnings(compensators)
    if 2 * usable.sum() < np.isfinite(q).sum():
        doubts.append("p_kw is missing for most of q_kvar, which was not searched there; leave p_kw out")
    warn(doubts)
    shape = (*samples.shape[:-1], len(clock))
    return Detection(
        events_table(events),
        mean_q.time,
        mean_q.mean.reshape(shape),
        compensated.reshape(shape),
        tuple(doubts),
    )
