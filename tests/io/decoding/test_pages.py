"""The kernels decode Parquet's pages exactly as pyarrow does, or leave them to it."""

import io
from contextlib import suppress

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvkern
from pvkern._kernels import headers
from pvkern._kernels.jit import kernel
from pvkern._kernels.snappy import SLACK, unsnap
from pvkern.io.tables import parquet_pages, zstd
from pvkern.io.tables.files import File
from pvkern.io.tables.paged import REFUSALS, PagedPiece
from pvkern.io.tables.parquet import ParquetSource
from tests.io.decoding.damage import CASES, damaged

TYPES = [pa.float32(), pa.float64(), pa.int32(), pa.int64(), pa.uint32(), pa.uint64()]
TYPES += [
    pa.timestamp("ns", "UTC"),
    pa.timestamp("us"),
    pa.timestamp("ms", "Europe/Berlin"),
    pa.uint8(),
    pa.int16(),
]


@pytest.fixture(autouse=True, scope="module")
def small_groups_too():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parquet_pages, "LEAST_ROWS", 1)
        yield


def make_table(rows, seed, nulls):
    """A column of each type, with from one to all distinct values, in runs or not."""
    random, columns = np.random.default_rng(seed), {}
    for kind in TYPES:
        values = random.integers(0, 2 ** random.integers(0, 31), rows)
        values = [values, np.sort(values), np.repeat(values, 30)[:rows]][random.integers(3)]
        if pa.types.is_floating(kind):
            values = np.where(values % 50 == 1, np.nan, values / 7).astype(kind.to_pandas_dtype())
        lacking = np.repeat(random.random(rows) < nulls, random.choice([1, 200]))[:rows]
        columns[str(kind)] = pa.array(values, mask=lacking).cast(kind, safe=False)
    return pa.table(columns)


def by_pyarrow(table, path, draw):
    if not any(column.null_count for column in table.columns) and draw(st.booleans()):
        table = table.cast(pa.schema([field.with_nullable(False) for field in table.schema]))
    pq.write_table(
        table,
        path,
        row_group_size=draw(st.sampled_from([700, 10**6])),
        compression=draw(st.sampled_from(["none", "snappy", "zstd"])),
        use_dictionary=draw(st.booleans()),
        dictionary_pagesize_limit=draw(st.sampled_from([300, 2**20])),
        data_page_size=draw(st.sampled_from([200, 2**20])),
        write_batch_size=draw(st.sampled_from([61, 1024])),
        data_page_version=draw(st.sampled_from(["1.0", "2.0"])),
        write_page_checksum=draw(st.booleans()),
        write_statistics=draw(st.booleans()),
    )


def by_polars(table, path, draw):
    codec = draw(st.sampled_from(["uncompressed", "snappy", "zstd"]))
    pl.from_arrow(table).write_parquet(
        path, compression=codec, data_page_size=draw(st.sampled_from([900, None]))
    )


def by_duckdb(table, path, draw):
    codec = draw(st.sampled_from(["uncompressed", "snappy", "zstd"]))
    duckdb.from_arrow(table).write_parquet(str(path), compression=codec)


def bits(column):
    """So that NaN equals itself, and −0 differs from 0."""
    return column.view(pa.type_for_alias(f"int{column.type.bit_width}"))


def loaders(path, rows=100):
    source = ParquetSource.open(File(path, named=True))
    return list(source.pieces(dict.fromkeys(range(len(source.names)), "number"), rows))


def assert_as_pyarrow(pieces, path):
    for k, expected in enumerate(pq.read_table(path).columns):
        found = pa.concat_arrays([piece.columns[k] for piece in pieces])
        assert found.type == expected.type
        assert found.equals(expected.combine_chunks()) or bits(found).equals(bits(expected.combine_chunks()))


