"""Stored sums are given up only when their file has changed, for sums of the same frames, or on request."""

import errno
import fcntl
import os
import shutil
import zipfile
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvkern import InputError, PvkernWarning, StoreError, reduce, reduce_devices
from pvkern.archive import entries, from_recordings, from_store, inventory, locking, reducing
from pvkern.archive.inventory import list_store, remove_from_store
from pvkern.cli import main
from pvkern.io.phasors.discover import Found
from tests import records
from tests.archive.conftest import MIDNIGHT, write
from tests.io.writers import make_record, save, write_dat, write_parquet_streams
from tests.records import SECOND, assert_same

FRAMES = records.phasors(5, [], start=MIDNIGHT)
STORED = Path(__file__).parent.parent / "stored"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def held(*columns):
    return [tuple(row.values()) for row in list_store("sums").select(columns).to_pylist()]


def unpack(day, path):
    """As from an archive that gives all its files one time."""
    path.parent.mkdir(parents=True, exist_ok=True)
    os.utime(write_dat(make_record(3, start=MIDNIGHT + day * 86400 * SECOND), path), (1e9, 1e9))
    return path


def with_devices(*names):
    table = records.as_table(FRAMES)
    tables = [table.append_column("device", pa.array([name] * len(table), pa.string())) for name in names]
    pq.write_table(pa.concat_tables(tables), "a.parquet")
    return "a.parquet"


def test_another_day_with_the_same_name_size_and_time_is_no_move():
    for day in range(3):
        reduce(unpack(day, Path(f"raw/{day}/0000.dat")), store="sums")
        shutil.rmtree("raw")
    assert held("frames", "state") == [(360, "gone")] * 3


def test_another_day_at_the_same_path_too_is_read_and_warned_of():
    reduce(unpack(0, Path("0000.dat")), store="sums")
    with pytest.warns(PvkernWarning, match="no longer holds 2024-06-11T00:00:00Z to"):
        result = reduce(unpack(1, Path("0000.dat")), store="sums")
    assert result.time[0] == np.datetime64("2024-06-12")


def test_a_renamed_file_is_stored_once_and_a_copy_twice():
    reduce(write(FRAMES, Path("a.parquet")), store="sums")
    reduce(shutil.copy2("a.parquet", "copy.parquet"), store="sums")
    reduce(Path("a.parquet").rename("b.parquet"), store="sums")
    assert [Path(file).name for (file,) in held("file")] == ["b.parquet", "copy.parquet"]


@pytest.mark.parametrize("deleted", ["[LC][23]*", "[LC]1*", "LSTATE*"])
def test_what_is_left_of_a_set_of_channels_does_not_replace_it(deleted):
    Path("raw").mkdir()
    write_parquet_streams(make_record(), Path("raw"))
    whole, files = reduce("raw", store="sums"), len(list(Path("raw").rglob("*.parquet")))
    for path in Path("raw").rglob(f"*{deleted}"):
        path.unlink()
    with records.any_warning():
        assert_same(reduce("raw", store="sums"), reduce("raw"))
    assert held("files", "phases", "state") == [(files, 3, "gone")]
    assert_same(reduce("sums"), whole)


def test_new_sums_of_part_of_a_set_are_not_dropped_in_silence_and_a_whole_set_replaces_a_part():
    Path("raw").mkdir()
    write_parquet_streams(make_record(), Path("raw"))
    second = sorted(Path("raw").rglob("*[LC]2*"))
    with records.any_warning():
        reduce(second, store="sums")
    reduce("raw", store="sums")
    with pytest.warns(PvkernWarning) as caught:
        reduce(second, store="sums", ct_ratio=2)
    assert any("read but not stored" in str(each.message) for each in caught)
    assert held("phases") == [(3,)]


