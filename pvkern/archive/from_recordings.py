"""Raw files, or a table in memory, as the source."""

from contextlib import ExitStack, closing

from pvkern._threads import thread_count
from pvkern.archive.averaging import average_devices
from pvkern.archive.job import Job
from pvkern.archive.parts import Scratch
from pvkern.archive.run import Run
from pvkern.archive.store import open_store
from pvkern.errors import ReadError
from pvkern.io.phasors.discover import Found
from pvkern.signal.corrections import Corrections
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction

_READER_THREADS = 4  # each holds a decoded block, so more by default would break the bound on memory


def reduce_recordings(job: Job, found: Found, only_one: bool) -> dict[str, Reduction]:
    recordings, failures = found.recordings, found.failures
    if not (recordings or failures) and (passed_over := found.unrecognised or found.ignored):
        raise ReadError(
            f"found no phasors in {passed_over[0]} or the files beside it; give one on its own to "
            "see why, or name their columns with columns= (--columns)"
        )
    fatal = (
        min(failures, key=lambda failure: str(failure[0])) if failures and job.on_error == "raise" else None
    )
    if failures and (not recordings or (fatal and job.store is None)):
        raise (fatal or failures[0])[1]
    devices = job.choose_devices([recording.device for recording in recordings], only_one)
    # A store keeps the work that comes before the file that stops the run.
    chosen = [
        r for r in recordings if r.device in devices and not (fatal and str(r.paths[0]) > str(fatal[0]))
    ]
    with ExitStack() as stack:
        store = None if job.store is None else stack.enter_context(open_store(job.store, to_write=True))
        scratch, skip = stack.enter_context(closing(Scratch())), job.on_error == "skip"
        run = Run(scratch, store, job.scheduler, reader_threads(job), skip, job.progress)
        summaries = run.summaries(chosen, recordings)
        if fatal:
            raise fatal[1]
        return average_devices(job, summaries, devices, shared_log(job, found))


def reader_threads(job: Job) -> int:
    return job.threads or min(thread_count(None), _READER_THREADS)


def shared_log(job: Job, found: Found) -> ReadLog:
    """What was met in finding the recordings."""
    log = ReadLog(
        ignored_files=tuple(map(str, found.ignored + found.unrecognised)),
        skipped_files={str(path): str(error) for path, error in found.failures},
        corrections=Corrections.of(job.options.settings()),
    )
    if odd := found.unrecognised:
        log.warnings.append(
            f"passed over {len(odd)} file(s) that may hold data, first {odd[0]}; "
            "give it on its own to see why"
        )
    return log
