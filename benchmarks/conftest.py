from functools import cache

import numpy as np
import pytest

from benchmarks import data

SECONDS_A_LAP = 0.6
"""For each contender, after a first lap of one round."""
_took = {}


@pytest.fixture(scope="session")
def day():
    """One simulated feeder-day in memory, by float type."""
    return cache(lambda dtype="float32": data.joined(data.hours("day", np.dtype(dtype))))


@pytest.fixture
def race(benchmark):
    """Time one contender in a job, and return its answer to be checked."""

    def run(job, contender, call):
        benchmark.group = job
        benchmark.extra_info["contender"] = contender
        if (job, contender) not in _took and job != "first run":
            call()  # which may compile
        rounds = min(max(round(SECONDS_A_LAP / _took.get((job, contender), SECONDS_A_LAP)), 1), 200)
        answer = benchmark.pedantic(call, rounds=rounds)
        _took[job, contender] = benchmark.stats.stats.min
        return answer

    return run


@pytest.fixture(autouse=True, params=range(4))
def lap(request):
    """Everything runs four times, a minute apart, as a shared machine has slow spells that long."""


def pytest_collection_modifyitems(items):
    def job(item):
        settings = {
            name: value for name, value in item.callspec.params.items() if name not in ("contender", "lap")
        }
        return item.originalname, str(settings)

    jobs = list(dict.fromkeys(map(job, items)))
    items.sort(key=lambda item: (item.callspec.params["lap"], jobs.index(job(item))))
