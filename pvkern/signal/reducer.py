"""Reducing a stream of phasors to interval means."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

import numpy as np

from pvkern._arrays import ArrayInput, positive_number
from pvkern._kernels.layout import STEP
from pvkern._saved import PathLike, State, load_state, save_state
from pvkern._threads import thread_count
from pvkern._time import (
    LIKELY_TO,
    SECOND,
    TIME_LIMIT,
    Duration,
    as_sorted_ns,
    duration_ns,
    format_ns,
    order_error,
)
from pvkern.errors import InputError, warn
from pvkern.signal.averager import Averager, Closed
from pvkern.signal.capbanks import Method, check_banks_on
from pvkern.signal.phasors import Phasors
from pvkern.signal.quality import Intake, assess
from pvkern.signal.reduction import Reduction, assemble, without_rows
from pvkern.signal.stretches import BLOCK, Stretches, sum_frames, sum_in_blocks

_FORMAT_VERSION = 1


class Reducer:
    """Takes frames as they come, and gives each interval once it is final.

    However the frames are cut into pushes, the output is that of `reduce`, whose arguments these are.
    An interval is final when a frame arrives 9 s past its end; with `capbank` "paper" or None, at its end.
    Use one reducer for each device, from one thread at a time.
    """

    def __init__(
        self,
        interval: Duration = "1min",
        *,
        capbank: Method | None = "settled",
        threshold_kvar: float = 90.0,
        banks_on_kvar: ArrayInput = 0.0,
        threads: int | None = None,
    ) -> None:
        self._interval = duration_ns(interval)
        if self._interval % SECOND:
            raise InputError(
                f"interval must be a whole number of seconds, not {interval!r}; "
                "for less, use power and interval_mean"
            )
        if capbank not in ("settled", "paper", None):
            raise InputError(f'capbank must be "settled", "paper" or None, not {capbank!r}')
        self._capbank = capbank
        self._threshold = positive_number(threshold_kvar, "threshold_kvar")
        self._banks_on = check_banks_on(banks_on_kvar)
        self._threads = thread_count(threads)
        self._averager: Averager | None = None
        self._intake = Intake()
        self._warned: set[str] = set()
        self._nothing: Reduction | None = None  # what most pushes return, made once

    def push(self, phasors: Phasors) -> Reduction:
        """Add frames, and return the intervals that have become final, often none.

        Frames no later than one already taken are dropped, and counted in `.quality.late_frames`.
        Bad input raises an error and leaves the reducer as it was.
        """
        averager = self._averager
        if averager is None or type(phasors) is not Phasors or len(phasors.v_mag) != averager.phases:
            averager = self._averager_for(phasors)
        stamps = phasors._stamps
        if len(stamps) and (stamps.item(0) <= averager.newest or stamps.item(-1) >= LIKELY_TO):
            phasors = self._drop_untimely(phasors, averager.newest)
        n, step = len(phasors._stamps), averager.timing.item(STEP) or SECOND
        if not n:
            return self._report([])
        if n > BLOCK:
            parts = list(sum_in_blocks(phasors, self._threads, step))  # all, before any is taken
            closed = [final for part in parts if (final := averager.add(part))]
        elif stretches := sum_frames(phasors, 0, n, known_step=step):
            closed = [final] if (final := averager.add(stretches)) else []
        else:
            raise order_error(stamps)
        self._averager, self._intake.angle_unit = averager, phasors.angle_unit
        return self._report(closed) if closed or not self._nothing else self._nothing

    def flush(self) -> Reduction:
        """Return all that is held, the unfinished interval too. Later frames in that interval are late."""
        return self._finish([])

    def save(self, path: PathLike) -> None:
        """Write the whole state, so that `Reducer.load(path)` goes on from this frame."""
        save_state(path, "reducer", _FORMAT_VERSION, self._to_state())

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> Self:
        workers = thread_count(threads)
        return load_state(path, "reducer", _FORMAT_VERSION, lambda state: cls._from_state(state, workers))

    @property
    def _newest(self) -> int:
        return self._averager.newest if self._averager else -TIME_LIMIT

    def _averager_for(self, phasors: Phasors) -> Averager:
        if not isinstance(phasors, Phasors):
            raise InputError(f"expected Phasors, not {type(phasors).__name__}")
        return self._averager_of(len(phasors.v_mag))

    def _averager_of(self, phases: int) -> Averager:
        if self._averager is None:
            return Averager(
                self._interval, self._capbank, self._threshold, check_banks_on(self._banks_on, phases)
            )
        if phases != self._averager.phases:
            raise InputError(
                f"these frames have {phases} phases, but earlier ones had {self._averager.phases}"
            )
        return self._averager

    def _drop_untimely(self, phasors: Phasors, newest: int) -> Phasors:
        stamps = as_sorted_ns(phasors._stamps)
        late, likely = np.searchsorted(stamps, [newest + 1, LIKELY_TO]).tolist()
        # One stamp from 2099 would make every good frame after it late.
        stop = len(stamps) if newest >= LIKELY_TO or not (self._averager or likely) else likely
        self._intake.counts.update(late_frames=late, stray_frames=len(stamps) - stop)
        self._nothing = None
        return phasors[late:stop]

    def _reduce_phasors(self, chunks: Iterable[Phasors], intake: Intake, tz: str | None) -> Reduction:
        """Push every chunk and flush, judging the quality once. A whole record has no late frames."""
        closed, self._intake = [], intake
        for chunk in chunks:
            averager = self._averager = self._averager_for(chunk)
            self._intake.angle_unit = chunk.angle_unit
            newest = averager.newest
            for stretches in sum_in_blocks(chunk, self._threads, averager.timing.item(STEP) or SECOND):
                if stretches.first[0] <= newest:
                    raise InputError(
                        "time must increase from one Phasors to the next, but "
                        f"{format_ns(stretches.first[0])} follows {format_ns(newest)}; "
                        "sort them, or use a Reducer, which drops late frames"
                    )
                closed.append(averager.add(stretches))
        return self._finish(closed, tz)

    def _reduce_stretches(
        self, parts: Iterable[Stretches], intake: Intake, tz: str | None, label: str
    ) -> Reduction:
        """The same for sums that are already made, and in order. `label` leads the warnings."""
        closed, self._intake = [], intake
        for stretches in parts:
            self._averager = self._averager_of(stretches.phases)
            closed.append(self._averager.add(stretches))
        return self._finish(closed, tz, label)

    def _finish(self, closed: list[Closed | None], tz: str | None = None, label: str = "") -> Reduction:
        last = self._averager.flush() if self._averager else None
        return self._report([part for part in (*closed, last) if part], True, tz, label)

    def _report(
        self, closed: list[Closed], final: bool = False, tz: str | None = None, label: str = ""
    ) -> Reduction:
        quality, notes = assess(
            self._averager, self._intake, settled=self._capbank == "settled", final=final, tz=tz
        )
        phases = self._averager.phases if self._averager else 0
        reduction = assemble(closed, phases, quality, self._interval)
        self._nothing = without_rows(reduction)
        fresh = [label + message for kind, message in notes.items() if kind not in self._warned]
        self._warned.update(notes)
        warn(fresh)
        return reduction

    def _to_state(self) -> State:
        return {
            "interval_s": self._interval // SECOND,
            "capbank": self._capbank,
            "threshold_kvar": self._threshold,
            "banks_on_kvar": self._banks_on,
            "angle_unit": self._intake.angle_unit,
            "dropped": dict(self._intake.counts),
            "warned": sorted(self._warned),
            "averager": self._averager.to_state() if self._averager else None,
        }

    @classmethod
    def _from_state(cls, state: State, threads: int) -> Self:
        settings = {name: state[name] for name in ("capbank", "threshold_kvar", "banks_on_kvar")}
        reducer = cls(f"{state['interval_s']}s", threads=threads, **settings)
        reducer._intake = Intake(Counter(state["dropped"]), angle_unit=state["angle_unit"])
        reducer._warned = set(state["warned"])
        if saved := state["averager"]:
            reducer._averager = reducer._averager_of(len(saved["compensators"]))
            reducer._averager.restore(saved)
        return reducer
