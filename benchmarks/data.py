"""The simulated data sets of bench_data/recipes.toml."""

import json
import shutil
import sys
import tomllib
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from pvkern.simulate import Feeder
from tests.io import writers

FOLDER = Path(__file__).parent.parent / "bench_data"
RECIPES = tomllib.loads((FOLDER / "recipes.toml").read_text())
QUANTITIES = {"v_mag": "L{}MAG", "v_ang": "L{}ANG", "i_mag": "C{}MAG", "i_ang": "C{}ANG"}

_WRITERS = {
    "parquet": lambda record, stem: writers.write_parquet(record, stem.with_suffix(".parquet")),
    "polars": lambda record, stem: pl.from_arrow(writers.arrow_table(record)).write_parquet(
        stem.with_suffix(".parquet")
    ),
    "ipc": lambda record, stem: writers.write_ipc(record, stem.with_suffix(".arrow")),
    "dat": lambda record, stem: writers.write_dat(record, stem.with_suffix(".dat")),
    "csv": lambda record, stem: writers.write_csv(record, stem.with_suffix(".csv")),
    "channels": lambda record, stem: writers.write_channels(record, stem.parent),
}


def feeder(name):
    recipe = RECIPES[name]
    return Feeder(days=-(-recipe["hours"] // 24), seed=recipe["seed"], dropouts=recipe["dropouts"])


def hours(name, dtype=np.float32):
    return islice(feeder(name).phasors(dtype), RECIPES[name]["hours"])


def joined(chunks):
    """Int64 stamps and the four `(3, n)` quantities."""
    chunks = list(chunks)
    time = np.concatenate([chunk.time for chunk in chunks]).view(np.int64)
    return time, *(np.hstack([getattr(chunk, name) for chunk in chunks]) for name in QUANTITIES)


def as_record(time, *quantities):
    channels = {
        pattern.format(phase + 1): rows[phase]
        for phase in range(3)
        for pattern, rows in zip(QUANTITIES.values(), quantities, strict=True)
    }
    return writers.Record(time, channels, np.zeros(len(time), np.int32))


def files(name):
    """The data set's files, which are written unless they are there already."""
    recipe, folder = RECIPES[name], FOLDER / "generated" / name
    done = folder / ".recipe"
    if not done.exists() or json.loads(done.read_text()) != recipe:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        stream = hours(name, np.dtype(recipe.get("dtype", "float32")))
        for first in range(0, recipe["hours"], recipe["file_hours"]):
            record = as_record(*joined(islice(stream, recipe["file_hours"])))
            _WRITERS[recipe["format"]](record, folder / f"hour{first:04}")
        done.write_text(json.dumps(recipe))
    return sorted(path for path in folder.iterdir() if path != done)


if __name__ == "__main__":
    print(*files(sys.argv[1]), sep="\n")
