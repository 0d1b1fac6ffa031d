"""A feeder's record, as every estimator takes it."""

from dataclasses import dataclass, field
from typing import Any

from pvkern._arrays import Bools, Floats, Ints
from pvkern.estimate.record.spells import Spell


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
    spells: tuple[Spell, ...] = ()
    """Faults that show without a model. Their readings are still in the arrays."""
    sky: Floats | None = None
    """The clear sky's irradiance, where a location was given beside a proxy."""
    temperature_c: Floats | None = None
    proxy_shift: int = 0
    """Nanoseconds that were added to the proxy's stamps."""
    clock_is_off: bool = False
    """Whether a proxy's clock has been found to disagree with the feeder's."""
    night_is_given: bool = False
    """Whether the user said where night begins, so that there is no PV in it."""
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    """What a fit made of these rows, which its split need not make again."""
