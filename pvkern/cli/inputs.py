"""Reading what the command line names."""

import re
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from pvkern._saved import PathLike, as_path
from pvkern.archive.reducing import reduce, reduce_devices
from pvkern.archive.store import is_store
from pvkern.cli.console import progress_bar
from pvkern.errors import InputError, ReadError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.discover import describe_tables, find_recordings
from pvkern.io.series.reader import Series, read_series
from pvkern.io.tables.paths import list_files
from pvkern.io.write import check_output, check_writable
from pvkern.pipeline import sources
from pvkern.signal.reduction import Reduction

_READER = tuple(option.name for option in fields(ReadOptions))
_REDUCER = ("capbank", "threshold_kvar", "banks_on_kvar", "store", "scheduler", "on_error")
_TABLES_ONLY = ("unit", "stamp", "hold", "cumulative")
_PHASORS_ONLY = (
    "angle_unit",
    "pt_ratio",
    "ct_ratio",
    "reverse_ct",
    "pairing",
    "status_mask",
    "device_pattern",
)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults are the only ones."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: Namespace, names: Iterable[str], reason: str) -> None:
    """An option that would be ignored is an error."""
    for name in given(args, *names):
        raise InputError(f"--{name.replace('_', '-')} {reason}")


def check_outputs(args: Namespace, *tables: str | None, others: Iterable[str | None] = ()) -> None:
    """Fail before a long run, not after it, and never write over an input."""
    inputs = [
        *args.paths,
        *(getattr(args, "proxy", None) or ()),
        *given(args, "truth", "temperature").values(),
    ]
    taken = {as_path(path).resolve() for path in inputs}
    for path in filter(None, tables):
        check_output(path)
    for path in filter(None, (*tables, *others)):
        if (target := as_path(path).resolve()) in taken:
            raise InputError(f"{path} is also an input or another output; choose another name")
        check_writable(path)
        if target.exists() and _is_found_input(args, target):
            raise InputError(f"{path} is one of the files to be read; choose another name")
        taken.add(target)


def _is_found_input(args: Namespace, target: Path) -> bool:
    """Among phasors, an earlier output is passed over, and so may be replaced."""
    folders = [path for path in args.paths if not is_store(path)]
    if not (folders and any(file.path.resolve() == target for file in list_files(folders))):
        return False
    if not holds_phasors(args):
        return True
    found = find_recordings(folders, ReadOptions(**given(args, *_READER)))
    return target not in {path.resolve() for path in found.ignored}


def holds_phasors(args: Namespace) -> bool:
    return not sources.holds_series(args.paths, ReadOptions(**given(args, *_READER)))


def phasor_layouts(args: Namespace) -> dict[str, Mapping[str, str]]:
    """For each device that has a table of phasors, how the first was understood."""
    if any(map(is_store, args.paths)):
        return {}
    return describe_tables(find_recordings(args.paths, ReadOptions(**given(args, *_READER))))


def read_phasors(
    args: Namespace, interval: Any, *, all_devices: bool = False, **fixed: Any
) -> dict[str, Reduction]:
    refuse(args, _TABLES_ONLY, "applies to a P/Q table, and these are raw phasors")
    keywords = given(args, *_READER, *_REDUCER, "threads") | fixed
    if keywords.get("capbank") == "none":
        keywords["capbank"] = None
    with progress_bar("reading") as progress:
        if all_devices:
            reductions = reduce_devices(args.paths, interval, progress=progress, **keywords)
        else:
            reductions = {"": reduce(args.paths, interval, progress=progress, **keywords)}
    if not any(len(reduction.time) for reduction in reductions.values()):
        raise ReadError(f"there is no usable frame in {', '.join(args.paths)}")
    return reductions


def read_power(args: Namespace, paths: Sequence[PathLike]) -> Series:
    refuse(args, (*_PHASORS_ONLY, *_REDUCER, "events"), "applies to raw phasors, and this is a P/Q table")
    names = (*_TABLES_ONLY, "columns", "tz", "date_order", "decimal", "encoding", "missing", "device")
    return read_series(paths, **given(args, *names))


def read_companion(args: Namespace, kind: sources.Companion, path: str) -> Series:
    own = {name: f"{kind}_{name}" for name in (*_TABLES_ONLY, "columns", "tz", "device")}
    keywords = {name: value for name, flag in own.items() for value in given(args, flag).values()}
    try:
        return sources.read_companion(path, kind, given(args, *_READER), **keywords)
    except ReadError as error:
        raise ReadError(
            re.sub(r"--(?=columns|unit|stamp|hold|cumulative|device\b)", f"--{kind}-", str(error))
        ) from error


def read_proxies(args: Namespace) -> list[Series]:
    return [read_companion(args, "proxy", path) for path in args.proxy or ()]


def read_temperature(args: Namespace) -> Series | None:
    """In °C, as the series' `p_kw`. Its file may be the proxy's, whose stamps it then shares."""
    if args.temperature is None:
        refuse(args, (name for name in vars(args) if name.startswith("temperature_")), "needs --temperature")
        return None
    if args.temperature in (args.proxy or ()):
        shared = {f"temperature_{name}": getattr(args, f"proxy_{name}") for name in ("tz", "stamp")}
        args = Namespace(**vars(args) | {name: it for name, it in shared.items() if not given(args, name)})
    return read_companion(args, "temperature", args.temperature)
