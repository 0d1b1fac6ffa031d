"""Arrow files are read in slices, and no file is mapped into memory."""

import os

import numpy as np
import pyarrow as pa
import pytest

from pvkern import ReadError
from pvkern.io.phasors import dat, wide
from pvkern.io.tables import ipc
from tests.io.reading import find, read
from tests.io.writers import LAYOUTS, arrow_table, make_record

RECORD = make_record(30)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(ipc, "_LARGE", 10_000)
    monkeypatch.setattr(ipc, "_HEAD", 2000)
    monkeypatch.setattr(wide, "BLOCK_ROWS", 100)
    monkeypatch.setattr(dat, "_BLOCK_BYTES", 20_000)


def write(path, table, writer, batch_rows=None, compression=None):
    with writer(path, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as file:
        file.write_table(table, batch_rows)
    return path


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
@pytest.mark.parametrize("batch_rows", [None, 1190])
def test_large_batches_with_nulls_and_other_columns(writer, compression, batch_rows, tmp_path):
    amps, nulls = RECORD.channels["C1MAG"], np.arange(len(RECORD)) % 37 == 5
    table = arrow_table(RECORD).drop_columns("C1MAG").append_column("C1MAG", pa.array(amps, mask=nulls))
    table = table.add_column(1, "note", pa.array(["a", "b"] * 1800).dictionary_encode())
    frames = read(write(tmp_path / "a.arrow", table, writer, batch_rows, compression))
    frames.assert_equals(RECORD.with_channels(C1MAG=np.where(nulls, np.nan, amps)))


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_a_file_of_one_batch_is_not_held_whole(writer, tmp_path):
    path = write(tmp_path / "a.arrow", arrow_table(RECORD), writer)
    (recording,) = find(path)
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() - before for _ in recording.loaders(1)]
    assert 0 < max(held) < path.stat().st_size / 5


@pytest.mark.parametrize("layout", ["dat", "arrow", "arrow stream", "one batch"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_file_that_is_truncated_while_it_is_read(layout, share, tmp_path):
    if layout == "one batch":
        path = write(tmp_path / "a.arrow", arrow_table(RECORD), pa.ipc.new_stream)
    else:
        path = LAYOUTS[layout](RECORD, tmp_path)
    (recording,) = find(path)
    loaders = recording.loaders(1)
    assert next(loaders)().size
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ReadError, match=f"{path.name}.*cut short while"):
        [load() for load in loaders]
