"""Reducing files that are in the page cache, and starting the command."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pvkern
from benchmarks import data, peers
from benchmarks.test_memory import means, ours
from tests.io import writers

PARQUET = {
    "Polars": lambda paths: peers.polars_reduce(pl.scan_parquet(paths)),
    "DuckDB": peers.duckdb_parquet,
}
PEERS = {
    "day": PARQUET,
    "day-float64": PARQUET,
    "day-polars": PARQUET,
    "hours-csv": {
        "Polars": lambda paths: peers.polars_reduce(pl.scan_csv(paths)),
        "DuckDB": peers.duckdb_csv,
    },
    "hours-channels": {"Polars": peers.polars_channels, "DuckDB": peers.duckdb_channels},
    "day-ipc": {"Polars": lambda paths: peers.polars_reduce(pl.scan_ipc(paths)), "read": peers.read_copied},
    "day-dat": {"read": peers.read_copied},
}


@pytest.mark.parametrize(
    ("name", "contender"), [(name, peer) for name in PEERS for peer in ("pvkern", *PEERS[name])]
)
def test_files(race, day, name, contender):
    call = PEERS[name].get(contender, lambda paths: means(pvkern.reduce(paths)))
    answer, recipe = race(name, contender, partial(call, data.files(name))), data.RECIPES[name]
    arrays, minutes = day(recipe.get("dtype", "float32")), 60 * recipe["hours"]
    if call is peers.duckdb_channels:  # whose second file is C1MAG
        amps = arrays[3][0].reshape(-1, 7200)[:minutes].mean(axis=1, dtype=float)
        np.testing.assert_allclose(answer[1], amps)
    elif contender != "read":
        np.testing.assert_allclose(answer, ours(arrays)[:, :, :minutes], atol=0.05)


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
