import pyarrow.parquet as pq
import pytest

from pvkern import reduce
from tests import records
from tests.records import SECOND

MIDNIGHT = 1_718_064_000 * SECOND


@pytest.fixture(scope="session")
def frames():
    """Ten simulated minutes around a midnight. The file edges below cut both seconds and switchings."""
    switchings = [(100.3, -200), (299.9, -400), (420.5, 200), (500.25, 400)]
    return records.phasors(600, switchings, start=MIDNIGHT - 300 * SECOND)


@pytest.fixture(scope="session")
def whole(frames):
    result = reduce(frames)
    assert result.events.num_rows == 12
    return result


@pytest.fixture
def archive(tmp_path, frames):
    """Six files, named against their order in time."""
    folder = tmp_path / "raw"
    folder.mkdir()
    edges = [0, 12_040, 20_000, 36_100, 50_461, 60_030, len(frames)]
    for name, start, stop in zip("fedcba", edges, edges[1:], strict=False):
        write(frames[start:stop], folder / f"{name}.parquet")
    return folder


def write(frames, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(records.as_table(frames), path, row_group_size=5000)
    return path
