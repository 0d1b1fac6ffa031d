"""`read_stream`: phasors from a live sender."""

from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from typing import Any, Generic, Self, TypeVar

import numpy as np

from pvkern._arrays import is_whole, positive_number
from pvkern._time import DAY, SECOND, Duration, duration_ns
from pvkern.errors import InputError, ReadError, option, warn
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.c37118.client import Client
from pvkern.io.phasors.c37118.configuration import Configuration
from pvkern.io.phasors.c37118.decoder import Run
from pvkern.io.phasors.c37118.line import Address
from pvkern.io.phasors.c37118.stations import StationReader, no_power, station_readers
from pvkern.io.source import listing
from pvkern.signal.corrections import Pairing, Polarity, Ratio
from pvkern.signal.phasors import Phasors

Item = TypeVar("Item")
_MOST_REMEMBERED = 10_000


class _Unpacker:
    """Chooses the stations under each configuration, and keeps their frames in order."""

    def __init__(self, client: Client, options: ReadOptions, only_one: bool) -> None:
        self._client, self._options, self._only_one = client, options, only_one
        self._configuration: Configuration | None = None
        self._readers: dict[str, StationReader] = {}
        self._newest: dict[str, int] = {}
        self._warned: set[str] = set()
        self.phases: dict[str, tuple[int, ...]] = {}
        self.counts: Counter[str] = Counter()

    def batches(self) -> Generator[dict[str, Phasors], None, None]:
        client = self._client
        with closing(client.batches()) as batches:
            for runs in batches:
                for kind, doubt in client.decoder.losses.doubts().items():
                    self._warn_once(f"{client.address.url} {doubt}", kind)
                if client.foreign_frames:
                    others = f"only that with {client.idcode} is read; choose with {option('idcode')}"
                    self._warn_once(f"several streams come to {client.address.url}, and {others}")
                yield from map(self._unpack, runs)
                if not runs:
                    # A configuration that gives no power is an error before any data comes.
                    if latest := client.decoder.configuration(client.idcode or 0):
                        self._obey(latest)
                    yield {}

    def _warn_once(self, message: str, kind: str = "") -> None:
        if (kind or message) not in self._warned:
            if len(self._warned) > _MOST_REMEMBERED:
                self._warned.clear()
            self._warned.add(kind or message)
            warn([message])

    def _obey(self, configuration: Configuration) -> None:
        if configuration is self._configuration:
            return
        url = self._client.address.url
        readers = station_readers(configuration, self._options, url)
        wanted = next(iter(self.phases), self._options.device) if self._only_one else self._options.device
        if wanted is not None:
            if wanted not in readers:
                raise ReadError(f"{url} has no station {wanted!r}; its stations are {listing(readers)}")
            readers = {wanted: readers[wanted]}
        usable = {name: each for name, each in readers.items() if isinstance(each, StationReader)}
        errors = [each for each in readers.values() if isinstance(each, ReadError)]
        if not usable:
            raise no_power(errors)
        if self._only_one and len(usable) > 1:
            raise ReadError(
                f"{url} has {len(usable)} stations, {listing(usable)}; choose one with {option('device')}, "
                "or take each with read_stream_devices"
            )
        if errors:
            self._warn_once(f"passed over: {no_power(errors)}")
        if gone := sorted(self._readers.keys() - readers.keys()):
            self._warn_once(f"{url} no longer has station {listing(gone)}")
        self._configuration, self._readers = configuration, usable
        self.phases = {name: self.phases.get(name, each.pairs.phases) for name, each in usable.items()}

    def _unpack(self, run: Run) -> dict[str, Phasors]:
        self._obey(run.configuration)
        batch = {}
        for name, reader in self._readers.items():
            block = reader.read(run.frames, self.phases[name])
            for message in block.warnings:
                self._warn_once(message)
            self.counts["flagged_frames"] += block.flagged_frames
            self.counts["masked_frames"] += block.masked_frames
            self.counts["dropped_frames"] += block.dropped_rows
            if block.phasors and (phasors := self._in_order(name, block.phasors)):
                batch[name] = phasors
                self.counts["frames"] += len(phasors)
        return batch

    def _in_order(self, name: str, phasors: Phasors) -> Phasors:
        """Datagrams overtake each other, and a concentrator repeats frames after a break."""
        stamps, newest = phasors._stamps, self._newest.get(name, -1)
        if stamps[0] <= newest or (stamps[1:] <= stamps[:-1]).any():
            ordered, first = np.unique(stamps, return_index=True)
            # A jump back by a day or more is a clock that has found itself, which the reducer judges.
            phasors = phasors[first[(ordered > newest) | (ordered <= newest - DAY)]]
            if late := len(stamps) - len(phasors):
                self.counts["late_frames"] += late
                self._warn_once(f"{self._client.address.url} sends frames twice or late; they are dropped")
        if len(phasors):
            self._newest[name] = phasors._stamps.item(-1)
        return phasors


