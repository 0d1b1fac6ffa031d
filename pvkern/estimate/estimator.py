"""What every estimator is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from pvkern._arrays import Floats
from pvkern._saved import State
from pvkern.estimate.record.days_off import DaysOff
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Flags

Z_90 = 1.6448536269514722
"""Standard deviations either side of a Gaussian's mean that hold 90 % of it."""


@dataclass(frozen=True)
class Settings:
    """The method, and what the user told it."""

    method: str
    power_factor: Floats | None = None
    weights: tuple[float, float] | None = None
    """α and β."""
    days_off: DaysOff | None = None
    nameplate_kw: float | None = None


class Split(NamedTuple):
    """Generation in each row (NaN where it cannot be known), and its 90 % band if the method has one."""

    pv_kw: Floats
    pv_low_kw: Floats | None = None
    pv_high_kw: Floats | None = None
    load_kw: Floats | None = None
    """Net plus PV, if the method has it already and knows that no row is NaN. It saves a pass."""
    flags: Flags | None = None
    """If the method looks for faults itself. Load is unknown in rows with `Flag.POWER_FAULT`."""
    shared_error_kw: Floats | None = None
    """The part of PV's standard error that the rows have in common, as the capacity's is."""
    warnings: tuple[str, ...] = ()


class Estimator(Protocol):
    """A fitted method. It never changes."""

    @classmethod
    def fit(cls, record: Record, settings: Settings) -> Self: ...

    def settings(self, method: str) -> Settings:
        """Those that it was fitted with, for a refit."""

    @property
    def coefficients(self) -> Mapping[str, float]:
        """Named coefficients, with the paper's signs: `c_eff` is negative."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful about the fit."""

    @property
    def memory(self) -> int:
        """Nanoseconds: a causal split of a row depends on no row that is older than this."""

    def split(self, record: Record, *, causal: bool) -> Split:
        """Estimate PV, on the record of the fit or another. If `causal`, no row depends on a later one."""

    def describe(self) -> str:
        """The fit as a table for people."""

    def to_state(self) -> State: ...

    @classmethod
    def from_state(cls, state: State) -> Self: ...
