"""A report in one HTML file, which needs nothing beside it and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from pvkern import __version__
from pvkern._clock import zone_in_words
from pvkern._html import Html, bullets, html_table, joined, start_tag, tag
from pvkern._saved import PathLike, whole_file
from pvkern._time import DAY, zone
from pvkern.errors import InputError, MissingExtraError, WriteError, warn
from pvkern.estimate.record.spells import Flag, marked_with
from pvkern.io.write import check_writable
from pvkern.pipeline.answers import Answer, Answers, amount, answer_in, rows_of
from pvkern.pipeline.model import Disaggregation, answers_of
from pvkern.pipeline.ranking import Ranking, name_in_print, ranking_of
from pvkern.present import findings
from pvkern.present.canvas import new_figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_WIDTH, _HEIGHT = 4.9, 3.6
"""Inches of a picture: two fit beside each other on a desk, and one can be read on a phone."""
_BY_MONTH_FROM = 45 * DAY
_EVENTS_SHOWN = 300
_MEANING = (
    "Only net power is measured: load and PV are estimates, and an interval should hold the truth nine times "
    "in ten. Load is net power plus PV. Energy covers only the rows that are known."
)


def write_report(
    result: Disaggregation | Mapping[str, Disaggregation], path: PathLike, *, title: str | None = None
) -> None:
    """Write one feeder's answers, pictures, data quality and warnings as HTML, or a fleet's ranked table.

    The pictures need the `plot` extra. Without it the rest is written, with a warning.

    Args:
        result: A `Disaggregation`, or a `Fleet` or other mapping of them by name.
        path: The file to write. It opens offline, and runs no script.
        title: Its heading, such as the feeder's name.
    """
    check_report(path)
    if isinstance(result, Disaggregation) and len(result):
        _write(path, title or "Load and PV", _of_feeder(result))
    elif (
        isinstance(result, Mapping)
        and len(result)
        and all(isinstance(r, Disaggregation) for r in result.values())
    ):
        write_ranking(ranking_of(result), path, title=title)
    else:
        raise InputError(f"result must be a Disaggregation with rows, or a dict of them, not {result!r:.80}")


def write_ranking(ranking: Ranking, path: PathLike, *, title: str | None = None) -> None:
    _write(path, title or "Load and PV of a fleet", _of_fleet(ranking))


def check_report(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise WriteError(f"cannot write {path}: a report's name must end in .html")
    check_writable(path)


def _write(path: PathLike, title: str, body: Iterable[Html]) -> None:
    head = (
        start_tag("meta", charset="utf-8"),
        start_tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        start_tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", title),
        tag("style", Html(files("pvkern.present").joinpath("report.css").read_text("utf-8"))),
    )
    content = tag("body", tag("h1", title), *body, tag("footer", f"Made by pvkern {__version__}."))
    with whole_file(path) as scratch:
        scratch.write_text(
            f"<!DOCTYPE html>\n{tag('html', tag('head', *head), content, lang='en')}\n", "utf-8"
        )


def _of_feeder(result: Disaggregation) -> Iterator[Html]:
    answers = answers_of(result)
    result = replace(result, tz=str(answers.end.tzinfo))  # from the sun, if none was given
    yield tag("p", answers.heading(), class_="note")
    yield tag("div", *map(_card, answers.each()), class_="cards")
    if count := len(result.warnings):
        link = tag("a", f"{count} warning{'s' * (count > 1)}", href="#warnings")
        yield tag("p", "Read the ", link, " before relying on these answers.", class_="alert")
    yield tag("p", _MEANING, class_="note")
    by = "month" if result.time[-1] - result.time[0] > np.timedelta64(_BY_MONTH_FROM, "ns") else "day"
    drawings = findings.typical_day, findings.peak, partial(findings.energy, by=by), findings.capacity
    yield _pictures([partial(draw, result) for draw in drawings], _HEIGHT)

    yield tag("h2", "By month")
    header = "month", "known", "PV energy", "load energy", "peak load", "at", "lowest daytime load"
    yield _figures(header, map(_month, rows_of(result.summary("month"))))
    yield joined([tag("h2", "Warnings", id="warnings"), bullets(result.warnings) or tag("p", "None.")])
    yield tag("h2", "Data quality")
    yield _facts({**result.inputs, "rows of the result": _flagged(result)})
    yield tag("h2", "Capacitor events")
    yield from _capacitors(result)
    yield joined([tag("h2", "Model"), tag("pre", str(result.model))])


def _card(answer: Answer) -> Html:
    notes = filter(None, (answer.interval and f"90 %: {answer.interval}", answer.remark))
    return tag("div", answer.question, tag("b", answer.value), *(tag("small", note) for note in notes))


def _cell(answer: Answer) -> Html:
    return joined([answer.value, tag("small", answer.interval)])


def _month(row: Mapping[str, Any]) -> Sequence[object]:
    return (
        f"{row['start']:%b %Y}",
        f"{row['coverage']:.0%}",
        _cell(answer_in(row, "pv", "kWh")),
        amount(row["load_kwh"], "kWh"),
        _cell(answer_in(row, "peak_load", "kW")),
        f"{row['peak_time']:%a %d, %H:%M}" if row["peak_time"] else "",
        _cell(answer_in(row, "min_daytime_load", "kW")),
    )


def _flagged(result: Disaggregation) -> dict[str, str]:
    counts = {"rows": len(result), "load unknown": np.count_nonzero(np.isnan(result.load_kw))}
    for name, flag in Flag.__members__.items():
        if count := np.count_nonzero(marked_with(result.flags, flag)):
            counts[name.lower().replace("_", " ").replace("pv", "PV")] = count
    return {name: f"{count:,}" for name, count in counts.items()}


def _facts(inputs: Mapping[str, Mapping[str, str]]) -> Html:
    tables = (
        tag("div", tag("h3", name.capitalize()), html_table((), facts.items(), class_="facts"))
        for name, facts in inputs.items()
    )
    return tag("div", *tables, class_="pair")


def _capacitors(result: Disaggregation) -> Iterator[Html]:
    if result.events is None or not len(result.events):
        unseen = "None were looked for, as that needs raw phasors. Q was taken as it was given."
        yield tag("p", unseen if result.events is None else "None were found.")
        return
    yield bullets(f"A bank of {bank}" for bank in result.banks)
    rows = [
        (
            f"{row['time'].astimezone(zone(result.tz or 'UTC')):%Y-%m-%d %H:%M:%S}",
            row["phase"],
            f"{row['step_kvar']:+,.0f}",
            "uncertain" * row["uncertain"] or "not compensated" * (not row["compensated"]),
        )
        for row in rows_of(result.events[:_EVENTS_SHOWN])
    ]
    part = f": the first {len(rows)}" * (len(rows) < len(result.events))
    header = f"time ({zone_in_words(result.tz)})", "phase", "step in Q, kvar", ""
    heading = tag("summary", f"{len(result.events):,} events, counting each phase{part}")
    yield tag("details", heading, html_table(header, rows))


def _of_fleet(ranking: Ranking) -> Iterator[Html]:
    ranked = ranking.ranked()
    yield tag("p", ranking.heading(), class_="note")
    if ranking.failures:
        yield tag("div", "These have no result:", bullets(ranking.failed()), class_="alert")
    header = "device", *(each.question for each in ranked[0][1].each()), "peak at", "known", "warnings"
    yield _figures(header, (_standing(rank, *pair) for rank, pair in enumerate(ranked, 1)))
    yield tag("p", f"Under each figure is its 90 % interval. {_MEANING}", class_="note")
    height = 1.4 + 0.22 * min(len(ranked), 20)
    yield _pictures([lambda ax: findings.draw_ranking(ax, ranking)], height)
    yield tag("h2", "Warnings, data quality and capacitor banks")
    for rank, (name, answers) in enumerate(ranked, 1):
        banks = bullets(f"A capacitor bank of {bank}" for bank in answers.banks)
        details = tag("summary", f"Data from {answers.heading()}"), banks, _facts(answers.inputs)
        yield tag("h3", name_in_print(name), id=f"feeder{rank}")
        yield joined([bullets(answers.warnings), tag("details", *details)])


def _standing(rank: int, name: str, answers: Answers) -> Sequence[object]:
    time = answers.summary["peak_time"]
    return (
        joined([f"{rank}.\N{NO-BREAK SPACE}", tag("a", name_in_print(name), href=f"#feeder{rank}")]),
        *map(_cell, answers.each()),
        f"{time:%Y-%m-%d %H:%M}" if time else "",
        f"{answers.summary['coverage']:.0%}",
        len(answers.warnings),
    )


def _figures(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    return tag("div", html_table(header, rows, class_="figures"), class_="scroll")


def _pictures(drawings: Sequence[Callable[..., object]], height: float) -> Html:
    try:
        return tag("div", *(_picture(draw, height) for draw in drawings), class_="pair")
    except MissingExtraError as error:
        warn([f"the report has no pictures: {error}"])
        return tag("p", f"This report has no pictures: {error}", class_="alert")


def _picture(draw: Callable[..., object], height: float) -> Html:
    figure, svg = new_figure(_WIDTH, height), io.BytesIO()
    draw(ax=(axes := figure.subplots()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name that the font cannot draw is in the table too
        figure.savefig(svg, format="svg", metadata={"Date": None})
    data = base64.b64encode(svg.getvalue()).decode()
    return start_tag("img", alt=axes.get_title("left"), src=f"data:image/svg+xml;base64,{data}")
