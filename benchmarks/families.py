"""The default method on each family of loads: its error, its band, its answers, and what else helps it."""

from dataclasses import asdict, replace
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import faults
from benchmarks.report import table
from pvkern import Flag
from pvkern.estimate.adaptive import priors

FAMILIES = ("campus", "Devon", "German")
DRAWS, DRAWN_WITHIN = 32, 2.0
NOT_SIZES = ("load_exponent", "rise_exponent", "harmonic_decay", "nameplate_share", "nameplate_spread")
HOLIDAYS = {
    "America/Los_Angeles": ["2018-01-15", "2018-07-04"],
    "Europe/London": ["2018-05-07"],
    "Europe/Berlin": ["2016-05-01"],
    "Europe/Zurich": ["2019-05-01"],
}


def figure(value, digits=1):
    return "–" if np.isnan(value) else f"{value:.{digits}f}"


def of_family(cases, family):
    return [case for case in cases if case.family == family]


def mean_score(cases, **keywords):
    return np.mean([case.score(case.split(**keywords)) for case in cases])


def band(cases, results):
    """In percent, the daylight rows that the band holds, and its mean width against the capacity."""
    pairs = list(zip(cases, results, strict=True))
    held = np.concatenate([case.held(result) for case, result in pairs])
    return 100 * held.mean(), np.nanmean(np.concatenate([case.width(result) for case, result in pairs]))


def left_out(cases):
    """For each family, the score of each case under the drawn priors that did best on the other families."""
    rng, usual = np.random.default_rng(0), asdict(priors.PRIORS)
    scores = []
    for _ in range(DRAWS):
        drawn = {
            name: size * DRAWN_WITHIN ** rng.uniform(-1, 1)
            for name, size in usual.items()
            if name not in NOT_SIZES
        }
        with mock.patch.object(priors, "PRIORS", replace(priors.PRIORS, **drawn)):
            scores.append({case.name: case.score(case.split()) for case in cases})

    def elsewhere(draw, family):
        others = (of_family(cases, other) for other in FAMILIES if other != family)
        return sum(np.log(np.mean([draw[case.name] for case in other])) for other in others)

    best = {family: min(scores, key=lambda draw: elsewhere(draw, family)) for family in FAMILIES}
    return {case.name: best[case.family][case.name] for case in cases}


def overview(groups, unseen):
    rows = []
    for name, cases in groups.items():
        results = [case.split() for case in cases]
        scores = np.array([case.score(result) for case, result in zip(cases, results, strict=True)])
        csge = np.array([case.score(case.split(method="csge")) for case in cases])
        energy = np.mean(
            [abs(case.energy_error(result)) for case, result in zip(cases, results, strict=True)]
        )
        held, width = band(cases, results)
        blind = np.mean([unseen.get(case.name, np.nan) for case in cases])
        measures = [*map(figure, (csge.mean(), scores.mean(), blind)), figure(max(scores / csge), 2)]
        rows.append([name, len(cases), *measures, *map(figure, (energy, held, width / scores.mean()))])
    header = ["loads", "cases", "CSGE", "adaptive", "priors chosen without the family", "worst ÷ CSGE"]
    return table([*header, "error of energy, %", "band holds, %", "band's width ÷ RMSE"], rows)


def answers_of(case):
    """The errors of the extremes of load, in percent of its peak, and which intervals hold."""
    (answer,) = case.split().summary().drop_columns(["start", "peak_time"]).to_pylist()
    load_kw = case.p_kw + case.pv_kw
    hour = pd.DatetimeIndex(case.time, tz="UTC").tz_convert(case.tz).hour
    peak, lowest = load_kw.max(), load_kw[(hour >= 10) & (hour < 16)].min()
    energy = case.pv_kw.sum() * (np.median(np.diff(case.time)) / np.timedelta64(1, "h"))
    return (
        100 * abs(answer["peak_load_kw"] / peak - 1),
        100 * abs(answer["peak_net_kw"] / peak - 1),
        100 * abs(answer["min_daytime_load_kw"] - lowest) / peak,
        answer["peak_load_low_kw"] <= peak * (1 + 1e-9) <= answer["peak_load_high_kw"],
        answer["pv_low_kwh"] <= energy <= answer["pv_high_kwh"],
        answer["min_daytime_load_low_kw"] <= lowest <= answer["min_daytime_load_high_kw"],
    )


