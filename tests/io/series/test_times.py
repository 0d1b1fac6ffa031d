"""Stamps over several columns, zones that a file states, ends of intervals, and days of 23 and 25 hours."""

from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from pvkern import read_series
from pvkern.errors import PvkernWarning, ReadError
from tests.io.series.tables import PACIFIC, QUARTER, assert_gives, clock, instants, power, read, table, text

HOUR = timedelta(hours=1)
SPRING, AUTUMN = datetime(2023, 3, 11, 8, tzinfo=UTC), datetime(2023, 11, 4, 7, tzinfo=UTC)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("YR,MO,DY,HR,MN,SEC", "%y,%m,%d,%H,%M,0"),
        ("Year,Month,Day,Time", "%Y,%m,%d,%H:%M"),
        ("Year,DOY,HHMM", "%Y,%j,%H%M"),
        ("Date,Hour,Minute", "%F,%H,%M"),
        ("Date,Time", "%Y%m%d,%H%M"),
        ("Date,Time", "%Y%m%d,%H%M%S"),
        ("Date,Time", "%F 00:00:00,%I:%M %p"),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M:%S"),
        ("Datum,von,bis", "%d.%m.%Y,%H:%M,00:00"),
        ("Day,Interval", "%F,%H:%M - 23:59"),
        ("Start Date,Start Time,End Date,End Time", "%F,%H:%M,2023-06-30,10:00"),
        ("interval_start,interval_end", "%F %R,2023-06-30 10:00"),
        ("From,To", "%F %R,2023-06-30 10:00"),
        ("time,Year,Month,Hour", "%F %R,%Y,%m,%H"),
        ("Date,Hour", "%F %R,%H"),
        ("TIMESTAMP_START,TIMESTAMP_END", "%Y%m%d%H%M,202306301000"),
        ("time", "%Y%m%d%H%M%S.000"),
        ("time", "%Y%m%d%H%M%S%z"),
        ("time", "%Y%m%d:%H%M"),
        ("time", "%Y%m%d%H:%M"),
        ("time", "%y-%m-%d %R"),
        ("time", "%y/%m/%d %R"),
        ("time", "%y-%b-%d %R"),
        ("time", "%d-%m-%y %R"),
        ("time", "%a %b %d %H:%M:%S %Z %Y"),
        ("time", "%FT%T%z[America/Los_Angeles]"),
        ("MTU", "%d.%m.%Y %R - 30.06.2023 10:00"),
        ("Period", "%FT%T%z/PT15M"),
    ],
)
def test_stamps_in_parts_and_other_spellings(header, pattern):
    assert_gives(read(table(f"{header},kW", lambda t, p: f"{clock(t, pattern)},{p}")))


@pytest.mark.parametrize(
    ("header", "pattern", "tz"),
    [
        ("Time (UTC-08:00)", "%F %R", "Etc/GMT+8"),
        ("Time (UTC – 8)", "%F %R", "Etc/GMT+8"),
        ("Time (GMT + 5:30)", "%F %R", "Asia/Kolkata"),
        ("Time (+09:00)", "%F %R", "Asia/Tokyo"),
        ("Time (Europe/Berlin)", "%F %R", "Europe/Berlin"),
        ("MTU (CET/CEST)", "%F %R", "Europe/Berlin"),
        ("datetime_beginning_ept", "%F %R", "America/New_York"),
        ("timestamp_est", "%F %R", "Etc/GMT+5"),
        ("Date,AEST", "%F,%R", "Etc/GMT-10"),
        ("Local time,UTC time", "2023-06-30 10:00,%F %R", "UTC"),
        ("time", "%F %R %Z", "America/New_York"),
        ("time", "%F %R %Z", "Europe/London"),
        ("Time Stamp,Time Zone", "%F %R,%Z", "America/New_York"),
        ("Date,Time,UTC offset", "%F,%R,%z", "Europe/Berlin"),
        ("time,timezone", "%F %R,Europe/Berlin", "Europe/Berlin"),
        ("Time zone: Asia/Tokyo\nExported: 2023-07-01 10:00 UTC\ntime", "%F %R", "Asia/Tokyo"),
        ("# UTC offset,-5\ntime", "%F %R", "Etc/GMT+5"),
        ("All times are in UTC+2\n\ntime", "%F %R", "Etc/GMT-2"),
        ("lat,lon,utc_offset_seconds,timezone\n47,9,3600,Europe/Berlin\n\ntime", "%F %R", "Etc/GMT-1"),
        ("Exported: 2023-07-01 10:00 UTC\ntime", "%F %R", PACIFIC),
        ("Export time zone of viewer,none\nReport created at time 10:00 in UTC\ntime", "%F %R", PACIFIC),
    ],
)
def test_a_zone_that_the_file_states_comes_before_the_feeders(header, pattern, tz):
    assert_gives(read(table(f"{header},kW", lambda t, p: f"{clock(t, pattern, tz)},{p}")))


