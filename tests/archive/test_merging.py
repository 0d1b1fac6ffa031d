"""Overlapping files keep the most usable frames, phase by phase, and say when some are lost."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from pvkern import Phasors, PvkernWarning, reduce
from pvkern._kernels import overlaps
from pvkern.archive.merging import merge
from pvkern.signal.stretches import sum_frames
from tests import records
from tests.archive.conftest import write
from tests.records import SECOND, assert_same
from tests.reference.overlaps import best_worth, shared_frames

FRAMES = records.phasors(6, [])
ROW = np.arange(len(FRAMES))
MIDDLE = (ROW >= 240) & (ROW < 480)
GRID = st.builds(
    lambda first, step, count: range(first, 120, step)[:count],
    *(st.integers(*ends) for ends in [(0, 119), (1, 4), (1, 120)]),
)


def blanked(rows, phases=slice(None)):
    amps = np.array(FRAMES.i_mag)
    amps[phases, rows] = np.nan
    return Phasors(FRAMES.time, FRAMES.v_mag, FRAMES.v_ang, amps, FRAMES.i_ang)


def reduce_files(folder, *files):
    return reduce([write(frames, folder / f"{k}.parquet") for k, frames in enumerate(files)], "1s")


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 8), st.integers(1, 9)), max_size=8))
def test_the_best_stretches_match_the_reference(rows):
    rows = sorted((first + length, first, worth) for first, length, worth in rows)
    last, first, worth = np.array(rows, np.int64).reshape(-1, 3).T
    chosen = np.zeros(len(rows), bool)
    overlaps.mark_best(worth.astype(float), last.searchsorted(first), chosen)
    assert (first[chosen][1:] > last[chosen][:-1]).all()
    assert worth[chosen].sum() == best_worth(list(zip(first, last, strict=True)), worth)


@given(GRID, GRID, st.sampled_from([1, 10**3, 10**6]))
def test_shared_frames_match_the_reference_however_stamps_are_rounded(one, other, tick):
    assume(one[0] <= other[-1] and other[0] <= one[-1])
    ones, others = (
        np.array([[*(k * SECOND // 120 // unit * unit for k in (grid[0], grid[-1])), len(grid)]])
        for grid, unit in ((one, 1), (other, tick))
    )
    shared = np.empty(1, np.int64)
    overlaps.count_shared(ones, others, shared)
    assert shared[0] == shared_frames(one, other)


@given(st.lists(st.tuples(GRID, GRID, st.integers(0, 3)), min_size=2, max_size=4))
def test_no_frame_counts_twice_and_none_is_lost_in_silence(files):
    parts, usable = [], np.zeros((3, 120), bool)
    for held, empty, phase in files:
        frames = blanked(list(empty), slice(phase, phase + 1))[np.array(held)]
        parts.append(sum_frames(frames, 0, len(frames)))
        usable[:, held] |= np.isfinite(frames.i_mag)
    merged = merge(parts)
    kept = sum(rows.sums[:, :, 2].sum(axis=1) for rows in merged.blocks)
    assert (kept <= usable.sum(axis=1)).all()
    assert (kept >= np.max([part.sums[:, :, 2].sum(axis=1) for part in parts], axis=0)).all()
    assert (kept == usable.sum(axis=1)).all() or merged.losses
    assert not merged.disputes


@pytest.mark.parametrize("fill", [MIDDLE & (ROW % 2 == 0), MIDDLE & (ROW % 120 != 50)], ids=["thin", "gaps"])
def test_real_frames_beat_empty_rows(tmp_path, fill):
    result = reduce_files(tmp_path, blanked(MIDDLE), FRAMES[fill])
    assert_same(result, reduce(blanked(MIDDLE & ~fill), "1s"))


def test_each_phase_takes_the_file_that_has_it(tmp_path):
    result = reduce_files(tmp_path, blanked(ROW, 0), blanked(MIDDLE, slice(1, 3)))
    assert_same(result, reduce(FRAMES, "1s"))
    assert result.quality.duplicate_frames == len(FRAMES)


@pytest.mark.parametrize("files", [2, 3, 7])
def test_files_that_hold_alternate_frames_are_added(tmp_path, files):
    result = reduce_files(
        tmp_path, *(FRAMES[ROW % files == k] for k in range(files)), FRAMES[ROW % files == 0]
    )
    assert_same(result, reduce(FRAMES, "1s"))
    assert (result.quality.gaps, result.quality.duplicate_frames) == (0, (ROW % files == 0).sum())


@pytest.mark.parametrize(
    "files",
    [
        (blanked(MIDDLE & (ROW % 2 == 0)), blanked(MIDDLE & (ROW % 2 == 1))),
        (FRAMES[~MIDDLE | (ROW % 120 < 80)], FRAMES[~MIDDLE | (ROW % 120 >= 50)]),
    ],
    ids=["empty rows", "gaps"],
)
def test_usable_frames_that_cannot_be_kept_are_warned_of(tmp_path, files):
    start = np.datetime_as_string(FRAMES.time[240], "s")
    with pytest.warns(PvkernWarning, match=rf"1\.parquet may be lost in 2 second.*{start}.*0\.parquet"):
        reduce_files(tmp_path, *files)


def test_copies_with_the_same_empty_rows_lose_nothing(tmp_path):
    frames = blanked(ROW % 50 == 0)
    assert_same(reduce_files(tmp_path, frames, frames), reduce(frames, "1s"))
