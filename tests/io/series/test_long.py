"""Long tables, values reported by exception, quality, and words for what is missing."""

import io
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern import read_series
from pvkern.errors import PvkernWarning, ReadError
from pvkern.io.series.reader import read_series_by_device
from pvkern.io.series.steps import held_means
from tests.io.phasors.test_damage import EDITS, damaged
from tests.io.series.tables import PACIFIC, START, assert_gives, clock, instants, power, read, table, text
from tests.io.series.test_times import AUTUMN

TIMES = instants(start=AUTUMN)
FEEDERS = {"F1": 1, "F2": 2}
SHAPES = {
    "Feeder,time,kW,kvar": lambda f, t, p: [f"{f},{t},{p},7"],
    "Abgang,time,kW,kvar": lambda f, t, p: [f"{f},{t},{p},7"],
    "time,Region,Site,P,Q,Weather": lambda f, t, p: [f"{t},West,{f},{p},7,{'sun' if p < 0 else 'cloud'}"],
    "tag,time,value": lambda f, t, p: [
        f"{f}.MW,{t},{p / 1000}",
        f"{f}.MVAR,{t},0.007",
        f"{f}.Breaker,{t},Closed",
        f"{f}.kV,{t},11",
    ],
    "Point Name,time,Value": lambda f, t, p: [f"{f}_P,{t},{p}", f"{f}_Q,{t},7"],
    "time,feeder,measurement,value": lambda f, t, p: [
        f"{t},{f},active_power,{p}",
        f"{t},{f},reactive_power,7",
    ],
    "time,feeder,value,unit": lambda f, t, p: [f"{t},{f},{p / 4},kWh", f"{t},{f},7,kvar", f"{t},{f},11,kV"],
    "time,meter,flow,kW": lambda f, t, p: [f"{t},{f},Import,{max(p, 0)}", f"{t},{f},Export,{max(-p, 0)}"],
}


def long_table(header, blocks=False):
    spell = SHAPES[header]
    lines = [
        [line for f, k in FEEDERS.items() for line in spell(f, clock(t), k * p)]
        for t, p in zip(TIMES, power(), strict=True)
    ]
    return text(header, [line for group in (zip(*lines, strict=True) if blocks else lines) for line in group])


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("header", SHAPES)
def test_devices_are_read_apart_across_the_autumn_hour(header, blocks):
    content = long_table(header, blocks)
    with pytest.raises(ReadError, match=r"'F1.*'F2"):
        read(content)
    every = read_series_by_device(io.StringIO(content), tz=PACIFIC)
    for name, scale in FEEDERS.items():
        for series in read(content, device=name), every[name]:
            assert_gives(series, TIMES, scale * power())
            assert "flow" in header or np.allclose(series.q_kvar, 7)
    with pytest.raises(ReadError, match=r"no device 'F3'.*'F1'"):
        read(content, device="F3")


def test_tags_are_named_as_columns_are():
    series = read(long_table("tag,time,value"), columns={"p": "F2.MW"})
    assert_gives(series, TIMES, 2 * power())
    assert series.read_as["Q"] == "'F2.MVAR' in MVAR"
    with pytest.raises(ReadError, match=r"line 4, column 'value': 'Closed' is not a number"):
        read(long_table("tag,time,value"), columns={"p": "F1.Breaker"})


def test_a_wide_table_and_a_column_of_numbers_give_devices_too():
    wide = table("time,F1 MW,F1 MVAR,F2 MW,F2 MVAR", lambda t, p: f"{clock(t)},1,2,{p / 1000},3")
    assert_gives(read(wide, device="F2"))
    assert read_series_by_device(io.StringIO(wide), tz=PACIFIC)["F1"].q_kvar[0] == 2000
    for name in "feeder_id", "Feeder":
        frame = pd.DataFrame(
            {name: np.tile([7, 8], 192), "time": np.repeat(instants(), 2), "p": np.repeat(power(), 2)}
        )
        assert_gives(read_series(frame, device="8"))
        assert_gives(read(frame.to_csv(index=False), device="8"))


