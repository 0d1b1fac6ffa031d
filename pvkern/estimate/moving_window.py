"""Long records, split a period at a time by models that are refitted as load and PV change."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pvkern._arrays import Ints
from pvkern._time import DAY, as_datetime, format_duration, format_ns
from pvkern.errors import FitError
from pvkern.estimate.history import history_of_windows
from pvkern.estimate.methods import METHODS
from pvkern.estimate.model import UNKNOWN_ROWS, Fitted, count_unknown
from pvkern.estimate.options import Options
from pvkern.estimate.record.faults import wild_warnings
from pvkern.estimate.record.measurements import Measurements, rows_between
from pvkern.estimate.result import Estimate, by_row
from pvkern.estimate.training import train

if TYPE_CHECKING:
    import pyarrow as pa


class Windowed(NamedTuple):
    estimate: Estimate
    warnings: list[str]
    last_model: Fitted
    coefficient_history: "pa.Table"


class _Fit(NamedTuple):
    start: int
    """Of the period that it was made for."""
    model: Fitted


def disaggregate_in_windows(
    measured: Measurements, options: Options, window: int, refit_every: int
) -> Windowed:
    """Each period of `refit_every` is split by a model fitted on the `window` around it, or before it."""
    time = measured.time
    starts = list(_period_starts(time, refit_every))
    fits, messages = _fit_windows(measured, options, starts, window, refit_every)

    columns: dict[str, Any] = {"pv_low_kw": None, "pv_high_kw": None}
    remarks = []
    for start in starts:
        # A period whose own window failed borrows the nearest model, or if causal the latest.
        after = bisect_right(fits, start, key=lambda fit: fit.start)
        usable = fits[max(after - 1, 0) : after if options.causal else after + 1]
        if not usable:
            continue
        model = min(usable, key=lambda fit: abs(fit.start - start)).model
        stop = start + refit_every
        margin = model.memory + abs(options.preparation.shift)
        if METHODS[model.method].screens and not options.causal:
            margin = max(margin, (window - refit_every) // 2)  # faults show only against the days around
        part = _cut(measured, options, start - margin, stop if options.causal else stop + margin)
        record = model.record(part, model.step, options.causal)
        result, given = model.split(record, options.causal)
        doubts = (*(text for text in given if not text.startswith(UNKNOWN_ROWS)), *wild_warnings(record))
        remarks += [(start, message) for message in dict.fromkeys(doubts)]
        rows, kept = rows_between(time, start, stop), rows_between(part.time, start, stop)
        for name, values in by_row(result).items():
            if name not in ("time", "net_kw"):
                if columns.get(name) is None:
                    columns[name] = np.full(len(time), 0 if name == "flags" else np.nan, values.dtype)
                columns[name][rows] = values[kept]

    with np.errstate(invalid="ignore", over="ignore"):
        net_kw = measured.p_kw.sum(axis=0)
    net_kw[~np.isfinite(net_kw)] = np.nan
    load_kw = columns["load_kw"]
    waiting = int(time.searchsorted(fits[0].start)) if options.causal else 0
    if waiting:
        messages.append(
            f"load and PV are NaN in the first {waiting} rows: there was no earlier data to fit a model on "
            f"until {format_ns(fits[0].start)}"
        )
    if np.isnan(load_kw[waiting:]).any():
        unknown = count_unknown(load_kw[waiting:], columns["pv_kw"][waiting:], len(time))
        messages.append(f"{unknown}, where an input is missing")

    estimate = Estimate(as_datetime(time.copy()), net_kw, tz=options.preparation.tz, **columns)
    messages += _summarise(remarks, len(starts))
    history = history_of_windows([fit.start for fit in fits], [fit.model for fit in fits])
    return Windowed(estimate, messages, fits[-1].model, history)


def _period_starts(time: Ints, length: int) -> Iterator[int]:
    """Counted from the first row. Periods with no rows are passed over."""
    row = 0
    while row < len(time):
        start = time.item(row) - (time.item(row) - time.item(0)) % length
        yield start
        row = rows_between(time, start, start + length).stop


def _cut(measured: Measurements, options: Options, start: int, stop: int) -> Measurements:
    """The rows in `[start, stop)`, with the proxy readings that can bear on them."""
    shift = options.preparation.shift
    return measured.between(start, stop, start - shift - DAY, stop - shift + (0 if options.causal else DAY))


def _fit_windows(
    measured: Measurements, options: Options, starts: list[int], window: int, refit_every: int
) -> tuple[list[_Fit], list[str]]:
    fits: list[_Fit] = []
    failures = []
    for start in starts:
        first, end = measured.time.item(0), measured.time.item(-1) + 1
        if options.causal:
            if start - first < min(window, DAY):
                continue
            low = start - window
        else:  # near either end the window slides inwards, and keeps its length
            low = max(min(start + (refit_every - window) // 2, end - window), first)
        try:
            part = _cut(measured, options, low, low + window)
            # A sliver of data beside an outage would fit, and fit badly.
            if len(part.time) and fits and 2 * len(part.time) * fits[-1].model.step < min(window, DAY):
                raise FitError(f"the window has only {len(part.time)} row(s)")
            fits.append(_Fit(start, train(part, options)[0]))
        except FitError as error:
            failures.append(f"for {format_ns(start)}: {error}")
    if not fits:
        cause = f"; {failures[0]}" if failures else ": the record is too short to have data before a refit"
        raise FitError(f"no window of {format_duration(window)} could be fitted{cause}")
    if not failures:
        return fits, []
    return fits, [
        f"{len(failures)} of {len(failures) + len(fits)} windows could not be fitted, and the "
        f"{'latest' if options.causal else 'nearest'} model stood in; the first was {failures[0]}"
    ]


def _summarise(remarks: list[tuple[int, str]], periods: int) -> list[str]:
    """One line for each kind of warning, however many periods gave it and with whatever figures."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for start, message in remarks:
        kinds.setdefault(re.sub(r"[-+]?\d[\w.:+-]*", "", message), []).append((start, message))
    return [
        f"in {len(dict(given))} of {periods} periods, first in that from {format_ns(given[0][0])}: "
        f"{given[0][1]}"
        for given in kinds.values()
    ]