def test_abbreviations_place_the_autumn_hour_and_a_shared_one_needs_a_zone():
    times = instants(start=AUTUMN)
    assert_gives(read(table("time,p", lambda t, p: f"{clock(t, '%F %R %Z')},{p}", times), tz=None), times)
    content = table("time,p", lambda t, p: f"{clock(t, '%F %R %Z', 'Asia/Shanghai')},{p}")
    with pytest.raises(ReadError, match="several countries"):
        read(content, tz=None)
    assert_gives(read(content, tz="Asia/Shanghai"))


def test_standard_time_in_a_header_may_be_meant_loosely():
    content = table("Time (PST),p", lambda t, p: f"{clock(t)},{p}")
    with pytest.warns(PvkernWarning, match="in PST.*time=NAME"):
        assert_gives(read(content), [t + HOUR for t in instants()])
    assert_gives(read(content, columns={"time": "Time (PST)"}))


def test_one_day_cannot_show_that_its_year_comes_first():
    dashes, strokes = (
        text("time,p", [f"{day} 00:00,1", f"{day} 00:15,2"]) for day in ("23-06-14", "23/06/14")
    )
    with pytest.raises(ReadError, match="'ymd'"):
        read(dashes)
    with pytest.warns(PvkernWarning, match="may have the year first"):
        read(strokes)
    assert_gives(read(dashes, date_order="ymd"), instants(2), [1, 2])
    assert_gives(read(strokes.replace("time", "Date (YY/MM/DD)")), instants(2), [1, 2])


def end_of(t, pattern="%F %H:%M"):
    return (
        clock(t, pattern.replace("%H", "24").replace("%M", "00"))
        if clock(t, "%R") == "23:45"
        else clock(t + QUARTER, pattern)
    )


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(
            (name, lambda t: clock(t + QUARTER))
            for name in ("INTERVAL_END", "PeriodEnding", "End Time", "endtime")
        ),
        ("Stamps mark the end of each interval\ntime", lambda t: clock(t + QUARTER)),
        ("time", end_of),
        ("time", lambda t: end_of(t, "%Y%m%d%H%M")),
        ("Date,Time", lambda t: end_of(t, "%F,%H%M")),
        ("Year,Month,Day,Hour,Minute", lambda t: end_of(t, "%Y,%m,%d,%H,%M")),
        ("Date,Hour Ending", lambda t: end_of(t, "%F,%H:%M")),
        ("Date,Interval Ending", lambda t: clock(t, "%F,") + clock(t + QUARTER, "%R")),
        (
            "Delivery Date,Delivery Hour,Delivery Interval",
            lambda t: f"{clock(t, '%F')},{int(clock(t, '%H')) + 1},{t.minute // 15 + 1}",
        ),
        ("Date,Interval", lambda t: f"{clock(t, '%F')},{int(clock(t, '%H')) * 4 + t.minute // 15 + 1}"),
    ],
)
def test_stamps_that_end_their_interval(header, cell):
    assert_gives(read(table(f"{header},kW", lambda t, p: f"{cell(t)},{p}")))


def by_day(times):
    return [list(day) for _, day in groupby(times, lambda t: clock(t, "%F"))]


def counted(day, k):
    return k + 1


def on_the_clock(day, k):
    return int(clock(day[k], "%H")) + 1


def at_its_end(day, k):
    return int(clock(day[k] + HOUR, "%H")) or 24 if len(day) == 23 else on_the_clock(day, k)


def extra_as_25(day, k):
    return 25 if (len(day), k) == (25, 2) else on_the_clock(day, k)


def starred(day, k):
    return f"{on_the_clock(day, k):02}" + "X" * ((len(day), k) == (25, 2))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("start", "hours"), [(SPRING, 71), (AUTUMN, 73)])
@pytest.mark.parametrize("number", [counted, on_the_clock, at_its_end, extra_as_25, starred])
def test_hours_ending_on_days_of_23_and_25_hours(number, start, hours, order):
    times = instants(hours, HOUR, start)
    labels = [f"{clock(t, '%m/%d/%Y')},{number(day, k)}" for day in by_day(times) for k, t in enumerate(day)]
    rows = [f"{label},{p}" for label, p in zip(labels, power(hours), strict=True)]
    assert_gives(read(text("Date,HE,kW", rows[::order]), date_order="mdy"), times)


