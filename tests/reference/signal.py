"""Power, interval means and the merging of frames, in the most obvious way."""

from itertools import pairwise

import numpy as np


def power(v_mag, v_ang, i_mag, i_ang, unit="deg"):
    """P + jQ in kW and kvar, as V·conj(I). NaN where a channel is not finite."""
    v_mag, v_ang, i_mag, i_ang = (np.asarray(a, np.float64) for a in (v_mag, v_ang, i_mag, i_ang))
    with np.errstate(all="ignore"):
        if unit == "deg":
            v_ang, i_ang = np.radians(np.fmod(v_ang, 360)), np.radians(np.fmod(i_ang, 360))
        s = v_mag * np.exp(1j * v_ang) * np.conj(i_mag * np.exp(1j * i_ang)) / 1000
    return np.where(np.isfinite([v_mag, v_ang, i_mag, i_ang]).all(axis=0), s, complex(np.nan, np.nan))


def interval_mean(time, values, size):
    """The intervals' starts, and the mean and count of each row's finite values."""
    labels = np.asarray(time) // size * size
    starts = np.unique(labels)
    values = np.atleast_2d(values)
    values = values.astype(np.result_type(values, np.float64))
    mean = np.full((len(values), len(starts)), np.nan, values.dtype)
    count = np.zeros(mean.shape, int)
    for column, start in enumerate(starts):
        for row, inside in enumerate(values[:, labels == start]):
            finite = inside[np.isfinite(inside)]
            count[row, column] = len(finite)
            if len(finite):
                mean[row, column] = finite.mean()
    return starts, mean, count


def gaps(time, step):
    """How many there are, and the longest in nanoseconds."""
    pauses = [b - a - step for a, b in pairwise(time) if b - a > 1.5 * step]
    return len(pauses), max(pauses, default=0)
