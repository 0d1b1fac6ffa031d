"""A fitted model and its results, as users hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pvkern._arrays import ArrayInput
from pvkern._clock import Instant, on_clock, span_ns
from pvkern._html import tag
from pvkern._saved import PathLike, load_state, save_state
from pvkern._tabular import Tabular
from pvkern._time import Duration, format_ns
from pvkern.errors import warn
from pvkern.estimate.history import history_of_windows
from pvkern.estimate.model import FORMAT_VERSION, Fitted
from pvkern.estimate.options import checked_flag
from pvkern.estimate.paper.linear import Linear
from pvkern.estimate.paper.regression import Regression
from pvkern.estimate.record.measurements import ProxyInput, rows_between, usual_step
from pvkern.estimate.result import Estimate, by_row
from pvkern.pipeline.arguments import measurements_in
from pvkern.pipeline.gathered import Gathered

if TYPE_CHECKING:
    import pyarrow as pa

    from pvkern.pipeline.answers import Answers
    from pvkern.signal.banks import Bank
    from pvkern.signal.quality import Quality


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted estimator, made by `fit` or `Model.load`. Printed, it is the paper's table."""

    _fitted: Fitted

    @property
    def method(self) -> str:
        """ "pfbe", "le", "csge" or "adaptive": never "auto"."""
        return self._fitted.method

    @property
    def causal(self) -> bool:
        """Whether `apply` uses only the past, unless it is told otherwise."""
        return self._fitted.causal

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was doubtful about the fit."""
        return self._fitted.warnings

    @property
    def coefficients(self) -> Mapping[str, float]:
        """By name, with the paper's signs: `c_eff`, in kW for each unit of the proxy, is negative."""
        return dict(self._fitted.estimator.coefficients)

    @property
    def regressions(self) -> Mapping[str, Regression]:
        """For LE and CSGE, the "day" regression, and the "night" one if there was a night."""
        return estimator.regressions if isinstance(estimator := self._fitted.estimator, Linear) else {}

    @property
    def standard_errors(self) -> Mapping[str, float]:
        """For LE and CSGE, those of the coefficients by day."""
        day = self.regressions.get("day")
        return dict(day.standard_errors) if day else {}

    @property
    def night_below(self) -> tuple[float, ...]:
        """For each proxy, the reading above which it is day."""
        return self._fitted.night_below

    def apply(
        self,
        time: Any = None,
        p_kw: ArrayInput | None = None,
        q_kvar: ArrayInput | None = None,
        proxy: ProxyInput | None = None,
        *,
        source: Any = None,
        start: Instant | None = None,
        end: Instant | None = None,
        interval: Duration | None = None,
        tz: str | None = None,
        causal: bool | None = None,
        temperature_c: ProxyInput | None = None,
        **reading: Any,
    ) -> "Disaggregation":
        """Split a record into load and PV. The other arguments are those of `fit`.

        The result carries the model's warnings too, which `fit` issued.

        Args:
            interval: To which a source is averaged. By default it is the model's step.
            tz: The zone of a source's clock times. By default it is the model's.
            causal: Let no row depend on a later one. By default, as the model was fitted.
        """
        causal = self.causal if causal is None else checked_flag(causal, "causal")
        tz = self._fitted.preparation.tz if tz is None else tz
        gathered = measurements_in(locals(), step=self._fitted.step)
        result = disaggregation(*self._fitted.apply(gathered.measured, causal), self)
        warn(text for text in result.warnings if text not in self.warnings)
        return with_provenance(result, gathered)

    def save(self, path: PathLike) -> None:
        """Write the model to `path` as versioned JSON. The file is whole or absent."""
        save_state(path, "model", FORMAT_VERSION, self._fitted.to_state())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the model that `save` wrote to `path`."""
        return cls(load_state(path, "model", FORMAT_VERSION, Fitted.from_state))

    def __str__(self) -> str:
        return self._fitted.describe()

    def _repr_html_(self) -> str:
        return tag("pre", str(self))

    def __repr__(self) -> str:
        parts = [repr(self.method), *(f"{name}={value:.5g}" for name, value in self.coefficients.items())]
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning(s)")
        return f"Model({', '.join(parts)})"


def fitted_of(model: Model) -> Fitted:
    """The inside of a model, for the rest of pvkern."""
    return model._fitted


@dataclass(frozen=True, eq=False, repr=False)
class Disaggregation(Estimate, Tabular):
    """A feeder's net power as load less PV: `net_kw = load_kw − pv_kw`. What cannot be known is NaN.

    `time` and `net_kw` may be read-only views of the arrays that were passed in. Printed, it is the answers
    of `summary` in plain words.
    """

    model: Model
    """With a moving window, the last model."""
    warnings: tuple[str, ...] = ()
    """All that was doubtful in reading, fitting and splitting, in words."""
    coefficient_history: "pa.Table | None" = None
    """For each window, or season of a long record, the `time` from which it was used and its coefficients."""
    inputs: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For the feeder, and each proxy and temperature that was read: how, and its health, in words."""
    quality: "Quality | None" = None
    """The health of the frames, if the source was phasors."""
    events: "pa.Table | None" = None
    """The capacitor switchings, if the source was phasors."""
    banks: "tuple[Bank, ...]" = ()
    """The capacitor banks, if the source was phasors."""

    def __str__(self) -> str:
        return str(answers_of(self)) if len(self) else repr(self)

    def _heading(self) -> str:
        return answers_of(self).html() if len(self) else super()._heading()

    def __repr__(self) -> str:
        parts = [repr(self.model.method), f"{len(self.time)} rows"]
        if len(self.time):
            first, last = self.time.view(np.int64)[[0, -1]]
            parts.append(f"{format_ns(first)} to {format_ns(last)}")
        known = np.isfinite(self.load_kw)
        if known.any():
            parts.append(f"mean load {self.load_kw[known].mean():.4g} kW")
            parts.append(f"peak PV {self.pv_kw[known].max():.4g} kW")
        if not known.all():
            parts.append(f"{np.count_nonzero(~known)} rows unknown")
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning(s)")
        return f"Disaggregation({', '.join(parts)})"


