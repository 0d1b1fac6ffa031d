"""A file as people save it gives the frames of a clean one."""

import re
from dataclasses import replace

import numpy as np
import pytest

from pvkern.errors import ReadError
from pvkern.io.tables.text import reader as text_module
from tests.io import writers
from tests.io.reading import read
from tests.io.writers import clock_text, csv_rows, make_record, save

RECORD = make_record()
HEADER = ",".join(["time", *RECORD.channels])
ROWS = csv_rows([RECORD.time, *RECORD.channels.values()]).decode().splitlines()


def table(header=HEADER, rows=ROWS):
    return "\n".join([header, *rows]) + "\n"


def with_notes(*notes):
    return table(HEADER + ",note", [f"{row},{notes[k % len(notes)]}" for k, row in enumerate(ROWS)])


def among_rows(line, at=250):
    return table(rows=[*ROWS[:at], line, *ROWS[at:]])


def quoted(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


CLEAN = table()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": with_notes("Süd", "12 °C").replace("ANG", "ANG [°]").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": quoted(CLEAN).replace(".", ","),
    "thousands points": re.sub(r";7(\d{3})", r";7.\1", EUROPEAN),
    "thousands commas": re.sub(r",7(\d{3}[.\d]*)", r',"7,\1"', CLEAN),
    "thousands spaces": re.sub(r";7(\d{3})", ";7\u00a0\\1", EUROPEAN).encode("cp1252"),
    "typographic minus": CLEAN.replace("-", "−"),
    "letter case": table(HEADER.title()),
    "versions in capitals": table(",".join(["TIME", *(f'"{n}, VER. 12"' for n in RECORD.channels)])),
    "a NUL in a title": "Feeder\0 4\n" + CLEAN,
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "all quoted": quoted(CLEAN),
    "spaces before quotes": quoted(CLEAN).replace(",", ", "),
    "blank rows": among_rows("\n   \n" + "," * 12 + "\n,,"),
    "title": "Feeder 4, east\nExported,2024-01-31 10:00\nRows,360\n\n" + CLEAN,
    "padded title": "Feeder 4" + "," * 12 + "\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "group names above": ",Voltage,,,,,,Current,,,,,\n" + CLEAN,
    "units below": table(HEADER + "\nns" + ",V,deg" * 3 + ",A,deg" * 3),
    "newest first": table(rows=ROWS[::-1]),
    "columns reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "separator after rows": table(rows=[row + "," for row in ROWS]),
    "separator after the header": table(HEADER + ","),
    "joined files": among_rows("\ufeff" + HEADER),
    "row numbers": table("," + HEADER, [f"{k},{row}" for k, row in enumerate(ROWS)]),
    "notes": with_notes("ok", '"a, b"', "", "#REF!", "1;2;3", '5" pipe'),
    "notes in front": table(
        "note," + HEADER, [f"{('Total', '# 3', 'ok')[k % 3]},{row}" for k, row in enumerate(ROWS)] + ["  "]
    ),
    "notes over lines": with_notes("ok", '"first\nsecond, third"', "ok"),
    "a stray quote": with_notes(*["ok"] * 50, '"unclosed'),
    "a stray quote in front": table(
        "note," + HEADER, ['"' * (k == 9) + f"a,{row}" for k, row in enumerate(ROWS)]
    ),
    "notes left off": table(HEADER + ",note", [row + ",late" * (k % 9 == 0) for k, row in enumerate(ROWS)]),
}


@pytest.fixture(params=[2**23, 9000], ids=["one chunk", "many chunks"])
def _chunking(request, monkeypatch):
    monkeypatch.setattr(text_module, "_LARGEST_CHUNK", request.param)


def saved(tmp_path, content, name="a.csv"):
    return save(tmp_path / name, content.encode() if isinstance(content, str) else content)


@pytest.mark.usefixtures("_chunking")
@pytest.mark.parametrize("form", SAVED)
def test_as_saved(form, tmp_path):
    for name in ("a.CSV", "a.csv.gz"):
        frames = read(saved(tmp_path, SAVED[form], name))
        frames.assert_equals(RECORD)
        assert (frames.total("dropped_rows"), frames.repeats, frames.warnings) == (0, 0, "")


@pytest.mark.parametrize("form", ["byte-order mark", "CRLF", "decimal commas", "all quoted", "title"])
def test_regular_files_are_not_repaired_line_by_line(form, tmp_path, monkeypatch):
    monkeypatch.delattr(text_module, "repair")
    read(saved(tmp_path, SAVED[form])).assert_equals(RECORD)


