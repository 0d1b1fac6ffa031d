"""One record gives the same frames, and the same reduction, in every layout."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import pvkern
from pvkern.errors import ReadError
from tests.io import writers
from tests.io.reading import find, gather, read
from tests.io.writers import LAYOUTS, make_record

WITH_STATUS = [name for name in LAYOUTS if not name.startswith(("event", "plotter", "historian"))]


def needs(layout):
    return {"columns": writers.HISTORIAN_COLUMNS} if layout == "historian" else {}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_frames_that_were_written(layout, tmp_path):
    record = make_record()
    LAYOUTS[layout](record, tmp_path)
    (recording,) = find(tmp_path, **needs(layout))
    frames = gather(pickle.loads(pickle.dumps(recording)))
    frames.assert_equals(
        replace(record, time=record.time // 10**6 * 10**6) if layout == "historian" else record
    )
    assert frames.repeats == (5 if layout == "berkeley" else 0)
    assert (frames.total("dropped_rows"), frames.total("flagged_frames"), frames.warnings) == (0, 0, "")
    size = sum(path.stat().st_size for path in recording.paths)
    assert 0.8 * size < frames.total("size") <= size


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_reduction(layout, tmp_path):
    record = make_record(4, dtype=np.float64)
    result = pvkern.reduce(LAYOUTS[layout](record, tmp_path), "2s", **needs(layout))
    for k in range(3):
        volts, v_ang, amps, i_ang = (
            record.channels[f"{c}{k + 1}{part}"] for c in "LC" for part in ("MAG", "ANG")
        )
        power = (volts * amps * np.exp(1j * np.radians(v_ang - i_ang)) / 1000).reshape(2, -1).mean(axis=1)
        bound = (2e-6 if layout.startswith("dat") else 1e-12) * np.abs(power)
        assert (np.abs(result.p_kw[k] + 1j * result.q_kvar[k] - power) < bound).all()
    assert (result.count == 240).all()
    np.testing.assert_array_equal(result.time.view(np.int64), record.time[::240])


@pytest.mark.parametrize("layout", WITH_STATUS)
def test_flagged_frames_are_counted_and_only_the_mask_drops_them(layout, tmp_path):
    record = make_record()
    record.status[[10, 11, 200]], record.status[300] = 8, 2
    path = LAYOUTS[layout](record, tmp_path)
    kept = read(path)
    kept.assert_equals(record)
    assert (kept.total("flagged_frames"), kept.total("masked_frames")) == (4, 0)
    masked = read(path, status_mask=8)
    masked.assert_equals(record[record.status != 8])
    assert (masked.total("flagged_frames"), masked.total("masked_frames")) == (4, 3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_nan_and_the_missing_marker_are_missing_values(layout, tmp_path):
    record = make_record()
    record.channels["C2MAG"][[7, 100]] = np.nan, -999.9
    amps = record.channels["C2MAG"]
    marker = -999.9 if layout.startswith(("dat", "arrow", "parquet", "feather")) else float(amps[100])
    frames = read(LAYOUTS[layout](record, tmp_path), missing=marker, **needs(layout))
    np.testing.assert_array_equal(frames.channels["C2MAG"], np.where(amps < 0, np.nan, amps))


@pytest.mark.parametrize("layout", ["parquet", "arrow", "dat", "parquet streams"])
def test_float32_stays_float32_through_the_options(layout, tmp_path):
    frames = read(LAYOUTS[layout](make_record(), tmp_path), pt_ratio=60, ct_ratio=(2, 3, 4), reverse_ct=1)
    assert {values.dtype for values in frames.channels.values()} == {np.dtype(np.float32)}


@pytest.mark.parametrize("layout", ["csv", "parquet", "channels.gz"])
@pytest.mark.parametrize("phases", [1, 2])
def test_fewer_phases(layout, phases, tmp_path):
    record = make_record().with_channels(**{name: None for name in writers.CHANNELS if int(name[1]) > phases})
    read(LAYOUTS[layout](record, tmp_path)).assert_equals(record)


def test_a_phase_without_a_current_is_left_out_with_a_warning_and_half_a_phasor_is_refused(tmp_path):
    record = make_record().with_channels(C3MAG=None)
    with pytest.raises(ReadError, match=r"a\.csv lacks C3MAG.*--columns"):
        read(writers.write_csv(record, tmp_path / "a.csv"))
    frames = read(writers.write_csv(record.with_channels(C3ANG=None), tmp_path / "a.csv"))
    frames.assert_equals(record.with_channels(C3ANG=None, L3MAG=None, L3ANG=None))
    assert "lacks C3MAG, C3ANG" in frames.warnings


def test_a_window_in_which_an_angle_wrapped_is_missing(tmp_path):
    record = make_record()
    spread = np.where(np.arange(len(record)) == 50, 179.0, 0.5)
    frames = read(writers.write_plotter(record, tmp_path / "a.csv", spread))
    assert np.flatnonzero(np.isnan(frames.channels["L2ANG"])).tolist() == [50]
    assert "wrapped" in frames.warnings


def test_the_historians_tags_need_a_map(tmp_path):
    path = writers.write_historian(make_record(), tmp_path / "a.csv")
    with pytest.raises(ReadError, match=r"no phasors.*SUB_4-PM0:L1.*--columns"):
        read(path)
    with pytest.raises(ReadError, match="no column 'SUB_5'"):
        read(path, columns=writers.HISTORIAN_COLUMNS | {"L2MAG": "SUB_5"})


def test_reading_and_writing_import_no_pandas(tmp_path):
    for k, layout in enumerate(LAYOUTS):
        (tmp_path / str(k)).mkdir()
        LAYOUTS[layout](make_record(), tmp_path / str(k))
    (tmp_path / "meter.txt").write_text("Zeit;Leistung\n13.01.2024 10:00;1.234,5\n13.01.2024 10:15;n/a\n")
    script = f"""
