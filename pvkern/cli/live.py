"""`pvkern live`."""

import re
import signal
import threading
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from pvkern._saved import as_path
from pvkern._time import format_duration, format_ns
from pvkern.cli import inputs
from pvkern.cli.console import say, show_status
from pvkern.errors import InputError
from pvkern.io.phasors.c37118.stream import Stream, read_stream
from pvkern.pipeline.companions import read_companion
from pvkern.pipeline.following import Engine, Rows, follow
from pvkern.pipeline.live import LiveDisaggregator
from pvkern.pipeline.model import Model, fitted_of
from pvkern.signal.corrections import CHECKS
from pvkern.signal.phasors import Phasors
from pvkern.signal.reducer import Reducer
from pvkern.signal.reduction import Reduction

_STREAM = ("idcode", "device", "columns", "status_mask", "timeout", "retries", "listen", "cfg3")
_SPLITTING = ("window", "refit_every", "proxy_wait")
_TEXT = ("date_order", "decimal", "encoding", "missing")
_REPEAT_SECONDS = 3600


def run(args: Namespace) -> None:
    stream = read_stream(args.url, **inputs.given(args, *_STREAM))
    with _stopping_on_signals(stream.stop):
        files = [
            as_path(each).resolve()
            for each in (args.output, args.state, args.model, *(args.proxy or ()))
            if each
        ]
        if any(files.count(file) > 1 for file in files[: 1 + bool(args.state)]):
            raise InputError("the output and the state must each be a file of its own")
        warnings.showwarning = partial(_say_now_and_then, {})
        try:
            follow(
                stream,
                _engine(args),
                args.output,
                proxy=args.proxy or (),
                read_proxy=partial(read_companion, kind="proxy", reading=inputs.reading(args)),
                state=args.state,
                progress=_Status(stream),
            )
        finally:
            show_status("")


def _engine(args: Namespace) -> Engine:
    keywords = inputs.given(args, "interval", "capbank", "threshold_kvar", "banks_on_kvar", *CHECKS)
    if not args.model:
        of_proxy = [name for name in vars(args) if name.startswith("proxy")]
        inputs.refuse(args, (*_SPLITTING, *of_proxy, *_TEXT), "needs --model")
        return Reducer(**keywords)
    model = Model.load(args.model)
    keywords.setdefault("interval", format_duration(fitted_of(model).step))
    return LiveDisaggregator(model, reducer=Reducer(**keywords), **inputs.given(args, *_SPLITTING))


@contextmanager
def _stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    kinds = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {kind: signal.signal(kind, lambda *_: stop()) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


def _say_now_and_then(said: dict[str, float], message: object, *_: object) -> None:
    """A lasting fault comes with every row, and with other numbers each time."""
    kind, now = re.sub(r"\d[\d,.]*", "", str(message)), time.monotonic()
    if now - said.get(kind, -np.inf) > _REPEAT_SECONDS:
        said[kind] = now
        say("warning", message)


class _Status:
    def __init__(self, stream: Stream[Phasors]) -> None:
        self._stream, self._rows, self._last = stream, 0, ""

    def __call__(self, rows: Rows | None) -> None:
        if rows is not None and len(rows.time):
            self._rows += len(rows.time)
            self._last = f"{format_ns(rows.time[-1].astype(np.int64))[11:]} " + (
                f"P {rows.p_kw[:, -1].sum():,.0f} kW, Q {rows.q_kvar[:, -1].sum():,.0f} kvar"
                if isinstance(rows, Reduction)
                else f"load {rows.load_kw[-1]:,.0f} kW, PV {rows.pv_kw[-1]:,.0f} kW"
            )
        counts = self._stream.counts
        lost = counts["masked_frames"] + counts["late_frames"] + counts["dropped_frames"]
        tally = f"{counts['frames']:,} frames, {lost:,} lost, {self._rows:,} rows"
        show_status(" | ".join(filter(None, (self._stream.state, tally, self._last))))