def disaggregation(
    estimate: Estimate, warnings: Sequence[str], model: Model, history: "pa.Table | None" = None
) -> Disaggregation:
    return Disaggregation(
        **vars(estimate), model=model, warnings=tuple(warnings), coefficient_history=history
    )


def coefficients_over_time(result: Disaggregation) -> "pa.Table":
    """Its `coefficient_history`, or the one row of a model that does not change."""
    if result.coefficient_history is not None:
        return result.coefficient_history
    return history_of_windows([result.time[:1].view(np.int64).item()], [fitted_of(result.model)])


def with_provenance(result: Disaggregation, gathered: Gathered) -> Disaggregation:
    if gathered.provenance is None and (result.tz or not gathered.tz):
        return result
    warnings = tuple(dict.fromkeys((*gathered.warnings, *result.warnings)))
    return replace(result, warnings=warnings, tz=result.tz or gathered.tz, **(gathered.provenance or {}))


def between(result: Disaggregation, start: Instant | None, end: Instant | None) -> Disaggregation:
    rows = rows_between(result.time.view(np.int64), *span_ns(start, end, result.tz))
    kept: dict[str, Any] = {name: values[rows] for name, values in by_row(result).items()}
    return replace(result, **kept)


def answers_of(result: Disaggregation) -> "Answers":
    """Of a result that has rows."""
    from pvkern.pipeline.answers import Answers, rows_of

    time, fitted = result.time.view(np.int64), fitted_of(result.model)
    (latest,) = rows_of(coefficients_over_time(result)[-1:])
    (summary,) = rows_of(result.summary())
    return Answers(
        summary,
        on_clock(time[-1] + (usual_step(time) or fitted.step), str(summary["start"].tzinfo)),
        fitted.method,
        latest.get("capacity_kw"),
        latest.get("capacity_error_kw", 0.0),
        getattr(fitted.estimator, "chance_of_pv", 1.0) >= 0.5,
        result.warnings,
        result.inputs,
        result.banks,
    )
