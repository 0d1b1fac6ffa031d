"""Which capacitor banks are on, so that compensation cannot drift.

A bank's output varies with V², so it never goes off by quite the step by which it came on, and a running
sum of the steps wanders. Here a step cancels the earlier steps that it undoes, whatever their exact sizes.
A missed switching would still leave a step standing for ever, so the ledger also repairs itself.
"""

from dataclasses import dataclass, field
from itertools import chain, combinations
from typing import NamedTuple, Self

from pvkern._saved import State

SAME_SIZE = 0.2  # ±5 % of voltage at each switching
_USUAL_MISFIT, _NOISY_MISFIT = 0.08, 4.0  # of the step, and standard errors: the two together, under noise
_OTHER_KIND = 0.12  # of misfit, between a step on one phase and a step on all
_MOST_TAKEN_BACK = 0.3
_MOST_SUSPECTS = 8
_MEMORY = 50  # switchings, over which a size is averaged
_PER_EXTRA_BANK = 0.1  # of misfit: how much better a group must fit than a single step
_MOST_AT_ONCE = 3
_RECENT = 12  # standing steps searched for a group; it bounds the work on noise
_MOST_SIZES = 32
_MOST_BANKS = 8  # of one size
_PATIENCE = (
    60  # switchings of one size, a month of a daily bank's, before a shift in their count is believed false
)


def misfit(a: float, b: float, noise: float = 0.0) -> float:
    """As a share of the larger. Noise excuses as much as it adds to the spread that voltage makes."""
    larger = max(abs(a), abs(b))
    return abs(a - b) / larger * SAME_SIZE / max(SAME_SIZE, _USUAL_MISFIT + _NOISY_MISFIT * noise / larger)


class Step(NamedTuple):
    kvar: float
    """As compensation: positive for a bank that came on."""
    ganged: bool | None = None
    """Whether the other phases switched with it, if that is known."""

    def may_be(self, ganged: bool | None) -> bool:
        return self.ganged is None or ganged is None or self.ganged == ganged

    def misfit(self, *others: "Step", noise: float = 0.0) -> float:
        """How far it is from undoing them, beyond what its standard error excuses."""
        strangers = not all(self.may_be(other.ganged) for other in others)
        return misfit(sum(other.kvar for other in others), -self.kvar, noise) + _OTHER_KIND * strangers


