"""CSV and its kin, plain or gzipped. A chunk goes to the kernel, or else to Arrow, or else to repair."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pvkern.io.buffers import text_array, whole
from pvkern.io.cells.numbers import missing_markers
from pvkern.io.options import ReadOptions
from pvkern.io.source import Kind, Marks, Piece, PieceLoader, reading
from pvkern.io.tables.files import File
from pvkern.io.tables.text.chunks import LINE_LIMIT, TAIL, Chunk, chunks, decode
from pvkern.io.tables.text.dialect import Dialect, head_lines, split
from pvkern.io.tables.text.heading import settings_in
from pvkern.io.tables.text.numeric import parse_span, parse_text
from pvkern.io.tables.text.repair import is_cut_short, repair, without_legend
from pvkern.io.tables.text.spans import LEAST_BYTES, Span, spans

_LARGEST_CHUNK = 2**23
_TYPES = {"integer": pa.int64(), "number": pa.float64()}


@dataclass(frozen=True)
class TextSource:
    file: File
    dialect: Dialect
    options: ReadOptions
    is_text = True

    @property
    def label(self) -> str:
        return str(self.file)

    @property
    def names(self) -> tuple[str, ...]:
        return self.dialect.names

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.dialect.kinds

    @property
    def preamble(self) -> tuple[tuple[str, str], ...]:
        return self.dialect.preamble

    def sample(self, columns: Sequence[int]) -> Piece:
        lines = head_lines(self.file, self.options, self.dialect.start)
        rows = [split(decode(line.text).rstrip("\r\n"), self.dialect.separator) for line in lines]
        cells = {k: text_array([row[k] if k < len(row) else "" for row in rows]) for k in columns}
        return Piece(cells, lambda row: self._name_line(lines[row].offset, 0), marks=self._marks)

    def pieces(self, wanted: Mapping[int, Kind], rows: int) -> Iterator[PieceLoader]:
        size = min(rows * self.dialect.row_size, _LARGEST_CHUNK)
        before = b""
        for part in spans(self.file, self.options.encoding, size, self.dialect.start):
            yield partial(self._load_part, part, before, wanted)
            before = part.tail

    def _load_part(self, span: Span | Chunk, before: bytes, wanted: Mapping[int, Kind]) -> Piece:
        if isinstance(span, Chunk):
            return self._load(span, before, wanted)
        with reading(self.file):
            columns = any(self._marks) and parse_span(span, self.dialect, wanted, self._missing)
        if not columns:
            return self._load(span.chunk(), before, wanted)
        # The kernel takes no blank lines, so each row is a line.
        return Piece(columns, partial(self._name_line, span.offset), span.size, marks=self._marks)

    def _load(self, chunk: Chunk, before: bytes, wanted: Mapping[int, Kind]) -> Piece:
        text = chunk.text if chunk.cut else without_legend(chunk.text, self.dialect)
        legend = settings_in([[line] for line in decode(chunk.text[len(text) :]).splitlines()])
        text, dropped, warnings = self._whole_rows(replace(chunk, text=text), before, wanted)
        columns = self._parse_clean(text, wanted)
        if columns is None:
            text, left_out = repair(text, self.dialect, wanted, partial(self._name_line, chunk.offset))
            dropped += left_out
            columns = self._parse_clean(text, wanted)
        where = partial(self._name_row, chunk.offset, text)
        if columns is None:
            with reading(self.file):
                columns = self._parse(text, dict.fromkeys(wanted, "text"))
        return Piece(columns, where, chunk.size, dropped, warnings, self._marks, legend)

    @property
    def _missing(self) -> tuple[str, ...]:
        return tuple(missing_markers(self.options))

    @property
    def _marks(self) -> Marks:
        return Marks(self.dialect.decimal, self.dialect.separator != ";")

    def _whole_rows(
        self, chunk: Chunk, before: bytes, wanted: Mapping[int, Kind]
    ) -> tuple[bytes, int, tuple[str, ...]]:
        """The text without a half-written last row, the number of such rows, and the warning."""
        text = chunk.text
        if not chunk.cut and (not text or text.endswith((b"\n", b"\r"))):
            return text, 0, ()
        end = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        if chunk.cut:
            problem = "its gzip stream breaks off"
        elif is_cut_short(text[end:], (before + text[:end])[-TAIL:].splitlines()[1:], self.dialect, wanted):
            problem = "its last row is half written"
        else:
            return text + b"\n", 0, ()
        warning = f"{self.file} is cut short: {problem}. Every whole row was read"
        return text[:end], int(end < len(text)), (warning,)

    def _parse_clean(self, text: bytes, wanted: Mapping[int, Kind]) -> dict[int, pa.Array] | None:
        if not any(self._marks):
            return None
        if len(text) >= LEAST_BYTES and (columns := parse_text(text, self.dialect, wanted, self._missing)):
            return columns
        with suppress(pa.ArrowInvalid):
            columns = self._parse(text, wanted)
            # A stray quote would take the rows after it for part of one cell.
            if b'"' not in text or len(next(iter(columns.values()))) == _filled_lines(text):
                return columns
        return None

    def _parse(self, text: bytes, wanted: Mapping[int, Kind]) -> dict[int, pa.Array]:
        types = {str(k): _TYPES.get(kind, pa.string()) for k, kind in wanted.items()}
        if not text:
            return {int(k): pa.nulls(0, kind) for k, kind in types.items()}
        # Blocks that fit the cache parse faster, but for one channel joining them costs more than it saves.
        block = LINE_LIMIT if len(self.names) > 3 else _LARGEST_CHUNK
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=[str(k) for k in range(len(self.names))],
                use_threads=False,
                block_size=block,
            ),
            pyarrow.csv.ParseOptions(delimiter=self.dialect.separator),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=self._missing,
                decimal_point=self.dialect.decimal or ".",
            ),
        )
        return dict(zip(wanted, map(whole, table.columns), strict=True))

    def _name_row(self, offset: int, text: bytes, row: int) -> str:
        lines = [k for k, line in enumerate(text.splitlines()) if line]
        return self._name_line(offset, lines[row] if row < len(lines) else 0)

    def _name_line(self, offset: int, line: int) -> str:
        """The place of the line so many below `offset`. Lines are counted only now, when one has failed."""
        for chunk in chunks(self.file, self.options.encoding, _LARGEST_CHUNK):
            line += len(chunk.text[: offset - chunk.offset].splitlines())
            if chunk.offset + len(chunk.text) >= offset:
                break
        return f"{self.file}, line {line + 1}"


def _filled_lines(text: bytes) -> int:
    characters = np.frombuffer(text, np.uint8)
    ends = (characters == 10) | (characters == 13)
    return int(np.count_nonzero(ends[1:] > ends[:-1]))
