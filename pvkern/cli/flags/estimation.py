"""Flags for the split into load and PV."""

import argparse

from pvkern.cli.flags.values import ByDevice, numbers
from pvkern.estimate.methods import CHOICES


def words(text: str) -> list[str]:
    return text.split(",")


def add_estimation(parser: argparse.ArgumentParser) -> None:
    by_device = "With --all-devices, the location and the nameplate may be repeated as DEVICE=X"
    add = parser.add_argument_group("estimation", by_device).add_argument
    add("--start", metavar="TIME", help="use only the rows from this date or time, on the feeder's clock")
    add("--end", metavar="TIME", help="and only those before this")
    add("--model", metavar="FILE", help="apply a model from --save-model, and fit none")
    add("--method", choices=CHOICES, help="default: auto")
    add(
        "--latitude",
        action=ByDevice,
        metavar="DEG",
        help="with --longitude: the sun's position, with or without a proxy",
    )
    add("--longitude", action=ByDevice, metavar="DEG", help="negative in the west")
    add("--proxy-shift", metavar="DURATION", help="added to the proxy's stamps, such as 45min or -1h")
    add("--night-below", type=float, metavar="X", help="day is proxy > X; default: from the data")
    add("--proxy-window", metavar="DURATION", help="the proxy's moving average, or none; default: 5min")
    add("--power-factor", type=numbers, metavar="X[,X,X]", help="for pfbe; default: learnt each night")
    add("--alpha", type=float, metavar="X", help="for csge, with --beta: the weight of the load's model")
    add("--beta", type=float, metavar="X", help="the weight of PV's model")
    add(
        "--holidays",
        type=words,
        metavar="DAY[,DAY]",
        help="dates off work; weekdays, such as Fri, set the weekend",
    )
    add("--nameplate-kw", action=ByDevice, metavar="X", help="the AC size of the PV on record, as a prior")
    add("--causal", action="store_true", help="let no row's split use a later row")
    add("--window", metavar="DURATION", help="refit over a moving window, such as 28d")
    add("--refit-every", metavar="DURATION", help="default: a quarter of the window")


def add_answers(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("answers, which are also printed").add_argument
    add("--report", metavar="FILE.html", help="one file to hand on; its pictures need the plot extra")
    add("--summary", metavar="FILE", help="PV energy, peak and lowest daytime load, as .parquet or .csv")
    add("--summary-by", choices=("day", "month", "year"), help="default: one row for the record")
    add("--coefficients", metavar="FILE", help="write the capacity and coefficients over time")
    add("--save-model", metavar="FILE", help="write the model as JSON")
    add("--plot", metavar="FILE", help="save a picture (needs the plot extra)")
    add("--capacity-kw", type=float, metavar="X", help="with --truth: the capacity, for scores in percent")