@pytest.mark.parametrize(("start", "count"), [(SPRING, 142), (AUTUMN, 146)])
def test_settlement_periods_in_rows_and_in_columns(start, count):
    times = instants(count, HOUR / 2, start)
    values = dict(zip(times, power(count), strict=True))
    rows = [f"{clock(t, '%F')},{k},{values[t]}" for day in by_day(times) for k, t in enumerate(day, 1)]
    assert_gives(read(text("Settlement Date,Settlement Period,kW", sorted(rows))), times)
    days = [
        ",".join([clock(day[0], "%F"), *(str(values[t] / 2) for t in day), *[""] * (50 - len(day)), "kWh"])
        for day in by_day(times)
    ]
    assert_gives(read(text(f"Date,{','.join(map(str, range(1, 51)))},Unit", days)), times)


def test_a_period_that_its_day_does_not_have():
    rows = [f"2023-11-05,{k},1" for k in range(1, 51)]
    with pytest.raises(ReadError, match=r"interval 49 on 2023-11-05.*--tz"):
        read(text("Date,Period,kW", rows), tz="UTC")
    with pytest.raises(ReadError, match="how long"):
        read(text("Date,Period,kW", rows[:10]))


@pytest.mark.parametrize(
    "heading",
    [
        lambda k: f"{k:02}:00",
        lambda k: f"{k + 1}:00",
        lambda k: f"{(k + 1) % 24}:00",
        lambda k: f"{k:02}:00-{k + 1:02}:00 (kW)",
        lambda k: f"{k % 12 + 1}:00 {'AP'[10 < k < 23]}M",
        lambda k: f"HE{k + 1:02}",
        lambda k: f"Hour {k}",
        lambda k: f"{k + 1}",
    ],
)
def test_a_day_to_a_row(heading):
    header = f"Feeder,Date,{','.join(map(heading, range(24)))},Total"
    days = power(48).reshape(2, 24)
    rows = [
        f"{name},2023-06-{14 + k},{','.join(map(str, scale * days[k]))},9"
        for k in (0, 1)
        for name, scale in (("A", 1), ("B", 2))
    ]
    assert_gives(read(text(header, rows), device="A"), instants(48, HOUR))


def test_numbered_meters_are_no_day_to_a_row():
    content = table(f"time,{','.join(map(str, range(1, 25)))}", lambda t, p: clock(t) + f",{p}" * 24)
    assert_gives(read(content, columns={"p": "7"}))


def test_an_empty_row_for_the_hour_that_spring_skips():
    rows = [f"2023-03-12 0{hour}:00,{'' if hour == 2 else 5}" for hour in range(5)]
    assert_gives(read(text("time,p", rows)), instants(4, HOUR, SPRING + 24 * HOUR), [5] * 4)


def test_typed_dates_with_typed_times_or_hours():
    local = pd.DatetimeIndex(instants(48, HOUR)).tz_convert(PACIFIC).tz_localize(None)
    for parts in (
        {"date": local.date, "time": local.time},
        {"date": local.normalize(), "time": local - local.normalize()},
        {"date": local.normalize(), "hour_ending": local.hour + 1},
    ):
        assert_gives(read_series(pd.DataFrame({**parts, "p": power(48)}), tz=PACIFIC), instants(48, HOUR))


def test_each_files_own_step_moves_its_ends(tmp_path):
    times = instants(4, HOUR), instants(4, start=instants(5, HOUR)[-1])
    for name, each in zip("ab", times, strict=True):
        (tmp_path / f"{name}.csv").write_text(
            table("time,p", lambda t, p, step=each[1] - each[0]: f"{clock(t + step)},1", each)
        )
    assert_gives(read_series(tmp_path, tz=PACIFIC, stamp="end"), times[0] + times[1], np.ones(8))


def test_a_read_that_loses_most_rows_fails_and_a_far_stamp_is_warned_of():
    with pytest.raises(ReadError, match="144 rows have no usable stamp"):
        read(table("time,p", lambda t, p: f"{'' if t.minute else clock(t)},{p}"))
    with pytest.warns(PvkernWarning, match="2043.*over a year"):
        read(table("time,p", lambda t, p: f"{clock(t)},{p}") + "2043-01-28 10:00,5\n")


def test_a_row_of_totals_under_numbered_hours():
    content = table("Date,Hour,kW", lambda t, p: f"{clock(t, '%F,%H')},{p}", instants(48, HOUR))
    assert_gives(series := read(content + "Total,552,9\n"), instants(48, HOUR))
    assert series.dropped_rows == 1
