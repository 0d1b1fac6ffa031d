"""Tables with a column for each channel, in any format."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pvkern.errors import ReadError, option
from pvkern.io.cells.names import device_column, mapped_column, parse_name, required_column, time_columns
from pvkern.io.options import CHANNELS, STATUS, ReadOptions
from pvkern.io.phasors.frames import angle_unit, phase_numbers, renumbering, to_block, whole_phases
from pvkern.io.phasors.recording import Block, Loader, Recording
from pvkern.io.source import Source, listing
from pvkern.io.tables.selection import Rows, Selection
from pvkern.signal.phasors import AngleUnit

BLOCK_ROWS = 2**18
Channels: TypeAlias = dict[str, dict[str, int]]
"""For each device that a header names, or for "", the column of each channel."""


@dataclass(frozen=True)
class WideRecording:
    device: str
    paths: tuple[Path, ...]
    selection: Selection
    """The channels; then, for an export of windows, the least and the greatest of each angle."""
    units: Mapping[str, str]
    angles: AngleUnit
    warnings: tuple[str, ...]

    @property
    def phases(self) -> tuple[int, ...]:
        return phase_numbers(self.units)

    def settings(self) -> dict[str, Any]:
        options = self.selection.options
        return options.settings(absolute_stamps=options.sets_clock and self.selection.stamps_are_absolute())

    def loaders(self, threads: int) -> Iterator[Loader]:
        if self.warnings:
            yield partial(Block, None, warnings=self.warnings)
        for load in self.selection.frames(BLOCK_ROWS, threads):
            yield partial(self._load, load)

    def _load(self, load: Callable[[], Rows]) -> Block:
        rows = load()
        if len(rows.values) > len(self.units):
            rows = self._without_wrapped_windows(rows)
        source, options = self.selection.source, self.selection.options
        return to_block(rows, self.units, self.angles, options, source.label, text=source.is_text)

    def _without_wrapped_windows(self, rows: Rows) -> Rows:
        values, extremes = list(rows.values[: len(self.units)]), rows.values[len(self.units) :]
        angles = [k for k, name in enumerate(self.units) if name.endswith("ANG")]
        warnings = rows.warnings
        for k, least, greatest in zip(angles, extremes[::2], extremes[1::2], strict=True):
            wrapped = greatest > least + (180 if self.angles == "deg" else math.pi)
            if wrapped.any():
                values[k] = np.where(wrapped, np.nan, values[k])
                warnings = (
                    *rows.warnings,
                    f"{self.selection.source.label} holds means of windows, and an angle wrapped round in "
                    "some of them; those count as missing. Export the raw points to use them",
                )
        return replace(rows, values=values, warnings=warnings)


def find_channels(source: Source, options: ReadOptions) -> Channels:
    """The channels that the header and the user's map name. It is empty if the table has no phasors."""
    mapped = {name: k for name in CHANNELS if (k := mapped_column(source, name, options)) is not None}
    devices: Channels = {}
    for k, name in enumerate(map(parse_name, source.names)):
        if not (found := name.channel) or k in mapped.values() or found[1] in mapped:
            continue
        device, channel = found
        if name.statistic not in ("", "max" if channel == STATUS else "mean"):
            continue
        if (other := devices.setdefault(device, {}).setdefault(channel, k)) != k:
            raise ReadError(
                f"{source.label} has two columns for {channel}, {source.names[other]!r} and "
                f"{source.names[k]!r}; choose one with {option('columns')}"
            )
    if not mapped:
        return devices
    owners = {found[0] for k in mapped.values() if (found := parse_name(source.names[k]).channel)}
    owners = owners or set(devices)
    owner = options.device if options.device in devices else owners.pop() if len(owners) == 1 else ""
    return {owner or "": devices.get(owner or "", {}) | mapped}


def no_phasors(source: Source) -> ReadError:
    return ReadError(
        f"{source.label} has no phasors such as L1MAG, L1ANG, C1MAG and C1ANG among its columns "
        f"({listing(source.names)}); name them with {option('columns')}, as L1MAG=NAME"
    )


def wide_recordings(
    source: Source,
    devices: Channels,
    options: ReadOptions,
    paths: tuple[Path, ...] = (),
    unnamed: str = "",
    *,
    single_use: bool = False,
) -> list[Recording]:
    """A recording for each device of a table. `unnamed` is the device if the table names none."""
    for name in CHANNELS:
        required_column(source, name, options)
    recordings: list[Recording] = []
    for device, channels in devices.items():
        if options.device not in (None, device) and options.device in devices and whole_phases(channels)[1]:
            continue  # what another device lacks is no obstacle
        recording = _recording(source, device or unnamed, channels, options, paths)
        selection = recording.selection
        if device or selection.device_column is None:
            recordings.append(replace(recording, selection=replace(selection, device_column=None)))
            continue
        if not single_use:
            names = selection.devices(load() for load in replace(selection, values=()).pieces(BLOCK_ROWS))
        elif options.device is None:
            names = selection.devices([source.sample([*selection.time, selection.device_column])])
            selection = replace(selection, sole_device=True)
        else:
            names = [options.device]
        recordings += [
            replace(recording, device=name or unnamed, selection=replace(selection, device=name))
            for name in names or [""]
        ]
    return recordings


def _recording(
    source: Source, device: str, channels: Mapping[str, int], options: ReadOptions, paths: tuple[Path, ...]
) -> WideRecording:
    used, lacking = whole_phases(channels)
    warnings = []
    if lacking:
        lack = f"{source.label} lacks {', '.join(lacking)}" + (f" of device {device!r}" if device else "")
        # A phase whose current was never measured is ordinary. Half a phasor, or no voltage, is a mistake.
        if not used or not all(
            name[0] == "C" and {f"{name[:2]}MAG", f"{name[:2]}ANG"} <= {*lacking} for name in lacking
        ):
            raise ReadError(
                f"{lack}; if they are among {listing(source.names)}, map them with {option('columns')}"
            )
        warnings.append(f"{lack}, so the result has only the other phases")
    warnings += renumbering(phase_numbers(used), source.label)
    used += [STATUS] * (STATUS in channels)
    names = [parse_name(name) for name in source.names]
    windows = [names[channels[name]] for name in used if name.endswith("ANG")]
    extremes = [replace(name, statistic=which) for name in windows for which in ("min", "max")]
    if not all(name in names for name in extremes):
        extremes = []
        if any(name.statistic for name in windows):
            warnings.append(
                f"{source.label} holds mean angles of windows, which are wrong where the angle wrapped "
                "round; export the raw points, or the (Min) and (Max) columns too"
            )
    columns = (*(channels[name] for name in used), *map(names.index, extremes))
    units = {name: names[channels[name]].unit for name in used}
    selection = Selection(
        source,
        options,
        time_columns(source, options),
        columns,
        device_column(source, options),
        channels.get(STATUS),
    )
    angles = angle_unit(units, options, source.label)
    return WideRecording(device, paths, selection, units, angles, tuple(warnings))
