"""A simulated feeder head with banks and their look-alikes, and the score of a detector on such a record."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from tests.records import SECOND, START


class Truth(NamedTuple):
    """The switchings: a row for each phase. `at` is in seconds from the start, and `phase` counts from 0."""

    at: np.ndarray
    phase: np.ndarray
    kvar: np.ndarray
    bank: np.ndarray


RUNS = ("busy_quiet", "busy_voltvar", "controls_noisy")


def read_truth(path, start):
    """Of one of the `RUNS`."""
    rows = csv.read_csv(path).filter(pc.field("kind") == "capacitor")
    at = (np.asarray(rows["time"].cast(pa.timestamp("ns"))) - start) / np.timedelta64(1, "s")
    return Truth(at, np.asarray(rows["phase"]) - 1, np.asarray(rows["step_kvar"]), np.asarray(rows["device"]))


class Score(NamedTuple):
    found: int
    switchings: int
    false: int
    error_kvar: float


def score(result, truth, least_kvar=95):
    """Of a `Detection`, or a `Reduction` by the second.

    A switching is found if a compensated event of its sign and phase lies within 1.5 s, and a compensated
    event near no switching is false. The true compensation is minus the step by which each bank that is on
    came on, and the error is the RMS difference from that.
    """
    start, events = result.time[0], result.events.filter(result.events["compensated"])
    at = (np.asarray(events["time"]) - start) / np.timedelta64(1, "s")
    near = (np.abs(at[:, None] - truth.at) <= 1.5) & (np.asarray(events["phase"])[:, None] == truth.phase + 1)
    found = (near & (np.asarray(events["step_kvar"])[:, None] * truth.kvar > 0)).any(axis=0)
    changes, standing = np.zeros((len(result.q_kvar), len(result.time) + 1)), {}
    for second, phase, kvar, bank in zip(*truth, strict=True):
        before, standing[bank, phase] = standing.get((bank, phase), 0), max(-kvar, 0)
        _step(changes, phase, second, standing[bank, phase] - before)
    error = result.q_compensated_kvar - result.q_kvar - changes.cumsum(axis=1)[:, :-1]
    counted = np.abs(truth.kvar) >= least_kvar
    rms = float(np.sqrt(np.mean(error**2)))
    return Score(int(found[counted].sum()), int(counted.sum()), int((~near.any(axis=1)).sum()), rms)


def _step(changes, phase, second, size):
    whole, part = int(second), second % 1
    changes[phase, whole] += size * (1 - part)
    changes[phase, whole + 1] += size * part


def _fading(values, seconds):
    """Each value, and what is left of the earlier ones if they fade in so many seconds."""
    kernel = np.exp(-np.arange(8 * seconds) / seconds)
    return np.array([np.convolve(row, kernel)[: len(row)] for row in values])


BANKS = ((315, (0, 1, 2)), (227, (0, 1, 2)), (104, (0, 1, 2)), (172, (0,)))


def load_noise(random, seconds, noise):
    """S of loads that come and go. A `noise` of 1 is about 3 kvar and 7 kW a phase from second to second."""
    kicks = random.standard_t(8, (2, 3, seconds + 1)) * [[1.15], [0.8], [0.95]] * noise
    wander = _fading(9 * kicks[0] + 1j * (2.3 * kicks[0] + 3.2 * kicks[1]), 12)
    return (wander[:, 1:] + wander[:, :-1]) / 2


def clouds(random, seconds):
    """What PV of 1,100 kW a phase loses to them."""
    cover = _fading(_fading(random.normal(0, 1, (1, seconds)), 40), 6)[0]
    return 450 * (1 + np.tanh(cover / cover.std() * 1.3))


def feeder(seed, background, *, apart=55, look_alikes=True, take_back=0.0, banks=BANKS, longest_start=7):
    """Time, Q, P and the `Truth`, with something added to the S of `background` about every `apart` seconds.

    Volt-var control takes back a share of each step in Q within seconds.
    """
    random, seconds = np.random.default_rng(seed), background.shape[1]
    changes, on, rows = np.zeros((3, seconds + 1), complex), [False] * len(banks), []
    at, kinds = random.uniform(30, 60), ["bank", "motor", "load", "trip"]
    while at < seconds - 90:
        kind, sign = (
            random.choice(kinds, p=[0.55, 0.15, 0.2, 0.1]) if look_alikes else "bank",
            random.choice([-1, 1]),
        )
        if kind == "bank":
            bank = random.integers(len(banks))
            on[bank], (kvar, phases) = not on[bank], banks[bank]
            kvar *= (-1 if on[bank] else 1) * random.normal(1, 0.02)
            for phase in phases:
                rows.append((at, phase, step := kvar * random.normal(1, 0.015), bank))
                _step(changes, phase, at, step * (1j - random.uniform(0.01, 0.08)))
        elif kind == "motor":
            inrush, runs = random.uniform(120, 500), at + random.uniform(0.5, longest_start)
            _step(changes, ..., at, inrush * (0.27 + 1j))
            _step(changes, ..., runs, -inrush * (0.11 + 0.9j))
            _step(changes, ..., at := runs + random.uniform(25, 40), -inrush * (0.16 + 0.1j))
        elif kind == "load":
            _step(changes, ..., at, sign * random.uniform(120, 250) * (1 + 1j * random.uniform(0.3, 0.9)))
        else:
            _step(changes, ..., at, sign * random.uniform(100, 900) * (1 + 0.05j))
        at += 30 + random.exponential(apart - 30)
    steps = changes[:, :-1]
    control = take_back * (steps.imag.cumsum(axis=1) - np.exp(-1 / 2) * _fading(steps.imag, 2))
    s = 900 + 300j + background + steps.cumsum(axis=1) - 1j * control
    time = START + np.arange(seconds) * SECOND
    return time, s.imag, s.real, Truth(*map(np.array, zip(*rows, strict=True)))
