"""Which capacitor banks are on, so that compensation cannot drift.

A bank's output varies with V², so it never goes off by quite the step by which it came on, and a running
sum of the steps wanders. Here a step cancels the earlier steps that it undoes, whatever their exact sizes.
A missed switching would still leave a step standing for ever, so the ledger also repairs itself.
"""

from dataclasses import dataclass, field
from itertools import chain, combinations

_SAME_SIZE = 0.2  # ±5 % of voltage at each switching
_PER_EXTRA_BANK = 0.05  # of misfit: how much better a group must fit than a single step
_MOST_AT_ONCE = 3
_RECENT = 12  # standing steps searched for a group; it bounds the work on noise
_MOST_SIZES = 32
_MOST_BANKS = 8  # of one size
_PATIENCE = (
    60  # switchings of one size, a month of a daily bank's, before a shift in their count is believed false
)


def _misfit(a: float, b: float) -> float:
    return abs(a - b) / max(abs(a), abs(b))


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

    def shift_watch(self, banks: int) -> None:
        self.fewest_in_watch += banks
        self.most_in_watch += banks


@dataclass
class Ledger:
    """One phase's banks. Amounts are compensation: positive for a bank that came on."""

    standing: list[float] = field(default_factory=list)
    sizes: list[BankSize] = field(default_factory=list)
    leftover: float = 0.0
    """What the last cancellation wrote off."""
    repairs: int = 0

    @property
    def level(self) -> float:
        return sum(self.standing, 0.0)

    def knows(self, amount: float) -> bool:
        return self._size_of(amount) is not None

    def lose_sight(self) -> None:
        """Note that any switching may have been missed here."""
        for size in self.sizes:
            size.fewest_in_watch = size.most_in_watch = self._on(size)

    def suspect(self, amount: float) -> None:
        """Note that a step which was not taken for a bank's may have been one."""
        if size := self._size_of(amount):
            if amount < 0:
                size.fewest_in_watch = self._on(size)
            else:
                size.most_in_watch = self._on(size)

    def switch(self, amount: float) -> None:
        undone, leftover, self.leftover = self._undone_by(amount), self.leftover, 0.0
        for other in undone:
            self.standing.remove(other)
        if undone:
            self.leftover = sum(undone) + amount
        elif (
            _misfit(leftover, -amount) > _SAME_SIZE
        ):  # else a small bank came on with the last, and follows it
            self._admit(amount)
        for size in self.sizes:
            if size.recent[-1:] != [self._on(size)]:
                size.recent = [*size.recent, self._on(size)][-_PATIENCE:]
                self._undo_shift(size)
            on = self._on(size)
            size.fewest, size.most = min(size.fewest, on), max(size.most, on)
            size.fewest_in_watch = min(size.fewest_in_watch, on)
            size.most_in_watch = max(size.most_in_watch, on)

    def _undone_by(self, amount: float) -> tuple[float, ...]:
        """The standing steps that best add up to the opposite of `amount`: a few, or all."""
        few = (combinations(self.standing[-_RECENT:], count) for count in range(1, _MOST_AT_ONCE + 1))
        groups = [g for g in chain(*few, [tuple(self.standing)]) if _misfit(sum(g), -amount) <= _SAME_SIZE]
        return min(groups, key=lambda g: _misfit(sum(g), -amount) + _PER_EXTRA_BANK * len(g), default=())

    def _admit(self, amount: float) -> None:
        """Let a step stand, unless it needs more banks of its size than one watch has ever shown.

        Then the opposite switching was missed, and the compensation is already what it should be.
        """
        size = self._size_of(amount)
        if size is None:
            if len(self.sizes) < _MOST_SIZES:
                self.sizes.append(BankSize(abs(amount)))
            self.standing.append(amount)
            return
        way = 1 if amount > 0 else -1
        on = self._on(size) + way
        swing = on - size.fewest_in_watch if way > 0 else size.most_in_watch - on
        if size.fewest <= on <= size.most or (swing > size.most - size.fewest and abs(on) <= _MOST_BANKS):
            self.standing.append(amount)
        else:
            size.shift_watch(-way)
            self.repairs += 1

    def _undo_shift(self, size: BankSize) -> None:
        """Drop the standing steps by which the count of these banks has shifted for good."""
        shift = size.lasting_shift()
        own = [amount for amount in self.standing if self._size_of(amount) is size and amount * shift > 0]
        if not shift or len(own) < abs(shift):
            return
        for amount in own[: abs(shift)]:
            self.standing.remove(amount)
        size.fewest = size.fewest_in_watch = min(size.recent) - shift
        size.most = size.most_in_watch = max(size.recent) - shift
        size.recent = []
        self.repairs += 1

    def _size_of(self, amount: float) -> BankSize | None:
        nearest = min(self.sizes, key=lambda size: abs(size.kvar - abs(amount)), default=None)
        return nearest if nearest and _misfit(nearest.kvar, abs(amount)) <= _SAME_SIZE else None

    def _on(self, size: BankSize) -> int:
        return sum(1 if amount > 0 else -1 for amount in self.standing if self._size_of(amount) is size)
