"""What is believed of any feeder before its record is seen.

Sizes are standard deviations, as shares of the feeder's own load or of its PV in full sun. Those of the
errors and shapes are only starting points: the record's marginal likelihood rescales each, as far as `DOUBT`
allows. A fitted model keeps all that it needs, so changing a value here does not change a saved model.
"""

from typing import NamedTuple

# The load's daily shape. A feeder is busiest in the early afternoon, more so on working days. Without that
# belief, on a run of equally sunny days, the load's midday rise would be taken for less PV.
BUSIEST_HOUR = 13.0
BUSY_HOURS = 4.5
"""The standard deviation of the bell curve that stands for the midday rise."""
RISE, RISE_SPREAD = 0.25, 0.1
WORKDAY_RISE, WORKDAY_RISE_SPREAD = 0.2, 0.12
WORKDAY_LEVEL = 0.1
HARMONICS = 11
HARMONIC_DECAY = 0.75
"""Harmonic k has a size of k to the minus this. It falls slowly, since timetables switch loads in steps."""
SHAPE, WORKDAY_SHAPE = 0.1, 0.07
FOLLOWS_Q = 0.1
"""How much of the load one standard deviation of Q may explain."""

# The load's departures from that shape, with the hours for which each is remembered.
LEVEL, LEVEL_HOURS = 0.05, 48.0
BUSYNESS = 0.04
"""A whole day's midday rise is larger or smaller: a holiday, or a hot day."""
WANDER, MIDDAY_WANDER, WANDER_HOURS = 0.04, 0.03, 2.0
HOURLY_JITTER = 0.01
FLICKER, MIDDAY_FLICKER, FLICKER_HOURS = 0.015, 0.02, 1 / 3
JITTER = 0.7
"""Uncorrelated from row to row, as a multiple of the flicker."""

# PV against its proxy.
TILT, BOW = 0.05, 0.3
"""The arrays may face further east or west than the proxy's, or lie flatter or steeper."""
ATTENUATION_SPREAD = 0.05
CLOUD_HOURS = 0.25


class ProxyErrors(NamedTuple):
    gain: float
    """Slow, and in proportion to the sun."""
    gain_hours: float
    hourly_haze: float
    haze: float
    """Quick, and there whenever the sun is."""
    hourly_cloud: float
    cloud: float
    """Quick, as a multiple of the proxy's own roughness: its clouds are not quite the feeder's."""
    unseen: float
    """For the band alone: PV that departs from the proxy in the same way every day looks like load."""


MEASURED_PROXY = ProxyErrors(
    gain=0.04, gain_hours=2.0, hourly_haze=0.03, haze=0.03, hourly_cloud=0.6, cloud=0.8, unseen=0.04
)
CLEAR_SKY = ProxyErrors(
    gain=0.3, gain_hours=8.0, hourly_haze=0.08, haze=0.1, hourly_cloud=0.1, cloud=0.1, unseen=0.08
)
"""All of the weather is then error, and an overcast lasts for much of a day."""

DOUBT = 0.7
"""Of the logarithm of each size: a factor of two either way is unremarkable."""
SHARED_DOUBT = 0.7
"""The same, for all of the load's sizes together or all of PV's: a feeder is quiet or noisy in every way."""
DAY_DEGREES_OF_FREEDOM = 15.0
"""Days differ in how erratic they are, as in Student's t, so that an outage cannot spoil the fit."""

SUN_DRIVEN_LOAD = 0.02
"""Cooling and lighting follow the sun a little. No record can tell that from PV, so the capacity is never
known better than this share of the load."""
