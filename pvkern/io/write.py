"""Results as Parquet or CSV files that are whole or absent."""

import csv
import io
import os
import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvkern._saved import PathLike, as_path, whole_file
from pvkern.errors import WriteError
from pvkern.io.buffers import filled, truths, whole, with_nulls
from pvkern.io.cells.numbers import FORMULA, matching

_ENDINGS = (".parquet", ".csv")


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
    check_output(path)
    with whole_file(path) as scratch, scratch.open("wb") as file:
        if Path(path).suffix.lower() == ".csv":
            _write_csv(table, file)
        else:
            import pyarrow.parquet as pq

            pq.write_table(table, file)


def _write_csv(table: pa.Table, file: io.BufferedWriter) -> None:
    import pyarrow.csv

    header = io.StringIO()
    names = [f"'{name}" if re.match(FORMULA, name) else name for name in table.column_names]
    csv.writer(header, lineterminator="\n").writerow(names)
    columns = [_for_csv(whole(column)) for column in table.columns]
    text = [column for column in columns if column.type == pa.string()]
    # Without the mark, Excel takes UTF-8 for a code page.
    foreign = not header.getvalue().isascii() or any(matching(cells, r"[^\x00-\x7f]").any() for cells in text)
    file.write(header.getvalue().encode("utf-8-sig" if foreign else "ascii"))
    # Arrow quotes all text or none, and stamps read better without.
    quoted = any(matching(cells, r'[",;\t\r\n]').any() for cells in text)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    pyarrow.csv.write_csv(pa.Table.from_arrays(columns, names=names), file, options)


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
