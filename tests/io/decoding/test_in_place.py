"""Summing from a table's pages gives what reading its frames gives."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvkern
from pvkern.io.phasors import wide
from pvkern.io.tables import ipc, paged, parquet_pages
from pvkern.signal.stretches import sum_frames
from tests.io.decoding.damage import CASES, damaged
from tests.io.reading import find
from tests.io.writers import arrow_table, make_record, write_ipc, write_parquet

SMALL_PAGES = {"data_page_size": 500, "write_batch_size": 77, "dictionary_pagesize_limit": 900}


@pytest.fixture(autouse=True, scope="module")
def small_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parquet_pages, "LEAST_ROWS", 1)
        patch.setattr(ipc, "_LARGE", 10_000)
        patch.setattr(ipc, "_HEAD", 2000)
        patch.setattr(paged, "_BARE_ROWS", 100)
        patch.setattr(wide, "BLOCK_ROWS", 250)
        yield


def blocks(path, **options):
    (recording,) = find(path, **options)
    return [load() for load in recording.loaders(1)]


def assert_as_frames(path):
    # An option that changes nothing makes the reader hand over the frames.
    for block, other in zip(blocks(path), blocks(path, ct_ratio=1), strict=True):
        expected = sum_frames(other.phasors, 0, len(other.phasors), open_ends=True)
        np.testing.assert_array_equal(block.summed[0].extents, expected.extents)
        np.testing.assert_array_equal(block.summed[0].sums, expected.sums)
        assert replace(block, summed=None) == replace(other, phasors=None)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from(["none", "snappy", "zstd"]),
    st.sampled_from(
        [{}, SMALL_PAGES, SMALL_PAGES | {"data_page_version": "2.0", "write_page_checksum": True}]
    ),
)
def test_parquet_with_gaps_nulls_and_flags(tmp_path, seed, dtype, codec, options):
    random, record = np.random.default_rng(seed), make_record(20, seed=seed, dtype=dtype)
    record.status[random.integers(0, len(record), 5)] = 2
    record.channels["L2MAG"][300:700] = 7200
    record.channels["C3ANG"][900:910] += 7200
    table = arrow_table(record[random.random(len(record)) > 0.005])
    amps = pa.array(table["C1MAG"].to_numpy(), mask=random.random(len(table)) < 0.02)
    table = table.drop_columns("C1MAG").append_column("C1MAG", amps)
    pq.write_table(table, path := tmp_path / "a.parquet", compression=codec, row_group_size=1700, **options)
    assert_as_frames(path)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("batch_rows", [None, 1200])
def test_arrow_files(stream, batch_rows, tmp_path):
    assert_as_frames(write_ipc(make_record(20), tmp_path / "a.arrow", stream=stream, batch_rows=batch_rows))


@pytest.mark.parametrize(("value", "warning"), [(-5, "negative magnitudes"), (99999, "99999, far from all")])
def test_the_values_are_still_checked(value, warning, tmp_path):
    record = make_record(8)
    record.channels["C2MAG"][200:500] = value
    (block,) = blocks(write_parquet(record, tmp_path / "a.parquet"))
    assert block.summed
    assert warning in block.warnings[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.take(np.arange(len(table))[::-1]),
        lambda table: table.set_column(
            0, "time", pa.chunked_array([[None], *table["time"][1:].cast("int64").chunks], "int64")
        ),
        lambda table: table.set_column(1, "L1MAG", table["L1MAG"].cast(pa.float64())),
        lambda table: table.rename_columns(
            [name.replace("L1MAG", "L1MAG [kV]") for name in table.column_names]
        ),
    ],
)
def test_rows_that_need_more_than_summing_are_read_as_frames(change, tmp_path):
    pq.write_table(change(arrow_table(make_record(8))), path := tmp_path / "a.parquet")
    (block,) = blocks(path)
    assert not block.summed
    assert len(block.phasors) + block.dropped_rows == 960


def test_damage_anywhere_in_the_file_is_an_error_or_a_result(tmp_path):
    path, results = write_parquet(make_record(3), tmp_path / "a.parquet", **SMALL_PAGES), 0
    whole = path.read_bytes()
    footer = range(len(whole) - pq.read_metadata(path).serialized_size, len(whole), 40)
    for seed in range(CASES // 8):
        path.write_bytes(damaged(whole, seed, footer))
        with suppress(pvkern.PvkernError), warnings.catch_warnings(action="ignore"):
            results += pvkern.reduce(path, threads=1).quality.frames <= 360
    assert 0 < results < CASES // 8
