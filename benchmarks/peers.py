"""The same jobs in other libraries, each on all the cores that it can use.

The peers of `reduce` give only mean P and Q by the minute, as `(2, phases, minutes)`. They do not check the
order of time, count missing values or look for capacitor banks, all of which pvkern's times include.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numba
import numpy as np
import polars as pl

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
MINUTE = 60 * 10**9
PHASES = (1, 2, 3)


def on_threads(work, items):
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(work, items))


@numba.njit(nogil=True)
def _fold(words):
    folded = 0
    for k in range(len(words)):
        folded ^= words[k]
    return folded


def read_bytes(arrays):
    """The floor: touch every byte once."""
    flat = [array.reshape(-1).view(np.uint8) for array in arrays]
    shares = [np.array_split(data[: len(data) // 8 * 8].view(np.int64), CORES) for data in flat]
    return on_threads(lambda core: [_fold(share[core]) for share in shares], range(CORES))


def read_copied(paths):
    """With `read` calls, into a buffer that stays in cache."""

    def share(core):
        buffer = bytearray(1 << 19)
        for path in paths:
            with path.open("rb", buffering=0) as file:
                for offset in range(core * len(buffer), path.stat().st_size, CORES * len(buffer)):
                    file.seek(offset)
                    file.readinto(buffer)

    return on_threads(share, range(CORES))


def numpy_power(v_mag, v_ang, i_mag, i_ang, out):
    p, q = out
    np.subtract(v_ang, i_ang, out=q)
    q *= math.pi / 180
    np.cos(q, out=p)
    np.sin(q, out=q)
    apparent = v_mag * i_mag
    apparent *= 1e-3
    p *= apparent
    q *= apparent
    return out


def _minute_bounds(time):
    return np.searchsorted(time, np.arange(time[0] // MINUTE, time[-1] // MINUTE + 2) * MINUTE)


def numpy_reduce(time, *quantities):
    bounds = _minute_bounds(time)
    power = numpy_power(*quantities, np.empty((2, *quantities[0].shape), quantities[0].dtype))
    return np.add.reduceat(power, bounds[:-1], axis=2) / np.diff(bounds)


def numpy_chunk(v_mag, v_ang, i_mag, i_ang):
    angle, apparent = np.radians(v_ang - i_ang), v_mag * i_mag * 1e-3
    return (apparent * np.cos(angle)).mean(axis=1), (apparent * np.sin(angle)).mean(axis=1)


@numba.njit(parallel=True)
def _prange_means(bounds, v_mag, v_ang, i_mag, i_ang):
    means = np.empty((2, len(v_mag), len(bounds) - 1))
    for minute in numba.prange(len(bounds) - 1):
        start, stop = bounds[minute], bounds[minute + 1]
        for phase in range(len(v_mag)):
            p = q = 0.0
            for k in range(start, stop):
                angle = math.radians(v_ang[phase, k] - i_ang[phase, k])
                apparent = v_mag[phase, k] * i_mag[phase, k]
                p += apparent * math.cos(angle)
                q += apparent * math.sin(angle)
            means[0, phase, minute] = p / (1000 * (stop - start))
            means[1, phase, minute] = q / (1000 * (stop - start))
    return means


def prange_reduce(time, *quantities):
    return _prange_means(_minute_bounds(time), *quantities)


def polars_reduce(frame):
    power = {
        f"{name}{k}": pl.col(f"L{k}MAG")
        * pl.col(f"C{k}MAG")
        * part((pl.col(f"L{k}ANG") - pl.col(f"C{k}ANG")).radians())
        for name, part in (("p", pl.Expr.cos), ("q", pl.Expr.sin))
        for k in PHASES
    }
    query = frame.select(minute=pl.col("time").to_physical() // MINUTE, **power).group_by("minute").mean()
    means = query.sort("minute").drop("minute").collect(engine="streaming")
    return means.to_numpy().T.reshape(2, 3, -1) / 1000


def duckdb_reduce(connection, table="frames", minute=f"time // {MINUTE}"):
    means = ", ".join(
        f"avg(L{k}MAG * C{k}MAG * {part}(radians(L{k}ANG - C{k}ANG))) / 1000 as {part}{k}"
        for part in ("cos", "sin")
        for k in PHASES
    )
    query = f"select {means} from {table} group by {minute} order by {minute}"
    return np.array(list(connection.sql(query).fetchnumpy().values())).reshape(2, 3, -1)


def duckdb_parquet(paths):
    return duckdb_reduce(duckdb.connect(), f"read_parquet('{paths[0]}')", f"epoch_ns(time) // {MINUTE}")


def duckdb_csv(paths):
    return duckdb_reduce(duckdb.connect(), f"read_csv('{paths[0]}')")


def polars_channels(paths):
    """Spared the join on time: the files' columns are just set side by side."""
    schema = {"time": pl.Int64, "value": pl.Float64}
    files = {path.stem.split("_")[-1]: pl.scan_csv(path, has_header=False, schema=schema) for path in paths}
    columns = [file.select(pl.col("value").alias(name)) for name, file in files.items()]
    columns[0] = next(iter(files.values())).rename({"value": next(iter(files))})
    return polars_reduce(pl.concat(columns, how="horizontal"))


