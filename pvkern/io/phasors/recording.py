"""What every reader of phasors hands on: recordings, made of blocks of frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from pvkern.signal.phasors import AngleUnit, Phasors
from pvkern.signal.stretches import Stretches

REVISION = 2
"""Of the sums that files give. Raise it when a reader or kernel is corrected, and stores read again."""


@dataclass(frozen=True)
class Block:
    """Frames in the order of the file, with the reader's options applied, and what was met on the way.

    Sorting, repeated frames and stray stamps are dealt with downstream, once for all formats.
    """

    phasors: Phasors | None
    flagged_frames: int = 0
    """Frames with a status bit set, other than those that mark the extended record."""
    masked_frames: int = 0
    """Frames that the status mask dropped."""
    dropped_rows: int = 0
    """Rows that gave no frame: they had no stamp, or were cut short."""
    size: int = 0
    """About how many bytes of the files this block accounts for, to show progress."""
    warnings: tuple[str, ...] = ()
    summed: tuple[Stretches, AngleUnit] | None = None
    """Instead of `phasors`, from a format that can sum its frames faster than it can unpack them."""


Loader: TypeAlias = Callable[[], Block]
"""The heavy part of reading a block. Loaders may run on any thread, and several at once."""


class Recording(Protocol):
    """One device's frames in one file, or in one set of per-channel files. It can be pickled."""

    @property
    def device(self) -> str:
        """The device's name, or "" if nothing gives one."""

    @property
    def paths(self) -> tuple[Path, ...]: ...

    @property
    def phases(self) -> tuple[int, ...]:
        """The file's numbers of the phases that it gives, such as (1, 3)."""

    def settings(self) -> dict[str, Any]:
        """The options' settings, with `tz` and `date_order` None if its stamps cannot depend on them."""

    def loaders(self, threads: int) -> Iterator[Loader]:
        """The loaders of its blocks, lazily. One may still be running when this iterator ends.

        A format that must parse in order may work ahead on up to `threads` threads of its own.
        """