@pytest.mark.parametrize("write", [by_pyarrow, by_polars, by_duckdb])
@given(st.integers(1, 2500), st.integers(0, 999), st.sampled_from([0, 0, 0.001, 0.3, 1]), st.data())
def test_the_kernels_give_what_pyarrow_does(write, tmp_path, rows, seed, nulls, data):
    write(make_table(rows, seed, nulls), path := tmp_path / "a.parquet", data.draw)
    paged = loaders(path, 300)
    assert all(isinstance(load, PagedPiece) for load in paged)
    assert_as_pyarrow([PagedPiece(**vars(load) | {"otherwise": pytest.fail})() for load in paged], path)


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        (pa.array(["a"] * 900), {}),
        (pa.array([[1.0]] * 900), {}),
        (pa.array([True] * 900), {}),
        (pa.array([1] * 900), {"compression": "gzip"}),
        (pa.array([1] * 900), {"use_deprecated_int96_timestamps": True}),
        (pa.array([1] * 900), {"use_dictionary": False, "column_encoding": {"x": "DELTA_BINARY_PACKED"}}),
        (pa.array([1.0] * 900), {"use_dictionary": False, "use_byte_stream_split": ["x"]}),
    ],
)
def test_all_else_goes_to_pyarrow(extra, options, tmp_path):
    pq.write_table(
        make_table(900, 0, 0.1).add_column(0, "x", extra), path := tmp_path / "a.parquet", **options
    )
    assert not any(isinstance(load, PagedPiece) for load in loaders(path))
    assert_as_pyarrow([load() for load in loaders(path)], path)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("page_bytes", [200, 2**20])
