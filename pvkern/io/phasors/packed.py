"""Phasors in zip files and workbooks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from pvkern.errors import ReadError
from pvkern.io.phasors.recording import Block, Loader, Recording


@dataclass(frozen=True)
class PackedRecording:
    """All of one device's recordings in some files that hold others. They change, and are stored, as one."""

    device: str
    paths: tuple[Path, ...]
    inner: Sequence[Recording]

    @property
    def phases(self) -> tuple[int, ...]:
        return self.inner[0].phases

    def settings(self) -> dict[str, Any]:
        each = [recording.settings() for recording in self.inner]
        return max(each, key=lambda settings: bool(settings["tz"] or settings["date_order"]))

    def loaders(self, threads: int) -> Iterator[Loader]:
        if any(recording.phases != self.phases for recording in self.inner):
            raise ReadError(
                f"the files in {self.paths[0]} differ in their phases; unpack them, and give each alone"
            )
        for recording in self.inner:
            for load in recording.loaders(threads):
                yield partial(_unsized, load)


def _unsized(load: Loader) -> Block:
    """Unpacked bytes would overstate the progress."""
    return replace(load(), size=0)
