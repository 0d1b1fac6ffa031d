"""One model from one record, by whichever method the options name."""

from dataclasses import replace

from pvkern.errors import FitError
from pvkern.estimate.methods import METHODS
from pvkern.estimate.model import Fitted
from pvkern.estimate.options import Options
from pvkern.estimate.record.faults import wild_warnings
from pvkern.estimate.record.measurements import Measurements, usual_step
from pvkern.estimate.record.preparation import build_record
from pvkern.estimate.record.proxy_clock import proxy_clock_warnings
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.screening import running_total_warnings


def train(measured: Measurements, options: Options) -> tuple[Fitted, Record]:
    """The model, and the record that it was fitted on. No warning is issued."""
    step = usual_step(measured.time)
    if step is None:
        raise FitError(f"the record has {len(measured.time)} row(s), too few to fit; give a day or more")
    name = options.settings.method
    method = METHODS[name]
    if not method.needs_sun:
        measured = replace(measured, proxies=())
    record, preparation = build_record(measured, options.preparation, step, causal=options.causal)
    clocks = proxy_clock_warnings(record)
    totals = () if method.screens else running_total_warnings(measured)
    record = replace(record, clock_is_off=bool(clocks))
    doubts = (*options.warnings, *record.warnings, *totals, *clocks)
    if not method.finds_wild_values:
        doubts += tuple(wild_warnings(record))
    try:
        estimator = method.estimator.fit(record, options.settings)
    except FitError as error:
        if method.finds_wild_values:
            doubts += tuple(wild_warnings(record))
        if not doubts:
            raise
        raise FitError(f"{error} (also, {'; '.join(doubts)})") from None
    messages = (*doubts, *estimator.warnings)
    has_q = measured.q_kvar is not None
    return Fitted(name, options.causal, messages, estimator, preparation, step, has_q), record


def retrain(model: Fitted, measured: Measurements) -> Fitted:
    """A model of other measurements, with the settings that `model` was fitted with."""
    options = Options(
        model.estimator.settings(model.method),
        model.causal,
        replace(model.preparation, levels=None, screened=METHODS[model.method].screens),
    )
    if not model.has_q:
        measured = replace(measured, q_kvar=None)
    return train(measured, options)[0]
