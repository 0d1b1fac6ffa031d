import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import pvkern
from pvkern import studies
from tests import records
from tests.pipeline import feeders
from tests.pipeline.feeders import TZ

FEEDER = feeders.feeder()
SECONDS = FEEDER.time[0] + np.arange(600) * 10**9
RESULTS = {
    "disaggregation": (lambda: pvkern.disaggregate(*FEEDER.inputs, method="le", tz=TZ), 288, TZ),
    "reduction": (lambda: pvkern.reduce(records.phasors(), tz=TZ), 3, TZ),
    "series": (lambda: pvkern.read_series(feeders.scada(), tz=TZ), 288, TZ),
    "detection": (lambda: pvkern.detect_capbanks(SECONDS, np.ones((3, 600))), 600, "UTC"),
    "means": (lambda: pvkern.interval_mean(SECONDS, np.ones((2, 600)), "1min"), 10, "UTC"),
    "sweep": (lambda: studies.weight_sweep(*FEEDER, ratios=[1, 2]), 2, None),
    "separation": (
        lambda: pvkern.separate(FEEDER.p, [pvkern.Source(x[:, None]) for x in FEEDER[2:4]]),
        288,
        None,
    ),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_has_a_length_and_goes_into_frames(kind):
    make, rows, zone = RESULTS[kind]
    result = make()
    table, frame = result.to_arrow(), result.to_pandas()
    assert len(result) == len(table) == len(frame) == rows
    assert pa.table(result).equals(table)
    assert pl.DataFrame(result).columns == table.column_names
    assert table.column_names[-1] in result._repr_html_()
    if zone:
        assert str(frame.index.tz) == zone
        np.testing.assert_array_equal(frame.index.tz_convert(None), result.time)


def test_a_result_with_no_rows_is_still_true():
    nothing = pvkern.Reducer().push(records.phasors()[:10])
    assert (len(nothing), bool(nothing), len(nothing.to_pandas())) == (0, True, 0)
    assert "<table" in nothing._repr_html_()


def test_a_notebook_shows_answers_and_the_local_clock():
    shown = RESULTS["disaggregation"][0]()._repr_html_()
    assert "Peak load" in shown
    assert "2024-06-03 01:00:00+01:00" in shown
    assert shown.count("<tr>") < 20
