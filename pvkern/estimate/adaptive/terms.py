"""The regressors of load and of PV, with their priors.

A term is a sum of features, such as Q or the sunshine, each times a table of the hours. So its fitted
coefficients add up to one table for each feature, and a season needs to keep only those.
"""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats
from pvkern.estimate.adaptive import priors
from pvkern.estimate.adaptive.clock import HOURS
from pvkern.estimate.adaptive.priors import Priors

_VAGUE = 10.0
"""A spread, in loads, that says nothing."""
_MOST_DILUTED = 0.3
_SHIFTS = (1, 2)
"""Hours by which the arrays' day may be earlier or later than the proxy's."""


class Term(NamedTuple):
    tables: dict[str, Floats]
    """By feature: `(24, coefficients)`."""
    spread: float
    mean: float = 0.0

    @property
    def width(self) -> int:
        return int(next(iter(self.tables.values())).shape[1])


class Sizes(NamedTuple):
    """What is believed of the feeder so far."""

    night_kw: float
    load_kw: float
    pv_kw: float
    factors: dict[str, float]
    """By which the record has rescaled each size."""
    curve_kw: float = 0.0


class Daylight(NamedTuple):
    """A usual day of the proxy, by solar hour, and the ways in which the arrays' may differ."""

    usual: Floats
    brightest: Floats
    orientations: Floats
    """`(24, 2)`: a gain that grows from morning to evening, and one that peaks at noon."""
    facings: Floats
    """`(24, k)`: sunshine that comes earlier or later, or is spread wider."""
    weather: float = 0.0
    """The variance of the sunshine about the usual that lasts for hours."""
    passing: float = 0.0
    """That of the rest."""
    exposure: float = 0.0
    """That of PV's slow errors, for each unit of their size squared."""
    curve_offset: float = 0.0
    """How far the curved response lies from the straight line through it, where the sunshine is nothing."""


def bell(middle: float, width: float) -> Floats:
    return np.exp(-0.5 * ((HOURS - middle) / width) ** 2)


def midday() -> Floats:
    """`(24,)`: how much of the load's midday rise each hour has."""
    return bell(priors.BUSIEST_HOUR, priors.BUSY_HOURS)


def daylight(usual: Floats, most: Floats, sky: Floats | None) -> Daylight:
    """From the mean and the most of each hour's sunshine, and a clear sky's mean if the place is known."""
    turn = 2 * np.pi * HOURS / 24
    from_noon = turn - np.angle(usual @ np.exp(1j * turn))
    orientations = np.column_stack((np.sin(from_noon), np.cos(from_noon)))
    facings = [usual * orientations[:, 1]]
    for hours in _SHIFTS:
        later, earlier = np.roll(usual, hours), np.roll(usual, -hours)
        facings += [(later - earlier) / 2, (later + earlier) / 2 - usual]
    table = np.column_stack(facings)
    if sky is not None and sky.any():
        # Many roofs together come near to a level surface, and none generates before sunrise.
        level = sky * (sky @ usual) / (sky @ sky)
        table = np.column_stack(
            (table * np.minimum(sky / (0.1 * sky.max()), 1)[:, None], 2 * (level - usual))
        )
    # Centred, they leave the whole day's capacity to one coefficient.
    energy = usual @ usual
    brightest = np.maximum(most, usual * 0.8 / max(usual.max(), 0.3))
    return Daylight(
        usual,
        brightest,
        orientations - usual**2 @ orientations / energy,
        table - np.outer(usual, usual @ table / energy),
    )


