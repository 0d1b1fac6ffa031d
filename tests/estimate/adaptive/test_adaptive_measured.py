"""The accuracy that the adaptive estimator must keep on measured loads and PV."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import families, faults
from benchmarks.cases import feeder_cases, further_cases
from pvkern import Flag

pytestmark = pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def cases(measured):
    return feeder_cases(measured)


def compared(cases, **keywords):
    """The scores of adaptive and of CSGE, and the share of all daylight rows that the band holds."""
    results = [(case, case.split(**keywords)) for case in cases]
    adaptive = np.array([case.score(result) for case, result in results])
    csge = np.array([case.score(case.split(method="csge")) for case in cases])
    return adaptive, csge, np.concatenate([case.held(result) for case, result in results]).mean()


@pytest.mark.parametrize("causal", [False, True])
def test_the_whole_cases(cases, causal):
    adaptive, csge, held = compared(cases, causal=causal)
    assert adaptive.mean() <= 5.0
    assert (adaptive <= 1.1 * csge).all()
    assert 0.8 <= held <= 0.97


@pytest.mark.parametrize("days", [2, 5, 14])
def test_short_windows(cases, days):
    adaptive, csge, held = compared([window for case in cases for window in case.windows(days)])
    assert adaptive.mean() <= 0.75 * csge.mean()
    assert 0.8 <= held <= 0.97


def test_another_building_and_season(measured):
    windows = [
        window for case in further_cases(measured) for days in (7, 42) for window in case.windows(days)
    ]
    adaptive, csge, _ = compared(windows)
    assert adaptive.mean() <= 0.75 * csge.mean()


def test_measured_loads_with_no_pv_have_about_none(cases):
    for case in cases:
        load = case.without_pv()
        result = load.split()
        assert any("no PV" in message for message in result.warnings), case.name
        assert load.score(result) < 2, case.name


@pytest.fixture(scope="module")
def towns(measured):
    return feeder_cases(measured, "towns")


def test_town_feeders_with_poor_proxies(towns):
    adaptive, csge, _ = compared(towns)
    assert adaptive.mean() <= 11
    assert (adaptive <= 1.15 * csge).all()
    assert np.mean([abs(case.energy_error(case.split())) for case in towns]) <= 18


@pytest.mark.parametrize("family", families.FAMILIES)
def test_the_band_is_honest_and_no_wider_than_it_needs(cases, towns, family):
    own = families.of_family(cases + towns, family)
    results = [case.split() for case in own]
    held, width = families.band(own, results)
    assert 82 <= held <= 97
    assert width <= 4 * np.mean([case.score(result) for case, result in zip(own, results, strict=True)])


@pytest.mark.parametrize(("number", "bound"), [(0, 8), (1, 7)])
def test_a_year_needs_no_window_and_its_capacity_is_the_plants(measured, number, bound):
    case = feeder_cases(measured, "years")[number]
    whole, windowed = case.split(), case.split(window="28d", refit_every="28d")
    assert case.score(whole) <= bound
    for result in (whole, windowed):
        np.testing.assert_allclose(result.coefficient_history["capacity_kw"], case.capacity_kw, rtol=0.2)


def test_the_form_with_no_proxy_is_as_good_as_release_0_1_0(cases, towns):
    for family, before in zip(families.FAMILIES, (11.1, 15.9, 18.0), strict=True):
        own = families.of_family(cases + towns, family)
        assert np.mean([case.score(case.split_by_clear_sky()) for case in own]) <= before


def test_the_planners_answers(cases, towns):
    for own, bound in ((cases, 6), (towns, 5)):
        peak, _, _, *held = np.mean([families.answers_of(case) for case in own], axis=0)
        assert peak <= bound
        assert min(held) >= 0.8


@pytest.mark.parametrize("fault", faults.FAULTS)
def test_a_fault_is_flagged_and_spares_the_other_days(cases, towns, fault):
    chosen = ("mixed_spring_high", "devon_spring_high", "mv_rural_spring_high")
    laid_on = [case for case in cases + towns if case.name in chosen]
    found, ratios = np.array([faults.outcome(case, case.split(), fault) for case in laid_on]).T
    assert found.all()
    assert np.nanmax(ratios) <= 1.5


def test_clean_cases_are_seldom_flagged(cases, towns):
    assert np.mean([case.split().flags.any() for case in cases + towns]) <= 0.1


@pytest.mark.parametrize(
    ("hours", "words"), [(-3, "3h early"), (-2, "2h early"), (2, "2h late"), (3, "3h late")]
)
def test_the_clock_of_a_reanalysis_is_named_on_a_real_substation(towns, hours, words):
    for case in towns[:2]:
        result = replace(case, proxy=(case.time + np.timedelta64(hours, "h"), case.proxy)).split()
        assert any(words in text and "proxy_shift" in text for text in result.warnings)
        assert not any("no PV" in text for text in result.warnings)
        assert (result.flags & Flag.CLOCK).all()


def test_inverters_at_a_fixed_power_factor(cases):
    for case in cases[:4]:
        tainted = replace(case, q_kvar=case.q_kvar + 0.33 * case.pv_kw)
        assert any("q_kvar follows the sun" in text for text in tainted.split(method="csge").warnings)
        assert not any("follows the sun" in text for text in case.split(method="csge").warnings)
        assert tainted.score(tainted.split()) <= 1.5 * case.score(case.split())
