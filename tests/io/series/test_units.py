"""Units, energy, registers, directions and temperatures."""

from datetime import timedelta

import numpy as np
import pytest

from pvkern.errors import InputError, PvkernWarning, ReadError
from tests.io.series.tables import START, assert_gives, clock, instants, power, read, table, text


def column(name, values):
    return table(f'time,"{name}"', lambda t, value: f"{clock(t)},{value}", instants(len(values)), values)


@pytest.mark.parametrize(
    ("kilowatts", "names"),
    [
        (1e3, "Load_MW_avg|P [MWac]|MW_Total|Feeder 12 MW 3ph|NETMW|MWAvg|11kV Feeder 3 (MW)|Bus 33 kV MW"),
        (1e3, "Demand in megawatts|load.mw|P {MW}|Load [MW] (avg)|Load (MW, 15 min avg)|P (MWh/h)|M W"),
        (
            1,
            "P (North)|Load (Feeder 4)|Load (F12)|Power (avg)|Plant_5MW|Current power|kW_del|Radcliffe|P [-]",
        ),
        (1e-3, "Power (W AC)|ac_power_w|Watts|Pac [W]|W_avg|Meter W|Leistung in W|TotW"),
        (1, "Load (actual)|P (metered)|P (15min)|Load [Feeder 4]|P (hourly)"),
        (1e6, "Load (GW)"),
        (
            4,
            "Energy [kWh]|kWh Delivered|KWH/hh (per half hour)|TotalkWh|Usage (kilowatt-hours)",
        ),
        (4e3, "MWh|net_mwh|Energy (MW h)"),
        (4e-3, "Wh|WhDelivered|Energy (watt-hours)"),
    ],
)
def test_a_unit_anywhere_in_a_name(kilowatts, names):
    found = {name: read(column(name, [2, 3, 2])).p_kw[0] for name in names.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, 2 * kilowatts))


@pytest.mark.parametrize(
    "name",
    [
        *("Feeder 7 Amps", "Load (A)", "I [kA]", "Demand kVA", "P (pu)", "Load %", "P [hp]", "P (furlongs)"),
        *("P [mW]", "Energy", "Current", "Power factor", "Load (kWh/day)", "Bus kV", "P (W/m2)", "Load_MVA"),
        *(
            "P (kW/phase)",
            "P (BTU/h)",
            "Current_A",
            "kVAh",
            "P [x1000]",
            "P (100 kW)",
            "P (kW x10)",
        ),
    ],
)
def test_what_is_no_power_is_refused_by_name(name):
    with pytest.raises(ReadError, match="--unit") as caught:
        read(column(name, [2, 3, 2]))
    assert repr(name) in str(caught.value)
    assert read(column(name, [2, 3, 2]), unit="MW").p_kw[0] == 2000


def test_usage_without_a_unit_may_be_energy():
    with pytest.warns(PvkernWarning, match="if it is energy"):
        read(column("Usage", [2, 3, 2]))
    assert read(column("Usage", [2, 3, 2]), unit="kWh").p_kw[0] == 8


