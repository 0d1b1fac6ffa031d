"""The public calls that fit a model and split a record."""

from collections.abc import Mapping
from typing import Any

from pvkern._arrays import ArrayInput
from pvkern._clock import Instant
from pvkern._time import Duration, duration_ns
from pvkern.errors import InputError, warn
from pvkern.estimate.history import history_of_seasons
from pvkern.estimate.moving_window import disaggregate_in_windows
from pvkern.estimate.options import PROXY_WINDOW, Options, checked_options
from pvkern.estimate.record.measurements import Measurements, ProxyInput
from pvkern.estimate.training import train
from pvkern.pipeline.arguments import measurements_in
from pvkern.pipeline.gathered import Gathered
from pvkern.pipeline.model import Disaggregation, Model, disaggregation, with_provenance


def fit(
    time: Any = None,
    p_kw: ArrayInput | None = None,
    q_kvar: ArrayInput | None = None,
    proxy: ProxyInput | None = None,
    *,
    source: Any = None,
    start: Instant | None = None,
    end: Instant | None = None,
    interval: Duration | None = None,
    method: str = "auto",
    tz: str | None = None,
    night_below: float | None = None,
    proxy_window: Duration | None = PROXY_WINDOW,
    proxy_shift: Duration | None = None,
    power_factor: ArrayInput | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    causal: bool = False,
    temperature_c: ProxyInput | None = None,
    holidays: Any = None,
    nameplate_kw: float | None = None,
    **reading: Any,
) -> Model:
    """Fit a model that splits a feeder's net power into load and PV.

    Give a source first, as in `fit("scada.csv", proxy="pv.csv", tz="Europe/London")`, or the arrays.

    Args:
        time: `(n,)` increasing UTC stamps, each the start of its row's interval. Or the source.
        p_kw: Net power, consumption positive: `(n,)` or `(phases, n)`. NaN is missing.
        q_kvar: Reactive power in the same shape, with capacitor banks compensated.
        proxy: Anything that rises with sunshine, in any unit: an `(n,)` or `(proxies, n)` array on `time`,
            a `(time, values)` pair or a time-indexed pandas object on its own clock, a path, a table, a
            `Series`, or a list of those. PFBE does not look at it.
        source: All that `reduce` or `read_series` takes, a `Reduction` or a `Series`.
        start: Use only the rows from then on: a date or time, on the feeder's clock unless it has a zone.
        end: And only those before then.
        interval: Of a source's rows. By default it is a minute, or the step of the source or of a proxy if
            that is coarser.
        method: "pfbe", "le" or "csge" (Kara et al. 2016, arXiv:1607.02919), "adaptive", or "auto". That is
            "adaptive" given a proxy or a location and "pfbe" otherwise, unless a keyword belongs to another.
        tz: The feeder's IANA time zone, for PFBE's night and the adaptive estimator's daily load shape.
        night_below: Day is exactly `proxy > night_below`. By default it is derived from the data.
        proxy_window: The length of the proxy's moving average, or None for none.
        proxy_shift: A signed duration, such as "45min" or "-1h", that is added to the proxy's stamps.
        power_factor: For PFBE, the load's power factor, or one for each phase; negative if leading.
            By default it is learnt from each night.
        alpha: For CSGE, with `beta`: the weight of the load's model. By default it is 1/Var(load error).
        beta: The weight of PV's model. By default it is 1/Var(PV error).
        latitude: With `longitude`, in degrees north and east. With no proxy, a clear sky stands in for one.
            Beside a proxy, the adaptive method takes from it the hours in which PV can generate.
        longitude: Negative in the west.
        causal: Make the moving average trail, and `Model.apply` use no later row, as live use needs.
        temperature_c: For the adaptive method, as the next two are: the air's, in any form of one proxy.
        holidays: Local dates on which the load is as at a weekend. Names of weekdays among them, such as
            "Fri" and "Sat", replace Saturday and Sunday as the weekend.
        nameplate_kw: The AC size of the PV that is on record. It is a prior, which the data may overrule.
        reading: The keywords of `reduce` or `read_series` for the source, such as `unit` or `store`. Those
            for the other tables begin with their name, as `proxy_columns` and `temperature_unit` do.

    Raises:
        InputError: An argument is malformed, or the method would ignore it.
        FitError: The record cannot determine the model.
    """
    gathered, options = _gathered(locals())
    model, _ = train(gathered.measured, options)
    warn(model.warnings)
    return Model(model)


def disaggregate(
    time: Any = None,
    p_kw: ArrayInput | None = None,
    q_kvar: ArrayInput | None = None,
    proxy: ProxyInput | None = None,
    *,
    source: Any = None,
    start: Instant | None = None,
    end: Instant | None = None,
    interval: Duration | None = None,
    method: str = "auto",
    tz: str | None = None,
    night_below: float | None = None,
    proxy_window: Duration | None = PROXY_WINDOW,
    proxy_shift: Duration | None = None,
    power_factor: ArrayInput | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    causal: bool = False,
    temperature_c: ProxyInput | None = None,
    holidays: Any = None,
    nameplate_kw: float | None = None,
    window: Duration | None = None,
    refit_every: Duration | None = None,
    **reading: Any,
) -> Disaggregation:
    """Split a feeder's net power into load and PV: `fit`, whose arguments these are, then `Model.apply`.

    Args:
        window: Refit over a moving window of this length, such as "28d". The adaptive method follows a long
            record without one. Each period is split by a model fitted around it, or if `causal`, only on
            what came before it. The result's `coefficient_history` then shows the coefficients over time.
        refit_every: The length of a period. By default it is a quarter of `window`.
    """
    gathered, options = _gathered(locals())
    measured = gathered.measured
    if window is not None:
        length = duration_ns(window, "window")
        period = max(length // 4, 1) if refit_every is None else duration_ns(refit_every, "refit_every")
        estimate, messages, model, history = disaggregate_in_windows(measured, options, length, period)
        result = disaggregation(estimate, messages, Model(model), history)
    elif refit_every is not None:
        raise InputError('refit_every needs a window to refit on, such as window="28d"')
    else:
        model, record = train(measured, options)
        seasons = history_of_seasons(model, record.time.item(0))
        result = disaggregation(*model.split(record, options.causal), Model(model), seasons)
    warn(result.warnings)
    return with_provenance(result, gathered)


def _gathered(arguments: Mapping[str, Any]) -> tuple[Gathered, Options]:
    gathered = measurements_in(arguments, check=lambda measured: checked_options(measured, arguments))
    keywords = arguments if gathered.tz is arguments["tz"] else {**arguments, "tz": gathered.tz}
    return gathered, checked_options(gathered.measured, keywords)


def options_of(measured: Measurements, **keywords: Any) -> Options:
    """The options that `fit` makes of some of its keywords."""
    defaults = fit.__kwdefaults__ or {}
    if unknown := keywords.keys() - (defaults.keys() - {"source", "start", "end", "interval"}):
        raise TypeError(f"fit takes no keyword {min(unknown)!r}")
    return checked_options(measured, defaults | keywords)
