"""`pvkern reduce`."""

from argparse import Namespace
from collections.abc import Callable

import pyarrow as pa

from pvkern._arrow import with_device
from pvkern.cli.console import tell
from pvkern.cli.inputs import check_outputs, read_phasors
from pvkern.io.write import write_table
from pvkern.signal.banks import banks_table
from pvkern.signal.reduction import Reduction


def run(args: Namespace) -> None:
    check_outputs(args, args.output, args.events, args.banks)
    reductions = read_phasors(args, args.interval or "1min", args.all_devices)
    for device, reduction in reductions.items():
        for bank in reduction.banks:
            tell(f"{device}{': ' * bool(device)}capacitor bank of {bank}")
    outputs: dict[str, Callable[[Reduction], pa.Table]] = {
        args.output: Reduction.to_arrow,
        args.events: lambda reduction: reduction.events,
        args.banks: lambda reduction: banks_table(reduction.banks),
    }
    for path, table_of in outputs.items():
        if path:
            tables = [
                with_device(table_of(reduction), device) if args.all_devices else table_of(reduction)
                for device, reduction in reductions.items()
            ]
            write_table(table := pa.concat_tables(tables, promote_options="default"), path)
            tell(f"wrote {table.num_rows:,} rows to {path}")
