"""A clear sky, which stands in for a proxy where none was measured."""

from numbers import Integral, Real

import numpy as np

from pvkern._arrays import Floats, Ints
from pvkern._time import MINUTE, as_datetime, as_sorted_ns
from pvkern.errors import InputError, import_extra

_GRID = 5 * MINUTE
"""The sky is computed at multiples of this and interpolated: pvlib takes microseconds for each instant."""
_MOST_POINTS = 288
"""At which one row is sampled."""


def clear_sky(time: Ints, step: int, latitude: float, longitude: float) -> Floats:
    """Global horizontal irradiance under a clear sky, in W/m², by pvlib's Haurwitz model.

    That model needs only the sun's position, so it reads no file. A row's value depends on no other row.

    Args:
        time: `(n,)` increasing UTC stamps, each the start of its row's interval.
        step: The length of each interval, in nanoseconds. The result is the mean over it.
        latitude: Degrees north.
        longitude: Degrees east.
    """
    time = as_sorted_ns(time)
    if isinstance(step, bool) or not isinstance(step, Integral) or step <= 0:
        raise InputError(f"step must be a positive whole number of nanoseconds, not {step!r}")
    _check_degrees(latitude, "latitude", 90)
    _check_degrees(longitude, "longitude", 180)
    pvlib = import_extra("pvlib", "clearsky")
    if not len(time):
        return np.empty(0)

    points = min(-(-step // _GRID), _MOST_POINTS)
    middles = np.array([step * (2 * point + 1) // (2 * points) for point in range(points)])
    before, beyond = np.divmod(time[:, None] + middles, _GRID)
    nodes = np.unique(before)
    nodes = np.union1d(nodes, nodes + 1)
    stamps = import_extra("pandas", "clearsky").DatetimeIndex(as_datetime(nodes * _GRID), tz="UTC")
    zenith = pvlib.solarposition.spa_python(stamps, latitude, longitude)["apparent_zenith"]
    sky = pvlib.clearsky.haurwitz(zenith)["ghi"].to_numpy(np.float64)
    left = nodes.searchsorted(before)
    mean: Floats = (sky[left] + (sky[left + 1] - sky[left]) * (beyond / _GRID)).mean(axis=1)
    return mean


def _check_degrees(value: object, name: str, limit: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= limit:
        raise InputError(f"{name} must be in degrees, from −{limit} to {limit}, not {value!r}")