def test_a_corrected_copy_wins_even_after_it_is_deleted_too():
    table = records.as_table(FRAMES)
    for name, spike in (("v1", 987.6), ("v2", np.nan)):
        amps = np.where(np.arange(len(table)) % 120, table["C1MAG"], spike)
        pq.write_table(table.drop_columns("C1MAG").append_column("C1MAG", [amps]), f"{name}.parquet")
        with records.any_warning():
            expected = reduce(f"{name}.parquet", store="sums")
            assert_same(reduce("sums"), expected)
        Path(f"{name}.parquet").unlink()
    with pytest.warns(PvkernWarning, match=r"v1\.parquet.*v2\.parquet"):
        assert_same(reduce("sums"), expected)


def test_a_renamed_device_does_not_linger():
    reduce(with_devices("typo"), store="sums")
    reduce(with_devices("east"), store="sums")
    assert held("device") == [("east",)]
    remove_from_store("sums", device="east")
    path = write(FRAMES, Path("device=typo/north.parquet"))
    reduce(path, store="sums")
    path = path.parent.rename("device=west") / path.name
    reduce(path, store="sums")
    assert held("device") == [("west",)]
    reduce(path, store="sums", device_pattern="north")
    assert held("device") == [("north",)]


def test_a_run_for_one_device_leaves_the_others():
    reduce_devices(with_devices(None, "a", "b"), store="sums")
    reduce("a.parquet", store="sums", device="a")
    reduce(Path("a.parquet").rename("moved.parquet"), store="sums", device="a")
    reduce(with_devices("b", "a", None), store="sums", device="b")
    assert held("device", "state") == [("", "changed"), ("a", "current"), ("b", "current")]


def test_a_device_that_an_unchanged_file_no_longer_gives_is_kept(monkeypatch):
    with zipfile.ZipFile("both.zip", "w") as packed:
        for seed, name in enumerate("ab"):
            packed.write(write(records.phasors(5, [], seed=seed), Path(f"device={name}/day.parquet")))
    reduce_devices("both.zip", store="sums")
    find = reducing.find_recordings
    monkeypatch.setattr(reducing, "find_recordings", lambda *args: Found(find(*args).recordings[:1]))
    reduce_devices("both.zip", store="sums")
    assert held("device") == [("a",), ("b",)]


def test_devices_that_differ_only_in_case():
    reduce_devices(with_devices("pmu1", "PMU1"), store="sums")
    folders = sorted(Path("sums/seconds").iterdir())
    assert len({folder.name.lower() for folder in folders}) == 2
    query = "select distinct device from 'sums/seconds/*/*/*.parquet' order by 1"
    assert duckdb.sql(query).fetchall() == [("PMU1",), ("pmu1",)]
    # One folder under two spellings, as a disk that ignores case shows it.
    folders[1].symlink_to(folders[1].rename(folders[1].with_name("device=Pmu1")).name)
    assert reduce("a.parquet", store="sums", device="PMU1").quality.files_reused == 1


def test_files_are_read_again_after_a_reader_is_corrected(monkeypatch):
    reduce([unpack(day, Path(f"{day}.dat")) for day in range(2)], store="sums")
    Path("0.dat").unlink()
    for module in (entries, from_store, inventory):
        monkeypatch.setattr(module, "REVISION", module.REVISION + 1)
    assert held("state") == [("gone",), ("outdated",)]
    with pytest.warns(PvkernWarning, match=r"1 file.*1\.dat.*reduce them into the store again"):
        reduce("sums")
    assert reduce("1.dat", store="sums").quality.files_read == 1
    assert reduce("sums").quality.frames == 720


@pytest.mark.parametrize("name", ["store_v1", "store_v1_manifest_v2"])
def test_a_kept_store_is_listed_and_stays_whole_when_more_is_added(name):
    shutil.copytree(STORED / name, "sums")
    (before,), expected = list_store("sums").to_pylist(), reduce("sums")
    assert (before["device"], before["frames"], before["state"]) == ("east", 18_000, "gone")
    assert (before["end"] - before["start"]).total_seconds() == pytest.approx(150, abs=0.01)
    reduce(write(FRAMES, Path("device=west/day.parquet")), store="sums")
    assert list_store("sums", device="east").to_pylist() == [before]
    assert_same(reduce("sums", device="east"), expected)


