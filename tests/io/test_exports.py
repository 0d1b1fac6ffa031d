"""Files in the layouts of historians, meters, weather services and other vendors' PMUs, with known values."""

import csv
import warnings

import numpy as np
import pytest

import pvkern
from pvkern.errors import ReadError

REFUSED = {"scada_amps_named.csv": "'Amps'", "surfrad_spaces.dat": "with a header", "nem12.csv": "NEM12"}
OPTIONS = {
    "cams_period.csv": {},
    "nasa_power_hourly.csv": {},
    "nsrdb_psm.csv": {"tz": "America/Denver"},
    "openmeteo_fixed_offset.csv": {"tz": "Europe/Zurich", "stamp": "end"},
    "midc_date_and_zone_column.csv": {},
    "sma_webui_multirow_header.csv": {"tz": "Europe/Berlin", "columns": {"p": "GridMs.TotW (Avg)"}},
    "ha_history_two_sensors.csv": {"unit": "W", "device": "sensor.grid_power"},
    "pmu_positive_sequence.csv": {},
    "pmu_marker_99999.csv": {"missing": 99999},
}
WARNED = {
    "scada_quality_column.csv": "16 rows are marked as bad",
    "pmu_stat_invalid.csv": "invalid",
    "pmu_one_stamp_2043.csv": "2043",
}


def fair_options(row):
    pairs = (word.rstrip(",").split("=") for word in row["fair_options"].split() if "=" in word)
    return {key: {"p": value[2:]} if key == "columns" else value for key, value in pairs}


def check(path, row):
    options = OPTIONS[path.name] if path.name in OPTIONS else fair_options(row)
    first = np.datetime64(row["first_utc"].removesuffix("Z"), "ns")
    expected = np.array(row["first_values"].split() or [25.9, 34.3], float)
    if row["kind"] == "phasors":
        minutes = pvkern.reduce(path, capbank=None, **options)
        assert minutes.time[0] == first
        found = minutes.p_kw[:, 0].sum(), minutes.q_kvar[:, 0].sum()
        np.testing.assert_allclose(found, [expected[0], 738.8], rtol=2e-4)
        return
    series = pvkern.read_series(path, kind=row["kind"], **options)
    (start,) = np.flatnonzero(series.time == first)
    minutes = row["step"].removeprefix("about ").replace("1h", "60min").removesuffix("min")
    assert series.step == np.timedelta64(int(minutes), "m")
    bound = 1e-3 if row["first_values"] else 0.02  # the register is rounded to 0.1 kWh
    np.testing.assert_allclose(series.p_kw[start : start + len(expected)], expected, rtol=bound)
    if path.name.startswith(("pi_", "active", "scada_quality")):
        assert series.q_kvar[start] == pytest.approx(544.6)


@pytest.mark.parametrize("number", range(47))
def test_each_export_gives_the_expected_values(number, measured):
    with (measured / "exports" / "expected.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 47
    path = measured / "exports" / (row := rows[number])["file"]
    if path.name in REFUSED:
        assert "refuse" in row["outcome"]
        with pytest.raises(ReadError, match=REFUSED[path.name]):
            check(path, row)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(path, row)
    assert [WARNED.get(path.name, "\0") in str(each.message) for each in caught] == [True] * (
        path.name in WARNED
    ), (
        path.name,
        [str(each.message) for each in caught],
    )


@pytest.mark.parametrize(
    ("name", "advice"),
    [("pmu_marker_99999.csv", "99999.*missing="), ("pmu_unwrapped_radians.csv", "angle_unit")],
)
def test_doubtful_phasors_name_the_option(name, advice, measured):
    with pytest.warns(pvkern.PvkernWarning, match=advice):
        pvkern.reduce(measured / "exports" / name, capbank=None)


def test_two_sensors_are_never_interleaved(measured):
    with pytest.raises(ReadError, match=r"'sensor\.grid_power', 'sensor\.solar_power'"):
        pvkern.read_series(measured / "exports" / "ha_history_two_sensors.csv", unit="W")
