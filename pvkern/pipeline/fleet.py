"""`disaggregate_devices`: every feeder in a source, here or on Dask workers."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, TypeAlias

from pvkern._saved import is_path
from pvkern.archive.cluster import Call, connected, map_on_cluster
from pvkern.archive.job import Progress
from pvkern.errors import InputError, MissingExtraError, PvkernError, ReadError, option, unwarned, warn
from pvkern.io.series.reader import Series, read_series_by_device
from pvkern.io.source import listing
from pvkern.io.tables.paths import absolute
from pvkern.pipeline.companions import (
    is_unread,
    naming_flags_of,
    parts_of,
    read_companions,
    with_shared_stamps,
)
from pvkern.pipeline.devices import OnWorker, feeders_in
from pvkern.pipeline.feeder import working_interval
from pvkern.pipeline.fitting import disaggregate
from pvkern.pipeline.model import Disaggregation
from pvkern.pipeline.ranking import Fleet
from pvkern.pipeline.reading import Companion, Reading

Outcome: TypeAlias = Disaggregation | PvkernError

_COMPANIONS: dict[str, Companion] = {"proxy": "proxy", "temperature_c": "temperature"}


def disaggregate_devices(
    source: Any,
    *,
    proxy: Any = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Fleet:
    """`disaggregate` for every device in a source: a dict of results by name.

    A feeder that fails is warned of, and is in the result's `failures`. It is an error only if all fail.

    Args:
        source: Raw files, a store, tables of power, or a dict with any source for each name.
        proxy: One for all, a dict by device, or a table that has the devices' names.
        scheduler: The address of a Dask scheduler, or a `Client`, whose workers read, merge and fit.
        progress: Called with the feeders done and in all.
        keywords: Those of `disaggregate`. All but the readers' may be dicts by device.
    """
    fleet = Fleet()
    for name, outcome in iter_devices(
        source, proxy=proxy, scheduler=scheduler, progress=progress, **keywords
    ):
        if isinstance(outcome, PvkernError):
            fleet.failures[name] = outcome
        else:
            fleet[name] = outcome
    return fleet


def iter_devices(
    source: Any,
    *,
    proxy: Any = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Iterator[tuple[str, Outcome]]:
    """As `disaggregate_devices`, but each name with its result or its error in turn, and none is kept."""
    fitting = {name: keywords.pop(name) for name in disaggregate.__kwdefaults__ or () if name in keywords}
    tz = fitting.get("tz")
    reading = Reading(keywords | {"tz": None if isinstance(tz, Mapping) else tz})
    reading = with_shared_stamps(reading, proxy, fitting.get("temperature_c"))
    names: list[str] = []
    failures: list[tuple[str, PvkernError]] = []
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        with unwarned():
            arguments = _Arguments(fitting | {"proxy": proxy}, reading, travels=client is not None)
            feeders = stack.enter_context(
                feeders_in(source, reading, arguments.interval, client, arguments.paths)
            )
        outcomes = stack.enter_context(closing(_outcomes(feeders.each, arguments, client)))
        if progress:
            progress(0, feeders.total)
        for name, outcome in outcomes:
            names.append(name)
            if isinstance(outcome, MissingExtraError):
                raise outcome
            if isinstance(outcome, PvkernError):
                failures.append((name, outcome))
            # Failures wait for one success, as a wrong argument fails every feeder alike.
            if len(failures) < len(names):
                warn(f"{_label(each)}no result: {error}" for each, error in failures)
                yield from failures
                failures.clear()
            if isinstance(outcome, Disaggregation):
                warn(_label(name) + message for message in outcome.warnings)
                yield name, outcome
            if progress:
                progress(len(names), feeders.total)
    if failures:
        name, error = failures[0]
        raise type(error)(f"all {len(names)} feeders failed; " * (len(names) > 1) + f"{_label(name)}{error}")
    warn(arguments.unused(names))


def _label(name: str) -> str:
    return f"{name}: " * bool(name)


@dataclass(frozen=True)
class _InTable:
    """A series for each device, from one table."""

    found: Mapping[str, Series | ReadError]


class _Arguments:
    """The keywords of `disaggregate` for each feeder. What all share is read once."""

    def __init__(self, keywords: Mapping[str, Any], reading: Reading, travels: bool) -> None:
        self.reading, self._keywords, self._travels = reading, dict(keywords), travels
        self._by_device = {name: it for name, it in keywords.items() if isinstance(it, Mapping)}
        self._shared: dict[str, list[Any]] = {}
        self.paths: list[Any] = []
        for name, kind in _COMPANIONS.items():
            given = self._by_device[name].values() if name in self._by_device else [keywords.get(name)]
            files = [part for each in given for part in parts_of(each) if is_path(part)]
            self.paths += files
            if name not in self._by_device:
                self._shared[name] = self._read(keywords.get(name), kind)
        asked = None if "interval" in self._by_device else keywords.get("interval")
        self.interval: str = asked or working_interval(self._shared.get("proxy"))

    def _read(self, given: Any, kind: Companion) -> list[Any]:
        parts = parts_of(given)
        if not any(map(is_unread, parts)) or f"{kind}_device" in self.reading.given:
            return read_companions(given, kind, self.reading, local=True)
        with naming_flags_of(kind):
            for k, part in enumerate(parts):
                if is_unread(part):
                    found = read_series_by_device(part, kind=kind, **self.reading.of_companion(kind))
                    parts[k] = _InTable(found) if len(found) > 1 else next(iter(found.values()))
                if isinstance(parts[k], ReadError):
                    raise parts[k]
        return parts

    def of(self, device: str) -> dict[str, Any]:
        own = {name: each[device] for name, each in self._by_device.items() if device in each}
        keywords = {name: it for name, it in self._keywords.items() if name not in self._by_device} | own
        for name, kind in _COMPANIONS.items():
            if name in self._shared:
                parts = [_pick(each, device, kind) for each in self._shared[name]]
            else:
                parts = parts_of(own.get(name))
                parts = [absolute(each) if self._travels and is_path(each) else each for each in parts]
            keywords[name] = parts[0] if len(parts) == 1 else parts or None
        if "proxy" in self._by_device.keys() - own.keys() and keywords.get("latitude") is None:
            raise InputError(
                f"{option('proxy')} has none for it, only for {listing(self._by_device['proxy'], 5)}"
            )
        return keywords

    def unused(self, devices: Iterable[str]) -> list[str]:
        known = set(devices)
        return [
            f"{option(name)} names {listing(map(str, unknown), 5)}, and the source has no such device"
            for name, each in self._by_device.items()
            if (unknown := [key for key in each if key not in known])
        ]


def _pick(shared: Any, device: str, kind: Companion) -> Any:
    if not isinstance(shared, _InTable):
        return shared
    if (series := shared.found.get(device)) is None:
        raise ReadError(
            f"the {kind}'s table has nothing for it, only for {listing(shared.found, 5)}; to take one of "
            f"those for all, name it with {option(f'{kind}_device')}"
        )
    if isinstance(series, ReadError):
        raise series
    return series


def _outcomes(
    feeders: Iterable[tuple[str, Any]], arguments: _Arguments, client: Any
) -> Generator[tuple[str, Outcome], None, None]:
    """In the feeders' order."""
    names: list[str] = []

    def calls() -> Iterator[Call]:
        for name, feeder in feeders:
            names.append(name)
            try:
                rest = arguments.of(name), arguments.reading
            except PvkernError as error:
                feeder, rest = error, ({}, arguments.reading)
            if isinstance(feeder, OnWorker):
                yield Call(name, _split, rest, (feeder.future,))
            else:
                yield Call(name, _split, (feeder, *rest))

    if client is None:  # one at a time, as a fit holds the GIL too much to gain from threads
        yield from ((call.name, _split(*call.arguments)) for call in calls())
        return
    with closing(map_on_cluster(client, calls(), in_order=True)) as results:
        yield from ((names[position], outcome) for position, outcome in results)


def _split(feeder: Any, keywords: dict[str, Any], reading: Reading) -> Outcome:
    """One feeder's whole work. Nothing that is wrong with it may stop the others."""
    if isinstance(feeder, PvkernError):
        return feeder
    try:
        with unwarned():
            reading = Reading(reading.given | {"tz": keywords.get("tz")})
            for name, kind in _COMPANIONS.items():
                if any(map(is_unread, parts_of(keywords[name]))):
                    keywords[name] = read_companions(keywords[name], kind, reading, local=True)
            if callable(feeder):
                feeder = feeder(keywords.get("interval") or working_interval(keywords["proxy"]))
            return disaggregate(feeder, **keywords)
    except PvkernError as error:
        return error.with_traceback(None)  # whose frames would keep the feeder's rows
    except Exception as error:
        failure = PvkernError(f"pvkern failed on it: {type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure
