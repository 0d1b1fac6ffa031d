"""The error of an estimate of PV against a measured truth."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pvkern._arrays import ArrayInput, Bools, Floats, Ints, positive_number
from pvkern._time import DAY, local_ns, zone
from pvkern.errors import InputError
from pvkern.estimate.record.alignment import align
from pvkern.estimate.record.measurements import ProxyInput, as_readings, usual_step
from pvkern.estimate.result import Estimate

if TYPE_CHECKING:
    import pyarrow as pa

_DAYLIGHT = 0.01
_DAYS_SHOWN = 14


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """The error of PV, which is also that of load. Printed, it is a table."""

    rmse_kw: float
    mae_kw: float
    capacity_kw: float
    rows: int
    """How many were scored."""
    missing: int
    """How many of those had no estimate, and counted as zero PV."""
    by_day: "pa.Table"
    """`date`, `rows`, `rmse_kw`, `mae_kw`, `rmse_pct` and `mae_pct`."""
    basis: str
    """In words, which rows were scored and where the capacity came from."""

    @property
    def rmse_pct(self) -> float:
        """In percent of capacity; NaN if that is zero."""
        return 100 * self.rmse_kw / (self.capacity_kw or math.nan)

    @property
    def mae_pct(self) -> float:
        """In percent of capacity; NaN if that is zero."""
        return 100 * self.mae_kw / (self.capacity_kw or math.nan)

    def __str__(self) -> str:
        line = "{!s:<12}{:>8}{:>10.1f}{:>10.1f}{:>9.2f}{:>9.2f}".format
        days = [line(*day.values()) for day in self.by_day.to_pylist()]
        if len(days) > _DAYS_SHOWN:
            days[_DAYS_SHOWN // 2 : -_DAYS_SHOWN // 2] = [f"({len(days) - _DAYS_SHOWN} more)"]
        return "\n".join(
            [
                f"{'Error of PV':<12}{'rows':>8}{'RMSE kW':>10}{'MAE kW':>10}{'RMSE %':>9}{'MAE %':>9}",
                *days,
                line("overall", self.rows, self.rmse_kw, self.mae_kw, self.rmse_pct, self.mae_pct),
                self.basis,
            ]
        )

    def __repr__(self) -> str:
        return (
            f"Score(RMSE {self.rmse_kw:.4g} kW or {self.rmse_pct:.2f} %, MAE {self.mae_kw:.4g} kW or "
            f"{self.mae_pct:.2f} %, of {self.capacity_kw:.4g} kW, over {self.rows} rows)"
        )


def score(
    result: Estimate,
    truth: ProxyInput,
    *,
    capacity_kw: float | None = None,
    tz: str | None = None,
    rows: ArrayInput | None = None,
) -> Score:
    """RMSE and MAE of a result's PV, in kW and in percent of capacity, overall and for each day.

    Args:
        result: A missing estimate counts as zero PV, so that giving none is no way to score well.
        truth: Measured generation in kW, positive: an array on `result.time`, or a `(time, values)` pair.
        capacity_kw: The installed capacity. By default it is the truth's peak.
        tz: The zone whose midnights part the days. By default it is the model's, or else UTC.
        rows: A boolean for each row, true to score it. By default, daylight: the rows in which the truth is
            above 1 % of its peak. Rows with no truth are never scored.
    """
    import pyarrow as pa

    if not isinstance(result, Estimate):
        raise InputError(f"result must be a Disaggregation, not {type(result).__name__}")
    time = result.time.view(np.int64)
    true_kw = true_generation(time, truth)
    peak = max(float(np.nanmax(true_kw)), 0.0)
    capacity = peak if capacity_kw is None else positive_number(capacity_kw, "capacity_kw")
    scored, which = _scored_rows(true_kw, peak, rows)
    estimate = result.pv_kw[scored]
    missing = int(np.count_nonzero(np.isnan(estimate)))
    error = np.nan_to_num(estimate) - true_kw[scored]

    tz = (result.tz or "UTC") if tz is None else zone(tz).key
    dates, day, counts = np.unique(local_ns(time[scored], tz) // DAY, return_inverse=True, return_counts=True)
    rmse, mae = np.sqrt(np.bincount(day, error**2) / counts), np.bincount(day, np.abs(error)) / counts
    percent = 100 / (capacity or math.nan)
    by_day = {"date": dates.astype("datetime64[D]"), "rows": counts, "rmse_kw": rmse, "mae_kw": mae}
    source = "assumed from the truth's peak" if capacity_kw is None else "as given"
    basis = f"Scored: {which}; days in {tz}. Capacity: {capacity:.6g} kW, {source}."
    if missing:
        basis += f" {missing} row(s) had no estimate, and count as zero PV."
    return Score(
        rmse_kw=math.sqrt(np.mean(error**2)),
        mae_kw=float(np.mean(np.abs(error))),
        capacity_kw=capacity,
        rows=len(error),
        missing=missing,
        by_day=pa.table(by_day | {"rmse_pct": percent * rmse, "mae_pct": percent * mae}),
        basis=basis,
    )


def on_rows(time: Ints, series: ProxyInput, name: str) -> Floats:
    """One series, given on `time` or on its own clock, with a value or NaN for each row."""
    readings = as_readings(series, len(time), name)
    if len(readings) != 1:
        raise InputError(f"{name} must be one series, summed over the phases, not {len(readings)}")
    clock, values = readings[0]
    if clock is not None:
        values, _ = align(time, usual_step(time) or usual_step(clock) or 1, clock, values, None)
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"{name} has no value for any row; check its dates and its time zone")
    return np.where(known, values, np.nan)


def true_generation(time: Ints, truth: ProxyInput) -> Floats:
    true_kw = on_rows(time, truth, "truth")
    low, high = np.nanpercentile(true_kw, [2, 99.9])
    if low < -max(high, 0.0) and np.nanmax(true_kw) - low > -low / 2:
        raise InputError("truth is mostly negative, but generation is positive here; change its sign")
    return true_kw


def _scored_rows(true_kw: Floats, peak: float, rows: ArrayInput | None) -> tuple[Bools, str]:
    known = np.isfinite(true_kw)
    if rows is None:
        if peak > 0:
            return true_kw > _DAYLIGHT * peak, "daylight rows, where the truth is above 1 % of its peak"
        return known, "every row with a truth, as that shows no generation"
    chosen = np.asarray(rows)
    if chosen.dtype != np.bool_ or chosen.shape != known.shape:
        raise InputError(
            f"rows must be booleans of shape {known.shape}, not {chosen.dtype} of {chosen.shape}"
        )
    if not (chosen & known).any():
        raise InputError("rows selects no row that has a truth")
    return chosen & known, "the chosen rows that have a truth"
