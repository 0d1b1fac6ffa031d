import errno
import json
import multiprocessing
import os
import random
import resource
import shutil
import signal
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest

from pvkern import PvkernError, PvkernWarning, ReadError, StoreError, WriteError, reduce
from tests import records
from tests.archive.conftest import write
from tests.records import assert_same

FORK = multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "sums"


def files(result):
    return result.quality.files_read, result.quality.files_reused


def stored_frames(store):
    return duckdb.sql(f"select sum(count1) from '{store}/**/*.parquet'").fetchall()[0][0]


def test_a_second_run_reads_only_what_is_new_or_changed(archive, store, frames, whole):
    last = archive / "a.parquet"
    last.unlink()
    assert files(reduce(archive, store=store)) == (5, 0)
    write(frames[60_030:65_000], last)
    assert files(reduce(archive, store=store)) == (1, 5)
    write(frames[60_030:], last)
    assert files(reduce(archive, store=store)) == (1, 5)
    again = reduce(archive, store=store)
    assert files(again) == (0, 6)
    assert_same(again, whole)
    assert stored_frames(store) == len(frames)


@pytest.mark.parametrize("settings", [{}, {"interval": "7s", "capbank": "paper"}, {"threshold_kvar": 300}])
def test_a_store_needs_no_raw_data_and_may_be_moved(archive, store, frames, settings):
    reduce(archive, store=store)
    shutil.rmtree(archive)
    assert_same(reduce(store.rename(store.with_name("moved")), **settings), reduce(frames, **settings))


def test_duckdb_and_polars_can_query_it(archive, store, whole):
    reduce(archive, store=store)
    minutes = duckdb.sql(
        f"select sum(p2_sum_kw) / sum(count2) as p from '{store}/seconds/*/*/*.parquet' "
        "group by epoch_ns(time) // 60000000000 order by min(epoch_ns(time))"
    )
    np.testing.assert_allclose(minutes.fetchnumpy()["p"], whole.p_kw[1], rtol=1e-12)
    days = (
        pl.scan_parquet(store / "seconds")
        .group_by("device", "date")
        .agg(pl.sum("frames"))
        .sort("date")
        .collect()
    )
    assert [(device, str(date), n) for device, date, n in days.rows()] == [
        ("unnamed", "2024-06-10", 36_000),
        ("unnamed", "2024-06-11", 36_000),
    ]


def test_changed_reader_settings_never_reuse_stale_parts(archive, store, frames):
    reduce(archive, store=store)
    with pytest.raises(StoreError, match="stored with ct_ratio=None"):
        reduce(store, ct_ratio=2)
    reduce(archive / "a.parquet", store=store, ct_ratio=2)
    with pytest.warns(PvkernWarning, match="different reader settings"):
        reduce(store)
    doubled = reduce(archive, store=store, ct_ratio=2)
    assert files(doubled) == (5, 1)
    assert_same([doubled], reduce(frames, ct_ratio=2))
    assert_same(reduce(store), doubled)
    assert stored_frames(store) == len(frames)


@pytest.mark.parametrize("where", [slice(-200, None), slice(100_000, 130_000)], ids=["footer", "pages"])
def test_an_unreadable_file_stops_the_run_or_is_skipped(archive, store, whole, where):
    path = archive / "d.parquet"
    good = path.read_bytes()
    path.write_bytes(good[: where.start] + bytes(len(good[where])) + good[where.stop or len(good) :])
    with pytest.raises(ReadError, match=r"d\.parquet"):
        reduce(archive, store=store)
    with pytest.warns(PvkernWarning, match="skipped 1 unreadable"):
        skipped = reduce(archive, store=store, on_error="skip")
    assert list(skipped.quality.skipped_files) == [str(path)]
    assert files(skipped) == (2, 3)
    assert skipped.quality.frames == whole.quality.frames - 16_100
    path.write_bytes(good)
    assert_same(reduce(archive, store=store), whole)


def committed(store):
    return len(list(store.glob("_sources/*.json")))


