"""Results as Parquet or CSV files that are whole or absent."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from pvkern._clock import on_clock
from pvkern._saved import PathLike, as_path, whole_file
from pvkern.errors import WriteError
from pvkern.io.buffers import filled, truths, whole, with_nulls
from pvkern.io.cells.numbers import FORMULA, matching

_ENDINGS = (".parquet", ".csv")
_BLOCK = 2**22


def check_output(path: PathLike) -> None:
    """Refuse a path that `write_table` could not write, before the work is done."""
    if Path(path).suffix.lower() not in _ENDINGS:
        raise WriteError(f"cannot write {path}: its name must end in {' or '.join(_ENDINGS)}")
    check_writable(path)


def check_writable(path: PathLike) -> None:
    target = as_path(path)
    try:
        folder = target.resolve().parent
        if target.is_dir():
            raise WriteError(f"cannot write {path}: it is a folder")
        if not folder.is_dir():
            raise WriteError(f"cannot write {path}: the folder {folder} does not exist")
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise WriteError(f"cannot write {path}: the folder {folder} is not writable")


def write_table(table: pa.Table, path: PathLike) -> None:
    """Write Parquet or CSV, by the ending of `path`."""
    write_tables([table], path)


def write_tables(tables: Iterable[pa.Table], path: PathLike) -> None:
    """As one table, without holding them all. There is at least one, and they have the same columns."""
    check_output(path)
    rest = iter(tables)
    first = next(rest)
    with whole_file(path) as scratch, scratch.open("w+b") as file:
        if Path(path).suffix.lower() == ".csv":
            marked = write_csv(first, file)
            if sum(write_csv(table, file, with_header=False) for table in rest) and not marked:
                _prepend(codecs.BOM_UTF8, file)
            return
        import pyarrow.parquet as pq

        with pq.ParquetWriter(file, first.schema) as writer:
            for table in chain([first], rest):
                writer.write_table(table)


def with_local_stamps(table: pa.Table, path: PathLike) -> pa.Table:
    """For a small table that people read as CSV, its stamps as text on their own clock, with the offset."""
    for k, field in enumerate(table.schema):
        if pa.types.is_timestamp(field.type) and Path(path).suffix.lower() == ".csv":
            stamps = table[k].cast(pa.int64()).to_pylist()
            text = [None if each is None else on_clock(each, field.type.tz).isoformat() for each in stamps]
            table = table.set_column(k, field.name, pa.array(text, pa.string()))
    return table


def _prepend(mark: bytes, file: BinaryIO) -> None:
    for start in reversed(range(0, file.seek(0, io.SEEK_END), _BLOCK)):
        file.seek(start)
        block = file.read(_BLOCK)
        file.seek(start + len(mark))
        file.write(block)
    file.seek(0)
    file.write(mark)


def write_csv(table: pa.Table, file: BinaryIO, *, with_header: bool = True) -> bool:
    """Tells whether any text was beyond ASCII."""
    import pyarrow.csv

    header = io.StringIO()
    names = [f"'{name}" if re.match(FORMULA, name) else name for name in table.column_names]
    csv.writer(header, lineterminator="\n").writerow(names)
    columns = [_for_csv(whole(column)) for column in table.columns]
    text = [column for column in columns if column.type == pa.string()]
    # Without the mark, Excel takes UTF-8 for a code page.
    foreign = not header.getvalue().isascii() or any(matching(cells, r"[^\x00-\x7f]").any() for cells in text)
    if with_header:
        file.write(header.getvalue().encode("utf-8-sig" if foreign else "ascii"))
    # Arrow quotes all text or none, and stamps read better without.
    quoted = any(matching(cells, r'[",;\t\r\n]').any() for cells in text)
    if not quoted:
        columns = [_with_points(column) for column in columns]
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    pyarrow.csv.write_csv(pa.Table.from_arrays(columns, names=names), file, options)
    return foreign


def _with_points(column: pa.Array) -> pa.Array:
    """Whole floats as 0.0. From a night of 0, Polars would take PV for integers, and fail at sunrise."""
    import pyarrow.compute as pc

    if not pa.types.is_floating(column.type) or not truths(pc.equal(column, pc.floor(column))).any():
        return column
    return pc.replace_substring_regex(column.cast(pa.string()), r"^-?\d+$", r"\0.0")


def _for_csv(column: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_floating(kind):
        return with_nulls(column, truths(pc.is_nan(column)))
    if pa.types.is_timestamp(kind):
        nanoseconds = column.cast(pa.timestamp("ns", kind.tz)).view(pa.timestamp("ns"))
        stamps = filled(nanoseconds, np.int64, 0)
        unit = next(
            u
            for u, size in (("s", 10**9), ("ms", 10**6), ("us", 10**3), ("ns", 1))
            if not (stamps % size).any()
        )
        return pc.replace_substring_regex(
            nanoseconds.cast(pa.timestamp(unit)).cast(pa.string()), " (.*)", r"T\1Z"
        )
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        return column
    return pc.replace_substring_regex(column.cast(pa.string()), f"^({FORMULA})", r"'\1")
