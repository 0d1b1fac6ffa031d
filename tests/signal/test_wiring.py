"""Set-up mistakes are named with the option that mends them, and never corrected. The data is simulated."""

import ast
import re
from itertools import permutations

import numpy as np
import pytest

from pvkern import Phasors, PvkernWarning, interval_mean, reduce
from pvkern.simulate import Feeder
from tests import records


@pytest.fixture(scope="module")
def sunny_day():
    """A frame a second from a feeder that exports at noon."""
    truth = Feeder(1).truth("1s")
    assert truth.p_kw.min() < -2000
    return truth.time, *records.channels_of(
        *(np.tile(total / 3, (3, 1)) for total in (truth.p_kw, truth.q_kvar))
    )


@pytest.fixture(params=["minutes", "day"])
def record(request, sunny_day):
    return sunny_day if request.param == "day" else records.feeder(switchings=[])


def advice(frames, **options):
    """The option that the one warning names."""
    with pytest.warns(PvkernWarning) as caught:
        result = reduce(frames, **options)
    assert result.quality.warnings == tuple(str(warning.message) for warning in caught)
    (message,) = result.quality.warnings
    name, value = re.search(r"pass (\w+)=(.*) \(--", message).groups()
    return {name: ast.literal_eval(value)}


@pytest.mark.parametrize("phases", [[1], [3], [1, 2]])
def test_a_reversed_ct(record, phases):
    time, v_mag, v_ang, i_mag, i_ang = record
    frames = Phasors(time, v_mag, v_ang, i_mag, i_ang + 180 * np.isin([[1], [2], [3]], phases))
    assert advice(frames) == {"reverse_ct": phases}
    records.assert_same(reduce(frames, reverse_ct=phases), reduce(Phasors(*record)))


@pytest.mark.parametrize("tz", [None, "America/Los_Angeles"])
def test_all_cts_reversed_shows_at_night(sunny_day, tz):
    time, v_mag, v_ang, i_mag, i_ang = sunny_day
    assert advice(Phasors(time, v_mag, v_ang, i_mag, i_ang + 180), tz=tz) == {"reverse_ct": [1, 2, 3]}


@pytest.mark.parametrize("order", list(permutations(range(3)))[1:])
@pytest.mark.parametrize("rotation", [[0, 1, 2], [0, 2, 1]])
def test_mispaired_phases(record, order, rotation):
    time, v_mag, v_ang, i_mag, i_ang = record[0], *(channel[rotation] for channel in record[1:])
    frames = Phasors(time, v_mag, v_ang, i_mag[list(order)], i_ang[list(order)])
    records.assert_same(reduce(frames, **advice(frames)), reduce(Phasors(time, v_mag, v_ang, i_mag, i_ang)))


def test_the_wrong_angle_unit(record):
    time, v_mag, v_ang, i_mag, i_ang = record
    radians = time, v_mag, np.radians(v_ang), i_mag, np.radians(i_ang)
    assert advice(Phasors(*radians)) == {"angle_unit": "rad"}
    assert advice(Phasors(*record, angle_unit="rad")) == {"angle_unit": "deg"}
    assert not reduce(Phasors(*radians, angle_unit="rad")).quality.warnings


@pytest.mark.parametrize("hours", [1, 4, 24])
def test_export_by_day_is_no_mistake(sunny_day, hours):
    frames = Phasors(*sunny_day)
    for start in range(0, len(frames), hours * 3600):
        assert not reduce(frames[start : start + hours * 3600], tz="America/Los_Angeles").quality.warnings


def test_a_frozen_channel_is_named_and_timed():
    time, *channels = records.feeder(200)
    channels[2][1, 30 * 120 : 120 * 120] = 170.0
    channels[0][0, 10 * 120 : 40 * 120] = 7200.0
    with pytest.warns(PvkernWarning, match="^C2MAG stood still"):
        quality = reduce(Phasors(time, *channels)).quality
    assert quality.frozen_seconds == {"C2MAG": pytest.approx(90)}


def test_a_phase_with_no_frames_and_frames_too_slow_for_detection():
    time, *channels = records.feeder()
    with pytest.warns(PvkernWarning, match="5 s apart"):
        reduce(Phasors(time, *channels)[::600])
    channels[3][2] = np.nan
    with pytest.warns(PvkernWarning, match="phase 3 has no usable frame"):
        reduce(Phasors(time, *channels))


def test_advice_replaces_the_options_that_were_given():
    time, v_mag, v_ang, i_mag, i_ang = records.feeder()
    right = Phasors(time, v_mag, v_ang, i_mag, i_ang)
    frames = Phasors(time, v_mag, v_ang, i_mag[[1, 0, 2]], i_ang[[1, 0, 2]] + [[180], [0], [0]])
    assert advice(frames, pairing=(2, 1, 3)) == {"reverse_ct": [1]}
    assert advice(frames, pairing=(1, 3, 2), reverse_ct=1) == {"pairing": (2, 1, 3)}
    for name, value in (("pairing", (2, 1, 3)), ("reverse_ct", 2)):
        with pytest.warns(PvkernWarning, match=f"leave out {name}"):
            reduce(right, **{name: value})


@pytest.mark.parametrize(("unit", "size"), [("ms", 10**6), ("us", 10**3)])
def test_integer_stamps_in_another_unit_are_warned_of(unit, size):
    time, *channels = records.feeder()
    for call in (lambda t: reduce(Phasors(t, *channels)), lambda t: interval_mean(t, channels[0], "1s")):
        with pytest.warns(PvkernWarning, match=rf"datetime64\[{unit}\]"):
            call(time // size)
