"""Flags that say how files are read."""

import argparse

from pvkern.cli.flags.reduction import add_corrections
from pvkern.cli.flags.values import ColumnMap, mask

_UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh")
_ENDS = ("start", "end")


def add_input(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help=f"files, folders, globs or URLs: {what}")
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores, up to 4")
    add = parser.add_argument_group("reading (most files need none of these)").add_argument
    add(
        "--tz",
        metavar="ZONE",
        help="the feeder's zone, such as Europe/London; also that of stamps without one",
    )
    add("--device", metavar="NAME", help="which of several devices to read")
    add("--device-folders", action="store_true", default=None, help="each folder within PATH is a device")
    add("--device-pattern", metavar="REGEX", help="name each file's device by this part of its path")
    add(
        "--columns",
        action=ColumnMap,
        metavar="NAME=COLUMN",
        help="for time, L1MAG ... C3ANG, p, q and others",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read a date such as 01/02/2024")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="of text files, such as cp1252")
    add(
        "--missing",
        action="append",
        metavar="MARKER",
        help="what stands for a missing value, such as -999; may be repeated",
    )
    add("--angle-unit", choices=("deg", "rad"), help="default: as the header says, else deg")
    add(
        "--status-mask",
        type=mask,
        metavar="BITS",
        help="drop frames with any of these LSTATE bits, such as 0x8",
    )
    add_corrections(parser)


def add_tables(parser: argparse.ArgumentParser, *kinds: str) -> None:
    kinds = (*kinds, "temperature")
    add = parser.add_argument_group("tables of P/Q, " + ", ".join(kinds)).add_argument
    add(
        "--proxy",
        action="append",
        metavar="FILE",
        help="a nearby PV system or irradiance; may be repeated, in a fleet also as DEVICE=FILE",
    )
    if "truth" in kinds:
        add("--truth", metavar="FILE", help="measured PV: print the scores against it")
    add("--temperature", metavar="FILE", help="of the air; it may be the proxy's file")
    add("--unit", choices=_UNITS, help="of the P/Q table; default: as the table says, else kW")
    add(
        "--stamp",
        choices=_ENDS,
        help="which end of its interval a stamp is; default: as the table says, else start",
    )
    add(
        "--hold",
        metavar="TIME",
        help="how long a value stands if no row follows, or never; default: 1h if the rows keep to no step",
    )
    add("--cumulative", action=argparse.BooleanOptionalAction, help="whether energy is a running total")
    for kind in kinds:
        add(
            f"--{kind}-unit",
            choices=("C", "F", "K") if kind == "temperature" else _UNITS,
            help=f"--unit for the {kind}",
        )
        add(f"--{kind}-stamp", choices=_ENDS, help=f"--stamp for the {kind}")
        add(f"--{kind}-columns", action=ColumnMap, metavar="NAME=COLUMN", help=f"--columns for the {kind}")
        add(f"--{kind}-device", metavar="NAME", help=f"--device for the {kind}")
        add(f"--{kind}-hold", metavar="TIME", help=f"--hold for the {kind}")
        if kind != "temperature":
            add(
                f"--{kind}-cumulative",
                action=argparse.BooleanOptionalAction,
                help=f"--cumulative for the {kind}",
            )
        add(f"--{kind}-tz", metavar="ZONE", help=f"the zone of the {kind}'s stamps; default: --tz")