def test_listing_and_removing(capsys):
    paths = [unpack(day, Path(f"device={'ab'[day // 3]}/{day}.dat")) for day in range(5)]
    reduce_devices(paths, store="sums")
    paths[0].unlink()
    assert main(["store", "list", "sums", "--file", str(paths[0])]) == 0
    row = capsys.readouterr().out.splitlines()[1].split()
    assert row == [
        "a",
        "2024-06-11T00:00:00Z",
        "2024-06-11T00:00:02Z",
        "360",
        "gone",
        str(paths[0].absolute()),
    ]
    for wrong in ({"files": [paths[0], "9.dat"]}, {"device": "c"}, {"files": paths[0], "device": "b"}):
        with pytest.raises(StoreError, match="nothing was removed"):
            remove_from_store("sums", **wrong)
    for wrong in ({}, {"files": ""}, {"files": 3}):
        with pytest.raises(InputError):
            remove_from_store("sums", **wrong)
    with pytest.raises(StoreError, match="not a pvkern store"):
        remove_from_store("other", device="a")
    assert remove_from_store("sums", files="*/[01].dat").num_rows == 2
    assert main(["store", "remove", "sums", "--device", "b"]) == 0
    assert reduce("sums").quality.frames == 360
    assert remove_from_store("sums", files="device=a").num_rows == 1
    assert not list(Path("sums/seconds").iterdir())
    assert paths[1].exists()


def test_a_damaged_manifest_can_be_removed():
    reduce([unpack(day, Path(f"{day}.dat")) for day in range(2)], store="sums")
    manifest = save(min(Path("sums/_sources").iterdir()), b"{").absolute()
    assert (str(manifest), "damaged") in held("file", "state")
    assert main(["store", "list", "sums"]) == 0
    remove_from_store("sums", files=manifest)
    assert reduce("sums").quality.frames == 360
    assert len(list(Path("sums").rglob("*.parquet"))) == 1


@pytest.mark.parametrize("store", [None, "sums"])
def test_a_file_that_vanishes_is_skipped_on_request(store, monkeypatch):
    paths, run = [unpack(day, Path(f"{day}.dat")) for day in range(2)], from_recordings.Run
    monkeypatch.setattr(from_recordings, "Run", lambda *args: paths[0].unlink() or run(*args))
    with pytest.warns(PvkernWarning, match="skipped 1"):
        quality = reduce(paths, store=store, on_error="skip", progress=lambda *_: None).quality
    assert (list(quality.skipped_files), quality.frames) == (["0.dat"], 360)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_store_is_read_but_not_written(code, monkeypatch):
    expected = reduce(unpack(0, Path("0.dat")), store="sums")

    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    assert_same(reduce("sums"), expected)
    with pytest.raises(StoreError, match="does not support flock"):
        reduce("0.dat", store="sums")


def test_a_run_that_waits_says_so(monkeypatch):
    expected = reduce(unpack(0, Path("0.dat")), store="sums")
    monkeypatch.setattr(locking, "_QUIET_SECONDS", 0)
    said = []
    with Path("sums/.lock").open() as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        monkeypatch.setattr(locking, "warn", lambda lines: (said.extend(lines), other.close()))
        assert_same(reduce("0.dat", store="sums"), expected)
    assert "waiting for it to end" in said[0]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    unpack(0, Path("home/0.dat"))
    assert main(["reduce", "~/0.dat", "--store", "~/sums", "-o", "~/out.csv"]) == 0
    assert reduce("~/sums", store="~/sums").quality.frames == 360
    assert remove_from_store("~/sums", files="~/0.dat").num_rows == 1
    assert os.listdir() == ["home"]  # noqa: PTH208
