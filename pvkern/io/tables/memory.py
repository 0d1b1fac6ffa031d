"""Tables in memory: Arrow tables, batches and readers, and pandas and Polars frames, lazy or not."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from pvkern.errors import InputError, ReadError
from pvkern.io.source import (
    SAMPLE_ROWS,
    Kind,
    Piece,
    PieceLoader,
    batch_pieces,
    reading,
    schema_kinds,
    table_piece,
)


def is_table(obj: object) -> bool:
    """Whether something is a table of named columns that Arrow can take."""
    if isinstance(obj, pa.Table | pa.RecordBatch | pa.RecordBatchReader):
        return True
    # Single columns offer Arrow's stream too, but have one type.
    column = hasattr(type(obj), "dtype") or isinstance(obj, pa.ChunkedArray)
    return _is_pandas(obj) or _is_lazy(obj) or (hasattr(type(obj), "__arrow_c_stream__") and not column)


def as_arrow(table: Any) -> pa.Table | pa.RecordBatchReader:
    with reading("the table"):
        if _is_pandas(table):
            return _from_pandas(table)
        if _is_lazy(table):
            return _collected(table)
        if type(table).__module__.startswith(("polars.", "pvkern.")):
            return table.to_arrow()
        if isinstance(table, pa.RecordBatch):
            return pa.Table.from_batches([table])
        is_arrow = isinstance(table, pa.Table | pa.RecordBatchReader)
        return table if is_arrow else pa.RecordBatchReader.from_stream(table)


class MemorySource:
    is_text = False

    def __init__(self, table: Any, label: str = "the table") -> None:
        self.label = label
        if not is_table(table):
            raise InputError(f"expected an Arrow, pandas or Polars table, not {type(table).__name__}")
        with reading(self.label):
            table = as_arrow(table)
            self.single_use = not isinstance(table, pa.Table)
            self._batches: list[pa.RecordBatch] = []
            self._reader = None
            if not self.single_use:
                self._batches = [batch for batch in table.to_batches() if batch.num_rows]
            else:
                self._reader = (batch for batch in table if batch.num_rows)
                self._batches = [batch for batch in [next(self._reader, None)] if batch is not None]
        self.names: tuple[str, ...] = tuple(table.schema.names)
        self.kinds = schema_kinds(table.schema)

    def sample(self, columns: Sequence[int]) -> Piece:
        if not self._batches:
            return Piece(dict.fromkeys(columns, pa.nulls(0)), lambda _: self.label)
        return table_piece(self._batches[0].select(columns).slice(0, SAMPLE_ROWS), columns, self.label)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        if self.single_use and self._reader is None:
            raise ReadError("the table is a stream, and has been read already; pass a new reader")
        rest, self._reader = self._reader or (), None
        picked = (batch.select(list(wanted)) for batch in chain(self._batches, rest))
        with reading(self.label):
            yield from batch_pieces(((batch, 0) for batch in picked), list(wanted), self.label, rows)


def _is_pandas(obj: object) -> bool:
    return any(c.__name__ == "DataFrame" and c.__module__.startswith("pandas") for c in type(obj).__mro__)


def _is_lazy(obj: object) -> bool:
    return type(obj).__name__ == "LazyFrame" and type(obj).__module__.startswith("polars.")


def _collected(frame: Any) -> pa.Table:
    try:
        return frame.collect().to_arrow()
    except Exception as error:  # Polars has errors of its own, and is not imported here
        raise ReadError(f"the LazyFrame cannot be collected: {str(error).splitlines()[0]}") from error


def _from_pandas(frame: Any) -> pa.Table:
    """Column by column, so that one that Arrow cannot type fails only if it is used."""
    columns = [(str(name), frame.iloc[:, k]) for k, name in enumerate(frame.columns)]
    if type(frame.index).__name__ != "RangeIndex" or frame.index.name is not None:
        taken = {name for name, _ in columns}
        levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        named = (("index" if level.name is None else str(level.name), level) for level in levels)
        columns += [(name, level) for name, level in named if name not in taken]
    arrays = []
    for _, column in columns:
        try:
            # NaN is left as it is in plain floats: making it null would cost a pass and a copy.
            plain = isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"
            arrays.append(pa.array(column, from_pandas=not plain))
        except (pa.ArrowException, OverflowError, TypeError):
            arrays.append(pa.array(list(map(str, column)), pa.string()))
    return pa.Table.from_arrays(arrays, names=[name for name, _ in columns])