def test_columns_for_p_and_q_are_no_devices_and_a_changed_meter_may_be_merged():
    content = table("time,Meter,RealPower,ReactivePower", lambda t, p: f"{clock(t)},M{t.day},{p},1")
    assert list(read_series_by_device(io.StringIO(content), tz=PACIFIC)) == [""]
    assert_gives(read(content))


def test_a_column_of_hours_beside_stamps_that_begin_with_many_midnights():
    rows = [f"{clock(t)},{clock(t, '%H')},F{k},{k}" for t in instants(8) for k in range(250)]
    assert_gives(read(text("time,hour,feeder,p", rows), device="F7"), instants(8), [7] * 8)


def test_one_bad_device_does_not_stop_the_others():
    every = read_series_by_device(
        io.StringIO(long_table("Feeder,time,kW,kvar") + "F3,2023-11-04 10:00,1,1\n"), tz=PACIFIC
    )
    assert [type(each).__name__ for each in every.values()] == ["Series", "Series", "ReadError"]


def test_a_device_is_never_ignored():
    with pytest.raises(ReadError, match=r"no device 'F1'.*names none"):
        read(table("time,p", lambda t, p: f"{clock(t)},{p}"), device="F1")


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("Date,Slot,kW", lambda t, p: f"{clock(t, '%F')},{t.minute},{p}", "dates alone"),
        ("time,kW", lambda t, p: f"{clock(t, '%F %H:00')},{p}", "up to 4 times"),
    ],
)
def test_repeated_stamps_name_their_cause(header, row, cause):
    with pytest.raises(ReadError, match=cause):
        read(table(header, row))


def reports(minutes, values, tag="F1.kW"):
    return [
        f"{tag},{clock(START + timedelta(minutes=float(m)), '%F %T')},{v}"
        for m, v in zip(minutes, values, strict=True)
    ]


def test_values_reported_by_exception_are_held():
    rows = reports([0, 5, 7.5, 20, 45, 50.5], [10, 20, 40, "Bad", 60, 60]) + reports(
        [-3, 17.5], [1, 3], "F1.kvar"
    )
    series = read(text("tag,time,value", rows))
    assert_gives(series, instants(11, timedelta(minutes=5)), [10, 30, 40, 40, *[np.nan] * 5, 60, 60])
    assert series.q_kvar == pytest.approx([1, 1, 1, 2, *[3] * 7])
    assert len(read(text("tag,time,value", rows), hold="never")) == 6


def test_a_value_is_held_only_up_to_the_limit():
    content = text("tag,time,value", reports([0, 30, 47, 240, 270], [1, 2, 2, 4, 5]))
    with pytest.warns(PvkernWarning, match=r"silent for over 1h.*--hold"):
        assert read(content).p_kw.tolist() == [1, 2, 2, 2, 4, 5]
    assert read(content, hold="8h").p_kw.tolist() == [1, *[2] * 7, 4, 5]


def test_gaps_in_a_regular_table_stay_unless_values_are_to_be_held():
    times = instants(40)
    del times[10:13]
    content = table("time,p", lambda t, p: f"{clock(t)},{p}", times)
    assert_gives(read(content), times)
    assert_gives(read(content, hold="1h"), instants(40), np.insert(power(37), 10, [power()[9]] * 3))


def test_a_register_that_is_reported_by_exception():
    minutes = np.cumsum([0, *[3, 11, 5, 19, 7] * 8])
    series = read(text("tag,time,value", reports(minutes, 9000 + 2 * minutes, "F1.kWh")))
    np.testing.assert_allclose(series.p_kw, 120)


