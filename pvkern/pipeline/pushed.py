"""What a host pushes into a live stream, one value or many at a time, checked."""

import numpy as np

from pvkern._arrays import ArrayInput, Floats, Ints, as_floats
from pvkern._time import OTHER_UNITS_END, as_sorted_ns, format_duration, format_ns
from pvkern.errors import InputError
from pvkern.estimate.record.measurements import Measurements


def _stamps(time: ArrayInput, name: str) -> Ints:
    stamps = as_sorted_ns(time if hasattr(time, "__len__") else [time], name)
    if len(stamps) and 0 <= stamps[0] < OTHER_UNITS_END and np.asarray(time).dtype.kind in "iu":
        raise InputError(
            f"{name} is {format_ns(stamps[0])}: integers are read as nanoseconds since 1970; "
            'give their unit, as in np.datetime64(time, "s")'
        )
    return stamps


def _values(values: ArrayInput, name: str) -> Floats:
    return np.atleast_1d(as_floats(np.nan if values is None else values, name))


def proxy_readings(time: ArrayInput, values: ArrayInput) -> tuple[Ints, Floats]:
    stamps, readings = _stamps(time, "the proxy's time"), _values(values, "values")
    if readings.shape != stamps.shape:
        raise InputError(f"time has shape {stamps.shape}, but values has {readings.shape}")
    return stamps, readings


def power_rows(time: ArrayInput, p_kw: ArrayInput, q_kvar: ArrayInput | None) -> tuple[Ints, Floats]:
    """The stamps, and P and Q as `(2, phases, n)`. With a single stamp, a list has a value for each phase."""
    stamps, p = _stamps(time, "time"), _values(p_kw, "p_kw")
    q = np.full_like(p, np.nan) if q_kvar is None else _values(q_kvar, "q_kvar")
    if len(stamps) == 1:
        p, q = (each[:, None] if each.ndim == 1 else each for each in (p, q))
    if not len(stamps) and not p.size:
        return stamps, np.empty((2, 0, 0))
    rows = Measurements.checked(stamps, p, q, None)
    return stamps, np.array([rows.p_kw, rows.q_kvar])


def check_spacing(stamps: Ints, step: int) -> None:
    """Rows may jitter and may be missing, but each stands for a whole interval."""
    if len(stamps) > 1 and 4 * (least := int(np.diff(stamps).min())) <= 3 * step:
        raise InputError(
            f"rows are {format_duration(least)} apart, but the model's last {format_duration(step)}; "
            "push their means, as interval_mean gives them"
        )
