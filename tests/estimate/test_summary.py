"""A planner's answers. All data is simulated."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from pvkern import InputError, disaggregate
from tests.estimate.synthetic import DAY, HOUR, START, town
from tests.records import any_warning

TOWN = town(shape="double")
LOAD = TOWN.p + TOWN.pv


def split(feeder=TOWN, **keywords):
    with any_warning():
        return disaggregate(feeder.time, feeder.p, None, feeder.proxy, **{"tz": "UTC"} | keywords)


def test_the_answers_are_near_the_truth_and_their_intervals_hold_it():
    (answer,) = split().summary().to_pylist()
    hour = (TOWN.time - START) % DAY / HOUR
    truths = {
        "pv_{}kwh": TOWN.pv.sum() / 2,
        "peak_load_{}kw": LOAD.max(),
        "min_daytime_load_{}kw": LOAD[(hour >= 10) & (hour < 16)].min(),
    }
    for name, truth in truths.items():
        low, value, high = (answer[name.format(end)] for end in ("low_", "", "high_"))
        assert low <= min(value, truth) <= max(value, truth) <= high < 1.5 * low
        assert value == pytest.approx(truth, rel=0.06)
    assert (answer["coverage"], answer["peak_net_kw"]) == (1, TOWN.p.max())
    assert answer["load_kwh"] - answer["pv_kwh"] == pytest.approx(TOWN.p.sum() / 2)


@pytest.mark.parametrize(("by", "rule"), [("day", "D"), ("month", "MS"), ("year", "YS")])
@pytest.mark.parametrize(
    ("tz", "first"), [("Europe/London", "2024-10-14"), ("America/Santiago", "2024-08-25T04")]
)
def test_periods_are_the_local_clocks(by, rule, tz, first):
    result = split(TOWN._replace(time=TOWN.time - START + pd.Timestamp(first).value), tz=tz)
    local = pd.DatetimeIndex(result.time, tz="UTC").tz_convert(tz).tz_localize(None)
    rows = pd.DataFrame({"pv": result.pv_kw, "net": result.net_kw}, local).resample(rule)
    table = result.summary(by)
    np.testing.assert_allclose(table["pv_kwh"], rows.sum().pv / 2)
    np.testing.assert_array_equal(table["peak_net_kw"], rows.max().net)
    assert [start.date() for start in table["start"].to_pylist()] == list(rows.sum().index.date)
    if by == "day":
        assert set(table["coverage"].to_pylist()[1:-1]) == {1}


def test_a_peak_at_night_is_known_exactly_and_with_no_zone_the_sun_sets_the_clock():
    p = TOWN.p.copy()
    p[48 * 5 + 44] = 7000
    (answer,) = split(TOWN._replace(time=TOWN.time + 8 * HOUR, p=p), tz=None).summary().to_pylist()
    assert answer["peak_load_low_kw"] == answer["peak_load_kw"] == pytest.approx(7000)
    assert answer["peak_time"].astimezone(ZoneInfo("UTC")) == datetime(2024, 6, 9, 6, tzinfo=ZoneInfo("UTC"))
    assert answer["peak_time"].hour == 22


def test_a_plant_that_trips_is_no_peak_of_load():
    rows = slice(*(int(TOWN.pv.argmax()) + np.array([-2, 2])))
    p = TOWN.p.copy()
    p[rows] = LOAD[rows]
    assert split(TOWN._replace(p=p)).summary()["peak_load_kw"][0].as_py() < 1.1 * LOAD.max()


def test_faults_and_gaps_are_left_out_and_counted():
    p = TOWN.p.copy()
    p[48 * 3 + 20 : 48 * 3 + 32], p[48 * 6 : 48 * 7], p[48 * 9 + 2] = 0, np.nan, 99999
    days, (whole,) = (split(TOWN._replace(p=p)).summary(by).to_pylist() for by in ("day", None))
    assert whole["peak_net_kw"] == pytest.approx(TOWN.p.max(), rel=0.05)
    assert whole["min_daytime_load_kw"] > 2500
    assert days[3]["min_daytime_load_kw"] is None
    assert (days[6]["coverage"], days[6]["load_kwh"], days[6]["peak_time"]) == (0, None, None)
    assert days[9]["coverage"] == 47 / 48


def test_a_method_with_no_band_has_no_intervals():
    result = split(method="csge")
    (answer,) = result.summary().to_pylist()
    assert answer["peak_load_kw"] == result.load_kw.max()
    assert {value for name, value in answer.items() if "_low_" in name or "_high_" in name} == {None}
    with pytest.raises(InputError, match="by must be"):
        result.summary("week")
