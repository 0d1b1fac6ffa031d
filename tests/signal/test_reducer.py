"""All data here is simulated."""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvkern import InputError, Phasors, PvkernWarning, Reducer, StoreError, reduce
from pvkern.simulate import Feeder
from tests import records
from tests.records import SECOND, START, assert_same
from tests.reference import signal as reference

STORED = Path(__file__).parent.parent / "stored"
SETTINGS = st.fixed_dictionaries(
    {
        "interval": st.sampled_from(["1s", "7s", "1min"]),
        "capbank": st.sampled_from(["settled", "paper", None]),
        "threads": st.integers(1, 3),
    }
)


@st.composite
def rough_records(draw):
    """Switchings, dropouts short and long, and stretches of NaN, which may all fall on each other."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    rate = draw(st.sampled_from([10, 30]))
    switchings = [(at, random.choice([-200, 200])) for at in random.uniform(0, 120, draw(st.integers(0, 8)))]
    time, *channels = records.feeder(
        120, switchings, rate, dtype=draw(st.sampled_from([np.float32, np.float64]))
    )
    keep = np.ones(len(time), bool)
    for start in random.integers(100, len(time), draw(st.integers(0, 4))):
        keep[start : start + random.choice([1, 20, 300])] = False
        time[start:] += random.choice([0, 0, 600]) * SECOND
    for start in random.integers(0, len(time), draw(st.integers(0, 4))):
        channels[random.integers(4)][random.integers(3), start : start + random.choice([1, 400])] = np.nan
    return Phasors(time, *channels)[keep]


def pieces(frames, cuts):
    edges = [0, *sorted(cut % (len(frames) + 1) for cut in cuts), len(frames)]
    return [frames[start:stop] for start, stop in pairwise(edges)]


CUTS = st.lists(st.integers(0, 10**4), max_size=30)


@given(rough_records(), SETTINGS)
def test_means_counts_and_quality_match_the_reference(frames, settings):
    with records.any_warning():
        result = reduce(frames, **settings)
    time = frames.time.view(np.int64)
    s = reference.power(frames.v_mag, frames.v_ang, frames.i_mag, frames.i_ang)
    starts, mean, count = reference.interval_mean(time, s, int(result.interval.astype(np.int64)))
    used = count.any(axis=0)
    np.testing.assert_array_equal(result.time.view(np.int64), starts[used])
    np.testing.assert_array_equal(result.count, count[:, used])
    bound = 2e-6 if frames.v_mag[0].dtype == np.float32 else 1e-12
    np.testing.assert_allclose(result.p_kw + 1j * result.q_kvar, mean[:, used], rtol=bound)

    quality, step = result.quality, np.diff(time).min()
    gaps, longest = reference.gaps(time.tolist(), step)
    assert (quality.frames, quality.gaps) == (len(time), gaps)
    assert quality.missing_frames == tuple(np.isnan(s).sum(axis=1))
    assert quality.longest_gap_s == pytest.approx(longest / SECOND, abs=1e-6)
    assert quality.coverage == pytest.approx(len(time) / (np.ptp(time) / step + 1))


@pytest.mark.parametrize("rate", [1, 4])
@pytest.mark.parametrize("tenths_early", [5, 9])
def test_a_short_step_in_a_slow_record_makes_no_gaps(rate, tenths_early):
    time, *channels = records.feeder(120, [], rate)
    time[30:] -= tenths_early * SECOND // (10 * rate)
    time[90:] += 5 * SECOND
    quality = reduce(Phasors(time, *channels), capbank=None).quality
    assert (quality.gaps, quality.longest_gap_s) == (1, pytest.approx(5, abs=1e-3))


@given(rough_records(), SETTINGS, CUTS)
def test_any_chunking_gives_the_one_shot_answer(frames, settings, cuts):
    with records.any_warning():
        whole, reducer = reduce(frames, **settings), Reducer(**settings)
        stream = [*map(reducer.push, pieces(frames, cuts)), reducer.flush()]
        assert_same(reduce(pieces(frames, cuts), **settings), whole)
    assert_same(stream, whole)
    assert replace(stream[-1].quality, warnings=()) == replace(whole.quality, warnings=())


@given(rough_records(), SETTINGS, CUTS)
def test_a_stream_restored_at_any_frame_goes_on_exactly(tmp_path, frames, settings, cuts):
    steady, restored = Reducer(**settings), Reducer(**settings)
    with records.any_warning():
        for piece in [*pieces(frames, cuts[:4]), None]:
            restored.save(tmp_path / "state.json")
            restored = Reducer.load(tmp_path / "state.json")
            a, b = (
                reducer.flush() if piece is None else reducer.push(piece) for reducer in (steady, restored)
            )
            assert repr(a.to_arrow().to_pydict()) == repr(b.to_arrow().to_pydict()) or not len(a.time) + len(
                b.time
            )
            assert a.events == b.events
    assert a.quality == b.quality


def test_frame_by_frame_output_is_final_and_comes_nine_seconds_late():
    frames = records.phasors(130, [(59.9, -200), (119.2, 200)], rate=10)
    reducer = Reducer()
    stream = [reducer.push(frames[k : k + 1]) for k in range(len(frames))]
    assert [k / 10 for k, part in enumerate(stream) if len(part.time)] == [69, 129]
    assert_same([*stream, reducer.flush()], reduce(frames))


def test_any_thread_count_gives_the_same_on_a_long_record():
    hours = [hour for _, hour in zip(range(8), Feeder(1, dropouts=40).phasors(), strict=False)]
    names = ("v_mag", "v_ang", "i_mag", "i_ang")
    frames = Phasors(
        np.concatenate([hour.time for hour in hours]),
        *(np.hstack([getattr(hour, name) for hour in hours]) for name in names),
    )
    whole = reduce(hours, threads=1)
    assert whole.events.num_rows == 3
    for threads in (1, 2, 5):
        assert_same(reduce(frames, threads=threads), whole)
    reducer = Reducer()
    assert_same([reducer.push(frames), reducer.flush()], whole)


def test_a_source_may_reuse_its_buffers():
    time, *channels = records.feeder()

    def chunks():
        buffer = np.empty((4, 3, 600))
        for start in range(0, len(time), 600):
            buffer[:] = np.array(channels)[:, :, start : start + 600]
            yield Phasors(time[start : start + 600], *buffer)

    assert_same(reduce(chunks()), reduce(Phasors(time, *channels)))


def test_late_and_stray_frames_are_dropped_and_counted():
    frames, reducer = records.phasors(), Reducer()
    stream = [reducer.push(frames[:9000])]
    with pytest.warns(PvkernWarning, match="1,000 frames came after their time"):
        stream.append(reducer.push(frames[8000:12000]))
    with pytest.warns(PvkernWarning, match="stray"):
        stream.append(reducer.push(records.phasors(1, start=4_080_000_000 * SECOND)))
    stream += [reducer.push(frames[100:200]), reducer.push(frames[12000:]), reducer.flush()]
    assert_same(stream, reduce(frames))
    assert (stream[-1].quality.late_frames, stream[-1].quality.stray_frames) == (1100, 120)


@pytest.mark.parametrize(("years", "seconds"), [(75, 1), (75, 200), (20, 1), (20, 30)])
def test_a_stream_whose_first_frames_are_far_ahead_recovers(years, seconds):
    frames, reducer = records.phasors(), Reducer()
    with pytest.warns(PvkernWarning, match="stray"):  # noqa: PT031
        reducer.push(records.phasors(seconds, start=START + years * 365 * 86400 * SECOND))
        stream = [reducer.push(frames[:9000]), reducer.push(frames[9000:]), reducer.flush()]
    assert_same(stream, reduce(frames))
    assert (stream[-1].quality.late_frames, stream[-1].quality.stray_frames) == (0, 120 * seconds)


def test_one_old_frame_does_not_restart_a_young_stream():
    frames, reducer = records.phasors(), Reducer()
    reducer.push(frames[:600])
    with pytest.warns(PvkernWarning, match="1 frames came after their time"):
        reducer.push(records.phasors(1, start=START // 2)[:1])
    assert_same([reducer.push(frames[600:]), reducer.flush()], reduce(frames))


def test_an_interval_is_never_given_twice_after_a_flush():
    frames, reducer = records.phasors(), Reducer()
    reducer.push(frames[:3600])
    assert reducer.flush().count.tolist() == [[3600]] * 3
    with pytest.warns(PvkernWarning, match="3,600 frames"):
        assert reducer.push(frames[3600:]).time.view(np.int64).tolist() == [START + 60 * SECOND]


def test_a_refused_push_loses_nothing():
    frames, reducer = records.phasors(), Reducer()
    stream = [reducer.push(frames[:5000])]
    for bad in (frames[9000:5000:-1], Phasors(frames.time[5000:], *np.ones((4, 13000))), "frames"):
        with pytest.raises(InputError):
            reducer.push(bad)
    assert_same([*stream, reducer.push(frames[5000:]), reducer.flush()], reduce(frames))


@pytest.mark.parametrize("source", [[], records.phasors(0)])
def test_no_frames_give_no_rows(source):
    result = reduce(source)
    assert result.to_arrow().num_rows == result.events.num_rows == result.quality.frames == 0


def test_the_table_has_sums_then_phases_and_no_partial_sums():
    time, *channels = records.feeder()
    channels[0][1, :7200] = np.nan
    result = reduce(Phasors(time, *channels))
    table = result.to_arrow()
    assert table.column_names[:5] == ["time", "p_kw", "q_kvar", "q_compensated_kvar", "p1_kw"]
    np.testing.assert_allclose(table["p_kw"], [np.nan, 3600, 3600], atol=1)
    assert table["count2"].to_pylist() == [0, 7200, 3600]
    assert str(table.schema.field("time").type) == "timestamp[ns, tz=UTC]"


FRAMES = records.phasors(2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: reduce(FRAMES[::-1]), r"time\[1\].*not after"),
        (lambda: reduce([FRAMES[120:], FRAMES[:120]]), "from one Phasors to the next"),
        (lambda: reduce(FRAMES, "500ms"), "whole number of seconds"),
        (lambda: reduce(FRAMES, capbank="on"), "capbank"),
        (lambda: reduce(FRAMES, treshold_kvar=3), "treshold_kvar is no argument"),
        (lambda: reduce(FRAMES, angle_unit="rad"), "angle_unit applies to raw files"),
        (lambda: reduce(FRAMES, store="sums"), "store applies to raw files"),
        (lambda: reduce(np.ones((3, 9))), "expected Phasors"),
        (lambda: reduce(None), "source must be"),
        (lambda: Phasors(FRAMES.time, *np.ones((4, 240, 3))), "transpose"),
        (lambda: Phasors(np.arange(3.0), *np.ones((4, 3))), "floats"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_saved_stream_of_version_1_goes_on():
    """It was saved after 5,400 frames, in the middle of judging a step."""
    frames = records.phasors(switchings=[(10.5, -400), (40.3, -200), (100.7, 400)])
    reducer = Reducer.load(STORED / "reducer_v1.json")
    parts = [reducer.push(frames[5400:]), reducer.flush()]
    np.testing.assert_allclose(
        np.hstack([part.q_compensated_kvar for part in parts]), np.full((3, 4), 300), atol=1
    )
    assert [round(step, -1) for step in parts[0].events["step_kvar"].to_pylist()] == [-400] * 3 + [
        -200
    ] * 3 + [400] * 3
    assert parts[1].quality.frames == len(frames)


def test_a_saved_stream_of_version_2_goes_on():
    """It was saved after a minute, with one bank on and the CT of phase 2 dead from 140 s."""
    frames = records.phasors(switchings=[(10.5, -400), (40.3, -200), (100.7, 400)], rate=10)
    reducer = Reducer.load(STORED / "reducer_v2.json")
    parts = [reducer.push(frames[600:]), reducer.flush()]
    np.testing.assert_allclose(
        np.hstack([part.q_compensated_kvar for part in parts]), np.full((3, 3), 300), atol=3
    )
    assert parts[1].quality.missing_frames == (0, 100, 0)
    assert [(round(bank.kvar, -2), bank.operations) for bank in parts[1].banks] == [(1200, 2), (600, 1)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 99}, "upgrade pvkern"),
        ({"format": "pvkern.model"}, "holds a pvkern.model"),
        ({"state": {}}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, change, cause):
    (tmp_path / "state").write_text(json.dumps(json.loads((STORED / "reducer_v1.json").read_text()) | change))
    with pytest.raises(StoreError, match=cause):
        Reducer.load(tmp_path / "state")
