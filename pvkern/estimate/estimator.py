"""What every estimator is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from pvkern._arrays import Bools, Floats, Ints
from pvkern._saved import State


class Stuck(NamedTuple):
    """A day or more of rows in which a series does not move as it must."""

    meaning: str
    start: int
    stop: int


@dataclass(frozen=True)
class Record:
    """A feeder's checked measurements on one clock. Any value that is not finite is missing."""

    time: Ints
    """`(n,)`, increasing, perhaps with gaps."""
    step: int
    """The usual time from one row to the next, in nanoseconds."""
    tz: str | None
    net_kw: Floats
    """`(n,)`, the sum over the phases."""
    q_kvar: Floats | None
    """`(n,)`, the sum over the phases."""
    phase_p_kw: Floats
    """`(phases, n)`."""
    phase_q_kvar: Floats | None
    raw_proxies: Floats
    """`(proxies, n)`, aligned to `time`. With no proxy it has no rows."""
    proxies: Floats
    """The same after the moving average."""
    day: Bools
    """Rows where a proxy is above its night threshold."""
    night: Bools
    """Rows where a proxy is known and none is above its threshold. A row may be neither day nor night."""
    clear_sky: bool = False
    """Whether the proxy is a clear-sky model, and so knows nothing of clouds."""
    warnings: tuple[str, ...] = ()
    """What is doubtful about the measurements themselves."""
    stuck: tuple[Stuck, ...] = ()


class Split(NamedTuple):
    """Generation in each row (NaN where it cannot be known), and its 90 % band if the method has one."""

    pv_kw: Floats
    pv_low_kw: Floats | None = None
    pv_high_kw: Floats | None = None
    load_kw: Floats | None = None
    """Net plus PV, if the method has it already and knows that no row is NaN. It saves a pass."""


class Estimator(Protocol):
    """A fitted method. It never changes, and is made by its class's `fit(record, ...)`."""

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
