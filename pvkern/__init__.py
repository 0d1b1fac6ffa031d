"""Split a feeder's net power into load and solar generation, from µPMU phasors or SCADA rows.

Names are imported at their first use, so `import pvkern` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from pvkern.archive.inventory import list_store, remove_from_store
    from pvkern.archive.reducing import reduce, reduce_devices
    from pvkern.errors import (
        FitError,
        InputError,
        MissingExtraError,
        PvkernError,
        PvkernWarning,
        ReadError,
        StoreError,
        WriteError,
    )
    from pvkern.estimate.record.spells import Flag
    from pvkern.estimate.separation import Separation, Source, separate
    from pvkern.io.phasors.c37118.stream import Stream, read_stream, read_stream_devices
    from pvkern.io.series.reader import Series, read_series
    from pvkern.pipeline.fitting import disaggregate, fit
    from pvkern.pipeline.fleet import disaggregate_devices, iter_devices
    from pvkern.pipeline.following import follow
    from pvkern.pipeline.live import LiveDisaggregator
    from pvkern.pipeline.model import Disaggregation, Model
    from pvkern.pipeline.ranking import Fleet
    from pvkern.present.report import write_report
    from pvkern.signal.banks import Bank
    from pvkern.signal.capbanks import Detection, detect_capbanks
    from pvkern.signal.intervals import IntervalMean, interval_mean
    from pvkern.signal.phasors import Phasors
    from pvkern.signal.power import Power, power
    from pvkern.signal.quality import Quality
    from pvkern.signal.reducer import Reducer
    from pvkern.signal.reduction import Reduction

_HOMES = {
    "archive.inventory": ("list_store", "remove_from_store"),
    "archive.reducing": ("reduce", "reduce_devices"),
    "errors": (
        "FitError",
        "InputError",
        "MissingExtraError",
        "PvkernError",
        "PvkernWarning",
        "ReadError",
        "StoreError",
        "WriteError",
    ),
    "pipeline.fitting": ("disaggregate", "fit"),
    "pipeline.fleet": ("disaggregate_devices", "iter_devices"),
    "pipeline.following": ("follow",),
    "pipeline.ranking": ("Fleet",),
    "present.report": ("write_report",),
    "pipeline.model": ("Disaggregation", "Model"),
    "estimate.record.spells": ("Flag",),
    "estimate.separation": ("Separation", "Source", "separate"),
    "io.phasors.c37118.stream": ("Stream", "read_stream", "read_stream_devices"),
    "io.series.reader": ("Series", "read_series"),
    "pipeline.live": ("LiveDisaggregator",),
    "signal.banks": ("Bank",),
    "signal.capbanks": ("Detection", "detect_capbanks"),
    "signal.intervals": ("IntervalMean", "interval_mean"),
    "signal.phasors": ("Phasors",),
    "signal.power": ("Power", "power"),
    "signal.quality": ("Quality",),
    "signal.reducer": ("Reducer",),
    "signal.reduction": ("Reduction",),
}
_MODULES = ("plot", "simulate", "studies")

__all__ = [
    "Bank",
    "Detection",
    "Disaggregation",
    "FitError",
    "Flag",
    "Fleet",
    "InputError",
    "IntervalMean",
    "LiveDisaggregator",
    "MissingExtraError",
    "Model",
    "Phasors",
    "Power",
    "PvkernError",
    "PvkernWarning",
    "Quality",
    "ReadError",
    "Reducer",
    "Reduction",
    "Separation",
    "Series",
    "Source",
    "StoreError",
    "Stream",
    "WriteError",
    "detect_capbanks",
    "disaggregate",
    "disaggregate_devices",
    "fit",
    "follow",
    "interval_mean",
    "iter_devices",
    "list_store",
    "power",
    "read_series",
    "read_stream",
    "read_stream_devices",
    "reduce",
    "reduce_devices",
    "remove_from_store",
    "separate",
    "write_report",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"pvkern.{name}")
        for home, names in _HOMES.items():
            if name in names:
                value = globals()[name] = getattr(importlib.import_module(f"pvkern.{home}"), name)
                return value
        raise AttributeError(f"module 'pvkern' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_MODULES, "__version__"]
