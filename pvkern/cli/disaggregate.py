"""`pvkern disaggregate`."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from pvkern import plot
from pvkern._arrow import with_device
from pvkern._saved import as_path, is_url
from pvkern.cli import inputs
from pvkern.cli.console import progress_bar, tell
from pvkern.errors import InputError, import_extra
from pvkern.io.write import with_local_stamps, write_table, write_tables
from pvkern.pipeline.companions import read_companion
from pvkern.pipeline.fitting import disaggregate
from pvkern.pipeline.fleet import iter_devices
from pvkern.pipeline.model import Disaggregation, Model, answers_of, coefficients_over_time
from pvkern.pipeline.ranking import Ranking, joined_by_device, rows_with_device
from pvkern.pipeline.sources import holds_series
from pvkern.present.report import check_report, write_ranking, write_report
from pvkern.signal.banks import banks_table
from pvkern.studies import score

_FIT = (
    *("method", "night_below", "proxy_window", "proxy_shift", "power_factor", "alpha", "beta"),
    *("latitude", "longitude", "window", "refit_every", "holidays", "nameplate_kw"),
)


def run(args: Namespace) -> None:
    proxy = _by_device(args.proxy) if args.all_devices and args.proxy else args.proxy
    _check(
        args, [path for each in proxy.values() for path in each] if isinstance(proxy, dict) else proxy or []
    )
    keywords = inputs.reading(args).given | inputs.given(args, "start", "end", "interval", *_FIT)
    keywords |= {"proxy": proxy, "temperature_c": args.temperature} | (
        {"causal": True} if args.causal else {}
    )
    (_of_fleet if args.all_devices else _of_feeder)(args, keywords)


def _check(args: Namespace, proxies: list[str]) -> None:
    inputs.check_outputs(
        args,
        *(args.output, *_tables(args)),
        others=(args.plot, args.save_model, args.report),
        read=(*proxies, args.truth, args.temperature, args.model),
    )
    if not args.truth:
        of_truth = [name for name in vars(args) if name.startswith("truth_")]
        inputs.refuse(args, ["capacity_kw", *of_truth], "is for the scores, which need --truth")
    if not args.summary:
        inputs.refuse(args, ["summary_by"], "needs --summary")
    if args.model:
        inputs.refuse(args, _FIT, "is for fitting a model, and --model gives one")
    if args.all_devices:
        inputs.refuse(args, ("model", "save_model", "truth", "plot"), "is for one feeder, not --all-devices")
    if (args.events or args.banks) and holds_series(args.paths, inputs.reading(args).options):
        inputs.refuse(args, ("events", "banks"), "applies to raw phasors, and this is a P/Q table")
    if args.report:
        check_report(args.report)
    if args.plot:
        import_extra("matplotlib", "plot")


def _tables(args: Namespace) -> dict[str, Callable[[Disaggregation], pa.Table]]:
    """The small tables that were asked for, by path."""
    asked: list[tuple[str, Callable[[Disaggregation], pa.Table]]] = [
        (args.summary, lambda result: with_local_stamps(result.summary(args.summary_by), args.summary)),
        (args.coefficients, coefficients_over_time),
        (args.events, lambda result: result.events),
        (args.banks, lambda result: banks_table(result.banks)),
    ]
    if len(tables := {path: table_of for path, table_of in asked if path}) < sum(bool(p) for p, _ in asked):
        raise InputError("two outputs have one name; choose another")
    return tables


def _of_feeder(args: Namespace, keywords: dict[str, Any]) -> None:
    model = Model.load(args.model) if args.model else None
    truth = read_companion(args.truth, "truth", inputs.reading(args)) if args.truth else None
    with progress_bar("reading") as progress:
        result = (model.apply if model else disaggregate)(args.paths, progress=progress, **keywords)
    if args.output:
        write_table(result.to_arrow(), args.output)
        tell(f"wrote {len(result):,} rows to {args.output}")
    for path, table_of in _tables(args).items():
        write_table(table_of(result), path)
    if args.save_model:
        result.model.save(args.save_model)
    if args.plot:
        plot.result(result, truth, path=args.plot)
    if args.report:
        write_report(result, args.report, title=_title(args))
    print(f"{result}\n\n{result.model}")
    if truth:
        print(f"\n{score(result, truth, capacity_kw=args.capacity_kw)}")


def _of_fleet(args: Namespace, keywords: dict[str, Any]) -> None:
    """Each feeder's rows are written and let go, so memory does not grow with the fleet."""
    ranking, asked = Ranking(), _tables(args)
    tables: dict[str, list[pa.Table]] = {path: [] for path in asked}

    def results() -> Iterator[tuple[str, Disaggregation]]:
        with progress_bar("feeders", unit="feeder") as progress:
            for name, outcome in iter_devices(args.paths, progress=progress, **keywords):
                if not isinstance(outcome, Disaggregation):
                    ranking.failures[name] = outcome
                    continue
                ranking.answers[name] = answers_of(outcome)
                for path, table_of in asked.items():
                    tables[path].append(with_device(table_of(outcome), name, first=path == args.summary))
                yield name, outcome

    if args.output:
        write_tables((rows_with_device(*pair) for pair in results()), args.output)
    else:
        for _ in results():
            pass
    for path, parts in tables.items():
        write_table(joined_by_device(parts), path)
    if args.report:
        write_ranking(ranking, args.report, title=_title(args))
    print(ranking)


def _title(args: Namespace) -> str:
    first = args.paths[0].partition("?")[0] if is_url(args.paths[0]) else args.paths[0]
    more = f" and {len(args.paths) - 1} more" * (len(args.paths) > 1)
    return f"Load and PV: {args.device or first.rstrip('/').rpartition('/')[2] + more}"


def _by_device(proxies: list[str]) -> list[str] | dict[str, list[str]]:
    """Each is FILE, or each is DEVICE=FILE. A path may hold an equals sign too."""
    named: dict[str, list[str]] = {}
    for text in proxies:
        device, found, path = text.partition("=")
        is_path = is_url(text) or as_path(text).exists() or any(mark in device for mark in "*?")
        if found and not is_path:
            named.setdefault(device, []).append(path)
    if named and sum(map(len, named.values())) < len(proxies):
        raise InputError("give --proxy as FILE for all feeders, or as DEVICE=FILE for each, but not both")
    return named or proxies
