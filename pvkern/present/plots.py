"""Pictures of a record over time. Given one `ax`, each draws its panels on top of each other."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pvkern._clock import Instant
from pvkern._saved import PathLike
from pvkern.estimate.scoring import true_generation
from pvkern.pipeline.companions import as_arrays, read_companions
from pvkern.pipeline.model import Disaggregation
from pvkern.pipeline.reading import Reading
from pvkern.present.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Panels,
    figure_of,
    finish,
    label,
    panels,
    require,
    show_clock,
)
from pvkern.present.traces import Traces
from pvkern.signal.capbanks import Detection
from pvkern.signal.reduction import Reduction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def result(
    disaggregation: Disaggregation,
    truth: Any = None,
    *,
    path: PathLike | None = None,
    tz: str | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """Net power and load above, PV below, and if the model changes over time, `c_eff` as a third panel.

    Args:
        disaggregation: A result of `disaggregate`.
        truth: Measured PV in kW, in any form of a proxy. The true load follows from it.
        path: A file to save it to, in the format of its ending.
        tz: The zone of its clocks. By default it is the feeder's.
        start: Draw only from this date or time.
        end: And only until this one.
        ax: An `Axes` to draw on, or one for each panel.
    """
    require(disaggregation, Disaggregation, "disaggregation")
    traces = Traces(disaggregation.time, tz or disaggregation.tz, start, end)
    history = disaggregation.coefficient_history
    capacities = [name for name in history.column_names if name.startswith("c_eff")] if history else []
    axes = panels(3 if capacities and (ax is None or np.size(ax) == 3) else 2, ax)
    _draw_split(axes[0], axes[1], traces, disaggregation, truth)
    if history is not None and len(axes) == 3:
        for name in capacities:
            steps = traces.steps(history["time"].to_numpy(), -history[name].to_numpy())
            axes[2].step(*steps, where="post", label=f"−{name}")
        label(axes[2], "Effective capacity", "kW per unit of proxy")
    show_clock(axes, traces.tz)
    return finish(axes[0], path)


def events(
    reduction: Reduction | Detection,
    *,
    path: PathLike | None = None,
    tz: str | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """Reactive power before and after compensation, and the size of each capacitor switching.

    `reduction` is a `Reduction` or a `Detection`. The other arguments are those of `result`.
    """
    require(reduction, Reduction | Detection, "reduction")
    traces = Traces(reduction.time, tz or getattr(reduction, "tz", None), start, end)
    above, below = panels(2, ax)
    _draw_reactive(above, traces, reduction)
    stamps = reduction.events["time"].to_numpy().view(np.int64)
    shown = (traces.span[0] <= stamps) & (stamps < traces.span[1])
    time, phase, step, uncertain = (
        reduction.events[name].to_numpy()[shown] for name in ("time", "phase", "step_kvar", "uncertain")
    )
    size = 50 if len(time) < 300 else 8
    for number, colour, marker in zip(np.unique(phase), cycle((BLUE, ORANGE, GREEN)), cycle("+x1")):
        rows = phase == number
        name = f"step in phase {number}"
        below.scatter(time[rows], step[rows], size, colour, marker=marker, linewidths=1, label=name)
    if uncertain.any():
        below.scatter(time[uncertain], step[uncertain], 2 * size, "none", edgecolors=RED, label="uncertain")
    label(below, "Capacitor switchings" if len(time) else "No capacitor switchings", "kvar")
    show_clock([above, below], traces.tz)
    return finish(above, path)


def overview(
    reduction: Reduction,
    disaggregation: Disaggregation,
    truth: Any = None,
    title: str | None = None,
    *,
    path: PathLike | None = None,
    tz: str | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    ax: Panels = None,
) -> "Figure":
    """The whole path: Q before and after compensation, net power and load, and PV.

    `reduction` is the one that was split, and `title` a heading. The rest is as for `result`.
    """
    require(reduction, Reduction, "reduction")
    require(disaggregation, Disaggregation, "disaggregation")
    tz, axes = tz or disaggregation.tz or reduction.tz, panels(3, ax)
    if axes[0] is not axes[1]:
        _draw_reactive(axes[0], Traces(reduction.time, tz, start, end), reduction)
    _draw_split(axes[1], axes[2], Traces(disaggregation.time, tz, start, end), disaggregation, truth)
    if title:
        figure_of(axes[0]).suptitle(title, fontweight="bold", parse_math=False)
    show_clock(axes, tz or "UTC")
    return finish(axes[0], path)


def _draw_reactive(axes: "Axes", traces: Traces, reduction: Reduction | Detection) -> None:
    measured, compensated = (
        np.atleast_2d(q).sum(axis=0) for q in (reduction.q_kvar, reduction.q_compensated_kvar)
    )
    traces.line(axes, measured, GREY, "measured")
    traces.line(axes, compensated, GREEN, "capacitor banks compensated")
    label(axes, traces.title("Reactive power"), "kvar")


def _draw_split(above: "Axes", below: "Axes", traces: Traces, split: Disaggregation, truth: Any) -> None:
    of_pv = "PV, " * (above is below)
    traces.line(above, split.net_kw, GREY, "net, measured")
    traces.line(above, split.load_kw, BLUE, "load, estimated")
    traces.line(below, split.pv_kw, RED, f"{of_pv}estimated ({split.model.method})")
    traces.band(below, split.pv_low_kw, split.pv_high_kw, ORANGE, f"{of_pv}90 % band")
    if truth is not None:
        read = as_arrays(read_companions(truth, "truth", Reading({"tz": split.tz}), local=False))
        true_kw = true_generation(split.time.view(np.int64), read)
        traces.line(above, split.net_kw + true_kw, BLACK, "true load", reference=True)
        traces.line(below, true_kw, GREEN if of_pv else BLACK, "true PV", reference=True)
    label(above, traces.title("Net power and load"), "kW")
    label(below, traces.title("Net power, load and PV" if of_pv else "PV generation"), "kW")
