"""The "settled" detector among motors, loads, volt-var control and noise. All data here is simulated."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from pvkern import Phasors, PvkernWarning, Reducer, detect_capbanks, reduce
from pvkern.cli import parser
from pvkern.cli import reduce as command
from tests import records, switching
from tests.records import assert_same
from tests.signal.test_capbanks import detect, instants, level


def three(*changes, noise=0.0, seconds=400):
    """Q and P of three phases. A change is (instant, kvar, kW), each size for all phases or for each."""
    s = np.array(
        [
            level(
                *((at, np.broadcast_to(1j * np.array(q) + p, 3)[k]) for at, q, p in changes), seconds=seconds
            )
            for k in range(3)
        ]
    )
    s = s + 300j + switching.load_noise(np.random.default_rng(0), seconds, noise)
    return records.stamps(seconds, rate=1), s.imag, s.real


@pytest.mark.parametrize(
    ("run", "share", "false", "error_kvar"),
    [("busy_quiet", 0.99, 8, 30), ("busy_voltvar", 0.98, 12, 45), ("controls_noisy", 39 / 41, 4, 60)],
)
def test_runs_of_a_feeder_with_real_physics(measured, run, share, false, error_kvar):
    with records.any_warning():
        result = reduce(measured / "switching" / f"{run}.parquet", "1s")
    truth = switching.read_truth(measured / "switching" / f"{run}.csv", result.time[0])
    score = switching.score(result, truth)
    assert score.found >= share * score.switchings
    assert score.false <= false
    assert score.error_kvar <= error_kvar
    assert [bank.phases for bank in result.banks] == [(1, 2, 3)] * 3 + [(1,)]
    assert sum(bank.operations * len(bank.phases) for bank in result.banks) == len(truth.at)


@pytest.mark.parametrize(
    ("noise", "keywords", "share", "false", "error_kvar"),
    [
        (1, {}, 0.99, 8, 30),
        (2, {"take_back": 0.14}, 0.98, 12, 45),
        (4, {"take_back": 0.14, "apart": 2000, "look_alikes": False}, 0.95, 4, 60),
        (1, {"longest_start": 20}, 0.99, 8, 30),
        (2, {"banks": [(200, (0, 1, 2))] * 2 + [(400, (0, 1, 2)), (100, (1,)), (200, (2,))]}, 0.99, 8, 30),
    ],
)
def test_other_feeders(noise, keywords, share, false, error_kvar):
    scores = []
    for seed in range(5):
        *record, truth = switching.feeder(
            seed, switching.load_noise(np.random.default_rng(seed), 20_000, noise), **keywords
        )
        with records.any_warning():
            scores.append(switching.score(detect_capbanks(*record), truth))
    found, switchings, mistaken, errors = np.array(scores).T
    assert found.sum() >= share * switchings.sum()
    assert mistaken.mean() <= false
    assert np.median(errors) <= error_kvar


@pytest.mark.parametrize("seconds", [0.4, 1.2, 3, 4.5, 6, 7.7, 8.5, 9.3, 12, 20])
@pytest.mark.parametrize("part", [0.05, 0.6])
def test_a_motor_start_is_no_bank_even_of_a_known_size(seconds, part):
    bank, start = [(50.5, -300, 9), (120.5, 300, -9)], 250 + part
    result = detect_capbanks(*three(*bank, (start, 300, 80), (start + seconds, -272, -33), noise=1))
    assert sum(result.events["compensated"].to_pylist()) == 6
    np.testing.assert_array_equal(result.q_compensated_kvar[:, 125:], result.q_kvar[:, 125:])


def test_a_step_under_the_threshold_counts_only_if_its_size_is_known():
    assert detect(level((100, -85))).events.num_rows == 0
    np.testing.assert_allclose(detect(level((100, -100), (200, 85))).events["step_kvar"], [-100, 85])


def test_what_volt_var_takes_back_at_once_is_part_of_the_step():
    after = np.arange(400) - 99.6
    q = level((100.1, -100)) + 15 * (after > 0) * (1 - np.exp(-np.abs(after) / 2))
    assert detect(q).events["step_kvar"].to_pylist() == [pytest.approx(-100, abs=3)]


def test_phases_may_switch_alone_or_a_second_apart():
    result = detect_capbanks(
        *three((100.3, [-200, 0, 0], 0), (101.3, [0, -200, 0], 0), (200.5, [0, 0, -95], 0))
    )
    np.testing.assert_allclose(instants(result.events), [100.3, 101.3, 200.5])
    np.testing.assert_allclose(result.q_compensated_kvar, 300)


def test_a_bank_is_followed_while_one_phase_is_missing():
    time, q, p = three((100.5, -200, 0), (300.5, 200, 0))
    q[1, 90:130] = np.nan
    result = detect_capbanks(time, q, p)
    np.testing.assert_allclose(result.q_compensated_kvar[np.isfinite(q)], 300)
    assert [(bank.phases, bank.operations) for bank in result.banks] == [((1, 2, 3), 2)]


@pytest.mark.parametrize(("load_kw", "until"), [(400, 300), (400, 5000), (150, 300)])
def test_a_rejected_load_step_does_not_drop_a_bank_that_is_on(load_kw, until):
    twin = [(k + seconds, kvar) for k in range(400, 4800, 400) for seconds, kvar in ((0, -180), (200, 180))]
    load = level((200, 1), (until, -1), seconds=5000) - 300
    result = detect(level((100, -200), *twin, seconds=5000) + 200 * load, load_kw * load)
    np.testing.assert_allclose(result.q_compensated_kvar, 300 + 200 * load)


def on_trial(kvar, fades):
    """A step on one phase of a noisy feeder, which may fade as noise does."""
    time, q, p = three(noise=4, seconds=900)
    q[0, 400:] += kvar * (np.exp(-np.arange(500) / 20) if fades else 1) - (q[0, 400] - q[0, 398])
    return time, q, p


@pytest.mark.parametrize(("kvar", "fades", "first", "last"), [(-175, True, 175, 0), (-125, False, 0, 125)])
def test_a_marginal_step_on_one_phase_is_judged_again_by_whether_it_lasted(kvar, fades, first, last):
    with pytest.warns(PvkernWarning, match="1 capacitor switching.* missed or mistaken"):
        result = detect_capbanks(*on_trial(kvar, fades))
    compensation = (result.q_compensated_kvar - result.q_kvar)[0]
    np.testing.assert_allclose(compensation[[600, 700]], [first, last], rtol=0.3)
    assert len(result.banks) == (not fades)


def test_any_chunking_and_restarts_give_the_same_on_a_noisy_feeder(tmp_path):
    random = np.random.default_rng(1)
    time, q, p, _ = switching.feeder(1, switching.load_noise(random, 12_000, 4), apart=200)
    q[random.integers(3, size=40), random.integers(12_000, size=40)] = np.nan
    frames, reducer, parts = Phasors(time, *records.channels_of(p, q)), Reducer("1s"), []
    with records.any_warning():
        for piece in np.split(np.arange(12_000), np.sort(random.integers(12_000, size=600))):
            parts.append(reducer.push(frames[piece]))
            if len(parts) % 8 == 0:
                reducer.save(tmp_path / "state")
                reducer = Reducer.load(tmp_path / "state")
        parts.append(reducer.flush())
        whole = reduce(frames, "1s")
    assert_same(parts, whole)
    assert list(map(str, parts[-1].banks)) == list(map(str, whole.banks))


def test_the_banks_are_reported():
    on_at_first = [(100, 300, 0), (700, -300, 0)]
    twins = [(200, -100, 0), (300, -100, 0), (400, 100, 0), (500, 100, 0)]
    record = three(*on_at_first, *twins, (750, [0, -150, 0], 0), seconds=1000)
    assert list(map(str, detect_capbanks(*record).banks)) == [
        "900 kvar on phases 1,2,3: 2 operations, on for 40% of the time",
        "2 × 300 kvar on phases 1,2,3: 4 operations, on for 20% of the time",
        "150 kvar on phase 2: 1 operation, on for 25% of the time",
    ]
    assert detect_capbanks(*record, banks_on_kvar=300).banks[0].share_on == pytest.approx(0.4, abs=0.002)
    assert detect_capbanks(*record, method="paper").banks == ()


def test_the_command_prints_the_banks(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(command, "tell", told.append)
    pq.write_table(records.as_table(records.phasors()), tmp_path / "a.parquet")
    command.run(parser.parse(["reduce", str(tmp_path / "a.parquet"), "-o", str(tmp_path / "b.csv")]))
    assert told[0] == "capacitor bank of 600 kvar on phases 1,2,3: 2 operations, on for 40% of the time"
