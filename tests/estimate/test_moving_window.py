import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import FitError, PvkernWarning, disaggregate, fit
from tests.estimate.synthetic import DAY, START, synthetic

_STEADY = synthetic(days=60, minutes=15)
_PV = _STEADY.pv * np.linspace(0.5, 1.5, len(_STEADY.pv))
FEEDER = _STEADY._replace(p=_STEADY.p + _STEADY.pv - _PV, pv=_PV)
WINDOW = {"window": "12d", "refit_every": "4d"}


def days(start, stop):
    return slice(96 * start, 96 * stop)


@pytest.mark.parametrize("method", ["csge", "adaptive"])
def test_the_history_shows_pv_growing(method):
    result = disaggregate(*FEEDER.inputs, method=method, tz="UTC", **WINDOW)
    history = result.coefficient_history
    assert_array_equal(history["time"].to_numpy().view(np.int64), START + 4 * DAY * np.arange(15))
    middles = np.clip(4 * np.arange(15) + 2, 6, 54)
    assert_allclose(-history["c_eff"].to_numpy(), 40 * (0.5 + middles / 60), rtol=0.06)
    assert np.std(result.pv_kw - FEEDER.pv) < 0.02 * FEEDER.pv.max()
    assert (result.pv_low_kw is None) == (method == "csge")


@pytest.mark.parametrize(("causal", "window"), [(False, (16, 28)), (True, (8, 20))])
@pytest.mark.filterwarnings("ignore:load and PV are NaN in the first")
def test_a_period_is_split_by_the_model_of_its_window(causal, window):
    keywords = {"method": "csge", "causal": causal, "proxy_window": "1h"}
    proxy = FEEDER.time, FEEDER.proxy
    result = disaggregate(*FEEDER[:3], proxy, **keywords, **WINDOW)
    expected = fit(*FEEDER.rows(days(*window))[:3], proxy, **keywords).apply(*FEEDER.inputs)
    assert_allclose(result.pv_kw[days(20, 24)], expected.pv_kw[days(20, 24)], atol=1e-9)


def test_causal_refits_never_look_ahead():
    with pytest.warns(PvkernWarning, match="NaN in the first 384 rows"):
        whole, cut = (
            disaggregate(*feeder.inputs, method="csge", causal=True, **WINDOW).pv_kw
            for feeder in (FEEDER, FEEDER.rows(slice(2930)))
        )
    assert_array_equal(cut, whole[:2930])
    assert_array_equal(np.isnan(whole), np.arange(len(whole)) < 384)


def test_a_window_that_cannot_be_fitted_is_bridged_and_reported():
    proxy = FEEDER.proxy.copy()
    proxy[days(20, 40)] = np.nan
    with pytest.warns(PvkernWarning) as issued:
        result = disaggregate(*FEEDER[:3], proxy, method="csge", **WINDOW)
    assert result.warnings == tuple(str(warning.message) for warning in issued)
    assert "3 of 15 windows could not be fitted" in result.warnings[0]
    assert result.coefficient_history.num_rows == 12
    assert_array_equal(np.isnan(result.pv_kw), np.isnan(proxy))


def test_a_warning_of_every_window_is_given_once():
    with pytest.warns(PvkernWarning, match="in 15 of 15 periods.*c_eff is not negative") as issued:
        disaggregate(FEEDER.time, -FEEDER.p, FEEDER.q, FEEDER.proxy, method="le", **WINDOW)
    assert len(issued) == 1


@pytest.mark.parametrize(
    ("rows", "causal"), [(slice(0), False), (FEEDER.proxy == 0, False), (days(0, 2), True)]
)
def test_no_window_at_all_is_an_error(rows, causal):
    with pytest.raises(FitError, match="no window of 12d could be fitted"):
        disaggregate(*FEEDER.rows(rows).inputs, method="csge", causal=causal, **WINDOW)
