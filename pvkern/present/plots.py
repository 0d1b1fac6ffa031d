"""Pictures of results and studies. They need the `plot` extra.

Each function returns a matplotlib `Figure`, and with `path` also saves it, in the format of its ending.
Clocks read in `tz`, or else in UTC. A record of more than two weeks is drawn a day at a time, as each day's
mean and range. Nothing here touches pyplot or matplotlib's settings.
"""

from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints
from pvkern._saved import PathLike, whole_file
from pvkern._time import DAY, as_datetime, local_ns, zone
from pvkern.errors import InputError, import_extra
from pvkern.estimate.record.measurements import Measurements, ProxyInput, usual_step
from pvkern.estimate.scoring import true_generation
from pvkern.pipeline.model import Disaggregation, Model, fitted_of
from pvkern.signal.capbanks import Detection
from pvkern.signal.reduction import Reduction
from pvkern.studies import SamplingSweep, WeightSweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _ORANGE, _GREEN, _RED, _GREY, _BLACK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#8C8C8C", "#222222"
_LONG = 14 * DAY
_MOST_POINTS = 4000


def result(
    disaggregation: Disaggregation,
    truth: ProxyInput | None = None,
    *,
    path: PathLike | None = None,
    tz: str | None = None,
) -> "Figure":
    """Net power and load above, PV below, and with a moving window, `c_eff` over time."""
    _require(disaggregation, Disaggregation, "disaggregation")
    history = disaggregation.coefficient_history
    capacities = [name for name in history.column_names if name.startswith("c_eff")] if history else []
    figure, axes = _stacked(3 if capacities else 2)
    _draw_split(axes[0], axes[1], disaggregation, truth, tz)
    if history is not None and capacities:
        time = np.append(history["time"].to_numpy(), disaggregation.time[-1])
        for name in capacities:
            values = -history[name].to_numpy()
            axes[2].step(time, np.append(values, values[-1]), where="post", label=f"−{name}")
        _label(axes[2], "Effective capacity", "kW per unit of proxy")
    return _finish(figure, path, clock=tz or "UTC")


def events(
    reduction: Reduction | Detection, *, path: PathLike | None = None, tz: str | None = None
) -> "Figure":
    """Reactive power before and after compensation, and the size of each capacitor switching."""
    if not isinstance(reduction, Reduction | Detection):
        raise InputError(f"reduction must be a Reduction or a Detection, not {type(reduction).__name__}")
    figure, (above, below) = _stacked(2)
    _draw_reactive(above, reduction, tz)
    time, phase, step, uncertain = (
        reduction.events[name].to_numpy() for name in ("time", "phase", "step_kvar", "uncertain")
    )
    size = 50 if len(time) < 300 else 8
    below.axhline(0, color=_GREY, linewidth=0.6)
    for number, colour, marker in zip(np.unique(phase), cycle((_BLUE, _ORANGE, _GREEN)), cycle("+x1")):
        rows = phase == number
        below.scatter(
            time[rows], step[rows], size, colour, marker=marker, linewidths=1, label=f"phase {number}"
        )
    if uncertain.any():
        below.scatter(time[uncertain], step[uncertain], 2 * size, "none", edgecolors=_RED, label="uncertain")
    _label(below, "Capacitor switchings" if len(time) else "No capacitor switchings", "step in Q, kvar")
    return _finish(figure, path, clock=tz or "UTC")


def overview(
    reduction: Reduction,
    disaggregation: Disaggregation,
    truth: ProxyInput | None = None,
    title: str | None = None,
    *,
    path: PathLike | None = None,
    tz: str | None = None,
) -> "Figure":
    """The whole path: Q before and after compensation, net power and load, and PV."""
    _require(reduction, Reduction, "reduction")
    _require(disaggregation, Disaggregation, "disaggregation")
    figure, axes = _stacked(3)
    _draw_reactive(axes[0], reduction, tz)
    _draw_split(axes[1], axes[2], disaggregation, truth, tz)
    if title:
        figure.suptitle(title, fontweight="bold", parse_math=False)
    return _finish(figure, path, clock=tz or "UTC")


