"""`pvkern inspect`."""

import textwrap
import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping

from pvkern.archive.store import is_store
from pvkern.cli import inputs
from pvkern.errors import PvkernWarning, ReadError
from pvkern.estimate.record.proxy_clock import check_proxy_clock
from pvkern.io.phasors.discover import describe_tables, find_recordings
from pvkern.io.series.assembly import Series, series_facts
from pvkern.io.series.reader import read_series_by_device
from pvkern.io.tables.paths import list_files, with_folders_as_devices
from pvkern.pipeline.companions import read_companions, with_shared_stamps
from pvkern.pipeline.feeder import power_of, working_interval
from pvkern.pipeline.reading import Reading
from pvkern.pipeline.sources import Feeder, holds_series


def run(args: Namespace) -> None:
    warnings.simplefilter("ignore", PvkernWarning)  # they are part of the report
    reading = with_shared_stamps(inputs.reading(args), args.proxy, args.temperature)
    proxies = read_companions(args.proxy, "proxy", reading, local=True)
    interval = working_interval(proxies)
    skipped: dict[str, str] = {}
    is_power = holds_series(args.paths, reading.options)
    reports = list(_tables(args, reading, skipped) if is_power else _phasors(args, interval, skipped))
    temperatures = read_companions(args.temperature, "temperature", reading, local=True)
    for title, report, feeder in reports:
        clocks = [
            f"warning: {path}: {message}"
            for path, proxy in zip(args.proxy or (), proxies, strict=True)
            if len(feeder)
            for message in check_proxy_clock(*power_of(feeder, interval), (proxy.time, proxy.p_kw))
        ]
        _show(title, "\n".join([report, *clocks]))
    for path, proxy in zip(args.proxy or (), proxies, strict=True):
        _show(f"proxy {path}", _describe(proxy))
    for temperature in temperatures:
        _show(f"temperature {args.temperature}", _describe(temperature))
    if skipped:
        _show("unreadable files", "\n".join(skipped.values()))


def _phasors(args: Namespace, interval: str, skipped: dict[str, str]) -> Iterator[tuple[str, str, Feeder]]:
    found = inputs.read_phasors(args, interval, all_devices=True, capbank=None, on_error="skip")
    stored = any(map(is_store, args.paths))
    layouts = {} if stored else describe_tables(find_recordings(args.paths, inputs.reading(args).options))
    for device, reduction in found.items():
        skipped |= reduction.quality.skipped_files
        report = "\n".join([*_aligned(layouts.get(device, {})), str(reduction.quality)])
        yield f"device {device or '(unnamed)'}: {len(reduction.p_kw)} phase(s)", report, reduction


def _tables(args: Namespace, reading: Reading, skipped: dict[str, str]) -> Iterator[tuple[str, str, Feeder]]:
    """Each device of each file."""
    pattern = with_folders_as_devices(reading.options, args.paths).device_pattern
    keywords = reading.of_table() | {"device_folders": None, "device_pattern": pattern}
    for file in (files := [file for file in list_files(args.paths) if file.may_be_data]):
        found: Mapping[str, Series | ReadError]
        try:
            found = read_series_by_device([file], **keywords)
        except ReadError as error:
            found = {"": error}
        for device, table in found.items():
            title = f"{file}, device {device}" if device else str(file)
            if isinstance(table, Series):
                yield f"{title}: {'P' if table.q_kvar is None else 'P and Q'}", _describe(table), table
            elif len(files) == len(found) == 1:
                raise table
            else:
                skipped[title] = f"{device}: " * bool(device) + str(table)


def _show(title: str, body: str) -> None:
    print(f"{title}\n{textwrap.indent(body, '  ')}")


def _describe(table: Series) -> str:
    return "\n".join([*_aligned(series_facts(table)), *(f"warning: {each}" for each in table.warnings)])


def _aligned(lines: Mapping[str, str]) -> list[str]:
    return [f"{name:<16}{value}" for name, value in lines.items()]
