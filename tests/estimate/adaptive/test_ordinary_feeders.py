"""Loads and plants unlike their proxies, long records, and what a utility may know. All data is simulated."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import Flag, InputError, Model, PvkernWarning, disaggregate, fit
from tests.estimate.synthetic import DAY, HOUR, START, town
from tests.records import any_warning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TOWN = town()


def error(result, feeder=TOWN, capacity=3000):
    return 100 * np.sqrt(np.mean((result.pv_kw - feeder.pv)[feeder.pv > 0] ** 2)) / capacity


def split(feeder=TOWN, **keywords):
    return disaggregate(feeder.time, feeder.p, None, feeder.proxy, tz="UTC", **keywords)


@pytest.mark.parametrize("shape", ["evening", "dip", "double"])
@pytest.mark.parametrize("facing_hours", [0.0, 1.5])
def test_any_daily_shape_with_a_proxy_that_faces_elsewhere(shape, facing_hours):
    feeder = town(shape=shape, facing_hours=facing_hours)
    with any_warning():
        result, csge = split(feeder), split(feeder, method="csge")
    assert error(result, feeder) < min(error(csge, feeder), 6)
    assert result.pv_kw.sum() == pytest.approx(feeder.pv.sum(), rel=0.1)
    true_load = feeder.p + feeder.pv
    assert (
        np.mean(((result.load_low_kw <= true_load) & (true_load <= result.load_high_kw))[feeder.pv > 30])
        > 0.8
    )


def test_pv_goes_on_when_the_proxy_is_dark_unless_night_is_given():
    feeder = town(facing_hours=1.5)
    dark = (feeder.proxy == 0) & (feeder.pv > 150)
    with any_warning():
        assert split(feeder).pv_kw[dark].sum() == pytest.approx(feeder.pv[dark].sum(), rel=0.5)
        assert not split(feeder, night_below=0).pv_kw[dark].any()


def test_a_location_beside_the_proxy_keeps_pv_out_of_the_night():
    result, hour = split(latitude=0, longitude=0), (TOWN.time - START) % DAY / HOUR
    assert not result.pv_high_kw[(hour < 5.4) | (hour > 18.2)].any()
    assert error(result) < 1.1 * error(split())


def test_temperature_helps_where_it_drives_the_load_and_is_kept(tmp_path):
    hour = (TOWN.time - START) / HOUR
    sunniness = np.repeat(TOWN.pv.reshape(28, -1).mean(axis=1), 48) / TOWN.pv.mean()
    heat = 10 * sunniness + np.repeat(np.random.default_rng(0).normal(0, 3, 28), 48)
    celsius = 14 + heat * np.exp(-0.5 * ((hour % 24 - 14) / 4) ** 2)
    cooled = TOWN._replace(p=TOWN.p + 70 * np.maximum(celsius - 18, 0))
    result = split(cooled, temperature_c=(TOWN.time, celsius))
    with any_warning():
        assert error(result) < 0.7 * error(split(cooled))
    assert error(split(temperature_c=celsius[::-1])) < 1.1 * error(split())

    result.model.save(tmp_path / "model.json")
    loaded, inputs = Model.load(tmp_path / "model.json"), (TOWN.time, cooled.p, None, TOWN.proxy)
    assert_allclose(loaded.apply(*inputs, temperature_c=celsius).pv_kw, result.pv_kw, atol=1e-6)
    with pytest.warns(PvkernWarning, match="fitted with temperature_c"):
        loaded.apply(*inputs)


@pytest.mark.parametrize(
    "holidays",
    [
        ["Fri", "saturday", "2024-06-11"],
        ("Fri", "Sat", date(2024, 6, 11)),
        ["Fri", "Sat", pd.Timestamp("2024-06-11")],
        np.busdaycalendar("1111001", ["2024-06-11"]),
    ],
)
def test_holidays_and_another_weekend(holidays):
    day, hour = np.divmod((TOWN.time - START) / HOUR, 24)
    at_work = ~np.isin(day % 7, (4, 5)) & (day != 8)
    offices = TOWN._replace(p=TOWN.p + 1200 * at_work * (hour > 8) * (hour < 17))
    with any_warning():
        assert error(split(offices, holidays=holidays)) < 0.7 * error(split(offices))


def test_a_nameplate_guides_a_record_that_cannot_decide_and_yields_to_one_that_can():
    sunny = town(days=5, shape="dip", cloudy=False)
    with any_warning():
        assert error(split(sunny, nameplate_kw=3200), sunny) < 0.8 * error(split(sunny), sunny)
    for share in (0.7, 1.3):
        assert error(split(nameplate_kw=share * 3000)) < 1.2 * error(split())
    with pytest.warns(PvkernWarning, match="against a nameplate_kw of 3,"):
        assert error(split(nameplate_kw=3)) < 1.2 * error(split())


def test_a_plant_that_grows_is_followed_season_by_season(tmp_path):
    long = town(days=196)
    size = np.where(long.time - START < 100 * DAY, 1.0, 2.0)
    grown = long._replace(p=long.p + long.pv - size * long.pv, pv=size * long.pv)
    with pytest.warns(
        PvkernWarning, match=r"from 2024-09-11T00:00:00Z to .*about (1\.9|2|2\.1) times as large"
    ):
        result = split(grown)
    history = result.coefficient_history
    capacity, starts = history["capacity_kw"].to_numpy(), history["time"].cast("int64").to_numpy()
    assert_allclose(capacity, np.where(starts < START + 100 * DAY, 3000, 6000), rtol=0.15)
    assert error(result, grown, 6000) < 4
    assert result.flags[48 * 101] == Flag.PV_CHANGED

    result.model.save(tmp_path / "model.json")
    assert_array_equal(
        Model.load(tmp_path / "model.json").apply(grown.time, grown.p, None, grown.proxy).pv_kw, result.pv_kw
    )


def test_a_frozen_model_finds_the_faults_of_a_later_record():
    model, later = fit(TOWN.time, TOWN.p, None, TOWN.proxy, tz="UTC"), town(days=14, seed=1)
    tripped, rows = later.proxy.copy(), slice(48 * 3 + 20, 48 * 3 + 28)
    tripped[rows] = 0
    with pytest.warns(
        PvkernWarning, match="from 2024-07-04T10:00:00Z to 2024-07-04T14:00:00Z, the proxy is dark"
    ):
        result = model.apply(later.time + 28 * DAY, later.p, None, tripped)
    assert_array_equal(np.flatnonzero(result.flags), np.r_[rows])
    assert ((result.pv_low_kw < later.pv) & (later.pv < result.pv_high_kw))[rows].all()
    assert np.ptp([result.pv_low_kw, result.pv_high_kw], axis=0)[rows].min() > 300


def test_a_frozen_model_says_when_the_plant_is_no_longer_its_own():
    model, later = fit(TOWN.time, TOWN.p, None, TOWN.proxy, tz="UTC"), town(days=14, seed=1)
    with pytest.warns(PvkernWarning, match="times what this model expects.*fit it again"):
        result = model.apply(later.time + 28 * DAY, later.p - later.pv, None, later.proxy)
    assert (result.flags == Flag.PV_CHANGED).all()


def test_no_pv_is_reported_on_a_dead_feeder_and_a_silent_night_is_dark():
    p, rows = TOWN.p.copy(), slice(48 * 9 + 18, 48 * 9 + 30)
    p[rows] = 0
    with pytest.warns(PvkernWarning) as issued:
        result = split(TOWN._replace(p=p, proxy=np.where(TOWN.proxy > 0, TOWN.proxy, np.nan)))
    assert len(issued) == 2
    assert not result.pv_high_kw[rows].any()
    assert (result.flags[rows] == Flag.FEEDER_DEAD).all()
    assert_array_equal(result.load_kw[TOWN.proxy == 0], p[TOWN.proxy == 0])


@pytest.mark.parametrize("resets", [False, True])
def test_a_running_total_is_differenced(resets):
    totals = TOWN.proxy.reshape(28 if resets else 1, -1).cumsum(axis=1).ravel()
    with pytest.warns(PvkernWarning, match="running total"):
        assert error(split(TOWN._replace(proxy=totals))) < 1.05 * error(split())
    with pytest.warns(PvkernWarning) as issued:
        split(TOWN._replace(proxy=totals), method="csge")
    assert any("running total" in str(each.message) for each in issued)


def test_zoneless_pandas_stamps_are_warned_of_and_an_index_must_agree():
    index = pd.to_datetime(TOWN.time)
    p_kw = pd.Series(TOWN.p, index)
    with pytest.warns(PvkernWarning, match="the stamps of time have no zone.*tz_localize"):
        fit(index, p_kw, None, TOWN.proxy, tz="Europe/London")
    assert not fit(index, p_kw, None, TOWN.proxy, tz="UTC").warnings
    assert not fit(index.tz_localize("Europe/London"), p_kw, None, TOWN.proxy, tz="Europe/London").warnings
    with pytest.raises(InputError, match="the index of p_kw disagrees with time: in row 0"):
        fit(index, p_kw[::-1], None, TOWN.proxy)


def test_a_model_saved_in_format_2_keeps_its_meaning():
    """It has two seasons, a temperature and a holiday."""
    stored = Path(__file__).parents[2] / "stored"
    time = START + HOUR * np.array([2, 9, 12, 17, 24 * 8 + 12, 24 * 50 + 12])
    model = Model.load(stored / "model_v2_adaptive.json")
    with any_warning():
        result = model.apply(
            time,
            [2000, 1200, 400, 3000, 900, 1500],
            None,
            [0, 25, 45, 8, 35, 20],
            causal=True,
            temperature_c=[12, 16, 24, 21, 19, 15],
        )
    pinned = json.loads((stored / "model_v2_pv_kw.json").read_text())
    assert_allclose([result.pv_low_kw, result.pv_kw, result.pv_high_kw], pinned, rtol=1e-9)
