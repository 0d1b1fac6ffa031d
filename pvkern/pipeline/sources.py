"""What a user's paths hold, and the proxies, truths and temperatures that are read beside them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, TypeAlias

from pvkern._saved import PathLike
from pvkern.archive.store import is_store
from pvkern.errors import ReadError
from pvkern.io.options import CHANNEL_KEYS, ReadOptions
from pvkern.io.phasors.discover import holds_phasors
from pvkern.io.series.reader import Series, read_series
from pvkern.io.tables.formats import is_notes, opened_files
from pvkern.io.tables.paths import list_files

Companion: TypeAlias = Literal["proxy", "truth", "temperature"]

_SHARED_OPTIONS = ("tz", "date_order", "decimal", "encoding", "missing")


def holds_series(paths: Sequence[PathLike], options: ReadOptions) -> bool:
    """Whether some paths hold tables of power, and no phasors."""
    if any(map(is_store, paths)):
        return False
    tables = 0
    for file, opened in opened_files(list_files(paths), options):
        # A file that cannot be read is reported by the reader that the others call for.
        with suppress(ReadError):
            if holds_phasors(file, opened, options):
                return False
            tables += file.is_data or not (isinstance(opened, str | ReadError) or is_notes(file, opened))
    return tables > 0 and not any(key in CHANNEL_KEYS for key in options.columns or ())


def read_companion(
    source: Any, kind: Companion, feeder_options: Mapping[str, Any], **own_options: Any
) -> Series:
    """A proxy, a truth or a temperature. It is spelt like the feeder's files, unless its options differ."""
    shared = {name: value for name, value in feeder_options.items() if name in _SHARED_OPTIONS}
    return read_series(source, kind=kind, **(shared | own_options))
