"""Work on Dask workers, which run the code that threads run."""

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple

from pvkern import __version__
from pvkern._kernels import FINGERPRINT
from pvkern.archive.parts import Keep
from pvkern.archive.summing import Summary, name_of, summarise
from pvkern.errors import InputError, PvkernError, ReadError, import_extra
from pvkern.io.phasors.recording import REVISION, Recording

_CONNECT_SECONDS = 15
_TASKS_AHEAD = 4  # for each worker thread: enough to keep it busy, and results do not pile up


class Call(NamedTuple):
    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    futures: tuple[Any, ...] = ()
    """What they hold comes before the other arguments."""


def size_of(recording: Recording) -> int:
    with suppress(OSError):  # which comes again when it is read
        return sum(path.stat().st_size for path in recording.paths)
    return 0


def release() -> str:
    """What a worker must have in common with its client. Other releases find this by its name."""
    return f"pvkern {__version__} (sums of revision {REVISION}, kernels {FINGERPRINT})"


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The `Client` that was given, or one for an address, which is closed afterwards."""
    distributed = import_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not (isinstance(scheduler, str) and scheduler):
        raise InputError(f"scheduler must be an address or a distributed.Client, not {scheduler!r}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with closing(client):
        yield client


def map_on_cluster(
    client: Any, calls: Iterable[Call], *, in_order: bool
) -> Generator[tuple[int, Any], None, None]:
    """Each call's position and its result, or the error of one that failed. None is made long before."""
    waiting, running = enumerate(calls), dict[Any, tuple[int, str]]()
    finished = import_extra("distributed", "dask").as_completed(loop=client.loop)
    try:
        while True:
            room = _TASKS_AHEAD * max(sum(client.nthreads().values()), 2) - len(running)
            for position, call in islice(waiting, max(room, 0)):
                running[future := submit(client, call)] = position, call.name
                if not in_order:
                    finished.add(future)
            if not running:
                return
            future = next(iter(running) if in_order else finished)
            position, name = running.pop(future)
            yield position, outcome_of(future, name)
            future.release()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def submit(client: Any, call: Call) -> Any:
    """A task that gives the worker's release instead of its outcome, if that is not ours.

    A nested function travels as code and the work as bytes, so the check runs whatever the worker has.
    """
    ours, check, work = release(), pickle.dumps(release), pickle.dumps((call.function, call.arguments))

    def pvkern_task(*held: Any) -> Any:
        try:
            theirs = pickle.loads(check)()
        except (ImportError, AttributeError):
            return "an older pvkern, or none"
        if theirs != ours:
            return theirs
        if refused := [each for each in held if isinstance(each, str)]:
            return refused[0]
        function, arguments = pickle.loads(work)
        return function(*held, *arguments)

    return client.submit(pvkern_task, *call.futures, pure=False)


def outcome_of(future: Any, name: str) -> Any:
    try:
        outcome = future.result()
    except PvkernError as error:
        return error
    except Exception as error:
        failure = PvkernError(f"Dask failed on {name}: {type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure
    if isinstance(outcome, str):
        raise PvkernError(
            f"a Dask worker has {outcome}, and this client has {release()}; install the same pvkern on every "
            "worker, and restart them"
        )
    return outcome


def summarise_on_cluster(
    scheduler: Any, recordings: Sequence[Recording], keeps: Sequence[Keep], advance: Callable[[int], object]
) -> Generator[tuple[int, Summary | ReadError], None, None]:
    """Like `summarise`, in the order in which tasks end."""
    calls = (Call(name_of(pair[0]), _summarise_one, pair) for pair in zip(recordings, keeps, strict=True))
    with connected(scheduler) as client, closing(map_on_cluster(client, calls, in_order=False)) as outcomes:
        for position, outcome in outcomes:
            if not isinstance(outcome, Summary | ReadError):
                raise outcome
            advance(size_of(recordings[position]))
            yield position, outcome


def _summarise_one(recording: Recording, keep: Keep) -> Summary | ReadError:
    ((_, outcome),) = summarise([recording], [keep], 1, lambda size: None)
    return outcome
