"""The paper's estimators and their steps, as slowly and plainly as they can be written."""

from itertools import pairwise

import numpy as np


def smallest_step(time):
    steps = [int(later) - int(earlier) for earlier, later in pairwise(time)]
    return max(min(steps, default=np.iinfo(np.int64).max), 0)


def moving_average(time, values, before, after):
    known = np.isfinite(values)
    return np.array(
        [
            values[known & (time >= now - before) & (time <= now + after)].mean() if own else np.nan
            for now, own in zip(time, known, strict=True)
        ]
    )


def daylight(values, threshold, limit):
    known = np.isfinite(values)
    return known & (values > threshold), known & (values <= threshold), np.sum(known & (abs(values) > limit))


def scatter(series, rows):
    used = np.array(series)[:, rows & np.isfinite(series).all(axis=0)]
    if not used.size:
        return 0, np.zeros(3), np.zeros((3, 3))
    centred = used - used.mean(axis=1, keepdims=True)
    return used.shape[1], used.mean(axis=1), centred @ centred.T


def regression(target, regressors, rows):
    """Coefficients, the intercept first, and the residual's variance."""
    design = np.column_stack([np.ones(len(target)), *regressors])
    rows = rows & np.isfinite(target) & np.isfinite(design).all(axis=1)
    coefficients, _, rank, _ = np.linalg.lstsq(design[rows], target[rows], rcond=None)
    return coefficients, np.sum((target[rows] - design[rows] @ coefficients) ** 2) / (rows.sum() - rank)


def reconstruct(net, load_model, pv_model, day, night, share):
    """Generation, by the appendix's closed form."""
    with np.errstate(invalid="ignore"):
        pv = np.where(day, -(pv_model + share * (net - load_model - pv_model)), np.where(night, 0.0, np.nan))
    return np.where(np.isfinite(pv) & np.isfinite(net), pv, np.nan)


def linear(p, q, smooth, day, night, supervised):
    """LE, or CSGE if `supervised`."""
    reactive = [] if q is None else [q]
    coefficients, by_day = regression(p, [*reactive, smooth], day)
    _, by_night = regression(p, reactive, night)
    share = max(by_day - by_night, 0) / by_day if supervised else 1.0
    load_model = coefficients[0] + (0 if q is None else coefficients[1] * q)
    return reconstruct(p, load_model, coefficients[-1] * smooth, day, night, share)


def pfbe(p, q, angle):
    """One phase's generation, from the paper's matrix A."""
    matrix = [[np.cos(angle), -1], [np.sin(angle), 0]]
    return np.linalg.solve(matrix, np.array([p, q]))[1]


def binned_means(values, edges, stride):
    bins = [values[start:stop:stride] for start, stop in pairwise(edges)]
    return np.array([b[np.isfinite(b)].mean() if np.isfinite(b).any() else np.nan for b in bins])


def daily_anomalies(means, period):
    changes = np.ma.masked_invalid(np.diff(means, prepend=np.nan).reshape(-1, period))
    anomalies = (changes - changes.mean(axis=0)).filled(0.0).ravel()
    return np.sign(anomalies) * np.sqrt(abs(anomalies))


def lagged_products(a, b, most):
    return [
        sum(a[i] * b[i + lag] for i in range(len(a)) if 0 <= i + lag < len(b))
        for lag in range(-most, most + 1)
    ]


def lagged_variances(p, q, x, threshold, lag):
    p, q = p[lag : lag + len(x)], q[lag : lag + len(x)]
    known = np.isfinite(p) & np.isfinite(q) & np.isfinite(x)
    variances = []
    for rows, regressors in ((x <= threshold, [q]), (x > threshold, [q]), (x > threshold, [q, x])):
        design = np.column_stack([np.ones(len(x)), *regressors])[rows & known]
        coefficients = np.linalg.lstsq(design, p[rows & known], rcond=None)[0]
        variances.append(np.mean((p[rows & known] - design @ coefficients) ** 2))
    return [*variances[:2], variances[2] if coefficients[-1] < 0 else np.nan]
