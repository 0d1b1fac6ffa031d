"""`follow`: a stream's rows, appended to a file as they become final, across restarts."""

import io
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pvkern._saved import PathLike, State, as_path, load_state, save_state
from pvkern._time import DAY
from pvkern.errors import InputError, ReadError, StoreError, option, warn
from pvkern.io.appending import GrowingCsv, csv_lines
from pvkern.io.phasors.c37118.stream import Stream
from pvkern.io.series.reader import Series, read_series
from pvkern.io.source import reading
from pvkern.io.tables.text.chunks import GZIP_MAGIC
from pvkern.io.write import check_writable
from pvkern.pipeline.live import LiveDisaggregator, live_from_state, state_of_live, stream_of_live
from pvkern.pipeline.model import Disaggregation, fitted_of
from pvkern.signal.phasors import Phasors
from pvkern.signal.reducer import Reducer, reducer_around, stream_of
from pvkern.signal.reduction import Reduction
from pvkern.signal.stream import FrameStream

Engine: TypeAlias = Reducer | LiveDisaggregator
Rows: TypeAlias = Reduction | Disaggregation

_FORMAT_VERSION = 1
_SAVE_SECONDS = 1.0
_PROXY_PAST = 2 * DAY
"""Older readings serve no row that is still to come."""
_read_proxy = partial(read_series, kind="proxy")


class _Pace:
    """Keeps a chore to a twentieth of the time. One slow turn, as when a kernel compiles, does not count."""

    def __init__(self) -> None:
        self._due = self._last = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    @contextmanager
    def turn(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            took = time.monotonic() - began
            self._due, self._last = began + 20 * min(took, self._last), took


class _ProxyFile:
    def __init__(self, path: PathLike, read: Callable[[Any], Series]) -> None:
        self._path, self._read, self._pace = as_path(path), read, _Pace()
        self._seen: tuple[int, ...] = ()
        self._news: Series | None = None
        self._load()

    def _load(self) -> None:
        with reading(self._path):
            status = self._path.stat()
            if (seen := (status.st_ino, status.st_size, status.st_mtime_ns)) == self._seen:
                return
            self._seen, data = seen, self._path.read_bytes()
        is_text = b"\0" not in data[:4096] and not data.startswith(GZIP_MAGIC)
        # A row is whole once its line has ended.
        source = io.BytesIO(data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1] if is_text else data)
        source.name = str(self._path)
        try:
            with self._pace.turn():
                self._news = self._read(source)
        except ReadError:
            if not is_text or len(data.splitlines()) > 2:  # a logger that has only begun has no table yet
                raise

    def news(self, *, last: bool) -> Series | None:
        """The whole series, if the file has changed."""
        try:
            if last or self._pace.is_due:
                self._load()
        except ReadError as error:
            warn([f"{error}; the proxy is tried again when its file changes"])
        news, self._news = self._news, None
        return news


class _Follower:
    def __init__(
        self, engine: Engine, proxies: list[_ProxyFile], output: PathLike, state: PathLike | None
    ) -> None:
        self._engine, self._proxies, self._path = engine, proxies, state
        self._output, self._name = GrowingCsv(output), str(output)
        self._setup = deepcopy(_state_of(engine))
        self._device: str | None = None
        self._unwritten: list[str] = []
        self._unsaved, self._has_header, self._pace, self._saved_at = False, False, _Pace(), 0.0
        if state is not None:
            check_writable(state)
            if as_path(state).exists():
                load_state(state, "following", _FORMAT_VERSION, self._restore)
        if self._unwritten:
            self._output.add(self._unwritten)
            self._unwritten, self._unsaved = [], True

    def _restore(self, state: State) -> None:
        # Through an engine and back, so that both are in today's format.
        if differs := _difference(_state_of(_engine_from(state["setup"])), self._setup):
            raise StoreError(
                f"{self._path} was saved with another {differs}; give the same settings, or another "
                f"{option('state')} to start afresh"
            )
        self._engine, self._device = _engine_from(state["engine"]), state["device"]
        self._unwritten = state["unwritten"]

    def push(self, device: str, phases: tuple[int, ...], phasors: Phasors) -> Rows:
        if self._device not in (None, device):
            raise StoreError(f"{self._path} was saved for station {self._device!r}, and this is {device!r}")
        self._device, self._unsaved = device, True
        _frames_of(self._engine).number_phases(phases)
        self._take_proxies(phasors._stamps.item(0))
        rows = self._engine.push(phasors)
        if not self._has_header:
            self._output.add(csv_lines(rows.to_arrow())[:1])  # a file of other columns fails now
            self._has_header = True
        self._write(rows)
        return rows

    def flush(self) -> None:
        self._take_proxies(_frames_of(self._engine).newest, last=True)
        self._write(self._engine.flush())
        self.save()

    def _take_proxies(self, now: int, *, last: bool = False) -> None:
        for index, file in enumerate(self._proxies):
            if isinstance(self._engine, LiveDisaggregator) and (series := file.news(last=last)):
                recent = series.time.view(np.int64) >= now - _PROXY_PAST
                self._engine.push_proxy(series.time[recent], series.p_kw[recent], index)

    def _write(self, rows: Rows) -> None:
        """Rows are saved before they are written, so that whenever the process dies, one file has them."""
        if len(rows.time):
            self._unwritten, self._unsaved = csv_lines(rows.to_arrow()), True
            self.save()
            if self._output.add(self._unwritten):
                warn([f"{self._name} already has rows of this time or later, so new ones were not added"])
            self._unwritten, self._unsaved = [], True

    def save_if_due(self, *, idle: bool) -> None:
        if self._pace.is_due and (idle or time.monotonic() - self._saved_at >= _SAVE_SECONDS):
            self.save()

    def save(self) -> None:
        if self._path is not None and self._unsaved:
            with self._pace.turn():
                state = {"setup": self._setup, "engine": _state_of(self._engine), "device": self._device}
                save_state(self._path, "following", _FORMAT_VERSION, state | {"unwritten": self._unwritten})
            self._unsaved, self._saved_at = False, time.monotonic()


