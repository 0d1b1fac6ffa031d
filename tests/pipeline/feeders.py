"""Small simulated feeders, as frames and as files."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import Phasors
from tests import records
from tests.archive.conftest import write
from tests.estimate.synthetic import synthetic

TZ = "Europe/London"
SIZES = {"east": 10.0, "north": 40.0, "west": 25.0}
"""Each feeder's PV, in kW for each unit of the proxy that they share."""


@cache
def feeder(name="north", days=3, minutes=15):
    return synthetic(days=days, minutes=minutes, capacity=SIZES[name])


def frame(time, **columns):
    return pd.DataFrame({"time": pd.DatetimeIndex(time.view("datetime64[ns]"), tz="UTC"), **columns})


def scada(name="north"):
    own = feeder(name)
    return frame(own.time, p_kw=own.p, q_kvar=own.q)


def proxy(scale=1.0):
    return frame(feeder().time, output=scale * feeder().proxy)


def long_table():
    return pd.concat([scada(name).assign(device=name) for name in SIZES])


def frames(name="north"):
    """A frame at the start of each row."""
    own = feeder(name)
    return Phasors(own.time, *records.channels_of(*(np.tile(each / 3, (3, 1)) for each in (own.p, own.q))))


def save(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    return path


def raw_fleet(folder):
    """A folder for each feeder, with two files in a folder of their own."""
    for name in SIZES:
        for part, rows in (("a", slice(100)), ("b", slice(100, None))):
            write(frames(name)[rows], folder / name / "2024" / f"{part}.parquet")
    return folder


def assert_same_split(result, expected):
    assert_array_equal(result.time, expected.time)
    assert_allclose([result.pv_kw, result.load_kw], [expected.pv_kw, expected.load_kw], rtol=1e-6, atol=1e-3)
