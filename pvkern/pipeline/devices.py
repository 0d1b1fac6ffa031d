"""The feeders of a fleet's source, each as something that gives its rows."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from pvkern._saved import PathLike, is_path
from pvkern._time import Times
from pvkern.archive.cluster import Call, outcome_of, submit
from pvkern.archive.fleet import devices_in
from pvkern.archive.job import Job
from pvkern.archive.reducing import reduce_devices
from pvkern.errors import InputError, PvkernError, ReadError, option
from pvkern.io.cells.names import device_in_path, file_stem
from pvkern.io.series.reader import Series, read_series, read_series_by_device
from pvkern.io.tables.files import File
from pvkern.io.tables.paths import absolute, list_files, real_path, with_folders_as_devices
from pvkern.pipeline.reading import Reading
from pvkern.pipeline.sources import read_feeder, recognise

_SMALL = 2**26
"""Bytes of a file that may be read only to see its span."""


@dataclass(frozen=True)
class OnWorker:
    future: Any


class Feeders(NamedTuple):
    total: int
    each: Iterable[tuple[str, Any]]
    """By name: its rows, what reads them at an interval, where a worker holds them, or an error."""


@contextmanager
def feeders_in(
    source: Any, reading: Reading, interval: str, client: Any, companions: Collection[PathLike]
) -> Iterator[Feeders]:
    """`interval` is for phasors that can be read only once. Files among `companions` are no feeders."""
    if isinstance(source, Mapping):
        if not (source and all(isinstance(name, str) for name in source)):
            raise InputError("a dict of sources needs a key for each device: its name, as text")
        if "store" in reading.given:
            raise InputError(f"{option('store')} takes one archive, not a dict of sources")
        own = {
            name: each if client is None or not is_path(each) else absolute(each)
            for name, each in source.items()
        }
        yield Feeders(len(own), [(name, partial(read_feeder, each, reading)) for name, each in own.items()])
        return
    source, holding = recognise(source, reading.options)
    are_paths = isinstance(source, list | tuple) and is_path(source[0])
    if holding == "phasors" and are_paths:
        arguments = (reduce_devices.__kwdefaults__ or {}) | {"interval": interval, "scheduler": client}
        keywords = reading.of_phasors()
        options = {name: value for name, value in keywords.items() if name not in arguments}
        with devices_in(Job.of(arguments | keywords | {"options": options}), source) as devices:
            yield Feeders(*devices)
        return
    found: Mapping[str, Any]
    if holding == "read":
        found = {"": partial(read_feeder, source, reading)}
    elif holding == "phasors":
        found = reduce_devices(source, interval, **reading.of_phasors())
    elif are_paths:
        yield _tables(source if client is None else list(map(absolute, source)), reading, client, companions)
        return
    else:
        found = read_series_by_device(source, **reading.of_table())
    yield Feeders(len(found), found.items())


def _tables(
    paths: Sequence[PathLike], reading: Reading, client: Any, others: Collection[PathLike]
) -> Feeders:
    keywords, options = reading.of_table(), with_folders_as_devices(reading.options, paths)
    taken = {real_path(file.path) for file in list_files(list(others))} if others else set()
    files = [file for file in list_files(paths) if file.named or real_path(file.path) not in taken]
    keywords |= {"device_folders": None, "device_pattern": options.device_pattern}
    groups: dict[str, list[File]] = defaultdict(list)
    for file in (file for file in files if file.may_be_data or file.is_spare):
        groups[device_in_path(file.path, options)].append(file)
    nameless = [file for file in groups.pop("", ()) if file.is_data]
    if not groups and _are_rivals(nameless, keywords):
        for file in nameless:
            groups[file_stem(file.path)].append(file)
        if len(groups) < len(nameless):
            raise ReadError(f"files of one name cover the same time; try {option('device_folders')}")
        nameless = []
    if groups and not nameless and options.device is None:  # each is read by itself, when its turn comes
        return Feeders(len(groups), [(it, partial(_read_one, groups[it], keywords)) for it in sorted(groups)])
    if client is None:
        found = read_series_by_device(files, **keywords)
        return Feeders(len(found), found.items())
    whole = submit(client, Call("the table", partial(_read_whole, **keywords), (files,)))
    names = outcome_of(submit(client, Call("the table", sorted, futures=(whole,))), "the table")
    if isinstance(names, PvkernError):
        raise names
    picks = ((name, submit(client, Call(name, _Whole.__getitem__, (name,), (whole,)))) for name in names)
    return Feeders(len(names), ((name, OnWorker(future)) for name, future in picks))


def _read_one(files: Sequence[File], keywords: Mapping[str, Any], _interval: object) -> Series:
    return read_series(files, **keywords)


def _are_rivals(files: Sequence[File], keywords: Mapping[str, Any]) -> bool:
    """Whether the first two that can be read name no device and cover much the same time."""
    spans: list[Times] = []
    for file in files if len(files) > 1 else ():
        with suppress(ReadError, OSError):
            if file.path.stat().st_size > _SMALL:
                return False
            if list(found := read_series_by_device([file], **keywords)) != [""]:
                return False
            spans += [each.time[[0, -1]] for each in found.values() if isinstance(each, Series)]
        if len(spans) == 2:
            (start, end), (other_start, other_end) = spans
            shared = min(end, other_end) - max(start, other_start)
            return bool(2 * shared > min(end - start, other_end - other_start))
    return False


@dataclass
class _Whole:
    """A long table's feeders on a worker. It tells its size, so that Dask brings tasks to it."""

    found: Mapping[str, Series | ReadError]

    def __getitem__(self, name: str) -> Series | ReadError:
        return self.found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.found)

    def __sizeof__(self) -> int:
        return sum(3 * each.time.nbytes for each in self.found.values() if isinstance(each, Series))


def _read_whole(files: Sequence[File], **keywords: Any) -> _Whole:
    return _Whole(read_series_by_device(files, **keywords))
