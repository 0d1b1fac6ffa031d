"""Which recordings some paths hold, told from the files' names and headers."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pvkern._saved import PathLike
from pvkern.errors import ReadError
from pvkern.io.cells.channels import channel_in
from pvkern.io.cells.names import device_in_path, file_stem
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.c37118.recording import StreamRecording, stream_recordings
from pvkern.io.phasors.channels import ChannelFile, ChannelRecording, channel_file
from pvkern.io.phasors.dat import DatRecording
from pvkern.io.phasors.packed import PackedRecording
from pvkern.io.phasors.recording import Recording
from pvkern.io.phasors.wide import WideRecording, find_channels, no_phasors, wide_recordings
from pvkern.io.series.columns import is_power_table
from pvkern.io.tables.files import File, from_file_object, is_file_object
from pvkern.io.tables.formats import Opened, is_notes, opened_files
from pvkern.io.tables.memory import MemorySource, is_table
from pvkern.io.tables.paths import list_files, with_folders_as_devices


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
    return _in_files(list_files(paths), with_folders_as_devices(options, paths))


def table_recordings(table: Any, options: ReadOptions) -> list[Recording]:
    """A recording for each device of a table or a file object. Of a reader, only one can be read, once."""
    if not is_table(table) and is_file_object(table):
        found = _in_files([file := from_file_object(table)], options)
        for _, error in found.failures:
            raise error
        if found.unrecognised or not found.recordings:
            raise ReadError(
                f"found no phasors in {(found.unrecognised or [file.path])[0]}; give it on its own to see why"
            )
        return [PackedRecording(each.device, (), [each]) for each in found.recordings]
    source = MemorySource(table)
    if not (devices := find_channels(source, options)):
        raise no_phasors(source)
    return wide_recordings(source, devices, options, single_use=source.single_use)


def describe_tables(found: Found) -> dict[str, Mapping[str, str]]:
    """For each device that has a wide table or a recorded stream, how its first is understood."""
    described: dict[str, Mapping[str, str]] = {}
    for recording in found.recordings:
        table = recording.inner[0] if isinstance(recording, PackedRecording) else recording
        if isinstance(table, WideRecording | StreamRecording) and table.device not in described:
            with suppress(ReadError):
                described[table.device] = table.describe()
    return described


def _in_files(files: Sequence[File], options: ReadOptions) -> Found:
    found = Found()
    sets: dict[tuple[str, str], list[ChannelFile]] = {}
    failures: list[tuple[str, Path, ReadError]] = []
    origins: dict[Path, Path] = {}
    recordings: list[Recording] = []
    for file, opened in opened_files(files, options):
        if file.holder:
            origins[file.path] = file.origin
        try:
            held = _recognise(file, opened, options)
        except ReadError as error:
            failures.append((device_in_path(file.path, options), file.path, error))
            continue
        if isinstance(held, ChannelFile):
            sets.setdefault((held.device, held.family), []).append(held)
        elif isinstance(held, list):
            recordings += held
        else:
            (found.ignored if held == "ignored" else found.unrecognised).append(file.path)
    for (device, _), channels in sets.items():
        try:
            recordings.append(ChannelRecording.of(channels, options))
        except ReadError as error:
            failures.append((device, channels[0].path, error))
    packed: dict[tuple[str, tuple[Path, ...]], list[Recording]] = {}
    for recording in recordings:
        if any(path in origins for path in recording.paths):
            on_disk = tuple(dict.fromkeys(origins.get(path, path) for path in recording.paths))
            packed.setdefault((recording.device, on_disk), []).append(recording)
        else:
            found.recordings.append(recording)
    found.recordings.extend(PackedRecording(*key, inner) for key, inner in packed.items())
    # What is wrong with another device's files is no obstacle to reading the one that was chosen.
    found.failures.extend(
        (path, error) for device, path, error in failures if not device or options.device in (None, device)
    )
    return found


def _recognise(
    file: File, opened: Opened, options: ReadOptions
) -> list[Recording] | ChannelFile | Literal["ignored", "unrecognised"]:
    path = file.path
    if opened == "unopened":
        return "unrecognised" if file.is_spare else "ignored"
    if isinstance(opened, ReadError):
        if file.is_data or channel_in(file_stem(path)) or isinstance(opened.__cause__, OSError):
            raise opened
        return "ignored" if is_notes(file, None) else "unrecognised"
    if opened == "records":
        return [DatRecording(device_in_path(path, options), path, options)]
    if opened == "stream":
        return stream_recordings(file, options)
    devices = find_channels(opened, options)
    if one_channel := channel_file(path, opened, devices, options):
        return one_channel
    if devices:
        return wide_recordings(opened, devices, options, (path,), device_in_path(path, options))
    if file.named:
        raise no_phasors(opened)
    return "ignored" if is_notes(file, opened) or is_power_table(opened) else "unrecognised"


def holds_phasors(file: File, opened: Opened, options: ReadOptions) -> bool:
    """Whether a file holds phasors, or a channel of them, even if not enough to read."""
    if isinstance(opened, str | ReadError):
        return opened in ("records", "stream")
    devices = find_channels(opened, options)
    return bool(devices or channel_file(file.path, opened, devices, options))
