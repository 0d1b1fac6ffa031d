"""Raw files come, change, move and go, and runs are cut short, while a plain model says what must be stored.

`PVKERN_STORE_STEPS` sets the least number of steps.
"""

import errno
import json
import os
import shutil
from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from pvkern import WriteError, reduce_devices
from pvkern.archive.inventory import list_store, remove_from_store
from tests.archive.conftest import MIDNIGHT
from tests.records import SECOND

RATE = 10
NAMES = st.sampled_from([f"{folder}/{stem}.parquet" for folder in "xy" for stem in "abc"])
DEVICES = ["", "pmu", "PMU"]
WRITES = [(os, name) for name in ("replace", "unlink", "mkdir", "rmdir", "fsync")] + [(pq, "write_table")]
TALLY = Counter()


class Raw(NamedTuple):
    devices: tuple[str, ...]
    start: int
    """Seconds from a midnight."""
    usable: tuple[int, ...]
    """Frames in each second. The rest are empty rows."""
    edition: int
    """Which shows in its power, by too little for overlapping files to disagree."""

    def kw(self, device):
        return (100 + 50 * DEVICES.index(device)) * (1 + 1e-6 * self.edition)

    def seconds(self, device):
        return {self.start + k: (n, round(self.kw(device), 6)) for k, n in enumerate(self.usable) if n}

    def write(self, path):
        frame = np.arange(RATE * len(self.usable))
        one = np.where(frame % RATE < np.repeat(self.usable, RATE), 1.0, np.nan)
        time = MIDNIGHT + self.start * SECOND + frame * SECOND // RATE
        tables = [
            pa.table(
                {"time": time, "L1MAG": 1000 * one, "L1ANG": 9 * one, "C1MAG": self.kw(name) * one}
                | {"C1ANG": 9 * one, "device": [name] * len(time)}
            )
            for name in self.devices
        ]
        pq.write_table(pa.concat_tables(tables), path, compression=None, use_dictionary=False)
        os.utime(path, (1e9, 1e9))  # as unpacking does, so that many files agree in size and time


class Killed(BaseException):
    pass


