"""A folder that keeps every recording's per-second sums.

    _pvkern_store.json                         the format version
    seconds/device=D/date=YYYY-MM-DD/*.parquet the parts
    _sources/KEY.json                          a recording's manifest: its files, settings and parts
    _staging/KEY/                              parts being written

Writing a manifest, which is atomic, is what commits a recording. Parts that no manifest names are the
remains of an interrupted run, and the next run clears them. One run at a time holds the store's lock.
"""

import hashlib
import json
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from pvkern._saved import PathLike, State, load_state, make_folder, put_in_place, save_state, writing
from pvkern.archive.parts import FORMAT_VERSION, Part
from pvkern.archive.summing import Summary
from pvkern.errors import ReadError, StoreError
from pvkern.io.phasors.recording import Recording
from pvkern.io.tables.paths import STORE_MARKER
from pvkern.signal.quality import ReadLog

_LOCK = ".lock"


def is_store(path: PathLike) -> bool:
    return (Path(path) / STORE_MARKER).is_file()


@dataclass(frozen=True)
class Origin:
    """What a recording's sums depend on. It is taken before reading, so a file that grows is read again."""

    key: str
    files: list[list[Any]]
    settings: State

    @classmethod
    def of(cls, recording: Recording) -> "Origin":
        try:
            stats = {str(path.resolve()): path.stat() for path in recording.paths}
        except OSError as error:
            raise ReadError(f"cannot read {error.filename}: {error.strerror}") from error
        files = [[path, stat.st_size, stat.st_mtime_ns] for path, stat in sorted(stats.items())]
        key = hashlib.sha256(json.dumps([recording.device, files[0][0]]).encode()).hexdigest()[:24]
        return cls(key, files, json.loads(json.dumps(recording.settings())))


