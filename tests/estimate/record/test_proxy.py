"""The proxy's alignment, its night threshold, and its clock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import FitError, InputError, PvkernWarning, disaggregate, fit
from pvkern.estimate.record.alignment import align
from pvkern.estimate.record.proxy_clock import check_proxy_clock
from tests.estimate.synthetic import DAY, HOUR, MINUTE, START, synthetic

FEEDER = synthetic()
NAN = np.nan


def aligned(minutes, step, stamps, values, hold=None):
    time, stamps = (START + (np.array(x) * MINUTE).astype(np.int64) for x in (minutes, stamps))
    return align(time, step * MINUTE, stamps, np.array(values, float), hold and hold * MINUTE)


@pytest.mark.parametrize("hold", [None, 15])
def test_finer_readings_are_averaged(hold):
    values, bridged = aligned([0, 2, 90], 2, [0, 1, 2, 3, 4], [1, 3, NAN, 8, 100], hold)
    assert_array_equal(values, [2, 8, NAN])
    assert bridged == 0


def test_coarser_readings_are_interpolated_between_their_middles_and_not_across_a_long_gap():
    values, bridged = aligned([-1, 0, 7, 12, 22, 29, 30, 119, 120], 1, [0, 15, 120, 135], [0, 15, 50, 50])
    assert_allclose(values, [NAN, 0, 0, 5, 15, 15, NAN, NAN, 50])
    assert bridged == 0


def test_a_causal_row_holds_the_last_reading_for_a_while_and_never_takes_a_later_one():
    values, _ = aligned([-1, 0, 14, 15, 44, 45], 1, [0, 15, 120], [1, 2, 3], hold=30)
    assert_array_equal(values, [NAN, 1, 1, 2, 2, NAN])


def test_a_short_gap_is_bridged_and_counted():
    kept = np.delete(np.arange(len(FEEDER.time)), [700, 701, 702])
    with pytest.warns(PvkernWarning, match=r"short gaps: 3 row\(s\)"):
        result = disaggregate(*FEEDER[:3], (FEEDER.time[kept], FEEDER.proxy[kept]), method="csge")
    assert np.isfinite(result.pv_kw).all()


def test_a_long_gap_is_nan_and_counted():
    kept = np.delete(np.arange(len(FEEDER.time)), slice(700, 800))
    with pytest.warns(PvkernWarning, match="NaN in 100 of 4320 rows: the proxy is missing in 100"):
        result = disaggregate(*FEEDER[:3], (FEEDER.time[kept], FEEDER.proxy[kept]), method="csge")
    assert_array_equal(np.flatnonzero(np.isfinite(result.pv_kw)), kept)


@pytest.mark.parametrize(
    "proxy",
    [
        (FEEDER.time, FEEDER.proxy),
        [FEEDER.time, FEEDER.proxy],
        [(pd.to_datetime(FEEDER.time, utc=True), pd.Series(FEEDER.proxy))],
        FEEDER.proxy[None],
        FEEDER.proxy.tolist(),
    ],
)
def test_every_form_of_one_proxy_gives_the_same_split(proxy):
    expected = disaggregate(*FEEDER.inputs, method="csge").pv_kw
    assert_array_equal(disaggregate(*FEEDER[:3], proxy, method="csge").pv_kw, expected)


def test_a_proxy_that_does_not_overlap_is_refused():
    elsewhere = FEEDER.time + 30 * DAY, FEEDER.proxy
    with pytest.raises(FitError, match=r"does not overlap.*2024-07-03"):
        fit(*FEEDER[:3], elsewhere, method="csge")
    with pytest.raises(InputError, match="does not overlap"):
        fit(*FEEDER.inputs, method="csge").apply(*FEEDER[:3], elsewhere)
    with pytest.raises(FitError, match="proxy 2 has no readings"):
        fit(*FEEDER[:3], [FEEDER.proxy, FEEDER.proxy * NAN], method="csge")


@pytest.mark.parametrize(("offset", "noise"), [(0, 0), (0.7, 0), (4, 0.05), (-0.5, 0.1), (0.3, 0.3)])
def test_the_derived_threshold_clears_the_meters_night(offset, noise):
    proxy = FEEDER.proxy + offset + noise * np.random.default_rng(1).normal(size=len(FEEDER.time))
    result = disaggregate(*FEEDER[:3], proxy, method="csge")
    assert np.mean(result.pv_kw[FEEDER.proxy == 0] != 0) < 0.002
    assert (result.pv_kw[FEEDER.proxy > 3] != 0).all()


def test_night_below_is_exact():
    result = disaggregate(*FEEDER.inputs, method="le", night_below=FEEDER.proxy[400])
    night = FEEDER.proxy <= FEEDER.proxy[400]
    assert_array_equal(result.pv_kw == 0, night)
    assert_array_equal(result.load_kw[night], FEEDER.p[night])


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        (slice(1440, 2880), 0, "dark for a day or more"),
        (slice(1440, 3000), 50, "no night for a day or more"),
        (slice(700, 702), -9999, "2 reading(s) beyond"),
        (slice(None), np.random.default_rng(0).normal(size=4320), "only noise"),
    ],
)
def test_a_faulty_proxy_is_reported(rows, value, message):
    proxy = FEEDER.proxy.copy()
    proxy[rows] = value
    with pytest.warns(PvkernWarning) as issued:
        fit(*FEEDER[:3], proxy, method="le", night_below=0)
    assert any(message in str(warning.message) for warning in issued)


@pytest.mark.parametrize("cloudy", [True, False])
@pytest.mark.parametrize(("error", "option"), [(45 * MINUTE, "45min"), (-HOUR, "-1h"), (8 * HOUR, "8h")])
def test_a_shifted_clock_is_named_with_the_option_that_mends_it(error, option, cloudy):
    feeder = synthetic(days=4, cloudy=cloudy)
    shifted = feeder.time - error, feeder.proxy
    with pytest.warns(PvkernWarning) as issued:
        fit(*feeder[:3], shifted, method="le")
    assert any(f'proxy_shift="{option}" (--proxy-shift={option})' in str(w.message) for w in issued)
    mended = fit(*feeder[:3], shifted, method="le", proxy_shift=option)
    assert_array_equal(
        mended.apply(*feeder[:3], shifted).pv_kw, disaggregate(*feeder.inputs, method="le").pv_kw
    )


def test_a_shift_in_part_of_the_year_points_to_daylight_saving():
    feeder = synthetic(days=120, minutes=15)
    proxy = np.where(feeder.time < START + 60 * DAY, feeder.proxy, np.roll(feeder.proxy, 4))
    (message,) = check_proxy_clock(*feeder[:3], proxy)
    assert "1h late" in message
    assert "daylight saving" in message


def test_a_wrong_longitude_is_reported():
    with pytest.warns(PvkernWarning) as issued:
        fit(*synthetic(minutes=15, cloudy=False)[:3], latitude=0, longitude=-60, method="le")
    assert any("4h late against the feeder's PV; check the longitude" in str(w.message) for w in issued)


def test_net_power_of_the_wrong_sign_is_not_taken_for_a_shift():
    feeder = synthetic(days=30, minutes=15)
    assert check_proxy_clock(feeder.time, -feeder.p, feeder.q, feeder.proxy) == ()


def test_no_false_alarm_with_or_without_pv_or_a_related_proxy():
    for seed in range(120):
        shape = {"days": 1 + seed % 9, "minutes": (5, 15, 60, 7)[seed % 4]}
        feeder = synthetic(seed=seed, capacity=(0, 1, 40)[seed // 9 % 3], **shape)
        for proxy in (feeder.proxy, synthetic(seed=seed + 999, **shape).proxy):
            assert check_proxy_clock(feeder.time, feeder.p, feeder.q if seed % 5 else None, proxy) == (), seed


def test_the_measured_clock_error_is_reported_and_a_sound_clock_is_not(measured):
    def read(name):
        table = pd.read_csv(measured / "as_saved" / f"ucsd_{name}.csv", parse_dates=["DateTime"])
        return table.drop_duplicates("DateTime").set_index("DateTime").sort_index()

    building = read("MusicBuilding")
    net = building.RealPower - read("HopkinsParkingPV").RealPower
    sdsc, garage = (
        check_proxy_clock(net.index, net, building.ReactivePower, (proxy.index, proxy.RealPower))
        for proxy in (read("SDSC_PV"), read("GarageFleetsPV"))
    )
    assert "45min early" in sdsc[0]
    assert garage == ()
