import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pvkern import InputError, Phasors, power, reduce
from tests import records
from tests.reference import signal as reference

BOUND = {np.float32: 2e-6, np.float64: 1e-12}
DTYPES = st.sampled_from(list(BOUND))
BAD = st.sampled_from([np.nan, np.inf, -np.inf])


@st.composite
def channels(draw):
    dtype = draw(DTYPES)
    shape = *draw(st.sampled_from([(), (1,), (3,)])), draw(st.integers(0, 70))
    width = 8 * dtype().itemsize
    magnitudes = st.floats(2**-10, 2**19, width=width) | BAD
    angles = st.floats(-720, 720, width=width) | st.floats(-8, 8, width=width) | st.floats(width=width)
    return [draw(arrays(dtype, shape, elements=kind)) for kind in (magnitudes, angles, magnitudes, angles)]


def assert_close(result, expected, dtype):
    got = result.p_kw + 1j * result.q_kvar
    np.testing.assert_array_equal(np.isnan(result.p_kw), np.isnan(expected))
    np.testing.assert_array_equal(np.isnan(result.q_kvar), np.isnan(expected))
    assert not (np.abs(got - expected) > BOUND[dtype] * np.abs(expected)).any()


@given(channels(), st.sampled_from(["deg", "rad"]))
def test_matches_the_reference_for_any_angle_and_missing_value(data, unit):
    result = power(*data, angle_unit=unit)
    assert result.p_kw.dtype == data[0].dtype
    assert result.q_kvar.shape == data[0].shape
    assert_close(result, reference.power(*data, unit), data[0].dtype.type)


@given(channels(), st.sampled_from(["deg", "rad"]))
def test_the_fused_pass_sums_the_same_frames(data, unit):
    time = records.stamps(data[0].shape[-1] / 30, rate=30)
    s = np.atleast_2d(reference.power(*data, unit))
    _, mean, count = reference.interval_mean(time, s, records.SECOND)
    _, scale, _ = reference.interval_mean(time, np.abs(s), records.SECOND)
    with records.any_warning():
        result = reduce(Phasors(time, *data, angle_unit=unit), "1s", capbank=None)
    used = count.any(axis=0)
    np.testing.assert_array_equal(result.count, count[:, used])
    error = np.abs(result.p_kw + 1j * result.q_kvar - mean[:, used])
    assert not (error > BOUND[data[0].dtype.type] * scale[:, used]).any()


@pytest.mark.parametrize("dtype", BOUND)
@pytest.mark.parametrize(("unit", "span"), [("deg", 500), ("deg", 3000), ("rad", 8.5), ("rad", 50)])
def test_the_bound_holds_over_a_dense_sweep(dtype, unit, span):
    random = np.random.default_rng(1)
    data = [random.uniform(*limits, 200_000).astype(dtype) for limits in [(1, 9e3), (-span, span)] * 2]
    assert_close(power(*data, angle_unit=unit), reference.power(*data, unit), dtype)


@pytest.mark.parametrize("dtype", BOUND)
def test_quarter_turns_are_exact_and_a_lagging_current_consumes_vars(dtype):
    lag = np.array([0, 90, 180, 270, 360, -90, 450], dtype)
    p, q = power(np.full_like(lag, 1000), lag, np.ones_like(lag), np.zeros_like(lag))
    assert p.tolist() == [1, 0, -1, 0, 1, 0, 0]
    assert q.tolist() == [0, 1, 0, -1, 0, -1, 1]


@given(st.floats(-1e4, 1e4))
def test_a_common_rotation_changes_nothing(rotation):
    time, v_mag, v_ang, i_mag, i_ang = records.feeder(30, [(15.5, -200)], rate=10)
    turned = v_mag, v_ang + rotation, i_mag, i_ang + rotation
    np.testing.assert_allclose(power(*turned), power(v_mag, v_ang, i_mag, i_ang), rtol=0, atol=1e-9)
    records.assert_same(reduce(Phasors(time, *turned)), reduce(Phasors(time, v_mag, v_ang, i_mag, i_ang)))


