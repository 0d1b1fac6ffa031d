"""A large text file gives the same by spans as by chunks."""

import codecs
import gzip
import os

import pytest

from pvkern import ReadError
from pvkern.io.phasors import wide
from pvkern.io.tables.files import File
from pvkern.io.tables.text import reader, spans
from pvkern.io.tables.text.chunks import Chunk
from tests.io.reading import find, read
from tests.io.writers import make_record, write_csv, write_plotter

RECORD = make_record(6, dtype="float64")


@pytest.fixture(autouse=True)
def small_spans(monkeypatch):
    monkeypatch.setattr(spans, "LEAST_BYTES", 0)
    monkeypatch.setattr(spans, "TAIL", 2000)
    monkeypatch.setattr(wide, "BLOCK_ROWS", 100)


def rewritten(tmp_path, change, write=write_csv):
    path = write(RECORD, tmp_path / "a.csv")
    path.write_bytes(change(path.read_bytes()))
    return path


def in_members(text):
    return gzip.compress(text[:50_001]) + bytes(7) + gzip.compress(text[50_001:])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, in_members])
@pytest.mark.parametrize(
    ("change", "clean"),
    [
        (bytes, True),
        (lambda text: codecs.BOM_UTF8 + text.replace(b"\n", b"\r\n"), True),
        (lambda text: text.replace(b",", b";").replace(b".", b","), True),
        (lambda text: text.replace(b"\n", b"\r"), False),
        (lambda text: text.replace(b"\n", b"\n\n"), False),
        (lambda text: text.decode().encode("utf-16"), False),
        (lambda text: text[:-1], False),
    ],
)
def test_every_spelling(change, clean, pack, tmp_path, monkeypatch):
    if clean:
        monkeypatch.setattr(reader, "LEAST_BYTES", 0)
        monkeypatch.delattr(reader.TextSource, "_parse")
    path = rewritten(tmp_path, lambda text: pack(change(text)))
    frames = read(path)
    frames.assert_equals(RECORD)
    assert len(frames.blocks) > 4
    assert 0.9 < frames.total("size") / path.stat().st_size <= 1


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("start", [0, 77])
def test_the_parts_make_the_text(pack, start, tmp_path):
    text = b"1,2\n" * 5000 + b"3" * 9000 + b"\n" + b"4,5\n" * 3000 + b"6"
    (path := tmp_path / "a.csv").write_bytes(pack(text))
    parts = list(spans.spans(File(path, named=True), None, 5000, start))
    assert isinstance(parts[0], spans.Span)
    for part in parts:
        chunk = part if isinstance(part, Chunk) else part.chunk()
        assert (chunk.offset, chunk.text) == (start, text[start:][: len(chunk.text)])
        assert chunk.text.endswith(part.tail)
        start += len(chunk.text)
    assert start == len(text)


def test_a_column_of_text(tmp_path):
    path = rewritten(tmp_path, bytes, write_plotter)
    frames = read(path, columns={"time": "Human-Readable Time (UTC)"}, tz="Etc/GMT+7")
    frames.assert_equals(RECORD)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_error_names_its_line(pack, tmp_path):
    stamp = b"%d," % RECORD.time[450]
    with pytest.raises(ReadError, match="line 452, column 'L1MAG'"):
        read(rewritten(tmp_path, lambda text: pack(text.replace(stamp, stamp + b"x"))))


def test_a_gzip_stream_that_breaks_off_keeps_its_whole_rows(tmp_path):
    frames = read(rewritten(tmp_path, lambda text: gzip.compress(text)[:-3000]))
    assert 650 < len(frames.time) < 720
    assert not frames.repeats
    frames.assert_equals(RECORD[: len(frames.time)])
    assert "breaks off" in frames.warnings


def test_a_gzip_stream_with_a_wrong_checksum(tmp_path):
    with pytest.raises(ReadError, match="gzip stream is wrong"):
        read(rewritten(tmp_path, lambda text: gzip.compress(text)[:-8] + bytes(8)))


def test_a_file_that_is_truncated_while_it_is_read(tmp_path):
    (recording,) = find(path := rewritten(tmp_path, bytes))
    loaders = list(recording.loaders(1))
    os.truncate(path, 40_000)
    with pytest.raises(ReadError, match="cut short while"):
        [load() for load in loaders]
