"""Which capacitor banks are on, so that compensation cannot drift.

A bank's output varies with V², so it never goes off by quite the step by which it came on, and a running
sum of the steps wanders. Here a step cancels the earlier step that it undoes, whatever their exact sizes.
"""

from dataclasses import dataclass, field
from itertools import combinations

_SAME_SIZE = 0.2  # ±5 % of voltage at each switching
_MOST_AT_ONCE = 3
_RECENT = 12  # standing steps searched for a combination; it bounds the work on noise
_MOST_SIZES = 32


def _same_size(a: float, b: float) -> bool:
    return abs(abs(a) - abs(b)) <= _SAME_SIZE * max(abs(a), abs(b))


@dataclass
class BankSize:
    """The banks of one size, by how many of them are on, counted from the start of the record."""

    kvar: float
    fewest: int = 0
    most: int = 0
    fewest_in_watch: int = 0
    most_in_watch: int = 0
    """A watch is a time in which no switching can have been missed."""


@dataclass
class Ledger:
    """One phase's banks. Amounts are compensation: positive for a bank that came on."""

    standing: list[float] = field(default_factory=list)
    sizes: list[BankSize] = field(default_factory=list)

    @property
    def level(self) -> float:
        return sum(self.standing, 0.0)

    def knows(self, amount: float) -> bool:
        return self._size_of(amount) is not None

    def lose_sight(self) -> None:
        """Note that a switching may have been missed here."""
        for size in self.sizes:
            size.fewest_in_watch = size.most_in_watch = self._on(size)

    def switch(self, amount: float) -> None:
        undone = self._undone_by(amount)
        for other in undone:
            self.standing.remove(other)
        if not undone:
            self._admit(amount)
        for size in self.sizes:
            on = self._on(size)
            size.fewest, size.most = min(size.fewest, on), max(size.most, on)
            size.fewest_in_watch, size.most_in_watch = (
                min(size.fewest_in_watch, on),
                max(size.most_in_watch, on),
            )

    def _undone_by(self, amount: float) -> tuple[float, ...]:
        """The fewest standing steps that add up to the opposite of `amount`."""
        for count in range(1, _MOST_AT_ONCE + 1):
            groups = combinations(self.standing[-_RECENT:], count)
            best = min(groups, key=lambda group: abs(sum(group) + amount), default=())
            if best and abs(sum(best) + amount) <= _SAME_SIZE * max(abs(sum(best)), abs(amount)):
                return best
        return ()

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
        swing = max(size.most_in_watch, on) - min(size.fewest_in_watch, on)
        if size.fewest <= on <= size.most or swing > size.most - size.fewest:
            self.standing.append(amount)
        else:
            size.fewest_in_watch -= way
            size.most_in_watch -= way

    def _size_of(self, amount: float) -> BankSize | None:
        nearest = min(self.sizes, key=lambda size: abs(size.kvar - abs(amount)), default=None)
        return nearest if nearest and _same_size(nearest.kvar, amount) else None

    def _on(self, size: BankSize) -> int:
        return sum(1 if amount > 0 else -1 for amount in self.standing if self._size_of(amount) is size)
