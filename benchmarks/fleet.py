"""Measure time and memory on a fleet's SCADA rows, and write them in docs/fleets.md.

`python -m benchmarks.fleet 5 10` tries other numbers of feeders, and only prints.
"""

import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import report
from benchmarks.memory import in_new_process, peak_mb
from pvkern import cli
from pvkern.simulate import Feeder

SIZES = (100, 1000)
SOURCES = (("a file for each", "files"), ("one long table", "long.parquet"))
"""The second is run at the first size only, to keep the whole to minutes."""
FEEDER = Feeder(days=365, start="2023-01-01")
WEEK = 7 * 96


def feeder_year(truth, number):
    """The simulated load, moved by whole weeks, and its PV, each at a size and with noise of its own."""
    random, rows = np.random.default_rng(number), len(truth.time)
    size, weeks = random.uniform(0.3, 2), WEEK * random.integers(52)
    load, q = (
        size * np.roll(each, weeks) * random.normal(1, 0.02, rows) for each in (truth.load_kw, truth.q_kvar)
    )
    pv = size * random.uniform(0.1, 1) * truth.pv_kw * random.normal(1, 0.03, rows)
    return pa.table({"time": pa.array(truth.time, pa.timestamp("ns", "UTC")), "p_kw": load - pv, "q_kvar": q})


def write_fleet(folder, truth, count):
    (folder / "files").mkdir(parents=True)
    schema = feeder_year(truth, 0).schema.append(pa.field("device", pa.string()))
    with pq.ParquetWriter(folder / "long.parquet", schema) as long:
        for number in range(count):
            table, name = feeder_year(truth, number), f"F{number:04}"
            pq.write_table(table, folder / "files" / f"{name}.parquet")
            long.write_table(table.append_column("device", pa.repeat(name, len(table))))


def timed_command(scratch, source):
    def run(source):
        outputs = "-o", scratch / "split.parquet", "--summary", scratch / "summary.parquet"
        words = (
            "disaggregate",
            source,
            "--all-devices",
            "--proxy",
            scratch / "proxy.parquet",
            "--tz",
            FEEDER.tz,
        )
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
            if cli.main([*map(str, (*words, *outputs))]):
                raise RuntimeError(said.getvalue())

    run(scratch / "warm" / "files")
    start = time.perf_counter()
    run(source)
    return time.perf_counter() - start, peak_mb(), pq.read_metadata(scratch / "summary.parquet").num_rows


def main(sizes=SIZES):
    truth, rows = FEEDER.truth("15min"), []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        proxy = pa.table({"time": feeder_year(truth, 0)["time"], "output": truth.proxy})
        pq.write_table(proxy, scratch / "proxy.parquet")
        write_fleet(scratch / "warm", truth, 2)
        for count in sizes:
            write_fleet(folder := scratch / str(count), truth, count)
            for title, source in SOURCES[: 1 + (count == sizes[0])]:
                seconds, peak, answered = in_new_process(timed_command, scratch, folder / source)
                figures = f"{seconds:.0f}", f"{seconds / count:.2f}", f"{peak:,.0f}"
                rows.append([title, f"{count:,}", f"{answered:,}", *figures])
    rows.sort(key=lambda row: row[0])
    header = ["source", "feeder-years", "answered", "seconds", "seconds each", "peak MB"]
    text = f"{report.machine('numba', 'pyarrow')}\n\n{report.table(header, rows)}"
    if sizes == SIZES:
        report.publish("fleets.md", "fleet", text)
    else:
        print(text)


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or SIZES)
