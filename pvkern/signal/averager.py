"""The light, stateful stage: from stretches in time order to capacitor events and interval means."""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._kernels import late, layout
from pvkern._saved import State
from pvkern._time import SECOND, TIME_LIMIT
from pvkern.signal.capbanks import Compensator, Method
from pvkern.signal.rewiring import WiringWatch
from pvkern.signal.stretches import Stretches, join
from pvkern.signal.switching import Event

_WORTH_SPARING = 1000  # rows


class Closed(NamedTuple):
    """Intervals that have become final."""

    starts: Ints
    means: Floats
    """`(phases, 4, intervals)`: P, Q, compensated Q and the count."""
    events: list[Event]


class Averager:
    """Holds stretches until no later frame can change their interval, and totals them as it lets go."""

    def __init__(
        self, interval: int, method: Method | None, threshold_kvar: float, on_kvar: list[float]
    ) -> None:
        self._interval = interval
        self._delay = layout.HORIZON * SECOND if method == "settled" else 0
        self.compensator = Compensator(method, threshold_kvar, on_kvar)
        self._held: list[Stretches] = []
        self._due = -TIME_LIMIT
        self.phases = len(on_kvar)
        self.newest = -TIME_LIMIT
        """Frames up to this stamp can no longer be added."""
        self.timing: Ints = np.zeros(8, np.int64)
        self.phase_totals: Floats = np.zeros((self.phases, layout.TOTALS))
        self.wiring = WiringWatch(self.phase_totals)

    @property
    def frames(self) -> int:
        """All that were added."""
        return self.timing.item(layout.TOTAL_FRAMES) + sum(int(part.frames.sum()) for part in self._held)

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
        parts, kernels = _in_few_parts(self._held), late.stretches
        cuts = [(part, int(part.first.searchsorted(edge))) for part in parts]
        # Copies, so that the few rows that stay do not keep a large block alive.
        self._held = [part.take(slice(cut, None)).copy() for part, cut in cuts if cut < part.rows]
        starts, found = np.empty(sum(cut for _, cut in cuts), np.int64), 0
        if not len(starts):
            return None
        for part, cut in cuts:
            done = part.extents[:cut]
            found = kernels.fill_starts(done, self._interval, starts, found)
            kernels.add_timing(done, self.timing)
            for phase, totals in enumerate(self.phase_totals):
                kernels.add_phase_totals(done, part.sums[phase], part.sums[0], totals)
        starts = starts[:found].copy()
        ends, means = (starts + self._interval) // SECOND, np.empty((self.phases, 4, found))
        seconds, firsts = self.compensator.workspace(sum(part.rows for part in parts))
        stops, rows = np.empty_like(firsts), list(zip(seconds, firsts.tolist(), strict=True))
        for phase, (own, first) in enumerate(rows):
            filled = first
            for part in parts:
                filled = kernels.fill_seconds(part.extents, part.sums[phase], own, filled)
            own[:, filled] = np.inf
            stops[phase] = own[layout.SECOND, :filled].searchsorted(float(edge // SECOND))
        compensated, events = self.compensator.advance(stops)
        for phase, (own, first) in enumerate(rows):
            kernels.weighted_means(own, first, compensated[phase], ends, means[phase])
        self.wiring.add(seconds, firsts, stops)
        return Closed(starts, means, events)

    def to_state(self) -> State:
        return {
            "held": join(self._held)._asdict() if self._held else None,
            "newest": self.newest,
            "timing": self.timing,
            "tallies": self.phase_totals,
            "compensator": self.compensator.to_state(),
            "wiring": self.wiring.to_state(),
        }

    def restore(self, state: State) -> None:
        """Shapes are enforced here, because the kernels trust them."""
        if held := state["held"]:
            extents = np.array(held["extents"], np.int64).reshape(-1, 3)
            self._held = [
                Stretches(extents, np.array(held["sums"], float).reshape(self.phases, len(extents), 4))
            ]
        self.newest = int(state["newest"])
        self.timing[:], self.phase_totals[:] = state["timing"], state["tallies"]
        self.compensator.restore(state["compensator"])
        if state["wiring"]:
            self.wiring.restore(state["wiring"])


def _in_few_parts(held: list[Stretches]) -> list[Stretches]:
    """Joined so that no second is in two parts. The bulk of a large last block is spared the copy."""
    last = held[-1]
    if last.rows < _WORTH_SPARING or last.first[-1] - last.first[0] < SECOND:
        return [join(held)]
    cut = int(last.first.searchsorted((last.first[0] // SECOND + 1) * SECOND))
    return [join([*held[:-1], last.take(slice(cut))]), last.take(slice(cut, None))]
