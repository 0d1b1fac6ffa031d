"""The lock that lets one run at a time into a store."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pvkern.errors import PvkernWarning, StoreError, warn

_QUIET_SECONDS = 1.0


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Wait for any other run to end. It is a `StoreError` if the file system has no locks."""
    from filelock import FileLock, Timeout

    _check_locks(root)
    lock = FileLock(root / ".lock")
    try:
        lock.acquire(_QUIET_SECONDS)
    except Timeout:
        with suppress(PvkernWarning):  # a host that makes errors of doubtful results must still wait
            warn([f"another run is using the store {root}; waiting for it to end"])
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _check_locks(root: Path) -> None:
    """filelock takes some refusals for a busy lock, and waits for ever. Nobody can hold a new file's."""
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=root, prefix=".") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise StoreError(
                f"cannot lock the store {root}: its file system does not support flock ({error.strerror}); "
                "mount it with locks, or write the store on another disk and copy it there"
            ) from error
