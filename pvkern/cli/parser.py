"""The command line's grammar. It imports nothing heavy, so `--help` is immediate."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from pvkern import __version__
from pvkern.cli.flags.estimation import add_answers, add_estimation
from pvkern.cli.flags.live import add_live
from pvkern.cli.flags.reading import add_input, add_tables
from pvkern.cli.flags.reduction import add_reduction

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
  pvkern disaggregate scada.csv --proxy pv.csv --tz Europe/London --report report.html
  pvkern disaggregate archive/ --proxy pv.csv --tz America/Los_Angeles -o split.csv --plot split.png
  pvkern disaggregate fleet/ --all-devices --device-folders --proxy pv.csv --summary feeders.csv
  pvkern disaggregate s3://bucket/scada.parquet --proxy pv.csv --model model.json --start 2024-06-01
  pvkern disaggregate scada.csv --unit MW --stamp end --latitude 52 --longitude -2.3 --tz UTC -o split.csv
  pvkern disaggregate sums/ --proxy pv.csv --window 28d --coefficients growth.csv -o split.parquet""",
    "live": """\
  pvkern live tcp://127.0.0.1:4712 --idcode 7 -o minutes.csv
  pvkern live udp://127.0.0.1:4713 --model model.json --proxy pv.csv --state state.json -o split.csv""",
    "store": """\
  pvkern store list sums/
  pvkern store remove sums/ --file archive/2024/06/01.dat
  pvkern store remove sums/ --device sunshine/PMU1""",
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
    add_input(inspect, "raw phasors, a store, or a P/Q table")
    add_tables(inspect, "proxy")

    reduce = command("reduce", "turn raw phasors into mean P and Q, with capacitor banks compensated")
    add_input(reduce, "raw phasors, or a store")
    add_reduction(reduce, "default: 1min")

    disaggregate = command(
        "disaggregate", "split net power into load and PV, and say how much there is of each"
    )
    add_input(disaggregate, "raw phasors, a store, the output of reduce, or a P/Q table")
    add_reduction(disaggregate, "default: 1min, or the step of the coarsest input", needs_output=False)
    add_answers(disaggregate)
    add_estimation(disaggregate)
    add_tables(disaggregate, "proxy", "truth")

    add_live(command("live", "follow a PMU or concentrator, and append each row as it becomes final"))

    _add_store(command("store", "list what a store holds, or remove a file or device from it"))

    words = list(argv)
    for at in reversed(range(len(words) - 1)):
        if words[at] in _SIGNED:  # argparse would take -45min for an option
            words[at : at + 2] = [f"{words[at]}={words[at + 1]}"]
    return parser.parse_args(words)


def _add_store(store: argparse.ArgumentParser) -> None:
    actions = store.add_subparsers(dest="action", metavar="ACTION", required=True)
    summaries = {"list": "show each stored file", "remove": "give up stored sums; raw files are not touched"}
    for name, summary in summaries.items():
        action = actions.add_parser(name, help=summary, **_about("store", f"{summary.capitalize()}."))
        action.add_argument("store", metavar="STORE", help="the store's folder")
        action.add_argument(
            "--file",
            dest="files",
            action="extend",
            nargs="+",
            metavar="PATH",
            help="only these raw files, folders or globs, which need not exist any more",
        )
        action.add_argument("--device", metavar="NAME", help='only this device; the nameless one is ""')


def _about(name: str, description: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": f"examples:\n{_EXAMPLES[name]}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # an abbreviation would break when a later release adds an option
    }
