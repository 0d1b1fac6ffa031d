"""What a disaggregation gives back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pvkern._arrays import Floats
from pvkern._time import Times, format_ns

if TYPE_CHECKING:
    import pyarrow as pa

    from pvkern.estimate.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Disaggregation:
    """A feeder's net power as load less PV: `net_kw = load_kw − pv_kw`. What cannot be known is NaN.

    `time` and `net_kw` may be read-only views of the arrays that were passed in.
    """

    time: Times
    """`(n,)`, UTC: the start of each row's interval."""
    net_kw: Floats
    load_kw: Floats
    pv_kw: Floats
    """Generation is positive."""
    pv_low_kw: Floats | None
    """With `pv_high_kw`, the 90 % band on PV. None if the method gives no band."""
    pv_high_kw: Floats | None
    model: "Model"
    """With a moving window, the last model."""
    warnings: tuple[str, ...] = ()
    coefficient_history: "pa.Table | None" = None
    """With a moving window, a row for each fit: the `time` from which it was used, and its coefficients."""

    def to_arrow(self) -> "pa.Table":
        """The columns `time, net_kw, load_kw, pv_kw`, then `pv_low_kw, pv_high_kw` if there is a band."""
        from pvkern._arrow import to_table

        names = ("time", "net_kw", "load_kw", "pv_kw", "pv_low_kw", "pv_high_kw")
        return to_table({name: values for name in names if (values := getattr(self, name)) is not None})

    def __repr__(self) -> str:
        parts = [repr(self.model.method), f"{len(self.time)} rows"]
        if len(self.time):
            first, last = self.time.view(np.int64)[[0, -1]]
            parts.append(f"{format_ns(first)} to {format_ns(last)}")
        known = np.isfinite(self.load_kw)
        if known.any():
            parts.append(f"mean load {self.load_kw[known].mean():.4g} kW")
            parts.append(f"peak PV {self.pv_kw[known].max():.4g} kW")
        if not known.all():
            parts.append(f"{np.count_nonzero(~known)} rows unknown")
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning(s)")
        return f"Disaggregation({', '.join(parts)})"
