"""The join of one file for each channel."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvkern.errors import ReadError
from pvkern.io.phasors import channels
from tests.io.reading import find, read
from tests.io.writers import CHANNELS, START, make_record, write_channel, write_channels

# A frame a second, so that 4,000 frames are many times the window.
RECORD = replace(make_record(34)[:4000], time=START + np.arange(4000) * 10**9)
RECORD = RECORD.with_channels(**{name: None for name in CHANNELS if name[1] != "1"})
EVERY = np.arange(len(RECORD))


@pytest.fixture(autouse=True, scope="module")
def _small_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(channels, "_PIECE_ROWS", 200)
        patch.setattr(channels, "_JOIN_ROWS", 900)
        patch.setattr(channels, "_MOST_ROWS", 2500)
        yield


def write(folder, default=EVERY, **rows):
    """Write these rows of each channel, and return the record with NaN where a channel has no row."""
    expected = {}
    for name, values in RECORD.channels.items():
        kept = rows.get(name, default)
        write_channel(folder, name, RECORD.time[kept], values[kept], ending=".csv")
        expected[name] = np.where(np.isin(EVERY, kept), values, np.nan)
    return RECORD.with_channels(**expected)[~np.isnan(list(expected.values())).all(axis=0)]


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([1, -1]))
def test_gaps_ends_repeats_and_disorder_in_any_channel(tmp_path_factory, seed, direction):
    rng, rows = np.random.default_rng(seed), {}
    for name in RECORD.channels:
        gap, length = rng.integers(4000), rng.choice([0, 30, 2000])
        kept = EVERY[rng.integers(300) : 4000 - rng.choice([0, 1500])]
        kept = kept[((kept < gap) | (kept >= gap + length)) & (rng.random(len(kept)) > 0.01)]
        kept = np.concatenate([kept, kept[100:110]])
        rows[name] = kept[np.argsort(kept + rng.uniform(0, rng.choice([0.5, 30]), len(kept)))][::direction]
    expected = write(folder := tmp_path_factory.mktemp("set"), **rows)
    frames = read(folder)
    frames.assert_equals(expected)
    assert (frames.total("dropped_rows"), frames.warnings) == (0, "")
    assert frames.repeats >= 10


def test_memory_holds_the_window_and_not_the_gap(tmp_path):
    expected = write(tmp_path, C1ANG=np.r_[:100, 3800:4000])
    frames = read(tmp_path)
    frames.assert_equals(expected)
    assert max(len(block.phasors) for block in frames.blocks if block.phasors) < 1500


@pytest.mark.parametrize("stray", [0, 4_070_908_800 * 10**9], ids=["1970", "2099"])
@pytest.mark.parametrize("place", [0, 2000])
def test_a_long_run_of_strays_costs_no_good_frames(stray, place, tmp_path):
    write(tmp_path)
    time = np.insert(RECORD.time, place, stray + np.arange(700) * 8_333_333)
    write_channel(
        tmp_path, "L1ANG", time, np.insert(RECORD.channels["L1ANG"], place, np.ones(700)), ending=".csv"
    )
    frames = read(tmp_path)
    frames.assert_equals(RECORD)
    assert frames.total("dropped_rows") == 700
    assert "L1ANG.csv has stray stamps" in frames.warnings


def test_a_stretch_repeated_long_after_is_counted(tmp_path):
    write(tmp_path, L1MAG=np.r_[:3500, 100:1600, 3500:4000])
    frames = read(tmp_path)
    frames.assert_equals(RECORD)
    assert frames.total("dropped_rows") == 1500
    assert "repeat" in frames.warnings


def test_rows_far_out_of_order_are_refused(tmp_path):
    write(tmp_path, C1MAG=np.r_[2000:4000, :2000])
    with pytest.raises(ReadError, match=r"C1MAG\.csv is out of order by more than 10min at 2015.*sort"):
        read(tmp_path)


def test_files_cut_at_different_places(tmp_path):
    write_channels(RECORD, tmp_path)
    for k, path in enumerate(sorted(tmp_path.iterdir())):
        path.write_bytes(path.read_bytes()[: path.stat().st_size * (k + 3) // 8])
    frames = read(tmp_path)
    assert frames.warnings.count("cut short") == 5
    for name, values in frames.channels.items():
        count = np.count_nonzero(~np.isnan(values))
        assert 1300 < count < 3200
        np.testing.assert_array_equal(values[:count], RECORD.channels[name][:count])


def test_the_status_is_joined_on_time_and_makes_no_frames(tmp_path):
    expected = write(tmp_path, default=EVERY[100:3000])
    write_channel(tmp_path, "LSTATE", RECORD.time[::2], np.where(EVERY[::2] % 1000 == 0, 8.0, 224.0))
    frames = read(tmp_path, status_mask=8)
    frames.assert_equals(expected[(expected.time - START) % (1000 * 10**9) != 0])
    assert frames.total("flagged_frames") == frames.total("masked_frames") == 2


@pytest.mark.parametrize(
    ("above", "end"), [("Current,\n,\n", "\n"), ("sep=,\n", ",\n"), ("time,value\n", "\r\n")]
)
def test_a_channel_as_a_spreadsheet_saves_it(above, end, tmp_path):
    expected = write(tmp_path, default=EVERY[:50])
    path = tmp_path / "_LBNL_a6_bus1_C1MAG.csv"
    path.write_bytes((above + path.read_text().replace("\n", end)).encode())
    read(tmp_path).assert_equals(expected)


def test_mean_angles_of_windows_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text(f"Timestamp (ns),a/L1ANG (Mean)\n{START},1.5\n")
    with pytest.raises(ReadError, match="mean angles of windows"):
        find(tmp_path)


def test_sites_are_kept_apart_and_an_incomplete_set_is_a_failure(tmp_path):
    write_channels(RECORD[:10], tmp_path, "bank_514")
    write_channels(RECORD[:20], tmp_path, "a6_bus1")
    assert {each.device: len(each.paths) for each in find(tmp_path)} == {"bank_514": 5, "a6_bus1": 5}
    (tmp_path / "_LBNL_bank_514_C1ANG.gz").unlink()
    with pytest.raises(ReadError, match=r"_LBNL_bank_514_.*its set lacks C1ANG"):
        find(tmp_path)
    read(tmp_path, device="a6_bus1").assert_equals(RECORD[:20])
    write_channel(tmp_path, "C1MAG", RECORD.time, RECORD.time * 0, ending=".csv")
    with pytest.raises(ReadError, match="both hold C1MAG"):
        find(tmp_path, device="a6_bus1")
