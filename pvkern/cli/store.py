"""`pvkern store`."""

from argparse import Namespace

import pyarrow as pa

from pvkern._time import SECOND, format_ns
from pvkern.archive.inventory import list_store, remove_from_store
from pvkern.pipeline.answers import aligned


def run(args: Namespace) -> None:
    action = remove_from_store if args.action == "remove" else list_store
    table = action(args.store, files=args.files, device=args.device)
    columns = [
        ["device", *(device or '""' for device in table["device"].to_pylist())],
        *([name, *_instants(table[name])] for name in ("start", "end")),
        ["frames", *("-" if count is None else f"{count:,}" for count in table["frames"].to_pylist())],
        ["state", *table["state"].to_pylist()],
        ["file", *map(_files, table["file"].to_pylist(), table["files"].to_pylist())],
    ]
    print(aligned(list(zip(*columns, strict=True))))
    if args.action == "remove":
        print(f"Removed these {table.num_rows:,} from {args.store}")


def _instants(stamps: pa.ChunkedArray) -> list[str]:
    return ["-" if ns is None else format_ns(ns - ns % SECOND) for ns in stamps.cast(pa.int64()).to_pylist()]


def _files(first: str, count: int | None) -> str:
    return f"{first} and {count - 1} more" if count and count > 1 else first
