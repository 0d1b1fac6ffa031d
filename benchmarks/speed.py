"""Run the benchmarks and write their table in docs/performance.md, or compare with another commit."""

import argparse
import json
import math
import os
import platform
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks import report

AT_MOST, FASTER, LISTED = "at most", "faster", "listed"


def _file_goals(polars):
    return [(FASTER, polars, "Polars"), (LISTED, None, "DuckDB")]


def _reduce_goals(polars):
    yield AT_MOST, 1.5, "read"
    yield FASTER, polars, "Polars"
    yield FASTER, 4, "prange"
    yield LISTED, None, "NumPy"
    yield LISTED, None, "DuckDB"


# For each job: its title, and its goals. Where a goal names several peers, the fastest of them counts.
JOBS = {
    "day": ("default pyarrow Parquet, float32, a day", _file_goals(2.5)),
    "day-float64": ("the same in float64", _file_goals(1.8)),
    "day-polars": ("Parquet as Polars writes it (zstd), a day", _file_goals(1.3)),
    "hours-csv": ("wide CSV, 17 digits, 4 hours", _file_goals(2)),
    "hours-channels": ("a gzipped CSV for each channel, 4 hours", _file_goals(1.5)),
    "day-ipc": ("Arrow IPC, a day", [(LISTED, None, "Polars"), (AT_MOST, 1.5, "read")]),
    "day-dat": ("raw `.dat`, a day", [(AT_MOST, 1.5, "read")]),
    "reduce float32": ("`reduce`, a feeder-day in memory, float32", list(_reduce_goals(5))),
    "reduce float64": ("the same in float64", list(_reduce_goals(8))),
    "avx2 reduce float32": ("compiled for AVX2 only, float32", [(LISTED, None, "read")]),
    "avx2 reduce float64": ("compiled for AVX2 only, float64", [(LISTED, None, "read")]),
    "damaged float32": ("with 1 % NaN and 1,000 gaps, float32", [(AT_MOST, 2, "clean")]),
    "damaged float64": ("with 1 % NaN and 1,000 gaps, float64", [(AT_MOST, 2, "clean")]),
    "power float32": ("`power` into `out=`, a day, float32", [(FASTER, 5, "NumPy")]),
    "power float64": ("the same in float64", [(FASTER, 5, "NumPy")]),
    "interval_mean 1s": (
        "`interval_mean`, a channel-day, to seconds",
        [(FASTER, 1, "numbagg", "Polars", "pandas")],
    ),
    "interval_mean 60s": ("the same to minutes", [(FASTER, 1, "numbagg", "Polars", "pandas")]),
    "csge 365d": ("CSGE, a year of minutes", [(FASTER, 10, "lstsq")]),
    "csge 30d": ("CSGE, 30 days of minutes", [(FASTER, 500, "cvxpy")]),
    "adaptive": ("`adaptive`, a year of minutes", [(AT_MOST, 1, "20 reduces")]),
    "push": ("3,600 pushes of one second", [(AT_MOST, 1, "NumPy")]),
    "start-up": ("a small `pvkern reduce`", [(AT_MOST, 3, "import")]),
    "first run": ("its first run, which compiles", [(AT_MOST, 30, "import")]),
}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}


def measure(select="", package=report.ROOT, **env):
    """The best time in seconds, by job and contender, with the `pvkern` that is in the folder `package`."""
    with tempfile.TemporaryDirectory() as scratch:
        results = Path(scratch) / "results.json"
        command = [sys.executable, "-P", "-m", "pytest", "-q", "benchmarks", "-k", select]
        command += ["-o", f"pythonpath='{package}' '{report.ROOT}'", "--import-mode=append"]
        command += ["--benchmark-quiet", f"--benchmark-json={results}"]
        subprocess.run(
            command, cwd=report.ROOT, env=os.environ | {"NUMBA_CACHE_DIR": scratch} | env, check=True
        )
        times = defaultdict(dict)
        for entry in json.loads(results.read_text())["benchmarks"]:
            job, contender = times[entry["group"]], entry["extra_info"]["contender"]
            job[contender] = min(job.get(contender, math.inf), entry["stats"]["min"])
    return times


def milliseconds(seconds):
    return f"{1000 * seconds:,.{0 if seconds >= 0.1 else 1 if seconds >= 0.01 else 2}f}"


def races(times):
    """Each job's title and time, with each of its peers' name and time, and the goal against that peer."""
    for job, (title, goals) in JOBS.items():
        for kind, bound, *peers in goals if "pvkern" in times.get(job, ()) else ():
            if peers := [peer for peer in peers if peer in times[job]]:
                peer = min(peers, key=times[job].get)
                yield job, title, times[job]["pvkern"], peer, times[job][peer], kind, bound


def rows(times):
    above = None
    for job, title, ours, peer, theirs, _, _ in races(times):
        lead, above = ["", ""] if job == above else [title, milliseconds(ours)], job
        ratio = max(ours / theirs, theirs / ours)
        faster = f"{'pvkern' if ours <= theirs else 'the peer'}, {ratio:.{2 if ratio < 3 else 1}f}×"
        yield [*lead, peer, milliseconds(theirs), faster]


def verdicts(times):
    for job, _, ours, peer, theirs, kind, bound in races(times):
        if kind == AT_MOST:
            verdict = "met   " if ours <= bound * theirs else "MISSED"
            yield f"{verdict} {job}: takes {ours / theirs:.2f} times as long as {peer} (at most {bound})"
        elif kind == FASTER:
            verdict = "met   " if theirs >= bound * ours else "MISSED"
            yield f"{verdict} {job}: {theirs / ours:.2f} times as fast as {peer} (at least {bound})"


def compare(commit, select):
    select = f"pvkern and ({select})" if select else "pvkern"
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(
            ["git", "archive", commit, "pvkern"], cwd=report.ROOT, stdout=subprocess.PIPE, check=True
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        before = measure(select, old)
    after = measure(select)
    pairs = ((job, before[job]["pvkern"], after[job]["pvkern"]) for job in after)
    lines = [[job, milliseconds(a), milliseconds(b), f"{b / a:.2f}"] for job, a, b in pairs]
    print(report.table(["job", f"{commit}, ms", "working tree, ms", "ratio"], lines))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="compare the working tree with this commit")
    parser.add_argument("-k", default="", help="run only what pytest's -k selects, and leave the docs alone")
    args = parser.parse_args()
    if args.against:
        return compare(args.against, args.k)
    times = measure(args.k or "not c37118")  # which has a table of its own
    if not args.k and platform.machine() == "x86_64":
        narrow = measure("test_reduce and not nan and (pvkern or read)", **_AVX2)
        times |= {f"avx2 {job}": contenders for job, contenders in narrow.items()}
    text = report.table(["job", "pvkern, ms", "peer", "peer, ms", "which is faster"], rows(times))
    print(*verdicts(times), "", sep="\n")
    if args.k:
        return print(text)
    packages = "numpy", "numba", "pyarrow", "polars", "duckdb", "pandas", "numbagg", "cvxpy"
    return report.publish("performance.md", "speed", f"{report.machine(*packages)}\n\n{text}")


if __name__ == "__main__":
    main()
