"""The rows of a disaggregation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pvkern._arrays import Floats
from pvkern._time import Times

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Net power, load and PV in each row. What cannot be known is NaN."""

    time: Times
    """`(n,)`, UTC: the start of each row's interval."""
    net_kw: Floats
    load_kw: Floats
    pv_kw: Floats
    """Generation is positive."""
    pv_low_kw: Floats | None
    """With `pv_high_kw`, the 90 % band on PV. None if the method gives no band."""
    pv_high_kw: Floats | None
    tz: str | None = field(default=None, kw_only=True)
    """The feeder's zone, if it was given."""

    def to_arrow(self) -> "pa.Table":
        """The columns `time, net_kw, load_kw, pv_kw`, then `pv_low_kw, pv_high_kw` if there is a band."""
        from pvkern._arrow import to_table

        names = ("time", "net_kw", "load_kw", "pv_kw", "pv_low_kw", "pv_high_kw")
        return to_table({name: values for name in names if (values := getattr(self, name)) is not None})
