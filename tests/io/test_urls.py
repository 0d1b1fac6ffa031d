"""On fsspec's memory file system, and on S3 as a moto server on 127.0.0.1 gives it."""

import os
import sys
import uuid

import fsspec
import pyarrow as pa
import pyarrow.feather
import pytest

import pvkern
from pvkern import InputError, ReadError, reduce
from pvkern.cli import main
from pvkern.io.urls import Url
from tests import records
from tests.archive.conftest import write
from tests.io import writers
from tests.io.phasors.test_discover import RECORD
from tests.pipeline import feeders
from tests.pipeline.feeders import SIZES, TZ, assert_same_split, save
from tests.records import assert_same


@pytest.fixture(scope="module")
def s3():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {
        **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy"),
        **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull),
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"})
        fsspec.filesystem("s3").mkdir("bucket")
        yield "s3://bucket"
    server.stop()


@pytest.fixture(params=["memory", "s3"])
def upload(request):
    """Copies a folder, and gives its URL."""
    root = (
        f"{request.getfixturevalue('s3') if request.param == 's3' else 'memory://bucket'}/{uuid.uuid4().hex}"
    )

    def copy(folder):
        for path in filter(os.path.isfile, folder.rglob("*")):
            fsspec.filesystem(request.param).pipe(f"{root}/{path.relative_to(folder)}", path.read_bytes())
        return root

    return copy


def test_raw_files_of_every_kind_give_what_they_give_on_disk(upload, tmp_path):
    table = records.as_table(records.phasors()[:1200])
    pyarrow.feather.write_feather(table, tmp_path / "a.arrow", chunksize=500)
    with pa.ipc.new_stream(tmp_path / "a.arrows", table.schema) as stream:
        stream.write(table)
    write(records.phasors()[:1200], tmp_path / "a.parquet")
    writers.write_event_library(RECORD, tmp_path / "a.csv")
    writers.write_dat(RECORD, tmp_path / "a.dat")
    writers.write_channels(RECORD, tmp_path / "set")
    root = upload(tmp_path)
    for path in tmp_path.iterdir():
        assert_same(reduce(f"{root}/{path.name}"), reduce(path))


def test_a_store_reads_only_what_changed_and_opens_without_the_server(upload, tmp_path, monkeypatch):
    frames, raw, sums = records.phasors(), tmp_path / "raw", tmp_path / "sums"
    write(frames[:6000], raw / "2024" / "a.parquet")
    write(frames[6000:9000], raw / "2024" / "b.parquet")
    (raw / "2024" / ".c.parquet").write_text("hidden")
    root = upload(raw)
    assert reduce(root, store=sums).quality.files_read == 2
    write(frames[6000:], raw / "2024" / "b.parquet")
    fsspec.open(f"{root}/2024/b.parquet").fs.pipe(
        f"{root}/2024/b.parquet", (raw / "2024/b.parquet").read_bytes()
    )
    assert pvkern.list_store(sums)["state"].to_pylist() == ["current", "changed"]
    again = reduce(f"{root}/*/*.parquet", store=sums)
    assert (again.quality.files_read, again.quality.files_reused) == (1, 1)
    with monkeypatch.context() as patch:
        patch.setattr(Url, "_system", None)
        assert_same(reduce(sums), reduce(frames))
    assert len(pvkern.remove_from_store(sums, files=f"{root}/2024/b.parquet")) == 1


def test_a_fleet_and_its_proxy(upload, tmp_path, capsys):
    feeders.raw_fleet(tmp_path / "raw")
    save(feeders.proxy(), tmp_path / "pv.csv")
    feeders.long_table().to_parquet(tmp_path / "all.parquet", index=False)
    root, keywords = upload(tmp_path), {"method": "le", "tz": TZ}
    raw = pvkern.disaggregate_devices(
        f"{root}/raw/", proxy=f"{root}/pv.csv", device_folders=True, capbank=None, **keywords
    )
    for name in SIZES:
        assert_same_split(raw[name], pvkern.disaggregate(*feeders.feeder(name).inputs, **keywords))
    line = f"disaggregate {root}/all.parquet --all-devices --proxy {root}/pv.csv --method le --tz {TZ}"
    assert main([*line.split(), "-o", str(tmp_path / "out.csv")]) == 0
    assert capsys.readouterr().out == f"{raw}\n"


def test_what_is_absent_or_damaged_is_named_by_its_url(upload, tmp_path):
    (tmp_path / "a.parquet").write_bytes(b"PAR1 and no more")
    root = upload(tmp_path)
    for name, cause in (
        ("a.parquet", "cannot read"),
        ("b.csv", "does not exist"),
        ("*.dat", "no data files"),
    ):
        with pytest.raises(ReadError, match=cause) as error:
            reduce(f"{root}/{name}")
        assert f"{root}/{name}" in str(error.value)


def test_a_url_is_no_place_to_write_and_needs_a_known_protocol(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="must be on a file system"):
        reduce(write(records.phasors(), tmp_path / "a.parquet"), store="memory://sums")
    with pytest.raises(InputError, match="no protocol 'nowhere'"):
        reduce("nowhere://a.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["a.parquet"]


def test_a_server_that_ignores_ranges(monkeypatch):
    content = bytes(range(256)) * 10
    monkeypatch.setattr(Url, "read_range", lambda *_: content)
    with Url("memory://a", {"size": len(content)}).open(buffering=0) as file:
        file.seek(300)
        assert (file.read(4), file.read()) == (content[300:304], content[304:])


@pytest.mark.parametrize(
    ("protocol", "package", "extra"), [("s3", "s3fs", "s3"), ("memory", "fsspec", "remote")]
)
def test_a_missing_extra_is_named(protocol, package, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(pvkern.MissingExtraError, match=f"'{extra}' extra.*pip install {package}"):
        reduce(f"{protocol}://bucket/a.parquet")
