"""Measurements, and what reading them told."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pvkern.estimate.record.measurements import Measurements


class Gathered(NamedTuple):
    measured: Measurements
    tz: str | None
    warnings: tuple[str, ...] = ()
    """Those of reading, which have been issued."""
    provenance: Mapping[str, Any] | None = None
    """The fields of a `Disaggregation` that tell where its rows came from."""
