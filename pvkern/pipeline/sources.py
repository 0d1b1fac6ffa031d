"""What a user's paths hold, and the proxies and truths that are read beside them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

from pvkern._saved import PathLike
from pvkern.archive.store import is_store
from pvkern.errors import ReadError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.discover import holds_phasors
from pvkern.io.series.reader import Series, read_series
from pvkern.io.tables.paths import list_files

_SHARED_OPTIONS = ("tz", "date_order", "decimal", "encoding", "missing")


def holds_series(paths: Sequence[PathLike], options: ReadOptions) -> bool:
    """Whether some paths hold tables of power, and no phasors."""
    if any(map(is_store, paths)):
        return False
    tables = 0
    for file in list_files(paths):
        # A file that cannot be read is reported by the reader that the others call for.
        with suppress(ReadError):
            if file.may_be_data and holds_phasors(file, options):
                return False
            tables += file.is_data
    return tables > 0 and not any(key.endswith(("MAG", "ANG")) for key in options.columns or ())


def read_companion(
    source: Any, kind: Literal["proxy", "truth"], feeder_options: Mapping[str, Any], **own_options: Any
) -> Series:
    """A proxy or a truth. It is taken to be spelt like the feeder's files, unless its own options differ."""
    shared = {name: value for name, value in feeder_options.items() if name in _SHARED_OPTIONS}
    return read_series(source, kind=kind, **(shared | own_options))
