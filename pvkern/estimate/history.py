"""A model's coefficients over time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pvkern._time import DAY, as_datetime, local_ns
from pvkern.estimate.methods import METHODS
from pvkern.estimate.model import Fitted

if TYPE_CHECKING:
    import pyarrow as pa


def history_of_seasons(model: Fitted, first_stamp: int) -> "pa.Table | None":
    """A row for each season of an adaptive model that has several."""
    if not METHODS[model.method].has_seasons:
        return None
    from pvkern.estimate.adaptive import Adaptive

    adaptive = model.estimator
    assert isinstance(adaptive, Adaptive)
    if len(seasons := adaptive.almanac.seasons) < 2:
        return None
    clock, midnights = adaptive.almanac.clock, DAY * np.array([season.first_day for season in seasons])
    ahead = clock.offset if clock.tz is None else local_ns(midnights, clock.tz) - midnights
    starts = [first_stamp, *(midnights - ahead)[1:].tolist()]
    return _table(starts, [adaptive.coefficients_of(number) for number in range(len(seasons))])


def history_of_windows(starts: Sequence[int], models: Sequence[Fitted]) -> "pa.Table":
    """A row for each window. An adaptive one sees one season, so the plant's capacity comes from them all."""
    coefficients = [dict(model.estimator.coefficients) for model in models]
    if METHODS[models[0].method].has_seasons:
        from pvkern.estimate.adaptive import Adaptive

        windows = [model.estimator for model in models if isinstance(model.estimator, Adaptive)]
        for row, plant in zip(coefficients, Adaptive.plant_over(windows), strict=True):
            row |= plant
    return _table(starts, coefficients)


def _table(starts: Sequence[int], coefficients: Sequence[Mapping[str, float]]) -> "pa.Table":
    from pvkern._arrow import to_table

    names = dict.fromkeys(name for row in coefficients for name in row)
    columns = {name: np.array([row.get(name, np.nan) for row in coefficients]) for name in names}
    return to_table({"time": as_datetime(np.array(starts, np.int64)), **columns})
