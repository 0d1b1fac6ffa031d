"""Files that are whole or absent, and the versioned JSON in which pvkern saves its state."""

import base64
import errno
import hashlib
import json
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pvkern.errors import InputError, StoreError, WriteError

PathLike: TypeAlias = str | os.PathLike[str]
State: TypeAlias = dict[str, Any]
"""JSON's values, and NumPy arrays of numbers or booleans."""
Restored = TypeVar("Restored")

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0, 1.0, 2.0)
"""Seconds to wait for a reader to close a file: Windows lets none be replaced while it is open."""


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_url(path: object) -> bool:
    return isinstance(path, str) and bool(re.match(r"[A-Za-z][\w+.-]+://", path))


def as_path(path: PathLike) -> Path:
    """A path on this machine that a user gave, with `~` as their home."""
    if is_url(path):
        raise InputError(f"{path} is a URL, but outputs, stores and saved models must be on a file system")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path's raises for a name such as ~draft.csv


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's errors, such as a full disk, into a `WriteError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}"
        ) from error


def sync_folder(folder: Path) -> None:
    """Make the names in a folder durable. Windows and some network file systems cannot, and need not."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EBADF, errno.ENOTSUP, errno.ENOSYS):
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, durably."""
    if not folder.is_dir():
        if folder.parent != folder:
            make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def put_in_place(scratch: Path, target: Path) -> None:
    """Rename a finished file, so that even after a power cut `target` is the old file or the new."""
    with scratch.open("rb+") as written:
        os.fsync(written.fileno())
    for pause in (*_PAUSES, None):
        try:
            scratch.replace(target)
            break
        except PermissionError:
            if pause is None:
                raise
            time.sleep(pause)
    sync_folder(target.parent)


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write, which replaces `path` only if the block succeeds."""
    target = as_path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    with writing(path):
        try:
            yield scratch
            put_in_place(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)


def save_state(path: PathLike, kind: str, version: int, state: Mapping[str, Any]) -> None:
    body = json.loads(json.dumps(state, default=_encode))
    document = {"format": f"pvkern.{kind}", "version": version, "sha256": _digest(body), "state": body}
    with whole_file(path) as scratch:
        scratch.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def load_state(path: PathLike, kind: str, version: int, restore: Callable[[State], Restored]) -> Restored:
    """What `restore` makes of the state in a file of this `kind`, unless that is damaged or too new."""
    try:
        document = json.loads(as_path(path).read_bytes())
        if document["format"] != f"pvkern.{kind}":
            raise StoreError(f"{path} holds a {document['format']}, not a pvkern.{kind}")
        if document["version"] > version:
            raise StoreError(
                f"{path} has format version {document['version']}, and this pvkern reads up to "
                f"{version}; upgrade pvkern"
            )
        if document["sha256"] != _digest(document["state"]):
            raise StoreError(f"{path} is damaged: it does not match its checksum")
        return restore(json.loads(json.dumps(document["state"]), object_hook=_decode))
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise StoreError(f"{path} is damaged, or is not a saved pvkern.{kind}") from error


def _digest(body: State) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _encode(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"cannot save a {type(value).__name__}")
    data = base64.b64encode(value.tobytes()).decode()
    return {"dtype": value.dtype.str, "shape": value.shape, "base64": data}


def _decode(item: State) -> object:
    if item.keys() != {"dtype", "shape", "base64"}:
        return item
    array = np.frombuffer(base64.b64decode(item["base64"]), item["dtype"]).reshape(item["shape"])
    return array.astype(array.dtype.newbyteorder("="))
