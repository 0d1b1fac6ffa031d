"""Long records, split a stretch at a time by models that are refitted as load and PV change."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import DAY, as_datetime, format_duration, format_ns
from pvkern.errors import FitError
from pvkern.estimate.faults import wild_warnings
from pvkern.estimate.measurements import Measurements, rows_between
from pvkern.estimate.model import Model, count_unknown
from pvkern.estimate.options import Options
from pvkern.estimate.result import Disaggregation
from pvkern.estimate.training import train


class _Fit(NamedTuple):
    start: int
    """Of the stretch that it was made for."""
    model: Model


def disaggregate_in_windows(
    measured: Measurements, options: Options, window: int, refit_every: int
) -> Disaggregation:
    """Each stretch of `refit_every` is split by a model fitted on the `window` around it, or before it."""
    from pvkern._arrow import to_table

    time = measured.time
    starts = list(_stretch_starts(time, refit_every))
    fits, messages = _fit_windows(measured, options, starts, window, refit_every)

    columns: dict[str, Floats] = {}
    remarks = []
    for start in starts:
        # A stretch whose own window failed borrows the nearest model, or if causal the latest.
        after = bisect_right(fits, start, key=lambda fit: fit.start)
        usable = fits[max(after - 1, 0) : after if options.causal else after + 1]
        if not usable:
            continue
        model = min(usable, key=lambda fit: abs(fit.start - start)).model
        stop = start + refit_every
        margin = model._memory + abs(options.preparation.shift)
        part = _cut(measured, options, start - margin, stop if options.causal else stop + margin)
        record = model._record(part, model._step, options.causal)
        result = model._split(record, options.causal)
        doubts = (*model.warnings, *record.warnings, *wild_warnings(record))
        remarks += [(start, message) for message in dict.fromkeys(doubts)]
        rows, kept = rows_between(time, start, stop), rows_between(part.time, start, stop)
        for name in ("pv_kw", "pv_low_kw", "pv_high_kw"):
            if (values := getattr(result, name)) is not None:
                if name not in columns:
                    columns[name] = np.full(len(time), np.nan)
                columns[name][rows] = values[kept]

    with np.errstate(invalid="ignore", over="ignore"):
        net_kw = measured.p_kw.sum(axis=0)
    net_kw[~np.isfinite(net_kw)] = np.nan
    load_kw = net_kw + columns["pv_kw"]
    waiting = int(time.searchsorted(fits[0].start)) if options.causal else 0
    if waiting:
        messages.append(
            f"load and PV are NaN in the first {waiting} rows: there was no earlier data to fit a model on "
            f"until {format_ns(fits[0].start)}"
        )
    if np.isnan(load_kw[waiting:]).any():
        unknown = count_unknown(load_kw[waiting:], columns["pv_kw"][waiting:], len(time))
        messages.append(f"{unknown}, where an input is missing")

    coefficients = [fit.model.coefficients for fit in fits]
    names = dict.fromkeys(name for fitted in coefficients for name in fitted)
    history = {name: np.array([fitted.get(name, np.nan) for fitted in coefficients]) for name in names}
    return Disaggregation(
        time=as_datetime(time.copy()),
        net_kw=net_kw,
        load_kw=load_kw,
        pv_kw=columns["pv_kw"],
        pv_low_kw=columns.get("pv_low_kw"),
        pv_high_kw=columns.get("pv_high_kw"),
        model=fits[-1].model,
        warnings=(*messages, *_summarise(remarks, len(starts))),
        coefficient_history=to_table(
            {"time": as_datetime(np.array([fit.start for fit in fits], np.int64)), **history}
        ),
    )


def _stretch_starts(time: Ints, length: int) -> Iterator[int]:
    """Counted from the first row. Stretches with no rows are passed over."""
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
            if len(part.time) and fits and 2 * len(part.time) * fits[-1].model._step < min(window, DAY):
                raise FitError(f"the window has only {len(part.time)} row(s)")
            fits.append(_Fit(start, train(part, options, windowed=True)[0]))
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


def _summarise(remarks: list[tuple[int, str]], stretches: int) -> list[str]:
    """One line for each kind of warning, however many stretches gave it and with whatever figures."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for start, message in remarks:
        kinds.setdefault(re.sub(r"[-+]?\d[\w.:+-]*", "", message), []).append((start, message))
    return [
        f"in {len(dict(given))} of {stretches} stretches, first in that from {format_ns(given[0][0])}: "
        f"{given[0][1]}"
        for given in kinds.values()
    ]