def test_sigkill_at_random_moments_loses_no_finished_part(tmp_path, store, frames, whole):
    archive, dice, interrupted = tmp_path / "many", random.Random(0), 0
    for start in range(0, len(frames), 1501):
        write(frames[start : start + 1501], archive / f"{start}.parquet")
    assert_same(reduce(archive), whole)
    for _ in range(6):
        shutil.rmtree(store, ignore_errors=True)
        for target in sorted(dice.sample(range(40), 3)):
            finished = committed(store)
            run = FORK.Process(target=reduce, args=(archive,), kwargs={"store": store})
            run.start()
            while run.is_alive() and committed(store) < target:
                time.sleep(0.001)
            time.sleep(dice.uniform(0, 0.01))
            run.kill()
            run.join()
            interrupted += run.exitcode == -signal.SIGKILL
            assert committed(store) >= finished
        finished = committed(store)
        result = reduce(archive, store=store)
        assert files(result) == (48 - finished, finished)
        assert_same(result, whole)
        assert stored_frames(store) == len(frames)
    assert interrupted


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_disk_that_fills_at_any_step_of_a_rewrite(archive, store, frames, whole, monkeypatch, call):
    real, changed = getattr(os, call), archive / "d.parquet"
    for allowed in range(3):
        assert_same(reduce(archive, store=store), whole)
        os.utime(changed, (allowed, allowed))
        calls = iter(range(allowed))

        def fill(*args, calls=calls, **keywords):
            if next(calls, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*args, **keywords)

        with monkeypatch.context() as patch:
            patch.setattr(os, call, fill)
            with pytest.raises(WriteError, match="No space left"):
                reduce(archive, store=store)
        assert_same(reduce(store), whole)
    assert files(reduce(archive, store=store)) == (1, 5)
    assert stored_frames(store) == len(frames)


def test_a_write_that_the_system_cuts_short(archive, store, whole):
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
        with pytest.raises(WriteError, match="too large"):
            reduce(archive, store=store)

    reduce(archive / "a.parquet", store=store)
    run = FORK.Process(target=limited)
    run.start()
    run.join()
    assert run.exitcode == 0
    result = reduce(archive, store=store)
    assert files(result) == (5, 1)
    assert_same(result, whole)


def test_runs_at_once_take_turns(archive, store, frames, whole):
    runs = [FORK.Process(target=reduce, args=(archive,), kwargs={"store": store}) for _ in range(4)]
    for run in runs:
        run.start()
    assert_same(reduce(archive, store=store), whole)
    for run in runs:
        run.join()
    assert [run.exitcode for run in runs] == [0] * 4
    assert stored_frames(store) == len(frames)


@pytest.mark.parametrize("pattern", ["seconds/*/*/*.parquet", "_sources/*.json"])
def test_damage_is_named_and_the_next_run_mends_it(archive, store, frames, whole, pattern):
    reduce(archive, store=store)
    victim = min(store.glob(pattern))
    victim.write_bytes(victim.read_bytes()[:300])
    with pytest.raises(StoreError, match=victim.name):
        reduce(store)
    assert_same(reduce(archive, store=store), whole)
    assert stored_frames(store) == len(frames)


def test_what_is_not_a_usable_store_is_refused_untouched(archive, store):
    with pytest.raises(StoreError, match="not a pvkern store"):
        reduce(archive, store=archive)
    assert len(list(archive.iterdir())) == 6
    reduce(archive, store=store)
    with pytest.raises(PvkernError, match="only source"):
        reduce([store, archive])
    marker = store / "_pvkern_store.json"
    marker.write_text(json.dumps(json.loads(marker.read_text()) | {"version": 2}))
    for source, keywords in ((store, {}), (archive, {"store": store})):
        with pytest.raises(StoreError, match=r"version 2.*upgrade pvkern"):
            reduce(source, **keywords)


def test_a_store_of_version_1_opens(tmp_path):
    store = shutil.copytree(Path(__file__).parent.parent / "stored" / "store_v1", tmp_path / "store")
    result = reduce(store)
    np.testing.assert_allclose(result.q_compensated_kvar, np.full((3, 3), 300), atol=0.5)
    np.testing.assert_allclose(result.p_kw, 1200, atol=0.5)
    assert result.count[0].tolist() == [7200, 7200, 3600]
    assert result.events.num_rows == reduce(records.phasors()).events.num_rows == 6


def test_files_that_were_moved_or_given_a_device_are_stored_once(archive, store, frames):
    reduce(archive, store=store)
    moved = archive.rename(archive.with_name("east"))
    doubled = reduce(moved, store=store, ct_ratio=2, device_pattern="east")
    assert_same(reduce(store), doubled)
    assert stored_frames(store) == len(frames)


def test_a_deleted_file_gives_way_to_its_replacement(archive, store, frames, whole):
    reduce(
        write(records.phasors(20, start=int(frames.time[0].astype(int)), seed=9), archive / "0.parquet"),
        store=store,
    )
    (archive / "0.parquet").unlink()
    reduce(archive, store=store)
    with records.any_warning():
        assert_same(reduce(store), whole)


def test_a_zone_does_not_outdate_files_whose_stamps_need_none(archive, store):
    reduce(archive, store=store)
    assert files(reduce(archive, store=store, tz="Europe/London")) == (0, 6)
