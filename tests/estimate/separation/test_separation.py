import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvkern import FitError, InputError, PvkernWarning, Source, separate
from tests.reference import separation as reference

RNG = np.random.default_rng(0)
N = 200
LOAD = np.column_stack([np.ones(N), RNG.normal(size=(N, 2))])
SUN = abs(RNG.normal(size=(N, 1)))
EXACT = LOAD @ [5, 1, 2] - 3 * SUN[:, 0]
TOTAL = EXACT + RNG.normal(size=N)
KINDS = [
    ({}, {"weight": 3.0}),
    ({"smoothness": 4.0}, {"ridge": 2.0}),
    ({"loss": "l1"}, {"loss": "l1", "weight": 0.5, "upper": 0.0}),
]


def pair(first, second, rows=slice(None)):
    return [Source(LOAD[rows], **first), Source(SUN[rows], **second)]


@pytest.mark.filterwarnings("ignore::pvkern.errors.PvkernWarning")  # of rank, and of overlapping designs
@pytest.mark.parametrize("seed", range(70))
def test_reaches_the_convex_solvers_optimum(seed):
    total, sources = reference.random_problem(seed)
    result = separate(total, [Source(**source) for source in sources])
    cost = reference.cost(sources, result.signals, result.coefficients)
    assert result.converged
    assert cost == pytest.approx(reference.cost(sources, *reference.solve(total, sources)), rel=1e-4)
    assert result.objective == pytest.approx(cost, rel=1e-7)
    assert_allclose(result.signals.sum(axis=0), total, atol=1e-11 * abs(result.signals).max())
    for source, signal in zip(sources, result.signals, strict=True):
        assert_array_equal(np.clip(signal, source.get("lower", -np.inf), source.get("upper", np.inf)), signal)


@pytest.mark.parametrize("scale", [1, 0, 1e9, 1e-9])
@pytest.mark.parametrize("settings", [KINDS[0], KINDS[2]])
def test_an_exact_model_is_recovered_at_any_scale(settings, scale):
    result = separate(scale * EXACT, pair(*settings))
    assert_allclose(
        np.concatenate(result.coefficients), scale * np.array([5, 1, 2, -3]), atol=1e-6 * (scale or 1)
    )
    assert (result.iterations == 0) == (settings is KINDS[0])


@pytest.mark.parametrize("settings", KINDS)
def test_offsets_and_units_of_the_design_change_nothing(settings):
    sources = [
        Source((LOAD + np.array([0, 1e6, 0])) * [1, 1e6, 1e-9], **settings[0]),
        Source(SUN, **settings[1]),
    ]
    assert separate(TOTAL, sources).objective == pytest.approx(
        separate(TOTAL, pair(*settings)).objective, rel=1e-6
    )


@pytest.mark.parametrize("settings", KINDS)
def test_incomplete_rows_are_left_out_and_counted(settings):
    total, design, weight = TOTAL.copy(), LOAD.copy(), np.ones(N)
    total[0], design[1, 1], weight[2] = np.inf, np.nan, np.nan
    with pytest.warns(PvkernWarning, match="3 of 200 rows"):
        result = separate(total, [Source(design, weight, **settings[0]), Source(SUN[:, 0], **settings[1])])
    assert np.isnan(result.signals[:, :3]).all()
    assert_allclose(
        result.signals[:, 3:], separate(TOTAL[3:], pair(*settings, slice(3, None))).signals, atol=1e-6
    )


def test_smoothness_does_not_reach_across_a_missing_row():
    sources = [Source(np.empty((5, 0)), weight=0, smoothness=1), Source(np.empty((5, 0)))]
    with pytest.warns(PvkernWarning, match="1 of 5 rows"):
        result = separate([1, 1, np.nan, 9, 9], sources)
    assert_allclose(result.signals[0], [1, 1, np.nan, 9, 9])


def test_bounds_that_leave_one_answer_give_it():
    result = separate(TOTAL, pair({"lower": TOTAL}, {"lower": 0, "loss": "l1"}))
    assert_array_equal(result.signals, [TOTAL, 0 * TOTAL])


def test_an_ambiguous_split_is_reported():
    with pytest.warns(PvkernWarning, match="6 columns but rank 3"):
        doubled = separate(TOTAL, [Source(np.tile(LOAD, 2)), Source(SUN)])
    assert_allclose(doubled.signals, separate(TOTAL, pair({}, {})).signals, atol=1e-10)
    with pytest.warns(PvkernWarning, match="overlap"):
        separate(TOTAL, [Source(LOAD), Source(np.ones(N))])
    with pytest.warns(PvkernWarning, match="several sources have no weight"):
        separate(TOTAL, pair({"weight": np.arange(N)}, {"weight": np.arange(N)}))


def test_stopping_early_is_reported_and_still_adds_up():
    with pytest.warns(PvkernWarning, match="did not converge in 2"):
        result = separate(TOTAL, pair(*KINDS[2]), max_iterations=2)
    assert "converged=False" in repr(result)
    assert_allclose(result.signals.sum(axis=0), TOTAL)
    assert result.signals[1].max() <= 0


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"lower": 0}, {"lower": 0}, f"in row {np.argmax(TOTAL < 0)} the total is"),
        ({"upper": 1}, {"upper": 1}, "can only add up to"),
        ({"lower": 2, "upper": 1}, {}, r"sources\[0\] has lower 2 and upper 1"),
        ({"weight": np.nan}, {}, "none of the 200 rows"),
    ],
)
def test_what_cannot_be_met_is_named(first, second, message):
    with pytest.raises(FitError, match=message):
        separate(TOTAL, pair(first, second))


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([], "one or more Source"),
        (Source(LOAD), "list of"),
        ([Source(LOAD.T)], "transpose"),
        ([Source(LOAD, weight=-1)], "weight is negative"),
        ([Source(LOAD, weight=[1, 2])], "weight has shape"),
        ([Source(LOAD, loss="huber")], "loss must be"),
        ([Source(LOAD, smoothness=-1)], "smoothness must be"),
        ([Source(LOAD, ridge=np.inf)], "ridge must be"),
    ],
)
def test_bad_sources_are_named(sources, message):
    with pytest.raises(InputError, match=message):
        separate(TOTAL, sources)


def test_memory_is_linear_and_iterations_hardly_grow():
    def run(copies):
        rows = np.arange(copies * N) % N
        tracemalloc.start()
        try:
            result = separate(TOTAL[rows], pair({"smoothness": 2}, KINDS[2][1], rows))
            return tracemalloc.get_traced_memory()[1], result.iterations
        finally:
            tracemalloc.stop()

    (small, few), (large, many) = run(5), run(50)
    assert large < 11 * small
    assert many <= few + 5
