"""One call of `reduce`: its arguments checked, and its source sent down the path that fits it."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from copy import deepcopy
from dataclasses import dataclass, fields
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pvkern._arrays import ArrayInput
from pvkern._saved import PathLike, State
from pvkern._threads import thread_count
from pvkern._time import Duration
from pvkern.archive.ordering import in_time_order
from pvkern.archive.parts import Scratch
from pvkern.archive.run import Run
from pvkern.archive.store import is_store, open_store
from pvkern.archive.summing import Summary
from pvkern.errors import InputError, ReadError, StoreError
from pvkern.io.discover import Found, find_recordings
from pvkern.io.memory import is_table, table_recordings
from pvkern.io.options import ReadKeywords, ReadOptions, apply_options
from pvkern.signal.capbanks import Method
from pvkern.signal.phasors import Phasors
from pvkern.signal.quality import Intake
from pvkern.signal.reducer import Reducer
from pvkern.signal.reduction import Reduction
from pvkern.signal.wiring import Mends

PhasorSource: TypeAlias = Phasors | Iterable[Phasors] | PathLike | Iterable[PathLike] | Any
"""Or a table that speaks Arrow."""
OnError: TypeAlias = Literal["raise", "skip"]
Progress: TypeAlias = Callable[[int, int], object]

_READER_THREADS = 4  # each holds a decoded block, so more by default would break the bound on memory
_OF_STAMPS = {"tz", "date_order"}  # a file keeps these only if its stamps need them
_FOR_ARRAYS = {"pt_ratio", "ct_ratio", "reverse_ct", "pairing", "tz"}


@dataclass
class Job:
    interval: Duration
    capbank: Method | None
    threshold_kvar: float
    banks_on_kvar: ArrayInput
    threads: int | None
    store: PathLike | None
    scheduler: Any
    on_error: OnError
    progress: Progress | None
    keywords: ReadKeywords

    def __post_init__(self) -> None:
        if self.on_error not in ("raise", "skip"):
            raise InputError(f'on_error must be "raise" or "skip", not {self.on_error!r}')
        if not (self.store is None or _is_path(self.store)):
            raise InputError(f"store must be the path of a folder, not {self.store!r}")
        known = [option.name for option in fields(ReadOptions)]
        if unknown := [name for name in self.keywords if name not in known]:
            raise InputError(
                f"{unknown[0]} is no argument of reduce; the reader's options are {', '.join(known)}"
            )
        self.options = ReadOptions(**self.keywords)
        self._new_reducer()  # so that a bad argument fails before a long read

    def reduce(self, source: PhasorSource, *, only_one: bool) -> dict[str, Reduction]:
        if isinstance(source, Phasors) or _is_path(source):
            source = [source]
        elif is_table(source):
            self._refuse("a table in memory", store=self.store, scheduler=self.scheduler)
            return self._from_recordings(Found(table_recordings(source, self.options)), only_one)
        elif not isinstance(source, Iterable):
            raise InputError(f"source must be Phasors, a table or paths, not {type(source).__name__}")
        items: Iterator[Any] = iter(source)
        head = list(islice(items, 1))
        if not (head and _is_path(head[0])):
            return {"": self._from_phasors(chain(head, items))}
        paths = [*head, *items]
        if not all(map(_is_path, paths)):
            raise InputError("source mixes paths with other things")
        if any(map(is_store, paths)):
            return self._from_store(paths, only_one)
        # Workers have another working directory.
        found = find_recordings(
            paths if self.scheduler is None else [Path(p).absolute() for p in paths], self.options
        )
        return self._from_recordings(found, only_one)

    def _new_reducer(self) -> Reducer:
        return Reducer(
            self.interval,
            capbank=self.capbank,
            threshold_kvar=self.threshold_kvar,
            banks_on_kvar=self.banks_on_kvar,
            threads=self.threads,
        )

    @staticmethod
    def _refuse(kind: str, **arguments: object) -> None:
        if given := [name for name, value in arguments.items() if value is not None]:
            raise InputError(f"{given[0]} applies to raw files, not to {kind}")

    def _from_phasors(self, chunks: Iterable[Any]) -> Reduction:
        for_files = {name: value for name, value in self.keywords.items() if name not in _FOR_ARRAYS}
        self._refuse("Phasors", store=self.store, scheduler=self.scheduler, **for_files)
        mended = (
            apply_options(chunk, self.options) if isinstance(chunk, Phasors) else chunk for chunk in chunks
        )
        return self._new_reducer()._reduce_phasors(
            mended, Intake(mends=_mends(self.options.settings())), self.options.tz
        )

    def _from_store(self, paths: list[PathLike], only_one: bool) -> dict[str, Reduction]:
        if len(paths) > 1:
            raise InputError(
                "a store must be the only source; to add files to it, give it as store= (--store)"
            )
        if self.store is None or Path(self.store).resolve() != Path(paths[0]).resolve():
            self._refuse("a store", store=self.store)
        with open_store(paths[0], to_write=False) as store:
            contents = store.contents()
            if not contents:
                raise StoreError(f"the store {paths[0]} is empty")
            devices = self._choose([summary.device for summary, _ in contents], only_one)
            for device in devices:
                self._check_settings([entry for entry in contents if entry[0].device == device])
            return self._average(
                [summary for summary, _ in contents],
                devices,
                Intake(mends=_mends(next(s for summary, s in contents if summary.device in devices))),
            )

    def _check_settings(self, stored: list[tuple[Summary, State]]) -> None:
        """Reader options cannot change sums that are already made."""
        asked, default = self.options.settings(), ReadOptions().settings()
        for summary, settings in stored:
            for name in asked.keys() - _OF_STAMPS:
                if asked[name] not in (default[name], settings.get(name)):
                    raise StoreError(
                        f"{summary.name} was stored with {name}={settings.get(name)}; "
                        "to change that, reduce the raw files into the store again"
                    )
        first, usual = stored[0]
        differing = (
            summary for summary, own in stored if any(own[k] != usual[k] for k in own.keys() - _OF_STAMPS)
        )
        if other := next(differing, None):
            first.intake.warnings.append(
                f"{first.name} and {other.name} were stored with different reader settings; "
                "unless that is meant, reduce all the raw files into the store again"
            )

    def _from_recordings(self, found: Found, only_one: bool) -> dict[str, Reduction]:
        recordings, failures = found.recordings, found.failures
        if not (recordings or failures) and (passed_over := found.unrecognised or found.ignored):
            raise ReadError(
                f"found no phasors in {passed_over[0]} or the files beside it; give one on its own to "
                "see why, or name their columns with columns= (--columns)"
            )
        fatal = (
            min(failures, key=lambda failure: failure[0]) if failures and self.on_error == "raise" else None
        )
        if failures and (not recordings or (fatal and self.store is None)):
            raise (fatal or failures[0])[1]
        devices = self._choose([recording.device for recording in recordings], only_one)
        # A store keeps the work that comes before the file that stops the run.
        chosen = [r for r in recordings if r.device in devices and not (fatal and r.paths[0] > fatal[0])]
        threads = self.threads or min(thread_count(None), _READER_THREADS)
        with ExitStack() as stack:
            store = None if self.store is None else stack.enter_context(open_store(self.store, to_write=True))
            scratch, skip = stack.enter_context(closing(Scratch())), self.on_error == "skip"
            run = Run(scratch, store, self.scheduler, threads, skip, self.progress)
            summaries = run.summaries(chosen)
            if fatal:
                raise fatal[1]
            shared = Intake(
                ignored_files=tuple(map(str, found.ignored + found.unrecognised)),
                skipped_files={str(path): str(error) for path, error in failures},
                mends=_mends(self.options.settings()),
            )
            if odd := found.unrecognised:
                shared.warnings.append(
                    f"passed over {len(odd)} file(s) that may hold data, first {odd[0]}; "
                    "give it on its own to see why"
                )
            return self._average(summaries, devices, shared)

    def _choose(self, found: list[str], only_one: bool) -> list[str]:
        devices, wanted = sorted(set(found)), self.options.device
        listed = ", ".join(f'"{device}"' for device in devices)
        if wanted is not None:
            if wanted not in devices:
                raise ReadError(f'there is no device "{wanted}"; the devices are {listed}')
            return [wanted]
        if only_one and len(devices) > 1:
            raise ReadError(
                f"there are {len(devices)} devices: {listed}; choose one with device= (--device), "
                "or take each with reduce_devices (pvkern reduce --all-devices)"
            )
        return devices or [""]

    def _average(self, summaries: list[Summary], devices: list[str], shared: Intake) -> dict[str, Reduction]:
        results = {}
        for device in devices:
            intake = deepcopy(shared)
            stream = in_time_order([summary for summary in summaries if summary.device == device], intake)
            label = f"{device}: " if len(devices) > 1 else ""
            results[device] = self._new_reducer()._reduce_stretches(stream, intake, self.options.tz, label)
        return results


def _mends(settings: State) -> Mends:
    return Mends(settings["pairing"] or (), settings["reverse_ct"] or ())


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)
