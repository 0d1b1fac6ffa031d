"""The result of reducing phasors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvkern._arrays import Floats, Ints
from pvkern._arrow import by_phase, to_table
from pvkern._tabular import Tabular
from pvkern._time import Times, as_datetime, format_duration
from pvkern.signal.averager import Closed
from pvkern.signal.banks import Bank
from pvkern.signal.capbanks import events_table
from pvkern.signal.quality import Quality


@dataclass(frozen=True, eq=False)
class Reduction(Tabular):
    """Mean power over intervals. `time` is `(m,)` and holds their starts; the other arrays are `(phases, m)`.

    An interval with no usable frame has no row. A phase with none has NaN and a count of zero.
    """

    time: Times
    """`(m,)`, UTC: the start of each interval."""
    p_kw: Floats
    """Real power. Consumption is positive."""
    q_kvar: Floats
    """Reactive power, as measured."""
    q_compensated_kvar: Floats
    """Reactive power as it would be with the capacitor banks off."""
    count: Ints
    """The usable frames in each mean."""
    events: pa.Table
    """`time`, `phase` (from 1), `step_kvar` (the change in measured Q), `uncertain` and `compensated`."""
    quality: Quality
    """The health of the frames, with the warnings."""
    interval: np.timedelta64
    """The length of a row."""
    banks: tuple[Bank, ...] = ()
    """Those that "settled" saw switching, largest first. For a `Reducer`, in all that is final so far."""
    tz: str | None = None
    """The feeder's zone, if it was given."""

    def to_arrow(self) -> pa.Table:
        """`time`, the sums over the phases (NaN if one is missing), then each phase's means and count."""
        means = {
            "p{}_kw": self.p_kw,
            "q{}_kvar": self.q_kvar,
            "q{}_compensated_kvar": self.q_compensated_kvar,
        }
        columns = {"time": self.time} | {name.format(""): rows.sum(axis=0) for name, rows in means.items()}
        for name, rows in (*means.items(), ("count{}", self.count)):
            columns |= by_phase(name, rows)
        return to_table(columns)

    def _warnings(self) -> Sequence[str]:
        return self.quality.warnings

    def __repr__(self) -> str:
        interval = format_duration(int(self.interval.astype(np.int64)))
        return (
            f"Reduction({len(self.time)} intervals of {interval}, {len(self.p_kw)} phases, "
            f"{self.events.num_rows} events, {len(self.quality.warnings)} warnings)"
        )


_NO_EVENTS = events_table([])


def assemble(
    parts: Sequence[Closed], phases: int, quality: Quality, interval: int, banks: tuple[Bank, ...]
) -> Reduction:
    starts = np.concatenate([np.empty(0, np.int64), *(part.starts for part in parts)])
    means = np.concatenate([np.empty((phases, 4, 0)), *(part.means for part in parts)], axis=2)
    used = means[:, 3].any(axis=0)
    p, q, compensated, count = means.transpose(1, 0, 2).compress(used, axis=2)
    events = [event for part in parts for event in part.events]
    return Reduction(
        as_datetime(starts[used]),
        p,
        q,
        compensated,
        count.astype(np.int64),
        events_table(events) if events else _NO_EVENTS,
        quality,
        np.timedelta64(interval, "ns"),
        banks,
    )


def without_rows(reduction: Reduction) -> Reduction:
    none = np.empty((len(reduction.p_kw), 0))
    time, count = np.empty(0, reduction.time.dtype), none.astype(np.int64)
    return Reduction(
        time, none, none, none, count, _NO_EVENTS, reduction.quality, reduction.interval, reduction.banks
    )
