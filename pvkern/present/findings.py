"""Pictures of the answers, each of one panel. The report is made of them."""

from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from pvkern._arrays import Floats
from pvkern._clock import Instant, in_words, zone_in_words
from pvkern._saved import PathLike
from pvkern._time import DAY, HOUR, MINUTE, as_datetime, local_ns, zone
from pvkern.errors import InputError
from pvkern.estimate.estimator import Z_90
from pvkern.estimate.record.measurements import usual_step
from pvkern.pipeline.answers import FULL_COVERAGE, rows_of
from pvkern.pipeline.model import Disaggregation, answers_of, between, coefficients_over_time
from pvkern.pipeline.ranking import Ranking, name_in_print
from pvkern.present.canvas import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    RED,
    Panels,
    finish,
    label,
    panels,
    require,
    show_clock,
)
from pvkern.present.traces import Traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TICKS = 6
_PERIODS = {"day": "%d %b", "month": "%b\n%Y", "year": "%Y"}
_MOST_BARS = 20


def typical_day(
    disaggregation: Disaggregation,
    *,
    path: PathLike | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """Net power, load and PV at each time of day: the mean of the days, and the range of 80 % of them.

    The arguments are those of `result`.
    """
    split, axes = _prepared(disaggregation, start, end, ax)
    time, tz = split.time.view(np.int64), split.tz or "UTC"
    size = max(usual_step(time) or 0, 15 * MINUTE)
    known = np.isfinite(split.load_kw)
    slot = (local_ns(time, tz) % DAY // size)[known]
    slots = np.unique(slot)
    hours = (slots + 0.5) * size / HOUR
    lines = (split.net_kw, GREY, "net"), (split.load_kw, BLUE, "load"), (split.pv_kw, RED, "PV")
    for values, colour, name in lines:
        groups = [values[known][slot == each] for each in slots]
        axes.plot(hours, [group.mean() for group in groups], color=colour, linewidth=1.6, label=name)
        if colour != GREY and groups:
            low, high = np.transpose([np.quantile(group, (0.1, 0.9)) for group in groups])
            axes.fill_between(hours, low, high, color=colour, alpha=0.18, lw=0, label=f"{name}, 80 % of days")
    axes.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    axes.set(xlim=(0, 24), xlabel=f"time of day ({zone_in_words(tz)})")
    label(axes, "A typical day", "kW")
    return finish(axes, path)


def peak(
    disaggregation: Disaggregation,
    *,
    path: PathLike | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """The day of the peak load, and the days on either side.

    The arguments are those of `result`.
    """
    split, axes = _prepared(disaggregation, start, end, ax)
    (row,) = rows_of(split.summary())
    if row["peak_time"] is None:
        label(axes, "No peak: the load is not known in any row", "kW")
        return finish(axes, path)
    instant = row["peak_time"].astimezone(zone(split.tz or "UTC"))
    traces = Traces(split.time, split.tz, instant.date() - timedelta(1), instant.date() + timedelta(2))
    traces.line(axes, split.net_kw, GREY, "net")
    traces.line(axes, split.load_kw, BLUE, "load")
    traces.band(axes, split.load_low_kw, split.load_high_kw, BLUE, "load, 90 % band")
    size, low, high = (row[f"peak_load{part}_kw"] for part in ("", "_low", "_high"))
    name = "peak" if low is None else "peak, 90 % interval"
    at = as_datetime(np.array([int(instant.timestamp()) * 10**9]))
    margins = None if low is None else [[size - low], [high - size]]
    axes.errorbar(at, [size], margins, fmt="o", color=RED, markersize=4, capsize=3, label=name)
    label(axes, f"Around the peak, {in_words(instant)}", "kW")
    show_clock([axes], traces.tz, _TICKS)
    return finish(axes, path)


def energy(
    disaggregation: Disaggregation,
    by: str = "month",
    *,
    path: PathLike | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """PV energy in each local "day", "month" or "year", with its 90 % interval.

    `by` names the period. The other arguments are those of `result`.
    """
    split, axes = _prepared(disaggregation, start, end, ax)
    if by not in _PERIODS:
        raise InputError(f'by must be "day", "month" or "year", not {by!r}')
    rows = rows_of(split.summary(by))
    pv, low, high, coverage = (
        np.array([row[name] for row in rows], float)
        for name in ("pv_kwh", "pv_low_kwh", "pv_high_kwh", "coverage")
    )
    scale, unit = (1000, "MWh") if np.nanmax(pv, initial=0) >= 10_000 else (1, "kWh")
    periods = np.array([row["start"].date() for row in rows], f"datetime64[{by[0].upper()}]")
    at, whole = (periods - periods[0]).astype(np.int64), coverage >= FULL_COVERAGE - 0.04
    for chosen, name, alpha in ((whole, "PV", 1.0), (~whole, f"part of a {by}", 0.4)):
        if chosen.any():
            axes.bar(at[chosen], pv[chosen] / scale, color=ORANGE, alpha=alpha, label=name)
    if np.isfinite(low).any():
        axes.vlines(at, low / scale, high / scale, color=BLACK, linewidth=1, label="90 % interval")
    ticks = slice(None, None, -(-len(at) // _TICKS))
    axes.set_xticks(at[ticks], [f"{row['start']:{_PERIODS[by]}}" for row in rows[ticks]])
    label(axes, f"PV energy by {by}", unit)
    return finish(axes, path)


def capacity(
    disaggregation: Disaggregation,
    *,
    path: PathLike | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """Each day's highest PV, and if the method estimates it and finds any, the capacity over time.

    The arguments are those of `result`.
    """
    split, axes = _prepared(disaggregation, start, end, ax)
    traces, history = Traces(split.time, split.tz, None, None), coefficients_over_time(disaggregation)
    day = local_ns(traces.time, traces.tz) // DAY
    starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    middles = (starts + np.append(starts[1:], len(day))) // 2
    highest: Floats = np.fmax.reduceat(split.pv_kw, starts)
    axes.plot(split.time[middles], highest, ".", color=GREY, markersize=4, label="each day's highest PV")
    if "capacity_kw" in history.column_names and answers_of(disaggregation).pv_found:
        (edges, size), (_, error) = (
            traces.steps(history["time"].to_numpy(), history[name].to_numpy())
            for name in ("capacity_kw", "capacity_error_kw")
        )
        axes.step(edges, size, where="post", color=RED, label="capacity")
        low, high = np.maximum(size - Z_90 * error, 0), size + Z_90 * error
        axes.fill_between(edges, low, high, step="post", color=RED, alpha=0.15, lw=0, label="90 % interval")
    axes.set_ylim(0, 1.05 * max(axes.get_ylim()[1], 1.0))
    label(axes, "Capacity over time", "kW")
    show_clock([axes], traces.tz, _TICKS)
    return finish(axes, path)


def draw_ranking(axes: "Axes", ranking: Ranking) -> None:
    top = ranking.ranked()[:_MOST_BARS]
    pv, low, high = (
        np.array([answers.summary[name] for _, answers in top], float) / 1000
        for name in ("pv_kwh", "pv_low_kwh", "pv_high_kwh")
    )
    at = -np.arange(len(top))
    axes.barh(at, pv, color=ORANGE, label="PV")
    if np.isfinite(low).any():
        axes.hlines(at, low, high, color=BLACK, linewidth=1, label="90 % interval")
    names = [name_in_print(name) for name, _ in top]
    axes.set_yticks(at, [name if len(name) <= 18 else f"…{name[-17:]}" for name in names], parse_math=False)
    axes.set(xlabel="MWh", ylim=(0.4 - len(top), 0.6))
    label(axes, "PV energy" + f": the top {len(top)}" * (len(top) < len(ranking.answers)), "")


def _prepared(
    split: Disaggregation, start: Instant | None, end: Instant | None, ax: Panels
) -> tuple[Disaggregation, "Axes"]:
    require(split, Disaggregation, "disaggregation")
    if not len(kept := between(split, start, end)):
        raise InputError(f"the record has no row between start={start!r} and end={end!r}")
    return kept, panels(1, ax)[0]
