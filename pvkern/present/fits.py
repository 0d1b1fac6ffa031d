"""Pictures of regressions and of the studies. Given one `ax`, each draws its main panel alone."""

from typing import TYPE_CHECKING

import numpy as np

from pvkern._arrays import ArrayInput, Floats
from pvkern._clock import Instant, span_ns
from pvkern._saved import PathLike
from pvkern._time import DAY
from pvkern.errors import InputError
from pvkern.estimate.record.measurements import Measurements, ProxyInput, usual_step
from pvkern.pipeline.model import Model, fitted_of
from pvkern.present.canvas import BLACK, BLUE, GREY, ORANGE, RED, Panels, finish, label, panels, require
from pvkern.studies import SamplingSweep, WeightSweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 4000


def regressions(
    model: Model,
    time: ArrayInput,
    p_kw: ArrayInput,
    q_kvar: ArrayInput | None = None,
    proxy: ProxyInput | None = None,
    *,
    path: PathLike | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """An LE or CSGE model on its record: P against Q by night, and P less Q's part against the proxy by day.

    The bands hold 95 % of the rows if the residuals are Gaussian.

    Give the `model` and its record as to `fit`. The other arguments are those of `result`.
    """
    require(model, Model, "model")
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
    first, stop = span_ns(start, end, record.tz)
    shown = (first <= record.time) & (record.time < stop)
    by_night, by_day = record.night & shown, record.day & shown
    left, right = panels(2, ax, beside=True)

    if night and left is not right:
        x = q if has_q else (record.time - record.time[0]) / DAY
        line = night.coefficients["intercept"], night.coefficients.get("k_eff", 0.0)
        _draw_fit(left, x[by_night], record.net_kw[by_night], *line, night.variance, BLUE)
        left.set_xlabel("Q, kvar" if has_q else "days from the start")
    label(left, f"Night: adjusted R² {night.adjusted_r2:.3f}" if night else "No night", "P, kW")

    capacities = [value for name, value in day.coefficients.items() if name.startswith("c_eff")]
    single = len(capacities) == 1
    sun = record.proxies[0] if single else -(np.array(capacities) @ record.proxies)
    rest = record.net_kw - day.coefficients.get("k_eff", 0.0) * q
    line = day.coefficients["intercept"], capacities[0] if single else -1.0
    _draw_fit(right, sun[by_day], rest[by_day], *line, day.variance, ORANGE)
    right.set_xlabel("proxy" if single else "PV from the proxies, kW")
    label(right, f"Day: adjusted R² {day.adjusted_r2:.3f}", "P − k_eff·Q, kW" if has_q else "P, kW")
    return finish(right, path)


def weight_sweep(sweep: WeightSweep, *, path: PathLike | None = None, ax: Panels = None) -> "Figure":
    """CSGE's error against α/β, from `studies.weight_sweep`.

    `sweep` is what that returned. The other arguments are those of `result`.
    """
    require(sweep, WeightSweep, "sweep")
    order = sweep.ratios.argsort()
    measures = ("RMSE", sweep.rmse_kw, sweep.fitted.rmse_kw), ("MAE", sweep.mae_kw, sweep.fitted.mae_kw)
    for axes, (name, errors, fitted) in zip(
        dict.fromkeys(panels(2, ax, beside=True)), measures, strict=False
    ):
        axes.semilogx(sweep.ratios[order], errors[order], color=BLUE, marker=".", label="each ratio")
        learnt = f"α*/β* = {sweep.fitted_ratio:.3g}"
        if 0 < sweep.fitted_ratio < np.inf:
            axes.plot(sweep.fitted_ratio, fitted, "o", color=RED, label=learnt)
        else:  # off a logarithmic axis
            axes.axhline(fitted, color=RED, linestyle="--", label=learnt)
        axes.set_xlabel("α/β")
        label(axes, f"{name} of PV", "kW")
    return finish(axes, path)


def sampling_sweep(sweep: SamplingSweep, *, path: PathLike | None = None, ax: Panels = None) -> "Figure":
    """The error against the sampling interval, with ±2σ bands, from `studies.sampling_sweep`.

    `sweep` is what that returned. The other arguments are those of `result`.
    """
    require(sweep, SamplingSweep, "sweep")
    order = sweep.interval_minutes.argsort()
    minutes = sweep.interval_minutes[order]
    measures = ("RMSE", sweep.rmse_kw, sweep.rmse_sigma_kw), ("MAE", sweep.mae_kw, sweep.mae_sigma_kw)
    for axes, (name, mean, sigma) in zip(dict.fromkeys(panels(2, ax, beside=True)), measures, strict=False):
        axes.semilogx(minutes, mean[order], color=BLUE, marker="o", label="mean of the days")
        low, high = np.maximum(mean - 2 * sigma, 0)[order], (mean + 2 * sigma)[order]
        axes.fill_between(minutes, low, high, color=BLUE, alpha=0.2, linewidth=0, label="±2σ")
        axes.set_xticks(minutes, [f"{value:g}" for value in minutes])
        axes.minorticks_off()
        axes.set_xlabel("minutes between samples")
        label(axes, f"{name} of PV", "kW")
    return finish(axes, path)


def _draw_fit(
    axes: "Axes", x: Floats, y: Floats, intercept: float, slope: float, variance: float, colour: str
) -> None:
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if not len(known):
        return
    shown = np.random.default_rng(0).permutation(known)[:_MOST_POINTS]
    name = "rows" if len(shown) == len(known) else f"{len(shown):,} of {len(known):,} rows"
    axes.scatter(x[shown], y[shown], 5, colour, alpha=0.4, linewidths=0, label=name)
    ends = np.array([x[known].min(), x[known].max()])
    line, margin = intercept + slope * ends, 1.96 * np.sqrt(variance)
    axes.plot(ends, line, color=BLACK, linewidth=1.2, label="fit")
    axes.fill_between(
        ends, line - margin, line + margin, color=GREY, alpha=0.2, linewidth=0, label="95 % band"
    )