@dataclass
class BankSize:
    """The banks of one size, by how many of them are on, counted from the start of the record."""

    kvar: float
    fewest: int = 0
    most: int = 0
    fewest_in_watch: int = 0
    most_in_watch: int = 0
    """A watch is a time in which no switching can have been missed."""
    recent: list[int] = field(default_factory=list)
    """The count after each of its last changes."""
    usual: list[int] = field(default_factory=list)
    """The least and the greatest count, when they were last steady."""

    ganged: bool | None = None
    operations: int = 0
    on: int = 0
    since: float = 0.0
    earlier_seconds: float = 0.0
    """`on` is the count from the second `since`, and this is the sum of the counts of all seconds before."""

    def seconds_on(self, now: float) -> float:
        return self.earlier_seconds + self.on * (now - self.since)

    def lasting_shift(self) -> int:
        """By how many banks the recent counts lie beyond zero, or beside their usual range."""
        if len(self.recent) < _PATIENCE:
            return 0
        low, high = min(self.recent), max(self.recent)
        if low > 0 or high < 0:
            return low if low > 0 else high
        halves = self.recent[: _PATIENCE // 2], self.recent[_PATIENCE // 2 :]
        if any(low not in half or high not in half for half in halves):
            return 0
        if not self.usual or high - low != self.usual[1] - self.usual[0]:
            self.usual = [low, high]
        return low - self.usual[0]

    def begin_watch(self) -> None:
        self.fewest_in_watch = self.most_in_watch = self.on

    def shift_watch(self, banks: int) -> None:
        self.fewest_in_watch += banks
        self.most_in_watch += banks


@dataclass
class Ledger:
    """One phase's banks."""

    standing: list[Step] = field(default_factory=list)
    sizes: list[BankSize] = field(default_factory=list)
    leftover: float = 0.0
    """What the last cancellation wrote off."""
    repairs: int = 0
    suspects: list[Step] = field(default_factory=list)
    """Steps that were not taken for a bank's, but may have been one, and that nothing has undone."""

    @classmethod
    def starting_with(cls, on_kvar: float) -> Self:
        return cls([Step(on_kvar)], [BankSize(on_kvar, most=1, most_in_watch=1, on=1)]) if on_kvar else cls()

    @classmethod
    def from_state(cls, state: State) -> Self:
        """In format version 1 a step is only its kvar, and a size has no `on`."""
        ledger = cls(
            [Step(*step) if isinstance(step, list | tuple) else Step(step) for step in state["standing"]],
            [BankSize(**size) for size in state["sizes"]],
            state["leftover"],
            state["repairs"],
            [Step(*step) for step in state.get("suspects", ())],
        )
        for size, saved in zip(ledger.sizes, state["sizes"], strict=True):
            size.on = saved.get("on", ledger._on(size))
        return ledger

    @property
    def level(self) -> float:
        return sum((step.kvar for step in self.standing), 0.0)

    def knows(self, step: Step) -> bool:
        return self._size_of(step, SAME_SIZE) is not None

    def lose_sight(self) -> None:
        """Note that any switching may have been missed here."""
        for size in self.sizes:
            size.begin_watch()

    def suspect(self, step: Step) -> None:
        """Note a step that may have been a bank's. Two that undo each other hide nothing."""
        if not self._clear_suspect(step):
            self.suspects = [*self.suspects, step][-_MOST_SUSPECTS:]

    def switch(self, step: Step, noise: float = 0.0, now: float = 0.0, *, unsure: bool = False) -> None:
        """Enter a bank's step, whose standard error is `noise`, at the second `now`.

        One that is `unsure` may have been no bank's, so a watch of its size cannot reach across it.
        """
        size = self._size_of(step, SAME_SIZE, noise) or self._size_undone_by(step, noise)
        if size and unsure:
            size.begin_watch()
        explained = self._clear_suspect(step, noise if size else noise / 2)
        undone, leftover = self._undone_by(step, size, noise), self.leftover
        self.leftover = sum(other.kvar for other in undone) + step.kvar if undone else 0.0
        for other in undone:
            self.standing.remove(other)
        if not undone:
            if (
                misfit(leftover, -step.kvar) <= SAME_SIZE
            ):  # a small bank came on with the last, and follows it
                return
            size = self._admit(step, size, explained)
        for own in filter(None, map(self._size_of, undone) if len(undone) > 1 else [size]):
            own.operations += 1
        if size and len(undone) <= 1:
            size.kvar += (abs(step.kvar) - size.kvar) / min(size.operations, _MEMORY)
            size.ganged = step.ganged if size.ganged is None else size.ganged
            self.suspects = [other for other in self.suspects if self._size_of(other) is not size]
        self._recount(now)
        if size and unsure:
            size.begin_watch()

    def _recount(self, now: float) -> None:
        for size in self.sizes:
            if size.recent[-1:] != [on := self._on(size)]:
                size.recent = [*size.recent, on][-_PATIENCE:]
                self._undo_shift(size)
                on = self._on(size)
            size.earlier_seconds, size.since, size.on = size.seconds_on(now), now, on
            size.fewest, size.most = min(size.fewest, on), max(size.most, on)
            size.fewest_in_watch = min(size.fewest_in_watch, on)
            size.most_in_watch = max(size.most_in_watch, on)

    def _size_undone_by(self, step: Step, noise: float) -> BankSize | None:
        """A bank that volt-var control made to look smaller is likelier than a new one that was on unseen."""
        other = min(self.standing, key=step.misfit, default=None)
        if (
            other
            and step.misfit(other) <= _MOST_TAKEN_BACK
            and step.misfit(other, noise=3 * noise) <= SAME_SIZE
        ):
            return self._size_of(other)
        return None

    def _clear_suspect(self, step: Step, noise: float = 0.0) -> bool:
        """Forget the suspect that `step` undoes, if there is one."""
        best = min(self.suspects, key=step.misfit, default=None)
        if best is None or step.misfit(best, noise=noise) > SAME_SIZE:
            return False
        self.suspects.remove(best)
        return True

    def _undone_by(self, step: Step, size: BankSize | None, noise: float) -> tuple[Step, ...]:
        """The standing steps that best add up to the opposite of `step`: one of its size, a few, or all."""
        few = (combinations(self.standing[-_RECENT:], count) for count in range(1, _MOST_AT_ONCE + 1))
        fits = {group: step.misfit(*group, noise=noise) for group in chain(*few, [tuple(self.standing)])}
        fits = {group: fit for group, fit in fits.items() if fit <= SAME_SIZE}
        own = [
            other for other in self.standing if other.kvar * step.kvar < 0 and self._size_of(other) is size
        ]
        if size and own:  # then a step of another size or kind is another bank's, however well it fits
            fits = {group: fit for group, fit in fits.items() if len(group) > 1}
            fits[(min(own, key=step.misfit),)] = misfit(size.kvar, abs(step.kvar), noise)
        return min(fits, key=lambda group: fits[group] + _PER_EXTRA_BANK * len(group), default=())

    def _admit(self, step: Step, size: BankSize | None, explained: bool) -> BankSize | None:
        """Let a step stand, unless the opposite switching was missed, which has done its work already.

        That is so if the step needs more banks of its size than have been seen, and either it undoes a
        suspect, and so is `explained`, or no one watch has shown so many.
        """
        way = 1 if step.kvar > 0 else -1
        if size is None:
            missed = explained and way < 0
            if len(self.sizes) < _MOST_SIZES:
                self.sizes.append(size := BankSize(abs(step.kvar), most=int(missed), ganged=step.ganged))
        else:
            on = size.on + way
            swing = on - size.fewest_in_watch if way > 0 else size.most_in_watch - on
            shown = swing > size.most - size.fewest and abs(on) <= _MOST_BANKS and not explained
            if missed := not (size.fewest <= on <= size.most or shown):
                size.shift_watch(0 if explained else -way)
        if missed:
            self.repairs += 1
        else:
            self.standing.append(step)
        return size

    def _undo_shift(self, size: BankSize) -> None:
        """Drop the standing steps by which the count of these banks has shifted for good."""
        if not (shift := size.lasting_shift()):
            return
        own = [step for step in self.standing if self._size_of(step) is size and step.kvar * shift > 0]
        if len(own) < abs(shift):
            return
        for step in own[: abs(shift)]:
            self.standing.remove(step)
        size.fewest = size.fewest_in_watch = min(size.recent) - shift
        size.most = size.most_in_watch = max(size.recent) - shift
        size.recent = []
        self.repairs += 1

    def _size_of(self, step: Step, tolerance: float = 2 * SAME_SIZE, noise: float = 0.0) -> BankSize | None:
        kvar, nearest, least = abs(step.kvar), None, tolerance
        for size in self.sizes:
            if (off := misfit(size.kvar, kvar, noise)) <= least and step.may_be(size.ganged):
                nearest, least = size, off
        return nearest

    def _on(self, size: BankSize) -> int:
        return sum(1 if step.kvar > 0 else -1 for step in self.standing if self._size_of(step) is size)
