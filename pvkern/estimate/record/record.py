"""A feeder's record, as every estimator takes it."""

from dataclasses import dataclass
from typing import NamedTuple

from pvkern._arrays import Bools, Floats, Ints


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
