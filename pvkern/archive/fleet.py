"""An archive of many devices as a piece of work for each, which can be done here or on a worker."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeAlias

from pvkern._saved import PathLike
from pvkern._time import Duration
from pvkern.archive.averaging import average_devices
from pvkern.archive.from_recordings import reader_threads, reduce_recordings, shared_log
from pvkern.archive.from_store import open_source, stored_summaries
from pvkern.archive.job import Job
from pvkern.archive.parts import Scratch
from pvkern.archive.reducing import find_files
from pvkern.archive.run import Run
from pvkern.archive.store import is_store, open_store
from pvkern.archive.summing import Summary
from pvkern.errors import PvkernError, ReadError, StoreError
from pvkern.io.cells.names import device_in_path
from pvkern.io.phasors.discover import Found
from pvkern.io.phasors.recording import Recording
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction

Work: TypeAlias = Callable[[Duration], Reduction] | PvkernError
"""What reduces a device to an interval, and can be pickled; or why nothing can."""

_BATCH = 512
"""Recordings that go into a store together: enough to keep a cluster busy."""


class Devices(NamedTuple):
    total: int
    work: Iterable[tuple[str, Work]]


@contextmanager
def devices_in(job: Job, paths: Sequence[PathLike]) -> Iterator[Devices]:
    """A store stays locked until the block ends, as the work reads it."""
    threads = job.threads if job.scheduler is None else 1
    alone = replace(job, store=None, scheduler=None, progress=None, threads=threads)
    if any(map(is_store, paths)):
        with open_source(job, paths, only_one=False) as (store, entries):
            work: dict[str, Work] = {}
            for device, own in entries.items():
                try:
                    work[device] = _averaging(alone, device, *stored_summaries(job, store, own))
                except StoreError as error:
                    work[device] = error
            yield Devices(len(work), work.items())
        return
    found, strays = _by_device(job, paths)
    if job.store is None:
        reading = [(device, partial(_reduce, alone, own)) for device, own in found.items()]
        yield Devices(len(found) + len(strays), [*reading, *strays])
        return
    with open_store(job.store, to_write=True) as store, closing(Scratch()) as scratch:
        run = Run(scratch, store, job.scheduler, reader_threads(job), skip_errors=True, progress=None)
        yield Devices(len(found) + len(strays), chain(_through(run, job, alone, found), strays))


def _by_device(job: Job, paths: Sequence[PathLike]) -> tuple[dict[str, Found], list[tuple[str, Work]]]:
    """Each device's files, and by its path each unreadable file whose device cannot be told."""
    whole, options = find_files(job, paths)
    if not whole.recordings:
        reduce_recordings(replace(job, store=None), whole, only_one=False)  # which says what is wrong
    found: dict[str, Found] = defaultdict(Found)
    for recording in whole.recordings:
        found[recording.device].recordings.append(recording)
    strays: list[tuple[str, Work]] = []
    for path, error in whole.failures:
        if (device := device_in_path(path, options)) or device in found:
            found[device].failures.append((path, error))
        else:
            strays.append((str(path), error))
    for path in whole.unrecognised:
        if device := device_in_path(path, options):
            found[device].unrecognised.append(path)
        elif found:
            found[min(found)].unrecognised.append(path)
    return {device: found[device] for device in job.choose_devices(list(found), only_one=False)}, strays


def _through(run: Run, job: Job, alone: Job, found: Mapping[str, Found]) -> Iterator[tuple[str, Work]]:
    """Bring the store up to date a batch of devices at a time, so that results come from the start."""
    sharing: dict[tuple[Path, ...], list[Recording]] = defaultdict(list)
    for recording in (each for own in found.values() for each in own.recordings):
        sharing[recording.paths].append(recording)
    for batch in _batches(found):
        recordings = [each for device in batch for each in found[device].recordings]
        beside = [each for paths in {it.paths for it in recordings} for each in sharing[paths]]
        summaries: dict[str, list[Summary]] = defaultdict(list)
        for summary in run.summaries(recordings, beside):
            summaries[summary.device].append(summary)
        for device in batch:
            log = shared_log(job, found[device])
            logs = (log, *(summary.log for summary in summaries[device]))
            unread = [message for each in logs for message in each.skipped_files.values()]
            if unread and job.on_error == "raise":
                yield device, ReadError(unread[0])
            else:
                yield device, _averaging(alone, device, summaries[device], log)


def _batches(found: Mapping[str, Found]) -> Iterator[list[str]]:
    batch, size = [], 0
    for device, own in found.items():
        batch.append(device)
        if (size := size + len(own.recordings)) >= _BATCH:
            yield batch
            batch, size = [], 0
    yield batch


def _averaging(job: Job, device: str, summaries: list[Summary], log: ReadLog) -> Work:
    return partial(_average, job, device, summaries, log)


def _average(job: Job, device: str, summaries: list[Summary], log: ReadLog, interval: Duration) -> Reduction:
    return average_devices(replace(job, interval=interval), summaries, [device], log)[device]


def _reduce(job: Job, found: Found, interval: Duration) -> Reduction:
    (reduction,) = reduce_recordings(replace(job, interval=interval), found, only_one=True).values()
    return reduction
