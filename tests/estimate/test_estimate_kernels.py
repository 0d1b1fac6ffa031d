"""Each kernel of the paper's estimators against its plain reference."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pvkern._arrays import frozen
from pvkern._kernels import lags, proxy, regression
from tests.reference import estimate as reference

generators = st.integers(0, 2**32).map(np.random.default_rng)
sizes = st.sampled_from([0, 1, 2, 7, 64, 65, 600, 1700])
damage = st.sampled_from([0, 0, 0.001, 0.2, 1])


def series(rng, n, share):
    values = rng.normal(size=n)
    return frozen(np.where(rng.random(n) < share, rng.choice([np.nan, np.inf, -np.inf], n), values))


def stamps(rng, n, share):
    return frozen(np.cumsum(np.where(rng.random(n) < share, rng.integers(60, 400, n), 60)))


def runs(rng, n):
    return frozen(np.cumsum(rng.random(n) < rng.choice([0, 0.005, 0.5])) % 2 == rng.integers(2))


@given(st.lists(st.integers(-(2**61), 2**61), max_size=40), st.booleans())
def test_smallest_step(time, ordered):
    time = frozen(np.array(sorted(time) if ordered else time, np.int64))
    assert proxy.smallest_step(time) == reference.smallest_step(time)


@given(
    generators, sizes, damage, damage, st.sampled_from([(150, 150), (299, 0), (0, 0), (600, 600), (90, 0)])
)
def test_moving_average(rng, n, missing, gaps, window):
    time, values, out = stamps(rng, n, gaps), series(rng, n, missing), np.empty(n)
    proxy.moving_average(time, values, 60, *window, out)
    assert_allclose(out, reference.moving_average(time, values, *window), atol=1e-14)


@given(generators, sizes, damage, st.sampled_from([1.5, 100.0, np.inf]))
def test_mark_daylight(rng, n, missing, limit):
    values, (day, night) = series(rng, n, missing), np.empty((2, n), bool)
    wild = proxy.mark_daylight(values, 0.3, limit, day, night)
    for ours, theirs in zip((day, night, wild), reference.daylight(values, 0.3, limit), strict=True):
        assert_array_equal(ours, theirs)


@given(generators, sizes | st.just(9000), damage, st.sampled_from([0, 1e7]))
def test_scatter(rng, n, missing, offset):
    three, rows = [frozen(series(rng, n, missing) + offset) for _ in range(3)], runs(rng, n)
    mean, products = np.zeros(3), np.zeros((3, 3))
    used = np.array(three)[:, rows & np.isfinite(three).all(axis=0)]
    limits = np.abs(used).max(axis=1, initial=0) * rng.choice([0.999, 1.001, 1.001], 3)
    count, beyond = regression.scatter(*three, rows, mean, products, limits)
    assert beyond == (np.abs(used) > limits[:, None]).any()
    for ours, theirs in zip((count, mean, products), reference.scatter(three, rows), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-9)


@given(generators, sizes, damage, st.floats(0, 1))
def test_reconstruct(rng, n, missing, share):
    net, q, x = (series(rng, n, missing) for _ in range(3))
    day = runs(rng, n)
    night, (pv, load) = frozen(~day & (rng.random(n) >= missing)), np.empty((2, n))
    complete = regression.reconstruct(net, q, x, day, night, 3.0, 2.0, -5.0, share, pv, load)
    assert_allclose(pv, reference.reconstruct(net, 3 + 2 * q, -5 * x, day, night, share), atol=1e-13)
    assert_array_equal(load, net + pv)
    assert complete == np.isfinite(pv).all()


@given(generators, sizes, damage, damage, st.integers(1, 4))
def test_bins(rng, n, missing, gaps, stride):
    time, values = stamps(rng, n, gaps), series(rng, n, missing)
    starts, edges, means = rng.integers(-900, 60 * n + 1, 2), np.empty((2, 41), np.int64), np.empty((2, 40))
    lags.bin_edges(time, starts, 900, edges)
    assert_array_equal(edges, time.searchsorted(starts[:, None] + 900 * np.arange(41)))
    lags.binned_means(values, edges, stride, means)
    assert_allclose(means, [reference.binned_means(values, block, stride) for block in edges], atol=1e-14)


@given(generators, st.integers(1, 5), st.integers(1, 30), damage)
def test_daily_anomalies(rng, days, period, missing):
    means = np.where(rng.random((2, days * period)) < missing, np.nan, rng.normal(size=(2, days * period)))
    out = np.empty(means.shape)
    lags.daily_anomalies(means, period, out)
    assert_allclose(out, [reference.daily_anomalies(block, period) for block in means], atol=1e-7)


@given(generators, st.integers(0, 50), st.integers(0, 60))
def test_lagged_products(rng, n, most):
    (a, b), out = rng.normal(size=(2, 2, n)), np.empty((2, 2 * most + 1))
    lags.lagged_products(a, b, out)
    assert_allclose(
        out, [reference.lagged_products(*pair, most) for pair in zip(a, b, strict=True)], atol=1e-12
    )


@given(generators, st.sampled_from([0, 0.1]), st.booleans())
def test_lagged_variances(rng, missing, has_q):
    p, x = series(rng, 104, missing).copy(), series(rng, 100, missing).copy()
    q, out = series(rng, 104, missing).copy() if has_q else np.zeros(104), np.empty((3, 5))
    lags.lagged_variances(p, q, x, 0.0, out)
    assert_allclose(out.T, [reference.lagged_variances(p, q, x, 0.0, lag) for lag in range(5)], rtol=1e-9)
