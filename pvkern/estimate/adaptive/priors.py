"""What is believed of any feeder before its record is seen.

Sizes are standard deviations, as shares of the feeder's own load or of its PV in full sun. Those of the
errors and shapes are only starting points: the record's marginal likelihood rescales each, as far as its
doubt allows. A fitted model keeps all that it needs, so changing a value here does not change a saved model.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Priors:
    # The load's daily shape: a midday rise, as at work, and peaks in the morning and evening, as in homes.
    rise: float = 0.34
    """Expected, as a share of the load at night. Only this tells load from PV on equally sunny days."""
    rise_spread: float = 0.1
    workday_rise: float = 0.22
    workday_rise_spread: float = 0.13
    rise_exponent: float = 0.2
    """How the expected rise grows with the size of the rest of the load's shape."""
    workday_level: float = 0.1
    morning_peak: float = 0.06
    evening_peak: float = 0.1
    shape: float = 0.5
    workday_shape: float = 0.05
    harmonic_decay: float = 0.75
    """Harmonic k has a size of k to the minus this. It falls slowly, as timetables switch loads in steps."""
    trend: float = 0.055
    """Over a fortnight. As winter comes the sun fades and the load grows, which must not pass for PV."""
    follows_q: float = 0.045
    """How much of the load one standard deviation of Q may explain."""
    per_degree: float = 0.015

    # The load's departures from that shape. They are larger in the hours in which it is larger.
    load_exponent: float = 0.5
    level: float = 0.04
    midday_level: float = 0.02
    """A whole day's midday rise is larger or smaller: a holiday, or a hot day."""
    wander: float = 0.06
    midday_wander: float = 0.015
    hourly_noise: float = 0.015
    quick: float = 0.015
    midday_quick: float = 0.02
    white: float = 0.7
    """Uncorrelated from row to row, as a multiple of the quick error."""

    # PV against its proxy.
    clearness_hours: float = 1.5
    """Over which the proxy's weather stands for the region's."""
    facing: float = 0.1
    """The arrays may face other ways than the proxy does, and so start and stop up to two hours apart."""
    tilt: float = 0.025
    bow: float = 0.25
    curve: float = 0.8
    """Tilted panels gain more from a clear sky than level ones, and inverters clip."""
    unbend_flat: float = 0.6
    """The share of a flattening curve's effect on PV's mean that is taken back."""
    curved_error: float = 0.02
    """The slow error at which half of a steepening curve's is."""
    like_error: float = 0.013
    """A proxy with smaller slow errors than this is likely to face and respond as PV does, too."""
    passing_spread: float = 0.3
    passing_loss: float = 5.0
    """The proxy's passing clouds are the less PV's own, the larger PV's slow errors are."""
    own_weather: float = 0.72
    """The variance of the proxy's weather that is its own, against that of PV's slow errors."""
    peer_errors: float = 4.0
    """Between like sites, the most that those errors' variance is against that of passing clouds."""
    attenuation: float = 0.012
    attenuation_by_error: float = 0.2
    """How far PV's response to the weather may differ from its mean, with the size of its slow errors."""
    nameplate_share: float = 0.95
    nameplate_spread: float = 0.22

    # PV's departures from that.
    gain: float = 0.02
    gain_hours: float = 12.0
    drift: float = 0.2
    drift_hours: float = 2.0
    largest_error: float = 0.22
    """Of those two together. PV lies between nothing and a clear sky's, so any more is the load's."""
    hourly_cloud: float = 0.03
    cloud: float = 0.03
    hourly_broken_cloud: float = 0.6
    broken_cloud: float = 3.0
    """As a multiple of the proxy's own roughness: its clouds are not quite the feeder's."""

    doubt: float = 0.7
    """Of the logarithm of each size: a factor of two either way is unremarkable."""
    midday_doubt: float = 0.5
    """Less, or the load would be blamed for the proxy's errors, which fall in the same hours."""
    pv_doubt: float = 0.6
    facing_doubt: float = 1.0
    shared_doubt: float = 0.45
    """For all of the load's sizes together, or all of PV's: a feeder is quiet or noisy in every way."""

    # For the band alone: what no record can reveal.
    sun_driven_load: float = 0.008
    """Cooling and lighting follow the sun a little, so the capacity is never known better than this."""
    own_error: float = 0.7
    """Of the smoother's error. A few large errors swell the variances, and most rows err by less."""
    unseen: float = 0.021
    """PV that departs from the proxy in the same way every day looks like load."""
    unseen_by_error: float = 0.33
    inflation: float = 0.9
    """Of the coefficients' errors, with a perfect proxy. The priors are wider than most feeders need."""
    inflation_by_error: float = 20.0
    """A poor proxy misleads for days on end, so the coefficients are less sure than their errors say."""
    unseen_by_facing: float = 0.4

    def for_clear_sky(self) -> "Priors":
        """All of the weather is then error, and an overcast lasts for much of a day."""
        return replace(self, **_CLEAR_SKY)


_CLEAR_SKY = {
    "rise": 0.3,
    "rise_exponent": 0.5,
    "workday_rise_spread": 0.19,
    "evening_peak": 0.05,
    "follows_q": 0.06,
    "workday_rise": 0.37,
    "rise_spread": 0.08,
    "shape": 0.3,
    "gain": 0.3,
    "gain_hours": 8.0,
    "drift": 0.05,
    "largest_error": 0.6,
    "hourly_cloud": 0.08,
    "cloud": 0.1,
    "hourly_broken_cloud": 0.1,
    "broken_cloud": 0.1,
    "bow": 0.3,
    "unseen": 0.07,
    "own_error": 1.0,
    "inflation": 1.0,
    "inflation_by_error": 1.5,
    "unseen_by_error": 0.1,
}
PRIORS = Priors()

BUSIEST_HOUR, BUSY_HOURS = 13.0, 4.5
MORNING, EVENING = (7.5, 1.3), (18.5, 2.2)
"""The middle and the standard deviation of each bell curve, in hours."""
HARMONICS = 11
LEVEL_HOURS, WANDER_HOURS, QUICK_HOURS, CLOUD_HOURS = 48.0, 2.0, 1 / 3, 0.25
"""For how long each kind of error is remembered."""
DAY_DEGREES_OF_FREEDOM = 15.0
"""Days differ in how erratic they are, as in Student's t, so that a few bad ones cannot spoil the fit."""
COOLING_ABOVE_C = 18.0
BLIND_GAIN, BLIND_DRIFT, BLIND_CLOUD = 0.25, 0.2, 0.1
"""PV's errors, as shares of a clear day's, where the proxy cannot be used."""