class Stream(Generic[Item]):
    """An iterator over what a C37.118 sender sends. `read_stream` makes it. It connects at the first `next`.

    Use it from one thread; only `stop` may come from another, or from a signal's handler.
    """

    def __init__(self, client: Client, options: ReadOptions, *, only_one: bool) -> None:
        self._client, self._options, self._only_one = client, options, only_one
        # The generator must not refer to the stream, or one that is dropped would keep its line.
        self._unpacker = _Unpacker(client, options, only_one)
        self._batches = self._unpacker.batches()

    @property
    def phases(self) -> Mapping[str, tuple[int, ...]]:
        """The sender's numbers of each device's phases."""
        return self._unpacker.phases

    @property
    def state(self) -> str:
        """What it is doing, in words."""
        return self._client.state

    @property
    def counts(self) -> dict[str, int]:
        """So far, over its devices: `frames` that it gave, `flagged_frames`, `masked_frames` (bad data),
        `late_frames`, `dropped_frames` (damaged, or of no known form) and `reconnections`."""
        names = ("frames", "flagged_frames", "masked_frames", "late_frames")
        return {name: self._unpacker.counts[name] for name in names} | {
            "dropped_frames": self._unpacker.counts["dropped_frames"] + self._client.decoder.losses.frames,
            "reconnections": self._client.reconnections,
        }

    def stop(self) -> None:
        """End the iteration, once what has arrived has been given."""
        self._client.stopping = True

    def close(self) -> None:
        """Turn the data off and let go of the line, now."""
        self._batches.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        batch: Any = next(filter(None, self._batches))
        item: Item = next(iter(batch.values())) if self._only_one else batch
        return item

    def batches(self) -> Iterator[dict[str, Phasors]]:
        """The frames by device, and an empty dict several times a second while none come."""
        return self._batches


def read_stream(
    url: str,
    *,
    idcode: int | None = None,
    device: str | None = None,
    columns: Mapping[str, str] | None = None,
    pt_ratio: Ratio | None = None,
    ct_ratio: Ratio | None = None,
    reverse_ct: Polarity | None = None,
    pairing: Pairing | None = None,
    status_mask: int | None = None,
    timeout: float | Duration = 5.0,
    retries: int | None = None,
    listen: bool | None = None,
    cfg3: bool = False,
) -> Stream[Phasors]:
    """One station's frames from a PMU or data concentrator, as `Phasors`, about four times a second.

    Args:
        url: "tcp://HOST:PORT" or "udp://HOST:PORT".
        idcode: the stream's. By default it asks as 1, and takes the IDCODE that the sender uses.
        device: the station's name, where there are several.
        columns: the phasor for each of our names, such as `{"L1MAG": "VA", "C1MAG": "IAW"}`.
        pt_ratio: with `ct_ratio`, `reverse_ct` and `pairing`, as for `reduce`.
        status_mask: bits of STAT that drop a frame, beside those for bad data.
        timeout: the seconds of silence after which the line counts as lost.
        retries: how often in a row to connect again, before a `ReadError`. By default, for ever.
        listen: for UDP, whether frames are sent to `url` unasked, or `url` is the sender's. By default it
            listens if the address is this machine's and free.
        cfg3: ask for CFG-3. By default that is done only if CFG-2 does not come.
    """
    return Stream(*_checked(**locals()), only_one=True)


def read_stream_devices(url: str, **keywords: Any) -> Stream[dict[str, Phasors]]:
    """Like `read_stream`, for every station: each item is a dict of `Phasors` by the stations' names.

    `url` and the `keywords` are those of `read_stream`.
    """
    one = read_stream(url, **keywords)
    return Stream(one._client, one._options, only_one=False)


def _checked(
    url: str,
    idcode: int | None,
    timeout: float | Duration,
    retries: int | None,
    listen: bool | None,
    cfg3: bool,
    **reading: Any,
) -> tuple[Client, ReadOptions]:
    address = Address.of(url)
    if idcode is not None and not (is_whole(idcode, 0) and idcode <= 0xFFFF):
        raise InputError(f"{option('idcode')} must be a whole number up to 65535, not {idcode!r}")
    if retries is not None and not is_whole(retries, 0):
        raise InputError(f"{option('retries')} must be a whole number of at least 0, not {retries!r}")
    if listen and not address.is_udp:
        raise InputError(f"{option('listen')} is for UDP; over TCP, give the sender's address")
    if isinstance(timeout, int | float):
        seconds = positive_number(timeout, option("timeout"))
    else:
        seconds = duration_ns(timeout, option("timeout")) / SECOND
    client = Client(address, idcode, listen, bool(cfg3), min(seconds, DAY / SECOND), retries)
    return client, ReadOptions(**reading)
