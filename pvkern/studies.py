"""The studies of Kara et al. (2016, arXiv:1607.02919), for any record whose PV was measured.

`time`, `p_kw`, `q_kvar` and `proxy` are as in `pvkern.fit`, and further keywords are passed to it. `truth`
and `rows` are as in `score`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from pvkern._arrays import ArrayInput, Floats, as_floats
from pvkern._arrow import to_table
from pvkern._tabular import Tabular
from pvkern._time import DAY, HOUR, MINUTE, Duration, Times, as_ns, duration_ns, format_duration, local_ns
from pvkern.errors import FitError, InputError, warn
from pvkern.estimate.paper.linear import Linear
from pvkern.estimate.paper.power_factor import PowerFactor, reactive_power, signed_power_factor
from pvkern.estimate.record.measurements import Measurements, ProxyInput, Readings, usual_step
from pvkern.estimate.scoring import Score, on_rows, score, true_generation
from pvkern.estimate.training import train
from pvkern.pipeline.fitting import disaggregate, options_of
from pvkern.pipeline.model import Disaggregation

__all__ = [
    "PfbeErrors",
    "SamplingSweep",
    "Score",
    "WeightSweep",
    "pfbe_case_ii",
    "pfbe_errors",
    "sampling_sweep",
    "score",
    "weight_sweep",
]

_SAMPLING_MINUTES = (2, 5, 10, 15, 30, 60)
_SAMPLING_PHASES = 5


class _Arrays(Tabular):
    def to_arrow(self) -> pa.Table:
        """A column for each array."""
        return to_table({name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)})

    def _heading(self) -> str:
        return type(self).__name__


@dataclass(frozen=True, eq=False)
class WeightSweep(_Arrays):
    """CSGE's error for each α/β, and at the α*/β* that it learns (zero if Var(PV) was clamped)."""

    ratios: Floats
    """Each α/β that was tried."""
    rmse_kw: Floats
    mae_kw: Floats
    fitted_ratio: float
    """α*/β*."""
    fitted: Score
    """The score there."""


@dataclass(frozen=True, eq=False)
class SamplingSweep(_Arrays):
    """The mean error of a day for each sampling interval. The paper's bands are ±2 of the `sigma`s."""

    interval_minutes: Floats
    rmse_kw: Floats
    rmse_sigma_kw: Floats
    mae_kw: Floats
    mae_sigma_kw: Floats


@dataclass(frozen=True, eq=False)
class PfbeErrors(_Arrays):
    """PFBE's estimate less the truth in each row. The assumptions interact, so the parts need not add up."""

    time: Times
    total_kw: Floats
    """With both assumptions."""
    load_assumption_kw: Floats
    """If only the load's power factor is assumed, and PV's is the true one."""
    pv_assumption_kw: Floats
    """If only PV's unity power factor is assumed, and the load's is the true one."""


def weight_sweep(
    time: ArrayInput,
    p_kw: ArrayInput,
    q_kvar: ArrayInput | None,
    proxy: ProxyInput | None,
    truth: ProxyInput,
    *,
    ratios: ArrayInput | None = None,
    rows: ArrayInput | None = None,
    **keywords: Any,
) -> WeightSweep:
    """Score CSGE for each α/β in `ratios`: by default 33, from 10⁻⁴ to 10⁴.

    `truth` and `rows` are as for `score`. The other arguments are those of `fit`.
    """
    swept = np.logspace(-4, 4, 33) if ratios is None else as_floats(ratios, "ratios")
    if swept.ndim != 1 or not len(swept) or not (np.isfinite(swept) & (swept > 0)).all():
        raise InputError("ratios must be a list of positive, finite numbers")
    if keywords.pop("method", "csge") != "csge" or keywords.keys() & {"alpha", "beta"}:
        raise InputError("weight_sweep sets the method, alpha and beta itself")
    measured = Measurements.checked(time, p_kw, q_kvar, proxy)
    model, record = train(measured, options_of(measured, method="csge", **keywords))
    true_kw, linear = true_generation(measured.time, truth), cast(Linear, model.estimator)
    result, messages = model.split(record, model.causal)
    warn(messages)
    # The coefficients do not depend on α and β, so one fit serves every ratio.
    models = (replace(model, estimator=replace(linear, variances=(1.0, ratio))) for ratio in swept.tolist())
    scores = [score(each.split(record, model.causal)[0], true_kw, rows=rows) for each in models]
    share = linear.pv_share
    return WeightSweep(
        ratios=swept,
        rmse_kw=np.array([each.rmse_kw for each in scores]),
        mae_kw=np.array([each.mae_kw for each in scores]),
        fitted_ratio=share / (1 - share) if share < 1 else np.inf,
        fitted=score(result, true_kw, rows=rows),
    )