class Store:
    """An open, locked store."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._manifests: dict[str, State] = {}
        self._damage: list[StoreError] = []
        for path in sorted((root / "_sources").glob("*.json")):
            try:
                self._manifests[path.stem] = load_state(path, "source", FORMAT_VERSION, dict)
            except StoreError as error:
                self._damage.append(error)

    def contents(self) -> list[tuple[Summary, State]]:
        """Every recording, with the reader settings that it was read with."""
        if self._damage:
            raise StoreError(f"{self._damage[0]}; reduce the raw files into the store again")
        return [
            (replace(self._summary(manifest), gone=_is_gone(manifest["files"][0][0])), manifest["settings"])
            for manifest in self._manifests.values()
        ]

    def reuse(self, origin: Origin) -> Summary | None:
        manifest = self._manifests.get(origin.key)
        if not manifest or (manifest["files"], manifest["settings"]) != (origin.files, origin.settings):
            return None
        with suppress(OSError):
            if all((self._root / part["path"]).stat().st_size == part["bytes"] for part in manifest["parts"]):
                return self._summary(manifest)
        return None

    def staging(self, origin: Origin) -> Path:
        return self._root / "_staging" / origin.key

    def commit(self, origin: Origin, summary: Summary) -> Summary:
        """Move a summary's staged parts into place, instead of those that the recording had before."""
        device = quote(summary.device, safe="", errors="replace")[:200] or "unnamed"
        parts, entries = [], []
        with writing(self._root):
            for part in summary.parts:
                assert isinstance(part.content, Path)
                folder = f"seconds/device={device}/date={np.datetime64(part.day, 'D')}"
                name = f"{folder}/{origin.key}-{part.content.stem[:12]}.parquet"
                make_folder(self._root / folder)
                put_in_place(part.content, path := self._root / name)
                parts.append(Part(part.day, path))
                entries.append({"day": part.day, "path": name, "bytes": path.stat().st_size})
            manifest = {
                **{name: getattr(summary, name) for name in ("device", "frames", "phases")},
                "files": origin.files,
                "settings": origin.settings,
                "parts": entries,
                "counts": dict(summary.log.counts),
                "warnings": summary.log.warnings,
                "angle_unit": summary.log.angle_unit,
            }
            save_state(self._root / "_sources" / f"{origin.key}.json", "source", FORMAT_VERSION, manifest)
            for outdated in self._manifests.get(origin.key, {}).get("parts", ()):
                if self._owns(path := self._root / outdated["path"]):
                    path.unlink(missing_ok=True)
            self._manifests[origin.key] = manifest
            shutil.rmtree(self.staging(origin), ignore_errors=True)
        return replace(summary, parts=parts)

    def retire_superseded(self, keys: Sequence[str]) -> None:
        """Forget the earlier selves of these recordings: the same files, moved or read as another set."""
        current = {key: self._manifests[key] for key in keys}
        by_file = defaultdict(list)
        for manifest in current.values():
            for path, size, _ in manifest["files"]:
                by_file[Path(path).name, size].append(manifest)
        for key in self._manifests.keys() - current.keys():
            path, size, _ = (old := self._manifests[key])["files"][0]
            if any(_supersedes(new, old) for new in by_file[Path(path).name, size]):
                with writing(self._root):
                    self._root.joinpath("_staging", key).mkdir(exist_ok=True)  # marks its parts for `tidy`
                    self._root.joinpath("_sources", f"{key}.json").unlink()
                del self._manifests[key]

    def tidy(self) -> None:
        """Remove what interrupted commits left. Parts whose manifest is merely damaged are kept."""
        staging = self._root / "_staging"
        decided = {*self._manifests, *(folder.name for folder in staging.glob("*"))}
        named = {part["path"] for manifest in self._manifests.values() for part in manifest["parts"]}
        with writing(self._root):
            for path in self._root.glob("seconds/*/*/*.parquet"):
                if (
                    path.name.partition("-")[0] in decided
                    and path.relative_to(self._root).as_posix() not in named
                ):
                    path.unlink()
            for scratch in self._root.glob("_sources/.*.tmp"):
                scratch.unlink()
            shutil.rmtree(staging, ignore_errors=True)
            for folder in (staging, self._root / "_sources"):
                folder.mkdir(exist_ok=True)

    def _owns(self, path: Path) -> bool:
        return self._root / "seconds" in Path(os.path.normpath(path)).parents

    def _summary(self, manifest: State) -> Summary:
        counts = Counter(manifest["counts"], files_reused=len(manifest["files"]))
        return Summary(
            manifest["files"][0][0],
            manifest["device"],
            [Part(part["day"], self._root / part["path"]) for part in manifest["parts"]],
            ReadLog(counts, warnings=list(manifest["warnings"]), angle_unit=manifest["angle_unit"]),
            manifest["frames"],
            tuple(manifest["phases"]),
        )


def _is_gone(path: str) -> bool:
    return not os.path.exists(path)  # noqa: PTH110  Path's raises where a folder may not be read


def _supersedes(new: State, old: State) -> bool:
    """A move keeps a file's name, size and time of modification. A copy leaves the original, which stays."""
    paths = {path for path, *_ in new["files"]}
    moved = {(Path(path).name, *stat) for path, *stat in new["files"]}
    return old["device"] in ("", new["device"]) and all(
        path in paths or ((Path(path).name, *stat) in moved and _is_gone(path))
        for path, *stat in old["files"]
    )


@contextmanager
def open_store(path: PathLike, *, to_write: bool) -> Iterator[Store]:
    """Open a store, or make one to write. This waits for any other run on it to end."""
    from filelock import FileLock

    root = Path(path).resolve()
    with ExitStack() as stack:
        if to_write:
            with writing(path):
                root.mkdir(parents=True, exist_ok=True)
                if any(not entry.name.startswith(".") for entry in root.iterdir()) and not is_store(root):
                    raise StoreError(f"{path} is not a pvkern store, and is not empty; give a new folder")
                stack.enter_context(FileLock(root / _LOCK))
            if not is_store(root):
                save_state(root / STORE_MARKER, "store", FORMAT_VERSION, {})
        elif os.access(root, os.W_OK):  # a store that is read-only here cannot be locked, but may be read
            with suppress(OSError):
                stack.enter_context(FileLock(root / _LOCK))
        load_state(root / STORE_MARKER, "store", FORMAT_VERSION, dict)
        store = Store(root)
        if to_write:
            store.tidy()
        yield store
        if to_write:
            store.tidy()
