from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern import InputError, interval_mean
from pvkern._time import local_ns
from tests.records import SECOND, START
from tests.reference import signal as reference


@given(
    start=st.integers(-(10**18), 2 * 10**18),
    steps=st.lists(st.integers(1, 3 * SECOND) | st.just(SECOND // 120), max_size=200),
    size=st.sampled_from([10**8, SECOND, 7 * SECOND, 60 * SECOND]),
    dtype=st.sampled_from([np.float32, np.float64]),
    seed=st.integers(0, 99),
)
def test_matches_the_reference(start, steps, size, dtype, seed):
    time = start + np.cumsum(steps, dtype=np.int64)
    random = np.random.default_rng(seed)
    values = random.choice([np.nan, np.inf, *random.normal(0, 1e3, 20)], (len(time), 2)).astype(dtype).T
    values.setflags(write=False)
    result = interval_mean(time, values, np.timedelta64(size, "ns"))
    starts, mean, count = reference.interval_mean(time, values, size)
    np.testing.assert_array_equal(result.time, starts.astype("datetime64[ns]"))
    np.testing.assert_array_equal(result.count, count)
    np.testing.assert_allclose(result.mean, mean, rtol=0, atol=1e-9)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("interval", ["7s", "1000d"])
def test_long_input_is_cut_between_intervals(threads, interval):
    time, values = START + np.arange(3_000_000) * 10**7, np.arange(3_000_000.0)
    result = interval_mean(time, values, interval, threads=threads)
    expected = pd.Series(values).groupby(time // pd.Timedelta(interval.replace("d", "D")).value)
    np.testing.assert_array_equal(result.mean, expected.mean())
    np.testing.assert_array_equal(result.count, expected.count())


@pytest.mark.parametrize("row", [1, 1_048_576, 1_048_600, 2_199_999])
def test_disorder_is_found_wherever_it_is(row):
    time = START + np.arange(2_200_000) * 10**7
    time[row] = time[row - 1]
    with pytest.raises(InputError, match=rf"time\[{row}\]"):
        interval_mean(time, np.zeros(len(time)), "1s")


CLOCK = np.array(["2024-06-10T00:00:59", "2024-06-10T00:01:00"], "datetime64[s]")


@pytest.mark.parametrize(
    "time",
    [
        CLOCK,
        CLOCK.astype("datetime64[ns]").view(np.int64).tolist(),
        pa.array(CLOCK, pa.timestamp("s", "Asia/Tokyo")),
        pd.DatetimeIndex(CLOCK, tz="UTC").tz_convert("Asia/Tokyo"),
        pd.Series(pd.DatetimeIndex(CLOCK, tz="UTC").tz_convert("Asia/Tokyo")),
        pl.Series(CLOCK.astype("datetime64[ms]"))
        .dt.replace_time_zone("UTC")
        .dt.convert_time_zone("Asia/Tokyo"),
        [datetime(2024, 6, 10, 0, 0, 59, tzinfo=UTC), datetime(2024, 6, 10, 0, 1, tzinfo=UTC)],
    ],
)
@pytest.mark.parametrize("interval", ["1min", "60 s", timedelta(minutes=1), pd.Timedelta("1min")])
def test_intervals_are_half_open_and_labelled_by_their_start_in_utc(time, interval):
    result = interval_mean(time, [1, 2], interval)
    assert result.time.astype("datetime64[m]").astype(str).tolist() == [
        "2024-06-10T00:00",
        "2024-06-10T00:01",
    ]
    assert result.mean.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("time", "values", "interval", "cause"),
    [
        ([1.0, 2.0], [1, 2], "1s", "floats cannot hold nanoseconds"),
        (np.array([1, 2], np.int32), [1, 2], "1s", "int32"),
        (["2024-01-01", "2024-01-02"], [1, 2], "1s", "datetime64"),
        (np.array(["NaT", "2024-01-01"], "datetime64[s]"), [1, 2], "1s", "NaT"),
        (np.array(["2024-01-01", "NaT"], "datetime64[ns]"), [1, 2], "1s", "NaT"),
        (np.array(["2024-01-01", "3000-01-01"], "datetime64[s]"), [1, 2], "1s", "cannot express"),
        (CLOCK[::-1], [1, 2], "1s", "increasing"),
        (CLOCK, [1, 2, 3], "1s", "shape"),
        (CLOCK, np.ones((2, 3)), "1s", "transpose"),
        *(
            (CLOCK, [1, 2], interval, "interval must be")
            for interval in (60, "0s", "-1s", "1M", "soon", None)
        ),
    ],
)
def test_bad_input_names_its_cause(time, values, interval, cause):
    with pytest.raises(InputError, match=cause):
        interval_mean(time, values, interval)


@pytest.mark.parametrize("tz", ["America/Los_Angeles", "Australia/Lord_Howe", "UTC"])
def test_local_time_agrees_with_pandas(tz):
    time = pd.date_range("2023-01-01", "2024-03-01", freq="15min", tz="UTC", unit="ns")
    np.testing.assert_array_equal(local_ns(time.asi8, tz), time.tz_convert(tz).tz_localize(None).asi8)
