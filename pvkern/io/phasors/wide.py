"""Tables with a column for each channel, in any format."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pvkern.errors import ReadError, option
from pvkern.io.cells.channels import numbered
from pvkern.io.cells.names import device_column, mapped_column, parse_name, required_column
from pvkern.io.cells.quality import quality_of
from pvkern.io.cells.time_columns import time_columns
from pvkern.io.cells.time_parts import read_stamps
from pvkern.io.options import CHANNEL_KEYS, STATUS, ReadOptions
from pvkern.io.phasors.forms import LINES, check_unit, phase_numbers, phasor_of, whole_phases
from pvkern.io.phasors.frames import STAT, angle_unit, renumbering, to_block
from pvkern.io.phasors.in_place import sum_in_place
from pvkern.io.phasors.recording import Block, Loader, Recording
from pvkern.io.series.columns import is_power_table
from pvkern.io.source import Source, listing
from pvkern.io.tables.selection import Rows, Selection, describe_stamps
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

    def describe(self) -> dict[str, str]:
        """How the table is understood: its stamps, and the column and unit of each channel."""
        selection = self.selection
        sample, clock = selection.first_rows()
        on_clock = read_stamps(selection.time, sample, clock, selection.source.names).on_clock
        lines = {"stamps": describe_stamps(selection.time, clock, on_clock)}
        for (channel, unit), k in zip(self.units.items(), selection.values, strict=False):
            unit = (
                self.angles if channel.endswith("ANG") else unit or {"L": "V", "C": "A"}.get(channel[0], "")
            )
            lines[channel] = repr(selection.source.names[k]) + f" in {unit}" * (channel not in (STAT, STATUS))
        return lines

    def loaders(self, threads: int) -> Iterator[Loader]:
        if self.warnings:
            yield partial(Block, None, warnings=self.warnings)
        for load in self.selection.frames(BLOCK_ROWS, threads):
            yield partial(self._load, load)

    def _load(self, load: Callable[[], Rows]) -> Block:
        if block := sum_in_place(load, self.units, self.angles):
            return block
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
    given = (name for name in options.columns or () if name in CHANNEL_KEYS)
    columns = {name: k for name in given if (k := mapped_column(source, name, options)) is not None}
    mapped = {_as_named(name, source.names[k]): k for name, k in columns.items()}
    devices: Channels = {}
    for k, name in enumerate(map(parse_name, source.names)):
        if not (found := name.channel) or k in mapped.values() or found[1] in mapped:
            continue
        device, channel = found
        if name.statistic not in ("", "max" if channel == STATUS else "mean"):
            continue
        if (other := devices.setdefault(device, {}).setdefault(channel, k)) != k:
            raise _two_columns(source, channel, other, k)
    if not any(channels.keys() - {STATUS} for channels in devices.values()) and (
        not mapped or whole_phases(mapped)[1]
    ):
        for device, channels in _vendors_channels(source, mapped.values()).items():
            devices[device] = devices.get(device, {}) | channels
    if not mapped:
        return devices
    owners = {found[0] for k in mapped.values() if (found := parse_name(source.names[k]).channel)}
    owners = owners or set(devices)
    owner = options.device if options.device in devices else owners.pop() if len(owners) == 1 else ""
    return {owner or "": devices.get(owner or "", {}) | mapped}


def _vendors_channels(source: Source, taken: Collection[int]) -> Channels:
    found: dict[str, dict[str, list[int]]] = {}
    for k, name in enumerate(map(parse_name, source.names)):
        if k not in taken and name.statistic in ("", "mean") and (said := name.vendor_channel):
            found.setdefault(said[0], {}).setdefault(said[1], []).append(k)
    buses = [device for device, columns in found.items() if any(name[0] == "L" for name in columns)]
    if len(found) > len(buses) == 1 and not any(name[0] == "C" for name in found[buses[0]]):
        voltages = found.pop(buses[0])  # which are named for the bus, and the currents for its lines
        found = {line: voltages | currents for line, currents in found.items()}
    devices: Channels = {}
    for device, columns in found.items():
        named = {numbered(channel, columns): each for channel, each in columns.items()}
        # VA comes before a V1 beside it. A meter's table may have a few such names, and no phasors.
        named |= {channel: each for channel, each in columns.items() if channel[1] != "N"}
        named.pop("", None)
        used, _ = whole_phases(named)
        for channel in used:
            if len(named[channel]) > 1:
                raise _two_columns(source, channel, *named[channel][:2])
        halves = {channel[0] for channel in named if channel.endswith(("ANG", "IM"))}
        if used or len(source.names) == 2 or (halves and not is_power_table(source)):
            devices[device] = {channel: each[0] for channel, each in named.items()}
    return devices


def _as_named(channel: str, column: str) -> str:
    """A channel that the user mapped, in the form that its column's name states: VAB for L1, or Real."""
    stated = parse_name(column).vendor_channel
    if not stated or channel == STATUS or stated[1][0] != channel[0]:
        return channel
    phasor, part = phasor_of(channel), channel.removeprefix(phasor_of(channel))
    if phasor_of(stated[1]) in LINES:
        phasor = phasor_of(stated[1])
    return phasor + (found[0] if (found := re.search("(RE|IM)$", stated[1])) else part)


