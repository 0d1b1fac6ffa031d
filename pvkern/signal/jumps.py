"""What one jump in Q looks like, taken by itself: a bank's, a motor's, a load's or noise."""

from enum import Enum, auto
from typing import NamedTuple

from pvkern._kernels import layout

LEAST = 0.7
"""Of the threshold, for a size that has been seen: volt-var control takes back up to 15 % of a step."""
_LEAST_NEW = 0.82  # the same for a new size, which only noise can excuse

# In standard errors. Single loads give a phase's noise long tails, which the mean of the phases lacks.
NOTICED, LIKELY, _SURE, _BEYOND_DOUBT, CERTAIN = 4.0, 5.0, 6.0, 7.0, 11.0
_MARGIN = 2.5  # by which a step on all phases may miss the threshold, and one on a single phase must pass it
_MOVED = 3.0  # for P

# Ratios of the step in P to that in Q. A bank's is −0.01 to −0.08, because it raises the voltage.
_INRUSH = 0.18  # a motor that starts has 0.2 to 0.3
_LOAD = 0.6
_ORDINARY_LOAD = 0.9  # a power factor of 0.67: no bank need have switched with it

_IMBALANCE = 0.03  # between the phases of a bank, from their voltages


class Verdict(Enum):
    BANK = auto()
    DOUBTFUL = auto()  # it is reported, and compensated only if a bank of its size is known
    IF_KNOWN = auto()  # the same, but else it is not even reported
    FAINT = auto()  # like a bank's, but noise could have made it
    SUSPECT = auto()  # unlike a bank's, but it may hide one
    INRUSH = auto()
    LOAD = auto()


class Jump(NamedTuple):
    """A row of `jumps`, which `_kernels.layout` describes."""

    shape: float
    raw: float
    size: float
    noise: float
    p_size: float
    p_noise: float
    to_come: float
    until: float
    peaks: float

    @property
    def in_gap(self) -> bool:
        return self.shape in (layout.SHORT_GAP, layout.LONG_GAP)

    @property
    def disturbed(self) -> bool:
        return self.shape in (layout.DISTURBED, layout.UNSETTLED)

    @property
    def unsure(self) -> bool:
        """Whether only noise lets it pass for a bank's."""
        return self.p_size / self.size > _LOAD * 2 / 3 or abs(self.size) < _BEYOND_DOUBT * self.noise

    def verdict(self, threshold: float, *, ganged: bool, known: bool) -> Verdict:
        """`ganged` if it is the mean of phases that jumped together, and `known` if its size is a bank's."""
        size, ratio = abs(self.size), self.p_size / self.size
        moved = _MOVED if ratio > _ORDINARY_LOAD else LIKELY  # no load has another ratio, but noise may
        if abs(ratio) > _LOAD and abs(self.p_size) > moved * self.p_noise:
            if self.in_gap:
                return Verdict.IF_KNOWN
            beyond_doubt = ratio > _ORDINARY_LOAD and abs(self.p_size) > _BEYOND_DOUBT * self.p_noise
            return Verdict.LOAD if beyond_doubt else Verdict.SUSPECT
        if self.shape == layout.LONG_GAP or self.shape == layout.SUDDEN or self.disturbed:
            # What stays of a motor's start is its running load, whose P a cloud may hide.
            hidden = self.shape == layout.UNSETTLED or abs(self.p_size) + 2 * self.p_noise > size
            return Verdict.SUSPECT if size < threshold or (self.disturbed and hidden) else Verdict.DOUBTFUL
        if not self.in_gap and self.size > 0 and self.p_size > max(_INRUSH * size, NOTICED * self.p_noise):
            return Verdict.INRUSH
        if size >= (LIKELY * self.noise if known else self._least(threshold, ganged)):
            return Verdict.BANK
        return Verdict.DOUBTFUL if self.in_gap and size >= threshold else Verdict.FAINT

    def _least(self, threshold: float, ganged: bool) -> float:
        """For a step of a new size."""
        if ganged:
            return max(threshold - _MARGIN * self.noise, _LEAST_NEW * threshold, LIKELY * self.noise)
        return max(min(threshold + _MARGIN * self.noise, CERTAIN * self.noise), threshold, _SURE * self.noise)

    def in_phase(self, own: "Jump") -> tuple[float, float]:
        """The step in one of the phases of which this is the mean, and the part of its second before it.

        Each is drawn towards the mean, as far as noise can explain the difference.
        """
        own, imbalance = own if own.shape == self.shape else self, (_IMBALANCE * self.size) ** 2
        weight = imbalance / (imbalance + own.noise**2)
        size, to_come = (
            measured
            if abs(measured - mean) >= _BEYOND_DOUBT * own.noise
            else mean + (measured - mean) * weight
            for measured, mean in ((own.size, self.size), (own.to_come, self.to_come))
        )
        return (size, to_come / size) if size * self.size > 0 else (self.size, self.to_come / self.size)
