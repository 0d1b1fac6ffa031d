"""Ratios, polarity and pairing, for all time or for periods. The data is simulated."""

import json
from datetime import UTC, date, datetime

import numpy as np
import pyarrow.parquet as pq
import pytest

from pvkern import InputError, Phasors, PvkernWarning, Reducer, reduce
from pvkern.cli import parser
from pvkern.signal.corrections import Corrections, apply_options
from tests import records
from tests.records import assert_same

FROM, UNTIL = "2024-06-10T06:14:30Z", "2024-06-10T06:15:20.5Z"
PERIOD = f"{FROM}/{UNTIL}"
MENDS = {
    "reverse_ct": {PERIOD: 3},
    "pairing": {FROM: (2, 1, 3)},
    "ct_ratio": {"..": 4, PERIOD: (4, 8, 4)},
    "pt_ratio": {f"../{UNTIL}": 2},
}


def miswired():
    """Frames that `MENDS` turns into those of `records.phasors()`."""
    time, v_mag, v_ang, i_mag, i_ang = records.feeder()
    start, end = 30 * 120, round(80.5 * 120)
    for channel in (i_mag, i_ang):
        channel[:, start:] = channel[[1, 0, 2], start:]
    i_mag[:, start:end] /= [[1], [2], [-1]]
    v_mag[:, :end] /= 2
    return Phasors(time, v_mag, v_ang, i_mag / 4, i_ang)


def test_periods_apply_to_arrays_files_and_stores(tmp_path):
    right, frames = reduce(records.phasors()), miswired()
    assert_same(reduce(frames, **MENDS), right)
    pq.write_table(records.as_table(frames), tmp_path / "a.parquet")
    with records.any_warning():  # of the negative magnitudes
        for reused in (0, 1):
            result = reduce(tmp_path / "a.parquet", store=tmp_path / "store", **MENDS)
            assert result.quality.files_reused == reused
        assert_same(reduce(tmp_path / "store", **MENDS), right)


def test_periods_apply_to_frames_in_any_order():
    order = np.random.default_rng(0).permutation(150 * 120)
    mended = apply_options(miswired()[order], Corrections.of(MENDS))
    np.testing.assert_array_equal(mended.i_mag, records.phasors()[order].i_mag)


def test_a_reducer_applies_them_and_keeps_them_when_saved(tmp_path):
    frames, reducer, parts = miswired(), Reducer(**MENDS), []
    for start in range(0, len(frames), 2500):
        parts.append(reducer.push(frames[start : start + 2500]))
        reducer.save(tmp_path / "state")
        reducer = Reducer.load(tmp_path / "state")
    assert_same([*parts, reducer.flush()], reduce(records.phasors()))


def test_a_reducers_advice_replaces_its_options():
    reducer = Reducer(reverse_ct=2)
    with pytest.warns(PvkernWarning, match="leave out reverse_ct"):
        reducer.push(records.phasors())


def test_a_dead_channel_counts_as_missing():
    result = reduce(records.phasors(), ct_ratio={PERIOD: (1, None, 1)})
    assert result.quality.missing_frames == (0, 50.5 * 120, 0)


@pytest.mark.parametrize(
    "periods",
    [
        {"2024-06-10/2024-07-01": 2},
        {"2024-06-10T02:00+02:00": [2], "2024-07-01/..": ()},
        {(date(2024, 6, 10), np.datetime64("2024-07-01", "ns")): 2},
        {datetime(2024, 6, 10, tzinfo=UTC): 2, "2024-06-20/2024-06-21": 2, "2024-07-01": None},
    ],
)
def test_equal_periods_have_one_form_which_is_json(periods):
    checked = Corrections.of({"reverse_ct": periods}).reverse_ct
    assert checked == json.loads(json.dumps(checked)) == {"2024-06-10T00:00:00Z/2024-07-01T00:00:00Z": [2]}
    assert Corrections.of({"reverse_ct": checked}).reverse_ct == checked


def test_a_value_for_all_time_is_plain():
    assert Corrections.of({"ct_ratio": {"../2024-06-10": 2, "2024-06-10": 2}}).ct_ratio == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reverse_ct": {"10/06/2024": 1}}, "ISO 8601"),
        ({"reverse_ct": {5: 1}}, "ISO 8601"),
        ({"reverse_ct": {"2024-07-01/2024-06-10": 1}}, "not after its start"),
        ({"reverse_ct": {"2024-06-10": 1, "2024-06-10/..": 2}}, "twice"),
        ({"ct_ratio": {"2024-06-10": 0}}, "ct_ratio"),
        ({"pairing": {"2030-01-01": (2, 1)}}, "record has 3 phases"),
    ],
)
def test_a_bad_period_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        Reducer(**options).push(records.phasors(1))


def test_flags_take_periods():
    words = (
        f"reduce a.csv -o b.csv --reverse-ct 3@{PERIOD} --pairing 2,1,3@{FROM} --ct-ratio 4 "
        f"--ct-ratio 4,8,4@{PERIOD} --pt-ratio 2@.. --pt-ratio none@{UNTIL}"
    )
    assert Corrections.of(vars(parser.parse(words.split()))) == Corrections.of(MENDS)