def answers(groups):
    rows = []
    for name, cases in groups.items():
        found = np.array([answers_of(case) for case in cases])
        held = [f"{count:.0f} of {len(cases)}" for count in found[:, 3:].sum(axis=0)]
        rows.append([name, *map(figure, found[:, :3].mean(axis=0)), *held])
    errors = ["error of the peak", "the same for net power's peak", "error of the lowest daytime load"]
    return table(["cases", *errors, "peak held", "energy held", "lowest held"], rows)


def knowledge(cases):
    rng = np.random.default_rng(0)

    def shuffled(case):
        """Days of temperature that have nothing to do with the load."""
        day, hour = faults.days_of(case)
        return rng.normal(12, 3, day.max() + 1)[day] - 4 * np.cos((hour - 3) * np.pi / 12)

    given = {
        "nothing": lambda case: {},
        "the location": lambda case: case.place,
        "the temperature": lambda case: (
            case.temperature_c is not None and {"temperature_c": case.temperature_c}
        ),
        "a useless temperature": lambda case: {"temperature_c": shuffled(case)},
        "the holidays": lambda case: {"holidays": HOLIDAYS[case.tz]},
        "the nameplate": lambda case: {"nameplate_kw": case.capacity_kw},
        "a nameplate 30 % low": lambda case: {"nameplate_kw": 0.7 * case.capacity_kw},
        "a nameplate 30 % high": lambda case: {"nameplate_kw": 1.3 * case.capacity_kw},
    }
    rows = []
    for name, keywords in given.items():
        scores = (
            np.mean(
                [
                    np.nan if (told := keywords(case)) is False else case.score(case.split(**told))
                    for case in of_family(cases, family)
                ]
            )
            for family in FAMILIES
        )
        rows.append([name, *(figure(score, 2) for score in scores)])
    return table(["given", *FAMILIES], rows)


def other_forms(cases):
    rows = []
    for family in FAMILIES:
        own = of_family(cases, family)
        forms = [[case.split(causal=True) for case in own], [case.split_by_clear_sky() for case in own]]
        cells = []
        for results in forms:
            cells += [
                np.mean([case.score(result) for case, result in zip(own, results, strict=True)]),
                band(own, results)[0],
            ]
        past = [case.split(causal=True, window="14d", refit_every="1d") for case in own]
        fitted = (np.arange(len(result.time)) >= np.isfinite(result.pv_kw).argmax() for result in past)
        cells.insert(2, np.mean([case.score(*rest) for case, *rest in zip(own, past, fitted, strict=True)]))
        rows.append([family, *map(figure, cells)])
    return table(["loads", "causal", "its band holds, %", "past only", "no proxy", "its band holds, %"], rows)


def capacities(years):
    rows = []
    for case in years:
        histories = (case.split(**keywords).coefficient_history for keywords in ({}, {"window": "28d"}))
        shares = (history["capacity_kw"].to_numpy() / case.capacity_kw for history in histories)
        rows.append([case.label, *(f"{share.min():.2f} to {share.max():.2f}" for share in shares)])
    return table(["case", "by default", 'with `window="28d"`'], rows)


def with_faults(cases):
    clean, rows, every = [case.split() for case in cases], [], []
    for name in faults.FAULTS:
        outcomes = [
            found for pair in zip(cases, clean, strict=True) if (found := faults.outcome(*pair, name))
        ]
        named, ratios = np.array(outcomes).T
        every += list(ratios)
        rows.append(
            [
                name,
                f"{named.sum():.0f} of {len(named)}",
                figure(np.nanmean(ratios), 2),
                figure(np.nanmax(ratios), 2),
            ]
        )
    rows.append(["**all**", "", figure(np.nanmean(every), 2), figure(np.nanmax(every), 2)])
    alarms = [case.label for case, result in zip(cases, clean, strict=True) if result.flags.any()]
    note = f"With no fault laid on, {len(alarms)} of these {len(cases)} cases have a flagged row"
    note += f"{': ' * bool(alarms)}{', '.join(alarms)}."
    return f"{table(['fault', 'flagged and warned of', 'mean', 'worst'], rows)}\n\n{note}"


def clocks(cases):
    rows = []
    for hours in (1, 2, 3):
        named = {
            family: [
                bool(
                    replace(case, proxy=(case.time + sign * np.timedelta64(hours, "h"), case.proxy))
                    .split()
                    .flags[0]
                    & Flag.CLOCK
                )
                for case in of_family(cases, family)
                for sign in (-1, 1)
            ]
            for family in FAMILIES
        }
        rows.append([hours, *(f"{sum(found)} of {len(found)}" for found in named.values())])
    return table(["hours early or late", *FAMILIES], rows)
