import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from pvkern._arrays import frozen
from pvkern._kernels.daily import local_ratio, read_tables
from pvkern._kernels.kalman import FIRST_WANTED, PROCESSES, run_filter, run_smoother
from pvkern._kernels.roughness import local_roughness
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.mixed_model import Posterior
from tests.reference import adaptive as reference

STEP = 60


@st.composite
def series(draw):
    """A generator, and stamps with gaps, blocks, and values of which none, some or all are missing."""
    rng, n = np.random.default_rng(draw(st.integers(0, 9999))), draw(st.integers(0, 40))
    time = np.cumsum(rng.choice([STEP, STEP, STEP, 7, 900], n)).astype(np.int64)
    block = np.cumsum(rng.random(n) < 0.1).astype(np.int64)
    values = np.where(rng.random(n) < draw(st.sampled_from([0, 0.2, 1])), np.nan, rng.normal(size=n))
    return rng, frozen(time), frozen(block), frozen(values)


@given(series(), st.booleans())
def test_the_filter_and_smoother_condition_the_gaussian_exactly(drawn, causal):
    rng, time, block, y = drawn
    n = len(y)
    white = frozen(rng.uniform(0.01, 1, n))
    loading = frozen(rng.normal(size=(PROCESSES, n)) * (rng.random((PROCESSES, n)) > 0.2))
    memory = frozen(STEP * 10 ** rng.uniform(-1, 3, PROCESSES))
    outputs = (*np.empty((2, n)), *np.empty((2, n, PROCESSES)), *np.empty((2, n)))

    run_filter(time, block, y, white, loading, memory, *outputs)
    run_smoother(time, frozen(np.arange(n, dtype=np.int64)) if causal else block, loading, memory, *outputs)

    expected = reference.wanted_signal(time, block, y, white, loading, memory, FIRST_WANTED, causal)
    assert_allclose(outputs[-2:], expected, atol=1e-9)


@given(series(), st.booleans())
def test_roughness_matches_its_definition(drawn, centred):
    _, time, block, values = drawn
    rough = np.empty(len(values))
    local_roughness(time, block, values, STEP, 200.0, 300.0, centred, rough)
    assert_allclose(rough, reference.local_roughness(time, block, values, 200, 300, centred), atol=1e-12)


@given(series())
def test_tables_are_interpolated_round_the_clock(drawn):
    rng, _, block, _ = drawn
    tables, minute = (
        rng.normal(size=(41, 3, 24)),
        frozen(rng.choice([0, 29, 30, 731, 1410, 1439], len(block))),
    )
    values = np.empty((3, len(block)))
    read_tables(frozen(tables), block, minute, values)
    assert_allclose(values, reference.read_tables(tables, block, minute), atol=1e-12)


@given(series(), st.booleans())
def test_the_local_ratio_matches_its_definition(drawn, centred):
    rng, time, block, _ = drawn
    above, below = map(frozen, rng.random((2, len(time))))
    ratio = np.empty(len(time))
    local_ratio(time, block, above, below, 200.0, 0.1, centred, ratio)
    assert_allclose(ratio, reference.local_ratio(time, block, above, below, 200, 0.1, centred), rtol=1e-12)


def test_a_steady_ramp_is_not_rough():
    time, rough = frozen(np.arange(300, dtype=np.int64) * STEP), np.empty(300)
    local_roughness(time, frozen(0 * time), frozen(time / STEP), STEP, 200.0, 300.0, False, rough)
    assert rough[-1] < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_regression_and_its_gradient_match_the_dense_gaussian(seed, monkeypatch):
    monkeypatch.setattr(priors, "DAY_DEGREES_OF_FREEDOM", 1e15)  # Student's t becomes the Gaussian
    rng = np.random.default_rng(seed)
    design, target, seen = rng.normal(size=(3, 24, 5)), rng.normal(size=(3, 24)), rng.random((3, 24)) > 0.2
    roots = rng.normal(size=(2, 3, 24, 30)) * seen[..., None] / 8
    parts, mean, variance = roots @ roots.swapaxes(2, 3), rng.normal(size=5), rng.uniform(0.1, 2, 5)

    def dense(log_sizes):
        errors = block_diag(*np.tensordot(np.exp(2 * log_sizes[:2]), parts, 1))[np.ix_(*[seen.ravel()] * 2)]
        resized = variance * np.exp(2 * log_sizes[2] * (np.arange(5) >= 3))
        return reference.gaussian_regression(design[seen], target[seen], errors, mean, resized)

    posterior = Posterior(design, target, seen, parts, mean, variance)
    coefficients, covariance, evidence = dense(np.zeros(3))
    assert posterior.log_evidence() == pytest.approx(evidence, abs=0.5)
    assert_allclose(posterior.coefficients, coefficients, atol=1e-9)
    assert_allclose(posterior.covariance, covariance, atol=1e-9)
    slopes = [(dense(nudge)[2] - dense(-nudge)[2]) / 2e-5 for nudge in 1e-5 * np.eye(3)]
    assert_allclose(posterior.size_derivatives([slice(3, 5)])[0], slopes, rtol=1e-5, atol=1e-5)
