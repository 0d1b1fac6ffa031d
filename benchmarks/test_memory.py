"""Signal processing on arrays in memory."""

from functools import cache, partial

import duckdb
import numbagg
import numpy as np
import pandas as pd
import polars as pl
import pytest

import pvkern
from benchmarks import data, peers

DTYPES = pytest.mark.parametrize("dtype", ["float32", "float64"])


def means(reduction):
    return np.array([reduction.p_kw, reduction.q_kvar])


def ours(arrays):
    return means(pvkern.reduce(pvkern.Phasors(*arrays)))


def columns(arrays):
    return {"time": arrays[0], **data.as_record(*arrays).channels}


def in_duckdb(arrays):
    connection = duckdb.connect()
    connection.register("source", pl.DataFrame(columns(arrays)).to_arrow())
    connection.execute("create table frames as select * from source")
    return connection


REDUCERS = {
    "pvkern": lambda arrays: partial(ours, arrays),
    "read": lambda arrays: partial(peers.read_bytes, arrays),
    "Polars": lambda arrays: partial(peers.polars_reduce, pl.DataFrame(columns(arrays)).lazy()),
    "prange": lambda arrays: partial(peers.prange_reduce, *arrays),
    "NumPy": lambda arrays: partial(peers.numpy_reduce, *arrays),
    "DuckDB": lambda arrays: partial(peers.duckdb_reduce, in_duckdb(arrays)),
}


@pytest.mark.parametrize("contender", REDUCERS)
@DTYPES
def test_reduce(race, day, dtype, contender):
    answer = race(f"reduce {dtype}", contender, REDUCERS[contender](day(dtype)))
    if contender != "read":
        np.testing.assert_allclose(answer, ours(day(dtype)), atol=0.05 if dtype == "float32" else 1e-8)


@cache
def damaged(day, dtype):
    """1 % of frames have a NaN, and a thousand gaps of up to 2 s lose another 1 %."""
    random = np.random.default_rng(0)
    keep = np.ones(len(day(dtype)[0]), bool)
    for start in random.integers(0, len(keep), 1000):
        keep[start : start + random.integers(1, 240)] = False
    time, *quantities = (array.compress(keep, axis=-1) for array in day(dtype))
    quantities[2][:, random.random(len(time)) < 0.01] = np.nan
    return time, *quantities


@pytest.mark.parametrize("contender", ["pvkern", "clean"])
@DTYPES
def test_reduce_with_nan_and_gaps(race, day, dtype, contender):
    arrays = damaged(day, dtype) if contender == "pvkern" else day(dtype)
    result = race(f"damaged {dtype}", contender, lambda: pvkern.reduce(pvkern.Phasors(*arrays)))
    assert result.count.sum() == np.isfinite(arrays[3]).sum()


@pytest.mark.parametrize("contender", ["pvkern", "NumPy"])
@DTYPES
def test_power(race, day, dtype, contender):
    quantities = day(dtype)[1:]
    out = np.zeros_like(quantities[0]), np.zeros_like(quantities[0])
    call = pvkern.power if contender == "pvkern" else peers.numpy_power
    race(f"power {dtype}", contender, partial(call, *quantities, out=out))
    expected = pvkern.power(*(rows[:, ::97] for rows in quantities))
    np.testing.assert_allclose(
        [rows[:, ::97] for rows in out], expected, atol=5e-3 if dtype == "float32" else 1e-9
    )


def averagers(time, values, seconds):
    size, stamps = seconds * 10**9, time.view("datetime64[ns]")
    frame, series = (
        pl.DataFrame({"time": stamps, "value": values}).set_sorted("time"),
        pd.Series(values, stamps),
    )
    labels = (time - time[0]) // size  # numbagg is handed these ready-made
    return {
        "pvkern": lambda: pvkern.interval_mean(time, values, f"{seconds}s").mean,
        "numbagg": lambda: numbagg.group_nanmean(values, labels, num_labels=int(labels[-1]) + 1),
        "Polars": lambda: frame.group_by_dynamic("time", every=f"{seconds}s").agg(pl.mean("value"))["value"],
        "pandas": lambda: series.resample(f"{seconds}s").mean(),
    }


@pytest.mark.parametrize("contender", ["pvkern", "numbagg", "Polars", "pandas"])
@pytest.mark.parametrize("seconds", [1, 60])
def test_interval_mean(race, day, seconds, contender):
    time, values = day("float64")[0], day("float64")[3][0]
    answer = race(f"interval_mean {seconds}s", contender, averagers(time, values, seconds)[contender])
    np.testing.assert_allclose(answer, values.reshape(-1, 120 * seconds).mean(axis=1), rtol=1e-12)


@pytest.mark.parametrize("contender", ["pvkern", "NumPy"])
def test_push(race, day, contender):
    """An hour of one-second pushes, so that the cost of closing the minutes is counted."""
    chunks = [[array[..., k : k + 120].copy() for array in day()] for k in range(0, 3600 * 120, 120)]

    def stream():
        reducer = pvkern.Reducer()
        parts = [reducer.push(pvkern.Phasors(*chunk)) for chunk in chunks]
        return [*parts, reducer.flush()]

    if contender == "pvkern":
        p_kw = np.hstack([part.p_kw for part in race("push", contender, stream)])
    else:
        seconds = race("push", contender, lambda: [peers.numpy_chunk(*chunk[1:]) for chunk in chunks])
        p_kw = np.array(seconds)[:, 0].reshape(60, 60, 3).mean(axis=1).T
    np.testing.assert_allclose(p_kw, ours(day())[0, :, :60], atol=0.05)
