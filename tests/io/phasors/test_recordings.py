"""What a recording says of itself, and what is said of files that could mislead."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import pvkern
from pvkern.errors import InputError, ReadError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.discover import find_recordings
from tests.io import writers
from tests.io.reading import find, read
from tests.io.writers import make_record, save, write_csv

RECORD = make_record(8)
WRITERS = {
    "a.csv": write_csv,
    "a.parquet": writers.write_parquet,
    "a.arrow": writers.write_ipc,
    "a.dat": writers.write_dat,
    "set": writers.write_channels,
}


def without_phase(phase):
    return RECORD.with_channels(**{name: None for name in RECORD.channels if name[1] == str(phase)})


@pytest.mark.parametrize("name", WRITERS)
def test_absolute_stamps_depend_on_no_zone(name, tmp_path):
    (recording,) = find(WRITERS[name](RECORD, tmp_path / name), tz="Asia/Tokyo", date_order="dmy", ct_ratio=2)
    assert recording.phases == (1, 2, 3)
    assert recording.settings() == ReadOptions(ct_ratio=2).settings()


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_clock_times_depend_on_the_zone(name, tmp_path):
    table = writers.arrow_table(RECORD).set_column(0, "time", pa.array(RECORD.time, pa.timestamp("ns")))
    (pa.csv.write_csv if name == "a.csv" else pa.parquet.write_table)(table, tmp_path / name)
    assert find(tmp_path, tz="Asia/Tokyo")[0].settings()["tz"] == "Asia/Tokyo"


@pytest.mark.parametrize("name", ["a.csv", "set"])
def test_options_and_warnings_use_the_files_phases(name, tmp_path):
    path = WRITERS[name](without_phase(2), tmp_path / name)
    assert find(path)[0].phases == (1, 3)
    frames = read(path, reverse_ct=3, ct_ratio=(2, 4, 8), pairing=(3, 1))
    assert "phase 1 is the file's L1 and phase 2 is the file's L3" in frames.warnings
    np.testing.assert_array_equal(frames.channels["C1MAG"], -8 * RECORD.channels["C3MAG"])
    np.testing.assert_array_equal(frames.channels["C2MAG"], 2 * RECORD.channels["C1MAG"])
    for options in {"reverse_ct": 2}, {"pairing": (2, 1)}, {"pt_ratio": (2, 4)}:
        with pytest.raises(InputError, match="numbered 1, 3"):
            read(path, **options)
    assert not read(WRITERS[name](without_phase(3), tmp_path / "first" / name)).warnings


@pytest.mark.parametrize("name", WRITERS)
def test_a_negative_magnitude_is_warned_of(name, tmp_path):
    current = RECORD.channels["C3MAG"].copy()
    current[slice(301, 302) if name in ("a.csv", "set") else slice(300, 500)] = -999
    path = WRITERS[name](RECORD.with_channels(C3MAG=current), tmp_path / name)
    assert "missing=" in " ".join(text for load in find(path)[0].loaders(1) for text in load().warnings)
    assert not read(path, missing=-999, reverse_ct=1).warnings


@pytest.mark.parametrize("blank", [b"", b"  ", b",,,"])
@pytest.mark.parametrize(("at", "count"), [(1, 240), (100, 120), (5, 50_000)])
def test_blank_lines_near_the_start(blank, at, count, tmp_path):
    lines = write_csv(RECORD, tmp_path / "a.csv").read_bytes().splitlines()
    save(tmp_path / "a.csv", b"\n".join([*lines[:at], *[blank] * count, *lines[at:], b""]))
    read(tmp_path).assert_equals(RECORD)


def test_files_that_could_be_data_are_told_from_harmless_ones(tmp_path):
    path = write_csv(RECORD, tmp_path / "a.csv")
    text = path.read_bytes()
    doubtful = {
        "continued.csv": text.partition(b"\n")[2],
        "junk.csv": b"x" * 4096 + text[4096:],
        "renamed.csv": text.replace(b"MAG", b"m").replace(b"ANG", b"a").replace(b"LSTATE", b"P (kW)"),
        "b.zip": b"PK",
        "b.csv.bak": text,
    }
    for name, content in doubtful.items():
        save(tmp_path / name, content)
    writers.write_historian(RECORD, tmp_path / "historian.csv")
    reduction = pvkern.reduce(path, "1s")
    pa.csv.write_csv(reduction.to_arrow(), tmp_path / "seconds.csv")
    pa.parquet.write_table(reduction.events, tmp_path / "events.parquet")
    save(tmp_path / "logger.dat", b"time,ghi\n2015-10-01T00:00Z,1\n")
    found = find_recordings([tmp_path], ReadOptions())
    assert {path.name for path in found.unrecognised} == {*doubtful, "historian.csv"}
    assert {path.name for path in found.ignored} == {"seconds.csv", "events.parquet", "logger.dat"}
    assert not found.failures


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.feather", "a.dat"])
@pytest.mark.parametrize(
    "content", [bytes(9), bytes(20_000), b"<html>\n<p>Sorry, 404, not found</p>\n</html>\n"]
)
def test_a_file_that_is_not_what_its_ending_says(name, content, tmp_path):
    save(tmp_path / name, content)
    with pytest.raises(ReadError, match=f"{name} is (not a|damaged)"):
        find(tmp_path)


def test_gzipped_records_are_refused_with_the_remedy(tmp_path):
    writers.write_dat(RECORD, tmp_path / "a.dat.gz")
    with pytest.raises(ReadError, match=r"gzipped \.dat.*unpack"):
        find(tmp_path)


@pytest.mark.parametrize("digits", [8, 10, 12, 14])
def test_dates_that_are_only_digits_are_clock_times(digits, tmp_path):
    rows = "".join(f"{f'202406{day}123015'[:digits]},1\n" for day in range(10, 20))
    path = save(tmp_path / "a.csv", f"time,p\n{rows}".encode())
    first = np.datetime64("2024-06-10T12:30:15"[: digits * 3 // 2 - 2]) - np.timedelta64(9, "h")
    assert pvkern.read_series(path, tz="Asia/Tokyo").time[0] == first
    with pytest.raises(ReadError, match="no zone"):
        pvkern.read_series(path)


@pytest.mark.parametrize("step", [1, 60, 900, 3600, 86400])
def test_unix_seconds_that_begin_like_a_date_are_read(step):
    seconds = 2024061012 + step * np.arange(48)
    series = pvkern.read_series(pa.table({"time": seconds, "p": np.ones(48)}))
    np.testing.assert_array_equal(series.time, seconds.astype("datetime64[s]"))


def test_unknown_columns_may_be_power_or_phasors(tmp_path):
    with pytest.raises(ReadError, match=r"p=NAME.*L1MAG=NAME"):
        pvkern.read_series(writers.write_historian(RECORD, tmp_path / "a.csv"))
