"""`pvkern inspect`."""

import textwrap
import warnings
from argparse import Namespace
from collections.abc import Mapping

import numpy as np

from pvkern._time import format_duration, format_ns
from pvkern.cli import inputs
from pvkern.errors import PvkernWarning, ReadError
from pvkern.estimate.record.proxy_clock import check_proxy_clock
from pvkern.io.series.reader import Series
from pvkern.io.tables.paths import list_files
from pvkern.pipeline import feeder


def run(args: Namespace) -> None:
    warnings.simplefilter("ignore", PvkernWarning)  # they are part of the report
    proxies = inputs.read_proxies(args)
    reports: list[tuple[str, str, feeder.FeederPower]] = []
    skipped: dict[str, str] = {}
    if inputs.holds_phasors(args):
        interval = feeder.working_interval(None, proxies)
        found = inputs.read_phasors(args, interval, all_devices=True, capbank=None, on_error="skip")
        layouts = inputs.phasor_layouts(args)
        for device, reduction in found.items():
            title = f"device {device or '(unnamed)'}: {len(reduction.p_kw)} phase(s)"
            report = "\n".join([*_aligned(layouts.get(device, {})), str(reduction.quality)])
            reports.append((title, report, feeder.from_reduction(reduction)))
            skipped |= reduction.quality.skipped_files
    else:
        for file in (files := [file.path for file in list_files(args.paths) if file.may_be_data]):
            try:
                table = inputs.read_power(args, [file])
            except ReadError as error:
                if len(files) == 1:
                    raise
                skipped[str(file)] = str(error)
                continue
            power = feeder.from_table(table, feeder.working_interval(None, [table, *proxies]))
            reports.append((f"{file}: {'P' if table.q_kvar is None else 'P and Q'}", _describe(table), power))

    for title, report, power in reports:
        clocks = [
            f"warning: {path}: {message}"
            for path, proxy in zip(args.proxy or (), proxies, strict=True)
            if len(power.time)
            for message in check_proxy_clock(*power, (proxy.time, proxy.p_kw))
        ]
        _show(title, "\n".join([report, *clocks]))
    for path, proxy in zip(args.proxy or (), proxies, strict=True):
        _show(f"proxy {path}", _describe(proxy))
    if temperature := inputs.read_temperature(args):
        _show(f"temperature {args.temperature}", _describe(temperature))
    if skipped:
        _show("unreadable files", "\n".join(skipped.values()))


def _show(title: str, body: str) -> None:
    print(f"{title}\n{textwrap.indent(body, '  ')}")


def _describe(table: Series) -> str:
    stamps = table.time.view(np.int64)
    step = max(int(table.step / np.timedelta64(1, "ns")), 1) if len(stamps) > 1 else 1
    lines = {
        **table.read_as,
        "span": f"{format_ns(stamps[0])} to {format_ns(stamps[-1])}",
        "rows": f"{len(stamps):,}" + (f", {format_duration(step)} apart" if len(stamps) > 1 else ""),
        "coverage": f"{min(len(stamps) / ((stamps[-1] - stamps[0]) / step + 1), 1):.3%}",
        "gaps": f"{np.count_nonzero(np.diff(stamps) > 1.5 * step):,}",
        "missing values": f"{table.missing_values:,}",
        "flagged": f"{table.flagged_rows:,} rows marked as bad",
        "duplicates": f"{table.duplicate_rows:,} rows dropped",
        "also dropped": f"{table.dropped_rows:,} unusable rows",
    }
    notes = [f"warning: {message}" for message in table.warnings]
    return "\n".join([*_aligned(lines), *notes])


def _aligned(lines: Mapping[str, str]) -> list[str]:
    return [f"{name:<16}{value}" for name, value in lines.items()]
