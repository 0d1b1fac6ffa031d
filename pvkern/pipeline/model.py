"""A fitted model and its results, as users hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from pvkern._arrays import ArrayInput
from pvkern._saved import PathLike, load_state, save_state
from pvkern._tabular import Tabular
from pvkern._time import format_ns
from pvkern.errors import warn
from pvkern.estimate.history import history_of_windows
from pvkern.estimate.model import FORMAT_VERSION, Fitted
from pvkern.estimate.options import checked_flag
from pvkern.estimate.paper.linear import Linear
from pvkern.estimate.paper.regression import Regression
from pvkern.estimate.record.measurements import Measurements, ProxyInput
from pvkern.estimate.result import Estimate

if TYPE_CHECKING:
    import pyarrow as pa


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
        time: ArrayInput,
        p_kw: ArrayInput,
        q_kvar: ArrayInput | None = None,
        proxy: ProxyInput | None = None,
        *,
        causal: bool | None = None,
        temperature_c: ProxyInput | None = None,
    ) -> "Disaggregation":
        """Split a record, given as to `fit`, into load and PV.

        If `causal` (by default, as the model was fitted), no row depends on a later one. The result carries
        the model's warnings and then its own; only its own are issued, as `fit` issued the others.
        """
        causal = self.causal if causal is None else checked_flag(causal, "causal")
        result = disaggregation(
            *self._fitted.apply(Measurements.checked(time, p_kw, q_kvar, proxy, temperature_c), causal), self
        )
        warn(result.warnings[len(self.warnings) :])
        return result

    def save(self, path: PathLike) -> None:
        """Write the model as versioned JSON. The file is whole or absent."""
        save_state(path, "model", FORMAT_VERSION, self._fitted.to_state())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote."""
        return cls(load_state(path, "model", FORMAT_VERSION, Fitted.from_state))

    def __str__(self) -> str:
        return self._fitted.describe()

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

    `time` and `net_kw` may be read-only views of the arrays that were passed in.
    """

    model: Model
    """With a moving window, the last model."""
    warnings: tuple[str, ...] = ()
    coefficient_history: "pa.Table | None" = None
    """For each window, or season of a long record, the `time` from which it was used and its coefficients."""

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
