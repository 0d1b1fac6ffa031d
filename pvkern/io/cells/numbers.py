"""Numbers and names out of a column's cells, however they were spelt."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvkern._arrays import Bools, Samples
from pvkern.errors import option
from pvkern.io.buffers import filled, truths, with_nulls
from pvkern.io.cells.units import is_unit
from pvkern.io.options import ReadOptions
from pvkern.io.source import CellError, Marks

MISSING = (
    *("", "-", "--", "NaN", "nan", "-nan", "NaT", "NA", "N/A", "n/a", "null", "NULL", "None"),
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
    *("---", "n/e", "missing", "unavailable", "unknown", "NAN", "Error", "Invalid", "Offline"),
    # The digital states that a PI server stores in place of a value.
    *("Bad", "Bad Input", "Bad Data", "Bad Total", "I/O Timeout", "Comm Fail", "Shutdown", "Intf Shut"),
    *("No Data", "No Result", "No Sample", "Pt Created", "Scan Off", "Scan Timeout", "Configure", "Failed"),
    *("Calc Failed", "Calc Off", "Not Connect", "Out of Serv", "Arc Off-line", "Unit Down", "Equip Fail"),
    *("Over Range", "Under Range", "Inp OutRange", "Invalid Data", "Doubtful", "Set to Bad", "Good-Off"),
)
FORMULA = r"'*[=+\-@\t\r]"
"""How text begins that a spreadsheet would run. It is written with one more apostrophe in front."""

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_MARKERS = frozenset(
    (*_NINES, *(-nines for nines in _NINES), -99, -99.9, -7999, -32768, -32767, 32767, 65535)
)
_FLOATS = {pa.float32().id: "f4", pa.float64().id: "f8"}
_SPACES = " \t\u00a0\u202f\u2009"
_MARKS = {".": r"\.", ",": ","}
_OTHER = {".": ",", ",": "."}
_PROOF = {
    # What cannot be read with this mark between thousands.
    mark: rf"^[-+−]?(\d*{m}(\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)|(0?|\d{{4,}}|[\d{_SPACES}{_OTHER[mark]}]+"
    rf"[{_SPACES}{_OTHER[mark]}]\d{{3}}){m}\d+)$"
    for mark, m in _MARKS.items()
}


def as_text(cells: pa.Array) -> pa.Array:
    """Any cells as strings, without the spaces and quotes around them."""
    import pyarrow.compute as pc

    return pc.utf8_trim(cells.cast(pa.string()), _SPACES + '"')


def matching(text: pa.Array, pattern: str) -> Bools:
    import pyarrow.compute as pc

    return truths(pc.match_substring_regex(text, pattern, ignore_case=True))


def missing_markers(options: ReadOptions) -> list[str]:
    return [*MISSING, *(marker for marker in options.markers if isinstance(marker, str))]


def without_markers(text: pa.Array, options: ReadOptions) -> pa.Array:
    """Text in which every spelling of "missing" is null."""
    escaped = (re.sub(r"[\\.^$|?*+()\[\]{}]", r"\\\g<0>", marker) for marker in missing_markers(options))
    return with_nulls(text, matching(text, rf"^({'|'.join(escaped)}|\[-\d+\] .*)$"))  # and PI's errors


def proven_decimal(cells: list[str]) -> str | None:
    """The decimal mark that more of the cells prove. 1,5 proves one, and 1,500 does not."""
    text = re.sub(r"(?m)^\(|(?<=\d) ?[^\d\n.,]+$", "", "\n".join(cells))  # brackets, signs and units
    points, commas = (len(re.findall(proof, text, re.MULTILINE)) for proof in _PROOF.values())
    return None if points == commas else "." if points > commas else ","


def read_numbers(cells: pa.Array, options: ReadOptions, marks: Marks = Marks()) -> Samples:  # noqa: B008
    """A column as float32 if it is that, else float64, with NaN for what is missing."""
    kind = cells.type
    if kind.id not in _FLOATS:
        if pa.types.is_temporal(kind):
            raise CellError(0, "it holds times, not numbers")
        numeric = pa.types.is_primitive(kind) or pa.types.is_decimal(kind)
        cells = cells.cast(pa.float64(), safe=False) if numeric else _parsed(cells, options, marks)
    return unmarked(filled(cells, _FLOATS.get(kind.id, "f8"), np.nan), options)


def read_status(cells: pa.Array, options: ReadOptions, marks: Marks) -> NDArray[Any]:
    """Status words. Integers are left as they are: most are only looked at once, to see that they are 0."""
    if pa.types.is_integer(cells.type):
        signed = pa.types.is_signed_integer(cells.type)
        return filled(cells, f"{'i' if signed else 'u'}{cells.type.byte_width}", 0)
    return read_numbers(cells, options, marks)


def unmarked(values: Samples, options: ReadOptions) -> Samples:
    """Numbers with NaN in place of those that stand for a missing value."""
    for marker in (each for each in options.markers if isinstance(each, float)):
        with np.errstate(all="ignore"):
            marked = values == values.dtype.type(marker)
        if marked.any():
            values = np.where(marked, values.dtype.type(np.nan), values)
    return values


def undeclared_marker(values: Samples) -> float | None:
    """A number such as −999 that lies further from the readings than half of their range."""
    extremes = (float(values.min()), float(values.max())) if len(values) else ()
    if extremes and np.isnan(extremes[0]):
        extremes = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    for extreme in extremes:
        if 1e30 < abs(extreme) < np.inf or round(extreme, 2) in _MARKERS:
            others = values[np.isfinite(values) & (values != extreme)].astype(np.float64)
            if not len(others) or np.abs(others - extreme).min() > max(np.ptp(others) / 2, abs(extreme) / 10):
                return extreme
    return None


def marker_warning(column: str, marker: float) -> str:
    return (
        f"{column} has the value {marker:g}, far from all its others; if that stands for a missing value, "
        f"set {option('missing')}"
    )


def _parsed(cells: pa.Array, options: ReadOptions, marks: Marks) -> pa.Array:
    """Text as float64.

    The decimal mark is the one that the cells prove, or else the one known from other cells. Without
    either, 1,234 is refused, and so is 1.234 unless points are to be expected.
    """
    import pyarrow.compute as pc

    typed = without_markers(as_text(cells), options)
    text = pc.replace_substring(typed, "−", "-")
    text = pc.replace_substring_regex(text, r"^\(([\d.,][^()]*)\)$|^([\d.,][^-]*?) ?-$", r"-\1\2")
    proofs = {mark: int(matching(text, proof).sum()) for mark, proof in _PROOF.items()}
    proven = max(proofs, key=proofs.__getitem__) if any(proofs.values()) else None
    mark = options.decimal or proven or marks.decimal
    if mark is None:
        doubtful = matching(text, rf"^[-+]?\d{{1,3}}{',' if marks.points else '[.,]'}\d{{3}}$")
        if doubtful.any():
            row = int(doubtful.argmax())
            raise CellError(
                row,
                f"{typed[row].as_py()!r} may have a decimal mark or a mark between thousands; "
                f"set {option('decimal')} to '.' or ','",
            )
    mark = mark or "."
    between, point = f"[{_OTHER[mark]}{_SPACES}'’]", _MARKS[mark]
    number = (
        rf"^[-+]?((\d+|[1-9]\d{{0,2}}({between}\d{{3}})+)({point}\d*)?|{point}\d+)(e[-+]?\d+)?$"
        r"|^[-+]?(inf|infinity|nan)$"
    )
    wrong = truths(text.is_valid()) & ~matching(text, number)
    if wrong.any():
        row = int(wrong.argmax())
        raise CellError(
            row,
            f"{typed[row].as_py()[:60]!r} is not a number with {mark!r} as its decimal mark; correct it, or "
            f"if it stands for a missing value, set {option('missing')}",
        )
    plain = pc.replace_substring(pc.replace_substring_regex(text, between, ""), mark, ".")
    return plain.cast(pa.float64())


def split_units(cells: pa.Array) -> tuple[pa.Array, list[str], NDArray[np.int32]]:
    """Cells such as "1.2 kW" without their units, and the units as `read_names` gives them."""
    import pyarrow.compute as pc

    text = as_text(cells) if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type) else cells
    if not pa.types.is_string(text.type):
        return text, [""], np.zeros(len(text), np.int32)
    pattern = r"^([-+−(]?[\d.,' ]*\d\)?) ?([^\d\s.,)-][^\s]*)$"
    units = pc.replace_substring_regex(with_nulls(text, ~matching(text, pattern)), pattern, r"\2")
    names, places = read_names(units)
    known = np.array(list(map(is_unit, names)))[places]
    bare = pc.if_else(
        with_nulls(text, ~known).is_valid(), pc.replace_substring_regex(text, pattern, r"\1"), text
    )
    return bare, [name * is_unit(name) for name in names], places


def read_names(cells: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The names in a column, and for each row the position of its name. Null is ""."""
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    names = ["" if name is None else str(name).strip(" ") for name in coded.dictionary.to_pylist()]
    names = [name[1:] if re.match(f"'{FORMULA}", name) else name for name in names]
    return [*names, ""], filled(coded.indices.cast(pa.int32()), np.int32, len(names))
