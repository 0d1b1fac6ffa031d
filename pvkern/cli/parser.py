"""The command line's grammar. It imports nothing heavy, so `--help` is immediate."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from pvkern import __version__

_EXAMPLES = {
    "pvkern": """\
  pvkern demo
  pvkern inspect archive/
  pvkern reduce archive/ -o minutes.parquet
  pvkern disaggregate minutes.parquet --proxy pv.csv --tz America/Los_Angeles -o split.csv""",
    "demo": "  pvkern demo -o /tmp/demo",
    "inspect": """\
  pvkern inspect archive/
  pvkern inspect scada.csv --proxy pv.csv --tz Europe/London""",
    "reduce": """\
  pvkern reduce 'archive/**/*.dat' -o minutes.parquet --events events.csv
  pvkern reduce archive/ --device sunshine/PMU1 --ct-ratio 120 --reverse-ct 2 -o minutes.csv
  pvkern reduce archive/ --all-devices --store sums/ --scheduler tcp://127.0.0.1:8786 -o all.parquet
  pvkern reduce sums/ --device sunshine/PMU1 --interval 15min -o quarters.csv""",
    "disaggregate": """\
  pvkern disaggregate archive/ --proxy pv.csv --tz America/Los_Angeles -o split.csv --plot split.png
  pvkern disaggregate scada.csv --unit MW --stamp end --latitude 52 --longitude -2.3 --tz UTC -o split.csv
  pvkern disaggregate sums/ --proxy pv.csv --window 28d --coefficients growth.csv -o split.parquet""",
}
_SIGNED = ("--proxy-shift", "--power-factor", "--missing")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pvkern: error: {message} (see {self.prog} --help)\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="pvkern", **_about("pvkern", "Split a feeder's net power into load and PV."))
    parser.add_argument("--version", action="version", version=f"pvkern {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, **_about(name, summary.capitalize()[0] + summary[1:] + ".")
        )

    demo = command("demo", "run three simulated days through the whole path")
    demo.add_argument("-o", "--output", metavar="DIR", default="pvkern-demo", help="default: pvkern-demo")

    inspect = command("inspect", "report the health of files, and likely mistakes in their set-up")
    _add_input(inspect, "raw phasors, a store, or a P/Q table")
    _add_tables(inspect, "proxy")

    reduce = command("reduce", "turn raw phasors into mean P and Q, with capacitor banks compensated")
    _add_input(reduce, "raw phasors, or a store")
    _add_reduction(reduce, "default: 1min")
    reduce.add_argument("--all-devices", action="store_true", help="reduce each device; adds a device column")

    disaggregate = command("disaggregate", "split net power into load and PV")
    _add_input(disaggregate, "raw phasors, a store, the output of reduce, or a P/Q table")
    _add_reduction(disaggregate, "default: 1min, or the step of the coarsest input")
    _add_estimation(disaggregate)
    _add_tables(disaggregate, "proxy", "truth")

    words = list(argv)
    for at in reversed(range(len(words) - 1)):
        if words[at] in _SIGNED:  # argparse would take -45min for an option
            words[at : at + 2] = [f"{words[at]}={words[at + 1]}"]
    return parser.parse_args(words)


def _about(name: str, description: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": f"examples:\n{_EXAMPLES[name]}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # an abbreviation would break when a later release adds an option
    }


def numbers(text: str) -> float | tuple[float, ...]:
    values = tuple(map(float, text.split(",")))
    return values if len(values) > 1 else values[0]


def phases(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def mask(text: str) -> int:
    return int(text, 0)


class _ColumnMap(argparse.Action):
    """NAME=COLUMN, repeated or joined by commas. A column's own name may hold commas too."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        columns, name = dict(getattr(namespace, self.dest) or {}), None
        for piece in values.split(","):
            if "=" in piece:
                name, column = piece.split("=", 1)
                columns[name.strip()] = column
            elif name is None:
                parser.error(f"{option_string} takes NAME=COLUMN, not {values!r}")
            else:
                columns[name.strip()] += f",{piece}"
        setattr(namespace, self.dest, columns)


