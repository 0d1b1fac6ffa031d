import hashlib
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

# Numba's cache misses edits to helpers and ignores NUMBA_BOUNDSCHECK, so each state of both gets its own.
_kernels = b"".join(path.read_bytes() for path in sorted((ROOT / "pvkern" / "_kernels").glob("*.py")))
_key = hashlib.sha256(_kernels + os.environ.get("NUMBA_BOUNDSCHECK", "").encode()).hexdigest()[:16]
os.environ["NUMBA_CACHE_DIR"] = str(Path(tempfile.gettempdir()) / f"pvkern-test-cache-{_key}")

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
