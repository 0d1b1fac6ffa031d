"""pvkern inside other people's software: their threads, their processes, their settings."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pvkern
from pvkern.simulate import Feeder
from tests import records
from tests.archive.conftest import write
from tests.io.writers import make_record, write_csv, write_parquet

PACKAGE = Path(pvkern.__file__).parent


def job(path):
    truth = Feeder(2).truth()
    with records.any_warning():
        split = pvkern.disaggregate(truth.time, truth.p_kw, truth.q_kvar, truth.proxy)
    return np.concatenate([pvkern.reduce(path, threads=2).q_compensated_kvar.ravel(), split.pv_kw])


@pytest.fixture
def path(tmp_path):
    return write(records.phasors(), tmp_path / "day.parquet")


def test_calls_from_several_threads_at_once(path):
    with records.any_warning(), ThreadPoolExecutor(6) as pool:
        results = list(pool.map(job, [path] * 12))
    np.testing.assert_array_equal(results, [job(path)] * 12)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_child_processes_after_the_parent_has_worked(path, method):
    expected = job(path)
    with multiprocessing.get_context(method).Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(job, [path]).get(240), expected)


def python(code, **keywords):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **keywords)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_an_install_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would be, which stops root too."""
    shutil.copytree(PACKAGE, tmp_path / "pvkern", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "pvkern" / "_kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    env = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    code = "import pvkern; print(pvkern.__file__, pvkern.power([1e3], [60], [4], [0]).p_kw.round(9))"
    output = python(code, cwd=tmp_path, env=env | {"HOME": str(tmp_path / "home")})
    assert output == f"{tmp_path / 'pvkern' / '__init__.py'} [2.]\n"
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_library_prints_nothing_and_leaves_the_hosts_settings_alone(path):
    code = f"""
import logging, sys, threading, warnings, numba, numpy, pyarrow
def settings():
    return (pyarrow.cpu_count(), pyarrow.io_thread_count(), numpy.geterr(), list(logging.root.handlers),
            logging.root.level, numba.config.CACHE_DIR, warnings.showwarning, threading.active_count())
before = settings()
import pvkern
assert len(pvkern.reduce({str(path)!r}).time) == 3
assert settings() == before
assert not {{"pandas", "distributed", "matplotlib"}} & set(sys.modules)
"""
    assert python(code) == ""


def test_import_and_help_load_nothing_heavy():
    code = """
import contextlib, sys, pvkern.cli
with contextlib.suppress(SystemExit):
    pvkern.cli.main(["reduce", "--help"])
assert not {"numba", "numpy", "pyarrow"} & set(sys.modules)
"""
    assert "examples:" in python(code)


def test_every_public_name_is_there_and_documented():
    manual = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for name in pvkern.__all__:
        assert getattr(pvkern, name).__doc__
        assert f"`{name}" in manual


def test_a_small_file_compiles_no_decoder(tmp_path):
    record = make_record()
    paths = write_parquet(record, tmp_path / "a.parquet"), write_csv(record, tmp_path / "a.csv.gz")
    code = f"""
import pvkern
from pvkern._kernels import dat, delimited, headers, paged_power, pages
for path in {list(map(str, paths))}:
    assert pvkern.reduce(path).quality.frames == 360
decoders = dat.sum_records, delimited.parse_rows, headers.find_chunks, pages.decode_pages
assert not any(decoder.signatures for decoder in (*decoders, paged_power.sum_pages))
"""
    assert python(code) == ""
