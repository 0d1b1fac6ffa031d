"""Faulty readings are warned of, and the adaptive fit does not learn from them. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pvkern import PvkernWarning, disaggregate, fit, studies
from pvkern.estimate.record.faults import frozen_power
from tests.estimate.synthetic import HOUR, synthetic
from tests.records import any_warning

FEEDER = synthetic(days=14, minutes=15)
METHODS = ["pfbe", "le", "csge", "adaptive"]


def spoilt(rows, **values):
    series = {name: getattr(FEEDER, name).copy() for name in values}
    for name, value in values.items():
        series[name][rows] = value
    return FEEDER._replace(**series)


def warnings_by_each_call(feeder, method):
    keywords = {"method": method, "tz": "UTC"}
    with any_warning():
        results = (
            fit(*feeder.inputs, **keywords),
            fit(*FEEDER.inputs, **keywords).apply(*feeder.inputs),
            disaggregate(*feeder.inputs, **keywords),
            disaggregate(*feeder.inputs, **keywords, window="7d", refit_every="7d", causal=True),
        )
    return [result.warnings for result in results]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "value"), [("p", -19999), ("p", 99999), ("q", -19999)])
@pytest.mark.parametrize("hour", [2, 12])
def test_one_wild_value_is_named(method, name, value, hour):
    for texts in warnings_by_each_call(spoilt(96 * 9 + 4 * hour, **{name: value}), method):
        (text,) = (text for text in texts if "has 1 value(s)" in text)
        assert f"{name}_k" in text
        assert f"first at 2024-06-12T{hour:02}:00:00Z" in text


def test_frequent_markers_do_not_pass_for_the_peak():
    rows = np.random.default_rng(0).permutation(len(FEEDER.time))[:192]
    with pytest.warns(PvkernWarning) as caught:
        fit(*spoilt(rows, p=-99999).inputs, method="le")
    assert any("p_kw has 192 value(s)" in str(each.message) for each in caught)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [{"p": 0, "q": 0}, {"p": 1234.5}, {"q": 456.7}], ids=str)
def test_frozen_power_is_named(method, values):
    for texts in warnings_by_each_call(spoilt(slice(96 * 9 + 5, 96 * 11), **values), method):
        frozen = [text for text in texts if "does not change" in text or "next to nothing" in text]
        assert len(frozen) == len(values) or "next to nothing" in frozen[0]
        assert all("from 2024-06-12T01:15:00Z to 2024-06-14T00:00:00Z" in text for text in frozen)


@pytest.mark.parametrize("start", range(0, 77, 4))
def test_a_frozen_spell_is_a_day_or_more_and_may_have_holes(start):
    values = np.arange(100.0)
    values[start : start + 23] = -1
    assert not frozen_power(HOUR, values, None)
    values[start + 23], values[start + 7] = -1, np.nan
    assert [spell[1:3] for spell in frozen_power(HOUR, values, None)] == [(start, start + 24)]


@pytest.mark.parametrize(
    ("rows", "values"),
    [(slice(480, 864), values) for values in ({"proxy": 0}, {"proxy": 30}, {"p": 0, "q": 0})]
    + [(528, {"p": 99999})],
)
def test_the_adaptive_fit_leaves_faults_out(rows, values):
    with pytest.warns(PvkernWarning):
        model = fit(*spoilt(rows, **values).inputs, tz="UTC")
    assert model.coefficients["c_eff"] == pytest.approx(-40, rel=0.02)


def test_unknown_load_and_pv_are_counted_apart():
    feeder = spoilt(slice(96, 192), p=np.nan)
    for keywords in ({}, {"window": "14d"}):
        with pytest.warns(PvkernWarning, match="load is NaN in 96 of 1344 rows, and PV in 47 of those"):
            result = disaggregate(*feeder.inputs, **keywords)
        assert np.isnan(result.pv_kw).sum() == 47


@pytest.mark.parametrize("tz", ["UTC", "Asia/Tokyo", None])
def test_pandas_series_keep_their_own_clock(tz):
    index = pd.to_datetime(FEEDER.time, utc=True).tz_convert(tz)
    inputs, later = FEEDER.rows(slice(-96)).inputs[:3], slice(96, None)  # as long, but a day apart
    proxies = pd.DataFrame({"near": FEEDER.proxy, "far": FEEDER.proxy**0.5}, index)[later]
    with any_warning():
        for given in (proxies["near"], [proxies["near"]], proxies[["near"]], proxies):
            columns = proxies.to_numpy().T[: 2 if given is proxies else 1]
            expected = disaggregate(*inputs, (FEEDER.time[later], columns), method="csge")
            assert_array_equal(disaggregate(*inputs, given, method="csge").pv_kw, expected.pv_kw)
    assert studies.score(expected, pd.Series(FEEDER.pv, index)[later]).rmse_pct < 3
