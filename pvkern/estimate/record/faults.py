"""Readings that cannot be true: series that are stuck for a day, and power far beyond the feeder's size."""

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern._time import DAY, HOUR, MINUTE, format_ns
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Fault, Flag, Flags, Spell, flags_of

_LONGEST_STEP = 3 * HOUR
_SHORTEST_RECORD = 6 * HOUR
"""Less than this does not show the feeder's size."""
_WILD = 3.0
"""Power this many times the feeder's usual peak is not its own."""
_SAMPLE = 300

_FLAG_OF = {"p_kw": Flag.POWER_FAULT, "q_kvar": Flag.REACTIVE_FAULT}
AS_NAN = "give those readings as NaN"
DARK = Fault(
    Flag.PROXY_FAULT,
    "the proxy is dark for a day or more, so PV is taken as zero there",
    f"if it was out of service, {AS_NAN}",
)
LIT = Fault(
    Flag.PROXY_FAULT,
    "the proxy shows no night for a day or more",
    f"raise night_below (--night-below), or if it was stuck, {AS_NAN}",
)


def rows_to_judge(step: int) -> int:
    """So many rows show a stuck series, wherever the half-hourly samples fall."""
    return DAY // step + 3 * _stride(step)


def _stride(step: int) -> int:
    return max(30 * MINUTE // step, 1)


def daylight_faults(step: int, day: Bools, night: Bools) -> tuple[list[Spell], list[str]]:
    """Whether day and night follow each other as the sun's do, judged on two rows an hour."""
    from pvkern._kernels.proxy import daylight_runs

    if step > _LONGEST_STEP:
        return [], []
    stride, length = _stride(step), -(-DAY // step)
    edges = np.empty(2 * (len(day) // length), np.int64)
    runs, flips = daylight_runs(day, night, stride, length, edges)
    if step <= HOUR and flips > max(-(-len(day) // stride) // 4, 3):
        return [], [
            "the proxy crosses its night threshold too often to be following the sun: it may be only "
            "noise; if not, raise night_below (--night-below) above its readings at night"
        ]
    # A spell may begin just after the sample before it.
    pairs = edges[: 2 * runs].reshape(-1, 2).tolist()
    return [
        Spell(LIT if day[start] else DARK, max(start - stride + 1, 0), min(stop, len(day)))
        for start, stop in pairs
    ], []


def frozen_power(step: int, net_kw: Floats, q_kvar: Floats | None) -> list[Spell]:
    from pvkern._kernels.proxy import next_constant_run

    spells: list[Spell] = []
    for name, values in (("p_kw", net_kw), ("q_kvar", q_kvar)):
        stop = 0
        while values is not None and step <= _LONGEST_STEP:
            start, stop = next_constant_run(values, stop, DAY // step)
            if start == stop:
                break
            if name == "q_kvar" and np.isnan(values[:start]).all() and np.isnan(values[stop:]).all():
                break  # a Q that never changes is only uninformative, and the estimators say so
            cause = f"{name} does not change for a day or more, so load and PV are not to be trusted there"
            remedy = f"if its meter was stuck or its feeder was off, {AS_NAN}"
            spells.append(Spell(Fault(_FLAG_OF[name], cause, remedy), start, stop))
    return spells


def power_limit(record: Record) -> float:
    """The size beyond which a value of P or Q is a fault, from a bounded sample."""
    if len(record.time) * record.step < _SHORTEST_RECORD:
        return np.inf
    return _WILD * max(map(_usual_peak, _power(record).values())) or np.inf


def _power(record: Record) -> dict[str, Floats]:
    return {"p_kw": record.net_kw} | ({} if record.q_kvar is None else {"q_kvar": record.q_kvar})


def _usual_peak(values: Floats) -> float:
    """The largest size that no wide gap parts from the bulk, so that frequent markers do not set it."""
    sizes = np.abs(finite_sample(values, _SAMPLE))
    sizes = np.sort(sizes[sizes > 0])
    top = sizes[3 * (len(sizes) - 1) // 4 :]
    if not len(top):
        return 0.0
    gaps = np.flatnonzero(top[1:] / _WILD > top[:-1])
    return float(top[gaps[0] if len(gaps) else -1])


def finite_sample(values: Floats, size: int) -> Floats:
    stride = len(values) // size | 1
    while stride > 1 and not (stride % 3 and stride % 5):  # never in step with the hours of the day
        stride += 2
    sample = values[::stride]
    return sample[np.isfinite(sample)]


def _wild_rows(values: Floats, limit: float) -> Ints:
    rows = np.flatnonzero((values > limit) | (values < -limit))
    return rows[np.isfinite(values[rows])]


def wild_warnings(record: Record, first_row: int = 0) -> list[str]:
    """Of the rows from `first_row` on. It reads all of them."""
    limit = power_limit(record)
    return [
        f"{name} has {len(rows)} value(s) beyond {_WILD:g} times the feeder's usual peak of "
        f"{limit / _WILD:.4g}, the first at {format_ns(record.time[first_row + rows[0]])}; if they are "
        "faults or a missing-value marker, give them as NaN"
        for name, values in _power(record).items()
        if len(rows := _wild_rows(values[first_row:], limit))
    ]


def row_flags(record: Record, *, wild: bool = True) -> Flags:
    """Those of the record's spells, and unless there are known to be none, of its `wild` values."""
    flags = flags_of(record.spells, len(record.time))
    if record.clock_is_off:
        flags |= Flag.CLOCK.value
    if wild:
        limit = power_limit(record)
        for name, values in _power(record).items():
            flags[_wild_rows(values, limit)] |= _FLAG_OF[name].value
    return flags
