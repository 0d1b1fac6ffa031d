"""The two capacitor-bank detectors on one phase's one-second means, as their descriptions read."""

from itertools import combinations

import numpy as np


def algorithm_1(q, threshold=90.0):
    """Kara et al. (2016), line by line: the filtered Q, and the (row, change in Q) of each event."""
    compensation, filtered, events = 0.0, [q[0]], []
    for t in range(1, len(q)):
        delta = q[t - 1] - q[t]
        if abs(delta) >= threshold:
            compensation = delta + compensation
            events.append((t, -delta))
        if abs(compensation) < threshold:
            compensation = 0.0
        filtered.append(q[t] + compensation)
    return np.array(filtered), events


def settled(t, p, q, threshold=90.0):
    """The (instant in seconds, size, kind) of each step that the settled detector sees."""
    steps, spent = [], -np.inf
    for k in range(1, len(t) - 1):
        before = np.flatnonzero((t < t[k]) & (t > max(spent, t[k - 1] - 30)))[-9:]
        after = np.flatnonzero((t > t[k]) & (t <= t[k] + 9))
        jump = abs(q[k + 1] - q[k - 1])
        if not len(before) or len(after) < 4 or (jump < threshold / 2 and t[k] - t[k - 1] == 1):
            continue
        if abs(q[k + 2] - q[k]) > max(jump, threshold / 2):
            continue
        if k > 1 and t[k] - t[k - 2] == 2 and abs(q[k] - q[k - 2]) > jump:
            continue
        if step := _judge(t - t[k], p, q, before, k, after, max(jump, threshold) / 4, threshold):
            part, size, kind = step
            steps.append((t[k] + part, size, kind))
            spent = t[k] + {"clean": 0, "rough": 1}.get(kind, 4)
    return steps


def _slope(x, y, rows):
    return np.median([(y[b] - y[a]) / (x[b] - x[a]) for a, b in combinations(rows, 2)])


def _detrended(x, y, before, after):
    slopes = [_slope(x, y, before), _slope(x, y, after)]
    shared = slopes[0] * slopes[1] > 0 and x[after[0]] - x[before[-1]] <= 15
    return y - x * (min(slopes, key=abs) if shared else 0)


def _restless(q, limit):
    return (np.abs(np.diff(q)) > limit).sum() > len(q) / 2


def _judge(x, p, q, before, k, after, unrest, threshold):
    if len(before) < 4:
        size = q[k + 1] - q[k - 1]
        if abs(size) < max(threshold, 4 * abs(q[k + 4] - q[k + 1]), 2 * abs(p[k + 1] - p[k - 1])):
            return None
        return np.clip((q[k + 1] - q[k]) / size, 0, 1), size, "doubtful"
    if _restless(q[before[0] : after[-1] + 1], unrest):
        return None
    later = np.flatnonzero(np.abs(np.diff(q[after])) > unrest)
    if len(later) and later[0] >= 4:
        after = after[: later[0] + 1]

    flat = _detrended(x, q, before, after)
    low, high = np.median(flat[before]), np.median(flat[after])
    if high == low or ((flat[after[:2]] - low) / (high - low)).min() <= 0.25:
        return None
    early = before[np.abs(flat[before] - low) <= abs(high - low) / 4]
    late = after[np.abs(flat[after] - high) <= abs(high - low) / 4]
    if min(len(early), len(late)) < 4:
        return None
    moves = np.diff(q[before[0] : after[-1] + 1])
    nearest = 3 if np.mean(moves[1:] * moves[:-1] < 0) >= 0.5 else 2
    size = flat[late[:nearest]].mean() - flat[early[-nearest:]].mean()
    if abs(size) < threshold or _restless(q[before[0] : after[-1] + 1], abs(size) / 8):
        return None

    span, sharp = x[k + 1] - x[k - 1], early[-1] == k - 1 and late[0] == k + 1
    expected = sorted(_slope(x, p, rows) * span * (span <= 15) for rows in (before[-4:], after[:4]))
    change = p[k + 1] - p[k - 1]
    moved = abs(change - np.clip(change, *expected))
    if not sharp:
        for side in (before, after):
            flat_p = p - x * _slope(x, p, side) * (span <= 15)
            moved = max(moved, abs(np.median(flat_p[after]) - np.median(flat_p[before])))
    part = (flat[late[:nearest]].mean() - q[k]) / size
    if moved > abs(size) / 2:
        kind = "with power" if span > 2 else None
    elif span > 120 or (span == 2 and not sharp):
        kind = "doubtful"
    else:
        kind = "clean" if span == 2 and -0.25 < part < 1.25 else "rough"
    return kind and (np.clip(part, 0, 1), size, kind)
