from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvkern
from pvkern.errors import InputError, PvkernWarning, ReadError
from pvkern.io.series.reader import read_series
from pvkern.io.write import write_table
from tests.io.writers import arrow_table, make_record, save

PACIFIC = "America/Los_Angeles"
QUARTER = timedelta(minutes=15)
AUTUMN = [datetime(2018, 11, 4, 6, tzinfo=UTC) + k * QUARTER for k in range(24)]
WINTER = [datetime(2024, 1, 31, 19, tzinfo=UTC) + k * QUARTER for k in range(24)]


def utc(instants):
    return np.array([instant.replace(tzinfo=None) for instant in instants], "datetime64[ns]")


def local(instants, pattern="%Y-%m-%d %H:%M", tz=PACIFIC):
    return [instant.astimezone(ZoneInfo(tz)).strftime(pattern) for instant in instants]


@pytest.fixture
def meter(tmp_path):
    """Writes a table of stamps and columns, by default one of 0, 1, 2 and so on."""

    def write(stamps=None, *columns, header="time,p", name="a.csv"):
        stamps = (
            local(WINTER[: len(columns[0]) if columns else None], "%FT%T%z") if stamps is None else stamps
        )
        separator = ";" if ";" in header else ","
        rows = zip(stamps, *(columns or [range(len(stamps))]), strict=True)
        return save(
            tmp_path / name,
            "\n".join([header, *(separator.join(map(str, row)) for row in rows), ""]).encode(),
        )

    return write


