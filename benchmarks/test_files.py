"""Reducing files that are in the page cache, and starting the command."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import pvkern
from benchmarks import data, peers
from benchmarks.test_memory import means, ours
from tests.io import writers


def parse_channels(paths):
    options = pyarrow.csv.ReadOptions(column_names=["time", "value"])
    return peers.on_threads(partial(pyarrow.csv.read_csv, read_options=options), paths)


def decode_row_groups(path):
    """Each is dropped at once, which spares `read_table`'s page faults."""
    groups = range(pq.read_metadata(path).num_row_groups)
    return peers.on_threads(lambda k: len(pq.ParquetFile(path).read_row_group(k, use_threads=False)), groups)


READS = {"mapped read": peers.read_mapped, "copying read": peers.read_copied}
PEERS = {
    "day": {
        "read_table": lambda paths: pq.read_table(paths[0]),
        "row groups": lambda paths: decode_row_groups(paths[0]),
        "Polars": lambda paths: peers.polars_reduce(pl.scan_parquet(paths)),
    },
    "day-ipc": READS,
    "day-dat": READS,
    "hours-csv": {"read_csv": lambda paths: pyarrow.csv.read_csv(paths[0])},
    "hours-channels": {"read_csv": parse_channels},
}


@pytest.mark.parametrize(
    ("name", "contender"), [(name, peer) for name in PEERS for peer in ("pvkern", *PEERS[name])]
)
def test_files(race, day, name, contender):
    call = PEERS[name].get(contender, lambda paths: means(pvkern.reduce(paths)))
    answer = race(name, contender, partial(call, data.files(name)))
    if contender in ("pvkern", "Polars"):
        np.testing.assert_allclose(answer, ours(day())[:, :, : 60 * data.RECIPES[name]["hours"]], atol=0.05)


@pytest.mark.parametrize(
    ("job", "contender"), [(job, peer) for job in ("start-up", "first run") for peer in ("pvkern", "import")]
)
def test_start_up(race, day, tmp_path, job, contender):
    writers.write_parquet(
        data.as_record(*(array[..., :14_400] for array in day())), tmp_path / "small.parquet"
    )
    words = ["-m", "pvkern", "reduce", "small.parquet", "-o", "out.csv"]
    command = [sys.executable, *(words if contender == "pvkern" else ["-c", "import numba, pyarrow.parquet"])]

    def start():
        env = os.environ | {"PYTHONPATH": str(Path(pvkern.__file__).parent.parent)}
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        if job == "first run":
            env["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=tmp_path)
        subprocess.run(command, cwd=tmp_path, env=env, check=True)

    race(job, contender, start)
    assert contender == "import" or len((tmp_path / "out.csv").read_text().splitlines()) == 3
