"""Parquet, Arrow, and tables in memory."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvkern.errors import ReadError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors import wide
from pvkern.io.phasors.discover import table_recordings
from pvkern.io.tables.memory import is_table
from tests.io.reading import find, gather, read
from tests.io.writers import arrow_table, make_record, write_ipc, write_parquet

RECORD = make_record()
TABLE = arrow_table(RECORD)


def from_memory(table, **options):
    (recording,) = table_recordings(table, ReadOptions(**options))
    assert recording.paths == ()
    return gather(recording)


def with_time(time):
    return TABLE.set_column(0, "time", time if isinstance(time, pa.Array) else pa.array(time))


FORMS = {
    "table": lambda: TABLE,
    "chunks": lambda: pa.concat_tables([TABLE[:0], TABLE[:7], TABLE[7:]]),
    "batch": lambda: TABLE.to_batches()[0],
    "reader": lambda: TABLE.to_reader(50),
    "pandas": lambda: TABLE.to_pandas(),
    "pandas index": lambda: TABLE.to_pandas().set_index("time").tz_convert("Asia/Tokyo"),
    "pandas unnamed index": lambda: pd.DataFrame(RECORD.channels, index=RECORD.time),
    "pandas nullable": lambda: TABLE.to_pandas().astype(dict.fromkeys(RECORD.channels, "Float32")),
    "pandas with junk": lambda: TABLE.to_pandas().assign(note=[1, "a", {}] * 120),
    "polars": lambda: pl.from_arrow(TABLE).with_columns(note=pl.lit("a")),
    "no zone": lambda: with_time(RECORD.time.view("datetime64[ns]")),
    "text stamps": lambda: with_time(np.datetime_as_string(RECORD.time.view("M8[ns]"), timezone="UTC")),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_in_memory(form):
    table = FORMS[form]()
    assert is_table(table)
    from_memory(table).assert_equals(RECORD)


@pytest.mark.parametrize(
    "thing", ["a.csv", [TABLE], TABLE["time"], pd.Series([1]), pl.Series([1]), np.ones(3)]
)
def test_what_is_no_table(thing):
    assert not is_table(thing)


def test_a_table_is_not_copied():
    phasors = from_memory(TABLE).blocks[0].phasors
    assert np.shares_memory(phasors.i_ang[2], RECORD.channels["C3ANG"])
    assert np.shares_memory(phasors.time, RECORD.time)


def test_a_reader_is_streamed_and_used_once(monkeypatch):
    monkeypatch.setattr(wide, "BLOCK_ROWS", 50)
    batches = iter(TABLE.to_batches(50))
    (recording,) = table_recordings(pa.RecordBatchReader.from_batches(TABLE.schema, batches), ReadOptions())
    assert len(next(recording.loaders(2))().phasors) == 50
    assert len(list(batches)) == 7
    with pytest.raises(ReadError, match="read already"):
        gather(recording)


def test_nulls_in_a_slice():
    amps, rows = RECORD.channels["C1MAG"], np.arange(len(RECORD))
    table = with_time(pa.array(RECORD.time, mask=rows == 20)).drop_columns("C1MAG")
    frames = from_memory(table.append_column("C1MAG", pa.array(amps, mask=rows == 30))[11:])
    frames.assert_equals(RECORD.with_channels(C1MAG=np.where(rows == 30, np.nan, amps))[np.r_[11:20, 21:360]])
    assert frames.total("dropped_rows") == 1


@pytest.mark.parametrize(("unit", "size"), [("ms", 10**6), ("us", 10**3)])
def test_coarser_stamps(unit, size):
    counts = RECORD.time // size
    expected = replace(RECORD, time=counts * size)
    for time in counts, pa.array(counts, pa.timestamp(unit, "UTC")), counts * (size / 1e9):
        from_memory(with_time(time)).assert_equals(expected)
    far = from_memory(with_time(pa.array(np.r_[2**62 // size + 1, counts[1:]], pa.timestamp(unit))))
    far.assert_equals(expected[1:])
    assert far.total("dropped_rows") == 1


@pytest.mark.parametrize("group_rows", [1, 30, 100, 170, 360])
def test_row_groups_and_batches_of_any_size_give_blocks_of_bounded_size(group_rows, tmp_path, monkeypatch):
    monkeypatch.setattr(wide, "BLOCK_ROWS", 25)
    for path in (
        write_parquet(RECORD, tmp_path / "a.parquet", row_group_size=group_rows),
        write_ipc(RECORD, tmp_path / "a.arrow", batch_rows=group_rows),
    ):
        frames = read(path)
        frames.assert_equals(RECORD)
        assert not frames.repeats
        assert len(frames.blocks) <= 16
        assert max(len(block.phasors) for block in frames.blocks) <= 125


def test_parquet_through_pandas_and_without_rows(tmp_path):
    pd.DataFrame(RECORD.channels, index=RECORD.time).to_parquet(tmp_path / "a.parquet")
    read(tmp_path / "a.parquet").assert_equals(RECORD)
    pq.write_table(with_time(RECORD.time)[:0], tmp_path / "b.parquet")
    assert not len(read(tmp_path / "b.parquet").time)


def test_a_bad_cell_names_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(wide, "BLOCK_ROWS", 25)
    table = TABLE.set_column(1, "L1MAG", pa.array(["7200"] * 299 + ["high"] * 61))
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=50)
    with pytest.raises(ReadError, match=r"a\.parquet, row 300, column 'L1MAG': 'high'"):
        read(tmp_path / "a.parquet")


def test_a_column_of_devices_is_never_merged(tmp_path):
    records = {"east": RECORD, "west": make_record(seed=1)}
    parts = [
        arrow_table(each).append_column("device", pa.array([name] * 360)) for name, each in records.items()
    ]
    table = pa.concat_tables(parts)
    pq.write_table(table, tmp_path / "a.parquet")
    table.to_pandas().astype(dict.fromkeys(RECORD.channels, float)).to_csv(tmp_path / "a.csv", index=False)
    categories = table_recordings(pl.from_arrow(table).cast({"device": pl.Categorical}), ReadOptions())
    for recordings in find(tmp_path / "a.parquet"), find(tmp_path / "a.csv"), categories:
        assert [each.device for each in recordings] == ["east", "west"]
        for each in recordings:
            gather(each).assert_equals(records[each.device])
    from_memory(table.to_reader(), device="west").assert_equals(records["west"])
    with pytest.raises(ReadError, match=r"several devices, 'east', 'west'.*--device"):
        from_memory(table.to_reader())
