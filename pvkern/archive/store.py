"""A folder that keeps every recording's per-second sums.

    _pvkern_store.json                         the format version
    _gone.json                                 the order in which raw files were found to be deleted
    seconds/device=D/date=YYYY-MM-DD/*.parquet the parts
    _sources/KEY.json                          a recording's manifest: its files, settings and parts
    _staging/KEY/                              parts being written

Writing a manifest, which is atomic, is what commits a recording. Parts that no manifest names are the
remains of an interrupted run, and the next run clears them. One run at a time holds the store's lock.
"""

import shutil
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from pvkern._saved import (
    PathLike,
    as_path,
    is_url,
    load_state,
    make_folder,
    put_in_place,
    save_state,
    sync_folder,
    writing,
)
from pvkern.archive.entries import Entry, Origin
from pvkern.archive.locking import locked
from pvkern.archive.parts import FORMAT_VERSION
from pvkern.archive.succession import is_fuller_set, links, overwrite_warnings, supersedes
from pvkern.archive.summing import Summary
from pvkern.errors import StoreError
from pvkern.io.tables.paths import STORE_MARKER

_GONE = "_gone.json"
_LONGEST_NAME = 200


def is_store(path: PathLike) -> bool:
    return not is_url(path) and (as_path(path) / STORE_MARKER).is_file()


