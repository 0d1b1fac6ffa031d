import numpy as np
import pytest
from numpy.testing import assert_allclose

from pvkern import FitError, InputError, PvkernWarning, disaggregate, fit
from tests.estimate.synthetic import DAY, HOUR, START, synthetic
from tests.reference import estimate as reference

FEEDER = synthetic(minutes=5)
LOAD = np.array([[0.5], [0.3], [0.2]]) * (FEEDER.p + FEEDER.pv)
P = LOAD - FEEDER.pv / 3
ANGLES = np.array([[0.3, 0.35, 0.2], [-0.4, -0.3, -0.5], [0.25, 0.25, 0.6]])
Q = LOAD * np.tan(ANGLES[:, (FEEDER.time - START) // DAY])


def test_an_angle_is_learnt_for_each_local_day_and_phase_with_its_sign():
    result = disaggregate(FEEDER.time - 9 * HOUR, P, Q, method="pfbe", tz="Asia/Tokyo")
    assert_allclose(result.pv_kw, FEEDER.pv, atol=1e-8)
    assert result.model.coefficients["power_factor_2"] == pytest.approx(-np.cos(0.4))
    assert result.model.coefficients["kw_per_kvar"] == pytest.approx(1 / np.tan(0.2))
    assert f"2024-06-04      {np.cos(0.35):.4f}   {-np.cos(0.3):.4f}" in str(result.model)


def test_other_days_take_the_median_angle():
    result = fit(FEEDER.time, P, Q, method="pfbe", tz="UTC").apply(FEEDER.time + 9 * DAY, P, Q)
    assert_allclose(result.pv_kw, sum(map(reference.pfbe, P, Q, np.median(ANGLES, axis=1))), atol=1e-8)


@pytest.mark.parametrize("factors", [0.97, [0.95, -0.9, 0.96]])
def test_a_supplied_power_factor_solves_the_papers_matrix(factors):
    signed = np.broadcast_to(factors, 3)
    q = abs(Q) * np.sign(signed)[:, None]
    result = disaggregate(FEEDER.time, P, q, FEEDER.proxy, power_factor=factors)
    angles = np.sign(signed) * np.arccos(abs(signed))
    assert_allclose(result.pv_kw, sum(map(reference.pfbe, P, q, angles)), atol=1e-8)


def test_conditioning_is_reported():
    with pytest.warns(PvkernWarning, match=r"one kvar of error in Q is 22\.3 kW"):
        fit(FEEDER.time, P, abs(Q), power_factor=0.999)


def test_a_power_factor_of_the_wrong_sign_is_reported():
    with pytest.warns(PvkernWarning, match="negative load"):
        fit(FEEDER.time, P, abs(Q), power_factor=-0.9)


def test_a_day_without_its_night_borrows_the_others():
    rows = FEEDER.time >= START + 6 * HOUR
    with pytest.warns(PvkernWarning, match=r"1 day\(s\) have no night"):
        result = disaggregate(FEEDER.time[rows], P[0, rows], Q[0, rows], method="pfbe", tz="UTC")
    assert_allclose(result.pv_kw[:9], reference.pfbe(P[0, rows], Q[0, rows], 0.275)[:9])


def test_missing_rows_are_nan_and_counted():
    q = Q.copy()
    q[1, [3, 150]] = np.nan, np.inf
    with pytest.warns(PvkernWarning, match="NaN in 2 of 864 rows: q_kvar is missing in 2"):
        result = disaggregate(FEEDER.time, P, q, method="pfbe", tz="UTC")
    assert_allclose(result.pv_kw, np.where(np.isfinite(q[1]), FEEDER.pv, np.nan), atol=1e-8)


def test_refusals_name_their_cause():
    with pytest.raises(InputError, match="give tz"):
        fit(FEEDER.time, P, Q)
    with pytest.raises(FitError, match="singular"):
        fit(FEEDER.time, P, 0 * Q, method="pfbe", tz="UTC")
    with pytest.raises(FitError, match="no night"):
        fit(FEEDER.time[80:200], P[:, 80:200], Q[:, 80:200], method="pfbe", tz="UTC")
    with pytest.raises(InputError, match="2 values"):
        fit(FEEDER.time, P, Q, power_factor=[0.9, 0.9])
    with pytest.raises(InputError, match="the model has 3"):
        fit(FEEDER.time, P, Q, method="pfbe", tz="UTC").apply(FEEDER.time, P[0], Q[0])
    with pytest.raises(InputError, match="needs q_kvar"):
        fit(FEEDER.time, P, Q, method="pfbe", tz="UTC").apply(FEEDER.time, P)


def test_auto_falls_to_pfbe_only_with_a_warning():
    with pytest.warns(PvkernWarning, match="least accurate method; add a proxy"):
        assert fit(FEEDER.time, P, Q, tz="UTC").method == "pfbe"
