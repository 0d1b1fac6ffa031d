"""Flags of `pvkern live`."""

import argparse

from pvkern.cli.flags.reduction import add_capbanks, add_corrections
from pvkern.cli.flags.values import ColumnMap, mask


def add_live(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="tcp://HOST:PORT or udp://HOST:PORT, which speaks C37.118")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="a .csv file, to append to")
    parser.add_argument("--interval", metavar="DURATION", help="default: 1min, or the model's")
    parser.add_argument("--state", metavar="FILE", help="save all here, and go on from it after a restart")
    add = parser.add_argument_group("the stream").add_argument
    add("--idcode", type=int, metavar="N", help="default: 1, or what the sender uses")
    add("--device", metavar="NAME", help="which of several stations to read")
    add("--columns", action=ColumnMap, metavar="NAME=PHASOR", help="for L1MAG ... C3MAG")
    add("--status-mask", type=mask, metavar="BITS", help="also drop frames with these STAT bits, as 0x2000")
    add("--timeout", type=seconds, metavar="SECONDS", help="of silence, before it reconnects; default: 5")
    add("--retries", type=int, metavar="N", help="reconnections in a row before it fails; default: no limit")
    add(
        "--listen",
        action=argparse.BooleanOptionalAction,
        help="for UDP, whether frames come to URL unasked; default: if it is this machine's, and free",
    )
    add("--cfg3", action="store_true", help="ask for CFG-3; default: only if CFG-2 does not come")
    add_corrections(parser)
    add_capbanks(parser)
    add = parser.add_argument_group("load and PV").add_argument
    add("--model", metavar="FILE", help="from disaggregate --causal --save-model")
    add("--window", metavar="DURATION", help="refit on so much of the past, such as 28d")
    add("--refit-every", metavar="DURATION", help="default: a quarter of --window")
    add("--proxy", action="append", metavar="FILE", help="a table that grows; one for each of the model's")
    add("--proxy-wait", metavar="DURATION", help="hold a row for up to so long, until its reading has come")
    add = parser.add_argument_group("the proxy's table, as for disaggregate").add_argument
    add("--proxy-columns", action=ColumnMap, metavar="NAME=COLUMN")
    add("--proxy-unit", metavar="UNIT")
    add("--proxy-stamp", choices=("start", "end"))
    add("--proxy-device", metavar="NAME")
    add("--proxy-hold", metavar="TIME")
    add("--proxy-cumulative", action=argparse.BooleanOptionalAction)
    add("--proxy-tz", "--tz", metavar="ZONE")
    add("--date-order", choices=("dmy", "mdy", "ymd"))
    add("--decimal", choices=(".", ","), metavar="MARK")
    add("--encoding", metavar="NAME")
    add("--missing", action="append", metavar="MARKER")


def seconds(text: str) -> float | str:
    """A bare number, or else a duration."""
    return float(text) if text.replace(".", "", 1).isdigit() else text
