"""Finding the hour in which the wiring changed, by comparing each hour with the same hour a day before.

Load and sun move all phases together, and mostly by day. A change of wiring multiplies the power of some
phases by a fixed complex factor, at night too. So each hour proposes the change that would explain it, and
all the hours of the following day vote.
"""

import math
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pvkern._arrays import Bools, Floats, Ints
from pvkern._kernels import layout
from pvkern.signal.advice import Miswiring
from pvkern.signal.wiring import TYPICAL

Complex: TypeAlias = NDArray[np.complex128]

TINY = 1e-9  # kVA, so that every power has a logarithm
_NEAR = 0.45  # in log S: an hour further than this from an explanation does not vote for it
_SHARED = 0.25  # the weight of a change in size that all phases share, as on a weekend
_LEAST_RATIO = math.log(1.17)
_LARGE_RATIO = math.log(1.4)  # load seldom moves the phases' shares so far, nor all of them in an instant
_HUGE_RATIO = math.log(1.8)  # nor all of them so far across a gap
_IN_PHASE = 0.04  # radians, by which a jump may turn S and still be a ratio's
_STEADY = 0.02  # in log S: hours that agree so well tell a ratio better than one jump does
_ABRUPT = 300  # seconds
_SHARP = 0.25  # of a jump: how closely a change must explain it
_WHOLE_DAY, _HALF_DAY, _FEWEST_HOURS = 20, 12, 3  # of votes
_SAME_CHANGE = 6  # hours


class Hours(NamedTuple):
    """Hours in order, each with data in all phases."""

    hour: Ints
    """Since 1970."""
    power: Complex
    """The mean of S, `(hours, phases)`, like all that follow."""
    jump_at: Floats
    abrupt: Bools
    before: Complex
    after: Complex
    """The second of the hour's largest jump, whether no gap lies in it, and S on each side of it."""

    @classmethod
    def of(cls, day: int, sums: Floats) -> "Hours":
        """From a day's `hours`, which `_kernels.layout` describes."""
        whole = np.flatnonzero(sums[:, :, layout.HOUR_SECONDS].all(axis=1))
        rows = sums[whole].transpose(2, 0, 1)
        power, before, after = (
            rows[p] + 1j * rows[p + 1] for p in (layout.HOUR_P, layout.P_BEFORE, layout.P_AFTER)
        )
        jumps = rows[layout.JUMP_AT], rows[layout.JUMP_TOOK] <= _ABRUPT, before, after
        return cls(24 * day + whole, power / rows[layout.HOUR_SECONDS] + TINY / 2, *jumps)

    def take(self, rows: slice | Bools) -> "Hours":
        return Hours._make(column[rows] for column in self)

    def joined(self, later: "Hours") -> "Hours":
        return Hours._make(map(np.concatenate, zip(self, later, strict=True)))


class Change(NamedTuple):
    second: int
    miswiring: Miswiring
    """Of the time after it, against the time before."""
    improvement: float
    """How much more like an ordinary, balanced load it made the feeder."""


def _swaps(phases: int, turn: complex) -> tuple[Ints, Complex]:
    """Each order of the currents, and the factors by which that turns the phases' power."""
    orders = list(permutations(range(3))) if phases == 3 else [tuple(range(phases))]
    ways = [(order, turn) for order in orders]
    # Two voltages that change places look like two currents that do, with the rotation reversed.
    ways += [(order, 1 / turn) for order in orders if sum(k != c for k, c in enumerate(order)) == 2]
    factors = [[way ** (k - c) for k, c in enumerate(order)] for order, way in ways]
    return np.array([order for order, _ in ways]), np.array(factors, np.complex128)


def _distance(log_ratio: Complex, heed: Floats) -> Floats:
    """From no change. What the phases share counts `heed` times."""
    size, angle = log_ratio.real, (log_ratio.imag + math.pi) % math.tau - math.pi
    shared = angle.mean(axis=-1) ** 2 + _SHARED * size.mean(axis=-1) ** 2
    distance: Floats = np.sqrt(size.var(axis=-1) + angle.var(axis=-1) + heed * shared)
    return distance


def _relative(sizes: Floats) -> Floats:
    """Log ratios less that of the phase which changed least; zero where that leaves little."""
    relative = sizes - np.take_along_axis(sizes, np.abs(sizes).argmin(axis=-1, keepdims=True), -1)
    return np.where(np.abs(relative) < _LEAST_RATIO, 0.0, relative)


