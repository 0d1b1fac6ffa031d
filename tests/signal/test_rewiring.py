"""Wiring that changes in service is named with its date, and the advice mends it. The data is simulated."""

import re
import shlex

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern import Phasors, PvkernWarning, Reducer, reduce
from pvkern._kernels import hours as kernel
from pvkern._time import format_ns
from pvkern.cli import parser
from pvkern.signal.changes import Hours
from pvkern.signal.corrections import CHECKS, Corrections
from pvkern.simulate import Feeder
from tests import records
from tests.records import SECOND, assert_same
from tests.reference import capbanks as reference

DAY = 1440


def unbalanced(time, load_kw, pv_kw, q_kvar):
    """A frame a minute, from phases with unequal shares of the load and of the PV."""
    minutes = np.arange(time[0], time[-1], 60 * SECOND)
    load, pv, q = (np.interp(minutes, time, total) for total in (load_kw, pv_kw, q_kvar))
    shares = np.random.default_rng(0).normal(1, 0.003, (2, 3, len(minutes))) * [[0.37], [0.3], [0.33]]
    return [minutes, *records.channels_of(load * shares[0] - pv * [[0.28], [0.42], [0.3]], q * shares[1])]


@pytest.fixture(scope="module")
def week():
    truth = Feeder(8).truth("1min")
    assert truth.p_kw.min() < -2000
    return unbalanced(truth.time.view(np.int64), truth.load_kw, truth.pv_kw, truth.q_kvar)


def altered(record, rows, gains=(1, 1, 1), currents=(0, 1, 2), voltages=(0, 1, 2)):
    time, *channels = (column.copy() for column in record)
    for channel, order in zip(channels, (voltages, voltages, currents, currents), strict=True):
        channel[:, rows] = channel[list(order), rows]
    channels[2][:, rows] *= np.array(gains)[:, None]
    return [time, *channels]


def run(record, **options):
    return reduce(Phasors(*record), "1min", capbank=None, **options)


def warning_and_options(record, **options):
    """The one warning, and the options that it leaves one with. Its flags must say what its keywords do."""
    with pytest.warns(PvkernWarning):
        (message,) = run(record, **options).quality.warnings
    keywords, flags = re.search(r"pass (.*) \((--.*)\)", message).groups()
    advised = eval(f"dict({keywords})")
    args = parser.parse(["reduce", "a.csv", "-o", "b.csv", *shlex.split(flags)])
    assert Corrections.of(vars(args)) == Corrections.of(advised)
    assert advised.keys() <= CHECKS.keys()
    return message, options | advised


FAULTS = {
    "CT of phase 2 is reversed": {"gains": (1, -1, 1)},
    "CT of phase 1,2,3 is reversed": {"gains": (-1, -1, -1)},
    "ratio of phase 1 has it read 2 times": {"gains": (2, 1, 1)},
    "ratio of phase 3 has it read 0.8 times": {"gains": (1, 1, 0.8)},
    "ratio of phase 1,2,3 has it read 0.5 times": {"gains": (0.5, 0.5, 0.5)},
    "reversed and the CT ratio of phase 3": {"gains": (1, 1, -1.5)},
    "currents of phase 1,2 are swapped": {"currents": (1, 0, 2)},
    "currents of phase 1,2,3 are swapped": {"currents": (1, 2, 0)},
}


