"""Score every method where PV is known, and rewrite the tables in docs/accuracy.md.

PVKERN_DATA=<folder of measured data> python -m benchmarks.accuracy
"""

import os
import warnings
from pathlib import Path

import numpy as np

import pvkern
from benchmarks import families
from benchmarks.cases import feeder_cases, further_cases, simulated_case
from benchmarks.families import band, figure
from benchmarks.report import publish, table

PAGE = "accuracy.md"
WINDOW_DAYS = (2, 5, 14)


def every_method(cases):
    rows, scores = [], []
    for case in cases:
        pfbe = np.nan if case.q_kvar is None else case.score(case.split(method="pfbe"))
        le, csge, adaptive = (case.score(case.split(method=name)) for name in ("le", "csge", "adaptive"))
        no_proxy = [case.score(case.split_by_clear_sky(method=name)) for name in ("csge", "adaptive")]
        scores.append([pfbe, le, csge, adaptive, *no_proxy])
        rows.append([case.label, *map(figure, scores[-1]), figure(adaptive / csge, 2)])
    mean = np.nanmean(scores, axis=0)
    rows.append(["**mean**", *map(figure, mean), figure(mean[3] / mean[2], 2)])
    header = ["case", "PFBE", "LE", "CSGE", "adaptive", "CSGE, no proxy", "adaptive, no proxy"]
    return table([*header, "adaptive ÷ CSGE"], rows)


def against_csge(title, groups):
    rows = []
    for name, cases in groups.items():
        results = [case.split() for case in cases]
        csge = np.array([case.score(case.split(method="csge")) for case in cases])
        adaptive = np.array([case.score(result) for case, result in zip(cases, results, strict=True)])
        scores = figure(csge.mean()), figure(adaptive.mean()), figure(adaptive.mean() / csge.mean(), 2)
        rows.append(
            [
                name,
                len(cases),
                *scores,
                np.count_nonzero(adaptive > 1.1 * csge),
                *map(figure, band(cases, results)),
            ]
        )
    header = ["records", "CSGE", "adaptive", "ratio", "records over 1.1", "band holds, %", "band's width"]
    return table([title, *header], rows)


def without_pv(cases):
    loads = [case.without_pv() for case in cases if not case.name.endswith("_high")]
    groups = {"whole": loads} | {
        f"{days} days": [window for load in loads for window in load.windows(days)] for days in (2, 7)
    }
    rows = []
    for name, group in groups.items():
        results = [case.split() for case in group]
        found = [case.score(result) for case, result in zip(group, results, strict=True)]
        said = sum(any("no PV" in message for message in result.warnings) for result in results)
        csge = np.mean([case.score(case.split(method="csge")) for case in group])
        rows.append([name, len(group), figure(csge), figure(np.mean(found)), figure(max(found)), said])
    return table(["length", "records", "CSGE", "adaptive", "adaptive, worst", "warned of no PV"], rows)


def main():
    if not (folder := os.environ.get("PVKERN_DATA")):
        raise SystemExit("set PVKERN_DATA to the folder of measured data; docs/accuracy.md describes it")
    warnings.simplefilter("ignore", pvkern.PvkernWarning)
    cases = feeder_cases(Path(folder))
    cut = {days: [window for case in cases for window in case.windows(days)] for days in WINDOW_DAYS}
    further = further_cases(Path(folder))
    lengths = {days: [window for case in further for window in case.windows(days)] for days in (7, 42)}
    simulated = {days: [simulated_case(days, seed) for seed in range(10)] for days in (3, 14)}
    towns, years = (feeder_cases(Path(folder), kind) for kind in ("towns", "years"))
    every = cases + towns
    months = [case for case in every if not case.name.startswith("keele")]
    groups = {family: families.of_family(every, family) for family in families.FAMILIES}
    groups |= {"Devon and German": towns} | {f"{case.family}, a year": [case] for case in years}
    publish(PAGE, "families", families.overview(groups, families.left_out(every)))
    publish(PAGE, "answers", families.answers({"campus": cases, "Devon and German": towns}))
    publish(PAGE, "capacity", families.capacities(years))
    publish(PAGE, "knowledge", families.knowledge(every))
    publish(PAGE, "forms", families.other_forms(every))
    publish(PAGE, "faults", families.with_faults(months))
    publish(PAGE, "clocks", families.clocks(months))
    publish(PAGE, "methods", every_method(every))
    publish(PAGE, "windows", against_csge("days", cut))
    cut = {days: [window for case in towns for window in case.windows(days)] for days in WINDOW_DAYS}
    publish(PAGE, "town windows", against_csge("days", cut))
    publish(PAGE, "further", against_csge("days", lengths))
    publish(PAGE, "simulated", against_csge("days", simulated))
    publish(PAGE, "none", without_pv(every))


if __name__ == "__main__":
    main()
