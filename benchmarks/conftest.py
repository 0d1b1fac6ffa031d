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
