import pytest

from pvkern.errors import InputError, ReadError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.discover import find_recordings
from tests.io import writers
from tests.io.reading import find, gather, read
from tests.io.writers import make_record, save, write_csv

RECORD = make_record(1)
PROXY = b"time,ghi\n2015-10-01T00:00Z,1\n2015-10-01T00:01Z,2\n"


def test_a_folder_is_searched_for_data_only(tmp_path):
    data = [write_csv(RECORD, tmp_path / "a" / "b" / "c.txt"), writers.write_dat(RECORD, tmp_path / "raw")]
    for name in ".hidden.csv", ".git/a.csv", "store/a.csv", "__MACOSX/a.csv":
        write_csv(RECORD, tmp_path / name)
    for name in "store/_pvkern_store.json", "README.md", "LICENSE", "license.txt":
        save(tmp_path / name, b"text")
    others = [save(tmp_path / name, PROXY) for name in ("proxy.csv", "plot.png")]
    others += [save(tmp_path / "notes.txt", b"Installed in May, on pole 7.\n"), save(tmp_path / "done", b"")]
    broken = save(tmp_path / "broken.parquet", b"PAR1 and no more")
    for paths in [tmp_path], [tmp_path / "**" / "*"]:
        found = find_recordings(paths, ReadOptions())
        assert sorted(each.paths[0].resolve() for each in found.recordings) == data
        assert sorted(path.resolve() for path in found.ignored) == sorted(others)
        assert [(path.name, path.name in str(error)) for path, error in found.failures] == [
            (broken.name, True)
        ]


def test_a_file_that_is_reached_twice_counts_once(tmp_path):
    path = write_csv(RECORD, tmp_path / "a [1].csv")
    (tmp_path / "link.csv").symlink_to(path)
    (tmp_path / "loop").symlink_to(tmp_path)
    assert len(find(path, tmp_path, str(tmp_path / "*.csv"))) == 1


def test_paths_that_give_nothing(tmp_path):
    with pytest.raises(ReadError, match=r"a\.csv does not exist"):
        find(tmp_path / "a.csv")
    for path in tmp_path, tmp_path / "*.csv":
        with pytest.raises(ReadError, match="found no data files"):
            find(path)
    with pytest.raises(InputError, match="no paths"):
        find()
    with pytest.raises(ReadError, match=r"no phasors.*'ghi'"):
        find(save(tmp_path / "proxy.csv", PROXY))


@pytest.mark.parametrize(
    ("name", "pattern", "device"),
    [
        ("a.csv", None, ""),
        ("B90_raw_data.csv", None, "B90"),
        ("device=east%2F1/year=2015/a.csv", None, "east/1"),
        ("P3001065/2015/a.csv", r"P\d{7}", "P3001065"),
        ("site-east/a.csv", r"site-(\w+)", "east"),
        ("a.csv", r"site-(\w+)", ""),
    ],
)
def test_the_device_in_a_path(name, pattern, device, tmp_path):
    write_csv(RECORD, tmp_path / name)
    assert [each.device for each in find(tmp_path, device_pattern=pattern)] == [device]


def test_several_devices_in_one_file(tmp_path):
    other = make_record(1, seed=1)
    first, second = find(writers.write_btrdb_csv(RECORD, tmp_path / "a.csv", PMU3=other))
    assert (first.device, second.device) == ("sunshine/PMU1", "sunshine/PMU3")
    gather(first).assert_equals(RECORD)
    gather(second).assert_equals(other)
    path = writers.write_btrdb_csv(RECORD, tmp_path / "a.csv", PMU3=other.with_channels(L1ANG=None))
    with pytest.raises(ReadError, match="lacks L1ANG of device 'sunshine/PMU3'"):
        find(path)
    read(path, device="sunshine/PMU1").assert_equals(RECORD)


def test_a_map_overrides_the_header(tmp_path):
    path = write_csv(RECORD, tmp_path / "a.csv")
    swapped = RECORD.with_channels(C1MAG=RECORD.channels["C2MAG"], C2MAG=RECORD.channels["C1MAG"])
    read(path, columns={"c1mag": "C2MAG", "C2MAG": "c1mag"}).assert_equals(swapped)


def test_files_of_one_stream_each_are_joined_by_their_headers(tmp_path):
    for k, (name, values) in enumerate(RECORD.channels.items()):
        save(
            tmp_path / f"export ({k}).csv",
            f"time,sun/PMU1/{name}\n".encode() + writers.csv_rows([RECORD.time, values]),
        )
    assert find(tmp_path)[0].device == "sun/PMU1"
    read(tmp_path).assert_equals(RECORD)
