"""One model from one record, by whichever method the options name."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from pvkern._arrays import frozen
from pvkern._time import DAY
from pvkern.errors import FitError
from pvkern.estimate.clock import proxy_clock_warnings
from pvkern.estimate.estimator import Estimator, Record
from pvkern.estimate.faults import sound_rows, wild_warnings
from pvkern.estimate.linear import Linear
from pvkern.estimate.measurements import Measurements, usual_step
from pvkern.estimate.model import Model
from pvkern.estimate.options import Options
from pvkern.estimate.power_factor import PowerFactor, signed_power_factor
from pvkern.estimate.record import build_record


def train(measured: Measurements, options: Options, *, windowed: bool = False) -> tuple[Model, Record]:
    """The model, and the record that it was fitted on. No warning is issued.

    `windowed` says that this is one fit of many, whose length the user chose.
    """
    step = usual_step(measured.time)
    if step is None:
        raise FitError(f"the record has {len(measured.time)} row(s), too few to fit; give a day or more")
    if options.method == "pfbe":
        measured = replace(measured, proxies=())
    record, preparation = build_record(measured, options.preparation, step, causal=options.causal)
    doubts = (*record.warnings, *proxy_clock_warnings(record, preparation.shift))
    is_linear = options.method in ("le", "csge")  # whose own pass looks for wild values
    if not is_linear:
        doubts += tuple(wild_warnings(record))
    try:
        estimator = _fit_estimator(record, options)
    except FitError as error:
        if is_linear:
            doubts += tuple(wild_warnings(record))
        if not doubts:
            raise
        raise FitError(f"{error} (also, {'; '.join(doubts)})") from None
    messages = (*doubts, *estimator.warnings)
    if options.method == "adaptive" and not windowed:
        messages += _length_warnings(record)
    has_q = measured.q_kvar is not None
    return Model(options.method, options.causal, messages, estimator, preparation, step, has_q), record


def retrain(model: Model, measured: Measurements) -> Model:
    """A model of other measurements, with the settings that `model` was fitted with."""
    estimator = model._estimator
    supplied = isinstance(estimator, PowerFactor) and not len(estimator.days)
    options = Options(
        method=model.method,
        causal=model.causal,
        preparation=replace(model._preparation, levels=None),
        power_factor=signed_power_factor(cast(PowerFactor, estimator).usual_angles) if supplied else None,
        weights=estimator.weights if isinstance(estimator, Linear) else None,
    )
    if not model._has_q:
        measured = replace(measured, q_kvar=None)
    return train(measured, options, windowed=True)[0]


def _fit_estimator(record: Record, options: Options) -> Estimator:
    if options.method == "pfbe":
        return PowerFactor.fit(record, options.power_factor)
    if options.method == "adaptive":
        return _fit_adaptive(record)
    return Linear.fit(record, supervised=options.method == "csge", weights=options.weights)


def _fit_adaptive(record: Record) -> Estimator:
    from pvkern.estimate.adaptive import Adaptive

    sound = sound_rows(record)
    if not sound.all():
        # If too little is left, as of a record with no night, the whole is fitted. Its faults are warned of.
        with suppress(FitError):
            net_kw = frozen(np.where(sound, record.net_kw, np.nan))
            day, night = frozen(record.day & sound), frozen(record.night & sound)
            return Adaptive.fit(replace(record, net_kw=net_kw, day=day, night=night))
    return Adaptive.fit(record)


def _length_warnings(record: Record) -> tuple[str, ...]:
    from pvkern.estimate.adaptive.hourly import FITTED_DAYS

    days = (record.time.item(-1) - record.time.item(0)) // DAY + 1
    if days <= FITTED_DAYS:
        return ()
    return (
        f"one capacity and one load shape were fitted to all {days} days, so PV and its band are wrong if "
        'either changed; to refit as they change, pass window="28d" (--window 28d) to disaggregate',
    )
