"""Small simulated records, and what it means for two reductions to agree."""

import warnings

import numpy as np
import pyarrow as pa

from pvkern import Phasors, PvkernWarning

SECOND = 10**9
START = 1_718_000_040 * SECOND  # on a whole minute


def stamps(seconds, rate=120, start=START):
    return start + np.arange(round(seconds * rate)) * SECOND // rate


def channels_of(p_kw, q_kvar, seed=0, dtype=np.float64):
    """The four quantities that carry this power, with a turning angle and a little noise on the voltage."""
    random = np.random.default_rng(seed)
    v_mag = 7200 + random.normal(0, 1, p_kw.shape)
    v_ang = (np.arange(p_kw.shape[1]) * 0.05 - 120 * np.arange(len(p_kw))[:, None]) % 360
    quantities = (
        v_mag,
        v_ang,
        1000 * np.hypot(p_kw, q_kvar) / v_mag,
        v_ang - np.degrees(np.arctan2(q_kvar, p_kw)),
    )
    return [quantity.astype(dtype) for quantity in quantities]


def feeder(
    seconds=150, switchings=((40.3, -200), (100.7, 200)), rate=120, seed=0, dtype=np.float64, start=START
):
    """Stamps and channels of three phases, with steps in Q of (second, kvar)."""
    time = stamps(seconds, rate, start)
    noise = np.random.default_rng(seed).normal(0, 3, (2, 3, len(time)))
    q = 300 + noise[1] + sum(kvar * (time >= start + at * SECOND) for at, kvar in switchings)
    return time, *channels_of(1200 + noise[0], q, seed, dtype)


def phasors(*args, **keywords):
    return Phasors(*feeder(*args, **keywords))


def as_table(frames):
    columns = {"time": pa.array(frames.time, pa.timestamp("ns", "UTC"))}
    for k in range(frames.phases):
        rows = frames.v_mag[k], frames.v_ang[k], frames.i_mag[k], frames.i_ang[k]
        names = f"L{k + 1}MAG", f"L{k + 1}ANG", f"C{k + 1}MAG", f"C{k + 1}ANG"
        columns |= dict(zip(names, rows, strict=True))
    return pa.table(columns)


def assert_same(parts, whole):
    """One reduction, or a stream of them, has the means (within 1e-9), counts and events of `whole`."""
    parts = [part for part in (parts if isinstance(parts, list) else [parts]) if len(part.p_kw)]
    np.testing.assert_array_equal(np.concatenate([part.time for part in parts]), whole.time)
    np.testing.assert_array_equal(np.hstack([part.count for part in parts]), whole.count)
    for name in ("p_kw", "q_kvar", "q_compensated_kvar"):
        joined = np.hstack([getattr(part, name) for part in parts])
        np.testing.assert_allclose(joined, getattr(whole, name), rtol=0, atol=1e-9)
    events = pa.concat_tables(part.events for part in parts)
    exact = ["phase", "uncertain", "compensated"]
    assert events.select(exact).to_pydict() == whole.events.select(exact).to_pydict()
    np.testing.assert_allclose(events["step_kvar"], whole.events["step_kvar"], rtol=0, atol=1e-9)
    instants = (np.asarray(table["time"].cast(pa.int64())) for table in (events, whole.events))
    assert np.abs(np.subtract(*instants)).max(initial=0) <= 1


def any_warning():
    """For records made at random, which may well look miswired."""
    return warnings.catch_warnings(action="ignore", category=PvkernWarning)
