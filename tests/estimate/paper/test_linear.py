"""LE and CSGE against statsmodels, a convex solver, a plain reference and measured feeders."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import FitError, PvkernWarning, Source, disaggregate, fit, separate
from tests.estimate.synthetic import MINUTE, synthetic
from tests.reference import estimate as reference
from tests.reference import separation

FEEDER = synthetic()
DAYLIGHT = FEEDER.proxy > 0
PLAIN = {"night_below": 0, "proxy_window": None}


@pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning")
@given(st.integers(0, 999), st.sampled_from(["le", "csge"]), st.booleans(), st.booleans(), st.booleans())
def test_matches_the_reference_on_damaged_strided_read_only_input(seed, method, has_q, damaged, causal):
    rng = np.random.default_rng(seed)
    feeder = synthetic(days=2, minutes=2, seed=seed)
    feeder = feeder.rows(rng.random(len(feeder.time)) >= 0.05 * damaged)
    block = np.column_stack(feeder[1:4])
    block[rng.random(block.shape) < 0.02 * damaged] = rng.choice([np.nan, np.inf])
    block.setflags(write=False)
    p, q, proxy = block[:, 0], block[:, 1] if has_q else None, block[:, 2]
    result = disaggregate(feeder.time, p, q, proxy, method=method, night_below=1, causal=causal)

    window = (5 * MINUTE - 1, 0) if causal else (2.5 * MINUTE, 2.5 * MINUTE)
    smooth = reference.moving_average(feeder.time, proxy, *window)
    day, night, _ = reference.daylight(proxy, 1, np.inf)
    assert_allclose(result.pv_kw, reference.linear(p, q, smooth, day, night, method == "csge"), atol=1e-7)
    known = np.isfinite(result.pv_kw)
    assert_allclose((result.load_kw - result.pv_kw)[known], p[known], atol=1e-9)
    assert_array_equal(np.isfinite(result.load_kw), known)
    assert any(f"NaN in {np.sum(~known)} of" in text for text in result.warnings) == (not known.all())


@pytest.mark.parametrize("proxies", [1, 2, 3])
def test_the_table_agrees_with_statsmodels(proxies):
    series = [FEEDER.proxy, *(synthetic(seed=seed).proxy for seed in range(1, proxies))]
    model = fit(FEEDER.time, FEEDER.p, FEEDER.q, series, method="csge", **PLAIN)
    for name, rows, regressors in (("day", DAYLIGHT, [FEEDER.q, *series]), ("night", ~DAYLIGHT, [FEEDER.q])):
        ours = model.regressions[name]
        theirs = sm.OLS(FEEDER.p[rows], sm.add_constant(np.column_stack(regressors)[rows])).fit()
        assert_allclose(list(ours.coefficients.values()), theirs.params, rtol=1e-8)
        assert_allclose(list(ours.standard_errors.values()), theirs.bse, rtol=1e-9)
        assert_allclose(list(ours.p_values.values()), theirs.pvalues, rtol=1e-5, atol=1e-300)
        assert_allclose([ours.adjusted_r2, ours.variance], [theirs.rsquared_adj, theirs.scale], rtol=1e-9)
        assert ours.observations == theirs.nobs
        for text in (f"{theirs.params[1]:.6g}***", f"({theirs.bse[1]:.4g})", f"{theirs.rsquared_adj:.3f}"):
            assert text in str(model)


def test_several_proxies_each_take_their_capacity():
    other = synthetic(seed=1).proxy
    p = 2000 + 2 * FEEDER.q - 30 * FEEDER.proxy - 10 * other
    result = disaggregate(
        FEEDER.time, p, FEEDER.q, [FEEDER.proxy, (FEEDER.time, other)], method="csge", **PLAIN
    )
    assert_allclose([result.model.coefficients[name] for name in ("c_eff_1", "c_eff_2")], [-30, -10])
    assert_allclose(result.pv_kw, 30 * FEEDER.proxy + 10 * other, atol=1e-6)


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (0.01, 3), (50, 0.2)])
def test_csge_is_the_convex_optimum_and_the_two_source_separation(alpha, beta):
    feeder = synthetic(minutes=15)
    result = disaggregate(*feeder.inputs, alpha=alpha, beta=beta, **PLAIN)
    assert result.model.method == "csge"
    by_day = feeder.rows(feeder.proxy > 0)
    sources = [
        {"design": sm.add_constant(by_day.q), "weight": alpha},
        {"design": by_day.proxy[:, None], "weight": beta},
    ]
    ours = separate(by_day.p, [Source(**source) for source in sources])
    le = fit(*feeder.inputs, method="le", **PLAIN).coefficients
    for signals, coefficients in (separation.solve(by_day.p, sources), (ours.signals, ours.coefficients)):
        assert_allclose(result.pv_kw[feeder.proxy > 0], -signals[1], atol=1e-3)
        assert_allclose(np.concatenate(coefficients), list(le.values()), rtol=1e-6)
    assert result.model.coefficients == le | {"alpha": alpha, "beta": beta}


def test_a_large_offset_in_q_costs_no_accuracy():
    q = np.round(FEEDER.q * 8) / 2**13  # exact after the offset is added
    near, far = (
        disaggregate(FEEDER.time, FEEDER.p, q + x, FEEDER.proxy, method="csge") for x in (0, 2.0**27)
    )
    for name in ("k_eff", "c_eff", "alpha", "beta"):
        assert far.model.coefficients[name] == pytest.approx(near.model.coefficients[name], rel=1e-10)
    assert_allclose(far.pv_kw, near.pv_kw, atol=1e-3)


def test_phases_are_summed():
    shares = np.array([[0.5], [0.25], [0.25]])
    by_phase = disaggregate(FEEDER.time, shares * FEEDER.p, shares * FEEDER.q, FEEDER.proxy, method="csge")
    assert_allclose(by_phase.pv_kw, disaggregate(*FEEDER.inputs, method="csge").pv_kw, atol=1e-8)


def test_a_negative_variance_of_pv_is_clamped():
    p = FEEDER.p + 900 * np.random.default_rng(0).normal(size=len(DAYLIGHT)) * ~DAYLIGHT
    with pytest.warns(PvkernWarning, match="clamped"):
        result = disaggregate(FEEDER.time, p, FEEDER.q, FEEDER.proxy, method="csge", **PLAIN)
    assert_allclose(result.pv_kw, -result.model.coefficients["c_eff"] * FEEDER.proxy)


def test_with_no_night_csge_is_le_and_says_so():
    by_day = FEEDER.rows(FEEDER.proxy > 5)
    with pytest.warns(PvkernWarning, match="no night"):
        csge, le = (disaggregate(*by_day.inputs, method=method) for method in ("csge", "le"))
    assert_array_equal(csge.pv_kw, le.pv_kw)
    assert csge.model.regressions["day"].observations == len(by_day.time)


@pytest.mark.parametrize("level", [0.0, 0.1, -3e6])
def test_a_constant_q_is_left_out(level):
    with pytest.warns(PvkernWarning, match="q_kvar is constant"):
        result = disaggregate(
            FEEDER.time, FEEDER.p, np.full(len(DAYLIGHT), level), FEEDER.proxy, method="csge"
        )
    assert_allclose(
        result.pv_kw, disaggregate(FEEDER.time, FEEDER.p, None, FEEDER.proxy, method="csge").pv_kw
    )
    assert "nan" not in str(result.model)


def test_a_repeated_proxy_is_left_out():
    with pytest.warns(PvkernWarning, match="proxy 2 is collinear"):
        result = disaggregate(*FEEDER[:3], [FEEDER.proxy, 3 * FEEDER.proxy], method="csge", **PLAIN)
    assert_allclose(result.pv_kw, disaggregate(*FEEDER.inputs, method="csge", **PLAIN).pv_kw, atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p": -FEEDER.p}, "c_eff is not negative"),
        ({"q": 3 * FEEDER.proxy + FEEDER.q / 100}, "nearly collinear"),
        ({"p": synthetic(capacity=0).p}, "too small beside the load"),
    ],
)
def test_doubtful_fits_warn(changes, message):
    with pytest.warns(PvkernWarning) as issued:
        model = fit(*FEEDER._replace(**changes).inputs, method="le", **PLAIN)
    assert model.warnings == tuple(str(warning.message) for warning in issued)
    assert any(message in text for text in model.warnings)


@pytest.mark.parametrize(
    ("feeder", "message"),
    [
        (FEEDER.rows(~DAYLIGHT), "no day"),
        (FEEDER._replace(proxy=-FEEDER.proxy), "change its sign"),
        (FEEDER._replace(proxy=DAYLIGHT * 7.0), "proxy is constant"),
        (FEEDER._replace(proxy=np.full(len(DAYLIGHT), 0.012)), "proxy is constant"),
        (FEEDER._replace(q=5 - 2 * FEEDER.proxy), "collinear with q_kvar"),
        (FEEDER._replace(q=FEEDER.q * np.nan), "q_kvar is missing in"),
        (FEEDER._replace(p=FEEDER.p * 1e200), "too large"),
        (FEEDER.rows(slice(700, 703)), "too few rows"),
        (FEEDER.rows(slice(1)), "too few"),
        (FEEDER.rows(slice(0)), "too few"),
    ],
)
def test_what_cannot_be_fitted_names_its_cause(feeder, message):
    with pytest.raises(FitError, match=message):
        fit(*feeder.inputs, method="csge", proxy_window=None)


@pytest.mark.filterwarnings("ignore:the residual varies less by day")
def test_measured_feeders_give_the_published_scores_and_no_false_alarm(measured):
    for case in pd.read_csv(measured / "feeders" / "cases.csv").itertuples():
        rows = pd.read_parquet(measured / "feeders" / f"{case.case}.parquet").reset_index()
        inputs = rows.time, rows.p_kw, rows.get("q_kvar"), rows.proxy
        for method, expected in (("le", case.le_rmse_pct), ("csge", case.csge_rmse_pct)):
            for night_below, within in ((0.01 * np.percentile(rows.proxy, 99.9), 0.05), (None, 0.2)):
                error = disaggregate(*inputs, method=method, night_below=night_below).pv_kw - rows.pv_true_kw
                rmse = np.sqrt(np.mean(error[rows.daylight] ** 2))
                assert 100 * rmse / case.capacity_kw == pytest.approx(expected, abs=within), case.case