class Store:
    """An open, locked store."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.entries: dict[str, Entry] = {}
        self.damaged: dict[Path, StoreError] = {}
        """Manifests that cannot be read. Each is named by its key."""
        self._linked: dict[Hashable, set[str]] = defaultdict(set)
        self._folder_owners: dict[str, str] = {}
        for path in sorted((root / "_sources").glob("*.json")):
            try:
                self._add(path.stem, Entry.load(root, path))
            except StoreError as error:
                self.damaged[path] = error
        self._gone: dict[str, int] = {}
        with suppress(StoreError):  # without it, deleted files are equals
            self._gone = load_state(root / _GONE, "gone", FORMAT_VERSION, dict)

    def contents(self) -> list[Entry]:
        for path, error in self.damaged.items():
            raise StoreError(
                f"{error}; reduce the raw files into the store again, or give up their sums with "
                f"remove_from_store (pvkern store remove {self._root} --file {path})"
            )
        return list(self.entries.values())

    def ranked(self, entries: Sequence[Entry]) -> list[Summary]:
        """Their summaries. A file outranks those deleted before it, even once it is deleted too."""
        gone = self._gone_now(entries)
        latest = max(gone.values(), default=0)
        return [entry.summary(latest + 1 - gone.get(entry.origin.key, latest + 1)) for entry in entries]

    def note_deletions(self) -> None:
        if (gone := self._gone_now(self.entries.values())) != self._gone:
            save_state(self._root / _GONE, "gone", FORMAT_VERSION, gone)
            self._gone = gone

    def reuse(self, origin: Origin, devices: Collection[str]) -> Summary | None:
        """The stored summary, if it is up to date. `devices` are all those that its files hold."""
        entry = self.entries.get(origin.key)
        if not (entry and entry.origin == origin and entry.is_intact()):
            return None
        self._retire_for(entry, devices)
        return entry.summary()

    def fuller_set(self, origin: Origin, phases: Collection[int]) -> Entry | None:
        """The stored set of channel files, if any, of which these are only a part."""
        related = (self.entries[key] for key in self._sharing(origin.paths))
        return next((entry for entry in related if is_fuller_set(entry, origin, phases)), None)

    def staging(self, key: str) -> Path:
        return self._root / "_staging" / key

    def commit(self, origin: Origin, devices: Collection[str], summary: Summary) -> Summary:
        """Move a summary's staged parts into place, instead of those that the recording had before."""
        folder, paths = self._root / "seconds" / self._folder_for(origin.device), []
        with writing(self._root):
            for part in summary.parts:
                assert isinstance(part.content, Path)
                make_folder(day := folder / f"date={np.datetime64(part.day, 'D')}")
                paths.append(day / f"{origin.key}-{part.content.stem[:12]}.parquet")
                put_in_place(part.content, paths[-1])
            entry = Entry.of(self._root, origin, summary, paths)
            entry.save(self._manifest(origin.key))
            if old := self.entries.get(origin.key):
                summary.log.warnings += overwrite_warnings(old, entry)
                self._forget(origin.key)
            self._add(origin.key, entry)
            shutil.rmtree(self.staging(origin.key), ignore_errors=True)
        self._retire_for(entry, devices)
        return replace(summary, parts=entry.parts)

    def remove(self, key: str) -> None:
        with writing(self._root):
            make_folder(self.staging(key))  # marks its parts for `tidy`
            self._manifest(key).unlink()
            sync_folder(self._root / "_sources")
            if key in self.entries:
                self._forget(key)

    def tidy(self) -> None:
        """Remove what interrupted commits left. Parts whose manifest is merely damaged are kept."""
        staging = self._root / "_staging"
        decided = {*self.entries, *(folder.name for folder in staging.glob("*"))}
        # By name alone: a disk that ignores case may spell the folder otherwise than the manifest.
        named = {path.name for entry in self.entries.values() for path in entry.sizes}
        with writing(self._root):
            for path in sorted(self._root.glob("seconds/*/*/*.parquet")):
                if path.name.partition("-")[0] in decided and path.name not in named:
                    _delete_part(path)
            for scratch in (*self._root.glob("_sources/.*.tmp"), *self._root.glob(".*.tmp")):
                scratch.unlink()
            shutil.rmtree(staging, ignore_errors=True)
            for folder in (staging, self._root / "_sources"):
                make_folder(folder)

    def _retire_for(self, new: Entry, devices: Collection[str]) -> None:
        for key in self._sharing(links(new)):
            if (old := self.entries[key]) is not new and supersedes(new, old, devices):
                self.remove(key)

    def _gone_now(self, entries: Collection[Entry]) -> dict[str, int]:
        """For each whose files are gone, a number that is higher the later that was noticed."""
        now = max(self._gone.values(), default=0) + 1
        keys = (entry.origin.key for entry in entries if entry.origin.is_gone())
        return {key: self._gone.get(key, now) for key in keys}

    def _sharing(self, wanted: Collection[Hashable]) -> list[str]:
        return sorted({key for link in wanted for key in self._linked.get(link, ())})

    def _add(self, key: str, entry: Entry) -> None:
        self.entries[key] = entry
        for link in links(entry):
            self._linked[link].add(key)
        for path in list(entry.sizes)[:1]:
            self._folder_owners.setdefault(path.parent.parent.name.lower(), entry.origin.device)

    def _forget(self, key: str) -> None:
        """Drop an entry whose manifest is gone or replaced, and its parts."""
        entry = self.entries.pop(key)
        for link in links(entry):
            self._linked[link].discard(key)
        for path in entry.sizes:
            if path.parent.parent.parent == self._root / "seconds" and ".." not in path.parts:
                _delete_part(path)

    def _folder_for(self, device: str) -> str:
        """Readers of such folders undo the escapes, which keep PMU1 from pmu1 on a disk that ignores case."""
        name = f"device={quote(device, safe='', errors='replace')[:_LONGEST_NAME] or 'unnamed'}"
        if not device or self._folder_owners.get(name.lower(), device) == device:
            return name
        return "device=" + "".join(f"%{byte:02X}" for byte in device.encode(errors="replace"))[:_LONGEST_NAME]

    def _manifest(self, key: str) -> Path:
        return self._root / "_sources" / f"{key}.json"


def _delete_part(path: Path) -> None:
    path.unlink(missing_ok=True)
    with suppress(OSError):  # unless they hold others
        path.parent.rmdir()
        path.parent.parent.rmdir()


@contextmanager
def open_store(path: PathLike, *, to_write: bool) -> Iterator[Store]:
    """Open a store, or make one to write. This waits for any other run on it to end."""
    root = as_path(path).resolve()
    with ExitStack() as stack:
        if to_write:
            with writing(path):
                make_folder(root)
                if any(not entry.name.startswith(".") for entry in root.iterdir()) and not is_store(root):
                    raise StoreError(f"{path} is not a pvkern store, and is not empty; give a new folder")
                stack.enter_context(locked(root))
            if not is_store(root):
                save_state(root / STORE_MARKER, "store", FORMAT_VERSION, {})
        else:
            with suppress(OSError, StoreError):  # a store that cannot be locked here may still be read
                stack.enter_context(locked(root))
        load_state(root / STORE_MARKER, "store", FORMAT_VERSION, dict)
        store = Store(root)
        if to_write:
            store.tidy()
            store.note_deletions()
        yield store
        if to_write:
            store.tidy()
