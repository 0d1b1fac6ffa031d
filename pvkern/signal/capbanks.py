"""Detecting capacitor-bank switching in Q, and compensating for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa

from pvkern._arrays import ArrayInput, Floats, Ints, as_floats, as_rows, as_samples, positive_number
from pvkern._arrow import by_phase, to_table
from pvkern._kernels import late, layout
from pvkern._saved import State
from pvkern._tabular import Tabular
from pvkern._time import SECOND, Times, as_ns
from pvkern.errors import InputError, warn
from pvkern.signal.banks import Bank
from pvkern.signal.intervals import interval_mean
from pvkern.signal.switching import Detector, Event, Shift

Method: TypeAlias = Literal["settled", "paper"]
_SPARE = 256  # seconds, so that a stream seldom has to move its history
_NO_STEPS = np.empty((0, 3))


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
    if type(banks_on_kvar) is float and banks_on_kvar == 0:  # the default, which every short call pays for
        return [0.0] * (phases or 1)
    amounts = as_floats(banks_on_kvar, "banks_on_kvar")
    if amounts.ndim > 1 or not (amounts.size and np.isfinite(amounts).all() and (amounts >= 0).all()):
        raise InputError("banks_on_kvar must be the kvar a phase of the banks that are on: zero or more")
    if phases and amounts.size not in (1, phases):
        raise InputError(f"banks_on_kvar has {amounts.size} values, but there are {phases} phases")
    return [float(amount) for amount in np.broadcast_to(amounts, phases or amounts.size)]


class Compensator:
    """Follows the phases through their one-second means, a piece at a time."""

    def __init__(self, method: Method | None, threshold_kvar: float, on_kvar: list[float]) -> None:
        self._method, self._threshold = method, threshold_kvar
        self._levels = [0.0 if method == "paper" and on < threshold_kvar else on for on in on_kvar]
        self.detector = Detector(threshold_kvar, on_kvar)
        self._seconds = np.empty((len(on_kvar), 4, 0))
        self._judged: Ints = np.zeros(len(on_kvar), np.int64)  # how many of each phase's seconds
        self._memory = layout.HISTORY if method == "settled" else 2

    @property
    def warnings(self) -> list[str]:
        repairs = self.detector.repairs
        return [
            f"{repairs} capacitor switching(s) seem to have been missed or mistaken: "
            "compensated Q was out by a bank until later data showed it"
        ] * bool(repairs)

    def workspace(self, room: int) -> tuple[Floats, Ints]:
        """`seconds` for each phase, led by those that were judged last, and where `room` new ones go.

        The new ones must be followed by an infinite column, which lies beyond every horizon.
        """
        capacity, needed = self._seconds.shape[2], self._memory + room + _SPARE
        if not max(self._judged.tolist()) + room < capacity <= 4 * needed:
            self._begin_with(self._history(), capacity if needed <= capacity <= 4 * needed else needed)
        return self._seconds, self._judged

    def _history(self) -> list[Floats]:
        ends = enumerate(self._judged.tolist())
        return [self._seconds[phase, :, max(end - self._memory, 0) : end] for phase, end in ends]

    def _begin_with(self, history: list[Floats], capacity: int) -> None:
        if capacity != self._seconds.shape[2]:
            self._seconds = np.empty((len(history), 4, capacity))
        for phase, own in enumerate(history):
            self._seconds[phase, :, : own.shape[1]] = own
        self._judged = np.array([own.shape[1] for own in history], np.int64)

    def advance(self, stops: Ints) -> tuple[list[Floats], list[Event]]:
        """Judge each phase's new seconds in the `workspace`, up to its stop: compensated Q and events."""
        seconds, firsts, self._judged = self._seconds, self._judged, stops
        find = self.detector.shifts if self._method == "settled" else self._paper_shifts
        shifts, compensated = list(find(seconds, firsts, stops)) if self._method else [], []
        for phase, (first, stop) in enumerate(zip(firsts.tolist(), stops.tolist(), strict=True)):
            level, steps = self._levels[phase], _NO_STEPS
            if shifts and (own := [shift for shift in shifts if shift.phase == phase]):
                steps = np.array([(at // SECOND, at % SECOND / SECOND, after) for at, _, after, _ in own])
                self._levels[phase] = own[-1].level
            compensated.append(np.empty(stop - first))
            late.steps.compensate(seconds[phase], first, level, steps, compensated[phase])
        return compensated, [shift.event for shift in shifts if shift.event]

    def _paper_shifts(self, seconds: Floats, firsts: Ints, stops: Ints) -> Iterator[Shift]:
        """Algorithm 1 of Kara et al. (2016)."""
        for phase, level in enumerate(self._levels):
            k, (t, _, q, _) = firsts[phase], seconds[phase]
            while (k := late.steps.next_paper_step(seconds[phase], k, stops[phase], self._threshold)) < stops[
                phase
            ]:
                step, instant = q.item(k) - q.item(k - 1), int(t[k]) * SECOND
                level = 0.0 if abs(level - step) < self._threshold else level - step
                yield Shift(instant, phase, level, Event(instant, phase + 1, step, t[k] - t[k - 1] > 1, True))
                k += 1

    def to_state(self) -> State:
        return {"levels": self._levels, "history": self._history(), "detector": self.detector.to_state()}

    def restore(self, state: State) -> None:
        phases = range(len(self._levels))
        self._levels = [float(state["levels"][phase]) for phase in phases]
        history = (np.array(state["history"][phase], np.float64).reshape(4, -1) for phase in phases)
        self._begin_with([own[:, -self._memory :] for own in history], self._memory)
        self.detector.restore(state["detector"])


@dataclass(frozen=True, eq=False)
class Detection(Tabular):
    """Capacitor events, and one-second means of Q before and after compensation, with the input's phases."""

    events: pa.Table
    """`time`, `phase` (from 1), `step_kvar` (the change in measured Q), `uncertain` and `compensated`."""
    time: Times
    """UTC: the start of each second."""
    q_kvar: Floats
    """As measured."""
    q_compensated_kvar: Floats
    """As it would be with the banks off."""
    warnings: tuple[str, ...] = ()
    """All that was doubtful, in words."""
    banks: tuple[Bank, ...] = ()
    """Those that "settled" saw switching, largest first."""

    def to_arrow(self) -> pa.Table:
        """`time`, and each phase's Q before and after compensation."""
        compensated = by_phase("q{}_compensated_kvar", self.q_compensated_kvar)
        return to_table({"time": self.time} | by_phase("q{}_kvar", self.q_kvar) | compensated)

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
    """Find capacitor switchings in Q, sampled once a second or faster, and take them out of it.

    Args:
        time: `(n,)` increasing UTC stamps.
        q_kvar: Reactive power, `(phases, n)` or `(n,)`.
        p_kw: Real power in the same shape. Without it, "settled" cannot tell a bank from a step of load.
        method: "settled" looks for lasting steps. "paper" is Algorithm 1 of Kara et al. (2016).
        threshold_kvar: The least step in a phase's Q that counts as a switching.
        banks_on_kvar: The size, a phase, of the banks that are on at the start.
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
    compensator = Compensator(method, threshold, check_banks_on(banks_on_kvar, len(q)))
    seconds, _ = compensator.workspace(len(clock))
    known = mean_q.count > 0
    stops = known.sum(axis=1, dtype=np.int64)
    for phase, stop in enumerate(stops):
        columns = clock, mean_p.mean[phase], mean_q.mean[phase], mean_q.count[phase]
        seconds[phase, :, :stop], seconds[phase, :, stop] = np.compress(known[phase], columns, 1), np.inf
    by_phase, events = compensator.advance(stops)
    compensated, doubts = np.full(known.shape, np.nan), compensator.warnings
    compensated[known] = np.concatenate(by_phase)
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
        compensator.detector.banks,
    )
