"""What is expected of load and PV in each row, before net power is looked at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern.estimate.adaptive.clock import MINUTES_A_DAY, Calendar, by_minute, is_workday
from pvkern.estimate.adaptive.smoothing import Rows
from pvkern.estimate.record.record import Record


@dataclass(frozen=True, eq=False)
class Shapes:
    """Tables by local hour. Those that are `(2, 24)` are for weekends and then working days."""

    load_kw: Floats
    """`(2, 24)`: the usual load, less `k_eff·Q`."""
    q_kvar: Floats
    """`(2, 24)`: what stands in for a missing Q."""
    q_spread_kvar: float
    """How far Q usually is from that."""
    k_eff: float
    midday: Floats
    """How much of the load's midday rise each hour has."""
    gain_kw: Floats
    """PV in full sun."""
    gain_error_kw: Floats
    brightest: Floats
    """The most sunshine that the fit saw."""

    @cached_property
    def _by_minute(self) -> dict[str, Floats]:
        names = "load_kw", "q_kvar", "midday", "gain_kw", "gain_error_kw", "brightest"
        return {name: by_minute(getattr(self, name)) for name in names}

    def expect(
        self, record: Record, rows: slice | Ints, calendar: Calendar, sun: Floats, roughness: Floats
    ) -> tuple[Rows, Floats, Floats]:
        """The filter's input, the expected PV and its standard error, for the rows that the rest describe."""
        tables, minute = self._by_minute, calendar.minute
        minute_by_kind = minute + MINUTES_A_DAY * is_workday(calendar.day)
        load_kw = tables["load_kw"].take(minute_by_kind)
        missing_q_kw = np.zeros(len(sun))
        if self.k_eff and record.q_kvar is not None:
            q_kvar = record.q_kvar[rows]
            if (missing := ~np.isfinite(q_kvar)).any():
                q_kvar = np.where(missing, tables["q_kvar"].take(minute_by_kind), q_kvar)
                missing_q_kw[missing] = abs(self.k_eff) * self.q_spread_kvar
            load_kw += self.k_eff * q_kvar
        pv_kw = tables["gain_kw"].take(minute) * sun
        surplus_kw = load_kw - pv_kw - record.net_kw[rows]
        surplus_kw[np.isinf(surplus_kw)] = np.nan
        sun = np.fmax(sun, 0.0)
        haze = sun * np.maximum(tables["brightest"].take(minute), sun)
        midday = tables["midday"].take(minute)
        inputs = Rows(record.time[rows], calendar.day, surplus_kw, midday, sun, haze, roughness, missing_q_kw)
        return inputs, pv_kw, tables["gain_error_kw"].take(minute) * sun
