"""`reduce` and `reduce_devices`: from whatever holds phasors to interval means."""

from typing import Any, Unpack

from pvkern._arrays import ArrayInput
from pvkern._saved import PathLike
from pvkern._time import Duration
from pvkern.archive.job import Job, OnError, PhasorSource, Progress
from pvkern.io.options import ReadKeywords
from pvkern.signal.capbanks import Method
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
    job = Job(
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
    job = Job(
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
