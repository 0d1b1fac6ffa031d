"""Measure memory and time on a growing archive and on a streamed year, and write them in docs/archives.md."""

import tempfile
import time
from pathlib import Path

import numpy as np

import pvkern
from benchmarks import data, fleet, report
from benchmarks.memory import in_new_process, peak_mb
from tests.archive.conftest import write

FLEET_YEARS = 1000 * 5


def timed_reduce(source, warm_up, keywords):
    pvkern.reduce(warm_up)
    start = time.perf_counter()
    pvkern.reduce(source, **keywords)
    return time.perf_counter() - start, peak_mb()


def stream_year():
    """Seconds spent pushing, peak memory, and the compensation at each 03:00, when every bank is off."""
    reducer, spent, nights, events = pvkern.Reducer(), 0.0, [], []
    for hour, frames in enumerate(data.hours("year")):
        start = time.perf_counter()
        part = reducer.push(frames)
        spent += time.perf_counter() - start
        events += part.events["uncertain"].to_pylist()
        if hour % 24 == 3:
            nights.append(np.abs(part.q_compensated_kvar - part.q_kvar).max())
    return spent, peak_mb(), reducer.flush().quality.frames, events, nights


def megabytes(paths):
    return sum(path.stat().st_size for path in paths if path.is_file()) / 1e6


def main():
    month, rows = data.files("month"), []
    with tempfile.TemporaryDirectory() as scratch:
        small = write(next(data.hours("day"))[:14_400], Path(scratch) / "small.parquet")
        pvkern.reduce(small)

        def run(title, days, source, **keywords):
            seconds, peak = in_new_process(timed_reduce, source, small, keywords)
            rows.append([title, days, f"{seconds:.1f}", f"{seconds / days:.3f}", f"{peak:.0f}"])
            return seconds / days

        for days in (3, 10, 30):
            run("raw files", days, month[:days])
        for days in (3, 30):
            store = Path(scratch) / f"store{days}"
            run("raw files into a store", days, month[:days], store=store)
        run("the same again, nothing new", 30, month, store=store)
        from_store = run("the store alone, on one thread", 30, store, threads=1)
        heavy = run(
            "raw files into a store, on one thread", 30, month, store=Path(scratch) / "one", threads=1
        )
        raw_gb, store_gb = (megabytes(paths) / 30 * 365 / 1000 for paths in (month, store.rglob("*")))

    spent, peak, frames, events, nights = in_new_process(stream_year)
    simulated = 3 * data.feeder("year").switchings().num_rows
    core_hours = heavy * 365 * FLEET_YEARS / 3600
    text = f"""{report.machine("numba", "pyarrow")}

{report.table(["source", "feeder-days", "seconds", "seconds a day", "peak MB"], rows)}

A whole simulated year ({frames:,} frames) through one `Reducer`, an hour to a push, took {spent:.1f} s of pushing.
The process peaked at {peak:.0f} MB, simulator included. It reported {len(events):,} events, {sum(events)} of them uncertain,
for {simulated:,} simulated (each switching counts once a phase). At 03:00, when every bank is off, the compensation was
exactly zero on {nights.count(0)} of {len(nights)} nights, and {nights[-1]:g} kvar on the last.

| | a feeder-year, scaled from 30 days | 1,000 feeders for five years (**projection**) |
| --- | --- | --- |
| raw Parquet to a store | {heavy * 365:.0f} core-seconds | {core_hours:.0f} core-hours: {core_hours / 32:.1f} hours on 32 one-core workers |
| a store to minutes | {from_store * 365:.1f} core-seconds | {from_store * 365 * FLEET_YEARS / 3600:.0f} core-hours |
| raw Parquet | {raw_gb:.0f} GB | {raw_gb * FLEET_YEARS / 1000:,.0f} TB, read at {raw_gb / heavy / 365 * 32:.0f} GB/s by those workers |
| the store | {store_gb:.1f} GB | {store_gb * FLEET_YEARS / 1000:.1f} TB |"""
    report.publish("archives.md", "scale", text)


if __name__ == "__main__":
    main()
    fleet.main()
