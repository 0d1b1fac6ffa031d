"""The capacitor banks that a record's switchings show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pyarrow as pa

from pvkern.signal.ledger import SAME_SIZE, BankSize, Ledger, misfit


@dataclass(frozen=True)
class Bank:
    """A capacitor bank, or several of one size on the same phases, which cannot be told apart."""

    kvar: float
    """The mean step of one bank, summed over its phases. That is its output in service, not its rating."""
    phases: tuple[int, ...]
    """Those in which it switches, counted from 1."""
    operations: int
    """How often one came on or went off."""
    share_on: float
    """Of the time from the record's start to its end; the mean, if there are several."""
    count: int = 1
    """How many such banks there are."""

    def __str__(self) -> str:
        return (
            f"{f'{self.count} × ' * (self.count > 1)}{self.kvar:.0f} kvar on "
            f"phase{'s' * (len(self.phases) > 1)} {','.join(map(str, self.phases))}: "
            f"{self.operations:,} operation{'s' * (self.operations != 1)}, "
            f"on for {self.share_on:.0%} of the time"
        )


def banks_table(banks: Sequence[Bank]) -> pa.Table:
    """A row for each, with its phases as text."""
    kinds = pa.float64(), pa.string(), pa.int64(), pa.float64(), pa.int64()
    rows = [vars(bank) | {"phases": " ".join(map(str, bank.phases))} for bank in banks]
    return pa.Table.from_pylist(rows, pa.schema(zip(Bank.__annotations__, kinds, strict=True)))


Gang: TypeAlias = dict[int, BankSize]
"""One bank's entries in the ledgers, by phase from 1."""


def gangs_in(ledgers: Sequence[Ledger]) -> list[Gang]:
    """The sizes that were seen to switch, joined across the phases that switch together. Largest first."""
    gangs: list[Gang] = []
    for phase, ledger in enumerate(ledgers, 1):
        for size in sorted(ledger.sizes, key=lambda size: -size.operations):
            if size.ganged is None or not size.operations:
                continue
            fits = [
                (misfit(first.kvar, size.kvar), k)
                for k, gang in enumerate(gangs)
                if size.ganged and phase not in gang and (first := gang[min(gang)]).ganged
            ]
            if fits and min(fits)[0] <= SAME_SIZE:
                gangs[min(fits)[1]][phase] = size
            else:
                gangs.append({phase: size})
    return sorted(gangs, key=lambda gang: -sum(size.kvar for size in gang.values()))


def bank_of(gang: Gang, start: float, end: float) -> Bank:
    """Over the seconds from `start` to `end`. A phase that missed switchings is not asked about them."""
    best = max(gang.values(), key=lambda size: size.operations)
    count = max(best.most - best.fewest, 1)
    share = (best.seconds_on(end) / (end - start) - best.fewest) / count
    kvar = sum(size.kvar for size in gang.values())
    return Bank(kvar, tuple(gang), best.operations, min(max(share, 0.0), 1.0), count)