def mixed(t, p):
    return (p / 1000, "MW") if t.minute else (p, "kW")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,Value,UOM", lambda t, p: f"{p / 1000},MW"),
        ("time,Unit of measure,Reading", lambda t, p: f"kWh,{p / 4}"),
        ("time,Value,Unit", lambda t, p: "{},{}".format(*mixed(t, p))),
        ("time,Power", lambda t, p: "{} {}".format(*mixed(t, p))),
        ("time,Unit,MW", lambda t, p: f"G1,{p / 1000}"),
        ("time,P,P unit,Q,Q unit", lambda t, p: f"{p / 1000},MW,5,kvar"),
        ("time,P,Unit,Q,Unit", lambda t, p: f"{p / 1000},MW,5,kvar"),
        ("Units: MW\ntime,Load", lambda t, p: p / 1000),
        ("Site,Meter,Unit\nNorth,A,MW\ntime,Load", lambda t, p: p / 1000),
        ("time,Demand (kVA),Load (kW),Energy (kWh)", lambda t, p: f"1,{p},2"),
        ("time,kW min,kW avg,kW max", lambda t, p: f"1,{p},2"),
        (
            '"TOA5","Site"\n"TIMESTAMP","RECORD","P_Avg"\n"TS","RN","W"\n"","","Avg"',
            lambda t, p: f"7,{p * 1000}",
        ),
        ("time,Direction,kW", lambda t, p: f"{'Export' if p < 0 else 'Import'},{abs(p)}"),
        ("time,Direction,kWh", lambda t, p: f"{'Export' if p < 0 else 'Import'},{abs(p) / 4}"),
        ("time,Meter ID,Source,Load", lambda t, p: f"7,{'Actual' if t.minute else 'Estimate'},{p}"),
        ("time,kW (Import),kW (Export)", lambda t, p: f"{max(p, 0)},{max(-p, 0)}"),
        ("time,p_kw,pv_out_kw,kvarh", lambda t, p: f"{p},5,7"),
        ("time,Import kW,Export kWh", lambda t, p: f"{max(p, 0)},{max(-p, 0) / 4}"),
        ("time,Demand kW,kWh Del,kWh Rec", lambda t, p: f"{max(p, 0)},{max(p, 0) / 4},{max(-p, 0) / 4}"),
        ("time,L1 (kW),L2 (kW),L3 (kW)", lambda t, p: f"{p - 3},1,2"),
        (
            "time,Active energy Wh (A),Returned energy Wh (A)",
            lambda t, p: f"{max(p, 0) * 250},{max(-p, 0) * 250}",
        ),
        ("time,P", lambda t, p: f"({-p})" if p < 0 else p),
        ("time,P", lambda t, p: f"{-p}-" if p < 0 else p),
        ("time,Import kW,Export kW", lambda t, p: f"{max(p, 0)},{max(-p, 0)}"),
        ("time,Import kW,Export kW", lambda t, p: f"{max(p, 0)},{min(p, 0)}"),
        ("time,Import kW,Export kW", lambda t, p: f"{p}," if p > 0 else f",{-p}"),
        ("time,Delivered,Received", lambda t, p: f"{max(p, 0)},{max(-p, 0)}"),
        ("time,kWh Del,MWh Rec", lambda t, p: f"{max(p, 0) / 4},{max(-p, 0) / 4000}"),
        ("time,Bezug (kWh),Einspeisung (kWh)", lambda t, p: f"{max(p, 0) / 4},{max(-p, 0) / 4}"),
        ("time,+A [kWh],-A [kWh]", lambda t, p: f"{max(p, 0) / 4},{max(-p, 0) / 4}"),
        ("time,1-1:1.5.0 kW,1-1:2.5.0 kW", lambda t, p: f"{max(p, 0)},{max(-p, 0)}"),
        ("time,Consumption (kW),Export (kW)", lambda t, p: f"{max(p, 0)},{max(-p, 0)}"),
        (
            "time,Consumption kW,Generation kW,Import kW,Export kW",
            lambda t, p: f"9,8,{max(p, 0)},{max(-p, 0)}",
        ),
        ("time,Import kWh,Export kWh,Net kWh", lambda t, p: f"1,2,{p / 4}"),
        ("time,Power (kW),Export (kW)", lambda t, p: f"{p},{max(-p, 0)}"),
    ],
)
def test_ways_to_write_net_power(header, cells):
    assert_gives(read(table(header, lambda t, p: f"{clock(t)},{cells(t, p)}")))


def test_a_load_beside_an_export_is_not_taken_for_the_import():
    content = table("time,Demand (kW),Export (kW)", lambda t, p: f"{clock(t)},900,{max(-p, 0)}")
    with pytest.raises(ReadError, match="may or may not be the import"):
        read(content)
    assert read(content, columns={"p": "Demand"}).p_kw.min() == 900
    assert read(content, columns={"p": "Demand", "export": "Export"}).p_kw.min() == 900 + power().min()


def test_reactive_energy_in_both_directions():
    header = "time,kWh import,kWh export,kvarh import,kvarh export"
    series = read(
        table(header, lambda t, p: f"{clock(t)},{max(p, 0) / 4},{max(-p, 0) / 4},{3 + t.minute % 2},1")
    )
    assert_gives(series)
    assert series.q_kvar[:2].tolist() == [8, 12]


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_energy_follows_a_step_that_changes_and_is_not_spread_over_gaps(stamp):
    hourly = instants(24, timedelta(hours=1))
    times = hourly + instants(96, start=START + timedelta(days=1))
    del times[60:63], times[10]
    hours = [1 if t in hourly else 0.25 for t in times]
    rows = (
        f"{clock(t + timedelta(hours=h) * (stamp == 'end'))},{80 * h}"
        for t, h in zip(times, hours, strict=True)
    )
    assert_gives(read(text("time,kWh", rows), stamp=stamp), times, np.full(len(times), 80))


