"""The rows of a disaggregation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Floats
from pvkern._time import Times
from pvkern.estimate.record.spells import Flags
from pvkern.estimate.summary import Rows, summarise

if TYPE_CHECKING:
    import pyarrow as pa


_COLUMNS = ("time", "net_kw", "load_kw", "pv_kw")
_BAND_COLUMNS = ("pv_low_kw", "pv_high_kw", "load_low_kw", "load_high_kw", "flags")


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
    flags: Flags = field(default=None, kw_only=True)  # type: ignore[arg-type]
    """For each row, the bits of `Flag` that say why it is doubtful. Zero for a sound row."""
    shared_error_kw: Floats | None = field(default=None, kw_only=True)
    """The part of PV's standard error that the rows have in common, and that no sum averages out."""
    tz: str | None = field(default=None, kw_only=True)
    """The feeder's zone, if it was given."""

    def __post_init__(self) -> None:
        if self.flags is None:
            object.__setattr__(self, "flags", np.zeros(len(self.time), np.uint16))

    @property
    def load_low_kw(self) -> Floats | None:
        """With `load_high_kw`, the 90 % band on load. None if the method gives no band."""
        return self._load_beside(self.pv_low_kw)

    @property
    def load_high_kw(self) -> Floats | None:
        """The top of the 90 % band on load."""
        return self._load_beside(self.pv_high_kw)

    def _load_beside(self, pv_kw: Floats | None) -> Floats | None:
        return None if pv_kw is None else np.where(np.isnan(self.load_kw), np.nan, self.net_kw + pv_kw)

    def summary(self, by: str | None = None) -> "pa.Table":
        """PV energy, the peak load and the lowest daytime load, each with a 90 % interval if there is a band.

        Args:
            by: "day", "month" or "year" on the feeder's clock, for a row each. By default one row covers the
                record. With no `tz`, the clock is set by the sun.

        The columns are `start`, `coverage` (the share of the period whose load is known), `pv_kwh`,
        `load_kwh`, `peak_net_kw`, `peak_time`, `peak_load_kw` and `min_daytime_load_kw` (10:00 to 16:00), and
        their intervals, as `pv_low_kwh` and `pv_high_kwh`. Energies are of the known rows alone. The extremes
        leave out rows in which the feeder was dead or rearranged, or its meter at fault. What is unknown is
        null.
        """
        none = np.full(len(self.time), np.nan)
        band = (
            none if values is None else values
            for values in (self.pv_low_kw, self.pv_high_kw, self.shared_error_kw)
        )
        low_kw, high_kw, shared_kw = band
        rows = Rows(
            self.time.view(np.int64),
            self.net_kw,
            self.load_kw,
            self.pv_kw,
            low_kw,
            high_kw,
            shared_kw,
            self.flags,
        )
        return summarise(rows, self.tz, by)

    def to_arrow(self) -> "pa.Table":
        """`time, net_kw, load_kw, pv_kw`, and if there is a band, those on PV and on load, and `flags`."""
        from pvkern._arrow import to_table

        names = _COLUMNS if self.pv_low_kw is None else _COLUMNS + _BAND_COLUMNS
        return to_table({name: getattr(self, name) for name in names})


def by_row(estimate: Estimate) -> dict[str, NDArray[Any]]:
    """The fields that have an entry for each row."""
    return {name: values for name, values in vars(estimate).items() if isinstance(values, np.ndarray)}
