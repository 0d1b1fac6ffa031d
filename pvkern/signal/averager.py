"""The light, stateful stage: from stretches in time order to capacitor events and interval means."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels import late, layout
from pvkern._saved import State
from pvkern._time import SECOND, TIME_LIMIT
from pvkern.signal.capbanks import Compensator, Event, Method
from pvkern.signal.stretches import Stretches, join


class Closed(NamedTuple):
    """Intervals that have become final."""

    starts: Ints
    means: Floats
    """`(phases, 4, intervals)`: P, Q, compensated Q and the count."""
    events: list[Event]


class Averager:
    """Holds stretches until no later frame can change their interval, and tallies them as it lets go."""

    def __init__(
        self, interval: int, method: Method | None, threshold_kvar: float, on_kvar: list[float]
    ) -> None:
        self._interval = interval
        self._delay = layout.HORIZON * SECOND if method == "settled" else 0
        self._compensators = [Compensator(k, method, threshold_kvar, on) for k, on in enumerate(on_kvar)]
        self._held: list[Stretches] = []
        self._due = -TIME_LIMIT
        self.phases = len(on_kvar)
        self.newest = -TIME_LIMIT
        """Frames up to this stamp can no longer be added."""
        self.timing: Ints = np.zeros(8, np.int64)
        self.tallies: Floats = np.zeros((self.phases, layout.TALLIES))

    def add(self, stretches: Stretches) -> Closed | None:
        """Take stretches that are in order and later than `newest`."""
        self._held.append(stretches)
        self.newest = stretches.extents.item(-1, layout.LAST)
        if self.newest < self._due:
            return None
        edge = (self.newest - self._delay) // self._interval * self._interval
        self._due = edge + self._interval + self._delay
        return self._close(edge)

    def flush(self) -> Closed | None:
        if not self._held:
            return None
        edge = (self.newest // self._interval + 1) * self._interval
        self.newest = edge - 1
        return self._close(edge)

    def _close(self, edge: int) -> Closed | None:
        held = join(self._held)
        done = int(np.searchsorted(held.first, edge))
        # A copy, so that the few rows that stay do not keep a large block alive.
        self._held = [held.take(np.arange(done, held.rows))] if done < held.rows else []
        if not done:
            return None
        extents, kernels = held.extents[:done], late.stretches
        starts = kernels.interval_starts(extents, self._interval)
        ends = (starts + self._interval) // SECOND
        means, events = np.empty((self.phases, 4, len(starts))), []
        kernels.tally_timing(extents, self.timing)
        for phase, compensator in enumerate(self._compensators):
            first = compensator.history.shape[1]
            seconds = np.empty((4, first + held.rows + 1))
            seconds[:, :first] = compensator.history
            filled = kernels.fill_seconds(held.extents, held.sums[phase], seconds, first)
            seconds[:, filled] = np.inf  # a second beyond every horizon ends the search
            stop = int(np.searchsorted(seconds[layout.SECOND, :filled], edge // SECOND))
            compensated, found = compensator.advance(seconds, stop)
            kernels.weighted_means(seconds, first, compensated, ends, means[phase])
            kernels.tally_phase(extents, held.sums[phase], held.sums[0], self.tallies[phase])
            events += found
        return Closed(starts, means, events)

    def to_state(self) -> State:
        return {
            "held": join(self._held)._asdict() if self._held else None,
            "newest": self.newest,
            "timing": self.timing,
            "tallies": self.tallies,
            "compensators": [compensator.to_state() for compensator in self._compensators],
        }

    def restore(self, state: State) -> None:
        """Shapes are enforced here, because the kernels trust them."""
        if held := state["held"]:
            extents = np.array(held["extents"], np.int64).reshape(-1, 3)
            self._held = [
                Stretches(extents, np.array(held["sums"], float).reshape(self.phases, len(extents), 4))
            ]
        self.newest = int(state["newest"])
        self.timing[:], self.tallies[:] = state["timing"], state["tallies"]
        for compensator, saved in zip(self._compensators, state["compensators"], strict=True):
            compensator.restore(saved)
