"""`pvkern demo`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from pvkern import plot
from pvkern._arrow import to_table
from pvkern._saved import as_path, writing
from pvkern.archive.reducing import reduce
from pvkern.cli.console import progress_bar, say
from pvkern.errors import MissingExtraError, PvkernWarning
from pvkern.io.write import write_table
from pvkern.pipeline.fitting import disaggregate
from pvkern.signal.phasors import Phasors
from pvkern.signal.reduction import Reduction
from pvkern.simulate import Feeder
from pvkern.studies import score


def run(args: Namespace) -> None:
    folder, feeder = as_path(args.output), Feeder()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    print(
        f"All data here is simulated: {feeder.days} days of 120 Hz phasors from a feeder with "
        f"{feeder.capacity_kw / 1000:g} MW of PV.\nThe first run also compiles the kernels.\n",
        flush=True,
    )
    reduction, truth = reduce(_with_progress(feeder)), feeder.truth()
    print(reduction.quality)
    _print_events(reduction, feeder.switchings().num_rows)

    measured = reduction.time, reduction.p_kw, reduction.q_compensated_kvar, (truth.time, truth.proxy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PvkernWarning)  # printed below, beside their methods
        results = {
            m: disaggregate(*measured, method=m, tz=feeder.tz) for m in ("pfbe", "le", "csge", "adaptive")
        }
    print(f"\n{results['csge'].model}\n\n{results['adaptive'].model}")
    print("\nError in PV by day, against the simulated truth\nmethod     RMSE kW   % of capacity")
    true_pv = truth.time, truth.pv_kw
    for method, result in results.items():
        scores = score(result, true_pv, capacity_kw=feeder.capacity_kw)
        print(f"{method:<10}{scores.rmse_kw:>8.0f}{scores.rmse_pct:>16.1f}")
    for method, result in results.items():
        print("".join(f"warning from {method}: {message}\n" for message in result.warnings), end="")

    tables = {
        "minutes.csv": reduction.to_arrow(),
        "events.csv": reduction.events,
        "proxy.csv": to_table({"time": truth.time, "proxy": truth.proxy}),
        "truth.csv": to_table({"time": truth.time, "pv_true_kw": truth.pv_kw}),
        "split.csv": results["adaptive"].to_arrow(),
    }
    for name, table in tables.items():
        write_table(table, folder / name)
    print(f"\nWrote {', '.join(tables)} in {folder}")
    try:
        title = "pvkern demo (simulated data)"
        plot.overview(
            reduction, results["adaptive"], true_pv, title=title, tz=feeder.tz, path=folder / "demo.png"
        )
        print(f"The picture is {folder / 'demo.png'}")
    except MissingExtraError as error:
        say("warning", f"no picture: {error}")


def _with_progress(feeder: Feeder) -> Iterator[Phasors]:
    with progress_bar("simulating and reducing", unit="h") as progress:
        for hour, frames in enumerate(feeder.phasors(), 1):
            yield frames
            if progress:
                progress(hour, 24 * feeder.days)


def _print_events(reduction: Reduction, simulated: int) -> None:
    time, phase, step = (np.asarray(reduction.events[name]) for name in ("time", "phase", "step_kvar"))
    switchings = np.split(np.arange(len(time)), np.flatnonzero(np.diff(time) > np.timedelta64(1, "s")) + 1)
    print(f"\nCapacitor switchings: {len(switchings)} found, {simulated} simulated")
    print(f"{'time (UTC)':<27}step in Q, kvar")
    for rows in switchings:
        steps = "  ".join(f"L{phase[row]} {step[row]:+5.0f}" for row in rows)
        print(f"{time[rows[0]].astype('datetime64[ms]')}    {steps}")
