"""Which recordings some paths hold, told from the files' names and headers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pvkern._saved import PathLike
from pvkern.errors import ReadError
from pvkern.io.cells.names import channel_in, device_in_path, file_stem
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.channels import ChannelFile, ChannelRecording, channel_file
from pvkern.io.phasors.dat import DatRecording
from pvkern.io.phasors.recording import Recording
from pvkern.io.phasors.wide import find_channels, no_phasors, wide_recordings
from pvkern.io.series.columns import is_power_table
from pvkern.io.tables.memory import MemorySource
from pvkern.io.tables.paths import File, list_files, open_table


@dataclass(frozen=True)
class Found:
    recordings: list[Recording] = field(default_factory=list)
    """Of all devices."""
    failures: list[tuple[Path, ReadError]] = field(default_factory=list)
    """Files that look like data, but cannot be opened or recognised."""
    ignored: list[Path] = field(default_factory=list)
    """Files in folders that plainly hold no phasors: pictures, notes, tables of power, pvkern's outputs."""
    unrecognised: list[Path] = field(default_factory=list)
    """Files in folders that could hold phasors, but gave no recording."""


def find_recordings(paths: Sequence[PathLike], options: ReadOptions) -> Found:
    """The recordings in files, folders and globs. Beyond headers, only a column of devices is read."""
    found = Found()
    sets: dict[tuple[str, str], list[ChannelFile]] = {}
    failures: list[tuple[str, Path, ReadError]] = []
    for file in list_files(paths):
        try:
            contents = _open(file, options)
        except ReadError as error:
            failures.append((device_in_path(file.path, options), file.path, error))
            continue
        if isinstance(contents, ChannelFile):
            sets.setdefault((contents.device, contents.family), []).append(contents)
        elif isinstance(contents, list):
            found.recordings.extend(contents)
        elif contents == "ignored":
            found.ignored.append(file.path)
        else:
            found.unrecognised.append(file.path)
    for (device, _), files in sets.items():
        try:
            found.recordings.append(ChannelRecording.of(files, options))
        except ReadError as error:
            failures.append((device, files[0].path, error))
    # What is wrong with another device's files is no obstacle to reading the one that was chosen.
    found.failures.extend(
        (path, error) for device, path, error in failures if not device or options.device in (None, device)
    )
    return found


def table_recordings(table: Any, options: ReadOptions) -> list[Recording]:
    """A recording for each device of a table. Of a reader, only one can be read, once."""
    source = MemorySource(table)
    if not (devices := find_channels(source, options)):
        raise no_phasors(source)
    return wide_recordings(source, devices, options, single_use=source.single_use)


def _open(
    file: File, options: ReadOptions
) -> list[Recording] | ChannelFile | Literal["ignored", "unrecognised"]:
    path = file.path
    if not file.may_be_data:
        return "unrecognised" if file.may_hide_data else "ignored"
    try:
        source = open_table(path, options)
    except ReadError as error:
        if file.is_data or channel_in(file_stem(path)) or isinstance(error.__cause__, OSError):
            raise
        return "unrecognised" if path.stat().st_size else "ignored"
    if source is None:
        return [DatRecording(device_in_path(path, options), path, options)]
    devices = find_channels(source, options)
    if one_channel := channel_file(path, source, devices, options):
        return one_channel
    if devices:
        return wide_recordings(source, devices, options, (path,), device_in_path(path, options))
    if file.named:
        raise no_phasors(source)
    prose = not file.is_data and sum(kind not in ("text", "empty") for kind in source.kinds) < 2
    return "ignored" if prose or is_power_table(source) else "unrecognised"


def holds_phasors(file: File, options: ReadOptions) -> bool:
    """Whether a file holds phasors, or a channel of them, even if not enough to read."""
    source = open_table(file.path, options)
    if source is None:
        return True
    devices = find_channels(source, options)
    return bool(devices or channel_file(file.path, source, devices, options))
