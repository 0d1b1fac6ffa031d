"""Workbooks, zip files, file objects and lazy frames, and the files of a folder that are not read."""

import gzip
import io
import pickle
import shutil
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import pvkern
from pvkern.errors import PvkernWarning, ReadError
from pvkern.io.tables.text import reader as text_reader
from tests.io import writers
from tests.io.reading import find, gather
from tests.io.series.tables import PACIFIC, assert_gives, clock, instants, power, table

CONTENT = table("time,kW", lambda t, p: f"{clock(t)},{p}")
LINES = CONTENT.splitlines(keepends=True)
HALVES = "".join(LINES[:97]), "".join(LINES[:1] + LINES[97:])
LOCAL = [datetime.fromisoformat(clock(t)) for t in instants()]
RECORD = writers.make_record()


def read(source, **options):
    return pvkern.read_series(source, tz=PACIFIC, **options)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_notes_and_a_sheet_for_each_day(tmp_path):
    drifting = [t - timedelta(milliseconds=k % 3) for k, t in enumerate(LOCAL)]
    rows = list(zip(drifting, power() / 1000, strict=True))
    top = [["Feeder 7"], [], ["Time", "Load"], [None, "MW"]]
    path = workbook(
        tmp_path / "a.xlsx",
        Notes=[["Made in June"]],
        One=top + rows[:96],
        Two=top + rows[96:] + [["Total", 9]],
    )
    assert_gives(read(path))
    assert_gives(read(path, device="One"), instants(96))
    assert_gives(read(zipped(tmp_path / "a.zip", {"a.xlsx": path.read_bytes()})))
    with pytest.raises(ReadError, match="no zone"):
        pvkern.read_series(path)


def test_dates_and_times_of_day_in_a_workbook(tmp_path):
    rows = [(t.date(), t.time(), p) for t, p in zip(LOCAL, power(), strict=True)]
    assert_gives(read(workbook(tmp_path / "a.xlsx", Data=[("Date", "Time", "kW"), *rows])))
    ends = [timedelta(hours=k + 1) for k in range(24)]
    headings = [(datetime.min + end).time() for end in ends[:-1]] + [datetime(1900, 1, 1)]
    days = [(LOCAL[96 * k], *power(48)[24 * k : 24 * k + 24]) for k in (0, 1)]
    assert_gives(
        read(workbook(tmp_path / "b.xlsx", Data=[("Date", *headings), *days])), instants(48, ends[0])
    )


def test_a_zip_file_is_read_as_a_folder(tmp_path):
    parquet = io.BytesIO()
    pl.read_csv(HALVES[1].encode()).write_parquet(parquet)
    for second in {"b.csv.gz": gzip.compress(HALVES[1].encode())}, {"b.parquet": parquet.getvalue()}:
        others = {"README.txt": "a, b", "__MACOSX/a.csv": "x", "plot.png": "x"}
        assert_gives(read(zipped(tmp_path / "a.zip", {"d/a.csv": HALVES[0]} | second | others)))
    with pytest.raises(ReadError, match=r"a\.zip.b\.csv, line 3"):
        read(zipped(tmp_path / "a.zip", {"b.csv": CONTENT.replace("00:15", "0x")}))


@pytest.mark.parametrize("layout", ["csv", "csv.gz", "parquet", "arrow", "channels.gz"])
def test_phasors_in_a_zip_file(layout, tmp_path):
    for k, part in enumerate((RECORD[:120], RECORD[120:])):
        (folder := tmp_path / "raw" / str(k)).mkdir(parents=True)
        writers.LAYOUTS[layout](part, folder)
    path = Path(shutil.make_archive(str(tmp_path / "a"), "zip", tmp_path / "raw"))
    (recording,) = find(path)
    assert recording.paths == (path,)
    gather(pickle.loads(pickle.dumps(recording))).assert_equals(RECORD)
    counts = [pvkern.reduce(path, store=tmp_path / "sums").quality for _ in range(2)]
    assert [(each.frames, each.files_reused) for each in counts] == [(360, 0), (360, 1)]


def test_text_in_a_zip_file_is_read_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(text_reader, "_LARGEST_CHUNK", 700)
    assert_gives(read(zipped(tmp_path / "a.zip", {"a.csv": CONTENT})))


