"""All data here is simulated."""

from pathlib import Path

import numpy as np
import pytest

from pvkern import Flag, InputError, LiveDisaggregator, Phasors, PvkernWarning, Reducer, fit, reduce
from pvkern.simulate import Feeder
from tests import records
from tests.estimate.synthetic import synthetic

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
    for start, stop in (0, 30), (30, 48), (48, 72):  # it keeps a little over a day
        feed(live, frames, truth, start * HOUR, stop * HOUR, 6 * HOUR)
        live.save(tmp_path / "live.json")
        sizes.append((tmp_path / "live.json").stat().st_size)
    assert max(sizes) < 1.01 * sizes[0]


QUARTERS = synthetic(days=14, minutes=15)


def stream(feeder, method, size, **keywords):
    """The stream, and its results, from pushes of `size` quarter hours."""
    model = fit(*QUARTERS.inputs, method=method, tz="UTC", causal=True)
    live, parts = LiveDisaggregator(model, reducer=Reducer("15min", capbank=None), **keywords), []
    with records.any_warning():
        for at in range(0, len(feeder.time), size):
            part = feeder.rows(slice(at, at + size))
            seconds = np.add.outer(part.time, np.arange(900) * 10**9).ravel()
            power = (np.repeat(values, 900)[np.newaxis] for values in (part.p, part.q))
            live.push_proxy(part.time, part.proxy)
            parts.append(live.push(Phasors(seconds, *records.channels_of(*power))))
        return live, [*parts, live.flush()]


def spoilt(name, rows, value, days=14):
    values = getattr(QUARTERS, name).copy()
    values[rows] = value
    return QUARTERS._replace(**{name: values}).rows(slice(96 * days))


@pytest.mark.parametrize("method", ["csge", "adaptive"])
@pytest.mark.parametrize("size", [1, 7])
@pytest.mark.parametrize(
    ("name", "value", "words"), [("proxy", 0, "is dark"), ("proxy", 30, "no night"), ("p", 900, "not change")]
)
def test_a_stuck_series_is_warned_of_after_a_day_and_until_it_moves(method, size, name, value, words):
    feeder = spoilt(name, slice(48, 240), value, days=3)
    _, parts = stream(feeder, method, size)
    if (method, words) == ("adaptive", "is dark"):  # which knows the hours of daylight, and need not wait
        flagged = np.flatnonzero(joined(parts, "flags") == Flag.PROXY_FAULT)
        assert (flagged[0], flagged[-1]) == (48, 239)
        assert np.abs(joined(parts) - feeder.pv)[flagged].mean() < 0.04 * 4000
        assert sum(words in text for text in {text for part in parts for text in part.warnings}) == 1
        return
    warned = [part for part in parts if any(words in text for text in part.warnings)]
    rows = QUARTERS.time.searchsorted(joined(warned, "time").view(np.int64))
    since, until = (25, 263) if words == "no night" else (48, 239)  # lit from a sunrise to a sunset
    assert abs(rows[0] - (since + 96)) <= size + 1
    assert abs(rows[-1] - until) <= size + 1
    assert len({text for part in warned for text in part.warnings}) == 1


def test_a_wild_interval_is_warned_of_once():
    _, parts = stream(spoilt("p", 60, 99999, days=1), "csge", 1)
    (text,) = (text for part in parts for text in part.warnings)
    assert "first at 2024-06-03T15:00:00Z" in text


@pytest.mark.parametrize("method", ["csge", "adaptive"])
@pytest.mark.parametrize(("name", "value"), [("proxy", 0), ("proxy", 30), ("p", 900)])
@pytest.mark.parametrize("days", [2, 6])
def test_refits_do_not_learn_from_stuck_days(method, name, value, days):
    feeder = spoilt(name, slice(96 * (12 - days), 96 * 12), value)
    live, _ = stream(feeder, method, 96, window="8d", refit_every="1d")
    assert live.model.coefficients["c_eff"] == pytest.approx(-40, rel=0.03)


def test_none_is_a_missing_reading(frames, truth):
    def split(missing):
        live = LiveDisaggregator(trained(truth, "csge"))
        live.push_proxy(truth.time, truth.proxy)
        live.push_proxy(truth.time[730], missing)
        with pytest.warns(PvkernWarning, match="short gaps: 1 row"):
            return live.push(frames[12 * HOUR : 13 * HOUR]).pv_kw

    np.testing.assert_array_equal(split(None), split(np.nan))


