"""Whether a proxy's clock agrees with the feeder's.

Net power falls when the proxy rises, and it must do so at lag zero. The daily rise and fall cannot show that
by itself, because load has a daily shape too. So the first test takes the mean day out of both series, and
finds the lag at which what is left, the weather, agrees. If the record is too short or too clear for that,
the second test finds the lag at which the paper's night and day regressions are likeliest. It speaks only
if that lag halves their error, halves it at night (where sunshine had been), and the proxy halves it by day.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE, format_duration, format_ns
from pvkern.estimate.record.measurements import Measurements, ProxyInput, usual_step
from pvkern.estimate.record.preparation import Preparation, build_record
from pvkern.estimate.record.record import Record

_BIN = 15 * MINUTE
_LONGEST_SHIFT = 14 * HOUR
"""The largest offset of a time zone."""
_SHORTEST_SHIFT = 30 * MINUTE
"""Clouds may take less than this to drift from the proxy to the feeder."""
_SHORTEST_SKY_SHIFT = 2 * HOUR
"""Panels that face east or west, and morning fog, move PV against a clear sky by up to this much."""
_BLOCKS, _BLOCK_DAYS, _ROWS_IN_BIN = 4, 8, 5
"""Bounds on the sample, so that the cost does not grow with the record."""
_SIGNIFICANT = 5.0
"""Standard errors. It allows for the hundred lags that are tried, and for neighbours that are dependent."""
_FAR_BETTER = 2.0
"""A ratio of variances."""
_DAWN = 0.02
"""The share of its range above which a proxy's bin is day."""


class Shift(NamedTuple):
    size: int
    """Nanoseconds to add to the proxy's stamps."""
    seen_from: int | None = None
    """The start of the days that show it, if the rest of the record does not."""


class _Sample(NamedTuple):
    """A few blocks of whole days, spread over a record and cut into bins."""

    starts: list[int]
    width: int
    edges: Ints
    stride: int

    def means(self, values: Floats) -> Floats:
        """`(blocks, bins)`."""
        from pvkern._kernels.lags import binned_means

        out = np.empty((len(self.edges), self.edges.shape[1] - 1))
        binned_means(values, self.edges, self.stride, out)
        return out


def check_proxy_clock(
    time: ArrayInput, p_kw: ArrayInput, q_kvar: ArrayInput | None, proxy: ProxyInput
) -> tuple[str, ...]:
    """A message for each proxy whose clock seems shifted. The arguments are those of `fit`."""
    measured = Measurements.checked(time, p_kw, q_kvar, proxy)
    step = usual_step(measured.time)
    if step is None:
        return ()
    return proxy_clock_warnings(build_record(measured, Preparation(), step, causal=False)[0])


def proxy_clock_warnings(record: Record) -> tuple[str, ...]:
    """A message for each proxy whose clock seems shifted."""
    shifts = enumerate(_proxy_shifts(record))
    return tuple(clock_warning(record, shift, index) for index, shift in shifts if shift is not None)


def clock_warning(record: Record, shift: Shift, proxy: int | None = None) -> str:
    """For one proxy, or for all."""
    direction = f"about {format_duration(abs(shift.size))} {'early' if shift.size > 0 else 'late'}"
    if record.clear_sky:
        return (
            f"the sun at this location seems to run {direction} against the feeder's PV; check the "
            "longitude, which is negative in the west, and the time zone of the stamps"
        )
    one_of_several = proxy is not None and len(record.raw_proxies) > 1
    name = f"proxy {proxy + 1}" if proxy is not None and one_of_several else "the proxy"
    total = shift.size + record.proxy_shift
    option = f"{'-' * (total < 0)}{format_duration(abs(total))}"
    remedy = f'pass proxy_shift="{option}" (--proxy-shift={option})' if total else "leave out proxy_shift"
    if shift.seen_from is not None:
        remedy = (
            f"as it is so in the days from {format_ns(shift.seen_from)} but not throughout, check "
            f"its time zone for daylight saving; for those days alone, proxy_shift would be {option}"
        )
    elif one_of_several:
        remedy += ", which moves every proxy, or correct this one's stamps"
    return (
        f"the clock of {name} seems to run {direction} against the feeder's, and was not corrected; {remedy}"
    )


def _proxy_shifts(record: Record) -> Iterator[Shift | None]:
    """For each proxy, the error of its clock, or None if the record does not show one."""
    if not len(record.raw_proxies) or record.step > 2 * HOUR:
        return
    sample = _sample(record)
    net = sample.means(record.net_kw)
    net_weather = _weather(net, sample.width)
    for values in record.raw_proxies:
        proxy = sample.means(values)
        decided, shift = False, None
        if not record.clear_sky:
            decided, shift = _shift_by_weather(_weather(proxy, sample.width), net_weather, sample)
        if not decided:
            with np.errstate(all="ignore"):  # what cannot be fitted is NaN, and convinces nobody
                shift = _shift_by_daylight(proxy, net, record, sample)
        yield shift


