"""Faults of proxies and meters, laid on cases whose PV is known. The faults are simulated."""

from dataclasses import replace

import numpy as np

from pvkern import Flag

HOUR = np.timedelta64(1, "h")


def days_of(case):
    """For each row, its day from 0, and its hours since that day's local midnight."""
    hours = (case.time - case.time[0]) / HOUR
    return (hours // 24).astype(int), hours % 24


def on_days(case, first, count, hours=(0, 24)):
    day, hour = days_of(case)
    return (day >= first) & (day < first + count) & (hour >= hours[0]) & (hour < hours[1])


def sunniest(case, count):
    """The first day of the sunniest run of days that touches neither end. A trip at night is no fault."""
    totals = np.convolve(np.bincount(days_of(case)[0], case.pv_kw), np.ones(count), "valid")
    return 2 + int(totals[2:-2].argmax())


def proxy_times(case, rows, factor):
    return replace(case, proxy=np.where(rows, case.proxy * factor, case.proxy)), rows


def feeder_times(case, rows, factor, pv_factor):
    def scaled(values, by):
        return None if values is None else np.where(rows, values * by, values)

    changed = {"p_kw": scaled(case.p_kw, factor), "q_kvar": scaled(case.q_kvar, factor)}
    return replace(case, pv_kw=scaled(case.pv_kw, pv_factor), **changed), rows


def trips(case):
    first = sunniest(case, 1)
    rows = sum(on_days(case, day, 1, (10, 14)) for day in (first, (first + 9) % 28, (first + 17) % 28))
    return proxy_times(case, rows > 0, 0)


def spikes(case):
    rows = np.zeros(len(case.time), bool)
    rows[np.random.default_rng(0).choice(np.flatnonzero(case.daylight), 6, replace=False)] = True
    return replace(case, proxy=np.where(rows, 3 * case.proxy.max(), case.proxy)), rows


def pv_doubles(case):
    rows = on_days(case, 17, 11)
    return replace(case, p_kw=case.p_kw - rows * case.pv_kw, pv_kw=case.pv_kw * (1 + rows)), rows


def net_becomes(case, p_kw):
    return replace(case, p_kw=p_kw), p_kw != case.p_kw


def silent_nights(case):
    rows = case.proxy <= 0.002 * case.proxy.max()
    return replace(case, proxy=np.where(rows, np.nan, case.proxy)), rows & False


FAULTS = {
    "proxy trips for 4 hours, 3 times": (Flag.PROXY_FAULT, trips),
    "proxy dark for 3 days": (Flag.PROXY_FAULT, lambda c: proxy_times(c, on_days(c, sunniest(c, 3), 3), 0)),
    "proxy at 10 % for 4 days": (
        Flag.PROXY_FAULT,
        lambda c: proxy_times(c, on_days(c, sunniest(c, 4), 4), 0.1),
    ),
    "proxy at 50 % for 7 days": (
        Flag.PROXY_FAULT,
        lambda c: proxy_times(c, on_days(c, sunniest(c, 7), 7), 0.5),
    ),
    "proxy at 20 % for 5 hours": (
        Flag.PROXY_FAULT,
        lambda c: proxy_times(c, on_days(c, sunniest(c, 1), 1, (10, 15)), 0.2),
    ),
    "proxy spikes, 6 times": (Flag.PROXY_FAULT, spikes),
    "proxy doubles for the last 9 days": (Flag.PROXY_FAULT, lambda c: proxy_times(c, on_days(c, 19, 9), 2)),
    "proxy in W for the last 9 days": (Flag.PROXY_FAULT, lambda c: proxy_times(c, on_days(c, 19, 9), 1000)),
    "proxy is a running total": (
        Flag.PROXY_FAULT,
        lambda c: (replace(c, proxy=np.cumsum(np.maximum(c.proxy, 0))), c.daylight & False),
    ),
    "proxy silent at night": (Flag.PROXY_MISSING, silent_nights),
    "feeder dead for 6 hours": (Flag.FEEDER_DEAD, lambda c: feeder_times(c, on_days(c, 9, 1, (9, 15)), 0, 0)),
    "feeder halved for 4 days": (Flag.FEEDER_CHANGED, lambda c: feeder_times(c, on_days(c, 10, 4), 0.5, 0.5)),
    "feeder in W for the last 7 days": (
        Flag.POWER_FAULT,
        lambda c: feeder_times(c, on_days(c, 21, 7), 1000, 1),
    ),
    "feeder in MW for the last 7 days": (
        Flag.POWER_FAULT,
        lambda c: feeder_times(c, on_days(c, 21, 7), 0.001, 1),
    ),
    "PV doubles for the last 11 days": (Flag.PV_CHANGED, pv_doubles),
    "P is unsigned": (Flag.POWER_FAULT, lambda c: net_becomes(c, np.abs(c.p_kw))),
    "P is floored at zero": (Flag.POWER_FAULT, lambda c: net_becomes(c, np.maximum(c.p_kw, 0))),
}
"""For a case of 28 days: the flag that is due, and a call that gives the faulty case and its bad rows."""


def outcome(case, clean, fault):
    """Whether the fault was flagged and warned of, and the error on untouched days against the clean error.

    None if the fault does not show in this case, as when a feeder that never exports is floored at zero.
    """
    flag, lay = FAULTS[fault]
    faulty, rows = lay(case)
    day = days_of(case)[0]
    untouched = ~np.isin(day, day[rows])
    if np.array_equal(faulty.proxy, case.proxy) and np.count_nonzero(rows) < 12:
        return None
    result = faulty.split()
    due = rows & case.daylight if rows.any() else faulty.proxy != case.proxy
    found = np.mean(result.flags[due] & flag > 0) > 0.3 and bool(set(result.warnings) - set(clean.warnings))
    enough = len(np.unique(day[untouched & case.daylight])) >= 3
    return found, case.score(result, untouched) / case.score(clean, untouched) if enough else np.nan
