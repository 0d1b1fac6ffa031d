import datetime
import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pvkern
from pvkern import InputError, PvkernWarning, disaggregate
from tests.archive.conftest import write
from tests.pipeline import feeders
from tests.pipeline.feeders import TZ, assert_same_split, save

FEEDER = feeders.feeder()
PAIR = FEEDER.time, FEEDER.proxy
CSGE = {"method": "csge", "tz": TZ}
RAW = {"capbank": None}
EXPECTED = disaggregate(*FEEDER.inputs, **CSGE)


def on_the_clock(table):
    return table.set_index("time").tz_convert(TZ).tz_localize(None)


def store(folder):
    pvkern.reduce(write(feeders.frames(), folder / "raw.parquet"), store=folder / "sums", **RAW)
    return folder / "sums"


SOURCES = {
    "path": lambda folder: (str(save(feeders.scada(), folder / "a.csv")), {}),
    "glob": lambda folder: (save(feeders.scada(), folder / "a.csv").parent.glob("*.csv"), {}),
    "file object": lambda _: (io.StringIO(feeders.scada().to_csv(index=False)), {}),
    "pandas": lambda _: (feeders.scada(), {}),
    "pandas on the clock": lambda _: (on_the_clock(feeders.scada()), {}),
    "polars": lambda _: (pl.from_pandas(feeders.scada()).lazy(), {}),
    "arrow stream": lambda _: (pa.table(feeders.scada()).to_reader(), {}),
    "series": lambda _: (pvkern.read_series(feeders.scada()), {}),
    "megawatts": lambda _: (feeders.frame(FEEDER.time, p=FEEDER.p / 1e3, q=FEEDER.q / 1e3), {"unit": "MW"}),
    "phasors": lambda _: (feeders.frames(), RAW),
    "chunks": lambda _: (iter([feeders.frames()[:50], feeders.frames()[50:]]), RAW),
    "reduction": lambda _: (pvkern.reduce(feeders.frames(), "15min", **RAW), {}),
    "raw file": lambda folder: (write(feeders.frames(), folder / "raw.parquet"), RAW),
    "raw table": lambda folder: (pl.read_parquet(write(feeders.frames(), folder / "raw.parquet")), RAW),
    "store": lambda folder: (store(folder), RAW),
}
PROXIES = {
    "path": lambda folder: save(feeders.proxy(), folder / "pv.csv"),
    "list": lambda folder: [str(save(feeders.proxy(), folder / "pv.csv"))],
    "series": lambda _: pvkern.read_series(feeders.proxy(), kind="proxy"),
    "table": lambda _: pl.from_pandas(feeders.proxy()),
    "indexed": lambda _: feeders.proxy().set_index("time")["output"],
    "on the clock": lambda _: on_the_clock(feeders.proxy())["output"],
    "array": lambda _: FEEDER.proxy,
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_split_of_its_arrays(kind, tmp_path):
    source, keywords = SOURCES[kind](tmp_path)
    assert_same_split(disaggregate(source, proxy=PAIR, **CSGE, **keywords), EXPECTED)


@pytest.mark.parametrize("kind", PROXIES)
def test_every_form_of_a_proxy(kind, tmp_path):
    assert_same_split(disaggregate(source=feeders.scada(), proxy=PROXIES[kind](tmp_path), **CSGE), EXPECTED)


def test_arrays_take_a_file_as_their_proxy_and_keep_their_names(tmp_path):
    arrays = {"time": FEEDER.time, "p_kw": FEEDER.p, "q_kvar": FEEDER.q}
    assert_same_split(disaggregate(**arrays, proxy=PROXIES["path"](tmp_path), **CSGE), EXPECTED)
    assert_same_split(EXPECTED.model.apply(**arrays, proxy=pd.DataFrame([FEEDER.proxy])), EXPECTED)


def test_a_model_reads_a_source_in_its_own_zone_and_at_its_own_step():
    model = pvkern.fit(feeders.scada(), proxy=PAIR, **CSGE)
    minutes = on_the_clock(feeders.scada()).resample("1min").ffill()
    assert_same_split(model.apply(minutes, proxy=PAIR), EXPECTED)


def test_the_zone_comes_with_a_series_or_a_reduction():
    for source in (pvkern.read_series(feeders.scada(), tz=TZ), pvkern.reduce(feeders.frames(), tz=TZ, **RAW)):
        assert disaggregate(source, proxy=PAIR, method="csge").tz == TZ


@pytest.mark.parametrize(
    "start",
    [
        "2024-06-04",
        "2024-06-03T23:00Z",
        datetime.date(2024, 6, 4),
        pd.Timestamp("2024-06-04 01:00", tz="Europe/Paris"),
        np.datetime64("2024-06-03T23:00"),
    ],
)
def test_start_and_end_are_on_the_feeders_clock_and_half_open(start):
    result = disaggregate(feeders.scada(), proxy=PAIR, start=start, end="2024-06-05 12:00", **CSGE)
    assert_same_split(result, disaggregate(*FEEDER.rows(slice(92, 236))[:3], PAIR, **CSGE))


def test_a_temperature_may_lie_in_the_proxys_file(tmp_path):
    celsius = 18 + 6 * np.sin(np.arange(len(FEEDER.time)) / 15)
    weather = feeders.frame(FEEDER.time + 900 * 10**9, ghi=FEEDER.proxy, temperature=celsius)
    path = save(weather, tmp_path / "weather.csv")
    result = disaggregate(feeders.scada(), proxy=path, temperature_c=path, proxy_stamp="end", tz=TZ)
    assert_same_split(result, disaggregate(*FEEDER.inputs, temperature_c=celsius, tz=TZ))
    assert list(result.inputs) == ["feeder", "proxy", "temperature"]


def test_the_readers_warnings_are_issued_once_and_carried():
    table = feeders.scada()
    with pytest.warns(PvkernWarning, match="repeat") as issued:
        result = disaggregate(pd.concat([table, table[:3].assign(p_kw=1.0)]), proxy=PAIR, **CSGE)
    assert result.warnings == tuple(str(each.message) for each in issued)


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ((), {}, "either a source"),
        ((FEEDER.time,), {}, "give p_kw beside the stamps"),
        (("a.csv", "pv.csv"), {}, "as proxy="),
        (FEEDER.inputs, {"unit": "MW"}, "unit= or --unit is for reading"),
        (FEEDER.inputs, {"proxy_unit": "W"}, "needs --proxy"),
        (FEEDER.inputs, {"interval": "1h"}, "interval_mean"),
        (FEEDER.inputs, {"start": "soon"}, "must be a date"),
        (FEEDER.inputs, {"start": "2025"}, "runs from Mon 3 Jun 2024 00:00"),
        (FEEDER.inputs, {"start": "2024-06-04", "end": "2024-06"}, "must be after"),
        ((feeders.scada(),), {"ct_ratio": 5}, "applies to raw phasors"),
        (("not yet looked for",), {"method": "best"}, "method must be"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, keywords, cause):
    with pytest.raises(InputError, match=cause):
        disaggregate(*arguments, **keywords)


def test_an_unknown_keyword_is_a_type_error_and_advice_names_the_proxys_options():
    with pytest.raises(TypeError, match="metod"):
        disaggregate(*FEEDER.inputs, metod="le")
    with pytest.raises(pvkern.ReadError, match=r"proxy_device= \(--proxy-device\)"):
        disaggregate(feeders.scada(), proxy=feeders.proxy(), proxy_device="roof")


def test_a_result_prints_its_answers_and_no_capacity_where_there_is_no_pv():
    result = disaggregate(*FEEDER.inputs, tz=TZ)
    (row,) = result.summary().to_pylist()
    heading, capacity, energy, peak, _ = str(result).splitlines()
    assert heading == "Mon 3 Jun 2024 01:00 to Thu 6 Jun 2024 01:00 (Europe/London)"
    assert f"{round(result.model.coefficients['capacity_kw'], -1):,.0f} kW" in capacity
    assert f"90 %: {row['pv_low_kwh'] / 1000:.1f} to {row['pv_high_kwh'] / 1000:.1f} MWh" in energy
    assert f"{row['peak_time']:%H:%M}" in peak
    assert "90 %" not in str(EXPECTED)
    with warnings.catch_warnings(action="ignore"):
        bare = disaggregate(FEEDER.time, FEEDER.p + FEEDER.pv, FEEDER.q, FEEDER.proxy, tz=TZ)
    assert str(bare).splitlines()[1].split() == ["PV", "capacity", "none", "found"]


def test_with_no_zone_the_answers_keep_to_the_one_that_the_sun_gives():
    result = disaggregate(FEEDER.time + 8 * 3600 * 10**9, *FEEDER.inputs[1:], method="le")
    assert str(result).startswith("Mon 3 Jun 2024 00:00 to Thu 6 Jun 2024 00:00 (UTC-8)")