def register(values, start=31000):
    return start + np.append(0, np.cumsum(values)) / 4


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("start", [0, 31000])
def test_a_rising_register(start, stamp):
    load = np.abs(power())
    assert_gives(read(column("kWh", register(load, start)), stamp=stamp), values=load)


def test_registers_of_import_and_export_and_a_net_one():
    both = zip(
        instants(193), register(np.maximum(power(), 0)), register(np.maximum(-power(), 0)), strict=True
    )
    assert_gives(read(text("time,Import kWh,Export kWh", (f"{clock(t)},{a},{b}" for t, a, b in both))))
    assert_gives(read(column("Cumulative net kWh", register(power()))))
    with pytest.warns(PvkernWarning, match="--cumulative"):
        read(column("kWh", register(power(), 10**6)))
    assert_gives(read(column("kWh", register(power(), 10**6)), cumulative=True))


def test_a_register_that_stands_still_beside_one_that_rises():
    rows = (
        f"{clock(t)},{reading},55"
        for t, reading in zip(instants(193), register(np.abs(power())), strict=True)
    )
    assert_gives(read(text("time,Import kWh,Export kWh", rows)), values=np.abs(power()))


def test_a_row_in_a_unit_that_is_not_known_is_not_left_out():
    with pytest.raises(ReadError, match="both in 'kW' and in 'horses'"):
        read(table("time,value,unit", lambda t, p: f"{clock(t)},{p},{'horses' if t.hour == 9 else 'kW'}"))


def test_a_unit_in_the_legend():
    assert_gives(read(column("P", power() * 1000) + "\nP: PV system power (W)\n", kind="truth"))


def test_a_register_that_is_reset_or_drops_out_gives_no_spike():
    readings, expected = register(np.full(192, 40)), np.full(192, 40.0)
    readings[50] = 0
    readings[120:] -= readings[120] - 3
    expected[[49, 50, 119]] = np.nan
    with pytest.warns(PvkernWarning, match="falls 2 time"):
        assert_gives(read(column("kWh", readings)), values=expected)


def test_a_yield_that_starts_again_each_night():
    sun = np.maximum(-power(), 0)
    daily = np.concatenate([register(sun[:95], 0), register(sun[96:], 0)])
    assert_gives(read(column("E-Day (kWh)", daily), kind="truth"), values=sun)


def test_a_morning_of_rising_energy_is_not_taken_for_a_register():
    with pytest.warns(PvkernWarning, match="--cumulative"):
        assert read(column("kWh", range(12))).p_kw[-1] == 44
    assert read(column("kWh", range(12)), cumulative=False).p_kw[-1] == 44


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("ghi,temp_air", "500,20"),
        ("GHI,Dew Point,Temperature,Module Temperature", "500,3,20,50"),
        ("ghi,Air Temperature [deg C],Temp_cell", "500,20,50"),
        ("G(i),T2m,WS10m", "500,20,2"),
        ("temperature_2m (°F),apparent_temperature (°F)", "68,70"),
        ("t2m [K],ssrd", "293.15,1"),
        ("Temp_F,RH", "68,50"),
        ("TempF,RH", "68,50"),
        ("Outside degF,RH", "68,50"),
        ("value,unit", "68,°F"),
        ("reading", "20"),
    ],
)
def test_temperatures_are_in_celsius(header, cells):
    series = read(table(f"time,{header}", lambda t, _: f"{clock(t)},{cells}"), kind="temperature")
    np.testing.assert_allclose(series.p_kw, 20)


def test_what_is_no_temperature():
    with pytest.raises(ReadError, match="no air temperature"):
        read(column("ghi", [1, 2]), kind="temperature")
    with pytest.warns(PvkernWarning, match="too hot"):
        read(column("temp", [68, 70]), kind="temperature")
    assert read(column("temp", [68, 70]), kind="temperature", unit="F").p_kw[0] == pytest.approx(20)
    with pytest.raises(InputError, match="'C' or 'F' or 'K'"):
        read(column("temp", [68, 70]), kind="temperature", unit="kW")
