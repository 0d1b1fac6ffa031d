"""A real scheduler and two worker processes, on 127.0.0.1."""

import os
import signal
import socket

import pytest

from pvkern import InputError, PvkernError, PvkernWarning, ReadError, reduce, reduce_devices
from pvkern.archive import cluster
from pvkern.cli import main
from tests import records
from tests.archive.conftest import write
from tests.records import assert_same


def test_dask_gives_what_threads_give(client, archive, whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_same(reduce("raw", scheduler=client), whole)
    assert_same(reduce("raw", scheduler=client.scheduler.address, store="sums"), whole)
    assert reduce("raw", store="sums").quality.files_reused == 6
    assert main(["reduce", "raw", "--scheduler", client.scheduler.address, "-o", "out.csv"]) == 0
    assert client.status == "running"


def test_many_devices_in_one_run(client, tmp_path):
    feeders = {f"feeder{seed}": records.phasors(seed=seed) for seed in range(3)}
    for name, frames in feeders.items():
        write(frames, tmp_path / f"device={name}" / "day.parquet")
    results = reduce_devices(tmp_path, scheduler=client)
    for name, frames in feeders.items():
        assert_same(results[name], reduce(frames))


def test_a_file_that_a_worker_cannot_read(client, archive):
    path = archive / "d.parquet"
    good = path.read_bytes()
    path.write_bytes(good[:100_000] + bytes(30_000) + good[130_000:])
    with pytest.raises(ReadError, match=r"d\.parquet"):
        reduce(archive, scheduler=client)
    with pytest.warns(PvkernWarning, match="skipped 1"):
        assert reduce(archive, scheduler=client, on_error="skip").quality.files_read == 5


@pytest.mark.parametrize(
    ("change", "named"),
    [("cluster.REVISION = 99", "revision 99"), ("del cluster.release", "an older pvkern")],
)
def test_a_worker_with_another_pvkern_is_refused(client, archive, tmp_path, change, named):
    prelude = "import importlib; from pvkern.archive import cluster; "
    client.run(exec, prelude + change, {})
    try:
        with pytest.raises(PvkernError, match=f"a Dask worker has .*{named}.*install the same"):
            reduce(archive, scheduler=client, store=tmp_path / "sums")
    finally:
        client.run(exec, prelude + "importlib.reload(cluster)", {})
    assert not list(tmp_path.glob("sums/_sources/*"))


def test_a_killed_worker_changes_nothing(client, tmp_path, frames, whole):
    for start in range(0, len(frames), 3001):
        write(frames[start : start + 3001], tmp_path / "raw" / f"{start}.parquet")
    victims = [min(client.run(os.getpid).values())]

    def kill(done, total):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert_same(reduce(tmp_path / "raw", scheduler=client, store=tmp_path / "sums", progress=kill), whole)
    assert not victims
    assert_same(reduce(tmp_path / "sums"), whole)


def test_a_scheduler_that_is_not_there(archive, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            reduce(archive, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(InputError, match="address or a distributed"):
        reduce(archive, scheduler=8786)
