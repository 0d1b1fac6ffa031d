"""The kernels over one-second means, as their descriptions read."""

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


def jump(t, p, q, now):
    """What the kernel measures in one series at the second `now`: the fields of `Jump`, or None."""
    k = int(np.flatnonzero(t == now)[0])
    t, p, q = (y[max(k - 240, 0) : np.searchsorted(t, now + 9, "right")] for y in (t, p, q))
    k, last = min(k, 240), len(t) - 1
    if k == 0 or last < k + 4:
        return None
    base = k - 4 if k > 3 and now - t[k - 1] > 9 and t[k - 1] - t[k - 4] == 3 else k - 1
    raw, span = q[k + 1] - q[base], t[k + 1] - t[base]
    way, follows = 1 if raw > 0 else -1, k > 1 and t[k] - t[k - 2] == 2
    near = q[max(k - 18, 0) :]
    restless = 2 * (np.abs(near[2:] - near[:-2]) > abs(raw) / 4).sum() > len(near) + 1
    rivals = [q[k + 2] - q[k], q[k] - q[k - 2] if follows else 0]
    peaks = max(way * rival for rival in rivals) <= abs(raw) and not restless

    quiet = _quiet_changes(t, p, q, k)
    moments = quiet.T @ quiet / max(len(quiet), 1) + 1e-6 * np.eye(4)
    doubt = 1 + 4 / max(len(quiet), 1)
    noise, p_noise = doubt * np.sqrt(moments[[0, 2], [0, 2]])
    size, p_size, to_come, until = raw, p[k + 1] - p[base], q[k + 1] - q[k], k
    holds = all(abs(q[k + 1 + j] - q[k + 1]) <= abs(raw) / 4 + 3 * noise * _wander(j) for j in (1, 2, 3))
    undone = any(
        way * (q[k + 1] - q[j]) > 3 * noise * _wander(j - k - 1) and abs(q[j] - q[base]) < 0.35 * abs(raw)
        for j in (last - 1, last)
    )
    if undone or not holds:
        until = max([k, *np.flatnonzero(np.abs(q - q[last]) > abs(raw) / 4 + 3 * noise)])
        shape, peaks = "DISTURBED" if until < last - 1 else "UNSETTLED", peaks and abs(raw) >= 4 * noise
        size, p_size, span = q[last] - q[base], p[last] - p[base], t[last] - t[base]
    elif span > 2:
        shape, until = "LONG_GAP" if span > 120 else "SHORT_GAP", k + 1
    elif k < 4 or t[k - 4] < now - 30:
        shape, until = "SUDDEN", k + 1
    else:
        shape = "SHARP"
    if follows and span == 2 and t[k + 2] - now == 2:
        fade = max(way * (q[k + 1] - q[k + 3 : k + 5].mean()), 0)
        back = way * min(fade**3 / (fade**2 + 2 * noise**2), 0.12 * abs(raw)) * (abs(raw) >= 12 * noise)
        size, noise, p_size, p_noise = _regressed(p, q, k, moments, len(quiet))
        size, to_come, noise, p_noise = (
            size + back,
            to_come + (size - raw) / 2 + back,
            doubt * noise,
            doubt * p_noise,
        )
    numbers = raw, size, noise * _wander(span), p_size, p_noise * _wander(span), to_come, t[until], peaks
    return shape, *numbers


def _wander(seconds):
    return min((seconds / 2) ** 0.4, 3)


def _changes(p, q, k):
    return np.array(
        [(y[k + 1] - y[k - 1], y[k + 2] - y[k + 1] + y[k - 1] - y[k - 2]) for y in (q, p)]
    ).ravel()


def _quiet_changes(t, p, q, k):
    rows = [j for j in range(2, len(t) - 2) if abs(j - k) > 2 and t[j + 2] - t[j - 2] == 4]
    changes = np.array([_changes(p, q, j) for j in rows]).reshape(-1, 2, 2)
    for _ in range(3 * bool(rows)):
        limits = 6 * np.abs(changes).mean(axis=(0, 2), keepdims=True)
        changes = changes[(np.abs(changes) <= limits).all(axis=(1, 2))]
    return changes.reshape(-1, 4)


def _regressed(p, q, k, moments, count):
    """Ridge regressions: of Q's change on those beside it and on P's, and of P's on those beside it."""
    changes = _changes(p, q, k)
    usual = np.clip(changes, -6 * np.sqrt(moments.diagonal()), 6 * np.sqrt(moments.diagonal()))
    results = []
    for target, regressors in ((0, [1, 2]), (2, [3])):
        weights, gram = np.zeros(4), moments[np.ix_(regressors, regressors)]
        if count:
            weights[regressors] = np.linalg.solve(
                gram + np.diag(gram.diagonal()) * 8 / count, moments[target, regressors]
            )
        weights[2] = np.clip(weights[2], -0.5, 0.5)
        residual = np.eye(4)[target] - weights
        results += [changes[target] - weights @ usual, np.sqrt(residual @ moments @ residual)]
    early, late = p[k - 1] - p[k - 2], p[k + 2] - p[k + 1]
    ramp = 2 * min(early, late, key=abs)
    if early * late > 0 and ramp**2 > 4 * moments[3, 3]:
        results[2] = min(results[2], changes[2] - ramp, key=abs)
    return results


def hours(t, p, q):
    """For each hour of one series: the mean of S, and its largest change over two rows."""
    s = p + 1j * q
    before = s[np.maximum(np.arange(len(s)) - 2, 0)]
    found = {}
    for hour in np.unique(t // 3600):
        (rows,) = np.nonzero(t // 3600 == hour)
        largest = rows[np.abs(s - before)[rows].argmax()]
        found[int(hour)] = s[rows].mean(), s[largest] - before[largest]
    return found
