"""Clean text from the kernel is what pyarrow parses, and all else is refused."""

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern import ReadError
from pvkern.io.cells.numbers import MISSING
from pvkern.io.tables.text import reader
from pvkern.io.tables.text.dialect import Dialect
from pvkern.io.tables.text.numeric import parse_text
from tests.io.decoding.damage import CASES, damaged
from tests.io.reading import read
from tests.io.writers import make_record, write_csv

WANTED = {0: "integer", 1: "number", 2: "text", 4: "number"}
TYPES = {"integer": pa.int64(), "number": pa.float64(), "text": pa.string()}


def ours(text, separator=",", point=".", missing=MISSING):
    return parse_text(text, Dialect(separator, tuple("abcde"), (), b"", 0, point, 50, ()), WANTED, missing)


def assert_as_pyarrow(columns, text, separator=",", point="."):
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=list("01234"), use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator),
        pyarrow.csv.ConvertOptions(
            column_types={str(k): TYPES[kind] for k, kind in WANTED.items()},
            null_values=MISSING,
            decimal_point=point,
        ),
    )
    for k, found in columns.items():
        expected = table[k].combine_chunks()
        if WANTED[k] != "number":
            assert found.equals(expected)
            continue
        assert found.is_null().equals(expected.is_null())
        one, other = (each.drop_null().view(pa.int64()).to_numpy() for each in (found, expected))
        assert (np.abs(one - other) <= 1).all()


FLOATS = st.floats(-1e14, 1e14).filter(lambda value: not 0 < abs(value) < 1e-30)
NUMBERS = st.one_of(
    st.builds(format, FLOATS, st.sampled_from(["", ".3f", ".17g", ".18e", "+.6E", ".0f"])),
    st.from_regex(r"-?([0-9]{1,8}\.?|\.[0-9])[0-9]{0,14}", fullmatch=True),
    st.sampled_from(["", "NaN", "null", "-", "#N/A", "-0", "9007199254740993"]),
)
WORDS = st.text("abc 0123:-+TZ", max_size=50)
ROWS = st.tuples(st.integers(-(9 * 10**18), 9 * 10**18).map(str), NUMBERS, WORDS, WORDS, NUMBERS)


@given(
    st.lists(ROWS, min_size=1, max_size=12),
    st.sampled_from([",.", ";,", "\t.", "|,"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([1, 300]),
)
def test_the_kernel_gives_what_pyarrow_does(rows, marks, end, times):
    text = "".join(marks[0].join(row).replace(".", marks[1]) + end for row in rows).encode() * times
    assert_as_pyarrow(ours(text, *marks), text, *marks)


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: pyarrow.csv.write_csv(
            table, path, pyarrow.csv.WriteOptions(quoting_style="none")
        ),
        lambda table, path: pl.from_arrow(table).write_csv(path),
        lambda table, path: duckdb.from_arrow(table).write_csv(str(path)),
    ],
)
def test_files_from_other_libraries_are_read_to_the_last_bit(write, tmp_path):
    random, rows = np.random.default_rng(0), 20_000
    wide = random.normal(size=rows) * 10.0 ** random.integers(-20, 14, rows)
    columns = [np.arange(rows) + 2**60, pa.array(wide, mask=wide > 1e13), *[np.arange(rows)] * 2]
    write(pa.table([*columns, np.float32(wide)], names=list("abcde")), path := tmp_path / "a.csv")
    text = path.read_bytes().partition(b"\n")[2]
    assert_as_pyarrow(found := ours(text), text)
    assert found[1].equals(columns[1])


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"1,{cell},a,b,2"
            for cell in ("1.2.3", "1e", "e5", ".", "--1", "1-", " 1", "inf", "1e99", "1" * 40)
        ),
        *(f"{cell},1,a,b,2" for cell in ("", "1.0", "1e3", "-", "9223372036854775808", "1" * 33)),
        *("", "1,1,a,2", "1,1,a,b,c,2", '1,1,"a",b,2', "1,1,é,b,2", "1,1,a,\r,2", "1,1,a,b,2\r"),
        "1,1,a,2\n1,1,a,b,c,2",
        f"1,1,{'a' * 40_000},b,2",
    ],
    ids=lambda line: line[:20],
)
def test_what_is_not_clean_is_refused(line):
    assert ours(b"1,1,a,b,2\n" * 2)
    assert ours(f"1,1,a,b,2\n{line}\n1,1,a,b,2\n".encode()) is None


def test_a_marker_that_is_spelt_like_a_number_is_left_to_pyarrow():
    assert ours(b"1;-99,9;a;b;2\n", ";", ",", ("-99,9",)) is None


def test_damaged_text_is_refused_or_parsed_as_pyarrow_parses_it():
    rows = "1443657600008333333,-7200.123046875,a b,,1.5e-3\n-5,,2015-10-01,x,NaN\n0,.5,,y,+12\n"
    taken = 0
    for seed in range(6 * CASES):
        whole = (rows.replace("\n", "\r\n") if seed % 4 == 0 else rows).encode() * (
            500 if seed % 99 == 0 else 2
        )
        text = damaged(whole, seed, alphabet=b'0019.,-+eE\n\r" \0\xff')
        if columns := ours(text):
            assert_as_pyarrow(columns, text)
            taken += 1
    assert 0 < taken < 6 * CASES


def test_a_large_file_goes_to_the_kernel_and_its_errors_keep_their_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "LEAST_BYTES", 0)
    record = make_record(3, dtype=np.float64)
    path = write_csv(record, tmp_path / "a.csv")
    with monkeypatch.context() as patch:
        patch.delattr(reader.TextSource, "_parse")
        read(path).assert_equals(record)
    path.write_bytes(path.read_bytes().replace(b"%d," % record.time[300], b"%d,x" % record.time[300]))
    with pytest.raises(ReadError, match="line 302, column 'L1MAG'"):
        read(path)