@pytest.mark.parametrize("dtype", BOUND)
def test_all_measured_clips_match_their_own_columns(measured, dtype):
    clips = sorted((measured / "lbnl_events").rglob("*.csv"))
    assert len(clips) == 65
    for clip in clips:
        table = pyarrow.csv.read_csv(clip)

        def rows(pattern, table=table):
            return np.array([table[pattern.format(k)] for k in (1, 2, 3)])

        names = "L{}-Mag [Vrms]", "L{}-Ang [Deg]", "C{}-Mag [Arms]", "C{}-Ang [Deg]"
        expected = (rows("Active-Power-{} [W]") + 1j * rows("Reactive-Power-{} [VAR]")) / 1000
        assert_close(power(*(rows(name).astype(dtype) for name in names)), expected, dtype)
        _, mean, count = reference.interval_mean(np.array(table[0]), expected, records.SECOND)
        reduced = reduce(clip, "1s")
        np.testing.assert_array_equal(reduced.count, count)
        assert (np.abs(reduced.p_kw + 1j * reduced.q_kvar - mean) <= 1e-12 * np.abs(mean)).all()


def unaligned(array):
    copy = np.ndarray(array.shape, array.dtype, bytearray(array.nbytes + 1), 1)
    copy[...] = array
    return copy


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        unaligned,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: a.astype(">f8"),
        lambda a: a.tolist(),
        lambda a: [pa.chunked_array([row[:7], row[7:]]) for row in a],
        lambda a: [pd.Series(row) for row in a],
        lambda a: [pl.Series(row) for row in a],
    ],
)
def test_any_form_of_array_gives_the_same_and_is_left_alone(form):
    data = records.feeder(1)[1:]
    formed = [form(array.copy()) for array in data]
    np.testing.assert_array_equal(power(*formed), power(*data))
    np.testing.assert_array_equal(np.array(formed), data)


def test_nulls_and_masks_are_missing_and_mixed_types_widen():
    p, _ = power(
        pa.array([1000.0, None, 1000]), np.zeros(3, "f4"), np.ma.array([2, 2, 2], mask=[0, 0, 1]), [0] * 3
    )
    np.testing.assert_array_equal(p, [2, np.nan, np.nan])
    assert p.dtype == np.float64


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_fill_out(threads):
    data = np.random.default_rng(0).uniform(0, 360, (4, 2_200_001)).astype(np.float32)
    out = np.empty_like(data[0]), np.empty_like(data[0])
    result = power(*data, out=out, threads=threads)
    assert result.p_kw is out[0]
    assert_close(result, reference.power(*data), np.float32)


ONES = np.ones((3, 5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v_ang": ONES.T}, r"v_ang \(5, 3\)"),
        ({"v_mag": np.ones((1, 3, 5))}, "v_mag must have shape"),
        ({"v_mag": 1.0}, "v_mag must have shape"),
        ({"i_mag": ONES * 1j}, "i_mag.*real numbers"),
        ({"i_mag": [[1, 2], [1]]}, "phases of i_mag"),
        ({"i_ang": "abc"}, "i_ang.*real numbers"),
        ({"i_ang": None}, "i_ang.*None"),
        ({"angle_unit": "grad"}, "angle_unit"),
        ({"threads": 0}, "threads"),
        ({"out": np.ones((3, 5))}, "pair"),
        ({"out": (np.ones((3, 4)), np.ones((3, 4)))}, "shape"),
        ({"out": (np.ones((3, 5), "f4"), np.ones((3, 5), "f4"))}, "float64"),
        ({"out": (np.ones((5, 3)).T, np.ones((3, 5)))}, "contiguous"),
        ({"out": (ONES, np.ones((3, 5)))}, "shares memory with an input"),
        ({"out": (np.ones((3, 5)),) * 2}, "share memory"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        power(**dict.fromkeys(("v_mag", "v_ang", "i_mag", "i_ang"), ONES) | change)
