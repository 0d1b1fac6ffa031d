"""One recording's sums for one UTC day, held in memory or as a Parquet file."""

import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from pvkern._arrays import ArrayInput
from pvkern._arrow import from_column, to_table
from pvkern._kernels import layout
from pvkern._saved import writing
from pvkern._time import SECOND, as_datetime
from pvkern.archive.merging import coalesce
from pvkern.errors import StoreError, WriteError
from pvkern.signal.stretches import Stretches, join

FORMAT_VERSION = 1
"""Of a store: its folders and the columns here. Its manifests have a version of their own."""

_EXTENTS = {"first_frame": layout.FIRST, "last_frame": layout.LAST, "frames": layout.FRAMES}
_SUMS = {
    "p{}_sum_kw": (layout.P_SUM, np.float64),
    "q{}_sum_kvar": (layout.Q_SUM, np.float64),
    "count{}": (layout.COUNT, np.int32),
    "marks{}": (layout.MARKS, np.int16),
}
_MEMORY_BUDGET = 16 << 20  # a feeder-day and a half


@dataclass(frozen=True)
class Part:
    day: int
    """Days since 1970."""
    content: list[Stretches] | Path

    def load(self) -> list[Stretches]:
        return [_read(self.content)] if isinstance(self.content, Path) else self.content


Keep: TypeAlias = Callable[[list[Stretches]], list[Stretches] | Path]
"""Puts a part's sums wherever they are to wait for the merge."""


def write_part(folder: Path, blocks: list[Stretches]) -> Path:
    """Write the sums under a new name that no query for `*.parquet` finds."""
    import pyarrow.parquet as pq

    rows = coalesce(join(blocks))
    columns: dict[str, ArrayInput] = {"time": as_datetime(rows.first // SECOND * SECOND)}
    for name, column in _EXTENTS.items():
        columns[name] = rows.frames if column == layout.FRAMES else as_datetime(rows.extents[:, column])
    for name, (column, dtype) in _SUMS.items():
        columns |= {name.format(k): sums[:, column].astype(dtype) for k, sums in enumerate(rows.sums, 1)}
    table = to_table(columns).replace_schema_metadata({"pvkern.store": str(FORMAT_VERSION)})
    path = folder / f"{uuid.uuid4().hex}.tmp"
    with writing(folder):
        folder.mkdir(exist_ok=True)
        pq.write_table(
            table,
            path,
            compression="zstd",
            use_dictionary=[name for name in columns if name.startswith(("frames", "count", "marks"))],
            column_encoding=dict.fromkeys(("time", "first_frame", "last_frame"), "DELTA_BINARY_PACKED"),
            write_page_checksum=True,
        )
    return path


def _read(path: Path) -> Stretches:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            table = file.read(use_threads=False)
        phases = sum(name.startswith("count") for name in table.column_names)
        rows = Stretches(np.empty((len(table), 3), np.int64), np.empty((phases, len(table), 4)))
        for name, column in _EXTENTS.items():
            rows.extents[:, column] = from_column(table[name].cast(pa.int64()))
        for name, (column, _) in _SUMS.items():
            for phase, sums in enumerate(rows.sums, 1):
                sums[:, column] = from_column(table[name.format(phase)])
    except (OSError, KeyError, pa.ArrowException) as error:
        raise StoreError(
            f"{path} is missing or damaged; delete it and reduce the raw files into the store again, or "
            "remove their sums with remove_from_store (pvkern store remove)"
        ) from error
    return rows


class Scratch:
    """Keeps parts in memory while they are few, and in a temporary folder after that."""

    def __init__(self) -> None:
        self._held = 0
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def keep(self, blocks: list[Stretches]) -> list[Stretches] | Path:
        self._held += sum(rows.extents.nbytes + rows.sums.nbytes for rows in blocks)
        if self._held <= _MEMORY_BUDGET:
            return blocks
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="pvkern-")
        except OSError as error:
            raise WriteError(
                "a long run needs a temporary folder: set TMPDIR, or give store= (--store)"
            ) from error
        return write_part(Path(self._folder.name), blocks)

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()
