import json
import pickle
from dataclasses import fields

import numpy as np
import pytest

from pvkern.errors import InputError
from pvkern.io.options import ReadKeywords, ReadOptions
from pvkern.signal.corrections import apply_options
from pvkern.signal.phasors import Phasors

PHASORS = Phasors(np.arange(5), *np.random.default_rng(0).uniform(1, 300, (4, 3, 5)))


def test_ratios_and_polarity_follow_the_files_channels_through_the_pairing():
    options = ReadOptions(pt_ratio=60, ct_ratio=(10, 20, 30), reverse_ct=2, pairing=(2, 3, 1))
    result = apply_options(PHASORS, options)
    np.testing.assert_array_equal(result.v_mag, 60 * PHASORS.v_mag)
    np.testing.assert_array_equal(result.v_ang, PHASORS.v_ang)
    np.testing.assert_array_equal(result.i_mag, PHASORS.i_mag[[1, 2, 0]] * [[-20], [30], [10]])
    np.testing.assert_array_equal(result.i_ang, PHASORS.i_ang[[1, 2, 0]])
    assert apply_options(PHASORS, ReadOptions(tz="UTC")) is PHASORS


@pytest.mark.parametrize("options", [{"ct_ratio": (1, 2)}, {"reverse_ct": 4}, {"pairing": (2, 1)}])
def test_options_for_other_phases_than_the_record_has(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}=.*record has 3"):
        apply_options(PHASORS, ReadOptions(**options))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("device", 3),
        ("device_pattern", "("),
        ("columns", ["L1MAG"]),
        ("columns", {"L4MAG": "a"}),
        ("angle_unit", "grad"),
        ("tz", "Mars/Olympus"),
        ("date_order", "ydm"),
        ("decimal", ";"),
        ("encoding", "base64"),
        ("pt_ratio", 0),
        ("pt_ratio", ()),
        ("ct_ratio", (1, np.nan, 1)),
        ("reverse_ct", 0),
        ("reverse_ct", True),
        ("pairing", (1, 1, 2)),
        ("pairing", (2, 3, 4)),
        ("status_mask", -1),
        ("missing", [[1]]),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(InputError, match=name):
        ReadOptions(**{name: value})


def test_settings_are_json_and_hold_all_but_the_choice_of_device():
    options = ReadOptions(device="a", columns={"l1mag": "x"}, reverse_ct=np.array([3, 1]), missing="-999")
    assert pickle.loads(pickle.dumps(options)) == options
    settings = options.settings()
    assert json.loads(json.dumps(settings)) == settings
    assert settings == ReadOptions(columns={"L1MAG": "x"}, reverse_ct=(1, 3), missing=-999).settings()
    names = {field.name for field in fields(ReadOptions)}
    assert (
        names
        == set(ReadKeywords.__annotations__)
        == {*settings, "device", "device_pattern", "device_folders"}
    )
