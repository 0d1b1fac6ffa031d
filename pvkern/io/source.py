"""What every format of tables offers, so that names, stamps and numbers are made sense of only once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, Protocol, TypeAlias

import pyarrow as pa

from pvkern.errors import ReadError
from pvkern.io.buffers import whole

Kind: TypeAlias = Literal["time", "integer", "number", "text", "empty"]
SAMPLE_ROWS = 200
_WORTH_A_BLOCK = 30_000
"""Batches with fewer rows are joined: the copy costs less than handling each alone."""


class CellError(Exception):
    """A cell cannot be read. `Piece.locating` turns this into a `ReadError` that says where."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


class Marks(NamedTuple):
    """What a text file has shown of how it spells numbers."""

    decimal: str | None = None
    points: bool = True
    """Whether 1.234 may be taken at face value. Semicolons between cells are a sign that it may not."""


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of some columns, by the columns' positions in the table."""

    columns: Mapping[int, pa.Array]
    where: Callable[[int], str]
    """Names the file and the line of a row. It may be slow."""
    size: int = 0
    dropped_rows: int = 0
    warnings: tuple[str, ...] = ()
    marks: Marks = Marks()  # noqa: RUF009
    legend: tuple[tuple[str, str], ...] = ()
    """The names and values in the prose under a text table's last row."""

    @contextmanager
    def locating(self, column: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise ReadError(f"{self.where(error.row)}, column {column!r}: {error}") from None
        except (pa.ArrowException, UnicodeError) as error:
            raise ReadError(f"{self.where(0)} or later, column {column!r}: {_reason(error)}") from error


PieceLoader: TypeAlias = Callable[[], Piece]


class Source(Protocol):
    """A table in a file or in memory."""

    @property
    def label(self) -> str:
        """What messages call it."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """What each column seems to hold."""

    @property
    def is_text(self) -> bool: ...

    def sample(self, columns: Sequence[int]) -> Piece:
        """The first rows of some columns."""

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        """The wanted columns, in pieces of very roughly `rows` rows.

        The kinds are hints to formats that have no types. Any column may still come as text.
        """


def preamble_of(source: Source) -> tuple[tuple[str, str], ...]:
    """The names and values of what a table says about itself, if it is of a format that does."""
    return getattr(source, "preamble", ())


@contextmanager
def reading(label: object) -> Iterator[None]:
    """Turn failures of the system and of Arrow into a `ReadError`."""
    try:
        yield
    except (OSError, pa.ArrowException, UnicodeError) as error:
        raise ReadError(f"cannot read {label}: {_reason(error)}") from error


def _reason(error: Exception) -> str:
    return " ".join(str(getattr(error, "strerror", None) or error).split())[:300]


def listing(names: Iterable[str], most: int = 30) -> str:
    """Names for a message."""
    shown = [repr(name[:80]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def schema_kinds(schema: pa.Schema) -> tuple[Kind, ...]:
    def kind(of: pa.DataType) -> Kind:
        if pa.types.is_timestamp(of) or pa.types.is_date(of):
            return "time"
        if pa.types.is_integer(of):
            return "integer"
        return "number" if pa.types.is_floating(of) or pa.types.is_decimal(of) else "text"

    return tuple(map(kind, schema.types))


def table_piece(table: pa.Table, columns: Iterable[int], label: str, first: int = 0, size: int = 0) -> Piece:
    """A piece of a table that has just the wanted `columns`, and begins at row `first` of its source."""
    with reading(f"{label} from row {first + 1}"):
        arrays = dict(zip(columns, map(whole, table.columns), strict=True))
    return Piece(arrays, lambda row: f"{label}, row {first + row + 1}", size)


def batch_pieces(
    batches: Iterable[tuple[pa.RecordBatch, int]],
    columns: Sequence[int],
    label: str,
    rows: int,
    first: int = 0,
) -> Iterator[PieceLoader]:
    """Batches of the wanted columns, each with its size in the file, sliced or joined to handy pieces."""

    def load(run: list[pa.RecordBatch], first: int, size: int) -> Piece:
        return table_piece(
            run[0] if len(run) == 1 else pa.Table.from_batches(run), columns, label, first, size
        )

    run: list[pa.RecordBatch] = []
    held = size = 0
    for batch, batch_size in batches:
        slices = -(-batch.num_rows // (2 * rows))
        for k in range(slices):
            part = (
                batch[k * batch.num_rows // slices : (k + 1) * batch.num_rows // slices]
                if slices > 1
                else batch
            )
            run.append(part)
            held, size = held + part.num_rows, size + batch_size // slices
            if held >= min(rows, _WORTH_A_BLOCK if len(run) == 1 else 4 * _WORTH_A_BLOCK):
                yield partial(load, run, first, size)
                run, first, held, size = [], first + held, 0, 0
    if run:
        yield partial(load, run, first, size)
