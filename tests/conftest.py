import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured():
    """The folder of measured data, which is not part of the project."""
    folder = os.environ.get("PVKERN_DATA")
    if not folder:
        pytest.skip("set PVKERN_DATA to the folder of measured data")
    return (ROOT / folder).resolve()


@pytest.fixture(scope="module")
def client():
    """A real scheduler and two worker processes, on 127.0.0.1."""
    import distributed

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        ) as workers,
        distributed.Client(workers, set_as_default=False) as connected,
    ):
        yield connected
