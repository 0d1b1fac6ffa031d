"""Flags for the way from phasors to interval means."""

import argparse
from collections.abc import Callable
from functools import partial

from pvkern.cli.flags.values import ForPeriod, numbers, phases, ratios


def add_corrections(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "ratios and wiring", "Each may be repeated for periods in UTC: --reverse-ct 2@2024-06-10/2024-07-01"
    )
    add = partial(group.add_argument, action=ForPeriod)
    add("--pt-ratio", parse=ratios, metavar="X[,X,X]", help="multiplies the voltages")
    add("--ct-ratio", parse=ratios, metavar="X[,X,X]", help="multiplies the currents; none for a dead CT")
    add("--reverse-ct", parse=phases, metavar="N[,N]", help="the current channels to negate, from 1")
    add("--pairing", parse=phases, metavar="N,N,N", help="the current channels that go with L1, L2 and L3")


def add_capbanks(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Returns what adds a flag to their group."""
    add = parser.add_argument_group("capacitor banks").add_argument
    add("--capbank", choices=("settled", "paper", "none"), help="default: settled")
    add("--threshold-kvar", type=float, metavar="X", help="the least step in a phase; default: 90")
    add("--banks-on-kvar", type=numbers, metavar="X[,X,X]", help="kvar a phase that are on at the start")
    return add


def add_reduction(parser: argparse.ArgumentParser, interval: str, *, needs_output: bool = True) -> None:
    parser.add_argument(
        "-o", "--output", required=needs_output, metavar="OUT", help="the rows, as a .parquet or .csv file"
    )
    parser.add_argument("--all-devices", action="store_true", help="take each device; adds a device column")
    parser.add_argument("--interval", metavar="DURATION", help=interval)
    add = add_capbanks(parser)
    add("--events", metavar="FILE", help="write the switchings to a .parquet or .csv file")
    add("--banks", metavar="FILE", help="write the banks that were seen to switch, in the same way")
    add = parser.add_argument_group("archives").add_argument
    add("--store", metavar="DIR", help="keep per-second sums here, and read only new or changed files")
    add("--scheduler", metavar="ADDRESS", help="do the work on this Dask scheduler's workers")
    add("--on-error", choices=("raise", "skip"), help="stop at an unreadable file (default), or skip it")
