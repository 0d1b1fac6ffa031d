"""`pvkern disaggregate`."""

from argparse import Namespace

from pvkern import plot
from pvkern.cli import inputs
from pvkern.cli.console import tell
from pvkern.errors import import_extra
from pvkern.io.write import write_table
from pvkern.pipeline import feeder
from pvkern.pipeline.fitting import disaggregate
from pvkern.pipeline.model import coefficients_over_time
from pvkern.studies import score

_FIT = (
    *("method", "tz", "night_below", "proxy_window", "proxy_shift", "power_factor", "alpha", "beta"),
    *("latitude", "longitude", "causal", "window", "refit_every", "holidays", "nameplate_kw"),
)


def run(args: Namespace) -> None:
    inputs.check_outputs(
        args, args.output, args.events, args.coefficients, others=(args.plot, args.save_model)
    )
    if not args.truth:
        inputs.refuse(args, ["capacity_kw"], "is for the scores, which need --truth")
    if args.plot:
        import_extra("matplotlib", "plot")
    proxies = inputs.read_proxies(args)
    truth = inputs.read_companion(args, "truth", args.truth) if args.truth else None
    if inputs.holds_phasors(args):
        reduction = inputs.read_phasors(args, feeder.working_interval(args.interval, proxies))[""]
        power = feeder.from_reduction(reduction)
        if args.events:
            write_table(reduction.events, args.events)
    else:
        table = inputs.read_power(args, args.paths)
        power = feeder.from_table(table, feeder.working_interval(args.interval, [table, *proxies]))

    keywords = inputs.given(args, *_FIT)
    if temperature := inputs.read_temperature(args):
        keywords["temperature_c"] = temperature.time, temperature.p_kw
    if args.proxy_window == "none":
        keywords["proxy_window"] = None
    result = disaggregate(*power, [(proxy.time, proxy.p_kw) for proxy in proxies] or None, **keywords)
    write_table(result.to_arrow(), args.output)
    tell(f"wrote {len(result.time):,} rows to {args.output}")
    if args.coefficients:
        write_table(coefficients_over_time(result), args.coefficients)
    if args.save_model:
        result.model.save(args.save_model)
    true_pv = (truth.time, truth.p_kw) if truth else None
    if args.plot:
        plot.result(result, true_pv, tz=args.tz, path=args.plot)
    print(result.model)
    if true_pv:
        print(f"\n{score(result, true_pv, capacity_kw=args.capacity_kw, tz=args.tz)}")
