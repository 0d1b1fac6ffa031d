"""Load and PV from frames or rows of power, and proxy readings as they arrive."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints
from pvkern._saved import PathLike, State, load_state, save_state
from pvkern._threads import thread_count
from pvkern._time import (
    LIKELY_TO,
    TIME_LIMIT,
    Duration,
    as_datetime,
    duration_ns,
    format_duration,
    format_ns,
)
from pvkern.errors import FitError, InputError, warn
from pvkern.estimate.methods import METHODS
from pvkern.estimate.model import Fitted
from pvkern.estimate.record.faults import row_flags, rows_to_judge
from pvkern.estimate.record.measurements import Measurements, rows_between
from pvkern.estimate.result import Estimate, by_row
from pvkern.estimate.training import retrain
from pvkern.pipeline.live_warnings import row_warnings
from pvkern.pipeline.model import Disaggregation, Model, disaggregation, fitted_of
from pvkern.pipeline.pushed import check_spacing, power_rows, proxy_readings
from pvkern.signal.phasors import Phasors
from pvkern.signal.reducer import Reducer, stream_of
from pvkern.signal.reduction import Reduction
from pvkern.signal.stream import FrameStream

_FORMAT_VERSION = 2


class LiveDisaggregator:
    """Splits each interval as it closes, from what has been pushed so far. Output is never revised.

    Args:
        model: Best fitted with `causal=True`. Its rows' length is the interval.
        reducer: By default a new one. Pass the one that reduced the model's own data, or one that is told
            of the banks that are on, so that compensated Q keeps the level that the model was fitted to.
        window: Refit the model on this much of the past, such as "28d", once half of that has been seen.
            By default the model is frozen.
        refit_every: By default a quarter of `window`.
        proxy_wait: Hold an interval for up to this long past its end, by the data's clock, until every
            proxy has a reading from it. By default nothing waits, and the last reading stands in.

    Use one for each device, from one thread at a time.
    """

    def __init__(
        self,
        model: Model,
        *,
        reducer: Reducer | None = None,
        window: Duration | None = None,
        refit_every: Duration | None = None,
        proxy_wait: Duration | None = None,
    ) -> None:
        if not isinstance(model, Model) or not isinstance(reducer, Reducer | None):
            raise InputError("model must be a Model, from fit or Model.load, and reducer a Reducer or None")
        stream = stream_of(reducer or Reducer(format_duration(fitted_of(model).step)))
        if stream.interval != fitted_of(model).step:
            raise InputError(
                f"the reducer's interval is {format_duration(stream.interval)}, but the model was "
                f"fitted on rows of {format_duration(fitted_of(model).step)}"
            )
        self._use(model)
        self._stream = stream
        if refit_every is not None and window is None:
            raise InputError('refit_every needs a window to refit on, such as window="28d"')
        self._window = 0 if window is None else duration_ns(window, "window")
        self._period = self._window // 4 if refit_every is None else duration_ns(refit_every, "refit_every")
        self._wait = 0 if proxy_wait is None else duration_ns(proxy_wait, "proxy_wait")
        self._time: Ints = np.empty(0, np.int64)
        self._power: Floats = np.empty((2, 0, 0))  # P and compensated Q, by phase
        self._proxies = [(np.empty(0, np.int64), np.empty(0))] * self._model.proxy_count
        self._given = 0  # how many of the rows have been returned
        self._reduction = self._stream.report([])

    @property
    def model(self) -> Model:
        """The model in use."""
        return self._public_model

    @property
    def reduction(self) -> Reduction:
        """What the last `push` or `flush` made final: P, Q, capacitor events and the stream's quality."""
        return self._reduction

    def push(self, phasors: Phasors) -> Disaggregation:
        """Add `phasors`, as to a `Reducer`, and return the intervals that are ready, often none."""
        if isinstance(phasors, Phasors) and self._stream.newest == -TIME_LIMIT:
            if len(self._time):
                raise InputError("this stream has taken rows by push_power, so it takes no frames")
            self._check_phases(phasors.phases)
        self._hold(self._stream.push(phasors))
        return self._release(self._ready())

    def push_power(
        self, time: ArrayInput, p_kw: ArrayInput, q_kvar: ArrayInput | None = None
    ) -> Disaggregation:
        """Add one row of mean power or several, in place of frames, and return the rows that are ready.

        Each is stamped at its start and lasts the model's interval. The arguments are those of `fit`, and Q
        is used as it is given. Rows no later than one already taken are dropped, with a warning.
        """
        stamps, power = power_rows(time, p_kw, q_kvar)
        if self._stream.newest > -TIME_LIMIT:
            raise InputError("this stream has taken frames, so it takes no rows by push_power")
        if q_kvar is None and self._model.has_q:
            raise InputError("the model was fitted with Q, so it needs q_kvar; give NaN where it is missing")
        last = self._time[-1:]
        # One stamp from 2099 would make every good row after it late.
        timely = (stamps > last.max(initial=-TIME_LIMIT)) & (stamps < LIKELY_TO)
        if timely.any():
            check_spacing(np.append(last, stamps[timely]), self._model.step)
            if not len(last):
                self._check_phases(power.shape[1])
            elif power.shape[1] != self._power.shape[1]:
                raise InputError(
                    f"these rows have {power.shape[1]} phases, but earlier ones had {self._power.shape[1]}"
                )
            self._add_rows(stamps[timely], power[:, :, timely])
        dropped = "rows that came after their time had passed, or are stamped after 2089, were dropped"
        return self._release(self._ready(), [] if timely.all() else [dropped])

    def push_proxy(self, time: ArrayInput, values: ArrayInput, index: int = 0) -> None:
        """Add one reading or several to a proxy. What they release comes with the next `push`.

        Late readings serve the intervals that have not been returned yet.

        Args:
            time: UTC stamps. A reading with the stamp of an earlier one replaces it.
            values: In the unit that the model was fitted to. None or NaN is a missing reading.
            index: Which of the model's proxies, counted from 0.
        """
        if isinstance(index, bool) or not isinstance(index, int | np.integer):
            raise InputError(f"index must be an integer that counts the proxies from 0, not {index!r}")
        if index not in range(len(self._proxies)):
            raise InputError(f"index is {index!r}, but the model has {len(self._proxies)} measured proxies")
        stamps, readings = proxy_readings(time, values)
        old_stamps, old_readings = self._proxies[index]
        merged, newest = np.unique(np.concatenate([stamps, old_stamps]), return_index=True)
        self._proxies[index] = merged, np.concatenate([readings, old_readings])[newest]

    def flush(self) -> Disaggregation:
        """Return all that is held, without waiting for frames or a proxy."""
        self._hold(self._stream.flush())
        return self._release(len(self._time))

    def save(self, path: PathLike) -> None:
        """Write the whole state, so that `LiveDisaggregator.load(path)` goes on from this frame."""
        save_state(path, "live", _FORMAT_VERSION, state_of_live(self))

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> Self:
        """Go on from the state that `save` wrote to `path`. `threads` is as for `reduce`."""
        workers = thread_count(threads)
        return load_state(path, "live", _FORMAT_VERSION, lambda state: live_from_state(cls, state, workers))

    def _use(self, model: Model) -> None:
        self._public_model, self._model = model, fitted_of(model)
        self._nothing: Disaggregation | None = None

    def _check_phases(self, phases: int) -> None:
        """Fail before any frame is taken, if the model cannot split rows of so many phases."""
        if not METHODS[self._model.method].needs_sun:
            none = np.empty((phases, 0))
            measured = Measurements.checked(self._time[:0], none, none, None)
            self._model.split(self._model.record(measured, self._model.step, True), True)

    def _hold(self, reduction: Reduction) -> None:
        self._reduction = reduction
        if len(reduction.time):
            self._add_rows(
                reduction.time.view(np.int64), np.stack([reduction.p_kw, reduction.q_compensated_kvar])
            )

    def _add_rows(self, stamps: Ints, power: Floats) -> None:
        self._power = np.concatenate([self._power, power], axis=2) if len(self._time) else power
        self._time = np.concatenate([self._time, stamps])

    def _ready(self) -> int:
        """How many rows need wait no longer."""
        if not (self._wait and self._proxies) or self._given == len(self._time):
            return len(self._time)
        now, shift = self._stream.newest, self._model.preparation.shift
        if now == -TIME_LIMIT:  # it takes rows, not frames
            now = int(self._time[-1]) + self._model.step
        heard = min(
            stamps[stamps + shift <= now].max(initial=-TIME_LIMIT) + shift for stamps, _ in self._proxies
        )
        latest = max(heard, now - self._wait - self._model.step)
        return max(int(self._time.searchsorted(latest, "right")), self._given)

    def _release(self, stop: int, doubts: Sequence[str] = ()) -> Disaggregation:
        if stop == self._given and not doubts:
            self._nothing = self._nothing or self._join([], [])
            return self._nothing
        parts, messages, start = [], [*doubts], self._given
        while start < stop:
            end = stop
            if self._window:
                period_start = int(self._time[start]) // self._period * self._period
                if start and self._time[start - 1] < period_start:
                    messages += self._refit(period_start)
                end = min(stop, int(self._time.searchsorted(period_start + self._period)))
            parts.append(self._split(start, end, messages))
            start = end
        result = self._join(parts, messages)
        if parts:
            self._forget(stop)
        warn(dict.fromkeys(messages))
        return result

    def _measured(self, start: int, stop: int) -> Measurements:
        """The rows from `start` to `stop`, in time, and the proxy readings that they may use."""
        model, rows = self._model, rows_between(self._time, start, stop)
        proxies = []
        for stamps, values in self._proxies:
            usable = rows_between(stamps, start - model.memory, stop - model.preparation.shift)
            proxies.append((stamps[usable], values[usable]))
        p_kw, q_kvar = self._power[:, :, rows]
        return Measurements.checked(self._time[rows], p_kw, q_kvar if model.has_q else None, proxies or None)

    def _judged_from(self, instant: int) -> int:
        """Where the rows begin that show whether a series is stuck at `instant`."""
        row = int(self._time.searchsorted(instant)) - rows_to_judge(self._model.step)
        return min(int(self._time[max(row, 0)]), instant)

    def _refit(self, now: int) -> list[str]:
        model, start = self._model, now - self._window
        measured = self._measured(start, now)
        if 2 * len(measured.time) * model.step < self._window:
            return []
        record = model.record(self._measured(self._judged_from(start), now), model.step, True)
        sound = row_flags(record)[-len(measured.time) :] == 0
        if 2 * np.count_nonzero(sound) * model.step < self._window:
            return [f"the refit at {format_ns(now)} had too few sound rows, so the last model stays"]
        q_kvar = None if measured.q_kvar is None else measured.q_kvar[:, sound]
        proxies = list(measured.proxies) or None
        measured = Measurements.checked(measured.time[sound], measured.p_kw[:, sound], q_kvar, proxies)
        try:
            self._use(Model(retrain(model, measured)))
        except FitError as error:
            return [f"the refit at {format_ns(now)} failed, so the last model stays: {error}"]
        return list(self._model.warnings)

    def _split(self, start: int, stop: int, messages: list[str]) -> Estimate:
        model, rows = self._model, stop - start
        first, end = int(self._time[start]), int(self._time[stop - 1]) + model.step
        oldest = min(first - model.memory, self._judged_from(first))
        history = model.record(self._measured(oldest, end), model.step, True)
        whole = model.split(history, True)[0]
        # Doubts are taken from the new rows alone: those about the history have been given.
        record = model.record(self._measured(first, end), model.step, True)
        messages += row_warnings(model, record, history, whole, rows)
        return replace(whole, **{name: values[-rows:] for name, values in by_row(whole).items()})  # type: ignore[arg-type]

    def _join(self, parts: list[Estimate], messages: list[str]) -> Disaggregation:
        if not parts:
            none = np.empty(0)
            band = none if METHODS[self._model.method].has_band else None
            parts = [
                Estimate(
                    as_datetime(self._time[:0]), none, none, none, band, band, tz=self._model.preparation.tz
                )
            ]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in by_row(parts[0])
        }
        doubts = tuple(dict.fromkeys([*self._model.warnings, *messages]))
        return disaggregation(replace(parts[0], **joined), doubts, self._public_model)

    def _forget(self, given: int) -> None:
        """Drop what no later split or refit can need, so that the state does not grow."""
        last = int(self._time[given - 1])
        oldest = min(self._judged_from(last - self._window), last - self._model.memory)
        dropped = int(self._time.searchsorted(oldest))
        self._time, self._power, self._given = (
            self._time[dropped:],
            self._power[:, :, dropped:],
            given - dropped,
        )
        for index, (stamps, values) in enumerate(self._proxies):
            kept = stamps.searchsorted(oldest - self._model.memory)
            self._proxies[index] = stamps[kept:], values[kept:]


Live = TypeVar("Live", bound=LiveDisaggregator)


def stream_of_live(live: LiveDisaggregator) -> FrameStream:
    return live._stream


def state_of_live(live: LiveDisaggregator) -> State:
    return {
        "model": live._model.to_state(),
        "reducer": live._stream.to_state(),
        "window": live._window,
        "period": live._period,
        "wait": live._wait,
        "time": live._time,
        "power": live._power,
        "proxies": live._proxies,
        "given": live._given,
    }


def live_from_state(kind: type[Live], state: State, threads: int) -> Live:
    live = kind(Model(Fitted.from_state(state["model"])))
    live._stream = FrameStream.from_state(state["reducer"], threads)
    live._reduction = live._stream.report([])
    live._window, live._period, live._wait = state["window"], state["period"], state["wait"]
    live._time, live._power, live._given = state["time"], state["power"], state["given"]
    live._proxies = [(stamps, readings) for stamps, readings in state["proxies"]]
    return live
