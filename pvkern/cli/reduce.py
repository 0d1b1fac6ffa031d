"""`pvkern reduce`."""

from argparse import Namespace
from collections.abc import Mapping

import pyarrow as pa

from pvkern.cli.console import tell
from pvkern.cli.inputs import check_outputs, read_phasors
from pvkern.io.write import write_table


def run(args: Namespace) -> None:
    check_outputs(args, args.output, args.events)
    reductions = read_phasors(args, args.interval or "1min", all_devices=args.all_devices)
    for device, reduction in reductions.items():
        for bank in reduction.banks:
            tell(f"{device}{': ' * bool(device)}capacitor bank of {bank}")
    outputs = {
        args.output: {device: reduction.to_arrow() for device, reduction in reductions.items()},
        args.events: {device: reduction.events for device, reduction in reductions.items()},
    }
    for path, tables in outputs.items():
        if path:
            table = _by_device(tables) if args.all_devices else tables[""]
            write_table(table, path)
            tell(f"wrote {table.num_rows:,} rows to {path}")


def _by_device(tables: Mapping[str, pa.Table]) -> pa.Table:
    named = [table.append_column("device", pa.repeat(device, len(table))) for device, table in tables.items()]
    return pa.concat_tables(named, promote_options="default")
