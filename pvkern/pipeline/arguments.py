"""The arguments of `fit`, `disaggregate` and `Model.apply` as measurements. Plain arrays load no reader."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pvkern.estimate.record.measurements import Measurements
from pvkern.pipeline.gathered import Gathered


def measurements_in(
    arguments: Mapping[str, Any], *, step: int | None = None, check: Callable[[Measurements], object] = id
) -> Gathered:
    """`step` is that of a model. Before a long read, `check` gets a stand-in for what it will give."""
    time, p_kw, proxy, temperature_c = (
        arguments[name] for name in ("time", "p_kw", "proxy", "temperature_c")
    )
    if (
        type(time) is type(p_kw) is np.ndarray
        and arguments["source"] is arguments["start"] is arguments["end"] is arguments["interval"] is None
        and not arguments["reading"]
        and _is_plain(proxy)
        and _is_plain(temperature_c)
    ):
        measured = Measurements.checked(time, p_kw, arguments["q_kvar"], proxy, temperature_c)
        return Gathered(measured, arguments["tz"])
    from pvkern.pipeline.gathering import gather

    return gather(arguments, step, check)


def _is_plain(given: object) -> bool:
    return given is None or type(given) is np.ndarray or (type(given) is tuple and all(map(_is_plain, given)))
