"""Reading a source and the tables beside it, and putting them on the working interval."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from pvkern._arrays import Ints
from pvkern._arrow import from_column, to_table
from pvkern._clock import in_words, on_clock, span_ns
from pvkern._time import MINUTE, TIME_LIMIT, as_datetime
from pvkern.errors import InputError, ReadError, option
from pvkern.estimate.record.measurements import Measurements
from pvkern.io.series.assembly import Series, series_facts
from pvkern.pipeline.companions import as_arrays, is_unread, read_companions, with_shared_stamps
from pvkern.pipeline.feeder import power_of, step_of, working_interval
from pvkern.pipeline.gathered import Gathered
from pvkern.pipeline.reading import Reading
from pvkern.pipeline.sources import Feeder, read_feeder, warnings_of
from pvkern.signal.reduction import Reduction


def gather(
    arguments: Mapping[str, Any], step: int | None, check: Callable[[Measurements], object]
) -> Gathered:
    time, source, p_kw, q_kvar = (arguments[name] for name in ("time", "source", "p_kw", "q_kvar"))
    if (time is None) == (source is None):
        raise InputError("give either a source, such as a path, or the arrays time and p_kw")
    source, tz, interval = time if source is None else source, arguments["tz"], arguments["interval"]
    is_read = isinstance(source, Reduction | Series)
    are_arrays = p_kw is not None and not (is_read or is_unread(source))
    if not are_arrays and (p_kw is not None or q_kvar is not None):
        raise InputError("a source holds its own P and Q; give the proxy by name, as proxy=")
    tz = source.tz if tz is None and is_read else tz
    span = span_ns(arguments["start"], arguments["end"], tz)
    proxy, temperature = arguments["proxy"], arguments["temperature_c"]
    reading = with_shared_stamps(Reading({**arguments["reading"], "tz": tz}), proxy, temperature)
    if are_arrays and is_unread(proxy) and getattr(proxy, "shape", ())[1:] == (len(source),):
        proxy = np.asarray(proxy)  # a frame with a proxy in each row
    proxies = read_companions(proxy, "proxy", reading, local=not are_arrays)
    temperatures = read_companions(temperature, "temperature", reading, local=not are_arrays)
    beside = as_arrays(proxies), as_arrays(temperatures)

    feeder = None
    if are_arrays:
        reading.refuse_for_source()
        if interval is not None:
            raise InputError(f"{option('interval')} applies to a source; average arrays with interval_mean")
        power = source, p_kw, q_kvar
    else:
        if not is_read:
            check(_stand_in(proxies, temperatures))
        own = step_of(source) if isinstance(source, Reduction) else MINUTE
        working = interval or working_interval(None if step else proxies, step or own)
        feeder = read_feeder(source, reading, working)
        if not len(feeder):
            raise ReadError("there is no usable frame in the source")
        power = power_of(feeder, working, exactly=interval is not None)
    measured = _within(Measurements.checked(*power, *beside), *span, tz)

    read = {f"proxy {k}" if len(proxies) > 1 else "proxy": each for k, each in enumerate(proxies, 1)}
    read = {"feeder": feeder} | read | dict(zip(["temperature"], temperatures, strict=False))
    read = {name: each for name, each in read.items() if isinstance(each, Reduction | Series)}
    warnings = dict.fromkeys(message for each in read.values() for message in warnings_of(each))
    provenance: dict[str, Any] = {"inputs": {name: _facts(each, tz) for name, each in read.items()}}
    if isinstance(feeder, Reduction):
        provenance |= {"quality": feeder.quality, "events": _cut(feeder.events, *span), "banks": feeder.banks}
    return Gathered(measured, tz, tuple(warnings), provenance)


def _stand_in(proxies: list[Any], temperatures: list[Any]) -> Measurements:
    time, ones = as_datetime(np.array([0, MINUTE])), np.ones(2)
    return Measurements.checked(time, ones, ones, ones if proxies else None, ones if temperatures else None)


def _within(measured: Measurements, start: int, stop: int, tz: str | None) -> Measurements:
    if (start, stop) == (-TIME_LIMIT, TIME_LIMIT) or not len(measured.time):
        return measured
    kept = measured.between(start, stop, -TIME_LIMIT, TIME_LIMIT)
    if not len(kept.time):
        raise InputError(
            f"no row lies between {option('start')} and {option('end')}: the record runs from "
            + _span(measured.time, tz)
        )
    return kept


def _cut(events: pa.Table, start: int, stop: int) -> pa.Table:
    if not len(events) or (start, stop) == (-TIME_LIMIT, TIME_LIMIT):
        return events
    time = from_column(events["time"].cast(pa.int64()))
    return events.filter(to_table({"kept": (start <= time) & (time < stop)})["kept"])


def _span(stamps: Ints, tz: str | None) -> str:
    first, last = (in_words(on_clock(stamp, tz)) for stamp in stamps[[0, -1]])
    return f"{first} to {last} ({tz or 'UTC'})"


def _facts(read: Feeder, tz: str | None) -> dict[str, str]:
    facts = read.quality.facts() if isinstance(read, Reduction) else series_facts(read)
    return facts | {"span": _span(read.time.view(np.int64), tz)}
