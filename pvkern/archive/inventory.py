"""`list_store` and `remove_from_store`."""

from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

import pyarrow as pa

from pvkern._saved import PathLike, is_path
from pvkern.archive.entries import Entry
from pvkern.archive.store import Store, is_store, open_store
from pvkern.errors import InputError, StoreError
from pvkern.io.phasors.recording import REVISION
from pvkern.io.urls import input_path

_COLUMNS = {
    "device": pa.string(),
    "file": pa.string(),
    "files": pa.int64(),
    "start": pa.timestamp("ns", "UTC"),
    "end": pa.timestamp("ns", "UTC"),
    "frames": pa.int64(),
    "phases": pa.int64(),
    "bytes": pa.int64(),
    "state": pa.string(),
}
Row = dict[str, Any]


def list_store(
    store: PathLike, *, files: PathLike | Iterable[PathLike] | None = None, device: str | None = None
) -> pa.Table:
    """What a store holds: a row for each device of each raw file, or set of channel files.

    The columns are `device`; `file`, the first of `files` raw files; `start` and `end`, the stamps of the
    first and last frame; `frames`; `phases`; `bytes` in the store; and `state`. That is "current";
    "changed" or "gone", of the raw files; "outdated", if readers were corrected since; or "damaged".

    Args:
        store: its folder.
        files: only these raw files, folders or globs. They need not exist any more.
        device: only this device. The nameless one is "".
    """
    wanted = _check(store, files, device)
    with open_store(store, to_write=False) as opened:
        return _table(_select(opened, wanted, device).values())


def remove_from_store(
    store: PathLike, *, files: PathLike | Iterable[PathLike] | None = None, device: str | None = None
) -> pa.Table:
    """Give up the sums that `list_store` lists for the same arguments, and return that list.

    At least one of `files` and `device` is needed. Raw files are not touched, and a later run that is given
    them stores them again. One file of a set of channels stands for the set.
    """
    wanted = _check(store, files, device)
    if wanted is None and device is None:
        raise InputError("say what to remove, with files= (--file) or device= (--device)")
    with open_store(store, to_write=True) as opened:
        rows = _select(opened, wanted, device)
        for path in [None] if wanted is None else wanted:
            if not any(path is None or _matches(path, row["paths"]) for row in rows.values()):
                what = [f"file {path}"] * (path is not None) + [f'device "{device}"'] * (device is not None)
                raise StoreError(
                    f"the store {store} holds no {' of '.join(what)}, so nothing was removed; see what it "
                    "holds with list_store (pvkern store list)"
                )
        for key in rows:
            opened.remove(key)
    return _table(rows.values())


def _check(store: PathLike, files: Any, device: str | None) -> list[Path] | None:
    if not (is_path(store) and is_store(store)):
        raise StoreError(f"{store} is not a pvkern store")
    if not (device is None or isinstance(device, str)):
        raise InputError(f"device must be text, not {device!r}")
    if files is None:
        return None
    paths = list(files) if isinstance(files, Iterable) and not is_path(files) else [files]
    if not all(is_path(path) and str(path) for path in paths):  # "" would be the whole working folder
        raise InputError(f"files must be paths or globs, not {files!r}")
    return [input_path(path).resolve() for path in paths]


def _select(store: Store, wanted: list[Path] | None, device: str | None) -> dict[str, Row]:
    """By key. Nothing is known of a damaged manifest but its own path, which alone selects it."""
    rows = {
        key: _describe(entry)
        for key, entry in store.entries.items()
        if device in (None, entry.origin.device)
        and (wanted is None or any(_matches(path, entry.origin.paths) for path in wanted))
    }
    for path in store.damaged:
        if device is None and (wanted is None or path in wanted):
            rows[path.stem] = {"file": str(path), "paths": {str(path)}, "state": "damaged"}
    return rows


def _matches(wanted: Path, paths: set[str]) -> bool:
    return any(path.is_relative_to(str(wanted)) or path.match(str(wanted)) for path in map(PurePath, paths))


def _describe(entry: Entry) -> Row:
    origin, (start, end) = entry.origin, entry.span or (None, None)
    now = tuple(file.now() for file in origin.files)
    states = {
        "damaged": not entry.is_intact(),
        "gone": not all(now),
        "changed": now != origin.files,
        "outdated": origin.revision < REVISION,
        "current": True,
    }
    return {
        "device": origin.device,
        "file": origin.files[0].path,
        "paths": origin.paths,
        "files": len(origin.files),
        "start": start,
        "end": end,
        "frames": entry.frames,
        "phases": len(entry.phases),
        "bytes": sum(entry.sizes.values()),
        "state": next(state for state, holds in states.items() if holds),
    }


def _table(rows: Iterable[Row]) -> pa.Table:
    ordered = sorted(rows, key=lambda row: (row.get("device", ""), row.get("start") or 0, row["file"]))
    # A name on disk need not be valid Unicode.
    printable = [row | {"file": row["file"].encode(errors="replace").decode()} for row in ordered]
    return pa.Table.from_pylist(printable, pa.schema(_COLUMNS))
