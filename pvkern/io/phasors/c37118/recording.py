"""A stream that was saved to a file as it came.

A frame means nothing without the last configuration before it, so blocks pass the decoder in order. The
heavy work is on threads: checking their frames before that, and unpacking them after it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvkern._kernels.c37118 import Bytes
from pvkern._threads import map_in_order
from pvkern.errors import ReadError, option
from pvkern.io.cells.names import device_in_path
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.c37118.configuration import Configuration
from pvkern.io.phasors.c37118.decoder import Decoder, Run
from pvkern.io.phasors.c37118.stations import StationReader, no_power, station_readers
from pvkern.io.phasors.recording import Block, Loader, Recording
from pvkern.io.source import listing, reading
from pvkern.io.tables.files import File

_BLOCK_BYTES, _ROOM = 2**22, 2**16
_PROBES, _PROBE_BYTES = 16, 2**17
"""A probe holds a whole frame, however long."""


@dataclass(frozen=True)
class StreamRecording:
    device: str
    file: File
    reader: StationReader
    """Under the first configuration that has the station."""
    phases: tuple[int, ...]
    known: frozenset[str]
    """The names of the stations that were found in the file."""
    warnings: tuple[str, ...]

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.file.path,)

    def settings(self) -> dict[str, Any]:
        return self.reader.options.settings(absolute_stamps=True)

    def describe(self) -> dict[str, str]:
        return self.reader.describe()

    def loaders(self, threads: int) -> Iterator[Loader]:
        decoder, name, options = Decoder(), self.reader.station.name, self.reader.options
        readers_of = lru_cache(64)(partial(station_readers, options=options, label=str(self.file)))
        warnings, dropped, unknown = dict.fromkeys(self.warnings), 0, set()
        for runs in _runs(self.file, decoder, threads):
            for configuration, frames in runs:
                readers = readers_of(configuration)
                unknown |= readers.keys() - self.known
                if isinstance(reader := readers.get(name), StationReader):
                    yield partial(reader.read, frames, self.phases, len(frames.starts) * frames.size)
                elif reader:
                    dropped += len(frames.starts)
                    warnings[f"frames under one configuration were dropped. {reader}"] = None
        if unknown and options.device is None:
            warnings[
                f"{self.file} also has station {listing(sorted(unknown))} in a part of it; to read that, "
                f"give the file on its own, with {option('device')}"
            ] = None
        doubts = (*warnings, *(f"{self.file} {doubt}" for doubt in decoder.losses.doubts().values()))
        yield partial(Block, None, dropped_rows=dropped + decoder.losses.frames, warnings=doubts)


def stream_recordings(file: File, options: ReadOptions) -> list[Recording]:
    """One for each station that gives power. It is a `ReadError` if none does, or not the one asked for."""
    usable: dict[str, list[StationReader]] = {}
    errors: dict[str, ReadError] = {}
    for configuration in _configurations(file, options.device):
        for name, reader in station_readers(configuration, options, str(file)).items():
            if isinstance(reader, ReadError):
                errors.setdefault(name, reader)
            else:
                usable.setdefault(name, []).append(reader)
    known = frozenset({*usable, *errors})
    errors = {name: error for name, error in errors.items() if name not in usable}
    if not known:
        raise ReadError(
            f"{file} holds C37.118 frames, but no sound CFG-2 or CFG-3 frame, without which they mean "
            "nothing; record the stream from before the configuration is asked for"
        )
    if options.device in errors:
        raise errors[options.device]
    if not usable and options.device is None:
        raise no_power(list(errors.values()))
    warnings = (f"passed over: {no_power(list(errors.values()))}",) if errors and not options.device else ()
    # A pattern tells apart devices that all have their maker's default name.
    by_path = device_in_path(file.path, options) if len(known) == 1 else ""
    return [
        StreamRecording(
            (by_path or name) if options.device_pattern else (name or by_path),
            file,
            readers[0],
            tuple(sorted({phase for reader in readers for phase in reader.pairs.phases})),
            known,
            warnings,
        )
        for name, readers in usable.items()
    ]


def _blocks(file: File) -> Iterator[Bytes]:
    """Each after `_ROOM` bytes that are free for the unfinished frame of the last."""
    with reading(file), file.open() as stream:
        while True:
            block = np.frombuffer(pa.allocate_buffer(_ROOM + _BLOCK_BYTES), np.uint8)
            if not (count := stream.readinto(block[_ROOM:].data)):  # type: ignore[attr-defined]
                return
            yield block[: _ROOM + count]


def _runs(file: File, decoder: Decoder, threads: int = 1) -> Iterator[list[Run]]:
    for block, scan in map_in_order(lambda each: (each, decoder.scan(each[_ROOM:])), _blocks(file), threads):
        start = _ROOM - len(decoder.unused)
        block[start:_ROOM] = np.frombuffer(decoder.unused, np.uint8)
        yield decoder.decode(block[start:], scan)
    yield decoder.finish()


def _configurations(file: File, device: str | None) -> list[Configuration]:
    """Those in the first block, and in the rest only if there is a sign of others: a store must not have
    to read every file that it knows."""
    decoder = Decoder()
    found: dict[Configuration, None] = {}
    for block, _ in enumerate(_runs(file, decoder)):
        found |= dict.fromkeys(decoder.configurations)
        if not block and found and _seems_unchanged(file, list(found), device):
            break
    return list(found)


def _seems_unchanged(file: File, first: list[Configuration], device: str | None) -> bool:
    names = {station.name for configuration in first for station in configuration.stations}
    if file.named and device not in (None, *names):
        return False
    if not file.on_disk or (size := file.path.stat().st_size) < 2 * _BLOCK_BYTES:
        return False
    expected = {(each.idcode, each.frame_size) for each in first}
    with file.open() as stream:
        for offset in np.linspace(_BLOCK_BYTES, size - _PROBE_BYTES, _PROBES).astype(int).tolist():
            stream.seek(offset)
            probe = Decoder()
            probe.decode(np.frombuffer(stream.read(_PROBE_BYTES), np.uint8))
            if probe.data_sizes - expected or {*probe.configurations} - {*first}:
                return False
    return True
