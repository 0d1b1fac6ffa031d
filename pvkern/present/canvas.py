"""Figures, panels, legends and clocks. Nothing here touches pyplot or matplotlib's settings."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pvkern._clock import zone_in_words
from pvkern._saved import PathLike, whole_file
from pvkern._time import zone
from pvkern.errors import InputError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panels: TypeAlias = Any
"""An `Axes` of the caller's, or one for each panel."""

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY, BLACK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#8C8C8C", "#222222"
_WIDTH = 11
_LETTER, _HANDLE = 0.068, 0.42
"""Inches in a legend."""


def require(value: object, kind: Any, name: str) -> None:
    if not isinstance(value, kind):
        kinds = " or a ".join(each.__name__ for each in getattr(kind, "__args__", [kind]))
        raise InputError(f"{name} must be a {kinds}, not {type(value).__name__}")


def new_figure(width: float, height: float) -> "Figure":
    figure: Figure = import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    return figure


def panels(count: int, ax: Panels, *, beside: bool = False) -> list["Axes"]:
    """New ones, or the caller's. One `Axes` stands for them all."""
    if ax is None:
        figure = new_figure(_WIDTH, 4.2 if beside or count == 1 else 0.6 + 2.7 * count)
        return list(np.ravel(figure.subplots(1, count) if beside else figure.subplots(count, sharex=True)))
    given, kind = list(np.ravel(ax)), import_extra("matplotlib.axes", "plot").Axes
    if len(given) not in (1, count) or not all(isinstance(each, kind) for each in given):
        each = f", or {count}: one for each panel" * (count > 1)
        raise InputError(f"ax must be a Matplotlib Axes{each}")
    return given * (count // len(given))


def label(axes: "Axes", title: str, unit: str) -> None:
    """The legend lies between the title and the data, where it hides neither."""
    _, names = axes.get_legend_handles_labels()
    rows = 0
    if names:
        room = axes.get_position().width * figure_of(axes).get_figwidth()
        widths = [_HANDLE + _LETTER * len(name) for name in names]
        columns = len(names) if sum(widths) <= room else max(int(room / max(widths)), 1)
        rows = math.ceil(len(names) / columns)
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        spacing: dict[str, Any] = {"columnspacing": 1, "handlelength": 1.4, "labelspacing": 0.3}
        axes.legend(ncols=math.ceil(len(names) / rows), frameon=False, fontsize=9, **place, **spacing)
    axes.set_title(title, loc="left", fontsize=11, pad=9 + 12.5 * rows, parse_math=False)
    axes.set_ylabel(unit)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def show_clock(stack: list["Axes"], tz: str, ticks: int = 10) -> None:
    dates = import_extra("matplotlib.dates", "plot")
    for axes in stack:
        locator = dates.AutoDateLocator(tz=zone(tz), minticks=ticks // 2, maxticks=ticks)
        axes.xaxis.set_major_locator(locator)
        formatter = dates.ConciseDateFormatter(locator, tz=zone(tz))
        formatter.formats[2] = "%d %b"  # a bare day reads like an hour
        formatter.offset_formats = ["", "", "%Y", "%Y", "%d %b %Y", "%d %b %Y %H:%M"]
        formatter.zero_formats = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        axes.xaxis.set_major_formatter(formatter)
        axes.margins(x=0.005)
    stack[-1].set_xlabel(f"time ({zone_in_words(tz)})")


def figure_of(axes: "Axes") -> "Figure":
    figure: Any = axes.figure
    root: Figure = figure.figure  # that of a subfigure, or itself
    return root


def finish(axes: "Axes", path: PathLike | None) -> "Figure":
    figure = figure_of(axes)
    if path is not None:
        kind, kinds = Path(path).suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in kinds:
            raise InputError(f"cannot tell a picture's format from {path}; end it in .png, .svg or .pdf")
        with whole_file(path) as scratch:
            figure.savefig(scratch, format=kind, dpi=130)
    return figure