@given(
    st.lists(st.tuples(st.integers(1, 40), st.integers(-5, 5) | st.just(np.nan)), min_size=1),
    st.integers(1, 30),
)
def test_held_means_match_a_second_by_second_record(changes, limit):
    gaps, values = np.array(changes).T
    seconds, record = np.cumsum(gaps).astype(int), np.full(10 * (int(gaps.sum()) // 10 + 5), np.nan)
    for second, value in zip(seconds, values, strict=True):
        record[second:] = np.nan
        record[second : second + limit] = value
    tens = record.reshape(-1, 10)
    counts = np.isfinite(tens).sum(axis=1)
    means = held_means(seconds * 10**9, values, np.arange(len(tens)) * 10**10, 10**10, limit * 10**9)
    np.testing.assert_allclose(
        means, np.nansum(tens, axis=1) / np.where(counts < 5, np.nan, counts), atol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Status", "OK", "Comm Fail"),
        ("Data Quality", "Estimated", "Suspect"),
        ("Quality Code", "192", "24"),
        ("kW_QC", "0", "3"),
        ("Flag", "", "1"),
        ("Questionable", "False", "True"),
        ("IsValid", "1", "0"),
        ("STAT", "0x0000", "0x8000"),
    ],
)
def test_rows_that_are_marked_as_bad_are_missing_and_counted(name, good, bad):
    content = table(f"time,kW,{name}", lambda t, p: f"{clock(t)},{p},{bad if t.hour == 9 else good}")
    with pytest.warns(PvkernWarning, match="8 rows are marked as bad"):
        series = read(content)
    assert_gives(series, values=np.where([t.hour == 9 for t in instants()], np.nan, power()))
    assert (series.flagged_rows, series.missing_values) == (8, 8)
    assert_gives(read(content, columns={"quality": ""}))


def test_any_of_several_columns_may_mark_a_row():
    content = table("time,kW,Good,Questionable", lambda t, p: f"{clock(t)},{p},{t.hour != 8},{t.hour == 9}")
    with pytest.warns(PvkernWarning, match="8 rows are marked as bad"):
        assert read(content).flagged_rows == 16


def test_each_column_has_its_own_quality_and_unknown_codes_are_warned_of():
    with pytest.warns(PvkernWarning, match="marked as bad"):
        series = read(
            table(
                "time,kW,Quality,kvar,Quality",
                lambda t, p: f"{clock(t)},{p},Good,1,{'Good' if t.minute else 'Bad'}",
            )
        )
    assert (series.flagged_rows, series.missing_values) == (0, 48)
    with pytest.warns(PvkernWarning, match="'Z9'.*not known"):
        assert_gives(
            read(table("time,kW,Quality", lambda t, p: f"{clock(t)},{p},{'Good' if t.minute else 'Z9'}"))
        )
    assert_gives(
        read(table("time,kW,Status", lambda t, p: f"{clock(t)},{p},{'Running' if p < 0 else 'Asleep'}"))
    )


def test_several_markers_with_those_of_the_preamble_and_a_legend():
    cells = ["1", "I/O Timeout", "unavailable", "[-11059] No Good Data", "-999", "??", "-1", "2"]
    content = table("Missing data: -999\ntime,p", lambda t, cell: f"{clock(t)},{cell}", instants(8), cells)
    for legend in "", "\np: net power (kW)\nMade by a logger, 2023", "Source: the utility,\n":
        assert_gives(read(content + legend, missing=["??", -1]), instants(8), [1, *[np.nan] * 6, 2])


@pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning")
@pytest.mark.parametrize(
    "clean",
    [
        long_table("time,feeder,value,unit")[:1500],
        table(
            "Year,Month,Day,Hour,Import kWh,Export kWh,QC",
            lambda t, p: f"{clock(t, '%Y,%m,%d,%H')},{p},1,0",
            TIMES[::4],
        ),
        text("tag,time,value", reports([0, 5, 7.5, 20, 45, 50.5], range(6))),
        text(
            f"Date,{','.join(map(str, range(1, 25)))}", [f"2023-11-0{day}" + ",1.5" * 24 for day in (3, 4, 5)]
        ),
    ],
    ids=["long", "parts", "by exception", "days"],
)
def test_damage_gives_a_series_or_a_read_error(clean):
    @given(EDITS)
    def check(edits):
        content = io.BytesIO(damaged(clean.encode(), edits))
        with suppress(ReadError):
            for series in read_series_by_device(content, tz=PACIFIC).values():
                assert isinstance(series, ReadError) or (np.diff(series.time) > np.timedelta64(0)).all()

    check()