def _sample(record: Record) -> _Sample:
    from pvkern._kernels.lags import bin_edges

    time, step = record.time, record.step
    period = DAY // _BIN if 3 * step <= _BIN else round(DAY / step)
    days = (time.item(-1) - time.item(0)) // DAY + 1
    blocks = min(max(days // (_BLOCK_DAYS - 1), 1), _BLOCKS)
    if blocks > 1:
        days = min(days // blocks, _BLOCK_DAYS)
    # Blocks are spread by row, not by time, so that none starts in an outage.
    last = int(time.searchsorted(time.item(-1) - days * DAY, side="right"))
    starts = [time.item(last * block // max(blocks - 1, 1)) for block in range(blocks)]
    width, edges = DAY // period, np.empty((blocks, days * period + 1), np.int64)
    bin_edges(time, np.array([start - step // 2 for start in starts]), width, edges)
    return _Sample(starts, width, edges, max(width // step // _ROWS_IN_BIN, 1))


def _weather(means: Floats, width: int) -> Floats:
    """What the mean day leaves. The square root keeps a few large changes from deciding the matter."""
    from pvkern._kernels.lags import daily_anomalies

    out = np.empty(means.shape)
    daily_anomalies(means, DAY // width, out)
    return out


def _opposition(proxy: Floats, net: Floats, width: int) -> Floats:
    """`(blocks, lags)`: how far net power moves against the proxy of `lag` bins earlier."""
    from pvkern._kernels.lags import lagged_products

    products = np.empty((len(proxy), 2 * (_LONGEST_SHIFT // width) + 1))
    lagged_products(proxy, net, products)
    return -products


def _shift_by_weather(proxy: Floats, net: Floats, sample: _Sample) -> tuple[bool, Shift | None]:
    """Whether the weather settles the question, and the shift if there is one."""
    width = sample.width
    opposition = _opposition(proxy, net, width)
    middle = opposition.shape[1] // 2
    whole = int(opposition.sum(axis=0).argmax()) - middle
    lags = [best - middle for best in opposition.argmax(axis=1).tolist()]

    def score(blocks: slice | list[int], lag: int, less: int | None = None) -> float:
        """The agreement at `lag`, less that at another, in standard errors that allow unequal variances."""
        a, b = proxy[blocks], net[blocks]
        moved = np.roll(b, -lag, axis=1) if lag else b
        terms = (a * (moved if less is None else moved - np.roll(b, -less, axis=1))).ravel()
        squares = float(np.einsum("i,i", terms, terms))
        freedom = 1 - (DAY // width) / proxy.shape[1]  # the mean day used up one day
        return -float(terms.sum()) * math.sqrt(freedom / squares) if squares > 0 else 0.0

    everything = slice(None)
    for blocks, lag in [(everything, whole), *((slice(i, i + 1), lag) for i, lag in enumerate(lags))]:
        if (
            abs(lag) * width >= _SHORTEST_SHIFT
            # Net power of the wrong sign agrees beside its deepest disagreement, which is no shift.
            and (summed := opposition[blocks].sum(axis=0)).max() > -summed.min()
            and score(blocks, lag) > _SIGNIFICANT
            and score(blocks, lag, less=0) > _SIGNIFICANT / 2
        ):
            right = [i for i, own in enumerate(lags) if abs(own) * width < _SHORTEST_SHIFT]
            wrong = [i for i, own in enumerate(lags) if i not in right and abs(own - lag) <= 1]
            partly = wrong and score(right, 0) > _SIGNIFICANT and score(right, 0, less=lag) > _SIGNIFICANT / 2
            return True, Shift(lag * width, sample.starts[wrong[0]] if partly else None)
    return abs(whole) * width < _SHORTEST_SHIFT and score(everything, whole) > _SIGNIFICANT, None


def _shift_by_daylight(proxy: Floats, net: Floats, record: Record, sample: _Sample) -> Shift | None:
    """Only if the first block shows a shift are the others looked at."""
    reactive = np.zeros(net.shape) if record.q_kvar is None else sample.means(record.q_kvar)
    period = DAY // sample.width
    lag, convincing = _likeliest_lag(proxy[0], net[0], reactive[0], period)
    if not convincing or abs(lag) * sample.width < (
        _SHORTEST_SKY_SHIFT if record.clear_sky else _SHORTEST_SHIFT
    ):
        return None
    others = [
        _likeliest_lag(*block, period)[0] for block in zip(proxy[1:], net[1:], reactive[1:], strict=True)
    ]
    partly = any(abs(other) * sample.width < _SHORTEST_SHIFT for other in others)
    return Shift(lag * sample.width, sample.starts[0] if partly else None)


def _likeliest_lag(proxy: Floats, net: Floats, reactive: Floats, period: int) -> tuple[int, bool]:
    """The lag at which the night and day regressions are likeliest, and whether it far outdoes lag zero."""
    from pvkern._kernels.lags import lagged_variances

    known = np.isfinite(proxy + net + reactive)
    if np.count_nonzero(known) < 1.5 * period:  # one day's load may take any shape
        return 0, False
    readings, half, first = proxy[known], period // 2, known.argmax()
    threshold = readings.min() + _DAWN * np.ptp(readings)
    share = np.count_nonzero(readings > threshold) / len(readings)
    # The block is whole days, so its end may stand for what came before its start.
    p, q = (np.concatenate([v[-half:], v, v[:half]]) - v[first] for v in (net, reactive))
    variances = np.empty((3, 2 * half + 1))
    lagged_variances(p, q, proxy, threshold, variances)
    night, without_proxy, day = np.maximum(variances, 1e-9 * abs(variances[1, half]))
    typical = day**share * night ** (1 - share)
    best = int(np.where(np.isnan(typical), np.inf, typical).argmin())
    unshifted = np.fmin(day[half], without_proxy[half]) ** share * night[half] ** (1 - share)
    gains = unshifted / typical[best], night[half] / night[best], without_proxy[best] / day[best]
    return best - half, all(gain > _FAR_BETTER for gain in gains)
