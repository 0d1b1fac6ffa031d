"""Dense and obvious forms of the adaptive estimator's arithmetic."""

import numpy as np


def wanted_signal(time, block, y, white, loading, memory, first_wanted, causal):
    """The mean and variance of the sum of the wanted processes, by conditioning one large Gaussian."""
    distance = np.abs(time[:, None] - time)
    together = block[:, None] == block
    parts = [
        np.outer(row, row) * np.exp(-distance / tau) * together
        for row, tau in zip(loading, memory, strict=True)
    ]
    wanted, whole = sum(parts[first_wanted:]), sum(parts) + np.diag(white)
    mean, variance = np.empty((2, len(y)))
    for row in range(len(y)):
        seen = ~np.isnan(y) & (time <= time[row] if causal else True)
        weights = np.linalg.solve(whole[np.ix_(seen, seen)], wanted[row, seen])
        mean[row], variance[row] = weights @ y[seen], wanted[row, row] - weights @ wanted[row, seen]
    return mean, variance


def local_roughness(time, block, values, trend, span, centred):
    age = time[:, None] - time
    together = block[:, None] == block
    known = ~np.isnan(values)

    def less_trend(series):
        weights = np.exp(-np.abs(age) / trend) * (together & known & (age > 0))
        rest = np.zeros(len(series))
        for row in np.flatnonzero(known & weights.any(axis=1)):
            rest[row] = series[row] - np.average(series[known], weights=weights[row, known])
        return rest

    weights = np.exp(-np.abs(age) / span) * (together & ((age >= 0) | centred))
    return weights @ less_trend(less_trend(values)) ** 2 / weights.sum(axis=1)


def gaussian_regression(design, target, error_covariance, mean, variance):
    """The coefficients' posterior mean and covariance, and the log marginal likelihood less its constant."""
    marginal = error_covariance + design * variance @ design.T
    surprise = target - design @ mean
    gain = np.linalg.solve(marginal, design * variance).T
    likelihood = -(np.linalg.slogdet(marginal)[1] + surprise @ np.linalg.solve(marginal, surprise)) / 2
    return mean + gain @ surprise, np.diag(variance) - gain @ design * variance, likelihood


def read_tables(tables, which, minute):
    rows = [
        [np.interp(at / 60, np.arange(24) + 0.5, table, period=24) for table in tables[day]]
        for day, at in zip(which, minute, strict=True)
    ]
    return np.reshape(rows, (len(minute), tables.shape[1])).T


def local_ratio(time, block, above, below, span, ridge, centred):
    age = time[:, None] - time
    weights = np.exp(-np.abs(age) / span) * ((block[:, None] == block) & ((age >= 0) | centred))
    return (ridge + weights @ above) / (ridge + weights @ below)
