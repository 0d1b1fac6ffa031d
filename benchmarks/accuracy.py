"""Score every method where PV is known, and rewrite the tables in docs/accuracy.md.

PVKERN_DATA=<folder of measured data> python -m benchmarks.accuracy
"""

import os
import warnings
from pathlib import Path

import numpy as np

import pvkern
from benchmarks.cases import feeder_cases, further_cases, simulated_case
from benchmarks.report import publish, table

PAGE = "accuracy.md"
WINDOW_DAYS = (2, 3, 5, 7, 14)
PAST_ONLY = {"causal": True, "window": "14d", "refit_every": "1d"}


def figure(value, digits=1):
    return "–" if np.isnan(value) else f"{value:.{digits}f}"


def band(cases, results):
    """In percent, the daylight rows that the band holds, and its mean width against the capacity."""
    pairs = list(zip(cases, results, strict=True))
    held = np.concatenate([case.held(result) for case, result in pairs])
    width = np.concatenate([case.width(result) for case, result in pairs])
    return [figure(100 * held.mean()), figure(np.nanmean(width))]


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


def causal_forms(cases):
    rows, scores = [], []
    for case in cases:
        results = [
            case.split(method=name, **keywords)
            for keywords in ({"causal": True}, PAST_ONLY)
            for name in ("csge", "adaptive")
        ]
        fitted = np.arange(len(case.time)) >= np.isfinite(results[-1].pv_kw).argmax()
        scores.append([*map(case.score, results[:2]), *(case.score(past, fitted) for past in results[2:])])
        rows.append([case.label, *map(figure, scores[-1])])
    rows.append(["**mean**", *map(figure, np.mean(scores, axis=0))])
    header = [f"{name}, {fit}" for fit in ("whole record", "past only") for name in ("CSGE", "adaptive")]
    return table(["case", *header], rows)


def bands(cases):
    results = [case.split() for case in cases]
    rows = [[case.label, *band([case], [result])] for case, result in zip(cases, results, strict=True)]
    rows += [
        ["**pooled**", *band(cases, results)],
        ["pooled, causal (whole record)", *band(cases, [case.split(causal=True) for case in cases])],
        ["pooled, no proxy", *band(cases, [case.split_by_clear_sky() for case in cases])],
    ]
    return table(["case", "rows held, %", "mean width, % of capacity"], rows)


def against_csge(title, groups):
    rows = []
    for name, cases in groups.items():
        results = [case.split() for case in cases]
        csge = np.array([case.score(case.split(method="csge")) for case in cases])
        adaptive = np.array([case.score(result) for case, result in zip(cases, results, strict=True)])
        scores = figure(csge.mean()), figure(adaptive.mean()), figure(adaptive.mean() / csge.mean(), 2)
        rows.append(
            [name, len(cases), *scores, np.count_nonzero(adaptive > 1.1 * csge), *band(cases, results)]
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
    lengths = {days: [window for case in further for window in case.windows(days)] for days in (2, 7, 14, 42)}
    simulated = {days: [simulated_case(days, seed) for seed in range(10)] for days in (3, 14)}
    publish(PAGE, "methods", every_method(cases))
    publish(PAGE, "causal", causal_forms(cases))
    publish(PAGE, "band", bands(cases))
    publish(PAGE, "windows", against_csge("days", cut))
    publish(PAGE, "further", against_csge("days", lengths))
    publish(PAGE, "simulated", against_csge("days", simulated))
    publish(PAGE, "none", without_pv(cases))


if __name__ == "__main__":
    main()