def _add_input(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help=f"files, folders or globs: {what}")
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores, up to 4")
    add = parser.add_argument_group("reading (most files need none of these)").add_argument
    add(
        "--tz",
        metavar="ZONE",
        help="the feeder's zone, such as Europe/London; also that of stamps without one",
    )
    add("--device", metavar="NAME", help="which of several devices to read")
    add("--device-pattern", metavar="REGEX", help="name each file's device by this part of its path")
    add("--columns", action=_ColumnMap, metavar="NAME=COLUMN", help="for time, L1MAG ... C3ANG, or p and q")
    add("--date-order", choices=("dmy", "mdy"), help="how to read a date such as 01/02/2024")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="of text files, such as cp1252")
    add("--missing", metavar="MARKER", help="what stands for a missing value, such as -999")
    add("--angle-unit", choices=("deg", "rad"), help="default: as the header says, else deg")
    add("--pt-ratio", type=numbers, metavar="X[,X,X]", help="multiplies the voltages")
    add("--ct-ratio", type=numbers, metavar="X[,X,X]", help="multiplies the currents")
    add("--reverse-ct", type=phases, metavar="N[,N]", help="the current channels to negate, from 1")
    add("--pairing", type=phases, metavar="N,N,N", help="the current channels that go with L1, L2 and L3")
    add(
        "--status-mask",
        type=mask,
        metavar="BITS",
        help="drop frames with any of these LSTATE bits, such as 0x8",
    )


def _add_reduction(parser: argparse.ArgumentParser, interval: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="a .parquet or .csv file")
    parser.add_argument("--interval", metavar="DURATION", help=interval)
    add = parser.add_argument_group("capacitor banks").add_argument
    add("--capbank", choices=("settled", "paper", "none"), help="default: settled")
    add("--threshold-kvar", type=float, metavar="X", help="the least step in a phase; default: 90")
    add("--banks-on-kvar", type=numbers, metavar="X[,X,X]", help="kvar a phase that are on at the start")
    add("--events", metavar="FILE", help="write the switchings to a .parquet or .csv file")
    add = parser.add_argument_group("archives").add_argument
    add("--store", metavar="DIR", help="keep per-second sums here, and read only new or changed files")
    add("--scheduler", metavar="ADDRESS", help="read the files on this Dask scheduler's workers")
    add("--on-error", choices=("raise", "skip"), help="stop at an unreadable file (default), or skip it")


def _add_estimation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=("auto", "adaptive", "csge", "le", "pfbe"), help="default: auto")
    add("--latitude", type=float, metavar="DEG", help="with --longitude: use a clear sky instead of a proxy")
    add("--longitude", type=float, metavar="DEG", help="negative in the west")
    add("--proxy-shift", metavar="DURATION", help="added to the proxy's stamps, such as 45min or -1h")
    add("--night-below", type=float, metavar="X", help="day is proxy > X; default: from the data")
    add("--proxy-window", metavar="DURATION", help="the proxy's moving average, or none; default: 5min")
    add("--power-factor", type=numbers, metavar="X[,X,X]", help="for pfbe; default: learnt each night")
    add("--alpha", type=float, metavar="X", help="for csge, with --beta: the weight of the load's model")
    add("--beta", type=float, metavar="X", help="the weight of PV's model")
    add("--causal", action="store_true", help="let no row's split use a later row")
    add("--window", metavar="DURATION", help="refit over a moving window, such as 28d")
    add("--refit-every", metavar="DURATION", help="default: a quarter of the window")
    add("--capacity-kw", type=float, metavar="X", help="the PV capacity, for scores in percent")
    add("--coefficients", metavar="FILE", help="with --window: write the coefficients over time")
    add("--save-model", metavar="FILE", help="write the model as JSON")
    add("--plot", metavar="FILE", help="save a picture (needs the plot extra)")


def _add_tables(parser: argparse.ArgumentParser, *kinds: str) -> None:
    add = parser.add_argument_group("P/Q, " + " and ".join(kinds) + " tables").add_argument
    add("--proxy", action="append", metavar="FILE", help="a nearby PV system or irradiance; may be repeated")
    if "truth" in kinds:
        add("--truth", metavar="FILE", help="measured PV: print the scores against it")
    add("--unit", choices=("W", "kW", "MW"), help="of the P/Q table; default: as the header says, else kW")
    add("--stamp", choices=("start", "end"), help="which end of its interval a stamp is; default: start")
    for kind in kinds:
        add(f"--{kind}-unit", choices=("W", "kW", "MW"), help=f"--unit for the {kind}")
        add(f"--{kind}-stamp", choices=("start", "end"), help=f"--stamp for the {kind}")
        add(f"--{kind}-columns", action=_ColumnMap, metavar="NAME=COLUMN", help=f"--columns for the {kind}")
        add(f"--{kind}-tz", metavar="ZONE", help=f"the zone of the {kind}'s stamps; default: --tz")
