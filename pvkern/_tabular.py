"""What every result with rows can do."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pvkern._clock import on_clock
from pvkern._html import bullets, html_table, tag
from pvkern.errors import import_extra

if TYPE_CHECKING:
    import pyarrow as pa

_ENDS = 5
"""Rows shown from each end."""


class Tabular:
    """Length, frames and a form for notebooks, for a class with `to_arrow`, and perhaps `time` and `tz`."""

    def to_arrow(self) -> "pa.Table":
        raise NotImplementedError

    def __len__(self) -> int:
        return len(time) if (time := getattr(self, "time", None)) is not None else len(self.to_arrow())

    def __bool__(self) -> bool:
        """A result with no rows is still a result."""
        return True

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> Any:
        """The columns of `to_arrow`, with `time` as the index: in the feeder's zone, or else in UTC."""
        import_extra("pandas", "pandas")
        frame = self.to_arrow().to_pandas()
        return frame.set_index("time").tz_convert(self._zone()) if "time" in frame else frame

    def _zone(self) -> str:
        return getattr(self, "tz", None) or "UTC"

    def _heading(self) -> str:
        return tag("p", tag("code", repr(self)))

    def _warnings(self) -> Sequence[str]:
        return getattr(self, "warnings", ())

    def _repr_html_(self) -> str:
        table, zone = self.to_arrow(), self._zone()
        long = len(table) > 2 * _ENDS
        rows = _cells(table[:_ENDS] if long else table, zone)
        if long:
            rows += [["…"] * table.num_columns, *_cells(table[-_ENDS:], zone)]
        header = [f"time ({zone})" if name == "time" else name for name in table.column_names]
        notes = bullets(f"warning: {message}" for message in self._warnings())
        return tag("div", self._heading(), html_table(header, rows), notes)


def _cells(table: "pa.Table", zone: str) -> list[Sequence[object]]:
    columns = [
        [on_clock(stamp, zone).isoformat(" ") for stamp in column.cast("int64").to_pylist()]
        if name == "time"
        else [np.round(cell, 3) if isinstance(cell, float) else cell for cell in column.to_pylist()]
        for name, column in zip(table.column_names, table.columns, strict=True)
    ]
    return list(zip(*columns, strict=True))
