import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern import ReadError, reduce
from pvkern.io.options import ReadOptions
from pvkern.io.phasors import dat
from tests.io.reading import gather, read
from tests.io.writers import START, dat_bytes, make_record, save
from tests.reference.dat import read_records

ORDER = [f"{kind}{phase}{part}" for kind in "LC" for phase in "123" for part in ("ANG", "MAG")]
STANDARD = 6312


@given(
    st.lists(
        st.tuples(st.integers(0, 4_500_000_000), st.booleans(), st.sampled_from([120, 100])),
        min_size=1,
        max_size=7,
    ),
    st.integers(0, STANDARD - 1),
    st.sampled_from([2000, STANDARD, 10_000, 2**23]),
)
def test_any_mix_of_records_cut_anywhere_matches_the_reference(tmp_path_factory, seconds, extra, block_bytes):
    records = [make_record(1, start=second * 10**9, seed=second) for second, *_ in seconds]
    for record in records[::2]:
        record.status[17] = 8
    data = b"".join(
        struct.pack("<f", 1000 / rate) + dat_bytes(record, extended)[4:]
        for record, (_, extended, rate) in zip(records, seconds, strict=True)
    )
    data += dat_bytes(records[0])[:extra]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dat, "_BLOCK_BYTES", block_bytes)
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


def put(record, at, new):
    return record[:at] + new + record[at + len(new) :]


DAMAGE = {
    "no date": lambda record: put(record, 4, struct.pack("<3i", 2000, 0, 0)),
    "30 February": lambda record: put(record, 8, struct.pack("<2i", 2, 30)),
    "hour 99": lambda record: put(record, 16, struct.pack("<i", 99)),
    "no interval": lambda record: put(record, 0, b"\xff" * 4),
    "zeros": lambda record: bytes(len(record)),
    "noise": lambda record: np.random.default_rng(0).bytes(len(record)),
    "bytes lost": lambda record: record[:700] + record[707:],
    "bytes added": lambda record: record[:700] + b"abc" + record[700:],
    "a frame added": lambda record: record[:700] + record[692:],
    "head lost": lambda record: record[101:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("extended", "block_bytes"), [(False, 2**23), (True, 2**23), (False, 15_000)])
def test_a_bad_record_costs_that_record_alone(damage, extended, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(dat, "_BLOCK_BYTES", block_bytes)
    record = make_record(5)
    seconds = [dat_bytes(record[120 * k : 120 * (k + 1)], extended) for k in range(5)]
    for bad in (
        (0, 2, 3) if damage in ("zeros", "bytes lost", "bytes added", "a frame added") else (0, 2, 3, 4)
    ):
        path = save(
            tmp_path / "a.dat", b"".join([*seconds[:bad], DAMAGE[damage](seconds[bad]), *seconds[bad + 1 :]])
        )
        frames = gather(dat.DatRecording("", path, ReadOptions()))
        frames.assert_equals(record[np.arange(600) // 120 != bad])
        assert frames.total("dropped_rows") == 120
        assert frames.warnings.count("damaged") == 1
        assert f"a.dat is damaged at offset {bad * len(seconds[0])}:" in frames.warnings


def test_junk_between_records_costs_none(tmp_path):
    record = make_record()
    data = dat_bytes(record)
    frames = read(save(tmp_path / "a.dat", data[:STANDARD] + b"reboot\n" + data[STANDARD:]))
    frames.assert_equals(record)
    assert f"damaged at offset {STANDARD}" in frames.warnings


def test_a_file_with_no_record_is_an_error(tmp_path):
    with pytest.raises(ReadError, match="holds no µPMU records"):
        read(save(tmp_path / "a.dat", put(dat_bytes(make_record(1)), 0, struct.pack("<f", 1))))


def test_a_50_hz_unit_gives_100_frames_a_second(tmp_path):
    data = dat_bytes(make_record(3))
    for start in range(0, len(data), STANDARD):
        data = put(data, start, struct.pack("<f", 10))
    quality = reduce(save(tmp_path / "a.dat", data)).quality
    assert (quality.frames, quality.rate_hz, quality.gaps) == (300, pytest.approx(100), 0)


@pytest.mark.parametrize("clock", [(0, 0, 0, 0, 0, 0), (3000, 1, 1, 0, 0, 0), (2015, 6, 30, 23, 59, 60)])
def test_a_record_whose_time_cannot_be_held_is_counted(clock, tmp_path):
    record = make_record()
    data = dat_bytes(record)
    frames = read(save(tmp_path / "a.dat", data[:4] + struct.pack("<6i", *clock) + data[28:]))
    frames.assert_equals(record[120:])
    assert frames.total("dropped_rows") == 120
    assert frames.time[0] == START + 10**9
