"""A fitted model as the rest of pvkern uses it. `Model` is its public face."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from pvkern._arrays import Floats
from pvkern._saved import State
from pvkern._time import as_datetime, format_duration
from pvkern.errors import InputError
from pvkern.estimate.estimator import Estimator
from pvkern.estimate.methods import METHODS
from pvkern.estimate.record.faults import row_flags, wild_warnings
from pvkern.estimate.record.measurements import Measurements, Readings, usual_step
from pvkern.estimate.record.preparation import Preparation, build_record, no_overlap
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Flag, marked_with
from pvkern.estimate.result import Estimate

FORMAT_VERSION = 2
UNKNOWN_ROWS = ("load and PV are NaN in", "load is NaN in")
"""How the warnings of `count_unknown` begin."""


@dataclass(frozen=True, eq=False)
class Fitted:
    method: str
    causal: bool
    warnings: tuple[str, ...]
    estimator: Estimator
    preparation: Preparation
    step: int
    has_q: bool

    @property
    def night_below(self) -> tuple[float, ...]:
        return tuple(levels.night_below for levels in self.preparation.levels or ())

    def apply(self, measured: Measurements, causal: bool) -> tuple[Estimate, list[str]]:
        """As `split`, for measurements that may not suit the model."""
        if self.proxy_count and not measured.proxies:
            raise InputError("this model was fitted with a proxy, so it needs the proxy too")
        if self.preparation.is_clear_sky and measured.proxies:
            raise InputError("this model was fitted to a clear sky, so it takes no proxy")
        step = usual_step(measured.time) or self.step
        messages: tuple[str, ...] = ()
        # The usual step of a record depends on its later rows, so a causal split keeps the model's.
        if causal and 4 * step > 3 * self.step:
            if 2 * step > 3 * self.step and len(measured.time) > 10:
                messages = (
                    f"the rows are {format_duration(step)} apart, but each was taken to last "
                    f"{format_duration(self.step)}, as when the model was fitted",
                )
            step = self.step
        record = self.record(measured, step, causal)
        if self.proxy_count and len(record.time) and not (record.day.any() or record.night.any()):
            raise InputError(no_overlap(measured, 0))
        messages = (*messages, *record.warnings, *wild_warnings(record))
        return self.split(replace(record, warnings=messages), causal)

    def describe(self) -> str:
        facts = [f"fitted on {format_duration(self.step)} rows"]
        if self.preparation.location:
            facts.append(
                "clear sky " * self.preparation.is_clear_sky
                + "at {:g}°, {:g}°".format(*self.preparation.location)
            )
        if self.night_below:
            facts.append("day is proxy > " + " or ".join(f"{level:.4g}" for level in self.night_below))
        if self.causal:
            facts.append("causal")
        return f"{self.method.upper()} ({'; '.join(facts)})\n{self.estimator.describe()}"

    @property
    def proxy_count(self) -> int:
        """How many measured proxies it needs."""
        return len(self.preparation.holds)

    @property
    def memory(self) -> int:
        """Nanoseconds: a causal row depends on no row or proxy reading that is older than it by more."""
        return self.estimator.memory + self.preparation.memory

    def record(self, measured: Measurements, step: int, causal: bool) -> Record:
        if not (self.proxy_count and measured.proxies):
            absent = Readings(measured.time[:0], np.empty(0))
            measured = replace(measured, proxies=(absent,) * self.proxy_count)
        if len(measured.proxies) != self.proxy_count:
            raise InputError(
                f"this model needs {self.proxy_count} proxy series, but got {len(measured.proxies)}"
            )
        return build_record(measured, self.preparation, step, causal=causal)[0]

    def split(self, record: Record, causal: bool) -> tuple[Estimate, list[str]]:
        """The rows, and the model's warnings followed by the record's."""
        split = self.estimator.split(record, causal=causal)
        messages = list(dict.fromkeys((*self.warnings, *record.warnings, *split.warnings)))
        net_kw, load_kw = record.net_kw, split.load_kw
        # A wild value has been warned of, so a record with no warning is spared the search.
        flags = row_flags(record, wild=bool(messages)) if split.flags is None else split.flags
        if load_kw is None:
            net_kw = np.where(np.isfinite(net_kw), net_kw, np.nan)
            load_kw = net_kw + split.pv_kw
            if np.isnan(load_kw).any():
                messages.append(_unknown_rows(record, load_kw, split.pv_kw))
                flags[np.isnan(net_kw)] |= Flag.POWER_MISSING.value
                if split.flags is None:
                    flags[~np.isfinite(record.raw_proxies).all(axis=0)] |= Flag.PROXY_MISSING.value
            if split.flags is not None:
                load_kw[marked_with(flags, Flag.POWER_FAULT)] = np.nan
        estimate = Estimate(
            as_datetime(record.time),
            net_kw,
            load_kw,
            split.pv_kw,
            split.pv_low_kw,
            split.pv_high_kw,
            flags=flags,
            shared_error_kw=split.shared_error_kw,
            tz=record.tz,
        )
        return estimate, messages

    def to_state(self) -> State:
        return {
            "method": self.method,
            "causal": self.causal,
            "warnings": self.warnings,
            "estimator": self.estimator.to_state(),
            "preparation": asdict(self.preparation),
            "step": self.step,
            "has_q": self.has_q,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(
            state["method"],
            state["causal"],
            tuple(state["warnings"]),
            METHODS[state["method"]].estimator.from_state(state["estimator"]),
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
