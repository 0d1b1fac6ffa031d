import sys
from itertools import islice

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import pvkern
from pvkern import plot, studies
from pvkern.simulate import Feeder
from tests.estimate.synthetic import synthetic
from tests.records import any_warning

FEEDER = synthetic(minutes=5)
RESULT = pvkern.disaggregate(*FEEDER.inputs, method="csge")


def line(axes, label):
    return next(drawn for drawn in axes.lines if drawn.get_label().startswith(label)).get_ydata()


def test_a_result_is_drawn_row_by_row_and_broken_at_a_gap(tmp_path):
    settings = matplotlib.rcParams.copy()
    feeder = FEEDER.rows(np.r_[:400, 450:864])
    result = pvkern.disaggregate(*feeder.inputs, tz="UTC")
    above, below = plot.result(result, feeder.pv, tz="Asia/Tokyo", path=tmp_path / "result.png").axes
    assert_array_equal(line(above, "load"), np.insert(result.load_kw, 400, np.nan))
    assert_array_equal(line(below, "true"), np.insert(feeder.pv, 400, np.nan))
    assert "90 % band" in below.get_legend_handles_labels()[1]
    assert below.get_xlabel() == "time (Asia/Tokyo)"
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")
    assert dict.items(matplotlib.rcParams) == dict.items(settings)


def test_a_year_is_drawn_a_day_at_a_time_with_its_coefficients():
    year = synthetic(days=365, minutes=15)
    result = pvkern.disaggregate(*year.inputs, method="csge", window="60d", refit_every="30d")
    _, pv, capacity = plot.result(result).axes
    assert_allclose(line(pv, "estimated"), result.pv_kw.reshape(365, -1).mean(axis=1))
    assert_allclose(line(capacity, "−c_eff"), 40, rtol=0.02)


@pytest.mark.parametrize("method", ["csge", "adaptive"])
@pytest.mark.parametrize("dark_below", [0, 0.6])
def test_days_that_are_known_only_at_night_are_a_break(method, dark_below):
    month = synthetic(days=28, minutes=15, cloudy=False)
    proxy = np.maximum(month.proxy - dark_below * month.proxy.max(), 0)  # which makes the nights long
    p = month.p + month.pv - 40 * proxy
    p[96 * 9 : 96 * 12] = np.nan
    with any_warning():
        result = pvkern.disaggregate(month.time, p, month.q, proxy, method=method)
    expected = result.pv_kw.reshape(28, -1).mean(axis=1)
    assert np.flatnonzero(np.isnan(expected)).tolist() == [9, 10, 11]
    assert_allclose(line(plot.result(result).axes[1], "estimated"), expected)


@pytest.mark.parametrize("phases", [(), (3,)])
def test_events_of_a_detection(phases):
    q = np.full((*phases, 600), 500.0) - 200 * (np.arange(600) >= 300)
    above, below = plot.events(pvkern.detect_capbanks(FEEDER.time[0] + np.arange(600) * 10**9, q)).axes
    assert_allclose(line(above, "measured"), np.atleast_2d(q).sum(axis=0))
    assert_allclose([points.get_offsets()[0, 1] for points in below.collections], [-200] * (q.size // 600))


def test_events_and_the_overview(tmp_path):
    reduction = pvkern.reduce(islice(Feeder(days=1, dropouts=0).phasors(), 5, 11))
    above, below = plot.events(reduction).axes
    assert_allclose(line(above, "capacitor"), reduction.q_compensated_kvar.sum(axis=0))
    assert sum(len(points.get_offsets()) for points in below.collections) == reduction.events.num_rows > 0
    figure = plot.overview(reduction, RESULT, FEEDER.pv, "costs $5 or $^", path=tmp_path / "overview.svg")
    assert (len(figure.axes), figure.get_suptitle()) == (3, "costs $5 or $^")


@pytest.mark.parametrize("q", [FEEDER.q, None])
def test_regressions_draw_the_fitted_line(q):
    model = pvkern.fit(FEEDER.time, FEEDER.p, q, FEEDER.proxy, method="csge")
    _, day = plot.regressions(model, FEEDER.time, FEEDER.p, q, FEEDER.proxy).axes
    x, y = day.lines[0].get_data()
    assert_allclose(y, model.coefficients["intercept"] + model.coefficients["c_eff"] * x)


def test_sweeps():
    weights, rates = studies.weight_sweep(*FEEDER), studies.sampling_sweep(*FEEDER)
    assert_array_equal(plot.weight_sweep(weights).axes[1].lines[0].get_ydata(), weights.mae_kw)
    assert_array_equal(line(plot.sampling_sweep(rates).axes[0], "mean"), rates.rmse_kw)


def test_refusals_leave_no_file(tmp_path):
    with pytest.raises(pvkern.InputError, match="format"):
        plot.result(RESULT, path=tmp_path / "result.docx")
    with pytest.raises(pvkern.WriteError):
        plot.result(RESULT, path=tmp_path / "absent" / "result.png")
    with pytest.raises(pvkern.InputError, match="must be a Reduction"):
        plot.events(RESULT, path=tmp_path / "events.png")
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(pvkern.MissingExtraError, match="plot"):
        plot.result(RESULT)


@pytest.mark.parametrize("days", [3, 20])
def test_the_legends_name_every_line_and_shading(days):
    feeder = synthetic(days=days, minutes=15)
    result = pvkern.disaggregate(*feeder.inputs, tz="UTC")
    pictures = plot.typical_day, plot.peak, plot.energy, plot.capacity
    for figure in (plot.result(result, feeder.pv), *(draw(result) for draw in pictures)):
        for axes in figure.axes:
            names = [text.get_text() for text in axes.get_legend().texts]
            grouped = {part for each in axes.containers for part in each.get_children()}
            drawn = [*axes.containers, *({*axes.lines, *axes.collections, *axes.patches} - grouped)]
            assert sorted(each.get_label() for each in drawn) == sorted(names)


def test_a_time_range_on_the_callers_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert plot.result(RESULT, FEEDER.pv, start="2024-06-04", end="2024-06-05", ax=right) is figure
    assert not left.lines
    assert_array_equal(line(right, "PV, estimated"), RESULT.pv_kw[288:576])
    assert_allclose(line(right, "true load"), (FEEDER.p + FEEDER.pv)[288:576])
    plot.typical_day(RESULT, end="2024-06-04", ax=left)
    assert_allclose(line(left, "load"), RESULT.load_kw[:288].reshape(-1, 3).mean(axis=1))
    with pytest.raises(pvkern.InputError, match="one for each panel"):
        plot.result(RESULT, ax=[left] * 4)
    with pytest.raises(pvkern.InputError, match="no row"):
        plot.result(RESULT, start="2030")


def test_energy_is_the_summarys():
    heights = [bar.get_height() for bar in plot.energy(RESULT, "day").axes[0].patches]
    assert_allclose(heights, RESULT.summary("day")["pv_kwh"].to_numpy() / 1000)
