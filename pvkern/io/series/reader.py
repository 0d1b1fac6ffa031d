"""Tables over time: SCADA and meter exports, proxies, truths, temperatures, and the output of `reduce`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, cast

from pvkern._saved import PathLike, is_path
from pvkern._time import Duration, duration_ns
from pvkern.errors import InputError, ReadError, option, warn
from pvkern.io.cells.names import device_in_path, file_stem
from pvkern.io.cells.units import ACTIVE
from pvkern.io.options import DateOrder, Missing, ReadOptions, one_of
from pvkern.io.series.assembly import Series, assemble
from pvkern.io.series.columns import SeriesKind, choose, named
from pvkern.io.series.quantities import PowerUnit, TemperatureUnit, check_unit
from pvkern.io.series.table import Stream, Table, streams_by_owner
from pvkern.io.series.tracks import Request
from pvkern.io.source import listing
from pvkern.io.tables.files import File, from_file_object, is_file_object
from pvkern.io.tables.formats import is_notes, opened_files
from pvkern.io.tables.memory import MemorySource, is_table
from pvkern.io.tables.paths import list_files, with_folders_as_devices
from pvkern.io.tables.selection import several_devices

__all__ = ["Series", "read_series", "read_series_by_device"]

_Held = list[tuple[Table, list[Stream]]]


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_START = cast(Literal["start"], _Default("start"))


def read_series(
    source: PathLike | Sequence[PathLike] | Any,
    *,
    kind: SeriesKind = "power",
    columns: Mapping[str, str] | None = None,
    unit: PowerUnit | TemperatureUnit | None = None,
    stamp: Literal["start", "end"] = _START,
    tz: str | None = None,
    date_order: DateOrder | None = None,
    missing: Missing | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    device: str | None = None,
    hold: Duration | None = None,
    cumulative: bool | None = None,
    device_pattern: str | None = None,
    device_folders: bool | None = None,
) -> Series:
    """Read P and Q, a proxy, a truth or a temperature. Of the output of `reduce`, the compensated Q is read.

    Args:
        source: files, folders or globs, a file object, or a table in memory.
        kind: "power", "proxy", "truth" or "temperature", which says which columns to look for.
        columns: names them instead, under keys such as "time", "p", "q" and "export".
        unit: "W", "kW", "MW", "Wh", "kWh" or "MWh", or for a temperature "C", "F" or "K". By default it is
            as the table says, or else kW or °C.
        stamp: which end of its interval a stamp is. By default it is as the table says, or else the start.
        tz: the zone of stamps that are clock times, unless the table states one.
        date_order: "dmy", "mdy" or "ymd".
        missing: the number or text that stands for no reading, or a list of them.
        decimal: the decimal mark.
        encoding: of text files.
        device: chooses among several devices, tags or sheets.
        hold: for how long a value stands when no row follows it, or "never". By default it is an hour in
            a table whose rows keep to no step.
        cumulative: whether energy is a running total. By default its values tell.
        device_pattern: a regular expression whose match in each path names the file's device.
        device_folders: whether each folder within the source is a device.
    """
    request, options = _checked(**{name: value for name, value in locals().items() if name != "source"})
    tables, notes = _tables(source, request.kind, options, every_device=False)
    series = assemble(_of_one_device(tables, device), request, notes, options.tz)
    warn(series.warnings)
    return series


def read_series_by_device(source: Any, **keywords: Any) -> dict[str, Series | ReadError]:
    """Each device's series, or what is wrong with it, from tables that are read once. Nothing is warned of.

    The keywords are those of `read_series`. Without a column of devices, a device is what a tag or a
    column's name is about: FDR7, for FDR7.MW and FDR7.MVAR.
    """
    request, options = _checked(**keywords)
    tables, notes = _tables(source, request.kind, options, every_device=True)
    devices: dict[str, _Held] = {}
    for table, _ in tables:
        for name, streams in table.streams.items():
            for owner, own in _devices_among(streams, table, request.kind).items():
                devices.setdefault("/".join(filter(None, (name, owner))), []).append((table, own))
    found: dict[str, Series | ReadError] = {}
    for name in sorted(devices) if options.device is None else [options.device]:
        try:
            found[name] = assemble(
                devices.get(name) or _of_one_device(tables, name), request, notes, options.tz
            )
        except ReadError as error:
            found[name] = error
    return found


def _checked(
    kind: SeriesKind = "power",
    unit: str | None = None,
    stamp: Any = _START,
    hold: Duration | None = None,
    cumulative: bool | None = None,
    **reading: Any,
) -> tuple[Request, ReadOptions]:
    one_of(kind, "kind", "power", "proxy", "truth", "temperature")
    one_of(stamp, option("stamp"), "start", "end")
    check_unit(unit, kind)
    if cumulative not in (None, True, False):
        raise InputError(f"{option('cumulative')} must be True or False, not {cumulative!r}")
    never = isinstance(hold, str) and hold == "never"
    limit = None if hold is None else 0 if never else duration_ns(hold, option("hold"))
    return Request(kind, unit, None if stamp is _START else stamp, limit, cumulative), ReadOptions(**reading)


def _tables(
    source: Any, kind: SeriesKind, options: ReadOptions, *, every_device: bool
) -> tuple[list[tuple[Table, Path | None]], list[str]]:
    """The tables with their paths, and warnings about the files that gave none."""
    tables: list[tuple[Table, Path | None]] = []
    passed_over: list[ReadError] = []
    if is_table(source):
        tables, files = [(Table(MemorySource(source), kind, options, every_device=every_device), None)], []
    elif is_file_object(source):
        files = [from_file_object(source)]
    elif isinstance(source, list) and source and all(isinstance(file, File) for file in source):
        files = source
    elif is_path(source) or isinstance(source, list | tuple):
        files = list_files(paths := source if isinstance(source, list | tuple) else [source])
        options = with_folders_as_devices(options, paths)
    else:
        raise InputError(f"source must be paths, a file object or a table, not {type(source).__name__}")
    for file, opened in opened_files(files, options):
        try:
            if isinstance(opened, ReadError):
                raise opened
            if opened in ("records", "stream"):
                raise ReadError(f"{file} holds raw phasors, not a table of power; reduce it first")
            if not isinstance(opened, str):
                tables.append((Table(opened, kind, options, every_device=every_device), file.path))
            elif file.is_spare:
                passed_over.append(ReadError(f"{file} is named as a spare or unfinished copy"))
        except ReadError as error:
            if file.is_data:
                raise
            if not is_notes(file, None if isinstance(opened, str | ReadError) else opened):
                passed_over.append(error)
    if not tables:
        raise passed_over[0] if passed_over else ReadError(f"found no tables at {source}")
    # A file of the first twelve days of a month cannot show its order of day and month, but the next can.
    order = next((t.clock.date_order for t, _ in tables if t.clock.date_order and not t.clock.doubt), None)
    for table, path in tables:
        table.parse(order, device_in_path(path, options) if path else "")
    notes = [
        f"passed over {len(passed_over)} file(s) that may hold data, first: {error}"
        for error in passed_over[:1]
    ]
    return tables, notes


def _of_one_device(tables: Sequence[tuple[Table, Path | None]], device: str | None) -> _Held:
    names = {name for table, _ in tables for name in table.streams}
    label = tables[0][0].source.label if len(tables) == 1 else "the input"
    if not names:
        raise ReadError(f"{label} has 0 readings with a stamp of their own; at least two are needed")
    if device is None and len(names) > 1:
        raise several_devices(label, names)
    if device is None or device in names:
        return [(t, t.streams[name]) for t, _ in tables for name in t.streams if device in (None, name)]
    held: _Held = []
    for table, path in tables:
        for streams in table.streams.values():
            if own := _called(streams, device):
                held.append((table, own))
            elif device in table.aliases or (path and device in (path.name, file_stem(path))):
                held.append((table, streams))
    if len({id(table) for table, _ in held}) < len(held):
        raise several_devices(label, names)
    if not held:
        owners = {s.about.owner for table, _ in tables for each in table.streams.values() for s in each}
        known = names - {""} or owners - {"", "value"}
        choices = f"it may be {listing(sorted(known))}" if known else "it names none, so leave that out"
        raise ReadError(f"{label} has no device {device!r}, which {option('device')} asks for; {choices}")
    return held


def _called(streams: Sequence[Stream], device: str) -> list[Stream]:
    """The streams that are about a device, or the one that has its name."""
    exact = [streams[k] for k in named([stream.about for stream in streams], device)]
    return streams_by_owner(streams).get(device) or exact if device else []


def _devices_among(streams: list[Stream], table: Table, kind: SeriesKind) -> Mapping[str, list[Stream]]:
    """Tags, or columns that are rivals, by what they are about. Those that are no power make no device."""
    with suppress(ReadError):
        if not table.tagged and choose([each.about for each in streams], kind, table.layout.columns, ""):
            return {"": streams}
    owners = streams_by_owner(streams)
    for quantities in (ACTIVE, ("unstated",)):
        found = {
            owner: own
            for owner, own in owners.items()
            if any(stream.about.name.quantity in quantities for stream in own)
        }
        if found and "" not in found:
            return found
    return {"": streams}
