"""One device's frames on their way to interval means. `Reducer` is the public face of this."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

from pvkern._arrays import ArrayInput, Ints, positive_number
from pvkern._kernels.layout import STEP, TOTAL_FRAMES
from pvkern._saved import State
from pvkern._threads import thread_count
from pvkern._time import (
    DAY,
    LIKELY_FROM,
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
from pvkern.signal.corrections import Corrections, apply_options
from pvkern.signal.phasors import Phasors
from pvkern.signal.quality import ReadLog, assess
from pvkern.signal.reduction import Reduction, assemble, without_rows
from pvkern.signal.stretches import BLOCK, Stretches, sum_frames, sum_in_blocks


class FrameStream:
    def __init__(
        self,
        interval: Duration,
        capbank: Method | None,
        threshold_kvar: float,
        banks_on_kvar: ArrayInput,
        threads: int | None,
        corrections: Corrections | None = None,
    ) -> None:
        """`corrections` are applied to what is pushed. A whole record comes with its own already applied."""
        self.interval = duration_ns(interval)
        if self.interval % SECOND:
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
        self._log = ReadLog(corrections=corrections or Corrections())
        self._corrects = any(self._log.corrections)
        self._warned: set[str] = set()
        self._nothing: Reduction | None = None  # what most pushes return, made once

    def push(self, phasors: Phasors) -> Reduction:
        averager = self._averager
        if averager is None or type(phasors) is not Phasors or len(phasors.v_mag) != averager.phases:
            averager = self._averager_for(phasors)
        if self._corrects:
            phasors = apply_options(phasors, self._log.corrections, self._log.corrections.phases)
        stamps = phasors._stamps
        if len(stamps) and (stamps.item(0) <= averager.newest or stamps.item(-1) >= LIKELY_TO):
            if self._began_far_ahead(averager, as_sorted_ns(stamps)):
                self._log.counts["stray_frames"] += averager.frames
                self._averager = None
                averager = self._averager_for(phasors)
            phasors = self._drop_untimely(phasors, averager.newest)
        n, step = len(phasors._stamps), averager.timing.item(STEP) or SECOND
        if not n:
            return self.report([])
        if n > BLOCK:
            parts = list(sum_in_blocks(phasors, self._threads, step))  # all, before any is taken
            closed = [final for part in parts if (final := averager.add(part))]
        elif stretches := sum_frames(phasors, 0, n, known_step=step):
            closed = [final] if (final := averager.add(stretches)) else []
        else:
            raise order_error(stamps)
        self._averager, self._log.angle_unit = averager, phasors.angle_unit
        return self.report(closed) if closed or not self._nothing else self._nothing

    def flush(self) -> Reduction:
        return self._finish([])

    def number_phases(self, phases: tuple[int, ...]) -> None:
        """Give the source's numbers of the phases, by which the corrections name them."""
        self._log.corrections = self._log.corrections._replace(phases=phases)

    @property
    def newest(self) -> int:
        return self._averager.newest if self._averager else -TIME_LIMIT

    def _averager_for(self, phasors: Phasors) -> Averager:
        if not isinstance(phasors, Phasors):
            raise InputError(f"expected Phasors, not {type(phasors).__name__}")
        return self._averager_of(len(phasors.v_mag))

    def _averager_of(self, phases: int) -> Averager:
        if self._averager is None:
            return Averager(
                self.interval, self._capbank, self._threshold, check_banks_on(self._banks_on, phases)
            )
        if phases != self._averager.phases:
            raise InputError(
                f"these frames have {phases} phases, but earlier ones had {self._averager.phases}"
            )
        return self._averager

    def _began_far_ahead(self, averager: Averager, stamps: Ints) -> bool:
        """Whether all frames so far came from a clock with no fix, which would make every good one late.

        So it is if they have given no row yet, and are outnumbered by frames from a day or more before.
        """
        if not LIKELY_FROM <= stamps.item(-1) < min(averager.newest - DAY, LIKELY_TO):
            return False
        if averager.newest >= LIKELY_TO:  # only a stream of format version 1 can have taken such a frame
            return True
        behind = self._log.counts["late_frames"] + len(stamps)
        return not averager.timing[TOTAL_FRAMES] and behind >= averager.frames

    def _drop_untimely(self, phasors: Phasors, newest: int) -> Phasors:
        # One stamp from 2099 would make every good frame after it late.
        stop = int(phasors._stamps.searchsorted(LIKELY_TO))
        late = int(phasors._stamps[:stop].searchsorted(newest, "right"))
        self._log.counts.update(late_frames=late, stray_frames=len(phasors) - stop)
        self._nothing = None
        return phasors[late:stop]

    def reduce_phasors(self, chunks: Iterable[Phasors], log: ReadLog, tz: str | None) -> Reduction:
        """Push every chunk and flush, judging the quality once. A whole record has no late frames."""
        closed, self._log = [], log
        for chunk in chunks:
            averager = self._averager = self._averager_for(chunk)
            self._log.angle_unit = chunk.angle_unit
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

    def reduce_stretches(
        self, parts: Iterable[Stretches], log: ReadLog, tz: str | None, label: str
    ) -> Reduction:
        """The same for sums that are already made, and in order. `label` leads the warnings."""
        closed, self._log = [], log
        for stretches in parts:
            self._averager = self._averager_of(stretches.phases)
            closed.append(self._averager.add(stretches))
        return self._finish(closed, tz, label)

    def _finish(self, closed: list[Closed | None], tz: str | None = None, label: str = "") -> Reduction:
        last = self._averager.flush() if self._averager else None
        return self.report([part for part in (*closed, last) if part], True, tz, label)

    def report(
        self, closed: list[Closed], final: bool = False, tz: str | None = None, label: str = ""
    ) -> Reduction:
        quality, notes = assess(
            self._averager, self._log, settled=self._capbank == "settled", final=final, tz=tz
        )
        phases, banks = (
            (self._averager.phases, self._averager.compensator.detector.banks) if self._averager else (0, ())
        )
        reduction = assemble(closed, phases, quality, self.interval, banks)
        self._nothing = without_rows(reduction)
        fresh = [label + message for kind, message in notes.items() if kind not in self._warned]
        self._warned.update(notes)
        warn(fresh)
        return reduction

    def to_state(self) -> State:
        return {
            "interval_s": self.interval // SECOND,
            "capbank": self._capbank,
            "threshold_kvar": self._threshold,
            "banks_on_kvar": self._banks_on,
            "corrections": self._log.corrections._asdict(),
            "angle_unit": self._log.angle_unit,
            "dropped": dict(self._log.counts),
            "warned": sorted(self._warned),
            "averager": self._averager.to_state() if self._averager else None,
        }

    @classmethod
    def from_state(cls, state: State, threads: int) -> Self:
        """Of this format version or an earlier one."""
        state = state if "corrections" in state else _from_version_1(state)
        settings = {name: state[name] for name in ("capbank", "threshold_kvar", "banks_on_kvar")}
        corrections = Corrections.of(state["corrections"])
        stream = cls(f"{state['interval_s']}s", threads=threads, corrections=corrections, **settings)
        stream._log.counts, stream._log.angle_unit = Counter(state["dropped"]), state["angle_unit"]
        stream._warned = set(state["warned"])
        if saved := state["averager"]:
            stream._averager = stream._averager_of(len(saved["tallies"]))
            stream._averager.restore(saved)
        return stream


def _from_version_1(state: State) -> State:
    """It followed each phase on its own, and knew neither corrections nor changes of wiring."""
    if averager := state["averager"]:
        phases = {
            key: [phase[key] for phase in averager["compensators"]] for key in averager["compensators"][0]
        }
        detector = {"ledgers": phases["ledger"], "spent": phases["spent"]}
        compensator = {"levels": phases["level"], "history": phases["history"], "detector": detector}
        averager = averager | {"compensator": compensator, "wiring": None}
    return state | {"corrections": {}, "averager": averager}
