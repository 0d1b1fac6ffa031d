"""The accuracy that the adaptive estimator must keep on measured loads and PV."""

import numpy as np
import pytest

from benchmarks.cases import feeder_cases, further_cases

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
    assert adaptive.mean() <= 6.9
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