@pytest.mark.parametrize("method", ["csge", "adaptive"])
def test_rows_of_power_give_the_causal_batch_answer(truth, method, tmp_path):
    model = trained(truth, method)
    time, p_kw, q_kvar, proxy = (each[:900] for each in (truth.time, truth.p_kw, truth.q_kvar, truth.proxy))
    live = LiveDisaggregator(model)
    live.push_proxy(time, proxy)
    parts = [live.push_power(time[:880], p_kw[:880], q_kvar[:880])]
    live.save(tmp_path / "live.json")
    live = LiveDisaggregator.load(tmp_path / "live.json")
    parts += [live.push_power(time[k], p_kw[k], q_kvar[k]) for k in range(880, 900)]
    assert [len(part.time) for part in parts] == [880] + [1] * 20
    batch = model.apply(time, p_kw, q_kvar, (time, proxy))
    for name in batch.to_arrow().column_names[1:]:
        np.testing.assert_allclose(joined(parts, name), getattr(batch, name), rtol=0, atol=1e-6)


def test_rows_of_power_wait_for_the_proxy_and_bad_ones_change_nothing(frames, truth):
    live, time = LiveDisaggregator(trained(truth, "csge"), proxy_wait="2min"), truth.time[720:]
    live.push_proxy(time[0], 500.0)
    with pytest.warns(PvkernWarning, match="short gaps"):
        given = [len(live.push_power(time[k], [1, 2, 3], [1, 1, 1]).time) for k in range(5)]
    assert given == [1, 0, 0, 1, 1]
    for call, cause in [
        (lambda: live.push_power(time[5], 6, 3), "1 phases, but earlier ones had 3"),
        (lambda: live.push_power(time[5], [1, 2, 3]), "needs q_kvar"),
        (lambda: live.push_power(time[4] + np.timedelta64(10, "s"), [1, 2, 3], [1, 1, 1]), "10s apart"),
        (lambda: live.push(frames[:10]), "takes no frames"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    for stamp in (time[4], np.datetime64("2099-01-01")):
        with pytest.warns(PvkernWarning, match="were dropped"):
            assert not len(live.push_power(stamp, [9, 9, 9], [1, 1, 1]).time)
    assert not len(live.push_power([], [], []).time)
    with records.any_warning():
        assert live.flush().net_kw.tolist() == [6, 6]

    live = LiveDisaggregator(live.model)
    live.push(frames[:10])
    with pytest.raises(InputError, match="has taken frames"):
        live.push_power(time[0], 6, 3)


@pytest.mark.parametrize("version", [1, 2])
def test_a_saved_stream_goes_on(frames, truth, version):
    """It was saved half a minute past the first noon."""
    live = LiveDisaggregator.load(Path(__file__).parents[1] / "stored" / f"live_v{version}.json")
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
        (lambda model: LiveDisaggregator(model).push_proxy(records.START, 1, 0.0), "must be an integer"),
        (lambda model: LiveDisaggregator(model).push_proxy(1718000000, 1), "read as nanoseconds"),
        (lambda model: LiveDisaggregator(model).push_proxy([1718 * 10**12], [1]), "read as nanoseconds"),
    ],
)
def test_bad_input_names_its_cause(truth, call, cause):
    with pytest.raises(InputError, match=cause):
        call(trained(truth, "csge"))


def test_a_pfbe_model_of_summed_phases_serves_a_stream_of_three(frames, truth):
    model = fit(*truth[:3], method="pfbe", tz="America/Los_Angeles", causal=True)
    live = LiveDisaggregator(model)
    result = live.push(frames[12 * HOUR : 13 * HOUR])
    summed = (values.sum(axis=0) for values in (live.reduction.p_kw, live.reduction.q_compensated_kvar))
    assert len(result.time) == 59
    np.testing.assert_allclose(result.pv_kw, model.apply(result.time, *summed).pv_kw)


def test_a_model_of_other_phases_is_refused_before_any_frame_is_taken(frames, truth):
    live = LiveDisaggregator(fit(truth.time, [truth.p_kw] * 2, [truth.q_kvar] * 2, power_factor=[0.9, 0.95]))
    with pytest.raises(InputError, match="the model has 2"):
        live.push(frames[:HOUR])
    assert not live.reduction.quality.frames