def _two_columns(source: Source, channel: str, one: int, other: int) -> ReadError:
    return ReadError(
        f"{source.label} has two columns for {channel}, {source.names[one]!r} and "
        f"{source.names[other]!r}; choose one with {option('columns')}"
    )


def _stat_column(
    source: Source, device: str, channels: Mapping[str, int], options: ReadOptions
) -> int | None:
    if "quality" in (options.columns or ()):
        return required_column(source, "quality", options)
    prefixes = (parse_name(source.names[k]).vendor_channel for k in channels.values())
    owners = {"", parse_name(device).key, *(parse_name(prefix[0]).key for prefix in prefixes if prefix)}
    others = {k: name for k, name in enumerate(source.names) if k not in channels.values()}
    stats = [k for k, name in others.items() if re.search(r"(?<![A-Za-z])STAT$", name)]
    found = [k for k, name in others.items() if quality_of(name) in owners]
    return next(
        iter([k for k in found if k in stats] or found or stats * (len(stats) == 1 and not device)), None
    )


def no_phasors(source: Source) -> ReadError:
    return ReadError(
        f"{source.label} has no phasors such as L1MAG, L1ANG, C1MAG and C1ANG among its columns "
        f"({listing(source.names)}); name them with {option('columns')}, as L1MAG=NAME. A table of power "
        "needs no reducing: give it to disaggregate"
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
    for name in CHANNEL_KEYS:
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
            names = selection.devices(
                load() for load in replace(selection, values=(), stat=None).pieces(BLOCK_ROWS)
            )
        elif options.device is None:
            names = selection.devices([source.sample([*selection.time.columns, selection.device_column])])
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
    names = [parse_name(name) for name in source.names]
    for name in used:
        check_unit(name, names[channels[name]].unit, source.names[channels[name]], source.label, options)
    first = names[channels[used[0]]].vendor_channel
    if len(used) == 4 and used[0][:2] == "L1" and first and first[1][1] in "NP" and options.pt_ratio is None:
        warnings.append(
            f"{source.label}: {source.names[channels[used[0]]]!r} was read as one phase; if it is the "
            f"positive sequence, whose power is three times that, name it with {option('columns')} as LPMAG, "
            "and the others as LPANG, CPMAG and CPANG"
        )
    if (stat := _stat_column(source, device, channels, options)) is not None:
        channels = {**channels, STAT: stat}
    used += [name for name in (STAT, STATUS) if name in channels]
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
        stat,
    )
    angles = angle_unit(units, options, source.label)
    return WideRecording(device, paths, selection, units, angles, tuple(warnings))
