"""The ledger of the banks that are on."""

import numpy as np
import pytest

from pvkern.signal.ledger import Ledger, Step


@pytest.mark.parametrize("banks", [(100, 200, 400), (200, 200), (300, 300, 600)])
@pytest.mark.parametrize("missed", [0, 0.03])
def test_ten_years_of_switching_do_not_drift(banks, missed):
    """Banks come on at a low voltage and go off at a high one, so a running sum would fall without end."""
    random, ledger, nights = np.random.default_rng(0), Ledger(), []
    for day in range(3650):
        for sign, volts in ((1, 0.98), (-1, 1.02)):
            for kvar in random.permutation(banks):
                if day and random.random() < missed:
                    ledger.lose_sight()
                else:
                    ledger.switch(Step(sign * kvar * random.normal(volts, 0.005) ** 2))
        nights.append(ledger.level)
    assert np.abs(nights).max() <= (1.1 * sum(banks) if missed else 0)
    if not (
        missed and banks == (300, 300, 600)
    ):  # then a step may be one bank or two, and an offset may stay
        assert np.median(np.abs(nights[-365:])) == 0


@pytest.mark.parametrize(
    "cycle", [(98, 195, -306), (600, 100, -700), (700, -100, -600), (700, -600, -100), (*[200] * 5, -1000)]
)
def test_banks_may_switch_together_one_way_and_singly_the_other(cycle):
    ledger = Ledger()
    for amount in cycle * 40:
        ledger.switch(Step(amount))
    assert (ledger.level, ledger.repairs) == (0, 0)


@pytest.mark.parametrize("missed", [-200, 200])
def test_a_switching_missed_without_a_trace_is_mended_within_sixty_more(missed):
    ledger, nights = Ledger(), []
    for day in range(1000):
        for amount in (200, -200):
            if amount != missed or day % 100 != 50:
                ledger.switch(Step(amount))
        nights.append(ledger.level)
    assert np.abs(nights).max() == 200
    assert nights[85::100] == [0] * 10


def test_a_step_on_one_phase_does_not_cancel_a_three_phase_bank_of_its_size():
    ledger = Ledger()
    for step in (Step(216, True), Step(180, False), Step(-182, True)):
        ledger.switch(step)
    assert ledger.level == 180


def test_a_first_switching_that_was_only_suspected_leaves_no_offset():
    ledger = Ledger()
    ledger.suspect(Step(200))
    for kvar in (-205, 198, -203):
        ledger.switch(Step(kvar))
    assert (ledger.level, ledger.repairs) == (0, 1)


def test_noise_does_not_make_one_size_of_banks_a_factor_of_two_apart():
    ledger = Ledger()
    for kvar in (189, 95, -110):
        ledger.switch(Step(kvar, True), noise=13)
    assert (ledger.level, ledger.repairs) == (189, 0)


def test_a_bank_goes_off_alone_though_two_others_add_up_to_nearly_its_step():
    ledger = Ledger()
    for kvar in (320, -310, 231, 101, 288, -345):
        ledger.switch(Step(kvar, True), noise=5)
    assert ledger.level == 231 + 101
