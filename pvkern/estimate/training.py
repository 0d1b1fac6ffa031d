"""One model from one record, by whichever method the options name."""

from dataclasses import replace
from typing import cast

from pvkern.errors import FitError
from pvkern.estimate.clock import proxy_clock_warnings
from pvkern.estimate.estimator import Estimator, Record
from pvkern.estimate.linear import Linear
from pvkern.estimate.measurements import Measurements, usual_step
from pvkern.estimate.model import Model
from pvkern.estimate.options import Options
from pvkern.estimate.power_factor import PowerFactor, signed_power_factor
from pvkern.estimate.record import build_record


def train(measured: Measurements, options: Options) -> tuple[Model, Record]:
    """The model, and the record that it was fitted on. No warning is issued."""
    step = usual_step(measured.time)
    if step is None:
        raise FitError(f"the record has {len(measured.time)} row(s), too few to fit; give a day or more")
    if options.method == "pfbe":
        measured = replace(measured, proxies=())
    record, preparation = build_record(measured, options.preparation, step, causal=options.causal)
    doubts = (*record.warnings, *proxy_clock_warnings(record, preparation.shift))
    try:
        estimator = _fit_estimator(record, options)
    except FitError as error:
        if not doubts:
            raise
        raise FitError(f"{error} (also, {'; '.join(doubts)})") from None
    messages = (*doubts, *estimator.warnings)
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
    return train(measured, options)[0]


def _fit_estimator(record: Record, options: Options) -> Estimator:
    if options.method == "pfbe":
        return PowerFactor.fit(record, options.power_factor)
    if options.method == "adaptive":
        from pvkern.estimate.adaptive import Adaptive

        return Adaptive.fit(record)
    return Linear.fit(record, supervised=options.method == "csge", weights=options.weights)
