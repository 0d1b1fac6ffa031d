"""The heavy stage on Dask workers: one task for each recording, running the code that threads run."""

import pickle
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

from pvkern import __version__
from pvkern._kernels import FINGERPRINT
from pvkern.archive.parts import Keep
from pvkern.archive.summing import Summary, name_of, summarise
from pvkern.errors import InputError, PvkernError, ReadError, import_extra
from pvkern.io.phasors.recording import REVISION, Recording

_CONNECT_SECONDS = 15
_TASKS_AHEAD = 4  # for each worker thread: enough to keep it busy, and results do not pile up


def size_of(recording: Recording) -> int:
    with suppress(OSError):  # which comes again when it is read
        return sum(path.stat().st_size for path in recording.paths)
    return 0


def release() -> str:
    """What a worker must have in common with its client. Other releases find this by its name."""
    return f"pvkern {__version__} (sums of revision {REVISION}, kernels {FINGERPRINT})"


def summarise_on_cluster(
    scheduler: Any, recordings: Sequence[Recording], keeps: Sequence[Keep], advance: Callable[[int], object]
) -> Generator[tuple[int, Summary | ReadError], None, None]:
    """Like `summarise`, in the order in which tasks end. `scheduler` is an address or a `Client`."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif isinstance(scheduler, str) and scheduler:
            try:
                client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
            stack.callback(client.close)
        else:
            raise InputError(f"scheduler must be an address or a distributed.Client, not {scheduler!r}")

        waiting, running = iter(range(len(recordings))), dict[Any, int]()
        finished = distributed.as_completed(loop=client.loop)
        stack.callback(lambda: running and client.status == "running" and client.cancel(list(running)))

        def submit() -> None:
            room = _TASKS_AHEAD * max(sum(client.nthreads().values()), 2) - len(running)
            for position in islice(waiting, max(room, 0)):
                future = client.submit(_task(recordings[position], keeps[position]), pure=False)
                running[future] = position
                finished.add(future)

        submit()
        for future in finished:
            position = running.pop(future)
            try:
                outcome = future.result()
                future.release()
                submit()
            except PvkernError:
                raise
            except Exception as error:
                name = name_of(recordings[position])
                raise PvkernError(f"Dask failed on {name}: {type(error).__name__}: {error}") from error
            if isinstance(outcome, str):
                raise PvkernError(
                    f"a Dask worker has {outcome}, and this client has {release()}; install the same pvkern "
                    "on every worker, and restart them"
                )
            advance(size_of(recordings[position]))
            yield position, outcome


def _task(recording: Recording, keep: Keep) -> Callable[[], Any]:
    """A task that gives the worker's release instead of its outcome, if that is not ours.

    A nested function travels as code and the work as bytes, so the check runs whatever the worker has.
    """
    ours, check, work = release(), pickle.dumps(release), pickle.dumps((_summarise_one, recording, keep))

    def pvkern_sums() -> Any:
        try:
            theirs = pickle.loads(check)()
        except (ImportError, AttributeError):
            return "an older pvkern, or none"
        if theirs != ours:
            return theirs
        function, *arguments = pickle.loads(work)
        return function(*arguments)

    return pvkern_sums


def _summarise_one(recording: Recording, keep: Keep) -> Summary | ReadError:
    ((_, outcome),) = summarise([recording], [keep], 1, lambda size: None)
    return outcome