def test_zstd_on_a_system_without_its_library(version, page_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(zstd, "_library", lambda: None)
    options = {"data_page_version": version, "data_page_size": page_bytes, "write_batch_size": 61}
    pq.write_table(make_table(900, 5, 0.1), path := tmp_path / "a.parquet", compression="zstd", **options)
    assert_as_pyarrow([PagedPiece(**vars(p) | {"otherwise": pytest.fail})() for p in loaders(path)], path)


@pytest.mark.parametrize("nullable", [False, True])
def test_long_pages_that_do_not_pack(nullable, tmp_path):
    """These are read a literal at a time. One column has a stretch that does pack."""
    noise = np.random.default_rng(0).random((2, 70_000))
    noise[1, 30_000:30_009] = 1
    schema = pa.schema([pa.field(name, pa.float64(), nullable) for name in "ab"])
    pq.write_table(
        pa.table(list(noise), schema), path := tmp_path / "a.parquet", dictionary_pagesize_limit=90_000
    )
    (load,) = loaders(path, 10**6)
    assert_as_pyarrow([PagedPiece(**vars(load) | {"otherwise": pytest.fail})()], path)


def test_columns_beside_nested_ones_are_found_by_name(tmp_path):
    nested = pa.array([{"b": 1.0, "c": 2.0}] * 3)
    pq.write_table(pa.table({"a": nested, "b": [3.0, 4.0, 5.0]}), path := tmp_path / "a.parquet")
    (load,) = ParquetSource.open(File(path, named=True)).pieces({1: "number"}, 100)
    assert isinstance(load, PagedPiece)
    assert load().columns[1].to_pylist() == [3, 4, 5]


def test_refused_pages_are_read_by_pyarrow_from_the_same_row(tmp_path):
    pq.write_table(make_table(2500, 1, 0.1), path := tmp_path / "a.parquet")
    paged = loaders(path)
    assert len(paged) > 3
    assert_as_pyarrow([PagedPiece(**vars(p) | {"columns": dict.fromkeys(p.columns)})() for p in paged], path)


def test_a_wrong_checksum_is_an_error(tmp_path):
    table, path = pa.table({"a": np.arange(900.0)}), tmp_path / "a.parquet"
    pq.write_table(table, path, write_page_checksum=True, compression="none", use_dictionary=False)
    path.write_bytes(path.read_bytes().replace(np.float64(77).tobytes(), np.float64(78).tobytes()))
    with pytest.raises(pvkern.ReadError, match=r"a\.parquet.*(CRC|checksum)"):
        loaders(path)[0]()


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("codec", ["none", "snappy", "zstd"])
def test_damaged_pages_are_refused_or_read_as_pyarrow_reads_them(codec, version, tmp_path):
    table, path = make_table(400, 3, 0.1).select([0, 3]), tmp_path / "a.parquet"
    table = table.append_column("stamps", pa.array(np.arange(400) * 25_000_000 // 3 + 2**60))
    table = table.append_column("noise", pa.array(np.random.default_rng(0).random(400)))
    table = table.append_column(
        "widened", pa.array((table["noise"].to_numpy() + 7200).astype("f4").astype("f8"))
    )
    small = {"data_page_size": 300, "write_batch_size": 100, "dictionary_pagesize_limit": 500}
    pq.write_table(table, path, compression=codec, data_page_version=version, **small)
    whole, stored = path.read_bytes(), pq.ParquetFile(path)

    def find():
        return next(parquet_pages.row_group_pages(path, stored, table.column_names, [400])) or ()

    tables = [pages.table for pages in find()]
    hot = [4, *(int(at) + shift for pages in tables for at in pages[:, headers.START] for shift in (-45, 0))]
    end, outcomes = len(whole) - 8 - stored.metadata.serialized_size, set()
    with io.FileIO(path, "r+") as file:
        for seed in range(CASES):
            file.seek(0)
            file.write(data := damaged(whole[:end], seed, hot) + whole[end:])
            for name, pages in zip(table.column_names, find(), strict=False):
                try:
                    ours = pages.read(file, range(400))
                except REFUSALS:
                    outcomes.add("refused")
                    continue
                with suppress(*REFUSALS):  # pyarrow also checks parts that the values do not depend on
                    arrow = pq.ParquetFile(pa.BufferReader(data), metadata=stored.metadata)
                    theirs = arrow.read([name], use_threads=False).column(0).combine_chunks()
                    assert bits(ours).equals(bits(theirs)), seed
                    outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_a_damaged_footer_is_refused_or_read_as_pyarrow_reads_it(tmp_path):
    pq.write_table(make_table(60, 3, 0.1).select([0, 3]), path := tmp_path / "a.parquet", row_group_size=30)
    whole, outcomes = path.read_bytes(), set()
    start = len(whole) - 8 - pq.read_metadata(path).serialized_size
    for seed in range(CASES):
        path.write_bytes(whole[:start] + damaged(whole[start:-8], seed) + whole[-8:])
        try:
            pieces = [load() for load in loaders(path)]
        except pvkern.ReadError:
            outcomes.add("refused")
            continue
        with suppress(*REFUSALS, UnicodeError):
            file = pq.ParquetFile(path)
            table = pa.concat_tables(map(file.read_row_group, range(file.num_row_groups)))
            for k, expected in enumerate(table.columns):
                found = [value for piece in pieces for value in piece.columns[k].to_pylist()]
                assert str(found) == str(expected.to_pylist()), seed
                outcomes.add("read")
    assert outcomes == {"read", "refused"}


@kernel
def unsnapped(data, stop, out, size):
    return unsnap(data, stop, out, size)


def unpack(packed, size, after=b""):
    out = np.empty(size + SLACK, np.uint8)
    good = unsnapped(np.frombuffer(packed + after + bytes(SLACK), np.uint8), len(packed), out, size)
    return out[:size].tobytes() if good else None


@given(st.lists(st.tuples(st.binary(max_size=90), st.integers(1, 900)), max_size=9))
def test_snappy_unpacks_what_arrow_packed(runs):
    text = b"".join(part * times for part, times in runs + runs[::-1])
    assert unpack(pa.compress(text, "snappy", asbytes=True), len(text)) == text


@pytest.mark.parametrize("step", [8_333, 8_333_333, 10**9])
def test_snappy_unpacks_stamps(step):
    text = (np.arange(30_000) * step + 2**60 + 12345).tobytes()
    assert unpack(pa.compress(text, "snappy", asbytes=True), len(text)) == text


@pytest.mark.parametrize("spread", [0.001, 1, 1000])
def test_snappy_unpacks_float32_that_was_widened(spread):
    text = np.random.default_rng(0).normal(140, spread, 30_000).astype("f4").astype("f8").tobytes()
    assert unpack(pa.compress(text, "snappy", asbytes=True), len(text)) == text


def test_what_follows_snappy_is_not_taken_for_part_of_it():
    packed = bytes([11, 7 << 2]) + b"abcdefgh" + bytes([2 << 2]) + b"xyz"
    assert unpack(packed, 11, after=bytes([1 << 2 | 1, 8])) == b"abcdefghxyz"


def test_snappy_elements_that_no_common_writer_makes():
    literal = bytes([63 << 2, 4, 0, 0, 0]) + b"abcde"  # with four bytes of length
    copies = bytes([2 << 2 | 3, 5, 0, 0, 0]) + bytes([0 << 2 | 2, 2, 0])  # four of offset; of one byte
    assert unpack(b"\x09" + literal + copies, 9) == b"abcdeabcb"
    assert unpack(b"\x09" + literal + copies[:-1], 9) is None
    assert unpack(b"\x08" + literal + bytes([2 << 2 | 2, 6, 0]), 8) is None  # from before the start
