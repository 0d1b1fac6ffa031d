"""`pvkern demo`."""

import textwrap
from argparse import Namespace
from collections.abc import Iterator, Mapping

import numpy as np

from pvkern import plot
from pvkern._arrow import to_table
from pvkern._clock import in_words, on_clock
from pvkern._saved import as_path, writing
from pvkern._time import DAY, HOUR, local_ns
from pvkern.archive.reducing import reduce
from pvkern.cli.console import progress_bar, say
from pvkern.errors import MissingExtraError, unwarned
from pvkern.io.write import write_table
from pvkern.pipeline.answers import aligned, amount
from pvkern.pipeline.fitting import disaggregate
from pvkern.pipeline.model import Disaggregation, answers_of
from pvkern.present.report import write_report
from pvkern.signal.phasors import Phasors
from pvkern.signal.reduction import Reduction
from pvkern.simulate import Feeder, Truth
from pvkern.studies import score

_TITLE = "pvkern demo (simulated data)"
_WHY = (
    "They differ in what they assume of the load: pfbe, a fixed power factor; le and csge, that it follows "
    "Q. adaptive, the default, also learns its daily shape."
)


def run(args: Namespace) -> None:
    folder, feeder = as_path(args.output), Feeder()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    _tell(
        f"A simulated feeder hides {feeder.capacity_kw / 1000:g} MW of PV. pvkern sees {feeder.days} days of "
        "its phasors, and a small array nearby. (The first run also compiles the kernels.)"
    )
    reduction, truth = reduce(_with_progress(feeder), tz=feeder.tz), feeder.truth()
    _tell(f"\n{_found(reduction, feeder)}")
    with unwarned():  # the default method's are printed with its answers
        results = {
            method: disaggregate(reduction, proxy=(truth.time, truth.proxy), method=method)
            for method in ("pfbe", "le", "csge", "adaptive")
        }
    best = results["adaptive"]
    print(f"\n{_beside_truth(best, truth, feeder.tz)}")
    for message in best.warnings:
        _tell(f"warning: {message}")
    _tell(f"\n{_errors(results, truth, feeder.capacity_kw)}")
    _tell(_WHY)

    tables = {
        "minutes.csv": reduction.to_arrow(),
        "events.csv": reduction.events,
        "proxy.csv": to_table({"time": truth.time, "proxy": truth.proxy}),
        "truth.csv": to_table({"time": truth.time, "pv_true_kw": truth.pv_kw}),
        "split.csv": best.to_arrow(),
    }
    for name, table in tables.items():
        write_table(table, folder / name)
    with unwarned():
        write_report(best, folder / "report.html", title=_TITLE)
    print(f"\nOpen {folder / 'report.html'}. The tables are beside it", end="")
    try:
        plot.overview(reduction, best, (truth.time, truth.pv_kw), title=_TITLE, path=folder / "demo.png")
        print(", and so is demo.png.")
    except MissingExtraError as error:
        print(".", flush=True)
        say("warning", f"no pictures: {error}")


def _tell(text: str) -> None:
    print(textwrap.fill(text, 80, replace_whitespace=False), flush=True)


def _with_progress(feeder: Feeder) -> Iterator[Phasors]:
    with progress_bar("simulating and reducing", unit="h") as progress:
        for hour, frames in enumerate(feeder.phasors(), 1):
            yield frames
            if progress:
                progress(hour, 24 * feeder.days)


def _found(reduction: Reduction, feeder: Feeder) -> str:
    time, quality = np.asarray(reduction.events["time"]), reduction.quality
    switchings = np.count_nonzero(np.diff(time) > np.timedelta64(1, "s")) + bool(len(time))
    sizes = ", ".join(f"{bank.kvar:.0f}" for bank in reduction.banks)
    return (
        f"It read {quality.frames:,} frames with {quality.gaps} gaps, and took capacitor banks of {sizes} "
        f"kvar out of Q. Their switchings: {switchings} found, {feeder.switchings().num_rows} simulated."
    )


def _beside_truth(result: Disaggregation, truth: Truth, tz: str) -> str:
    answers, time = answers_of(result), truth.time.view(np.int64)
    hour = local_ns(time, tz) % DAY // HOUR
    true = (
        amount(truth.pv_kw.max(), "kW"),
        amount(truth.pv_kw.sum() / 60, "kWh"),
        amount(truth.load_kw.max(), "kW"),
        amount(truth.load_kw[(hour >= 10) & (hour < 16)].min(), "kW"),
    )
    rows = [(it.question, it.value, it.interval, own) for it, own in zip(answers.each(), true, strict=True)]
    rows[0] = ("PV in full sun", *rows[0][1:])
    times = answers.summary["peak_time"], on_clock(time[truth.load_kw.argmax()], tz)
    rows.insert(3, ("  at", f"{times[0]:%a %H:%M}", "", f"{times[1]:%a %H:%M}"))
    table = aligned([("", "pvkern", "90 % interval", "truth"), *rows], right=(1, 2, 3))
    return f"From {in_words(answers.summary['start'])}, {tz}:\n{table}"


def _errors(results: Mapping[str, Disaggregation], truth: Truth, capacity_kw: float) -> str:
    errors = (
        f"{method} {score(result, (truth.time, truth.pv_kw), capacity_kw=capacity_kw).rmse_pct:.1f}"
        for method, result in results.items()
    )
    return f"Error in PV, as % of capacity: {', '.join(errors)}."
