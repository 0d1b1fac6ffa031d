from functools import cache

import numpy as np
import pytest

from benchmarks import data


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
        return benchmark(call)

    return run


@pytest.fixture(autouse=True, params=range(3))
def lap(request):
    """Everything runs three times, minutes apart, as a shared machine has slow spells that last so long."""


def pytest_collection_modifyitems(items):
    def job(item):
        settings = {
            name: value for name, value in item.callspec.params.items() if name not in ("contender", "lap")
        }
        return item.originalname, str(settings)

    jobs = list(dict.fromkeys(map(job, items)))
    items.sort(key=lambda item: (item.callspec.params["lap"], jobs.index(job(item))))
