from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pvkern import InputError, disaggregate, studies
from tests.estimate.synthetic import HOUR, MINUTE, START, synthetic

FEEDER = synthetic()
RESULT = disaggregate(*FEEDER.inputs, method="csge")
LOAD = FEEDER.p + FEEDER.pv


def test_scores_overall_and_by_local_day():
    error = np.repeat([3.0, -4.0, 0.0], 1440)
    result = replace(RESULT, pv_kw=FEEDER.pv + error)
    score = studies.score(result, FEEDER.pv, capacity_kw=200, rows=np.ones(4320, bool))
    assert_allclose([score.rmse_kw, score.mae_kw], [np.sqrt(25 / 3), 7 / 3])
    assert_allclose([score.rmse_pct, score.mae_pct], [score.rmse_kw / 2, score.mae_kw / 2])
    assert_allclose(score.by_day["rmse_pct"], [1.5, 2, 0], atol=1e-9)
    assert "2024-06-04      1440       4.0       4.0     2.00     2.00" in str(score)
    local = studies.score(result, FEEDER.pv, tz="America/Los_Angeles").by_day
    assert local["date"][0].as_py() == date(2024, 6, 2)


def test_it_says_what_it_assumed_and_counts_a_missing_estimate_as_zero():
    score = studies.score(replace(RESULT, pv_kw=np.full(4320, np.nan)), FEEDER.pv)
    daylight = FEEDER.pv[FEEDER.pv > 0.01 * FEEDER.pv.max()]
    assert (score.rows, score.missing, score.capacity_kw) == (len(daylight), len(daylight), FEEDER.pv.max())
    assert score.mae_kw == pytest.approx(daylight.mean())
    for words in ("daylight rows", "assumed from the truth's peak", "count as zero"):
        assert words in str(score)


def test_a_truth_on_a_finer_clock_is_averaged():
    time = START + np.arange(8640) * MINUTE // 2
    truth = np.repeat(RESULT.pv_kw, 2) + np.tile([5, -5], 4320)
    assert studies.score(RESULT, (time, truth)).rmse_kw < 1e-9


def test_a_truth_of_no_pv_has_no_percentage():
    score = studies.score(RESULT, np.zeros(4320))
    assert score.mae_kw == pytest.approx(abs(RESULT.pv_kw).mean())
    assert np.isnan(score.rmse_pct)


@pytest.mark.parametrize(
    ("truth", "keywords", "message"),
    [
        (FEEDER.pv[1:], {}, "truth has shape"),
        (-FEEDER.pv, {}, "change its sign"),
        ((FEEDER.time + 999 * HOUR, FEEDER.pv), {}, "no value for any row"),
        (np.tile(FEEDER.pv, (3, 1)), {}, "one series"),
        (FEEDER.pv, {"rows": np.arange(4320)}, "booleans"),
        (FEEDER.pv, {"rows": np.zeros(4320, bool)}, "selects no row"),
        (FEEDER.pv, {"capacity_kw": 0}, "capacity_kw must be"),
    ],
)
def test_bad_truths_are_named(truth, keywords, message):
    with pytest.raises(InputError, match=message):
        studies.score(RESULT, truth, **keywords)


def test_the_weight_sweep_is_csge_at_each_ratio():
    sweep = studies.weight_sweep(*FEEDER, ratios=[0.1, 30])
    scores = [studies.score(disaggregate(*FEEDER.inputs, alpha=r, beta=1), FEEDER.pv) for r in (0.1, 30)]
    assert_allclose([sweep.rmse_kw, sweep.mae_kw], np.transpose([(s.rmse_kw, s.mae_kw) for s in scores]))
    fitted = RESULT.model.coefficients
    assert sweep.fitted_ratio == pytest.approx(fitted["alpha"] / fitted["beta"])
    assert sweep.fitted.rmse_kw < 1.02 * studies.weight_sweep(*FEEDER).rmse_kw.min()


def test_the_sampling_sweep_holds_samples_and_spreads_over_days_and_instants():
    sweep = studies.sampling_sweep(*FEEDER, intervals=["1min", "2min", "1h"])
    rows = np.arange(4320)
    days = [
        studies.score(disaggregate(FEEDER.time, *FEEDER.rows(held)[1:4], method="csge"), FEEDER.pv).by_day[
            "mae_kw"
        ]
        for held in (rows - rows % 2, np.maximum(rows - (rows + 1) % 2, 0))
    ]
    assert_allclose([sweep.mae_kw[1], sweep.mae_sigma_kw[1]], [np.mean(days), np.std(days)])
    assert sweep.rmse_kw[0] < sweep.rmse_kw[1] < sweep.rmse_kw[2]
    with pytest.raises(InputError, match="shorter than"):
        studies.sampling_sweep(*FEEDER, intervals=["1s"])


@pytest.mark.parametrize(
    ("keywords", "row"), [({"tz": "UTC"}, 840), ({"at": np.datetime64("2024-06-04T10:00:30")}, 2040)]
)
def test_case_ii_is_exact_at_its_instant(keywords, row):
    result = studies.pfbe_case_ii(*FEEDER[:3], FEEDER.pv, **keywords)
    assert result.pv_kw[row] == pytest.approx(FEEDER.pv[row])
    assert result.model.coefficients["power_factor"] == pytest.approx(
        LOAD[row] / np.hypot(LOAD, FEEDER.q)[row]
    )


def test_each_of_pfbes_assumptions_gets_the_error_that_it_causes():
    absorbed = 0.03 * FEEDER.pv
    errors = studies.pfbe_errors(FEEDER.time, FEEDER.p, 0.25 * LOAD + absorbed, FEEDER.pv, absorbed, tz="UTC")
    assert_allclose([errors.total_kw, errors.pv_assumption_kw], [4 * absorbed] * 2, atol=1e-8)
    assert_allclose(errors.load_assumption_kw, 0, atol=1e-8)

    tangent = np.where(FEEDER.pv > 0, 0.3, 0.25)
    errors = studies.pfbe_errors(FEEDER.time, FEEDER.p, tangent * LOAD, FEEDER.pv, 0 * LOAD, tz="UTC")
    assert_allclose([errors.total_kw, errors.load_assumption_kw], [(4 * tangent - 1) * LOAD] * 2, atol=1e-8)
    assert_allclose(errors.pv_assumption_kw, 0, atol=1e-8)