import sys
from pvkern._arrow import to_table
from pvkern.io.phasors.discover import find_recordings
from pvkern.io.options import ReadOptions
from pvkern.io.series.reader import read_series
from pvkern.io.write import write_table
recordings = find_recordings(["."], ReadOptions()).recordings
assert len([[load() for load in each.loaders(2)] for each in recordings]) == {len(LAYOUTS) - 1}
series = read_series("meter.txt", tz="Europe/Berlin")
for name in "out.csv", "out.parquet":
    write_table(to_table({{"time": series.time, "p_kw": series.p_kw}}), name)
    read_series(name)
assert "pandas" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
@pytest.mark.parametrize("layout", ["csv", "channels.gz", "parquet", "feather"])
def test_reading_after_a_fork(layout, tmp_path):
    path = LAYOUTS[layout](record := make_record(), tmp_path)
    read(path)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: read(path).assert_equals(record), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_power_matches_the_event_librarys_own_columns(measured):
    recordings = find(measured / "lbnl_events")
    assert len(recordings) == 65
    assert {recording.device for recording in recordings} == {"B90", "FG", "FL"}
    for recording in recordings:
        published = pl.read_csv(recording.paths[0]).to_pandas()
        (phasors,) = (load().phasors for load in recording.loaders(2))
        np.testing.assert_array_equal(phasors.time.view(np.int64), published.iloc[:, 0])
        p_kw, q_kvar = pvkern.power(phasors.v_mag, phasors.v_ang, phasors.i_mag, phasors.i_ang)
        for k in range(3):
            power = published[f"Active-Power-{k + 1} [W]"] + 1j * published[f"Reactive-Power-{k + 1} [VAR]"]
            assert (np.abs(1000 * (p_kw[k] + 1j * q_kvar[k]) - power) <= 1e-12 * np.abs(power)).all()
