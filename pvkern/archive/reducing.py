"""`reduce` and `reduce_devices`: from whatever holds phasors to interval means."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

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
from pvkern.io.discover import find_recordings
from pvkern.io.memory import is_table, table_recordings
from pvkern.io.options import ReadKeywords, ReadOptions, apply_options
from pvkern.io.recording import Recording
from pvkern.signal.capbanks import Method
from pvkern.signal.phasors import Phasors
from pvkern.signal.quality import Intake
from pvkern.signal.reducer import Reducer
from pvkern.signal.reduction import Reduction

PhasorSource: TypeAlias = Phasors | Iterable[Phasors] | PathLike | Iterable[PathLike] | Any
"""Or a table that speaks Arrow."""
OnError: TypeAlias = Literal["raise", "skip"]
Progress: TypeAlias = Callable[[int, int], object]

_READER_THREADS = 8  # each holds a decoded block, so more by default would break the bound on memory
_FOR_ARRAYS = {"pt_ratio", "ct_ratio", "reverse_ct", "pairing", "tz"}


def reduce(
    source: PhasorSource,
    interval: Duration = "1min",
    *,
    capbank: Method | None = "settled",
    threshold_kvar: float = 90.0,
    banks_on_kvar: ArrayInput = 0.0,
    threads: int | None = None,
    store: PathLike | None = None,
    scheduler: Any = None,
    on_error: OnError = "raise",
    progress: Progress | None = None,
    **options: Unpack[ReadKeywords],
) -> Reduction:
    """Mean P and Q of one device over intervals, with capacitor switching detected and compensated.

    Args:
        source: `Phasors`, an iterable of them in time order, an Arrow, pandas or Polars table, or paths:
            files, folders, globs, or one store.
        interval: a whole number of seconds.
        capbank: "settled", "paper" (Algorithm 1 of Kara et al. 2016) or None.
        threshold_kvar: the least step in a phase's Q that counts as a switching.
        banks_on_kvar: the size, a phase, of the banks that are on when the record starts.
        threads: by default, the cores that this process may use; for files, at most 8.
        store: a folder that keeps the per-second sums, so that only new or changed files are read.
        scheduler: the address of a Dask scheduler, or a `Client`, whose workers read the files.
        on_error: "skip" passes over unreadable files, and lists them in `.quality.skipped_files`.
        progress: called with the bytes of files done and in all.
        options: how to read the source, such as `device`, `tz`, `columns` or `ct_ratio`.
    """
    job = _Job(
        interval,
        capbank,
        threshold_kvar,
        banks_on_kvar,
        threads,
        store,
        scheduler,
        on_error,
        progress,
        options,
    )
    (reduction,) = job.reduce(source, only_one=True).values()
    return reduction


def reduce_devices(
    source: PhasorSource,
    interval: Duration = "1min",
    *,
    capbank: Method | None = "settled",
    threshold_kvar: float = 90.0,
    banks_on_kvar: ArrayInput = 0.0,
    threads: int | None = None,
    store: PathLike | None = None,
    scheduler: Any = None,
    on_error: OnError = "raise",
    progress: Progress | None = None,
    **options: Unpack[ReadKeywords],
) -> dict[str, Reduction]:
    """Like `reduce`, for every device in the source: a result for each name. A nameless device's is ""."""
    job = _Job(
        interval,
        capbank,
        threshold_kvar,
        banks_on_kvar,
        threads,
        store,
        scheduler,
        on_error,
        progress,
        options,
    )
    return job.reduce(source, only_one=False)


@dataclass
class _Job:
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
            return self._from_recordings(table_recordings(source, self.options), [], only_one)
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
        return self._from_recordings(found.recordings, found.failures, only_one)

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
        return self._new_reducer()._reduce_phasors(mended, self.options.tz)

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
            return self._average([summary for summary, _ in contents], devices, {})

    def _check_settings(self, stored: list[tuple[Summary, State]]) -> None:
        """Reader options cannot change sums that are already made. `tz` also serves the diagnosis."""
        asked, default = self.options.settings(), ReadOptions().settings()
        for summary, settings in stored:
            for name in asked.keys() - {"tz"}:
                if asked[name] not in (default[name], settings.get(name)):
                    raise StoreError(
                        f"{summary.name} was stored with {name}={settings.get(name)}; "
                        "to change that, reduce the raw files into the store again"
                    )
        first, usual = stored[0]
        if other := next((summary for summary, settings in stored if settings != usual), None):
            first.intake.warnings.append(
                f"{first.name} and {other.name} were stored with different reader settings; "
                "unless that is meant, reduce all the raw files into the store again"
            )

    def _from_recordings(
        self, recordings: list[Recording], failures: Sequence[tuple[Path, ReadError]], only_one: bool
    ) -> dict[str, Reduction]:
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
            run = Run(scratch, store, self.options.settings(), self.scheduler, threads, skip, self.progress)
            summaries = run.summaries(chosen)
            if fatal:
                raise fatal[1]
            return self._average(summaries, devices, {str(path): str(error) for path, error in failures})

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

    def _average(
        self, summaries: list[Summary], devices: list[str], skipped: dict[str, str]
    ) -> dict[str, Reduction]:
        results = {}
        for device in devices:
            intake = Intake(skipped_files=dict(skipped))
            stream = in_time_order([summary for summary in summaries if summary.device == device], intake)
            label = f"{device}: " if len(devices) > 1 else ""
            results[device] = self._new_reducer()._reduce_stretches(stream, intake, self.options.tz, label)
        return results


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)
