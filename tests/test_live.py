"""All data here is simulated."""

from pathlib import Path

import numpy as np
import pytest

from pvkern import InputError, LiveDisaggregator, Phasors, PvkernWarning, Reducer, fit, reduce
from pvkern.simulate import Feeder
from tests import records

FEEDER = Feeder(days=3, seed=2)
HOUR = 3600


@pytest.fixture(scope="module")
def truth():
    return FEEDER.truth()


@pytest.fixture(scope="module")
def frames():
    """A frame a second."""
    seconds = FEEDER.truth("1s")
    phases = (np.tile(total / 3, (3, 1)) for total in (seconds.p_kw, seconds.q_kvar))
    return Phasors(seconds.time, *records.channels_of(*phases))


def trained(truth, method, **keywords):
    with records.any_warning():
        proxy = truth.time, truth.proxy
        return fit(
            truth.time, truth.p_kw, truth.q_kvar, proxy, method=method, tz=FEEDER.tz, causal=True, **keywords
        )


def feed(live, frames, truth, start, stop, size, lag=0):
    """Push `size` seconds at a time, each after the readings of the minutes that ended `lag` seconds ago."""
    parts = []
    for at in range(start, stop, size):
        end = min(at + size, stop)
        minutes = slice(max(at - lag, 0) // 60, max(end - lag, 0) // 60)
        live.push_proxy(truth.time[minutes], truth.proxy[minutes])
        parts.append(live.push(frames[at:end]))
    return parts


def joined(parts, name="pv_kw"):
    return np.concatenate([getattr(part, name) for part in parts])


@pytest.mark.parametrize("method", ["csge", "adaptive"])
@pytest.mark.parametrize("size", [1777, 50_000])
def test_a_frozen_model_gives_the_causal_batch_answer(frames, truth, method, size):
    model, reduction = trained(truth, method), reduce(frames)
    batch = model.apply(
        reduction.time, reduction.p_kw, reduction.q_compensated_kvar, (truth.time, truth.proxy)
    )
    live = LiveDisaggregator(model)
    parts = [*feed(live, frames, truth, 0, len(frames), size), live.flush()]
    np.testing.assert_array_equal(joined(parts, "time"), batch.time)
    for name in batch.to_arrow().column_names[1:]:
        np.testing.assert_allclose(joined(parts, name), getattr(batch, name), rtol=0, atol=1e-6)
    assert np.sqrt(np.mean((joined(parts) - truth.pv_kw) ** 2)) < 0.1 * FEEDER.capacity_kw


@pytest.mark.parametrize("method", ["csge", "adaptive"])
def test_refits_use_no_future_and_survive_saving(frames, truth, method, tmp_path):
    def start():
        return LiveDisaggregator(trained(truth, method), window="2d", refit_every="12h")

    with records.any_warning():
        steady = start()
        first = steady.model
        whole = feed(steady, frames, truth, 0, len(frames), 7001)
        assert steady.model.coefficients != first.coefficients

        live, parts = start(), []
        for at in range(0, len(frames), 5 * 7001):
            live.save(tmp_path / "live.json")
            live = LiveDisaggregator.load(tmp_path / "live.json")
            parts += feed(live, frames, truth, at, min(at + 5 * 7001, len(frames)), 7001)
        np.testing.assert_array_equal(joined(parts), joined(whole))

        # The whole proxy is known in advance here, and the frames stop early.
        short = start()
        short.push_proxy(truth.time, truth.proxy)
        given = short.push(frames[: 60 * HOUR]).pv_kw
    np.testing.assert_allclose(given, joined(whole)[: len(given)], rtol=0, atol=1e-6)


def test_a_silent_proxy_is_held_for_a_while_and_then_warned_of(frames, truth):
    live = LiveDisaggregator(trained(truth, "csge"))
    feed(live, frames, truth, 0, 12 * HOUR, HOUR)
    with pytest.warns(PvkernWarning):
        result = live.push(frames[12 * HOUR : 13 * HOUR])
    assert any("silent" in message for message in result.warnings)
    assert np.isfinite(result.pv_kw[:15]).all()
    assert np.isnan(result.pv_kw[20:]).all()
    assert np.isfinite(result.net_kw).all()


def test_rows_can_wait_for_a_slow_proxy_but_not_for_ever(frames, truth):
    model, start, stop = trained(truth, "csge"), 10 * HOUR, 11 * HOUR
    prompt = joined(feed(LiveDisaggregator(model), frames, truth, start, stop, 20))
    live = LiveDisaggregator(model, proxy_wait="5min")
    waited = joined(feed(live, frames, truth, start, stop, 20, lag=180))
    assert len(waited) == 57
    np.testing.assert_allclose(waited[5:], prompt[5:57])
    with pytest.warns(PvkernWarning, match="gaps"):
        assert len(live.push(frames[stop : stop + 601]).time) == 8


def test_the_state_does_not_grow(frames, truth, tmp_path):
    live, sizes = LiveDisaggregator(trained(truth, "csge")), []
    for day in range(3):
        feed(live, frames, truth, day * 24 * HOUR, (day + 1) * 24 * HOUR, 6 * HOUR)
        live.save(tmp_path / "live.json")
        sizes.append((tmp_path / "live.json").stat().st_size)
    assert max(sizes) < 1.01 * sizes[0]


def test_a_saved_stream_of_version_1_goes_on(frames, truth):
    """It was saved half a minute past the first noon."""
    live = LiveDisaggregator.load(Path(__file__).parent / "stored" / "live_v1.json")
    fresh = LiveDisaggregator(live.model)
    feed(fresh, frames, truth, 0, 12 * HOUR + 30, HOUR)
    went_on, expected = (feed(one, frames, truth, 12 * HOUR + 30, 13 * HOUR, 600) for one in (live, fresh))
    assert len(joined(went_on)) == 59
    np.testing.assert_allclose(joined(went_on), joined(expected), rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda model: LiveDisaggregator("model.json"), "must be a Model"),
        (lambda model: LiveDisaggregator(model, reducer=Reducer("5min")), "interval is 5min"),
        (lambda model: LiveDisaggregator(model, refit_every="1d"), "needs a window"),
        (lambda model: LiveDisaggregator(model).push_proxy(1.7e9, 3.0), "floats"),
        (lambda model: LiveDisaggregator(model).push_proxy(records.START, [1, 2]), "shape"),
        (lambda model: LiveDisaggregator(model).push_proxy(records.START, 1, index=1), "1 measured prox"),
    ],
)
def test_bad_input_names_its_cause(truth, call, cause):
    with pytest.raises(InputError, match=cause):
        call(trained(truth, "csge"))
