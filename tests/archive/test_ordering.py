"""Files in any order, overlapping or not, give the reduction of the record that they hold."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvkern import Phasors, PvkernWarning, ReadError, reduce, reduce_devices
from pvkern.archive import parts
from tests import records
from tests.archive.conftest import write
from tests.records import SECOND, assert_same


@pytest.mark.parametrize("threads", [1, 4])
def test_files_that_end_in_mid_second_and_mid_switching(archive, whole, threads):
    done = []
    result = reduce(archive, threads=threads, progress=lambda *sizes: done.append(sizes))
    assert_same(result, whole)
    assert (result.quality.files_read, result.quality.gaps, result.quality.duplicate_frames) == (6, 0, 0)
    assert done == sorted(done)
    assert done[-1][0] == pytest.approx(sum(path.stat().st_size for path in archive.iterdir()), rel=0.05)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(1, 900)), min_size=1, max_size=5), st.booleans())
def test_overlaps_are_dropped_and_counted_to_the_frame(tmp_path_factory, files, newest_first):
    frames, folder = records.phasors(20, [(9.5, -200)]), tmp_path_factory.mktemp("raw")
    rows = [np.arange(start, start + length) for start, length in files]
    for number, picked in enumerate(rows):
        write(frames[picked[::-1] if newest_first else picked], folder / f"{number}.parquet")
    distinct = np.unique(np.concatenate(rows))
    result = reduce(folder, "1s")
    assert_same(result, reduce(frames[distinct], "1s"))
    assert result.quality.duplicate_frames == sum(map(len, rows)) - len(distinct)


def test_one_file_fills_the_gaps_of_another(tmp_path, frames, whole):
    holes = np.random.default_rng(0).random(len(frames)) < 0.01
    holes[20_030:30_070] = True
    write(frames[~holes], tmp_path / "main.parquet")
    write(frames[holes], tmp_path / "resent.parquet")
    assert_same(reduce(tmp_path), whole)


def test_a_file_with_repeats_and_rows_out_of_order(tmp_path, frames, whole):
    order = np.r_[30_000:72_000, 500:30_050, 0:9000]
    result = reduce(write(frames[order], tmp_path / "mixed.parquet"))
    assert_same(result, whole)
    assert result.quality.duplicate_frames == len(order) - len(frames)


def test_stray_stamps_cost_no_good_frames(archive, frames, whole):
    time = frames.time.view(np.int64)[:6].copy()
    time[[1, 2, 4]] = 0, 8_333_333, 4_080_000_000 * SECOND
    head = frames[:6]
    write(Phasors(time, head.v_mag, head.v_ang, head.i_mag, head.i_ang), archive / "boot.parquet")
    with pytest.warns(PvkernWarning, match="3 frames with stray stamps"):
        result = reduce(archive)
    assert_same(result, whole)


def test_sums_that_outgrow_memory_wait_on_disk(archive, whole, monkeypatch, tmp_path):
    monkeypatch.setattr(parts, "_MEMORY_BUDGET", 30_000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spilled = []
    assert_same(
        reduce(archive, threads=1, progress=lambda *_: spilled.extend(tmp_path.glob("pvkern-*/*"))), whole
    )
    assert spilled
    assert not list(tmp_path.glob("pvkern-*"))


def test_devices_are_never_merged(tmp_path):
    east, west = records.phasors(), records.phasors(switchings=[(5, -400)], seed=1)
    write(east, tmp_path / "east" / "day.parquet")
    write(west, tmp_path / "west" / "day.parquet")
    with pytest.raises(ReadError, match=r"different devices.*device_pattern"):
        reduce(tmp_path)
    pattern = "east|west"
    with pytest.raises(ReadError, match='2 devices: "east", "west"'):
        reduce(tmp_path, device_pattern=pattern)
    with pytest.raises(ReadError, match='no device "north"'):
        reduce(tmp_path, device_pattern=pattern, device="north")
    assert_same(reduce(tmp_path, device_pattern=pattern, device="west"), reduce(west))
    results = reduce_devices(tmp_path, device_pattern=pattern)
    assert list(results) == ["east", "west"]
    assert_same(results["east"], reduce(east))


def test_a_short_overlap_that_disagrees_is_warned_of(tmp_path):
    write(records.phasors()[:9600], tmp_path / "one.parquet")
    write(records.phasors(switchings=[])[9000:], tmp_path / "two.parquet")
    with pytest.warns(PvkernWarning, match="disagree where they overlap: 600"):
        assert reduce(tmp_path).quality.frames == 18_000


def test_stamps_rounded_to_seconds_are_warned_of():
    time, *channels = records.feeder()
    with pytest.warns(PvkernWarning, match="are the stamps rounded"):
        reduce(records.as_table(Phasors(time // SECOND * SECOND, *channels)))


def test_files_with_different_phases_are_refused(archive, frames):
    write(
        Phasors(frames.time, *(rows[0] for rows in (frames.v_mag, frames.v_ang, frames.i_mag, frames.i_ang))),
        archive / "one.parquet",
    )
    with pytest.raises(ReadError, match="differ in their phases"):
        reduce(archive)


def test_files_with_as_many_phases_but_other_ones_are_refused(tmp_path, frames):
    for name, part, absent in (("one", frames[:7200], "3"), ("two", frames[7200:], "1")):
        table = records.as_table(part)
        pq.write_table(
            table.select([c for c in table.column_names if absent not in c]), tmp_path / f"{name}.parquet"
        )
    with pytest.raises(ReadError, match=r"has phases 1, 2 and .* has phases 2, 3"):
        reduce(tmp_path)


def test_a_file_that_is_passed_over_is_listed(archive, whole):
    (archive / "more.csv").write_text("".join(f"{1718064300 + k}{',1.5' * 12}\n" for k in range(9)))
    with pytest.warns(PvkernWarning, match=r"passed over 1 file.*more\.csv"):
        result = reduce(archive)
    assert_same(result, whole)
    assert result.quality.ignored_files == (str(archive / "more.csv"),)
    for path in archive.glob("*.parquet"):
        path.unlink()
    with pytest.raises(ReadError, match="found no phasors"):
        reduce(archive)
