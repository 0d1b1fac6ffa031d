"""What a store knows of one recording, and the manifest that holds it."""

import hashlib
import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from pvkern._saved import State, is_url, load_state, save_state
from pvkern.archive.parts import Part
from pvkern.archive.summing import Summary
from pvkern.errors import MissingExtraError, ReadError, StoreError
from pvkern.io.phasors.recording import REVISION, Recording
from pvkern.io.tables.paths import real_path
from pvkern.io.urls import input_path
from pvkern.signal.quality import ReadLog

MANIFEST_VERSION = 2
"""Version 1 has no `revision`, `samples` or `span`."""
_SAMPLE_BYTES = 4096


class RawFile(NamedTuple):
    """A raw file as it was at one time. Nothing else in a store looks at raw files."""

    path: str
    size: int
    mtime_ns: int

    @classmethod
    def of(cls, path: Path) -> "RawFile":
        stat = path.stat()
        return cls(real_path(path), stat.st_size, stat.st_mtime_ns)

    def now(self) -> "RawFile | None":
        """The file as it is, or None if it is gone or out of reach."""
        with suppress(OSError, MissingExtraError):
            stat = input_path(self.path).stat()
            return RawFile(self.path, stat.st_size, stat.st_mtime_ns)
        return None

    def sample(self) -> str:
        """A digest of its first and last bytes: unpacking can give another file the same size and time."""
        with input_path(self.path).open("rb", buffering=0) as file:
            head = file.read(_SAMPLE_BYTES)
            file.seek(max(self.size - _SAMPLE_BYTES, 0))
            return hashlib.sha256(head + file.read(_SAMPLE_BYTES)).hexdigest()[:16]


@dataclass(frozen=True)
class Origin:
    """What a recording's sums depend on. It is taken before reading, so a file that grows is read again."""

    device: str
    files: tuple[RawFile, ...]
    settings: State
    revision: int
    samples: dict[str, str]
    """By path."""

    @classmethod
    def of(cls, recording: Recording) -> "Origin":
        try:
            files = tuple(sorted(map(RawFile.of, recording.paths)))
            samples = {file.path: file.sample() for file in files}
        except OSError as error:
            raise ReadError(
                f"cannot read {error.filename or recording.paths[0]}: {error.strerror or error}"
            ) from error
        return cls(recording.device, files, json.loads(json.dumps(recording.settings())), REVISION, samples)

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(json.dumps([self.device, self.files[0].path]).encode()).hexdigest()[:24]

    @property
    def paths(self) -> set[str]:
        return {file.path for file in self.files}

    def is_gone(self) -> bool:
        """Whether it can no longer be read again. No server is asked, so a store opens without a network."""
        return not all(is_url(file.path) or file.now() for file in self.files)

    def is_within(self, other: "Origin") -> bool:
        """Whether all its files are among the other's, unchanged."""
        same = all(other.samples.get(path, sample) == sample for path, sample in self.samples.items())
        return same and set(self.files) <= set(other.files)

    def was_read_like(self, other: "Origin") -> bool:
        return (self.settings, self.revision) == (other.settings, other.revision)


class Entry:
    """A committed recording."""

    def __init__(self, root: Path, manifest: State) -> None:
        self._root, self._manifest = root, manifest
        files = tuple(RawFile(*file) for file in manifest["files"])
        self.origin = Origin(
            manifest["device"],
            files,
            manifest["settings"],
            manifest.get("revision", 1),
            manifest.get("samples", {}),
        )
        self.frames: int = manifest["frames"]
        self.phases: tuple[int, ...] = tuple(manifest["phases"])
        self.parts = [Part(part["day"], root / part["path"]) for part in manifest["parts"]]
        self.sizes: dict[Path, int] = {root / part["path"]: part["bytes"] for part in manifest["parts"]}

    @classmethod
    def of(cls, root: Path, origin: Origin, summary: Summary, paths: list[Path]) -> "Entry":
        """For a summary whose parts now lie at `paths`."""
        manifest = {
            **{name: getattr(summary, name) for name in ("device", "frames", "phases", "span")},
            **{name: getattr(origin, name) for name in ("files", "settings", "revision", "samples")},
            "parts": [
                {"day": part.day, "path": path.relative_to(root).as_posix(), "bytes": path.stat().st_size}
                for part, path in zip(summary.parts, paths, strict=True)
            ],
            "counts": dict(summary.log.counts),
            "warnings": list(summary.log.warnings),
            "angle_unit": summary.log.angle_unit,
        }
        return cls(root, manifest)

    @classmethod
    def load(cls, root: Path, path: Path) -> "Entry":
        return load_state(path, "source", MANIFEST_VERSION, lambda manifest: cls(root, manifest))

    def save(self, path: Path) -> None:
        save_state(path, "source", MANIFEST_VERSION, self._manifest)

    @cached_property
    def span(self) -> tuple[int, int] | None:
        """The stamps of its first and last frame, if it has any."""
        if span := self._manifest.get("span"):
            return span[0], span[1]
        with suppress(StoreError):
            ends = [(int(r.first[0]), int(r.last[-1])) for part in self.parts for r in part.load()]
            return (min(ends)[0], max(last for _, last in ends)) if ends else None
        return None

    def is_intact(self) -> bool:
        with suppress(OSError):
            return all(path.stat().st_size == size for path, size in self.sizes.items())
        return False

    def summary(self, rank: int = 0) -> Summary:
        manifest, origin = self._manifest, self.origin
        counts = Counter(manifest["counts"], files_reused=len(origin.files))
        log = ReadLog(counts, warnings=list(manifest["warnings"]), angle_unit=manifest["angle_unit"])
        name = origin.files[0].path
        return Summary(name, origin.device, self.parts, log, self.frames, self.phases, rank=rank)
