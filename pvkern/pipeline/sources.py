"""What a user's source holds, and reading it as one feeder."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import pyarrow as pa

from pvkern._saved import PathLike, is_path
from pvkern._time import Duration
from pvkern.archive.reducing import reduce
from pvkern.archive.store import is_store
from pvkern.errors import InputError, ReadError
from pvkern.estimate.record.measurements import is_indexed
from pvkern.io.options import CHANNEL_KEYS, ReadOptions
from pvkern.io.phasors.discover import holds_phasors
from pvkern.io.phasors.wide import find_channels
from pvkern.io.series.reader import Series, read_series
from pvkern.io.tables.files import File, from_file_object, is_file_object
from pvkern.io.tables.formats import is_notes, opened_files
from pvkern.io.tables.memory import MemorySource, as_arrow, is_table
from pvkern.io.tables.paths import list_files
from pvkern.pipeline.reading import Reading
from pvkern.signal.phasors import Phasors
from pvkern.signal.reduction import Reduction

Feeder: TypeAlias = Reduction | Series
Holding: TypeAlias = Literal["phasors", "power", "read"]


def holds_series(paths: Sequence[PathLike], options: ReadOptions) -> bool:
    """Whether some paths hold tables of power, and no phasors."""
    return not any(map(is_store, paths)) and _are_series(list_files(paths), options)


def _are_series(files: Iterable[File], options: ReadOptions) -> bool:
    tables = 0
    for file, opened in opened_files(files, options):
        # A file that cannot be read is reported by the reader that the others call for.
        with suppress(ReadError):
            if holds_phasors(file, opened, options):
                return False
            tables += file.is_data or not (isinstance(opened, str | ReadError) or is_notes(file, opened))
    return tables > 0 and not any(key in CHANNEL_KEYS for key in options.columns or ())


def recognise(source: Any, options: ReadOptions) -> tuple[Any, Holding]:
    """What a source holds, and the source again, as looking at it may have used it up."""
    if isinstance(source, Reduction | Series):
        return source, "read"
    if is_indexed(source) and source.ndim == 1:
        source = source.to_frame(source.name or "p")
    if is_table(source):
        table = as_arrow(source)
        head = table if isinstance(table, pa.Table) else table.schema.empty_table()
        return table, "phasors" if find_channels(MemorySource(head), options) else "power"
    if is_file_object(source):
        file = from_file_object(source)
        again = io.BytesIO(file.content or b"")
        again.name = str(file)
        return again, "power" if _are_series([file], options) else "phasors"
    if is_path(source):
        source = [source]
    if isinstance(source, Iterator):
        source = _resumed(source)
    if isinstance(source, list | tuple) and all(map(is_path, source)):
        return source, "power" if holds_series(source, options) else "phasors"
    first = source[0] if isinstance(source, list | tuple) else source
    if isinstance(first, Phasors | Iterator):
        return source, "phasors"
    raise InputError(
        "give p_kw beside the stamps, or else a source: paths, a store, a table, Phasors, a Reduction or a "
        f"Series; this is of the type {type(source).__name__}"
    )


def _resumed(items: Iterator[Any]) -> Iterable[Any]:
    """Paths as a list, and anything else as the iterator that it was."""
    first = next(items, None)
    if first is None or is_path(first):
        return [] if first is None else [first, *items]
    return (item for part in ([first], items) for item in part)


def read_feeder(source: Any, reading: Reading, interval: Duration) -> Feeder:
    """Phasors are reduced to `interval`. Anything else keeps its rows."""
    source, holding = recognise(source, reading.options)
    if holding == "read":
        reading.refuse_for_source()
        feeder: Feeder = source
        return feeder
    if holding == "power":
        return read_series(source, **reading.of_table())
    return reduce(source, interval, **reading.of_phasors())


def warnings_of(feeder: Feeder) -> tuple[str, ...]:
    return feeder.quality.warnings if isinstance(feeder, Reduction) else feeder.warnings