@pytest.mark.usefixtures("_chunking")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        (ROWS[0].replace(",", ",about ", 1), r"a\.csv, line 254, column 'L1MAG': 'about 7.*--missing"),
        ("yesterday" + ROWS[0][19:], r"a\.csv, line 254, column 'time': 'yesterday'"),
        (ROWS[0][:70], r"a\.csv, line 254 has \d cells where the table has 13"),
        (ROWS[0] + ",1", r"a\.csv, line 254 has 14 cells"),
        (ROWS[0].replace(",", ',"1,5",', 1).rpartition(",")[0], r"line 254, column 'L1MAG': '1,5' is not"),
    ],
)
def test_damage_names_the_line(line, message, tmp_path):
    with pytest.raises(ReadError, match=message):
        read(saved(tmp_path, "Title\r\n" + among_rows("\n" + line)))


@pytest.mark.parametrize(
    "stamp", ["", "NaN", "Total", "# 1443657600000000000", str(2**62), str(10**25), str(-(2**63))]
)
def test_a_row_without_a_usable_stamp_is_counted(stamp, tmp_path):
    frames = read(saved(tmp_path, among_rows(stamp + ROWS[0][19:], at=3)))
    frames.assert_equals(RECORD)
    assert frames.total("dropped_rows") == 1


def test_stray_stamps_at_the_start_do_not_decide_the_unit(tmp_path):
    record = replace(RECORD, time=np.where(np.arange(360) < 240, RECORD.time - writers.START, RECORD.time))
    read(writers.write_csv(record, tmp_path / "a.csv")).assert_equals(record)


def test_a_text_marker_for_missing_values(tmp_path):
    rows = [re.sub(",[^,]*", ",Bad (q)", ROWS[0], count=1), *ROWS[1:]]
    for content in table(rows=rows), table(rows=rows).replace(",", ", "):
        frames = read(saved(tmp_path, content), missing="Bad (q)")
        assert np.flatnonzero(np.isnan(frames.channels["L1MAG"])).tolist() == [0]


def test_units_in_the_header(tmp_path):
    header = HEADER.replace("ANG", "ANG [rad]").replace("L1MAG", "L1MAG (kV)")
    frames = read(saved(tmp_path, table(header)))
    assert frames.blocks[0].phasors.angle_unit == "rad"
    np.testing.assert_array_equal(frames.channels["L1MAG"], RECORD.channels["L1MAG"].astype(float) * 1000)
    assert read(tmp_path / "a.csv", angle_unit="deg").blocks[0].phasors.angle_unit == "deg"
    with pytest.raises(ReadError, match="some angles in degrees and some in radians"):
        read(saved(tmp_path, table(header.replace("[rad]", "[deg]", 1))))


def test_an_encoding_that_the_user_gives(tmp_path):
    path = saved(tmp_path, table(HEADER.replace("L1MAG", "电压")).encode("gbk"))
    read(path, encoding="gbk", columns={"L1MAG": "电压"}).assert_equals(RECORD)


@pytest.mark.parametrize("order", [1, -1])
def test_the_autumn_hour_across_chunks(order, tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_LARGEST_CHUNK", 4000)
    time = np.datetime64("2018-11-04T07:30", "ns").astype(np.int64) + np.arange(360) * 30 * 10**9
    record = replace(RECORD, time=time)
    clock = clock_text(time[::order], "%Y-%m-%d %H:%M:%S", tz="America/Los_Angeles")
    path = saved(tmp_path, f"{HEADER}\n".encode() + csv_rows([clock, *record[::order].channels.values()]))
    read(path, tz="America/Los_Angeles").assert_equals(record)
    with pytest.raises(ReadError, match=r"line 2.*no zone.*tz= \(--tz\)"):
        read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"x" * 2**21, "line of over 1 MiB"),
        (among_rows("1" * 2**21).encode(), "line of over 1 MiB"),
        (b"time" + b",a" * 10_000 + b"\n", "more than 10,000 columns"),
        (b"PK\x03\x04\x14\0\0\0\x08\0" * 9, "damaged zip file"),
        (b"7z\x03\x04\x14\0\0\0\x08\0" * 9, "is not text"),
        (table(HEADER.replace("L2MAG", "l1 mag")).encode(), "two columns for L1MAG"),
        (table(rows=["1.44366E+18" + row[19:] for row in ROWS]).encode(), "has lost digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message, tmp_path):
    with pytest.raises(ReadError, match=message):
        read(saved(tmp_path, content))


def test_a_header_alone_has_no_frames(tmp_path):
    assert not len(read(saved(tmp_path, table(rows=[]))).time)
