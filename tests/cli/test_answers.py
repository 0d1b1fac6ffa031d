import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvkern
from tests import records
from tests.archive.conftest import write
from tests.pipeline import feeders
from tests.pipeline.feeders import SIZES, TZ, save

LE = f"--tz {TZ} --method le"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    for name, table in {"a": feeders.scada(), "all": feeders.long_table(), "pv": feeders.proxy()}.items():
        save(table, tmp_path / f"{name}.csv")


def test_the_answers_come_first_and_are_those_of_the_library(run):
    files = "--summary days.parquet --summary-by day --report report.html --save-model model.json"
    printed = run(f"disaggregate a.csv --proxy pv.csv --tz {TZ} {files}").out
    result = pvkern.disaggregate("a.csv", proxy="pv.csv", tz=TZ)
    assert printed == f"{result}\n\n{result.model}\n"
    pd.testing.assert_frame_equal(pd.read_parquet("days.parquet"), result.summary("day").to_pandas())
    assert "Load and PV: a.csv" in Path("report.html").read_text("utf-8")

    run("disaggregate a.csv --proxy pv.csv --model model.json --start 2024-06-04 --end 2024-06-05 -o day.csv")
    day = result.model.apply("a.csv", proxy="pv.csv", start="2024-06-04", end="2024-06-05")
    assert len(day) == 96
    np.testing.assert_allclose(pd.read_csv("day.csv")["pv_kw"], day.pv_kw)


def test_a_fleet_with_a_bad_feeder_and_a_proxy_for_each(run, tmp_path):
    save(feeders.long_table().replace({"device": {"west": "wést"}}), tmp_path / "all.csv")
    files = "-o out.csv --summary each.csv --coefficients sizes.csv --report report.html"
    output = run(f"disaggregate all.csv --all-devices --proxy north=pv.csv --proxy wést=pv.csv {LE} {files}")
    assert "east: no result" in output.err
    assert output.out.startswith("2 feeders, ranked by PV energy; 1 more failed")
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbftime,")
    assert pd.read_csv("out.csv")["device"].tolist() == ["north"] * 288 + ["wést"] * 288
    assert pd.read_csv("each.csv")["device"].tolist() == ["north", "wést"]
    assert set(pd.read_csv("each.csv")["start"]) == {"2024-06-03T01:00:00+01:00"}
    np.testing.assert_allclose(pd.read_csv("sizes.csv")["c_eff"], [-40, -25], rtol=0.05)
    assert "east failed" in Path("report.html").read_text("utf-8")


def test_folders_as_devices_and_pvkerns_own_output(run, tmp_path):
    feeders.raw_fleet(tmp_path / "raw")
    raw = "raw --all-devices --device-folders --capbank none"
    printed = run(f"disaggregate {raw} --proxy pv.csv {LE} -o split.parquet --events events.csv").out
    run(f"reduce {raw} --interval 15min -o means.csv")
    assert run(f"disaggregate means.csv --all-devices --proxy pv.csv {LE}").out == printed
    for source in ("raw --device-folders", "means.csv", "split.parquet"):
        report = run(f"inspect {source}").out
        assert all(f"device {name}: " in report for name in SIZES)


def test_the_banks_go_to_a_file(run, tmp_path):
    write(records.phasors(), tmp_path / "day.parquet")
    run("reduce day.parquet -o out.csv --banks banks.csv")
    (bank,) = pd.read_csv("banks.csv").itertuples()
    assert (round(bank.kvar, -1), bank.phases, bank.operations) == (600, "1 2 3", 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model m.json --method le", "--method is for fitting"),
        ("--model m.json", "cannot read m.json"),
        ("--summary-by day", "needs --summary"),
        ("--summary x.csv --coefficients x.csv", "one name"),
        ("--report report.pdf", ".html"),
        ("--summary pv.csv", "also an input"),
        ("--events e.csv", "raw phasors"),
        ("-o memory://out.csv", "is a URL"),
        ("--start 2030-01-01", "no row"),
        ("--all-devices --plot a.png", "for one feeder"),
        ("--all-devices --proxy east=pv.csv", "not both"),
        ("--all-devices --method pfbe --alpha 1 -o out.csv", "alpha"),
    ],
)
def test_a_wrong_flag_is_an_error_and_leaves_no_file(run, tmp_path, flags, cause):
    assert cause in run(f"disaggregate a.csv --proxy pv.csv {flags}", 1).err
    assert len(list(tmp_path.iterdir())) == 3


def test_a_report_may_be_written_again_among_the_tables(run, tmp_path):
    (tmp_path / "site").mkdir()
    shutil.move("a.csv", "site")
    (tmp_path / "site" / "report.html").write_text("<!DOCTYPE html>")
    assert run(f"disaggregate site --proxy pv.csv {LE} --report site/report.html").err == ""
