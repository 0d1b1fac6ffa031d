import numpy as np
import pytest

from pvkern import InputError, reduce
from pvkern.simulate import Feeder


def test_the_phasors_carry_the_truth_and_its_switchings():
    feeder = Feeder(days=1, seed=5)
    result, truth, switchings = reduce(feeder.phasors()), feeder.truth(), feeder.switchings()
    whole = (result.count == 7200).all(axis=0)
    assert 0 < result.quality.gaps <= feeder.dropouts
    np.testing.assert_allclose(result.p_kw.sum(axis=0)[whole], truth.p_kw[whole], atol=0.5)
    np.testing.assert_allclose(truth.load_kw - truth.pv_kw, truth.p_kw)
    np.testing.assert_allclose(result.events["step_kvar"], np.repeat(switchings["step_kvar"], 3), rtol=0.05)
    apart = np.asarray(result.events["time"]) - np.repeat(np.asarray(switchings["time"]), 3)
    assert np.abs(apart).max() < np.timedelta64(100, "ms")
    assert result.q_compensated_kvar.sum(axis=0)[-1] == pytest.approx(truth.q_kvar[-1], abs=0.5)


def test_a_seed_fixes_each_day_whatever_the_length():
    one, two = Feeder(days=1).truth(), Feeder(days=2).truth()
    np.testing.assert_array_equal(one.pv_kw, two.pv_kw[:1440])
    np.testing.assert_array_equal(next(Feeder().phasors()).i_ang, next(Feeder().phasors()).i_ang)
    assert not np.array_equal(one.pv_kw, Feeder(days=1, seed=1).truth().pv_kw)


@pytest.mark.parametrize(
    "keywords", [{"days": 0}, {"seed": 1.5}, {"capacity_kw": -1}, {"start": "June"}, {"tz": "Mars"}]
)
def test_a_bad_recipe_is_named(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        Feeder(**keywords)
