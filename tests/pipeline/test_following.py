"""`follow` and `pvkern live`, against senders on 127.0.0.1. All data here is simulated."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest

import pvkern
from pvkern import InputError, LiveDisaggregator, PvkernWarning, ReadError, Reducer, StoreError, WriteError
from pvkern.cli import main
from pvkern.io.appending import GrowingCsv
from pvkern.io.phasors.c37118 import client
from pvkern.pipeline.following import follow
from tests import records
from tests.io.phasors.c37118.sender import START, Pmu, Server, sending

PMU = Pmu(rate=5)
MINUTE = 300  # frames
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True)
def _in_a_folder_with_short_waits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(client, "_BATCH_SECONDS", 0.01)


def run(frames, engine=None, pmu=PMU, *, stop=True, each=None, **keywords):
    """Follow a sender of these frames, and then stop as on a signal, or lose the line for good."""
    with Server([sending(pmu, frames, then="wait" if stop else "hang up")]) as server:
        stream, deadline = pvkern.read_stream(server.url, retries=0), time.monotonic() + 60

        def progress(rows):
            if each:
                each(rows)
            if stop and (stream.counts["frames"] == len(frames) or time.monotonic() > deadline):
                stream.stop()

        with suppress(*[] if stop else [ReadError]):
            follow(stream, engine or Reducer(), "out.csv", progress=progress, **keywords)


def reduced(frames, pmu=PMU, **keywords):
    Path("whole.c37").write_bytes(pmu.recording(frames))
    return pvkern.reduce("whole.c37", **keywords)


def assert_written(result):
    written, expected = pyarrow.csv.read_csv("out.csv"), result.to_arrow()
    assert written.column_names == expected.column_names
    np.testing.assert_array_equal(written["time"].to_numpy(), result.time)
    for name in expected.column_names[1:]:
        np.testing.assert_allclose(written[name].to_numpy(), expected[name].to_numpy(), rtol=1e-9, atol=1e-9)


def test_rows_are_those_of_reduce_with_the_senders_numbers_of_phases():
    pmu = PMU.with_station(names=("VB", "VC", "IB", "IC"), kinds="VVII")
    with records.any_warning():
        run(np.arange(1000), Reducer(ct_ratio=(1, 2, 3), reverse_ct=2), pmu)
        assert_written(reduced(np.arange(1000), pmu, ct_ratio=(1, 2, 3), reverse_ct=2))


@pytest.mark.parametrize("death", ["before the rows", "within a row", "after the rows"])
def test_no_row_is_lost_or_doubled_wherever_it_dies(monkeypatch, death):
    add = GrowingCsv.add

    def dying(self, lines):
        if len(lines) == 1:
            return add(self, lines)
        if death != "before the rows":
            add(self, lines)
        if death == "within a row":
            os.truncate("out.csv", Path("out.csv").stat().st_size - 20)
        raise SystemExit

    with monkeypatch.context() as patched:
        patched.setattr(GrowingCsv, "add", dying)
        with pytest.raises(SystemExit):
            run(np.arange(700), state="state.json")
    run(np.arange(700, 1500), state="state.json")
    assert_written(reduced(np.arange(1500)))


def test_a_lost_line_keeps_the_unfinished_interval_in_the_state_or_else_writes_it():
    run(np.arange(400), stop=False, state="state.json")
    run(np.arange(400, 1000), state="state.json")
    assert_written(reduced(np.arange(1000)))
    Path("out.csv").unlink()
    run(np.arange(400), stop=False)
    assert_written(reduced(np.arange(400)))


def test_a_state_of_version_1_goes_on():
    """It was saved after 700 frames, with two rows not yet written."""
    shutil.copy(STORED / "following_v1.json", "state.json")
    run(np.arange(700, 1500), state="state.json")
    assert_written(reduced(np.arange(1500)))


def test_without_a_state_it_appends_only_later_rows():
    run(np.arange(2 * MINUTE))
    with pytest.warns(PvkernWarning, match="already has rows"):
        run(np.arange(MINUTE, 3 * MINUTE))
    assert_written(reduced(np.arange(3 * MINUTE)))


def test_an_output_that_is_moved_away_is_begun_again():
    file = GrowingCsv("out.csv")
    file.add(["time,x", "2024-01-01T00:00:00Z,1"])
    Path("out.csv").rename("old.csv")
    assert file.add(["time,x", "2024-01-01T00:00:00Z,1", "2024-01-01T00:01:00Z,2"]) == 1
    assert Path("out.csv").read_text() == "time,x\n2024-01-01T00:01:00Z,2\n"


def test_what_belongs_to_another_run_is_refused_and_left_alone():
    run(np.arange(10), state="state.json")
    with pytest.raises(StoreError, match="another ct_ratio"):
        run(np.arange(10), Reducer(ct_ratio=2), state="state.json")
    with pytest.raises(StoreError, match="saved for station 'FEEDER 7', and this is 'X'"):
        run(np.arange(10), pmu=PMU.with_station(name="X"), state="state.json")
    Path("out.csv").write_text("time,other\n2024-01-01,half a li")
    with pytest.raises(WriteError, match="its columns are not time,p_kw"):
        run(np.arange(10))
    assert Path("out.csv").read_text().endswith("half a li")


def proxy_rows(minutes):
    return "".join(f"{START + 60 * k},{400 + 20 * k}\n" for k in minutes)


@pytest.mark.parametrize("method", ["csge", "adaptive"])
def test_a_model_splits_rows_as_the_proxys_file_grows(method):
    model = pvkern.Model.load(STORED / f"model_v1_{method}.json")
    step = int(LiveDisaggregator(model).reduction.interval / np.timedelta64(1, "m"))
    pmu, minutes = Pmu(rate=1), np.arange(-START // 60 % step, 6 * step, step)
    frames, proxy = np.arange(60 * minutes[0], 60 * (minutes[-1] + step)), Path("pv.csv")
    proxy.write_text("time,pv_kw\n" + proxy_rows(minutes[:3]) + proxy_rows(minutes[3:4])[:-2])

    def engine():
        return LiveDisaggregator(model, proxy_wait="1d")

    def grow(rows):
        if rows is not None:
            proxy.write_text("time,pv_kw\n" + proxy_rows(minutes))

    with records.any_warning():
        run(frames[:-30], engine(), pmu, stop=False, proxy=proxy, state="state.json")
        assert pyarrow.csv.read_csv("out.csv").num_rows == 3  # the half-written reading is none
        run(frames[-30:], engine(), pmu, each=grow, proxy=proxy, state="state.json")
        whole, series = reduced(frames, pmu, interval=f"{step}min"), pvkern.read_series(proxy, kind="proxy")
        power = whole.time, whole.p_kw, whole.q_compensated_kvar
        assert_written(model.apply(*power, (series.time, series.p_kw), causal=True))


def test_a_proxy_must_be_there_but_may_have_no_rows_yet():
    model = pvkern.Model.load(STORED / "model_v1_csge.json")
    with pytest.raises(InputError, match="takes 1 proxies"):
        run(np.arange(10), LiveDisaggregator(model))
    with pytest.raises(ReadError, match=r"cannot read pv\.csv"):
        run(np.arange(10), LiveDisaggregator(model), proxy="pv.csv")
    Path("pv.csv").write_text("time,pv_kw\n")
    with pytest.warns(PvkernWarning) as caught:
        run(np.arange(10), LiveDisaggregator(model), proxy="pv.csv")
    assert any("proxy is silent" in str(each.message) for each in caught)


def test_the_command_takes_a_model_and_the_proxys_flags(capsys):
    Path("pv.csv").write_text("time,a,b\n" + proxy_rows(range(-60, 60)).replace("\n", ",0\n"))
    flags = ["--model", str(STORED / "model_v1_csge.json"), "--proxy", "pv.csv", "--proxy-columns", "p=a"]
    with Server([sending(PMU, np.arange(MINUTE), then="hang up")]) as server:
        assert main(["live", server.url, "-o", "out.csv", "--retries", "0", "--ct-ratio", "2", *flags]) == 1
    assert "gave up on" in capsys.readouterr().err
    (row,) = pyarrow.csv.read_csv("out.csv").to_pylist()
    assert row["net_kw"] == pytest.approx(2 * reduced(np.arange(MINUTE)).p_kw.sum())
    assert row["load_kw"] - row["pv_kw"] == pytest.approx(row["net_kw"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "out.parquet"], "must end in .csv"),
        (["-o", "out.csv", "--proxy", "pv.csv"], "--proxy needs --model"),
        (["-o", "out.csv", "--state", "out.csv"], "a file of its own"),
        (["-o", "out.csv", "--state", "no/state.json"], "does not exist"),
    ],
)
def test_a_mistake_fails_before_any_contact(capsys, flags, cause):
    with Server([lambda peer: None]) as server:
        assert main(["live", server.url, *flags]) == 1
    assert cause in capsys.readouterr().err
    assert not server.accepted


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a terminal")
def test_the_command_goes_on_after_each_kind_of_signal():
    endings = {signal.SIGKILL: (0, 700), signal.SIGTERM: (700, 4 * MINUTE), signal.SIGINT: (4 * MINUTE, 1700)}
    terminal, screen = os.openpty()
    with Server([sending(PMU, np.arange(*span)) for span in endings.values()]) as server:
        command = [sys.executable, "-m", "pvkern", "live", server.url, "-o", "out.csv", "--state", "s.json"]
        env = os.environ | {"PYTHONPATH": str(Path(pvkern.__file__).parents[1]), "COLUMNS": "120"}
        for ending, (_, stop) in endings.items():
            errors = screen if ending == signal.SIGINT else subprocess.PIPE
            with subprocess.Popen(command, env=env, stderr=errors) as process:
                try:
                    for _ in range(6000):
                        lines = Path("out.csv").read_text().count("\n") if Path("out.csv").exists() else 0
                        if lines > (stop - 50) // MINUTE or process.poll() is not None:
                            break
                        time.sleep(0.02)
                    process.send_signal(ending)
                    assert not process.communicate(timeout=60)[1]
                finally:
                    process.kill()
            assert process.returncode == (-ending if ending == signal.SIGKILL else 0)
    assert_written(reduced(np.arange(1700)))
    assert server.commands.count(1) == 2
    assert (
        "receiving | 500 frames, 0 lost, 1 rows | 06:18:00Z P 2,270 kW" in os.read(terminal, 2**16).decode()
    )
    os.close(terminal)
    os.close(screen)