class StoreMachine(RuleBasedStateMachine):
    def __init__(self, root):
        super().__init__()
        self.root = root  # always the same, as the order of a run's writes depends on its paths
        root.mkdir()
        self.store = self.root / "sums"
        self.disk = {}
        """The raw files, by name."""
        self.model = {}
        """What the store must hold: a raw file for each name and device."""
        self.editions = count()

    def teardown(self):
        shutil.rmtree(self.root)

    def path(self, name):
        (self.root / name).parent.mkdir(exist_ok=True)
        return self.root / name

    def any_file(self, data):
        return data.draw(st.sampled_from(sorted(self.disk)))

    @rule(
        name=NAMES,
        devices=st.lists(st.sampled_from(DEVICES), min_size=1, max_size=2, unique=True),
        start=st.sampled_from([-5, -2, 0, 2, 86400]),
        usable=st.lists(st.sampled_from([RATE, RATE, 6, 0]), min_size=3, max_size=4),
    )
    def add_change_or_overlap(self, name, devices, start, usable):
        TALLY["changes" if name in self.disk else "additions"] += 1
        self.disk[name] = Raw(tuple(sorted(devices)), start, (*usable, RATE), next(self.editions))
        self.disk[name].write(self.path(name))

    @precondition(lambda self: self.disk)
    @rule(data=st.data(), target_name=NAMES, keep=st.booleans())
    def move_or_copy(self, data, target_name, keep):
        if (name := self.any_file(data)) != target_name:
            TALLY["copies" if keep else "moves"] += 1
            (shutil.copy2 if keep else shutil.move)(self.path(name), self.path(target_name))
            self.disk[target_name] = self.disk[name] if keep else self.disk.pop(name)

    @precondition(lambda self: self.disk)
    @rule(data=st.data())
    def delete(self, data):
        TALLY["deletions"] += 1
        del self.disk[name := self.any_file(data)]
        self.path(name).unlink()

    def plan_run(self, data):
        """A run on some files and perhaps one device; what it stores; and for what it gives up, why."""
        names = data.draw(st.lists(st.sampled_from(sorted(self.disk)), min_size=1, unique=True))
        only = data.draw(st.sampled_from([None, None, *self.disk[names[0]].devices]))
        stored = {(n, d): self.disk[n] for n in names for d in self.disk[n].devices if only in (None, d)}
        successors = {
            (name, device): {
                (new_name, new_device)
                for (new_name, new_device), new in stored.items()
                if (new_name == name and device not in new.devices)
                or (name not in self.disk and (new_device, new) == (device, old))
            }
            for (name, device), old in self.model.items()
        }
        after = {key: raw for key, raw in self.model.items() if not successors[key]} | stored
        paths = [self.path(name) for name in names]
        return (
            lambda: reduce_devices(paths, "1s", capbank=None, store=self.store, device=only),
            stored,
            after,
            successors,
        )

    @precondition(lambda self: self.disk)
    @rule(data=st.data())
    def run(self, data):
        TALLY["runs"] += 1
        run, stored, after, _ = self.plan_run(data)
        results = run()
        self.check_results(results, stored)
        fresh = [key for key in stored if self.model.get(key) != stored[key]]
        assert sum(result.quality.files_read for result in results.values()) == len(fresh)
        self.model = after
        named = {self.store / part["path"] for manifest in self.manifests() for part in manifest["parts"]}
        assert set(self.store.glob("seconds/*/*/*")) == named

    @precondition(lambda self: self.disk)
    @rule(data=st.data(), writes=st.integers(0, 60), killed=st.booleans())
    def interrupted_run(self, data, writes, killed):
        run, stored, after, successors = self.plan_run(data)
        self.interrupt(run, writes, killed)
        before = self.model
        self.adopt(after)
        for key in before.keys() - self.model.keys():
            assert any(self.model.get(successor) == stored[successor] for successor in successors[key])

    @rule(pick=st.integers(0, 9), by=st.sampled_from([0, 1]), writes=st.none() | st.integers(0, 15))
    def remove(self, pick, by, writes):
        if not self.model:  # no precondition: what is drawn must not depend on where a run was cut
            return
        TALLY["removals"] += 1
        key = sorted(self.model)[pick % len(self.model)]
        what = {"device": key[1]} if by else {"files": self.root / key[0]}
        after = {other: raw for other, raw in self.model.items() if other[by] != key[by]}
        if writes is None:
            assert remove_from_store(self.store, **what).num_rows == len(self.model) - len(after)
            self.model = after
        else:
            self.interrupt(lambda: remove_from_store(self.store, **what), writes, killed=True)
            self.adopt(after)

    def interrupt(self, call, writes, killed):
        """Fail one write for want of space, or as after a kill, that and all that follow."""
        made = count()

        def failing(write):
            def attempt(*args, **keywords):
                number = next(made)
                if killed and number >= writes:
                    raise Killed
                if number == writes:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return write(*args, **keywords)

            return attempt

        with pytest.MonkeyPatch.context() as patch, suppress(Killed, WriteError):
            for module, name in WRITES:
                patch.setattr(module, name, failing(getattr(module, name)))
            call()
        TALLY["interruptions"] += next(made) > writes

    def adopt(self, after):
        """Each file and device must be wholly as it was, or wholly as it was to be."""
        found, model = self.found(), {}
        for key in {*found, *self.model, *after}:
            allowed = (self.model.get(key), after.get(key))
            matching = [raw for raw in allowed if found.get(key) == (raw and raw.seconds(key[1]))]
            assert matching
            model[key] = matching[0]
        self.model = {key: raw for key, raw in model.items() if raw}

    def manifests(self):
        return [json.loads(path.read_text())["state"] for path in self.store.glob("_sources/*.json")]

    def found(self):
        """The store's contents, read without pvkern."""
        found = {}
        for manifest in self.manifests():
            seconds = found[
                str(Path(manifest["files"][0][0]).relative_to(self.root)), manifest["device"]
            ] = {}
            for part in manifest["parts"]:
                table = pq.ParquetFile(self.store / part["path"]).read(use_threads=False)
                columns = table["time"].cast(pa.int64()), table["count1"], table["p1_sum_kw"]
                for time, n, p in zip(*(column.to_pylist() for column in columns), strict=True):
                    if n:
                        seconds[(time - MIDNIGHT) // SECOND] = n, round(p / n, 6)
        return found

    def check_results(self, results, held):
        """Each second is the fullest copy among files that exist, or else one from a deleted file."""
        assert set(results) == {device for _, device in held}
        for device, result in results.items():
            copies = [(n in self.disk, raw.seconds(d)) for (n, d), raw in held.items() if d == device]
            seconds = ((result.time.view(np.int64) - MIDNIGHT) // SECOND).tolist()
            assert seconds == sorted({second for _, copy in copies for second in copy})
            for second, n, p in zip(seconds, result.count[0], result.p_kw[0], strict=True):
                existing = [copy[second] for exists, copy in copies if exists and second in copy]
                assert (n, round(p, 6)) in (existing or [copy.get(second) for _, copy in copies])
                assert not existing or n == max(existing)[0]

    @invariant()
    def the_store_holds_the_model(self):
        TALLY["steps"] += bool(self.disk or self.model)
        assert self.found() == {key: raw.seconds(key[1]) for key, raw in self.model.items()}
        if self.model:
            self.check_results(reduce_devices(self.store, "1s", capbank=None), self.model)
            assert list_store(self.store).num_rows == len(self.model)


@pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning")
def test_the_store_follows_its_model(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "fsync", lambda file: None)  # no power is cut here
    steps = int(os.environ.get("PVKERN_STORE_STEPS", 300))
    run_state_machine_as_test(
        lambda: StoreMachine(tmp_path.resolve() / "world"),
        settings=settings(max_examples=max(40, 10 + steps // 20), stateful_step_count=40),
    )
    print(dict(TALLY))
    assert TALLY["steps"] >= steps
