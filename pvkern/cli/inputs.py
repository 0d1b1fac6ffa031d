"""From the command line's flags to the library's keywords."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pvkern._saved import as_path, is_url
from pvkern.archive.reducing import reduce, reduce_devices
from pvkern.archive.store import is_store
from pvkern.cli.console import progress_bar
from pvkern.errors import InputError, ReadError
from pvkern.io.phasors.discover import find_recordings
from pvkern.io.tables.paths import list_files
from pvkern.io.write import check_output, check_writable
from pvkern.pipeline.reading import KEYWORDS, Reading
from pvkern.pipeline.sources import holds_series
from pvkern.signal.reduction import Reduction


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults are the only ones."""
    values = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    return values | {name: None for name in ("capbank", "proxy_window") if values.get(name) == "none"}


def reading(args: Namespace) -> Reading:
    return Reading(given(args, *KEYWORDS))


def refuse(args: Namespace, names: Iterable[str], reason: str) -> None:
    """An option that would be ignored is an error."""
    for name in given(args, *names):
        raise InputError(f"--{name.replace('_', '-')} {reason}")


def check_outputs(
    args: Namespace, *tables: str | None, others: Iterable[str | None] = (), read: Iterable[str | None] = ()
) -> None:
    """Fail before a long run, not after it, and never write over an input. `read` are those beside PATH."""
    taken = {as_path(path).resolve() for path in (*args.paths, *read) if path and not is_url(path)}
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
    """An earlier report or picture is passed over, and so is any earlier output among phasors."""
    folders = [path for path in args.paths if not (is_store(path) or is_url(path))]
    if not (folders and any(it.may_be_data and it.path.resolve() == target for it in list_files(folders))):
        return False
    options = reading(args).options
    if holds_series(folders, options):
        return True
    return target not in {path.resolve() for path in find_recordings(folders, options).ignored}


def read_phasors(args: Namespace, interval: Any, all_devices: bool, **fixed: Any) -> dict[str, Reduction]:
    keywords = reading(args).of_phasors() | fixed
    with progress_bar("reading") as progress:
        if all_devices:
            reductions = reduce_devices(args.paths, interval, progress=progress, **keywords)
        else:
            reductions = {"": reduce(args.paths, interval, progress=progress, **keywords)}
    if not any(map(len, reductions.values())):
        raise ReadError(f"there is no usable frame in {', '.join(args.paths)}")
    return reductions
