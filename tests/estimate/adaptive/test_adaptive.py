"""The adaptive estimator through the public calls, on simulated feeders."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.cases import simulated_case
from pvkern import FitError, Flag, InputError, Model, PvkernWarning, disaggregate, fit
from pvkern.pipeline.model import fitted_of
from pvkern.simulate import Feeder
from tests.estimate.synthetic import DAY, HOUR, MINUTE, START, synthetic
from tests.records import any_warning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
doubts_allowed = pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning")

FEEDER = synthetic(days=7, minutes=5)
CAPACITY = 4000.0
"""Of `FEEDER`. The scaled proxy alone misses its PV by 2.3 % of this."""


def error(result, pv=FEEDER.pv, capacity=CAPACITY):
    """RMSE by day in percent, over the rows that have an estimate."""
    return 100 * np.sqrt(np.nanmean((result.pv_kw - pv)[pv > 0] ** 2)) / capacity


def band(result):
    return np.array([result.pv_low_kw, result.pv_kw, result.pv_high_kw])


@cache
def model():
    return fit(*FEEDER.inputs, tz="UTC", proxy_window=None)


def test_it_recovers_the_coefficients_and_the_pv():
    assert model().method == "adaptive"
    assert model().coefficients["c_eff"] == pytest.approx(-40, rel=0.02)
    assert model().coefficients["k_eff"] == pytest.approx(2, rel=0.1)
    assert error(model().apply(*FEEDER.inputs)) < 1.2
    assert "PV in full sun" in str(model())


@pytest.mark.parametrize("causal", [False, True])
def test_pv_is_ordered_within_its_band_and_zero_at_night(causal):
    low, pv, high = band(model().apply(*FEEDER.inputs, causal=causal))
    assert ((low >= 0) & (low <= pv) & (pv <= high) & (pv >= -FEEDER.p)).all()
    assert not high[FEEDER.proxy == 0].any()
    assert np.mean(((low <= FEEDER.pv) & (FEEDER.pv <= high))[FEEDER.pv > 0]) > 0.9


@pytest.mark.parametrize("seed", range(6))
def test_it_beats_csge_on_the_simulated_feeder(seed):
    case = simulated_case(3, seed)
    assert case.score(case.split()) < case.score(case.split(method="csge"))


@pytest.mark.parametrize(("interval", "days"), [("1s", 2), ("10s", 2), ("15min", 5), ("1h", 7)])
def test_any_step_works(interval, days):
    truth = Feeder(days=days, seed=1).truth(interval)
    assert error(disaggregate(*truth[:4], tz="America/Los_Angeles"), truth.pv_kw, 7500) < 4


@pytest.mark.parametrize("hours", [-8, 0, 5, 11])
def test_without_a_zone_the_clock_is_set_by_the_sun(hours):
    result = disaggregate(FEEDER.time - hours * HOUR, *FEEDER.inputs[1:])
    assert abs(fitted_of(result.model).estimator.almanac.clock.offset - hours * HOUR) <= HOUR
    assert error(result) < 1.2


def test_a_zone_that_contradicts_the_sun_is_reported_and_not_used():
    with pytest.warns(PvkernWarning, match="centred on 2[01]:00 in Asia/Tokyo"):
        assert error(disaggregate(*FEEDER.inputs, tz="Asia/Tokyo")) < 1.2


@pytest.mark.parametrize(("power", "sunshine"), [(1e-6, 1e4), (1e6, 1e-5)])
def test_units_do_not_matter(power, sunshine):
    time, p, q, proxy = FEEDER.inputs
    result = disaggregate(time, p * power, q * power, proxy * sunshine, tz="UTC", proxy_window=None)
    assert_allclose(result.pv_kw / power, model().apply(*FEEDER.inputs).pv_kw, atol=1e-3)


def test_a_proxys_offset_at_night_is_not_sunshine():
    result = disaggregate(*FEEDER.inputs[:3], FEEDER.proxy + 5, tz="UTC", proxy_window=None)
    assert_allclose(result.pv_kw, model().apply(*FEEDER.inputs).pv_kw, atol=0.02 * CAPACITY)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf])
def test_gaps_and_missing_values_cost_only_their_own_rows(missing):
    rng = np.random.default_rng(1)
    feeder = FEEDER.rows((rng.random(2016) > 0.1) & (np.arange(2016) // 400 != 2))
    p, q, proxy = (np.where(rng.random(len(feeder.p)) < 0.05, missing, values) for values in feeder[1:4])
    q[100:300] = missing
    with any_warning():
        result = disaggregate(feeder.time, p, q, proxy)
    assert all(any(words in text for text in result.warnings) for words in ("NaN in", "missing by day"))
    known = np.isfinite(proxy)
    lit = proxy > result.model.night_below[0]
    assert_array_equal(np.isnan(band(result))[:, known], [(lit & ~np.isfinite(p))[known]] * 3)
    assert np.isfinite(band(result)[:, np.isfinite(p)]).all()
    assert_array_equal(result.flags, Flag.POWER_MISSING * ~np.isfinite(p) | Flag.PROXY_MISSING * ~known)
    assert error(result, feeder.pv) < 1.5


@pytest.mark.parametrize(
    ("q", "message"), [(np.full(2016, 0.1), "constant"), (np.full(2016, np.nan), "missing in most")]
)
def test_a_useless_q_is_left_out(q, message):
    with pytest.warns(PvkernWarning, match=message):
        result = disaggregate(FEEDER.time, FEEDER.p, q, FEEDER.proxy)
    assert_array_equal(result.pv_kw, disaggregate(FEEDER.time, FEEDER.p, None, FEEDER.proxy).pv_kw)
    assert error(result) < 2


def test_a_model_that_uses_q_needs_it():
    with pytest.raises(InputError, match="q_kvar"):
        model().apply(FEEDER.time, FEEDER.p, None, FEEDER.proxy)


@pytest.mark.parametrize("kvar_per_kw", [-0.3, -0.05, 0.05, 0.3])
def test_pvs_own_vars_do_not_pass_for_load(kvar_per_kw):
    result = disaggregate(FEEDER.time, FEEDER.p, FEEDER.q + kvar_per_kw * FEEDER.pv, FEEDER.proxy)
    assert result.model.coefficients["k_eff"] == 0
    assert error(result) < 2


def test_the_better_of_two_proxies_gets_the_weight():
    elsewhere = 7 * synthetic(days=7, minutes=5, seed=5).proxy
    result = disaggregate(*FEEDER.inputs[:3], np.array([elsewhere, FEEDER.proxy]))
    assert fitted_of(result.model).estimator.blend.weight[1] > 0.9
    assert error(result) < 1.5


@doubts_allowed
@pytest.mark.parametrize("reading", [np.nan, 0.0])
def test_a_proxy_that_drops_out_is_covered_by_another(reading):
    proxies = np.array([FEEDER.proxy, 3 * FEEDER.proxy])
    proxies[0, 300:900] = proxies[1, 1200:1500] = reading
    result = disaggregate(*FEEDER.inputs[:3], proxies)
    assert np.isfinite(result.pv_kw).all()
    assert error(result) < 1.5


@doubts_allowed
def test_a_clear_sky_stands_in_for_the_proxy():
    case = simulated_case(7, 0)
    place = {"latitude": 34.0, "longitude": -117.0}
    adaptive, csge = (replace(case, proxy=None).split(method=name, **place) for name in ("adaptive", "csge"))
    assert case.score(adaptive) < min(case.score(csge), 8)


@doubts_allowed
@pytest.mark.parametrize("seed", range(4))
def test_a_feeder_with_no_pv_has_about_none_and_is_told_so(seed):
    truth = Feeder(days=7, seed=seed, capacity_kw=0).truth("5min")
    result = disaggregate(*truth[:4], tz="America/Los_Angeles")
    assert any("no PV was found" in message for message in result.warnings)
    assert result.pv_kw.max() < 0.01 * truth.load_kw.max()
    assert not result.pv_low_kw.any()


@doubts_allowed
def test_small_pv_is_called_too_small():
    result = disaggregate(*synthetic(days=3, minutes=5, capacity=3.0).inputs)
    assert any("too small beside the load" in message for message in result.warnings)


@doubts_allowed
def test_a_wrong_sign_is_reported():
    messages = " ".join(fit(FEEDER.time, -FEEDER.p, -FEEDER.q, FEEDER.proxy).warnings)
    assert "negative at night" in messages
    assert "rises with the proxy" in messages


def test_other_generation_is_not_counted_as_pv():
    with pytest.warns(PvkernWarning, match="negative at night"):
        assert error(disaggregate(FEEDER.time, FEEDER.p - 6000, FEEDER.q, FEEDER.proxy)) < 1.5


@pytest.mark.parametrize("load_kw", [0.0, 500.0])
def test_a_noiseless_feeder_is_split_exactly(load_kw):
    pv = 40 * FEEDER.proxy
    assert error(disaggregate(FEEDER.time, load_kw - pv, None, FEEDER.proxy), pv) < 0.2


@doubts_allowed
def test_an_outage_and_a_spike_spoil_only_their_own_days():
    p = FEEDER.p.copy()
    p[400:460], p[1000] = 0.0, 1e5
    sound = ~np.isin(np.arange(2016) // 288, (1, 3))
    assert error(disaggregate(FEEDER.time, p, FEEDER.q, FEEDER.proxy), FEEDER.pv * sound) < 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [(slice(60, 100), "too little daylight"), (slice(0, 60), "no day"), (slice(None, None, 24), "2h apart")],
)
def test_too_little_data_is_refused_by_name(rows, message):
    with pytest.raises(FitError, match=message):
        fit(*FEEDER.rows(rows).inputs)


@pytest.mark.parametrize(("p", "message"), [(0.0, "zero throughout"), (np.nan, "missing")])
def test_a_dead_meter_is_refused(p, message):
    with pytest.raises(FitError, match=message):
        fit(FEEDER.time, np.full(2016, p), None, FEEDER.proxy)


@doubts_allowed
@pytest.mark.parametrize(("rows", "message"), [(slice(288), "only 24 hours"), (FEEDER.proxy > 5, "no night")])
def test_barely_enough_data_is_warned_of(rows, message):
    assert any(message in text for text in fit(*FEEDER.rows(rows).inputs).warnings)


@doubts_allowed
@settings(max_examples=40)
@given(st.integers(0, 9999))
def test_any_record_gives_an_ordered_band_or_a_fit_error(seed):
    rng = np.random.default_rng(seed)
    feeder = synthetic(3, rng.choice([7, 15, 45, 60]), seed, rng.choice([0, 5, 40, 4000]), rng.random() < 0.5)
    first = rng.integers(len(feeder.time) // 2)
    feeder = feeder.rows(slice(first, first + rng.integers(2, 2 * len(feeder.time))))
    p, q, proxy = (
        np.where(rng.random(len(values)) < rng.choice([0, 0.4]), rng.choice([np.nan, 0, values[0]]), values)
        for values in feeder[1:4]
    )
    proxies = [proxy, rng.choice([0, 1]) * feeder.proxy][: rng.integers(1, 3)]
    try:
        result = disaggregate(feeder.time, p, q, np.array(proxies))
    except FitError:
        return
    known = band(result)[:, ~np.isnan(result.pv_kw)]
    assert np.isfinite(known).all()
    assert (np.diff(known, axis=0, prepend=0) >= 0).all()


@cache
def feeder_across_the_clock_change():
    time = FEEDER.time - START + int(np.datetime64("2024-10-24", "ns").astype(np.int64))
    feeder = FEEDER._replace(time=time)
    return feeder, fit(*feeder.inputs, tz="Europe/London", proxy_window=None, causal=True)


@given(st.integers(0, 2015))
def test_a_causal_row_needs_no_later_row_and_none_older_than_the_memory(row):
    feeder, causal = feeder_across_the_clock_change()
    assert fitted_of(causal).estimator.memory < 2 * DAY
    oldest = feeder.time.searchsorted(feeder.time[row] - fitted_of(causal).estimator.memory)
    recent = causal.apply(*feeder.rows(slice(oldest, row + 1)).inputs)
    assert_allclose(band(recent)[:, -1], band(causal.apply(*feeder.inputs))[:, row], rtol=1e-12)


def test_it_is_deterministic_across_threads_and_leaves_its_inputs_alone(capfd):
    inputs = [values.copy() for values in FEEDER.inputs]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: band(disaggregate(*inputs)), range(3)))
    assert_array_equal(results[1:], results[:-1])
    assert_array_equal(inputs, FEEDER.inputs)
    assert capfd.readouterr() == ("", "")


def test_a_saved_model_splits_as_before(tmp_path):
    model().save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert_array_equal(band(loaded.apply(*FEEDER.inputs)), band(model().apply(*FEEDER.inputs)))
    assert str(loaded) == str(model())


@pytest.mark.parametrize(
    ("causal", "pinned"),
    [
        (
            False,
            [[1805.316, 3066.005, 2633.009], [2037.128, 3343.067, 2889.311], [2268.94, 3620.128, 3145.614]],
        ),
        (
            True,
            [[1826.02, 3090.951, 2633.009], [2062.068, 3369.85, 2889.311], [2298.117, 3648.748, 3145.614]],
        ),
    ],
)
def test_a_model_saved_in_format_1_keeps_its_meaning(causal, pinned):
    stored = Model.load(Path(__file__).parents[2] / "stored" / "model_v1_adaptive.json")
    time = START + MINUTE * np.array([590, 595, 600, 605, 610, 5 * 1440 + 800])
    p, q = [1150, 1200, 900, -300, 50, 100], [450, 480, np.nan, 520, 510, 505]
    result = stored.apply(time, p, q, [44, 45, 50, 85, 80, 70], causal=causal)
    assert_allclose(band(result)[:, [2, 3, 5]], pinned, atol=1e-3, rtol=0)
