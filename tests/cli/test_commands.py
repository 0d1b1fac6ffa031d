import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from pvkern import Model, Phasors, reduce
from pvkern.simulate import Feeder
from tests import records
from tests.archive.conftest import write

LA = "America/Los_Angeles"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Two simulated days: raw frames, one a second, with a proxy, a truth and a SCADA table."""
    folder, feeder = tmp_path_factory.mktemp("site"), Feeder(days=2)
    seconds, minutes, quarters = (feeder.truth(interval) for interval in ("1s", "1min", "15min"))
    phases = (np.tile(total / 3, (3, 1)) for total in (seconds.p_kw, seconds.q_kvar))
    write(Phasors(seconds.time, *records.channels_of(*phases)), folder / "raw" / "days.parquet")

    def save(name, time, **columns):
        pd.DataFrame({"time": pd.DatetimeIndex(time, tz="UTC"), **columns}).to_csv(folder / name, index=False)

    save("proxy.csv", minutes.time, output=minutes.proxy)
    save("proxy15.csv", quarters.time, output=quarters.proxy)
    save("truth.csv", minutes.time, pv_kw=minutes.pv_kw)
    save(
        "scada.csv", quarters.time + np.timedelta64(15, "m"), p=quarters.p_kw / 1000, q=quarters.q_kvar / 1000
    )
    return folder


def test_reduce_writes_means_and_events_and_is_silent_in_a_pipe(run, tmp_path):
    frames = records.phasors()
    write(frames, tmp_path / "day.parquet")
    assert run("reduce day.parquet -o out.csv --interval 30s --events events.parquet") == ("", "")
    table, expected = pd.read_csv("out.csv"), reduce(frames, "30s")
    assert list(table.columns[:4]) == ["time", "p_kw", "q_kvar", "q_compensated_kvar"]
    np.testing.assert_allclose(table["q2_compensated_kvar"], expected.q_compensated_kvar[1], rtol=1e-12)
    assert pd.read_parquet("events.parquet")["step_kvar"].round(-1).tolist() == [-200] * 3 + [200] * 3


def test_a_terminal_gets_a_progress_bar(tmp_path):
    write(records.phasors(), tmp_path / "day.parquet")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = [sys.executable, "-m", "pvkern", "reduce", "day.parquet", "-o", "out.csv"]
    subprocess.run(command, cwd=tmp_path, stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while data := os.read(ours, 4096):
            shown += data
    assert b"reading" in shown
    assert b"wrote 3 rows" in shown


def test_devices_are_listed_or_each_reduced_and_their_names_stay_text(run, tmp_path):
    for seed, name in enumerate(["east", "=1+1"]):
        write(records.phasors(seed=seed), tmp_path / "raw" / f"device={name}" / "day.parquet")
    assert '"=1+1", "east"' in run("reduce raw -o out.csv", 1).err
    run("reduce raw --all-devices --store sums -o out.csv")
    assert pd.read_csv("out.csv")["device"].tolist() == ["'=1+1"] * 3 + ["east"] * 3
    run("reduce sums --device east --capbank none -o east.csv")
    assert (pd.read_csv("east.csv").eval("q_kvar == q_compensated_kvar")).all()


def test_inspect_reports_health_and_names_the_option_that_mends(run, tmp_path):
    time, v_mag, v_ang, i_mag, i_ang = records.feeder()
    i_ang[1] += 180
    write(
        Phasors(time, v_mag, v_ang, i_mag, i_ang)[np.r_[:600, 500:1200, 1500:18000]],
        tmp_path / "raw" / "a.parquet",
    )
    (tmp_path / "raw" / "b.parquet").write_bytes(b"PAR1 and no more")
    report = run("inspect raw").out
    for fact in (
        "17,700 at 120 a second",
        "98.333%",
        "1, the longest 2.500 s",
        "100 frames dropped",
        "b.parquet",
    ):
        assert fact in report
    assert "--reverse-ct 2" in report
    assert "--reverse-ct 2" in run("reduce raw/a.parquet -o out.csv").err
    assert run("reduce raw/a.parquet -o out.csv --reverse-ct 2").err == ""


def test_raw_phasors_a_store_and_a_reduction_give_one_split(run, site):
    tail = f"--proxy {site}/proxy.csv --tz {LA} --method csge"
    printed = run(
        f"disaggregate {site}/raw --store sums {tail} -o a.csv --truth {site}/truth.csv --plot a.png"
    ).out
    assert "RMSE" in printed
    assert "Adjusted R²" in printed
    run(f"disaggregate sums {tail} -o b.csv --save-model model.json")
    run("reduce sums -o minutes.parquet")
    run(f"disaggregate minutes.parquet {tail} -o c.csv")
    a, b, c = (pd.read_csv(f"{name}.csv", index_col="time") for name in "abc")
    assert list(a.columns) == ["net_kw", "load_kw", "pv_kw"]
    np.testing.assert_allclose([b, c], [a, a], atol=1e-6)
    assert np.sqrt(np.mean((a["pv_kw"] - Feeder(days=2).truth().pv_kw) ** 2)) < 750
    assert Model.load("model.json").method == "csge"


@pytest.mark.parametrize(
    "line",
    ["{0}/raw --proxy {0}/proxy15.csv", "{0}/scada.csv --unit MW --stamp end --proxy {0}/proxy.csv"],
)
def test_the_working_interval_is_the_coarsest_inputs(run, site, line):
    run(f"disaggregate {line.format(site)} -o out.parquet")
    split, truth = pd.read_parquet("out.parquet"), Feeder(days=2).truth("15min")
    np.testing.assert_array_equal(split["time"].dt.tz_localize(None), truth.time)
    np.testing.assert_allclose(split["net_kw"], truth.p_kw, atol=1e-6)


def test_a_moving_window_and_a_signed_shift(run, site):
    tail = "--window 36h --refit-every 12h --coefficients growth.csv --proxy-shift -1min"
    run(f"disaggregate {site}/raw --proxy {site}/proxy.csv --method le {tail} -o out.csv")
    np.testing.assert_allclose(pd.read_csv("growth.csv")["c_eff"], -50, rtol=0.3)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "COMMAND"),
        ("reduce {0}/raw", 2, "--output"),
        ("reduce {0}/raw -o out.csv --pairing a", 2, "--pairing"),
        ("reduce {0}/raw -o out.csv --columns L1MAG", 2, "NAME=COLUMN"),
        ("reduce nothing -o out.csv", 1, "nothing"),
        ("reduce {0}/raw -o out.xlsx", 1, ".parquet"),
        ("reduce {0}/raw -o no/out.csv", 1, "folder"),
        ("reduce {0}/raw -o out.csv --interval soon", 1, "interval"),
        ("reduce {0}/raw -o out.csv --tz Mars", 1, "Mars"),
        ("reduce {0}/raw/days.parquet -o {0}/raw/days.parquet", 1, "also an input"),
        ("disaggregate {0}/raw -o out.csv --method csge", 1, "--proxy"),
        ("disaggregate {0}/raw -o out.csv --unit MW", 1, "--unit applies to a P/Q table"),
        ("disaggregate {0}/scada.csv -o out.csv --ct-ratio 5", 1, "--ct-ratio applies to raw phasors"),
        ("disaggregate {0}/scada.csv -o out.csv --interval 1min", 1, "15min apart"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(run, site, tmp_path, line, status, cause):
    (message,) = run(line.format(site), status).err.splitlines()
    assert message.startswith("pvkern: error: ")
    assert cause in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [
        ("matplotlib", "--proxy {0}/proxy.csv --plot out.png", "plot"),
        ("distributed", "--scheduler tcp://127.0.0.1:1", "dask"),
        ("pvlib", "--latitude 34 --longitude -117", "clearsky"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(run, site, monkeypatch, module, option, extra):
    for name in [module, *(name for name in sys.modules if name.startswith(f"{module}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    message = run(f"disaggregate {site}/raw -o out.csv {option.format(site)}", 1).err
    assert f"'{extra}' extra" in message
    assert f"pip install {module}" in message


def test_the_demo(run, tmp_path):
    printed = run("demo -o shown").out
    assert len(lines := printed.splitlines()) <= 24
    assert max(map(len, lines)) <= 80
    assert (tmp_path / "shown" / "report.html").read_text("utf-8").count("<img") == 4
    for fact in (
        "simulated",
        "18 found, 18 simulated",
        "Peak load",
        "pfbe",
        "adaptive",
        "America/Los_Angeles",
    ):
        assert fact in printed
    assert (tmp_path / "shown" / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("table", "proxy", "tz", "rows"),
    [
        ("ucsd_MusicBuilding", f"ucsd_{array}", LA, 5860)
        for array in ("GarageFleetsPV", "HopkinsParkingPV", "SDSC_PV")
    ]
    + [("keele_ss13_1", "keele_solar", "UTC", None)],
)
def test_measured_files_run_untouched(run, measured, table, proxy, tz, rows):
    folder = measured / "as_saved"
    run(f"disaggregate {folder}/{table}.csv --proxy {folder}/{proxy}.csv --tz {tz} -o out.csv")
    split = pd.read_csv("out.csv").dropna()
    assert len(split) > 0.99 * (rows or 1400)
    np.testing.assert_allclose(split["load_kw"] - split["pv_kw"], split["net_kw"], atol=1e-9)


def test_a_measured_proxy_with_a_wrong_clock_is_reported(run, measured):
    folder = measured / "as_saved"
    building, array = (
        pd.read_csv(folder / f"ucsd_{name}.csv").drop_duplicates("DateTime").set_index("DateTime")
        for name in ("MusicBuilding", "HopkinsParkingPV")
    )
    building["RealPower"] -= array["RealPower"]
    building[~building.index.str.startswith("11/4/")].dropna().to_csv("net.csv")
    for command in ("inspect net.csv", "disaggregate net.csv -o out.csv"):
        assert "45min" in "".join(run(f"{command} --proxy {folder}/ucsd_SDSC_PV.csv --tz {LA}"))
        assert "shift" not in "".join(run(f"{command} --proxy {folder}/ucsd_GarageFleetsPV.csv --tz {LA}"))


@pytest.mark.parametrize("source", ["raw", "raw/*.parquet"])
def test_an_output_may_replace_an_earlier_one_but_never_an_input(run, tmp_path, source):
    raw = write(records.phasors(), tmp_path / "raw" / "day.parquet")
    before = raw.read_bytes()
    assert "one of the files to be read" in run(f"reduce {source} -o raw/day.parquet", 1).err
    assert raw.read_bytes() == before
    for _ in range(2):
        assert run(f"reduce {source} -o raw/out.parquet --events raw/events.csv").err == ""


def test_inspect_describes_each_table(run, site):
    report = run(f"inspect {site}/scada.csv {site}/proxy.csv").out
    assert "192, 15min apart" in report
    assert "2,880, 1min apart" in report


def test_inspect_says_how_it_understood_a_table(run, tmp_path):
    rows = "".join(f"06/14/2023,{hour},{hour % 5},1,68\n" for hour in range(1, 25))
    (tmp_path / "a.csv").write_text(f"Date,Hour Ending,Import MWh,Export MWh,Temp (°F)\n{rows}", "utf-8")
    report = run(f"inspect a.csv --temperature a.csv --tz {LA}").out
    for fact in (
        f"'Date + Hour Ending', clock times in {LA}, dates as mdy, numbering each 1h from 1",
        "'Import MWh' in MWh, energy by interval",
        "less            'Export MWh'",
        "24, 1h apart",
        "temperature     'Temp (°F)' in °F",
    ):
        assert fact in report
    write(records.phasors(), tmp_path / "day.parquet")
    assert "C2MAG           'C2MAG' in A" in run("inspect day.parquet").out


def test_the_flags_of_a_table_reach_its_reader(run, tmp_path):
    cells = ["x", "-9", "1", "2", "3"]
    rows = "".join(f"F1,2023-06-14T0{k}:00Z,{cell}\n" for k, cell in enumerate(cells))
    (tmp_path / "a.csv").write_text(f"tag,time,value\n{rows}")
    report = run(
        "inspect a.csv --missing x --missing -9 --unit kWh --cumulative --hold never --device F1"
    ).out
    assert "a register" in report
    assert "missing values  2" in report
    assert "--proxy-device" in run("inspect a.csv --proxy a.csv --proxy-device F2", 1).err
    assert "needs --temperature" in run("inspect a.csv --missing x --temperature-unit F", 1).err
