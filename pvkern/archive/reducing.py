"""`reduce` and `reduce_devices`: from whatever holds phasors to interval means."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, Unpack

from pvkern._arrays import ArrayInput
from pvkern._saved import PathLike, is_path
from pvkern._time import Duration
from pvkern.archive.from_phasors import reduce_phasors
from pvkern.archive.from_recordings import reduce_recordings
from pvkern.archive.from_store import reduce_store
from pvkern.archive.job import Job, OnError, PhasorSource, Progress, refuse
from pvkern.archive.store import is_store
from pvkern.errors import InputError
from pvkern.io.options import ReadKeywords, ReadOptions
from pvkern.io.phasors.discover import Found, find_recordings, table_recordings
from pvkern.io.tables.memory import is_table
from pvkern.io.tables.paths import absolute, with_folders_as_devices
from pvkern.signal.capbanks import Method
from pvkern.signal.phasors import Phasors
from pvkern.signal.reduction import Reduction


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
        threads: by default, the cores that this process may use; for files, at most 4.
        store: a folder that keeps the per-second sums, so that only new or changed files are read.
        scheduler: the address of a Dask scheduler, or a `Client`, whose workers read the files.
        on_error: "skip" passes over unreadable files, and lists them in `.quality.skipped_files`.
        progress: called with the bytes of files done and in all.
        options: how to read the source, such as `device`, `tz`, `columns` or `ct_ratio`.
    """
    (reduction,) = _reduce(Job.of(locals()), source, only_one=True).values()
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
    return _reduce(Job.of(locals()), source, only_one=False)


def _reduce(job: Job, source: PhasorSource, *, only_one: bool) -> dict[str, Reduction]:
    """Send the source down the path that fits its kind."""
    if isinstance(source, Phasors) or is_path(source):
        source = [source]
    elif is_table(source) or hasattr(source, "read"):
        refuse("a table in memory", store=job.store, scheduler=job.scheduler)
        return reduce_recordings(job, Found(table_recordings(source, job.options)), only_one)
    elif not isinstance(source, Iterable):
        raise InputError(f"source must be Phasors, a table or paths, not {type(source).__name__}")
    items: Iterator[Any] = iter(source)
    head = list(islice(items, 1))
    if not (head and is_path(head[0])):
        return {"": reduce_phasors(job, chain(head, items))}
    paths = [*head, *items]
    if not all(map(is_path, paths)):
        raise InputError("source mixes paths with other things")
    if any(map(is_store, paths)):
        return reduce_store(job, paths, only_one)
    return reduce_recordings(job, find_files(job, paths)[0], only_one)


def find_files(job: Job, paths: Sequence[PathLike]) -> tuple[Found, ReadOptions]:
    """The recordings at some paths, and the options by which their devices were named."""
    paths = paths if job.scheduler is None else list(map(absolute, paths))
    options = with_folders_as_devices(job.options, paths)
    return find_recordings(paths, options), options