def test_file_objects_and_lazy_frames(tmp_path):
    path = writers.save(tmp_path / "a.csv", CONTENT.encode())
    with path.open() as text, path.open("rb") as binary:
        for source in text, binary, io.BytesIO(gzip.compress(CONTENT.encode())), pl.scan_csv(path):
            assert_gives(read(source))
        assert not text.closed
    with pytest.raises(ReadError, match="LazyFrame"):
        read(pl.scan_csv(path).select("absent"))
    path = writers.write_parquet(RECORD, tmp_path / "a.parquet")
    for source in io.BytesIO(path.read_bytes()), pl.scan_parquet(path):
        np.testing.assert_array_equal(pvkern.reduce(source).p_kw, pvkern.reduce(path).p_kw)


def test_every_table_of_a_folder_is_read_or_spoken_of(tmp_path):
    for name, content in {
        "a.txt": HALVES[0],
        "b.log": HALVES[1],
        "notes.txt": "On pole 7.",
        "meta.json": "{}",
    }.items():
        (tmp_path / name).write_text(content)
    assert_gives(read(tmp_path))
    for name, content in {
        "c.csv.bak": CONTENT,
        "c.xls": "\xd0",
        "c.txt": "1 2 3\n" * 20,
        "c.json": str([1] * 3000),
    }.items():
        (tmp_path / name).write_text(content)
        with pytest.warns(PvkernWarning, match=f"may hold data.*{name}"):
            assert_gives(read(tmp_path))
        (tmp_path / name).unlink()


@pytest.mark.parametrize("name", ["b.bin", "b.log", "b"])
def test_phasors_are_found_whatever_their_ending(name, tmp_path):
    writers.write_dat(RECORD[:120], tmp_path / "a.dat")
    writers.write_dat(RECORD[120:], tmp_path / name)
    assert pvkern.reduce(tmp_path).quality.frames == 360


@pytest.mark.parametrize("name", ["b.csv", "b.txt", "b"])
def test_what_vanishes_while_a_folder_is_listed_can_be_skipped(name, tmp_path, monkeypatch):
    writers.write_csv(RECORD, tmp_path / "a.csv")
    doomed = writers.write_csv(RECORD, tmp_path / name / "c.csv" if name == "b" else tmp_path / name)
    listed = Path.iterdir

    def vanishing(folder):
        if folder == doomed.parent != tmp_path:
            shutil.rmtree(folder)
        entries = list(listed(folder))
        if doomed in entries:
            doomed.unlink()
        return entries

    monkeypatch.setattr(Path, "iterdir", vanishing)
    with pytest.warns(PvkernWarning, match="skipped 1"):
        assert pvkern.reduce(tmp_path, on_error="skip").quality.frames == 360


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.csv").write_text(CONTENT)
    assert_gives(read("~/*.csv"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_files_beyond_the_limits_are_refused_under_a_cap_on_memory(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path / "ok.xlsx", Data=[("time", "p"), (1, 2)])) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts[name := "xl/worksheets/sheet2.xml"]

    def with_rows(rows):
        return parts | {name: sheet.replace(b"</sheetData>", rows + b"</sheetData>")}

    wide = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (k, k) for k in range(3, 20_000))
    files = {
        "rows.zip": ({"a.csv": LINES[0] + LINES[1] * 10**6}, "100 times its size"),
        "padded.zip": ({"a.csv": LINES[1] * 10**6, "b": np.random.default_rng(0).bytes(10**6)}, "100 times"),
        "many.zip": ({f"{k}.csv": "" for k in range(10_001)}, "more than 10,000 files"),
        "nested.zip": (
            {"a.zip": zipped(tmp_path / "a.zip", {"a.csv": CONTENT}).read_bytes()},
            "within another",
        ),
        "spaces.xlsx": (with_rows(b" " * 2**25), "100 times its size"),
        "far.xlsx": (with_rows(b'<row r="999999999"><c r="A999999999"><v>1</v></c></row>'), "too large"),
        "wide.xlsx": (with_rows(wide), "10,000 columns"),
        "cut.xlsx": (parts | {name: sheet[:-40]}, "damaged workbook"),
    }
    script = """
import resource, sys, pvkern
pvkern.read_series
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for path in sys.argv[1:]:
    try:
        pvkern.read_series(path)
    except pvkern.ReadError as error:
        print(error)
"""
    paths = [zipped(tmp_path / name, members) for name, (members, _) in files.items()]
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True)
    for line, (_, cause) in zip(done.stdout.splitlines(), files.values(), strict=True):
        assert cause in line
