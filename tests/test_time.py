import numpy as np
import pandas as pd

from pvkern._time import local_ns


def test_a_summer_time_of_less_than_a_week():
    start = pd.Timestamp("2000-10-08 02:30", tz="UTC")  # half an hour before it began
    time = pd.date_range(start, periods=24 * 30, freq="h", unit="ns")
    expected = time.tz_convert("America/Recife").tz_localize(None).asi8
    np.testing.assert_array_equal(local_ns(time.asi8, "America/Recife"), expected)
