"""Both detectors on the simulated OpenDSS runs: `PVKERN_DATA=... python -m benchmarks.switching`."""

import os
from pathlib import Path

import pvkern
from tests.records import any_warning
from tests.switching import RUNS, read_truth, score


def main():
    folder = Path(os.environ["PVKERN_DATA"]) / "switching"
    print("| run | method | found | false | error, kvar |\n|---|---|---|---|---|")
    for run in RUNS:
        for method in ("settled", "paper"):
            with any_warning():
                result = pvkern.reduce(folder / f"{run}.parquet", "1s", capbank=method)
            found, total, false, error = score(result, read_truth(folder / f"{run}.csv", result.time[0]))
            print(f"| {run} | {method} | {found} of {total} | {false} | {error:.0f} |")


if __name__ == "__main__":
    main()