def regressions(
    model: Model,
    time: ArrayInput,
    p_kw: ArrayInput,
    q_kvar: ArrayInput | None = None,
    proxy: ProxyInput | None = None,
    *,
    path: PathLike | None = None,
) -> "Figure":
    """An LE or CSGE model on its record: P against Q by night, and P less Q's part against the proxy by day.

    The bands hold 95 % of the rows if the residuals are Gaussian.
    """
    _require(model, Model, "model")
    if not model.regressions:
        raise InputError(f'only "le" and "csge" models have regressions, not "{model.method}"')
    measured = Measurements.checked(time, p_kw, q_kvar, proxy)
    fitted = fitted_of(model)
    record = fitted.record(measured, usual_step(measured.time) or fitted.step, model.causal)
    day, night = model.regressions["day"], model.regressions.get("night")
    has_q = "k_eff" in day.coefficients
    if (has_q and record.q_kvar is None) or not record.day.any():
        raise InputError("give the q_kvar and the proxy that the model was fitted on")
    q = record.q_kvar if has_q and record.q_kvar is not None else np.zeros(len(record.time))
    figure = _figure(4.2)
    left, right = figure.subplots(1, 2)

    if night:
        x = q if has_q else (record.time - record.time[0]) / DAY
        line = night.coefficients["intercept"], night.coefficients.get("k_eff", 0.0)
        _draw_fit(left, x[record.night], record.net_kw[record.night], *line, night.variance, _BLUE)
        left.set_xlabel("Q, kvar" if has_q else "days from the start")
    _label(left, f"Night: adjusted R² {night.adjusted_r2:.3f}" if night else "No night", "P, kW")

    capacities = [value for name, value in day.coefficients.items() if name.startswith("c_eff")]
    single = len(capacities) == 1
    sun = record.proxies[0] if single else -(np.array(capacities) @ record.proxies)
    rest = record.net_kw - day.coefficients.get("k_eff", 0.0) * q
    line = day.coefficients["intercept"], capacities[0] if single else -1.0
    _draw_fit(right, sun[record.day], rest[record.day], *line, day.variance, _ORANGE)
    right.set_xlabel("proxy" if single else "PV from the proxies, kW")
    _label(right, f"Day: adjusted R² {day.adjusted_r2:.3f}", "P − k_eff·Q, kW" if has_q else "P, kW")
    return _finish(figure, path)


def weight_sweep(sweep: WeightSweep, *, path: PathLike | None = None) -> "Figure":
    """CSGE's error against α/β, from `studies.weight_sweep`."""
    _require(sweep, WeightSweep, "sweep")
    figure = _figure(3.8)
    order = sweep.ratios.argsort()
    panels = ("RMSE", sweep.rmse_kw, sweep.fitted.rmse_kw), ("MAE", sweep.mae_kw, sweep.fitted.mae_kw)
    for axes, (name, errors, fitted) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.semilogx(sweep.ratios[order], errors[order], color=_BLUE, marker=".")
        label = f"α*/β* = {sweep.fitted_ratio:.3g}"
        if 0 < sweep.fitted_ratio < np.inf:
            axes.plot(sweep.fitted_ratio, fitted, "o", color=_RED, label=label)
        else:  # off a logarithmic axis
            axes.axhline(fitted, color=_RED, linestyle="--", label=label)
        axes.set_xlabel("α/β")
        _label(axes, f"{name} of PV", "kW")
    return _finish(figure, path)


def sampling_sweep(sweep: SamplingSweep, *, path: PathLike | None = None) -> "Figure":
    """The error against the sampling interval, with ±2σ bands, from `studies.sampling_sweep`."""
    _require(sweep, SamplingSweep, "sweep")
    figure = _figure(3.8)
    order = sweep.interval_minutes.argsort()
    minutes = sweep.interval_minutes[order]
    panels = ("RMSE", sweep.rmse_kw, sweep.rmse_sigma_kw), ("MAE", sweep.mae_kw, sweep.mae_sigma_kw)
    for axes, (name, mean, sigma) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.semilogx(minutes, mean[order], color=_BLUE, marker="o", label="mean of the days")
        low, high = np.maximum(mean - 2 * sigma, 0)[order], (mean + 2 * sigma)[order]
        axes.fill_between(minutes, low, high, color=_BLUE, alpha=0.2, linewidth=0, label="±2σ")
        axes.set_xticks(minutes, [f"{value:g}" for value in minutes])
        axes.minorticks_off()
        axes.set_xlabel("minutes between samples")
        _label(axes, f"{name} of PV", "kW")
    return _finish(figure, path)


def _draw_reactive(axes: "Axes", reduction: Reduction | Detection, tz: str | None) -> None:
    time = reduction.time.view(np.int64)
    measured, compensated = (
        np.atleast_2d(q).sum(axis=0) for q in (reduction.q_kvar, reduction.q_compensated_kvar)
    )
    _trace(axes, time, measured, tz, _GREY, "measured")
    _trace(axes, time, compensated, tz, _GREEN, "capacitor banks compensated")
    _label(axes, "Reactive power" + _daily_note(time), "kvar")


def _draw_split(
    above: "Axes", below: "Axes", split: Disaggregation, truth: ProxyInput | None, tz: str | None
) -> None:
    time = split.time.view(np.int64)
    note = _daily_note(time)
    above.axhline(0, color=_GREY, linewidth=0.6)
    _trace(above, time, split.net_kw, tz, _GREY, "net, measured")
    _trace(above, time, split.load_kw, tz, _BLUE, "load, estimated")
    _label(above, "Net power and load" + note, "kW")
    if split.pv_low_kw is not None and split.pv_high_kw is not None and not note:
        (stamps, low), (_, high) = (_broken(time, edge) for edge in (split.pv_low_kw, split.pv_high_kw))
        below.fill_between(stamps, low, high, color=_ORANGE, alpha=0.3, linewidth=0, label="90 % band")
    _trace(below, time, split.pv_kw, tz, _RED, f"estimated ({split.model.method})")
    if truth is not None:
        _trace(below, time, true_generation(time, truth), tz, _BLACK, "true", reference=True)
    _label(below, "PV generation" + note, "kW")