@pytest.mark.parametrize(
    "pattern",
    [
        *("%FT%T", "%F %H:%M", "%Y/%m/%d %T.000", "%Y%m%dT%H%M%S", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M"),
        *(
            "%d.%m.%Y %H.%M",
            "%d-%b-%y %T",
            "%a %d %B %Y %H:%M",
            '"%b %d, %Y %I:%M:%S%p"',
            " %FT%T%z ",
            "%FT%T%z",
        ),
    ],
)
def test_spellings_of_dates(pattern, meter):
    series = read_series(meter(local(WINTER, pattern)), tz=PACIFIC)
    np.testing.assert_array_equal(series.time, utc(WINTER))
    assert series.step == np.timedelta64(15, "m")


@pytest.mark.parametrize(
    "form", ["{:.0f}", "{:.0f}000", "{:.0f}000000", "{:.0f}000000000", "{:.3f}", "{:.9e}"]
)
def test_unix_time_in_any_unit_is_utc(form, meter):
    series = read_series(meter([form.format(instant.timestamp()) for instant in WINTER]), tz=PACIFIC)
    np.testing.assert_array_equal(series.time, utc(WINTER))


def test_decimal_seconds_keep_their_nanoseconds(meter):
    series = read_series(meter(["1443657600,008333333", "1443657600,016666666"], header="time;p"))
    assert series.time.view(np.int64).tolist() == [1443657600008333333, 1443657600016666666]


def test_serial_dates_are_clock_times(meter):
    path = meter([f"{instant.timestamp() / 86400 + 25569 + 1 / 24:.6f}" for instant in WINTER])
    np.testing.assert_array_equal(read_series(path, tz="Europe/Zurich").time, utc(WINTER))
    with pytest.raises(ReadError, match=r"no zone.*--tz"):
        read_series(path)


def test_dates_and_times_in_two_columns_with_midnight_as_24(meter):
    path = meter(["31/01/2024,23:30", "31/01/2024,24:00", "01/02/2024,00:30"], header="Date,Time (UTC),kW")
    expected = np.datetime64("2024-01-31T23:00") + np.arange(4) * np.timedelta64(30, "m")
    np.testing.assert_array_equal(read_series(path, tz=PACIFIC).time, expected[:3])
    np.testing.assert_array_equal(read_series(path, stamp="start").time, expected[1:])


def test_day_and_month_are_never_guessed(meter, tmp_path):
    path = meter(["01/02/2024 10:00", "01/02/2024 11:00"])
    with pytest.raises(ReadError, match=r"line 2.*'01/02/2024 10:00'.*date_order= \(--date-order\)"):
        read_series(path, tz="UTC")
    assert read_series(path, tz="UTC", date_order="mdy").time[0] == np.datetime64("2024-01-02T10")
    meter(["13/02/2024 10:00"], name="b.csv")
    assert read_series(tmp_path, tz="UTC").time[0] == np.datetime64("2024-02-01T10")
    with pytest.raises(ReadError, match=r"b\.csv, line 2.*in the order 'mdy'"):
        read_series(tmp_path, tz="UTC", date_order="mdy")


@given(
    st.sampled_from(
        [(PACIFIC, "2018-11-04T09"), ("Europe/London", "2022-10-30T01"), (PACIFIC, "2018-03-11T10")]
    ),
    st.sampled_from([1, 15, 30, 60]),
    st.sampled_from([1, -1]),
)
def test_changes_of_the_clock_in_either_row_order(change, minutes, order):
    tz, instant = change
    time = pd.date_range(
        pd.Timestamp(instant) - pd.Timedelta("3h"), periods=360 // minutes, freq=f"{minutes}min"
    )
    clock = time.tz_localize("UTC").tz_convert(tz).tz_localize(None)
    series = read_series(pd.DataFrame({"time": clock, "p": range(len(time))})[::order], tz=tz)
    np.testing.assert_array_equal(series.time, time)
    np.testing.assert_array_equal(series.p_kw, range(len(time)))


@pytest.mark.parametrize("part", [slice(10), slice(14, None), slice(9, 15)])
def test_a_file_that_begins_or_ends_in_the_autumn_hour(part, meter):
    np.testing.assert_array_equal(read_series(meter(local(AUTUMN[part])), tz=PACIFIC).time, utc(AUTUMN[part]))


def test_an_autumn_hour_that_cannot_be_placed_is_left_out(meter):
    with pytest.warns(PvkernWarning, match="4 rows from 2018-11-04T01:00.*twice"):
        series = read_series(meter(local(AUTUMN[:12] + AUTUMN[16:])), tz=PACIFIC)
    np.testing.assert_array_equal(series.time, utc(AUTUMN[:8] + AUTUMN[16:]))
    assert series.dropped_rows == 4


def test_a_clock_that_ignores_daylight_saving(meter):
    with pytest.raises(ReadError, match=r"2018-03-11T02:00:00, which .* skips.*Etc/GMT\+8"):
        read_series(meter(["2018-03-11 01:00", "2018-03-11 02:00", "2018-03-11 03:00"]), tz=PACIFIC)


def test_stamps_at_the_ends_of_intervals(meter):
    clocks = [datetime.fromisoformat(text) + QUARTER for text in local(AUTUMN)]
    for stamps in clocks, local([instant + QUARTER for instant in AUTUMN]):
        series = read_series(meter(stamps, header="PeriodEnd,p"), tz=PACIFIC, stamp="end")
        np.testing.assert_array_equal(series.time, utc(AUTUMN))
    assert read_series(meter(header="Interval ending,p")).time[1] == utc(WINTER)[0]


@pytest.mark.parametrize(
    ("header", "unit", "p_kw", "q_kvar"),
    [
        ("time,P,Q", None, 2, 4),
        ("time,Active Power [W],Reactive Power [var]", None, 0.002, 0.004),
        ("time,p_mw,q", None, 2000, 4000),
        ("time,Wirkleistung (MW),Blindleistung (kvar)", None, 2000, 4),
        ("time,MW,MVAR", None, 2000, 4000),
        ("time,ActivePowerMW,ReactivePowerMVAR", None, 2000, 4000),
        ("time,RealPowerW,ReactivePowerkVAr", None, 0.002, 4),
        ("time,P,Q\n,MW,Mvar", None, 2000, 4000),
        ("time,p_kw,q_kvar", "W", 0.002, 0.004),
        ("time,Feeder 4,ReactivePower", None, 2, 4),
    ],
)
def test_names_and_units(header, unit, p_kw, q_kvar, meter):
    series = read_series(meter(None, [2, 2], [4, 4], header=header), unit=unit)
    assert (series.p_kw[0], series.q_kvar[0]) == (p_kw, q_kvar)


def test_each_kind_finds_its_column(meter):
    path = meter(None, [1, 1], [2, 2], [3, 3], [4, 4], header="time,p_kw,GHI (W/m2),pv_true_kw,pv_kw")
    assert [read_series(path, kind=kind).p_kw[0] for kind in ("power", "proxy", "truth")] == [1, 2, 3]
    assert read_series(path, columns={"p": "PV_KW"}).p_kw[0] == 4
    assert read_series(meter(None, ["a", "b"], [5, 6], header="time,site,Array 7"), kind="proxy").p_kw[0] == 5
    assert read_series(meter(None, [5, 6], header="")).p_kw[0] == 5


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("time,east,west", ["1,2", "1,2"], r"'east', 'west'.*--columns"),
        ("time,east kW,west kW", ["1,2", "1,2"], r"'east kW', 'west kW'.*--columns"),
        ("time,Load (kVA)", [1, 2], r"not in W, kW or MW.*--unit"),
        ("time;p", ["1,234", "2,345"], r"line 2.*'1,234'.*--decimal"),
        ("time;p", ["1.234", "987"], r"line 2.*'1.234'.*--decimal"),
        ("time,p", ['"1,234"', "987"], r"line 2.*'1,234'.*--decimal"),
        ("time,p", ["1,5", "2,5"], "line 2 has 3 cells"),
        ("time,p", ["", ""], "no values"),
        ("time,p", [1], "at least two"),
        ("time,device,p", ["a,1", "b,2"], r"several devices, 'a', 'b'.*--device"),
    ],
)
def test_what_is_ambiguous_is_refused(header, cells, message, meter):
    with pytest.raises(ReadError, match=message):
        read_series(meter(None, cells, header=header))