@pytest.mark.parametrize("words", FAULTS)
@pytest.mark.parametrize(("start", "stop"), [(4 + 30 / DAY, None), (7.2, None), (2.9, 5.1)])
def test_a_change_is_named_dated_and_mended(week, words, start, stop):
    rows = slice(round(start * DAY), stop and round(stop * DAY))
    record = altered(week, rows, **FAULTS[words])
    message, options = warning_and_options(record)
    assert words in message
    assert f"from {format_ns(week[0][rows.start])}" in message
    np.testing.assert_allclose(run(record, **options).p_kw, run(week).p_kw, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("gains", [(2, 1, 1), (1, 1, -1.5), (-1, -1, -1)])
def test_a_change_under_clouds_is_dated_to_the_hour(week, gains):
    record = altered(week, slice(round(2.4 * DAY), round(5.1 * DAY)), gains=gains)
    _, options = warning_and_options(record)
    assert np.count_nonzero(~np.isclose(run(record, **options).p_kw, run(week).p_kw, 0.01).all(axis=0)) < 60


@pytest.mark.parametrize("fault", [{"gains": (-1, 1, 1)}, {"currents": (0, 2, 1)}, {"gains": (1, 3, 1)}])
@pytest.mark.parametrize("days", [0.7, 6.1])
def test_a_fault_from_the_start_is_the_part_that_is_mended(week, fault, days):
    record = altered(week, slice(round(days * DAY)), **fault)
    message, options = warning_and_options(record)
    assert "changed: until" in message
    np.testing.assert_allclose(run(record, **options).p_kw, run(week).p_kw, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("fault", [{"gains": (-1, -1, -1)}, {"gains": (1, 2, 1)}, {"voltages": (1, 0, 2)}])
def test_a_change_during_an_outage(week, fault):
    right = [np.delete(column, slice(3 * DAY + 100, 5 * DAY + 700), -1) for column in week]
    record = altered(right, slice(3 * DAY + 100, None), **fault)
    _, options = warning_and_options(record)
    np.testing.assert_allclose(run(record, **options).p_kw.sum(axis=0), run(right).p_kw.sum(axis=0), 1e-3, 1)


def test_all_ratios_changed_during_an_outage_are_named_if_the_change_is_large(week):
    right = [np.delete(column, slice(3 * DAY + 100, 3 * DAY + 400), -1) for column in week]
    message, _ = warning_and_options(altered(right, slice(3 * DAY + 100, None), gains=(3, 3, 3)))
    assert f"from {format_ns(right[0][3 * DAY + 100])}, the CT ratio of phase 1,2,3" in message


@pytest.mark.parametrize("rows", [slice(None, 3000), slice(5000, 5400), slice(10_000, None)])
@pytest.mark.parametrize("gain", [0, 0.002])
def test_a_dead_ct_is_named_and_the_advice_makes_it_missing(week, rows, gain):
    record = altered(week, rows, gains=(1, 1, gain))
    message, options = warning_and_options(record)
    assert "CT of phase 3 is dead" in message
    np.testing.assert_array_equal(np.isnan(run(record, **options).p_kw[2]), record[3][2] != week[3][2])


def test_advice_for_several_changes_replaces_the_options_that_were_given(week):
    record = altered(week, slice(None), gains=(0.01, 0.01, -0.01), currents=(1, 0, 2))
    record = altered(
        altered(record, slice(3000, None), gains=(-2, 1, 1)), slice(8000, None), currents=(0, 2, 1)
    )
    _, options = warning_and_options(record, ct_ratio=100, pairing=(2, 1, 3), reverse_ct=3)
    np.testing.assert_allclose(run(record, **options).p_kw, run(week).p_kw, rtol=1e-3, atol=1e-6)


def test_a_stream_warns_once_within_two_days_however_it_is_cut_and_saved(week, tmp_path):
    frames = Phasors(*altered(week, slice(3000, None), gains=(1, -1, 1)))
    reducer, parts = Reducer(capbank=None), []
    with pytest.warns(PvkernWarning) as caught:  # noqa: PT031
        for start in range(0, len(frames), 500):
            parts.append(reducer.push(frames[start : start + 500]))
            reducer.save(tmp_path / "state")
            reducer = Reducer.load(tmp_path / "state")
        parts.append(reducer.flush())
    with records.any_warning():
        whole = reduce(frames, capbank=None)
    assert_same(parts, whole)
    assert parts[(3000 + 2 * DAY) // 500].quality.warnings == whole.quality.warnings
    assert [str(warning.message) for warning in caught] == list(whole.quality.warnings)


def test_clean_records_with_export_stay_silent_wherever_they_end(week):
    for stop in range(DAY, 8 * DAY, 470):
        assert not run([column[..., stop // 7 : stop] for column in week]).quality.warnings


def test_measured_loads_and_pv_stay_silent(measured):
    for path in sorted([*measured.glob("feeders/*.parquet"), *measured.glob("towns/*.parquet")]):
        table = pq.read_table(path).drop_null()
        time, p_kw, pv_kw = (np.asarray(table[name]) for name in ("time", "p_kw", "pv_true_kw"))
        q_kvar = np.asarray(table["q_kvar"]) if "q_kvar" in table.column_names else 0.3 * (p_kw + pv_kw)
        record = unbalanced(time.astype("datetime64[ns]").view(np.int64), p_kw + pv_kw, pv_kw, q_kvar)
        with records.any_warning():
            assert "changed" not in str(run(record).quality.warnings), path


@given(st.integers(0, 10**6), st.sampled_from([1, 30, 3000]))
def test_hours_match_the_reference(seed, apart):
    random = np.random.default_rng(seed)
    t = 86_300 + np.cumsum(random.integers(1, 2 * apart + 1, 400))
    seconds = np.array([[t, *random.normal(0, 100, (2, 400)), np.ones(400)]])
    found, cursors, day, sums = {}, np.zeros(1, np.int64), 0, np.zeros((24, 1, 10))
    for stop in (*np.sort(random.integers(400, size=3)), 400, None):
        while (
            stop is None or (left := kernel.add_hours(seconds, cursors, np.array([stop]), day, sums)) < np.inf
        ):
            hours = Hours.of(day, sums)
            found |= dict(
                zip(hours.hour.tolist(), np.hstack([hours.power, hours.after - hours.before]), strict=True)
            )
            if stop is None:
                break
            day, sums[:] = int(left // 86400), 0
    expected = reference.hours(*seconds[0, :3])
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()))
