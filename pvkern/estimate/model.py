"""A fitted model: applied to any record, printed, saved and loaded."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from pvkern._arrays import ArrayInput, Floats
from pvkern._saved import PathLike, State, load_state, save_state
from pvkern._time import as_datetime, format_duration
from pvkern.errors import InputError, warn
from pvkern.estimate.estimator import Estimator, Record
from pvkern.estimate.faults import wild_warnings
from pvkern.estimate.linear import Linear
from pvkern.estimate.measurements import Measurements, ProxyInput, Readings, usual_step
from pvkern.estimate.options import checked_flag
from pvkern.estimate.power_factor import PowerFactor
from pvkern.estimate.record import Preparation, build_record, no_overlap
from pvkern.estimate.regression import Regression
from pvkern.estimate.result import Disaggregation

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted estimator, made by `fit` or `Model.load`. Printed, it is the paper's table."""

    method: str
    """ "pfbe", "le", "csge" or "adaptive": never "auto"."""
    causal: bool
    """Whether `apply` uses only the past, unless it is told otherwise."""
    warnings: tuple[str, ...]
    """What was doubtful about the fit."""
    _estimator: Estimator
    _preparation: Preparation
    _step: int
    _has_q: bool

    @property
    def coefficients(self) -> Mapping[str, float]:
        """By name, with the paper's signs: `c_eff`, in kW for each unit of the proxy, is negative."""
        return dict(self._estimator.coefficients)

    @property
    def regressions(self) -> Mapping[str, Regression]:
        """For LE and CSGE, the "day" regression, and the "night" one if there was a night."""
        return self._estimator.regressions if isinstance(self._estimator, Linear) else {}

    @property
    def standard_errors(self) -> Mapping[str, float]:
        """For LE and CSGE, those of the coefficients by day."""
        day = self.regressions.get("day")
        return dict(day.standard_errors) if day else {}

    @property
    def night_below(self) -> tuple[float, ...]:
        """For each proxy, the reading above which it is day."""
        return tuple(levels.night_below for levels in self._preparation.levels or ())

    def apply(
        self,
        time: ArrayInput,
        p_kw: ArrayInput,
        q_kvar: ArrayInput | None = None,
        proxy: ProxyInput | None = None,
        *,
        causal: bool | None = None,
    ) -> Disaggregation:
        """Split a record, given as to `fit`, into load and PV.

        If `causal` (by default, as the model was fitted), no row depends on a later one. The result carries
        the model's warnings and then its own; only its own are issued, as `fit` issued the others.
        """
        causal = self.causal if causal is None else checked_flag(causal, "causal")
        measured = Measurements.checked(time, p_kw, q_kvar, proxy)
        if self._proxy_count and not measured.proxies:
            raise InputError("this model was fitted with a proxy, so it needs the proxy too")
        if self._preparation.location and measured.proxies:
            raise InputError("this model was fitted to a clear sky, so it takes no proxy")
        step = usual_step(measured.time) or self._step
        messages: tuple[str, ...] = ()
        # The usual step of a record depends on its later rows, so a causal split keeps the model's.
        if causal and 4 * step > 3 * self._step:
            if 2 * step > 3 * self._step and len(measured.time) > 10:
                messages = (
                    f"the rows are {format_duration(step)} apart, but each was taken to last "
                    f"{format_duration(self._step)}, as when the model was fitted",
                )
            step = self._step
        record = self._record(measured, step, causal)
        if self._proxy_count and len(record.time) and not (record.day.any() or record.night.any()):
            raise InputError(no_overlap(measured, 0))
        messages = (*messages, *record.warnings, *wild_warnings(record))
        result = self._split(replace(record, warnings=messages), causal)
        warn(result.warnings[len(self.warnings) :])
        return result

    def save(self, path: PathLike) -> None:
        """Write the model as versioned JSON. The file is whole or absent."""
        save_state(path, "model", _FORMAT_VERSION, self._to_state())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote."""
        return load_state(path, "model", _FORMAT_VERSION, cls._from_state)

    def __str__(self) -> str:
        facts = [f"fitted on {format_duration(self._step)} rows"]
        if self._preparation.location:
            facts.append("clear sky at {:g}°, {:g}°".format(*self._preparation.location))
        if self.night_below:
            facts.append("day is proxy > " + " or ".join(f"{level:.4g}" for level in self.night_below))
        if self.causal:
            facts.append("causal")
        return f"{self.method.upper()} ({'; '.join(facts)})\n{self._estimator.describe()}"

    def __repr__(self) -> str:
        parts = [repr(self.method), *(f"{name}={value:.5g}" for name, value in self.coefficients.items())]
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning(s)")
        return f"Model({', '.join(parts)})"

    @property
    def _proxy_count(self) -> int:
        """How many measured proxies it needs."""
        return len(self._preparation.holds)

    @property
    def _memory(self) -> int:
        """Nanoseconds: a causal row depends on no row or proxy reading that is older than it by more."""
        return self._estimator.memory + self._preparation.memory

    def _record(self, measured: Measurements, step: int, causal: bool) -> Record:
        if not (self._proxy_count and measured.proxies):
            absent = Readings(measured.time[:0], np.empty(0))
            measured = replace(measured, proxies=(absent,) * self._proxy_count)
        if len(measured.proxies) != self._proxy_count:
            raise InputError(
                f"this model needs {self._proxy_count} proxy series, but got {len(measured.proxies)}"
            )
        return build_record(measured, self._preparation, step, causal=causal)[0]

    def _split(self, record: Record, causal: bool) -> Disaggregation:
        pv_kw, low_kw, high_kw, load_kw = self._estimator.split(record, causal=causal)
        messages = [*self.warnings, *(text for text in record.warnings if text not in self.warnings)]
        net_kw = record.net_kw
        if load_kw is None:
            net_kw = np.where(np.isfinite(net_kw), net_kw, np.nan)
            load_kw = net_kw + pv_kw
            if np.isnan(load_kw).any():
                messages.append(_unknown_rows(record, load_kw, pv_kw))
        time = as_datetime(record.time)
        return Disaggregation(time, net_kw, load_kw, pv_kw, low_kw, high_kw, self, tuple(messages))

    def _to_state(self) -> State:
        return {
            "method": self.method,
            "causal": self.causal,
            "warnings": self.warnings,
            "estimator": self._estimator.to_state(),
            "preparation": asdict(self._preparation),
            "step": self._step,
            "has_q": self._has_q,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        from pvkern.estimate.adaptive import Adaptive

        estimators: dict[str, type[Estimator]]
        estimators = {"pfbe": PowerFactor, "le": Linear, "csge": Linear, "adaptive": Adaptive}
        return cls(
            state["method"],
            state["causal"],
            tuple(state["warnings"]),
            estimators[state["method"]].from_state(state["estimator"]),
            Preparation.from_state(state["preparation"]),
            state["step"],
            state["has_q"],
        )


def count_unknown(load_kw: Floats, pv_kw: Floats, rows: int) -> str:
    """PV may be known where load is not: it is zero at night whatever net power was."""
    no_load, no_pv = np.count_nonzero(np.isnan(load_kw)), np.count_nonzero(np.isnan(pv_kw))
    if no_load == no_pv:
        return f"load and PV are NaN in {no_load} of {rows} rows"
    return f"load is NaN in {no_load} of {rows} rows, and PV in {no_pv} of those"


def _unknown_rows(record: Record, load_kw: Floats, pv_kw: Floats) -> str:
    rows = np.flatnonzero(np.isnan(load_kw))
    series = {"p_kw": record.net_kw, "q_kvar": record.q_kvar, "the proxy": record.raw_proxies}
    causes = ", ".join(
        f"{name} is missing in {count}"
        for name, values in series.items()
        if values is not None
        and (count := np.count_nonzero(~np.isfinite(np.atleast_2d(values)[:, rows]).all(axis=0)))
    )
    return count_unknown(load_kw, pv_kw, len(load_kw)) + (f": {causes}" if causes else "")
