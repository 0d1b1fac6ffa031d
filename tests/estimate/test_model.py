"""The public calls' arguments, and a model's life: applied, cut short, saved and loaded."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import InputError, Model, PvkernWarning, StoreError, disaggregate, fit
from pvkern.estimate.record.measurements import Measurements
from pvkern.estimate.training import retrain
from pvkern.pipeline.model import fitted_of
from tests.estimate.synthetic import HOUR, MINUTE, START, synthetic

FEEDER = synthetic(minutes=2)
METHODS = ["pfbe", "le", "csge", "adaptive"]
STORED = Path(__file__).parent.parent / "stored"


def streamed(model, *inputs):
    """The split as a live stream makes it."""
    inside = fitted_of(model)
    return inside.split(inside.record(Measurements.checked(*inputs), inside.step, True), True)[0]


@cache
def fitted(method, causal=False):
    return fit(*FEEDER.inputs, method=method, tz="UTC", causal=causal)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_disaggregate_is_fit_then_apply_also_through_a_file(method, causal, tmp_path):
    result = disaggregate(*FEEDER.inputs, method=method, tz="UTC", causal=causal)
    fitted(method, causal).save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    for model in (fitted(method, causal), loaded, pickle.loads(pickle.dumps(loaded))):
        assert model.apply(*FEEDER.inputs).to_arrow().equals(result.to_arrow())
        assert (str(model), repr(model)) == (str(result.model), repr(result.model))
    band = ["pv_low_kw", "pv_high_kw", "load_low_kw", "load_high_kw", "flags"] if method == "adaptive" else []
    assert result.to_arrow().column_names == ["time", "net_kw", "load_kw", "pv_kw", *band]
    assert_allclose(result.load_kw - result.pv_kw, FEEDER.p, atol=1e-9)
    assert f"'{method}', 2160 rows, 2024-06-03T00:00:00Z" in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_models_saved_in_format_1_still_give_the_same_split(method):
    pinned = json.loads((STORED / "model_v1_pv_kw.json").read_text())[method]
    time = START + HOUR * np.array([2, 9, 10, 11])
    result = Model.load(STORED / f"model_v1_{method}.json").apply(
        time, [3000, 1200, 900, -300], [450, 480, 500, 520], [0.2, 45, 50, 85]
    )
    assert_allclose(result.pv_kw, pinned, rtol=1e-9, atol=1e-9)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    text = (STORED / "model_v1_le.json").read_text()
    for changed, message in (
        (text[:200], "damaged"),
        (text.replace('"version": 1', '"version": 99'), "upgrade"),
    ):
        (tmp_path / "model.json").write_text(changed)
        with pytest.raises(StoreError, match=message):
            Model.load(tmp_path / "model.json")


@given(
    st.sampled_from(METHODS), st.integers(0, 999), st.sampled_from([None, 0.5, 2, 10]), st.integers(0, 2000)
)
def test_a_causal_row_depends_only_on_its_memory(method, seed, proxy_minutes, row):
    rng = np.random.default_rng(seed)
    feeder = FEEDER.rows(rng.random(len(FEEDER.time)) >= rng.choice([0, 0.03]))
    stamps = feeder.time
    if proxy_minutes:
        stamps = np.arange(START, feeder.time[-1], int(proxy_minutes * MINUTE)) + rng.integers(MINUTE)
    readings = np.interp(stamps, feeder.time, feeder.proxy)
    readings[rng.random(len(stamps)) < rng.choice([0, 0.3])] = np.nan
    model, now = fitted(method, causal=True), feeder.time[row]

    def split(start, stop):
        rows, heard = ((time >= start) & (time < stop) for time in (feeder.time, stamps))
        proxy = (stamps[heard], readings[heard]) if proxy_minutes else readings[heard]
        return streamed(model, *feeder.rows(rows)[:3], proxy).pv_kw

    whole, end = split(0, 2**62), 2**62
    assert_allclose(split(0, now + 2 * MINUTE), whole[: row + 1], atol=1e-9)
    assert_allclose(split(now - fitted_of(model).memory, end)[row - len(whole) :], whole[row:], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_stream_may_give_no_row_one_row_or_no_proxy(method):
    model, noon = fitted(method, causal=True), FEEDER.rows([360])
    assert len(streamed(model, *FEEDER.rows(slice(0)).inputs).pv_kw) == 0
    assert np.isfinite(model.apply(*noon.inputs).pv_kw).all()
    assert np.isnan(streamed(model, *noon[:3], None).pv_kw).all() == (method in ("le", "csge"))


def test_apply_can_override_causal():
    model = fitted("csge")
    whole = model.apply(*FEEDER.inputs, causal=True).pv_kw
    assert_array_equal(model.apply(*FEEDER.rows(slice(360)).inputs, causal=True).pv_kw, whole[:360])
    assert model.apply(*FEEDER.inputs).pv_kw[359] != whole[359]
    with pytest.warns(PvkernWarning, match="rows are 10min apart"):
        model.apply(*FEEDER.rows(slice(None, None, 5)).inputs, causal=True)


def test_a_model_keeps_its_warnings():
    with pytest.warns(PvkernWarning):
        model = fit(FEEDER.time, -FEEDER.p, None, FEEDER.proxy, method="le")
    assert "not negative" in model.warnings[-1]


@pytest.mark.parametrize(
    "keywords",
    [
        {"alpha": 1, "beta": 3, "night_below": 2},
        {"method": "le", "proxy_window": "9min"},
        {"power_factor": 0.9},
    ],
)
def test_a_refit_keeps_the_settings(keywords):
    other = synthetic(minutes=2, seed=1, capacity=20)
    refitted = Model(retrain(fitted_of(fit(*FEEDER.inputs, **keywords)), Measurements.checked(*other.inputs)))
    assert_allclose(
        refitted.apply(*other.inputs).pv_kw, disaggregate(*other.inputs, **keywords).pv_kw, atol=1e-9
    )


@pytest.mark.parametrize("method", ["auto", "csge"])
def test_a_clear_sky_stands_in_for_the_proxy(method, tmp_path):
    feeder = synthetic(minutes=15, cloudy=False)
    fit(*feeder[:3], latitude=0, longitude=0, method=method).save(tmp_path / "model.json")
    model = Model.load(tmp_path / "model.json")
    assert model.method == method.replace("auto", "adaptive")
    assert np.std(model.apply(*feeder[:3]).pv_kw - feeder.pv) < 0.1 * feeder.pv.max()
    with pytest.raises(InputError, match="takes no proxy"):
        model.apply(*feeder.inputs)


@pytest.mark.parametrize("shift", ["-4min", "−4 min", timedelta(minutes=-4), np.timedelta64(-240, "s")])
def test_a_shift_may_be_spelt_in_any_way(shift):
    result = disaggregate(
        *FEEDER[:3], (FEEDER.time + 4 * MINUTE, FEEDER.proxy), method="le", proxy_shift=shift
    )
    assert_array_equal(result.pv_kw, disaggregate(*FEEDER.inputs, method="le", proxy_shift="0min").pv_kw)


def test_threads_share_a_model_and_inputs_stay_as_they_were():
    inputs = [values.copy() for values in FEEDER.inputs]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: disaggregate(*inputs, method="csge").pv_kw, range(16)))
    assert_array_equal(results, [fitted("csge").apply(*inputs).pv_kw] * 16)
    for after, before in zip(inputs, FEEDER.inputs, strict=True):
        assert_array_equal(after, before)
        assert after.flags.writeable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": FEEDER.time.astype(float)}, "floats cannot hold"),
        ({"time": FEEDER.time[::-1]}, "strictly increasing"),
        (
            {"time": np.where(np.arange(2160) == 9, np.iinfo(np.int64).min, FEEDER.time)},
            r"time\[9\] is missing",
        ),
        ({"time": FEEDER.time // 10**9}, "read as nanoseconds"),
        ({"p_kw": FEEDER.p[1:]}, "p_kw has shape"),
        ({"p_kw": np.ones((2160, 3))}, "transpose"),
        ({"p_kw": np.ones((3, 2160))}, "3 phases and q_kvar has 1"),
        ({"p_kw": ["a"] * 2160}, "real numbers"),
        ({"proxy": FEEDER.proxy[1:]}, r"\(time, values\) pair"),
        ({"proxy": []}, "proxy has shape"),
        ({"proxy": (FEEDER.time / 1e9, FEEDER.proxy)}, "proxy's time has type float64"),
        ({"proxy": (FEEDER.time[::-1], FEEDER.proxy)}, "proxy's time must be strictly"),
        ({"proxy": None, "method": "csge"}, "needs a proxy"),
        ({"proxy": None, "q_kvar": None}, "net power alone"),
        ({"q_kvar": None, "method": "pfbe"}, "needs q_kvar"),
        ({"method": "best"}, "method must be one of"),
        ({"tz": "Mars"}, "a time zone"),
        ({"night_below": np.nan}, "night_below must be"),
        ({"proxy_window": 5}, "proxy_window must be"),
        ({"proxy_shift": "--1h"}, "proxy_shift must be"),
        ({"proxy_shift": "-1h", "causal": True}, "not causal"),
        ({"causal": "no"}, "True or False"),
        ({"alpha": 1}, "both alpha and beta"),
        ({"alpha": 1, "beta": 0}, "beta must be"),
        ({"alpha": 1, "beta": 1, "method": "le"}, "does not use alpha"),
        ({"power_factor": 1}, "singular"),
        ({"power_factor": 0.9, "method": "csge"}, "does not use power_factor"),
        ({"power_factor": 0.9, "night_below": 1}, "does not use night_below"),
        ({"latitude": 10}, "both latitude and longitude"),
        ({"latitude": -117, "longitude": 33, "proxy": None}, "latitude must be in degrees"),
        ({"latitude": 33, "longitude": -117, "method": "csge"}, "one or the other"),
        ({"holidays": ["2024-13-01"]}, "holidays must hold dates"),
        ({"holidays": [3]}, "holidays must hold dates"),
        ({"nameplate_kw": -5}, "nameplate_kw must be a positive"),
        ({"nameplate_kw": 5, "method": "le"}, "does not use nameplate_kw"),
        ({"temperature_c": np.full(2160, 75.0)}, "°F"),
        ({"temperature_c": np.zeros(3)}, "temperature_c has shape"),
        ({"refit_every": "7d"}, "needs a window"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = dict(zip(("time", "p_kw", "q_kvar", "proxy"), FEEDER.inputs, strict=True))
    with pytest.raises(InputError, match=message):
        disaggregate(**(arguments | changes))


def test_apply_asks_for_what_the_model_was_fitted_with():
    time, p, q, proxy = FEEDER.inputs
    for inputs, message in (
        ((q, None), "needs the proxy"),
        ((None, proxy), "q_kvar"),
        ((q, [proxy] * 2), "got 2"),
    ):
        with pytest.raises(InputError, match=message):
            fitted("csge").apply(time, p, *inputs)
