import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern.errors import ReadError
from pvkern.io.phasors import dat
from tests.io.reading import read
from tests.io.writers import START, dat_bytes, make_record, save
from tests.reference.dat import read_records

ORDER = [f"{kind}{phase}{part}" for kind in "LC" for phase in "123" for part in ("ANG", "MAG")]
STANDARD = 6312


@given(
    st.lists(st.tuples(st.integers(0, 4_500_000_000), st.booleans()), min_size=1, max_size=7),
    st.integers(0, STANDARD - 1),
    st.integers(1, 4),
)
def test_any_mix_of_records_cut_anywhere_matches_the_reference(tmp_path_factory, seconds, extra, per_block):
    records = [make_record(1, start=second * 10**9, seed=second) for second, _ in seconds]
    for record in records[::2]:
        record.status[17] = 8
    data = b"".join(
        dat_bytes(record, extended) for record, (_, extended) in zip(records, seconds, strict=True)
    )
    data += dat_bytes(records[0])[:extra]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dat, "_RECORDS", per_block)
        frames = read(save(tmp_path_factory.getbasetemp() / "mix.dat", data))
    stamps, status, values = map(np.array, zip(*read_records(data), strict=True))
    time, first = np.unique(stamps, return_index=True)
    np.testing.assert_array_equal(frames.time, time)
    np.testing.assert_array_equal([frames.channels[name] for name in ORDER], values[first].T)
    assert frames.total("flagged_frames") == np.count_nonzero(status & ~0xE0)
    assert ("cut short" in frames.warnings) == (extra > 0) == frames.total("dropped_rows")


@pytest.mark.parametrize("tail", [dat_bytes(make_record(1), extended=True)[:7000], bytes(30_000)], ids=len)
def test_half_an_extended_record_and_unwritten_space_are_a_cut(tail, tmp_path):
    record = make_record()
    frames = read(save(tmp_path / "a.dat", dat_bytes(record) + tail))
    frames.assert_equals(record)
    assert f"offset {3 * STANDARD} is half written" in frames.warnings


def test_damage_names_the_offset(tmp_path):
    data = dat_bytes(make_record(4))
    with pytest.raises(ReadError, match=rf"a\.dat is damaged at offset {2 * STANDARD}"):
        read(save(tmp_path / "a.dat", data[:7000] + data[7008:]))
    with pytest.raises(ReadError, match=rf"a\.dat is damaged at offset {STANDARD}"):
        read(save(tmp_path / "a.dat", data[:STANDARD] + bytes(STANDARD) + data[STANDARD:]))
    february = data[: STANDARD + 8] + struct.pack("<2i", 2, 30) + data[STANDARD + 16 :]
    with pytest.raises(ReadError, match=rf"offset {STANDARD}.*\[2015, 2, 30, 0, 0, 1\] is no date"):
        read(save(tmp_path / "a.dat", february))


@pytest.mark.parametrize("clock", [(0, 0, 0, 0, 0, 0), (3000, 1, 1, 0, 0, 0), (2015, 6, 30, 23, 59, 60)])
def test_a_record_whose_time_cannot_be_held_is_counted(clock, tmp_path):
    record = make_record()
    data = dat_bytes(record)
    frames = read(save(tmp_path / "a.dat", data[:4] + struct.pack("<6i", *clock) + data[28:]))
    frames.assert_equals(record[120:])
    assert frames.total("dropped_rows") == 120
    assert frames.time[0] == START + 10**9
