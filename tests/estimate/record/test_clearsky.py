import sys

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import InputError, MissingExtraError
from pvkern.estimate.record.clearsky import clear_sky
from tests.estimate.synthetic import DAY, HOUR, MINUTE, START

SAN_DIEGO = 32.88, -117.23


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("place", [SAN_DIEGO, (-33.9, 151.2)])
def test_it_is_the_mean_of_pvlibs_sky_over_each_interval(minutes, place):
    middles = pd.to_datetime(START + np.arange(1440) * MINUTE + MINUTE // 2, utc=True)
    zenith = pvlib.solarposition.get_solarposition(middles, *place)["apparent_zenith"]
    expected = pvlib.clearsky.haurwitz(zenith)["ghi"].to_numpy().reshape(-1, minutes).mean(axis=1)
    sky = clear_sky(np.arange(START, START + DAY, minutes * MINUTE), minutes * MINUTE, *place)
    assert_allclose(sky, expected, atol=1.0)


def test_it_peaks_at_solar_noon_and_is_zero_at_night():
    sky = clear_sky(START + np.arange(24) * HOUR, HOUR, *SAN_DIEGO)
    assert sky.argmax() == 19
    assert 950 < sky.max() < 1050
    assert not sky[4:12].any()


def test_a_row_depends_on_no_other():
    time = START + np.cumsum(np.random.default_rng(0).integers(1, 40 * MINUTE, 100))
    whole = clear_sky(time, 15 * MINUTE, *SAN_DIEGO)
    for rows in (slice(0, 1), slice(3, None, 7), slice(0, 0)):
        assert_array_equal(clear_sky(time[rows], 15 * MINUTE, *SAN_DIEGO), whole[rows])


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((0, 0, 0), "step"),
        ((60.0, 0, 0), "step"),
        ((HOUR, 91, 0), "latitude"),
        ((HOUR, np.nan, 0), "latitude"),
        ((HOUR, 0, "117W"), "longitude"),
        ((HOUR, 0, 243), "longitude"),
    ],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(InputError, match=name):
        clear_sky(np.array([START]), *arguments)


def test_without_pvlib_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(MissingExtraError, match="clearsky"):
        clear_sky(np.array([START]), HOUR, *SAN_DIEGO)
