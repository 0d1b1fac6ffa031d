"""Fitting and splitting, through `disaggregate`."""

from functools import partial

import numpy as np
import pytest

import pvkern
from benchmarks import data, peers
from benchmarks.test_memory import ours


@pytest.fixture(scope="module")
def year():
    return data.feeder("year").truth()


@pytest.mark.parametrize(
    ("days", "contender"), [(365, "pvkern"), (365, "lstsq"), (30, "pvkern"), (30, "cvxpy")]
)
def test_csge(race, year, days, contender):
    time, *series = (column[: days * 1440] for column in year[:4])

    def csge():
        result = pvkern.disaggregate(time, *series, method="csge", night_below=0)
        return result.pv_kw, result.load_kw

    calls = {
        "pvkern": csge,
        "lstsq": partial(peers.lstsq_csge, *series),
        "cvxpy": partial(peers.cvxpy_csge, *series),
    }
    np.testing.assert_allclose(race(f"csge {days}d", contender, calls[contender]), csge(), atol=0.01)


@pytest.mark.filterwarnings("ignore:.*window=")  # one fit to a whole year is what is timed
@pytest.mark.parametrize("contender", ["pvkern", "20 reduces"])
def test_adaptive(race, year, day, contender):
    if contender == "pvkern":
        call = partial(pvkern.disaggregate, *year[:4], method="adaptive", tz=data.feeder("year").tz)
        assert np.std(race("adaptive", contender, call).pv_kw - year.pv_kw) < 500
    else:
        assert len(race("adaptive", contender, lambda: [ours(day()) for _ in range(20)])) == 20
