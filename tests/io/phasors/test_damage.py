"""Damaged bytes give frames or a `ReadError`: never another exception, a hang or a read out of bounds."""

import gzip
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern.errors import ReadError
from pvkern.io.series.reader import read_series
from tests.io import writers
from tests.io.reading import find, gather, read
from tests.io.writers import LAYOUTS, make_record, save

RECORD = make_record(2)
JUNK = st.binary(max_size=12) | st.sampled_from(
    [b'"', b"\n", b"\r", b",", b";", b"\0" * 9, b"\xff" * 4, b"e99", b"-"]
)
# Headers are short, and yet most of what can go wrong is in them.
EDITS = st.lists(
    st.tuples(st.integers(0, 300) | st.integers(-300, 10**5), st.integers(0, 12) | st.none(), JUNK),
    min_size=1,
    max_size=4,
)


def damaged(data, edits):
    for place, removed, added in edits:
        place %= len(data) or 1
        data = data[:place] + added + data[place + (len(added) if removed is None else removed) :]
    return data


@pytest.mark.parametrize("layout", ["dat", "dat extended", "csv", "csv.gz", "historian", "parquet", "arrow"])
def test_damaged_phasors(layout, tmp_path):
    path = LAYOUTS[layout](RECORD, tmp_path)
    clean, columns = path.read_bytes(), writers.HISTORIAN_COLUMNS if layout == "historian" else None

    @given(EDITS)
    def check(edits):
        path.unlink()  # the last example may still have it mapped
        path.write_bytes(damaged(clean, edits))
        try:
            outcome = sum(len(gather(recording).time) for recording in find(path, columns=columns))
        except ReadError as error:
            outcome = str(error)
        assert str(path) in outcome if isinstance(outcome, str) else outcome <= len(RECORD) + len(edits)

    check()


@pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning")
@pytest.mark.parametrize(
    "stamp", ["11/13/2018 {}:00", "2018-11-13T{:02}:00:00Z", "15421{:02}000.5", "43417.{:02}"]
)
def test_damaged_series(stamp, tmp_path):
    clean = ("time,p,q\n" + "".join(f"{stamp.format(k)},{k}.25,1\n" for k in range(20))).encode()
    path = tmp_path / "a.csv"

    @given(EDITS)
    def check(edits):
        try:
            outcome = read_series(save(path, damaged(clean, edits)), tz="America/Los_Angeles").time
        except ReadError as error:
            outcome = str(error)
        assert str(path) in outcome if isinstance(outcome, str) else (outcome[1:] > outcome[:-1]).all()

    check()


@given(st.floats(0.1, 1))
def test_a_cut_gzip_stream_gives_every_whole_row(tmp_path_factory, share):
    path = writers.write_csv(RECORD, tmp_path_factory.getbasetemp() / "cut.csv.gz")
    packed = path.read_bytes()
    path.write_bytes(packed := packed[: int(share * (len(packed) - 1))])
    frames = read(path)
    frames.assert_equals(RECORD[: zlib.decompressobj(31).decompress(packed).count(b"\n") - 1])
    assert "cut.csv.gz is cut short" in frames.warnings


@pytest.mark.parametrize("cut", [1, 2, 9, 14, 17, 19, 60])
def test_a_half_written_last_row_is_left_out(cut, tmp_path):
    columns = [RECORD.time, *(np.char.mod("%.12f", values) for values in RECORD.channels.values())]
    text = f"time,{','.join(RECORD.channels)}\n".encode() + writers.csv_rows(columns)
    frames = read(save(tmp_path / "a.csv", text[:-cut]))
    half = cut > 1
    np.testing.assert_array_equal(frames.time, RECORD.time[: len(RECORD) - half])
    assert frames.total("dropped_rows") == half == ("half written" in frames.warnings)


def test_gzip_members_are_read_in_turn_and_a_wrong_checksum_is_damage(tmp_path):
    text = writers.write_csv(RECORD, tmp_path / "a.csv").read_bytes()
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(text[:5000]) + gzip.compress(text[5000:]) + bytes(512))
    frames = read(path)
    frames.assert_equals(RECORD)
    assert not frames.warnings
    packed = gzip.compress(text)
    path.write_bytes(packed[:-8] + bytes(4) + packed[-4:])
    with pytest.raises(ReadError, match=r"a\.csv\.gz is damaged.*offset"):
        read(path)


@pytest.mark.parametrize("layout", ["parquet", "arrow", "arrow stream"])
def test_a_cut_binary_table_is_named(layout, tmp_path):
    path = LAYOUTS[layout](RECORD, tmp_path)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(ReadError, match=f"cannot read .*{path.name}"):
        read(path)


@pytest.mark.parametrize("layout", ["csv", "parquet", "arrow", "dat"])
def test_a_file_that_vanishes_is_a_read_error(layout, tmp_path):
    (recording,) = find(LAYOUTS[layout](RECORD, tmp_path))
    recording.paths[0].unlink()
    with pytest.raises(ReadError, match=recording.paths[0].name):
        gather(recording)