def _jump_ratios(hours: Hours) -> Complex:
    """The log of S's factor in each hour's largest jump; zero in the phases that had no part in it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.nan_to_num(np.log(hours.after / hours.before), nan=0.0, posinf=0.0, neginf=0.0)
    largest = np.abs(hours.after - hours.before).argmax(axis=1, keepdims=True)
    together = np.abs(hours.jump_at - np.take_along_axis(hours.jump_at, largest, 1)) <= 1
    return np.where(together & hours.abrupt, logs, 0.0)


def _proposals(log_ratios: Complex, jumps: Complex) -> tuple[Ints, Complex]:
    """Changes that would explain an hour or a jump: the swap, and the log of each current's factor."""
    swap = np.abs(np.sin(log_ratios.imag)).max(axis=2).argmin(axis=0)
    own = log_ratios[swap, np.arange(len(swap))]
    logs = _relative(own.real) * (swap == 0)[:, None] + 1j * math.pi * (np.cos(own.imag) < 0)
    real = jumps[(np.abs(jumps.imag) < _IN_PHASE).all(axis=1)].real
    shared = np.repeat(own.real.mean(axis=1, keepdims=True), own.shape[1], axis=1)
    ratios = np.vstack(
        [np.where(np.abs(real) < _LEAST_RATIO, 0.0, real), shared[abs(shared[:, 0]) > _HUGE_RATIO]]
    )
    swap, logs = np.append(swap, np.zeros(len(ratios), int)), np.vstack([logs, ratios])
    changing = (swap != 0) | logs.any(axis=1)
    return swap[changing], logs[changing]


def _confirmed(hours: Hours, jumps: Complex, orders: Ints, factors: Complex) -> Bools:
    """For each proposal and hour, whether the largest jump was just what the change would have made."""
    expected = hours.before[:, orders].transpose(1, 0, 2) * factors[:, None]
    explained = hours.abrupt & (np.abs(hours.after - expected) < _SHARP * np.abs(hours.after - hours.before))
    spared = np.abs(jumps) < _LEAST_RATIO / 2
    return np.asarray(np.where(factors[:, None] == 1, spared, explained).all(axis=2))


def _ordinariness(power: Complex) -> Floats:
    """How much each phase's power is like a load's, in direction and in its share."""
    size, off = np.log(np.abs(power).mean(axis=0)), np.angle(power) - TYPICAL
    # The second term holds for export too.
    likeness: Floats = (np.cos(off) + np.cos(2 * off)).mean(axis=0) - np.abs(size - np.median(size))
    return likeness


def _tap_ratio(gain: float) -> float:
    """A CT's taps are in simple proportion."""
    simple = Fraction(max(gain, 1 / gain)).limit_denominator(5 if 0.5 < gain < 2 else 2) ** (
        1 if gain > 1 else -1
    )
    return float(simple) if abs(simple / gain - 1) < 0.05 else gain