def sampling_sweep(
    time: ArrayInput,
    p_kw: ArrayInput,
    q_kvar: ArrayInput | None,
    proxy: ProxyInput | None,
    truth: ProxyInput,
    *,
    intervals: Sequence[Duration] | None = None,
    rows: ArrayInput | None = None,
    method: str = "csge",
    **keywords: Any,
) -> SamplingSweep:
    """Score the method on inputs that are sampled once an interval and held, against the full-rate truth.

    The model is refitted each time. The mean and σ are over the days, and over up to five choices of the
    sampling instant within the interval. By default `intervals` run from the record's own step to an hour.

    `truth` and `rows` are as for `score`. The other arguments are those of `fit`.
    """
    measured = Measurements.checked(time, p_kw, q_kvar, proxy)
    options = options_of(measured, method=method, **keywords)
    model, record = train(measured, options)
    warn(model.warnings)
    step, true_kw = record.step, true_generation(measured.time, truth)
    if intervals is None:
        lengths = [step, *(minutes * MINUTE for minutes in _SAMPLING_MINUTES if minutes * MINUTE > step)]
    elif isinstance(intervals, str) or not len(intervals):
        raise InputError('intervals must be a list of durations, such as ["1min", "15min"]')
    else:
        lengths = [duration_ns(interval, "intervals") for interval in intervals]
    if min(lengths) < step:
        raise InputError(f"intervals may not be shorter than the record's step, {format_duration(step)}")

    proxies = () if record.clear_sky else record.raw_proxies  # already aligned and shifted
    options = replace(options, preparation=replace(options.preparation, shift=0))
    summaries = []
    for length in lengths:
        steps = length // step
        days = []
        for phase in range(0, steps, -(-steps // _SAMPLING_PHASES)):
            slot = (measured.time - phase * step) // length
            latest = slot.searchsorted(slot)
            held = replace(
                measured,
                p_kw=as_floats(measured.p_kw[:, latest], "p_kw"),
                q_kvar=None if measured.q_kvar is None else as_floats(measured.q_kvar[:, latest], "q_kvar"),
                proxies=tuple(Readings(None, values[latest]) for values in proxies),
            )
            refitted, held_record = train(held, options)
            by_day = score(refitted.split(held_record, options.causal)[0], true_kw, rows=rows).by_day
            days.append([by_day[name].to_numpy() for name in ("rmse_kw", "mae_kw")])
        rmse, mae = np.concatenate(days, axis=1)
        summaries.append((length / MINUTE, rmse.mean(), rmse.std(), mae.mean(), mae.std()))
    return SamplingSweep(*np.array(summaries).T)


def pfbe_case_ii(
    time: ArrayInput,
    p_kw: ArrayInput,
    q_kvar: ArrayInput,
    truth: ProxyInput,
    *,
    tz: str | None = None,
    at: np.datetime64 | int | None = None,
) -> Disaggregation:
    """PFBE with the one power factor that makes it exact in one row: `model.coefficients["power_factor"]`.

    That row holds the UTC instant `at`. By default it is the first complete one from 14:00 in `tz`.

    `truth` is as for `score`. The other arguments are those of `fit`.
    """
    measured = Measurements.checked(time, p_kw, q_kvar, None)
    if measured.q_kvar is None:
        raise InputError('method "pfbe" needs q_kvar')
    stamps = measured.time
    load_kw, load_kvar = (
        measured.p_kw.sum(axis=0) + true_generation(stamps, truth),
        measured.q_kvar.sum(axis=0),
    )
    if at is not None:
        since = as_ns([at], "at")[0] - stamps
        wanted = (since >= 0) & (since < (usual_step(stamps) or 1))
    elif tz is not None:
        wanted = local_ns(stamps, tz) % DAY // HOUR == 14
    else:
        raise InputError("give tz, to calibrate at 14:00 local time as the paper does, or an instant as at")
    usable = np.flatnonzero(wanted & np.isfinite(load_kw + load_kvar) & (load_kw > 0) & (load_kvar != 0))
    if not len(usable):
        when = "from 14:00 to 15:00" if at is None else f"at {at}"
        raise FitError(f"no row {when} has a known, positive load and a Q other than zero; choose another at")
    factor = signed_power_factor(np.arctan2(load_kvar[usable[:1]], load_kw[usable[:1]]))
    return disaggregate(stamps, measured.p_kw, measured.q_kvar, power_factor=factor, tz=tz)


def pfbe_errors(
    time: ArrayInput,
    p_kw: ArrayInput,
    q_kvar: ArrayInput,
    truth: ProxyInput,
    pv_kvar: ProxyInput,
    *,
    tz: str | None = None,
    power_factor: ArrayInput | None = None,
) -> PfbeErrors:
    """Split PFBE's error between its two assumptions, by making one at a time.

    `pv_kvar` is the reactive power that PV really absorbs, given like `truth`. Both are sums over the
    phases, which are taken to share them equally.

    `truth` is as for `score`. The other arguments are those of `fit`.
    """
    measured = Measurements.checked(time, p_kw, q_kvar, None)
    model, record = train(measured, options_of(measured, method="pfbe", tz=tz, power_factor=power_factor))
    result, messages = model.split(record, False)
    warn(messages)
    true_kw = true_generation(record.time, truth)
    p, q, phases = record.phase_p_kw, reactive_power(record), len(record.phase_p_kw)
    pv, absorbed = true_kw / phases, on_rows(record.time, pv_kvar, "pv_kvar") / phases
    with np.errstate(divide="ignore", invalid="ignore"):
        # The paper's Equation 3: P = load − PV and Q = load·tan Φ_load + PV·tan Φ_PV.
        load_tangent = 1 / cast(PowerFactor, model.estimator).cotangents(record)
        pv_tangent = np.where(pv > 0, absorbed / pv, 0.0)
        with_true_pv = (q - p * load_tangent) / (load_tangent + pv_tangent)
        with_true_load = q * (p + pv) / (q - absorbed) - p
        errors = [estimate.sum(axis=0) - true_kw for estimate in (with_true_pv, with_true_load)]
    return PfbeErrors(
        result.time, result.pv_kw - true_kw, *(np.where(np.isfinite(e), e, np.nan) for e in errors)
    )
