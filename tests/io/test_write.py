import csv

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvkern.errors import WriteError
from pvkern.io.series.reader import read_series
from pvkern.io.write import check_output, write_table

TIME = pa.array([1_700_000_040 * 10**9, 1_700_000_100 * 10**9], pa.timestamp("ns", "UTC"))
TABLE = pa.table({"time": TIME, "p_kw": [0.1 + 0.2, np.nan], "count": [7200, None]})


def test_csv_and_parquet(tmp_path):
    write_table(TABLE, tmp_path / "a.CSV")
    assert (tmp_path / "a.CSV").read_text() == (
        "time,p_kw,count\n2023-11-14T22:14:00Z,0.30000000000000004,7200\n2023-11-14T22:15:00Z,,\n"
    )
    write_table(TABLE[:0], tmp_path / "a.CSV")
    assert (tmp_path / "a.CSV").read_text() == "time,p_kw,count\n"
    write_table(TABLE[:1], tmp_path / "a.parquet")
    assert pq.read_table(tmp_path / "a.parquet") == TABLE[:1]


def test_whole_floats_keep_their_point(tmp_path):
    values = [0.0, -12.0, 2.5, 1e22, np.inf, np.nan]
    write_table(pa.table({"pv_kw": values, "flags": [0] * 6}), tmp_path / "a.csv")
    rows = (tmp_path / "a.csv").read_text().split()
    assert rows[1:] == ["0.0,0", "-12.0,0", "2.5,0", "1e+22,0", "inf,0", ",0"]


def test_stamps_keep_their_nanoseconds(tmp_path):
    write_table(
        pa.table({"time": pa.array([8_333_333], pa.timestamp("ns", "Asia/Tokyo"))}), tmp_path / "a.csv"
    )
    assert (tmp_path / "a.csv").read_text() == "time\n1970-01-01T00:00:00.008333333Z\n"


@pytest.mark.parametrize(
    "name", ["=1+1", "+a", "-a", "@a", "\ta", "'=a", "'a", 'a,"b"', "Süd", "007", "Total"]
)
def test_a_device_name_stays_text_and_comes_back(name, tmp_path):
    table = pa.table(
        {"device": [name, name, "b", "b"], "time": pa.concat_arrays([TIME] * 2), "p_kw": [1, 2, 3, 4]}
    )
    write_table(table, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        cell = list(csv.reader(file))[1][0]
    assert cell in (name, f"'{name}")
    assert cell[0] not in "=+-@\t"
    assert read_series(tmp_path / "a.csv", device=name).p_kw.tolist() == [1, 2]


def test_a_failed_write_leaves_what_was_there(tmp_path, monkeypatch):
    def fill_the_disk(writer, table):
        raise OSError(28, "")

    monkeypatch.setattr(pq.ParquetWriter, "write_table", fill_the_disk)
    (path := tmp_path / "a.parquet").write_text("earlier")
    with pytest.raises(WriteError, match="No space left"):
        write_table(TABLE, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("name", "message"), [("a.xlsx", "must end in"), ("b/a.csv", "does not exist"), ("c.csv", "is a folder")]
)
def test_outputs_that_are_refused(name, message, tmp_path):
    (tmp_path / "c.csv").mkdir()
    with pytest.raises(WriteError, match=message):
        check_output(tmp_path / name)