def _daily_note(time: Ints) -> str:
    return ": each day's mean and range" if len(time) and time[-1] - time[0] > _LONG else ""


def _trace(
    axes: "Axes", time: Ints, values: Floats, tz: str | None, colour: str, label: str, reference: bool = False
) -> None:
    """A `reference` is drawn behind and unshaded, so that it hides nothing."""
    if _daily_note(time):
        day = local_ns(time, tz or "UTC") // DAY
        starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        values = _without_sparse_days(values, starts)
        known = np.isfinite(values)
        count = np.add.reduceat(known.astype(np.int64), starts)
        mean = np.add.reduceat(np.where(known, values, 0.0), starts) / np.where(count, count, np.nan)
        noon = time[starts] + (day[starts] * DAY + DAY // 2 - local_ns(time[starts], tz or "UTC"))
        (stamps, low), (_, high) = (_broken(noon, end.reduceat(values, starts)) for end in (np.fmin, np.fmax))
        if reference:
            axes.plot(stamps, high, color=colour, linewidth=0.8, linestyle=":")
        else:
            axes.fill_between(stamps, low, high, color=colour, alpha=0.22, linewidth=0)
        time, values = noon, mean
    axes.plot(*_broken(time, values), color=colour, linewidth=1, label=label, zorder=1.9 if reference else 2)


def _without_sparse_days(values: Floats, starts: Ints) -> Floats:
    """NaN throughout each day of which too little is known to give its mean and range."""
    rows, known = np.diff(starts, append=len(values)), np.isfinite(values)
    unknown = np.add.reduceat((~known).astype(np.int64), starts) / rows
    # PV is known to be zero at night even in an outage, and a winter's night is most of the day.
    only_zeros = ~np.logical_or.reduceat(known & (values != 0), starts)
    return np.where(np.repeat(unknown > np.where(only_zeros, 0.1, 0.5), rows), np.nan, values)


def _broken(time: Ints, values: Floats) -> tuple[Any, Floats]:
    """With a NaN in each gap, so that no line is drawn across it."""
    gaps = np.flatnonzero(np.diff(time) > 1.5 * (usual_step(time) or 0)) + 1
    return as_datetime(np.insert(time, gaps, time[gaps])), np.insert(values, gaps, np.nan)


def _draw_fit(
    axes: "Axes", x: Floats, y: Floats, intercept: float, slope: float, variance: float, colour: str
) -> None:
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if not len(known):
        return
    shown = np.random.default_rng(0).permutation(known)[:_MOST_POINTS]
    label = "rows" if len(shown) == len(known) else f"{len(shown):,} of {len(known):,} rows"
    axes.scatter(x[shown], y[shown], 5, colour, alpha=0.4, linewidths=0, label=label)
    ends = np.array([x[known].min(), x[known].max()])
    line, margin = intercept + slope * ends, 1.96 * np.sqrt(variance)
    axes.plot(ends, line, color=_BLACK, linewidth=1.2, label="fit")
    axes.fill_between(ends, line - margin, line + margin, color=_GREY, alpha=0.2, linewidth=0, label="95 %")


def _require(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")


def _figure(height: float) -> "Figure":
    figure: Figure = import_extra("matplotlib.figure", "plot").Figure((11, height), layout="constrained")
    return figure


def _stacked(panels: int) -> tuple["Figure", list["Axes"]]:
    figure = _figure(0.6 + 2.5 * panels)
    return figure, list(figure.subplots(panels, sharex=True))


def _label(axes: "Axes", title: str, unit: str) -> None:
    axes.set_title(title, loc="left", fontsize=11)
    axes.set_ylabel(unit)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    handles, _ = axes.get_legend_handles_labels()
    if handles:  # beside the title, where it hides no data
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(ncols=len(handles), frameon=False, fontsize=9, columnspacing=1, handlelength=1.4, **place)


def _finish(figure: "Figure", path: PathLike | None, clock: str | None = None) -> "Figure":
    if clock is not None:
        dates, bottom = import_extra("matplotlib.dates", "plot"), figure.axes[-1]
        locator = dates.AutoDateLocator(tz=zone(clock))
        bottom.xaxis.set_major_locator(locator)
        bottom.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone(clock)))
        bottom.set_xlabel(f"time ({clock})")
        for axes in figure.axes:
            axes.margins(x=0.005)
    if path is not None:
        kind, kinds = Path(path).suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in kinds:
            raise InputError(f"cannot tell a picture's format from {path}; end it in .png, .svg or .pdf")
        with whole_file(path) as scratch:
            figure.savefig(scratch, format=kind, dpi=130)
    return figure