def pv_terms(day: Daylight, sizes: Sizes, prior: Priors, *, clear_sky: bool) -> dict[str, Term]:
    """On the features 1, the sky's clearness over a few hours and its square, and the sunshine itself."""
    usual, pv_kw, ones = day.usual[:, None], sizes.pv_kw, np.ones((24, 1))
    terms = {
        "capacity": Term({"per_sun": ones}, _VAGUE * (sizes.load_kw + pv_kw)),
        "tilt": Term({"per_sun": day.orientations[:, :1]}, prior.tilt * pv_kw),
        "bow": Term({"per_sun": day.orientations[:, 1:]}, prior.bow * pv_kw),
    }
    if clear_sky:  # which changes only with the season, as do cloud and load, so its changes are no evidence
        return terms | {"season": Term({"per_sun": -ones, "base": usual}, pv_kw)}
    error = np.hypot(prior.gain * sizes.factors["gain"], prior.drift * sizes.factors["drift"])
    attenuation = np.hypot(prior.attenuation, prior.attenuation_by_error * error)
    lost = 1 - 1 / (1 + prior.passing_loss * error)
    # The proxy's own weather dilutes net power's response to it. A site like PV's has as much as PV's errors,
    # but one that is far smoother than those, as a model of the sky is, has little.
    errors = error**2 * day.exposure
    own = prior.own_weather * errors / (1 + (errors / (prior.peer_errors * day.passing + 1e-12)) ** 2)
    diluted = min(own / max(day.weather, 1e-9), _MOST_DILUTED)
    # A curve moves PV's mean only by reaching past the record, to no sunshine. That is trusted less where it
    # flattens at the top, as when inverters clip, and most where the proxy is a model, which blurs dull days.
    unbent = prior.unbend_flat if sizes.curve_kw < 0 else 1 / (1 + (error / prior.curved_error) ** 2)
    unlike = error / np.hypot(error, prior.like_error)
    square = usual**2 / (day.brightest[:, None] + 1e-3)
    return terms | {
        "facing": Term(
            {"per_clearness": day.facings}, prior.facing * sizes.factors["facing"] * unlike * pv_kw
        ),
        "attenuation": Term({"base": usual, "per_clearness": -usual}, attenuation * pv_kw, diluted * pv_kw),
        "passing": Term(
            {"per_clearness": usual, "per_sun": -ones}, prior.passing_spread * pv_kw, lost * pv_kw
        ),
        "unbend": Term({"base": usual}, 1e-4 * pv_kw, -unbent * sizes.curve_kw * day.curve_offset),
        "curve": Term(
            {"per_clearness2": square, "per_clearness": -usual},
            prior.curve * sizes.factors["curve"] * unlike * pv_kw,
        ),
    }


def load_terms(sizes: Sizes, prior: Priors) -> dict[str, Term]:
    """On the features 1, whether it is a working day, and the days since the middle of the block."""
    orders = np.arange(1, priors.HARMONICS + 1)
    decay = orders**-prior.harmonic_decay / np.linalg.norm(orders**-prior.harmonic_decay)
    turns = np.outer(2 * np.pi * HOURS / 24, orders)
    harmonics = np.hstack((np.cos(turns) * decay, np.sin(turns) * decay))
    peaks = np.column_stack(
        (prior.morning_peak * bell(*priors.MORNING), prior.evening_peak * bell(*priors.EVENING))
    )
    ones, busy, load, factor = np.ones((24, 1)), midday()[:, None], sizes.load_kw, sizes.factors
    # A load that is flat in other ways, or that Q explains, is expected to rise less at midday too.
    rising = ((factor["shape"] ** 2 + factor["workday_shape"] ** 2) / 2) ** (prior.rise_exponent / 2)
    # A record may show that the expected rise is wrong, but one feeder cannot make it any surer.
    expected, unsure = rising * sizes.night_kw, rising * max(factor["rise"], 1.0) * load
    return {
        "base": Term({"always": ones}, _VAGUE * load),
        "workday_base": Term({"workday": ones}, prior.workday_level * load),
        "rise": Term({"always": busy}, prior.rise_spread * unsure, prior.rise * expected),
        "workday_rise": Term(
            {"workday": busy}, prior.workday_rise_spread * unsure, prior.workday_rise * expected
        ),
        "trend": Term(
            {"per_day": np.column_stack((ones, busy, bell(*priors.EVENING)))}, prior.trend * load / 14
        ),
        "peaks": Term({"always": peaks}, factor["peaks"] * load),
        "workday_peaks": Term({"workday": peaks}, factor["peaks"] * load / 2),
        "shape": Term({"always": harmonics}, prior.shape * factor["shape"] * load),
        "workday_shape": Term({"workday": harmonics}, prior.workday_shape * factor["workday_shape"] * load),
    }


def q_terms(
    usual: Floats, spread_kvar: float, load_kw: float, prior: Priors, *, trusted: bool
) -> dict[str, Term]:
    """Load may follow Q's `usual` day, `(2, 24)`, by another ratio than Q's departures from that."""
    size, day = prior.follows_q * load_kw / spread_kvar, usual - usual.mean()
    if not trusted:  # its usual day may hold PV's vars
        return {"q": Term({"per_kvar": np.ones((24, 1)), **_by_kind(-usual)}, size)}
    return {
        "q": Term({"per_kvar": np.ones((24, 1)), "always": np.full((24, 1), -usual.mean())}, size),
        "usual_q": Term(_by_kind(day), size),
    }


def temperature_terms(usual: Floats, load_kw: float, prior: Priors) -> dict[str, Term]:
    """Heating and cooling, round the clock and by day."""
    when, size = np.column_stack((np.ones(24), midday())), prior.per_degree * load_kw
    hot = np.maximum(usual - priors.COOLING_ABOVE_C, 0).mean(axis=0)
    return {
        "temperature": Term({"per_degree": when, "always": -usual.mean(axis=0)[:, None] * when}, size),
        "cooling": Term({"per_hot_degree": when, "always": -hot[:, None] * when}, size),
    }


def _by_kind(table: Floats) -> dict[str, Floats]:
    return {"always": table[0][:, None], "workday": (table[1] - table[0])[:, None]}