class _Ballot:
    """Proposed changes, and the votes on each of having happened in each of the hours."""

    def __init__(self, hours: Hours, later: Ints, earlier: Ints, across: Floats, turn: complex) -> None:
        """The rows `later` vote, each against one of the rows `earlier`, on the rows `across`."""
        self._hours, self._later, self._jumps = hours, later, _jump_ratios(hours)
        self._orders, self._twists = _swaps(hours.power.shape[1], turn)
        logs, self._across = np.log(hours.power), across
        swapped = logs[earlier][:, self._orders].transpose(1, 0, 2) + np.log(self._twists)[:, None]
        self._log_ratios = logs[later] - swapped
        self._swap, self._gains = _proposals(self._log_ratios, self._jumps)
        self._turned = (self._swap[:, None] != 0) | self._gains.imag.any(axis=1, keepdims=True)
        self._factors = np.exp(self._gains) * self._twists[self._swap]
        self._alike = (
            np.abs(np.log(self._factors / self._factors[:, :1])).max(axis=1, keepdims=True) < _LEAST_RATIO
        )
        heed = np.where(self._turned | self._alike, 1.0, 0.1)  # else the other phases are the yardstick
        self._changed = _distance(self._log_ratios[self._swap] - self._gains[:, None], heed)
        self._unchanged = _distance(self._log_ratios[0], heed)
        self._ayes = self._changed < np.minimum(self._unchanged / 2, _NEAR)

    def winner(self, candidates: Bools, last: Miswiring | None) -> tuple[int, int, bool] | None:
        """The first change in the `candidates`: its proposal and row, and if a jump confirms it."""
        hours, across, turned, alike = self._hours, self._across, self._turned, self._alike
        ayes, voters = self._ayes @ across, across.sum(axis=0)
        noes = (self._unchanged < np.minimum(self._changed / 2, _NEAR)) @ across
        carried = (ayes > noes) & (ayes >= np.maximum(voters / 5, _FEWEST_HOURS))
        if not (last or carried.any()):
            return None
        confirmed = _confirmed(hours, self._jumps, self._orders[self._swap], self._factors)
        clear = (ayes > 3 * noes) & (3 * ayes >= voters)
        # Sun and load do to all phases alike what only wiring does to some, so that takes more evidence.
        size, hidden = np.abs(self._gains.real).max(axis=1, keepdims=True), ~hours.abrupt.all(axis=1)
        large, unanimous = size > _LARGE_RATIO, (ayes > 10 * noes) & (2 * ayes > voters)
        with_jump = ~alike | ((voters >= _HALF_DAY) & (turned | (large & clear)))
        in_gap = hidden & unanimous & (~alike | (size > _HUGE_RATIO))
        without = (turned | (large & ~alike) | in_gap) & (voters >= _WHOLE_DAY) & clear
        carried &= np.where(confirmed, with_jump, without)
        leaning = (self._unchanged - self._changed) / (self._unchanged + self._changed + 1e-9)
        merit = leaning @ (across + (self._later[:, None] == np.arange(len(voters))) / 2)
        if last:  # a jump that just undoes it needs only that the hours lean its way
            undoes = (np.abs(self._factors * last.gains - 1) < _LEAST_RATIO / 2).all(axis=1, keepdims=True)
            carried |= undoes & confirmed & (merit > 0)
        if not (carried := carried & candidates).any():
            return None
        merit = np.where(carried, merit + 6 * confirmed + 2 * hidden, -np.inf)
        rows = merit.argmax(axis=1)
        first = rows <= rows[carried.any(axis=1)].min() + _SAME_CHANGE
        best = int(np.where(first, merit.max(axis=1), -np.inf).argmax())
        return best, int(rows[best]), bool(confirmed[best, rows[best]])

    def enact(self, best: int, row: int, confirmed: bool) -> tuple[Change, Hours]:
        hours, swap, gains = self._hours, self._swap[best], self._gains[best]
        rescaled, signs = gains.real != 0, np.where(gains.imag, -1.0, 1.0)
        votes = self._log_ratios[swap, self._ayes[best] & (self._across[:, row] > 0)].real
        if len(votes) and not rescaled.all():
            votes = votes - votes[:, ~rescaled].mean(axis=1, keepdims=True)  # less the day's load
        sizes = np.median(votes, axis=0) if len(votes) else gains.real
        steady = (
            len(votes) and not rescaled.all() and np.median(np.abs(votes - sizes), axis=0).max() < _STEADY
        )
        if confirmed and rescaled.any() and not steady:
            sizes = np.log(np.abs(np.where(rescaled, hours.after[row] / hours.before[row], 1.0)))
        low, high = sizes.min(), sizes.max()
        # What one phase gains and another loses is load that was moved.
        rescaled &= (np.abs(sizes) > _LEAST_RATIO) & (abs(high + low) > (high - low) / 3)
        ratios = [
            _tap_ratio(math.exp(size)) if own else 1.0 for size, own in zip(sizes, rescaled, strict=True)
        ]
        order, touched = self._orders[swap], self._factors[best] != 1
        factors = signs * np.exp(sizes) * self._twists[swap]
        now = np.vstack([hours.power[:row, order] * factors, hours.power[row:]])
        was = (now / factors)[:, order.argsort()]
        phase = (np.abs(hours.after[row] - hours.before[row]) * touched).argmax()
        change = Change(
            int(max(hours.jump_at[row, phase], hours.hour[row] * 3600 - 1)),
            Miswiring(order.tolist(), (signs * ratios).tolist()),
            float((_ordinariness(now) - _ordinariness(was))[touched].mean()),
        )
        others = np.arange(len(hours.hour)) != row  # that hour is a mixture
        return change, hours._replace(power=now).take(others)


def _unlike(ratios: Complex) -> Bools:
    """Which hours differ from the day before by enough that they could vote for a change."""
    sizes = np.abs(ratios)
    low, high = sizes.min(axis=1), sizes.max(axis=1)
    unlike: Bools = (
        (high > 1.1 * low) | (high > 1.25) | (low < 0.8) | (ratios.real < 0.85 * sizes).any(axis=1)
    )
    return unlike


def find_change(
    hours: Hours, since: float, last: Change | None, turn: complex, final: bool
) -> tuple[Change, Hours] | None:
    """The first change after the second `since` and the `last`, and the hours as if it had always held.

    `turn` leads from one phase's voltage to the next. Unless `final`, a change waits for a day of votes.
    """
    rows, hour_of_day = np.arange(len(hours.hour)), hours.hour % 24
    same_hour = (hour_of_day[:, None] == hour_of_day) & (rows[:, None] > rows)
    (later,) = same_hour.any(axis=1).nonzero()
    earlier = (same_hour[later] * rows).max(axis=1, initial=0)
    across = ((earlier[:, None] < rows) & (rows < later[:, None])).astype(float)
    voters, ripe = across.sum(axis=0), final | (rows + 24 < len(rows))
    candidates = (hours.hour * 3600 > max(since, last.second if last else since)) & (voters >= _FEWEST_HOURS)
    rescaled = last.miswiring if last and any(abs(gain) != 1 for gain in last.miswiring.gains) else None
    doubtful = 2 * (_unlike(hours.power[later] / hours.power[earlier]) @ across) > voters
    if not (candidates & ripe & (doubtful | bool(rescaled))).any():
        return None  # as on most days, which so cost little
    ballot = _Ballot(hours, later, earlier, across, turn)
    winner = ballot.winner(candidates, rescaled)
    return ballot.enact(*winner) if winner and ripe[winner[1]] else None
