"""All data here is simulated."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvkern import InputError, Phasors, PvkernWarning, detect_capbanks, reduce
from pvkern._kernels import jumps, layout
from pvkern.signal.jumps import Jump
from tests import records
from tests.records import SECOND, START
from tests.reference import capbanks as reference


def instants(events):
    return (np.asarray(events["time"]).view(np.int64) - START) / SECOND


def detect(q, p=None, keep=slice(None), **keywords):
    time = records.stamps(len(q), rate=1)
    return detect_capbanks(time[keep], q[keep], None if p is None else p[keep], **keywords)


def level(*changes, seconds=400):
    """One-second means of a signal that steps by (instant, size)."""
    t = np.arange(seconds)
    return 300 + sum(size * np.clip(t + 1 - at, 0, 1) for at, size in changes) + 0.0 * t


@st.composite
def eventful_seconds(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    p, q = random.normal(0, draw(st.sampled_from([1, 5, 40])), (2, 300))
    q += np.arange(300) * draw(st.sampled_from([0, 3]))
    for at in random.uniform(0, 300, draw(st.integers(0, 25))):
        change = level((at, random.uniform(-400, 400)), seconds=300)
        q += change
        p += change * random.choice([0, 0, 0.4, 2])
    t = np.cumsum(random.choice([1, 2, 7, 20, 200], 300, p=[0.96, 0.01, 0.01, 0.01, 0.01]))
    return t, p, q


@given(eventful_seconds(), st.sampled_from([30.0, 90.0]))
def test_paper_is_algorithm_1_exactly(seconds, threshold):
    t, _, q = seconds
    filtered, events = reference.algorithm_1(q, threshold)
    result = detect_capbanks(START + t * SECOND, q, method="paper", threshold_kvar=threshold)
    np.testing.assert_array_equal(instants(result.events), [t[row] for row, _ in events])
    assert result.events["step_kvar"].to_pylist() == [change for _, change in events]
    np.testing.assert_array_equal(result.q_compensated_kvar, filtered)


@settings(max_examples=15)
@given(eventful_seconds(), st.integers(1, 3))
def test_jumps_match_the_reference(record, phases):
    """Each phase is the record with noise, a step and missing seconds of its own."""
    random, series = np.random.default_rng(phases), []
    seconds = np.full((phases, 4, 301), np.inf)
    for own in seconds:
        t, p, q = record
        q = q + random.normal(0, 2, 300) + level((random.uniform(0, 300), 150), seconds=300)
        series.append(np.array([t, p, q, np.ones(300)])[:, random.random(300) > 0.02])
        own[:, : series[-1].shape[1]] = series[-1]
    shared = functools.reduce(np.intersect1d, (own[0] for own in series))
    mean = np.mean([own[:, np.isin(own[0], shared)] for own in series], axis=0)
    stops, cursors = np.array([own.shape[1] for own in series]), np.zeros(phases, np.int64)
    found, rows = set(), np.empty((phases + 1, len(Jump._fields)))
    while (now := jumps.next_jump(seconds, cursors, stops, 60.0, rows)) < np.inf:
        whole = (rows[:-1, layout.SHAPE] > layout.BLIND).all() and now < shared[220]
        for phase, own in enumerate([*series, mean][: phases + whole]):
            if rows[phase, layout.SHAPE] > layout.BLIND:
                shape, *numbers = reference.jump(*own[:3], now)
                np.testing.assert_allclose(rows[phase], [getattr(layout, shape), *numbers], 1e-6, 1e-6)
                found.add((phase, now))
    t, p, q, _ = series[0]
    for now in t[1:-1][np.abs(q[2:] - q[:-2]) >= 60]:
        if measured := reference.jump(t, p, q, now):
            jump = Jump(*measured)
            assert (0, now) in found or not (jump.peaks and abs(jump.size) >= max(60, 4 * jump.noise))


def busy_feeder(seed, slots):
    """One phase at 120 Hz. Every 40 s something happens, under cloud ramps of 20 kW/s that turn at random."""
    random = np.random.default_rng(seed)
    t = np.arange(slots * 40 * 120) / 120
    turns = np.cumsum(random.uniform(8, 60, slots * 5))
    pv = np.cumsum(np.where(np.searchsorted(turns, t) % 2, 20, -20) / 120)
    wander = np.cumsum(random.normal(0, 0.5 / 120**0.5, (2, len(t))), axis=1)
    p, q = wander + random.normal(0, 5, (2, len(t))) + [1500 - pv, 400 + 0.05 * pv]
    lasting = np.zeros((2, len(t)))
    switchings, on = [], {100: False, 200: False, 400: False}
    for slot in range(slots):
        frame = round((slot * 40 + random.uniform(12, 28)) * 120)
        kind = random.choice(["bank", "motor", "fault", "load", "trip"], p=[0.4, 0.15, 0.15, 0.15, 0.15])
        sign = random.choice([-1, 1])
        if kind == "bank":
            size = random.choice(list(on))
            on[size] = not on[size]
            step = -size if on[size] else size
            lasting[:, frame] += -0.03 * step, step  # the voltage, and so the load, moves a little
            q[frame : frame + 6] += random.normal(0, size, 6)
            switchings.append((frame / 120, step))
        elif kind == "motor":
            inrush, kvar = slice(frame, frame + random.integers(30, 361)), random.uniform(150, 900)
            p[inrush] += 0.25 * kvar
            q[inrush] += kvar
            lasting[:, inrush.stop] += np.array([0.2, 0.12]) * kvar
        elif kind == "fault":
            fault = slice(frame, frame + random.integers(6, 60))
            p[fault] += random.uniform(500, 3000)
            q[fault] += random.uniform(1000, 9000)
        elif kind == "load":
            angle = np.arccos(random.uniform(0.7, 0.98))
            lasting[:, frame] += sign * random.uniform(100, 900) * np.array([np.cos(angle), np.sin(angle)])
        else:
            lasting[:, frame] += sign * random.uniform(300, 2500) * np.array([1, -random.uniform(0.03, 0.3)])
    return *(np.array([p, q]) + np.cumsum(lasting, axis=1)), np.array(switchings)


def test_settled_finds_switchings_among_clouds_motors_faults_and_trips():
    total = hits = false = 0
    for seed in range(5):
        p, q, truth = busy_feeder(seed, 500)
        with records.any_warning():
            events = detect_capbanks(records.stamps(len(q) / 120), q, p).events
        apart = np.abs(instants(events)[:, None] - truth[:, 0])
        sized = np.abs(np.asarray(events["step_kvar"])[:, None] / truth[:, 1] - 1) <= 0.05
        total += len(truth)
        hits += ((apart <= 0.1) & sized).any(axis=0).sum()
        false += (apart.min(axis=1) > 1).sum()
    print(f"{hits} of {total} switchings found, {false} false events")
    assert hits >= 0.99 * total
    assert false < 0.01 * total


@pytest.mark.parametrize("part", [0, 0.01, 0.25, 0.5, 0.75, 0.99])
def test_a_switch_in_mid_second_is_timed_sized_and_removed(part):
    result = detect(level((100 + part, -100), (300 + part, 100)))
    np.testing.assert_allclose(instants(result.events), [100 + part, 300 + part], atol=1e-6)
    np.testing.assert_allclose(result.events["step_kvar"], [-100, 100])
    np.testing.assert_allclose(result.q_compensated_kvar, 300)
    assert not any(result.events["uncertain"].to_pylist())


def test_banks_switched_six_seconds_apart_are_told_apart():
    result = detect(level((100.5, -200), (106.5, -100), (112.5, 300)))
    np.testing.assert_allclose(result.events["step_kvar"], [-200, -100, 300])
    np.testing.assert_allclose(result.q_compensated_kvar, 300)


def test_noise_seldom_passes_for_a_step_even_if_it_exceeds_the_threshold():
    noise = np.random.default_rng(0).normal(0, 1, 200_000)
    assert detect(20 * noise).events.num_rows == 0
    with records.any_warning():
        assert detect(100 * noise).events.num_rows < len(noise) / 10_000


@pytest.mark.parametrize(
    ("gap", "compensated"), [((98, 103), True), ((101, 130), True), ((103, 130), True), ((60, 250), False)]
)
def test_a_step_across_a_gap_is_uncertain(gap, compensated):
    keep = np.r_[: gap[0], gap[1] : 400]
    result = detect(level((100.5, -200)), level(), keep)
    (event,) = result.events.to_pylist()
    assert (event["step_kvar"], event["uncertain"], event["compensated"]) == (-200, True, compensated)
    assert result.q_compensated_kvar[-1] == (300 if compensated else 100)


def test_a_known_bank_is_followed_across_a_long_gap():
    result = detect(level((30.5, -200), (200, 200)), level((150, 900)), np.r_[:100, 300:400])
    assert result.events["uncertain"].to_pylist() == [False, True]
    np.testing.assert_allclose(result.q_compensated_kvar, 300)


@pytest.mark.parametrize("method", ["settled", "paper"])
def test_banks_that_are_on_at_the_start_are_unknown_unless_stated(method):
    q = level((100, 200), (200, -200)) - 200
    np.testing.assert_allclose(detect(q, method=method).q_compensated_kvar, 100)
    np.testing.assert_allclose(detect(q, method=method, banks_on_kvar=200).q_compensated_kvar, 300)


def cycling_bank_with(extra_p, extra_q, seconds):
    """Every tenth time that it goes off, something else happens too."""
    q = level(*((60 * k, 200 * (-1) ** k) for k in range(1, 201)), seconds=12_200)
    p = np.zeros_like(q)
    for off in range(120, 11_000, 1200):
        p[off + seconds[0] : off + seconds[1]] += extra_p
        q[off + seconds[0] : off + seconds[1]] += extra_q
    return q, p


def test_a_switching_hidden_by_a_load_is_mended_at_the_next():
    with pytest.warns(PvkernWarning, match="10 capacitor switching.* missed"):
        result = detect(*cycling_bank_with(150, 0, (0, 30)))
    assert np.count_nonzero(result.q_compensated_kvar[30::60] != 300) == 10
    assert result.q_compensated_kvar[-1] == 300


def test_a_known_bank_is_followed_through_a_motor_start():
    result = detect(*cycling_bank_with(150, 500, (1, 3)))
    np.testing.assert_allclose(result.q_compensated_kvar[30::60], 300)
    assert sum(result.events["uncertain"].to_pylist()) == 10


def test_a_switching_just_after_a_long_gap_is_reported():
    (event,) = detect(level((240.4, -200)), level(), np.r_[:60, 238:400]).events.to_pylist()
    assert (event["step_kvar"], event["uncertain"]) == (-200, True)


def test_p_that_is_missing_is_warned_of():
    with pytest.warns(PvkernWarning, match="leave p_kw out"):
        detect(level((100, -200)), level() * np.nan)


@pytest.mark.parametrize("method", ["settled", "paper"])
def test_reduce_finds_what_detect_capbanks_finds(method):
    time, *channels = records.feeder()
    reduced = reduce(Phasors(time, *channels), "1s", capbank=method)
    detected = detect_capbanks(reduced.time, reduced.q_kvar, reduced.p_kw, method=method)
    np.testing.assert_allclose(detected.q_compensated_kvar, reduced.q_compensated_kvar, rtol=0, atol=1e-9)
    assert detected.events["phase"].to_pylist() == reduced.events["phase"].to_pylist() == [1, 2, 3] * 2


@pytest.mark.parametrize("q", [[], [1.0], [np.nan] * 30])
def test_too_little_data_gives_no_events(q):
    result = detect(np.array(q))
    assert result.events.num_rows == 0
    np.testing.assert_array_equal(result.q_compensated_kvar, q)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "best"}, "method"),
        ({"threshold_kvar": 0}, "threshold_kvar"),
        ({"threshold_kvar": np.nan}, "threshold_kvar"),
        ({"banks_on_kvar": [1, 2]}, "2 values"),
        ({"banks_on_kvar": -100}, "zero or more"),
        ({"p": np.ones((2, 400))}, "2 phases"),
        ({"keep": slice(None, None, 60)}, "60 s apart"),
    ],
)
def test_bad_input_names_its_cause(keywords, cause):
    with pytest.raises(InputError, match=cause):
        detect(level(), **keywords)