def follow(
    stream: Stream[Phasors],
    engine: Engine,
    output: PathLike,
    *,
    proxy: PathLike | Sequence[PathLike] = (),
    read_proxy: Callable[[Any], Series] = _read_proxy,
    state: PathLike | None = None,
    progress: Callable[[Rows | None], object] | None = None,
) -> None:
    """Push a stream's frames, and append each final row to a CSV file, until `stream.stop()`. Then flush.

    Args:
        stream: from `read_stream`.
        engine: a `Reducer`, for the columns of `reduce`, or a `LiveDisaggregator`.
        output: the CSV file. If it exists, only rows later than its last are added.
        proxy: a file for each of the model's proxies. It is read again whenever it has changed.
        read_proxy: makes a `Series` of such a file, which it is given as a file object.
        state: a file in which all is saved as it goes. If it exists, it takes the place of `engine`, which
            must have the settings that it began with.
        progress: called several times a second with the rows that were just written, or None.
    """
    if not isinstance(stream, Stream) or not isinstance(engine, Reducer | LiveDisaggregator):
        raise InputError("stream must come from read_stream, and engine be a Reducer or a LiveDisaggregator")
    paths = [proxy] if isinstance(proxy, str | os.PathLike) else list(proxy)
    if len(paths) != (wanted := 0 if isinstance(engine, Reducer) else fitted_of(engine.model).proxy_count):
        raise InputError(f"the model takes {wanted} proxies, but {option('proxy')} gives {len(paths)}")
    follower = _Follower(engine, [_ProxyFile(path, read_proxy) for path in paths], output, state)
    with stream:
        try:
            for batch in stream.batches():
                rows = None
                for device, phasors in batch.items():
                    rows = follower.push(device, stream.phases[device], phasors)
                follower.save_if_due(idle=not batch)
                if progress:
                    progress(rows)
        except ReadError:
            if state is None:
                follower.flush()
            follower.save()  # and the next run completes the unfinished interval
            raise
    follower.flush()


def _frames_of(engine: Engine) -> FrameStream:
    return stream_of(engine) if isinstance(engine, Reducer) else stream_of_live(engine)


def _state_of(engine: Engine) -> State:
    return {"reducer": stream_of(engine).to_state()} if isinstance(engine, Reducer) else state_of_live(engine)


def _engine_from(state: State) -> Engine:
    if "model" in state:
        return live_from_state(LiveDisaggregator, state, 1)
    return reducer_around(FrameStream.from_state(state["reducer"], 1))


def _difference(old: Any, new: Any, name: str = "") -> str:
    """The name of a setting in which two states differ, or ""."""
    if isinstance(old, dict) and isinstance(new, dict):
        inner = (
            _difference(old.get(key), new.get(key), name if name == "model" else key) for key in old | new
        )
        return next(filter(None, inner), "")
    if isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        return next(filter(None, (_difference(*pair, name) for pair in zip(old, new, strict=True))), "")
    with suppress(TypeError, ValueError):
        if np.array_equal(old, new) or np.array_equal(old, new, equal_nan=True):
            return ""
    return name
