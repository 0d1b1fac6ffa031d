"""The proxies, temperatures and truths that are read beside a feeder."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pvkern._saved import is_path
from pvkern.errors import ReadError
from pvkern.estimate.record.measurements import is_indexed
from pvkern.io.series.reader import Series, read_series
from pvkern.io.tables.files import is_file_object
from pvkern.io.tables.memory import is_table
from pvkern.pipeline.reading import Companion, Reading


def is_unread(given: object) -> bool:
    """Whether it is for `read_series`. A frame with a time index has a series in each column already."""
    table = is_table(given) and not (isinstance(given, Series) or is_indexed(given))
    return table or is_path(given) or is_file_object(given)


def parts_of(given: Any) -> list[Any]:
    """Each item of a list that holds files, tables or `Series`. Anything else is one part."""
    listed = isinstance(given, list | tuple) and given and not isinstance(given[0], int | float | np.number)
    if listed and any(is_unread(each) or isinstance(each, Series) for each in given):
        return list(given)
    return [] if given is None else [given]


@contextmanager
def naming_flags_of(kind: Companion) -> Iterator[None]:
    """A reader's advice names the feeder's options, and a companion has its own."""
    try:
        yield
    except ReadError as error:
        names = r"(?=(columns|unit|stamp|hold|cumulative|device)\b)"
        flags = re.sub(f"(?<=--){names}", f"{kind}-", str(error))
        raise ReadError(re.sub(rf"\b{names}(?=\w+= \(--)", f"{kind}_", flags)) from error


def read_companion(source: Any, kind: Companion, reading: Reading) -> Series:
    with naming_flags_of(kind):
        return read_series(source, kind=kind, **reading.of_companion(kind))


def with_shared_stamps(reading: Reading, proxy: Any, temperature: Any) -> Reading:
    """A temperature in the proxy's file has the proxy's stamps."""
    if not (is_path(temperature) and temperature in filter(is_path, parts_of(proxy))):
        return reading
    shared = {f"temperature_{name}": reading.given.get(f"proxy_{name}") for name in ("tz", "stamp")}
    return Reading(shared | reading.given)


def read_companions(given: Any, kind: Companion, reading: Reading, *, local: bool) -> list[Any]:
    """The parts of what was given, with a `Series` for each file or table.

    If `local`, so is a pandas object whose index has no zone, which is thus read as the feeder's table is.
    """
    if local and is_indexed(given) and given.index.tz is None:
        columns = [given] if given.ndim == 1 else [column for _, column in given.items()]
        given = [column.rename_axis("time").reset_index(name=column.name or "value") for column in columns]
    parts = parts_of(given)
    if not any(map(is_unread, parts)):
        reading.refuse_for(kind)
    return [read_companion(each, kind, reading) if is_unread(each) else each for each in parts]


def as_arrays(parts: list[Any]) -> Any:
    """In the form that the estimators take."""
    arrays = [(each.time, each.p_kw) if isinstance(each, Series) else each for each in parts]
    return arrays[0] if len(arrays) == 1 else arrays or None


def clocks_of(given: Any) -> Iterator[Any]:
    """The stamps of each series that has its own."""
    if isinstance(given, Series):
        yield given.time
    elif is_indexed(given):
        yield given.index
    elif isinstance(given, list | tuple) and given and hasattr(given[0], "__len__"):
        is_pair = len(given) == 2 and isinstance(given, tuple) and not isinstance(given[0], tuple | Series)
        yield from [given[0]] if is_pair else (clock for each in given for clock in clocks_of(each))