def test_a_decimal_mark_that_only_late_rows_prove(meter):
    stamps = local([WINTER[0] + k * QUARTER for k in range(302)], "%FT%T%z")
    assert read_series(meter(stamps, [0] * 300 + ["1.234", "0,5"], header="time;p")).p_kw[-2] == 1234
    assert read_series(meter(None, ["1.234", "987"], header="time;p"), decimal=".").p_kw[0] == 1.234


def test_missing_values_and_markers(meter):
    path = meter(None, [1, -999, "", "#N/A", "inf", 2])
    series = read_series(path, missing=-999)
    np.testing.assert_array_equal(series.p_kw, [1, np.nan, np.nan, np.nan, np.nan, 2])
    assert series.missing_values == 4
    with pytest.warns(PvkernWarning, match="-999.*--missing"):
        assert read_series(path).warnings
    assert not read_series(meter(None, [-999, -950, 0, 900])).warnings


def test_repeats_strays_and_rows_without_stamps_are_counted(meter):
    stamps = local(WINTER[:6], "%FT%T%z")
    path = meter([*stamps, stamps[1], stamps[2], "", "1970-01-01T00:00Z"], [0, 1, 2, 3, 4, 5, 1, 9, 9, 9])
    with pytest.warns(PvkernWarning, match=r"stray|another value") as caught:
        series = read_series(path)
    assert (series.p_kw.tolist(), len(caught)) == ([0, 1, 2, 3, 4, 5], 2)
    assert repr(series) == (
        "Series(6 rows every 15min from 2024-01-31T19:00:00Z to 2024-01-31T20:15:00Z, P, duplicate_rows=2, "
        "dropped_rows=2)"
    )


def test_two_meters_in_a_folder_are_not_merged(meter, tmp_path):
    meter(None, [1, 2, 3, 4], name="east.csv")
    meter(None, [5, 6, 7, 8], name="west.csv")
    with pytest.raises(ReadError, match="several meters"):
        read_series(tmp_path)


def test_typed_stamps_without_a_zone_in_a_file_get_a_warning(tmp_path):
    pd.DataFrame({"p": range(24)}, index=utc(WINTER)).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(PvkernWarning, match="read as UTC"):
        np.testing.assert_array_equal(read_series(tmp_path).time, utc(WINTER))


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_the_output_of_reduce_gives_the_compensated_q(name, tmp_path):
    reduction = pvkern.reduce(arrow_table(make_record(4)), "1s")
    table = reduction.to_arrow().to_pandas()
    table[[column for column in table if "compensated" in column]] += 100
    write_table(type(reduction.to_arrow()).from_pandas(table), tmp_path / name)
    series = read_series(tmp_path / name)
    np.testing.assert_array_equal(series.time, reduction.time)
    np.testing.assert_array_equal(series.phase_p_kw, reduction.p_kw)
    np.testing.assert_array_equal(series.phase_q_kvar, reduction.q_compensated_kvar + 100)
    np.testing.assert_array_equal([series.p_kw, series.q_kvar], table[["p_kw", "q_compensated_kvar"]].T)


def test_phases_without_a_total_are_summed(meter):
    series = read_series(meter(None, [1, 1], [2, 2], [4, ""], header="time,P_A,P_B,P_C"))
    np.testing.assert_array_equal(series.p_kw, [7, np.nan])


@pytest.mark.parametrize("argument", [{"kind": "pv"}, {"unit": "kw"}, {"stamp": "middle"}])
def test_bad_arguments(argument, meter):
    with pytest.raises(InputError, match=next(iter(argument))):
        read_series(meter(), **argument)


@pytest.mark.parametrize(
    ("name", "rows", "last"),
    [
        ("MusicBuilding", 5860, 73.797),
        ("GarageFleetsPV", 5860, 0.012),
        ("HopkinsParkingPV", 5854, -0.383),
        ("SDSC_PV", 5860, 0),
    ],
)
def test_campus_meters_as_saved(name, rows, last, measured):
    series = read_series(measured / "as_saved" / f"ucsd_{name}.csv", tz=PACIFIC)
    assert (len(series), series.p_kw[-1], series.duplicate_rows) == (rows, last, 0)
    assert series.time[0] == np.datetime64("2018-10-01T07:00")
    assert series.time[-1] - series.time[0] == 5859 * series.step
    if name == "MusicBuilding":
        passes = np.isin(series.time, np.array(["2018-11-04T08:00", "2018-11-04T09:00"], "M8[ns]"))
        assert series.q_kvar[passes].tolist() == [25.213, 24.613]


@pytest.mark.parametrize("name", ["keele_ss13_1.csv", "keele_solar.csv"])
def test_substation_meters_as_saved(name, measured):
    series = read_series(measured / "as_saved" / name, tz="UTC")
    table = pl.read_csv(measured / "as_saved" / name).to_pandas()
    np.testing.assert_array_equal([series.p_kw, series.q_kvar], table[["p", "q"]].T)
    assert series.step == np.timedelta64(30, "s")