def duckdb_channels(paths):
    """Spared the join, and so P and Q too: it gives each file's mean by the minute."""
    columns = "{'time': 'bigint', 'value': 'double'}"
    table = f"read_csv({list(map(str, paths))}, header = false, auto_detect = false, columns = {columns})"
    keys = f"file_index, time // {MINUTE}"
    means = duckdb.connect().sql(f"select avg(value) as mean from {table} group by {keys} order by {keys}")
    return means.fetchnumpy()["mean"].reshape(len(paths), -1)


def _day_and_night(proxy):
    """The filtered proxy of evenly spaced minutes, and the rows of day."""
    ends = np.convolve(np.ones(5), np.ones(5), "same")
    smooth = np.convolve(proxy, np.ones(5), "same")
    smooth[2:-2] /= 5
    smooth[:2] /= ends[:2]
    smooth[-2:] /= ends[-2:]
    return smooth, proxy > 0


def _regress(design, target):
    coefficients, squares, rank, _ = np.linalg.lstsq(design, target, rcond=None)
    return coefficients, squares[0] / (len(target) - rank)


def _csge_variances(p, q, smooth, day):
    design = np.column_stack([np.ones(day.sum()), q[day], smooth[day]])
    coefficients, total = _regress(design, p[day])
    _, load = _regress(np.column_stack([np.ones((~day).sum()), q[~day]]), p[~day])
    return design, coefficients, load, max(total - load, 0)


def lstsq_csge(p, q, proxy):
    """PV and load, with day as `proxy > 0`."""
    smooth, day = _day_and_night(proxy)
    design, coefficients, load_variance, pv_variance = _csge_variances(p, q, smooth, day)
    residual = p[day] - design @ coefficients
    pv = np.zeros(len(p))
    pv[day] = -(coefficients[2] * design[:, 2] + pv_variance / (load_variance + pv_variance) * residual)
    return pv, p + pv


def cvxpy_csge(p, q, proxy):
    import cvxpy as cp

    smooth, day = _day_and_night(proxy)
    design, _, load_variance, pv_variance = _csge_variances(p, q, smooth, day)
    load, solar, theta = cp.Variable(day.sum()), cp.Variable(day.sum()), cp.Variable(3)
    cost = cp.sum_squares(load - design[:, :2] @ theta[:2]) / load_variance
    cost += cp.sum_squares(solar - design[:, 2] * theta[2]) / pv_variance
    cp.Problem(cp.Minimize(cost), [load + solar == p[day]]).solve()
    pv = np.zeros(len(p))
    pv[day] = -solar.value
    return pv, p + pv
