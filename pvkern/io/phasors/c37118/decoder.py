"""From bytes, cut anywhere, to runs of intact data frames and the configuration that they follow."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvkern._arrays import Ints, frozen
from pvkern._kernels import c37118 as kernels
from pvkern._kernels.c37118 import Bytes
from pvkern.io.phasors.c37118.configuration import BODY, CFG2, CFG3, DATA, Configuration, parse_configuration

_MOST_HELD = 2**24
"""Bytes of frames that may wait for their configuration, and of a configuration that comes in fragments."""
_MOST_SOURCES = 64
_ANSWER_SECONDS = 2
"""For how long, by their own clock, frames wait for a configuration that STAT has announced."""
_LAST_FRAGMENT = 0xFFFF


class Frames(NamedTuple):
    """Intact data frames of one size."""

    data: Bytes
    starts: Ints
    size: int

    def part(self, start: int, stop: int | None = None) -> "Frames":
        return self._replace(starts=self.starts[start:stop])

    def second(self, frame: int) -> int:
        return int.from_bytes(self.data[self.starts[frame] + 6 :][:4].tobytes())


class Scan(NamedTuple):
    """The intact frames in some bytes, as `find_frames` gives them."""

    starts: Ints
    heads: Ints
    used: int
    size: int


class Run(NamedTuple):
    """The frames have the size that the configuration gives, which keeps the kernels within bounds."""

    configuration: Configuration
    frames: Frames


@dataclass
class Losses:
    """What gave no frames so far."""

    damaged_frames: int = 0
    """As many as the bytes between intact frames would have held, and at least one for each place."""
    damaged_places: int = 0
    first_damage: int = 0
    """Its offset."""
    unexplained_frames: int = 0
    """Intact data frames that no configuration is known to fit."""
    broken_configurations: int = 0
    unanswered_changes: int = 0
    """Times that STAT said, in the sense of 2005, that the configuration had changed, and none came."""

    @property
    def frames(self) -> int:
        return self.damaged_frames + self.unexplained_frames

    def doubts(self) -> dict[str, str]:
        """By kind, each to follow the name of the stream."""
        doubts = {
            "damaged_places": f"is damaged at offset {self.first_damage}"
            + f" and at {self.damaged_places - 1:,} more place(s)" * (self.damaged_places > 1)
            + f": a bad checksum or stray bytes cost about {self.damaged_frames:,} frame(s). The others "
            "were read",
            "unexplained_frames": f"has {self.unexplained_frames:,} data frame(s) that no configuration "
            "frame is known to fit, and they were dropped",
            "broken_configurations": f"has {self.broken_configurations:,} configuration frame(s) that "
            "contradict themselves; data is dropped from each until a sound one comes",
            "unanswered_changes": "says in STAT that its configuration has changed, but no new one followed "
            f"within {_ANSWER_SECONDS} s, so the old one stayed in use; check its scales and channels",
        }
        return {kind: doubt for kind, doubt in doubts.items() if getattr(self, kind)}


@dataclass
class _Source:
    """The frames of one IDCODE.

    STAT's bit 10 rises once the configuration has changed (2005), or falls when it changes (2011). So from
    either edge, frames are held until a configuration comes. So are frames that fit none.
    """

    losses: Losses
    configuration: Configuration | None = None
    held: list[Frames] = field(default_factory=list)
    held_bytes: int = 0
    announcing: bool | None = None
    """Bit 10 in the last frame, unless a configuration has come since."""
    fragments: bytearray = field(default_factory=bytearray)

    def add(self, frames: Frames) -> Iterator[Run]:
        if not (known := self.configuration) or frames.size != known.frame_size:
            self._hold(frames)
            return
        while len(frames.starts):
            stop = kernels.first_unlike(frames.data, frames.starts, known.stat_offsets, bool(self.announcing))
            if self.announcing is None:
                self.announcing = not stop
                continue
            if stop:
                steady = frames.part(0, stop)
                if self.held and not self._is_answer_due(steady):
                    self._hold(steady)
                else:
                    yield from self.release()
                    yield Run(known, steady)
            if stop < len(frames.starts):
                yield from self.release()
                self.announcing = not self.announcing
                self._hold(frames.part(stop, stop + 1))
            frames = frames.part(stop + 1)

    def _is_answer_due(self, frames: Frames) -> bool:
        first = self.held[0]
        waited = abs(frames.second(-1) - first.second(0))
        return first.size != frames.size or waited > _ANSWER_SECONDS or self.held_bytes >= _MOST_HELD // 2

    def _hold(self, frames: Frames) -> None:
        self.held.append(frames)
        self.held_bytes += len(frames.data)
        while self.held_bytes > _MOST_HELD:
            oldest = self.held.pop(0)
            self.held_bytes -= len(oldest.data)
            self.losses.unexplained_frames += len(oldest.starts)

    def release(self, new: Configuration | None = None) -> Iterator[Run]:
        """Let go of the held frames, each under the configuration that it is known to follow."""
        old, held, self.held, self.held_bytes = self.configuration, self.held, [], 0
        for frames in held:
            fitting = [each for each in (new, old) if each and each.frame_size == frames.size]
            # After the bit has risen, senders differ on whether the new configuration holds yet.
            if not fitting or (self.announcing and fitting[0] != fitting[-1]):
                self.losses.unexplained_frames += len(frames.starts)
                continue
            if frames is held[0] and self.announcing and not new:
                self.losses.unanswered_changes += int(frames.data[frames.starts[0] + 1] == 1)
            yield Run(fitting[0], frames)

    def configure(self, kind: int, idcode: int, body: bytes) -> Iterator[Run]:
        if kind == CFG3:
            number = int.from_bytes(body[:2])
            if number <= 1 or len(self.fragments) > _MOST_HELD:
                self.fragments.clear()
            self.fragments += body[2:]
            if 0 < number < _LAST_FRAGMENT:
                return
            body, self.fragments = bytes(self.fragments), bytearray()
        new = parse_configuration(kind, idcode, body)
        yield from self.release(new)
        self.losses.broken_configurations += new is None
        if new != self.configuration:  # a repeated one stays the same object, which is quick to recognise
            self.configuration = new
        self.announcing = None


class Decoder:
    """It keeps references to the bytes that it is given, so they must not be reused."""

    def __init__(self) -> None:
        self.losses = Losses()
        self.configurations: list[Configuration] = []
        """Those that came in the last call."""
        self.data_sizes: set[tuple[int, int]] = set()
        """The IDCODE and size of the last call's data frames."""
        self.unused = b""
        """The end of the last call's bytes, which must lead the next call's."""
        self._sources: dict[int, _Source] = {}
        self._offset = 0
        self._intact_until = 0
        self._usual_size = 0

    @property
    def idcodes(self) -> list[int]:
        """Of the data and configuration frames since the stream began."""
        return list(self._sources)

    def configuration(self, idcode: int) -> Configuration | None:
        """That of an IDCODE's next frames. None if one is awaited."""
        source = self._sources.get(idcode)
        return source.configuration if source and not source.held else None

    def scan(self, data: Bytes) -> Scan:
        """The heavy part of `decode`. It changes nothing, so any thread may do it ahead of time."""
        room = len(data) // kernels.LEAST_SIZE
        # Arrow's pool keeps its pages. Fresh ones would cost more than filling them.
        starts, heads = np.frombuffer(pa.allocate_buffer(16 * room), np.int64).reshape(2, room)
        count, used = kernels.find_frames(frozen(data), self._usual_size, starts, heads)
        return Scan(starts[:count], heads[:count], used, len(data))

    def _scan_up_to(self, data: Bytes, tail: Scan | None) -> Scan:
        """A scan that began within a frame holds only if the frames before it end where its first begins."""
        if tail and len(tail.starts):
            shift = len(data) - tail.size
            seam = self.scan(data[: shift + tail.starts[0]])
            if seam.used == seam.size:
                starts = np.concatenate([seam.starts, tail.starts + shift])
                return Scan(starts, np.concatenate([seam.heads, tail.heads]), shift + tail.used, len(data))
        return self.scan(data)

    def decode(self, data: Bytes, tail: Scan | None = None) -> list[Run]:
        """`tail` is a scan of some of the last bytes of `data`, if one has been made."""
        starts, heads, used, _ = self._scan_up_to(data := frozen(data), tail)
        count = len(starts)
        runs: list[Run] = []
        self.configurations, self.data_sizes = [], set()
        if count and (heads == heads[0]).all() and heads[0] >> 32 == DATA:
            runs += self._add(data, starts, int(heads[0]))
            if starts[-1] - starts[0] == (count - 1) * (size := int(heads[0]) >> 16):
                self._count_damage(starts[:1], starts[-1:] + size)
            else:
                self._count_damage(starts, starts + size)
        elif count:
            runs += self._sort_out(data, starts, heads)
            self._count_damage(starts, starts + (heads >> 16 & 0xFFFF))
        self._offset += used
        self.unused = data[used:].tobytes()
        return runs

    def finish(self) -> list[Run]:
        """End the stream. A decoder that is used further needs a configuration again."""
        runs = [run for source in self._sources.values() for run in source.release()]
        end = np.array([len(self.unused)])
        self._count_damage(end, end)
        self._offset, self.unused, self._sources = self._intact_until, b"", {}
        self.configurations, self.data_sizes = [], set()
        return runs

    def _sort_out(self, data: Bytes, starts: Ints, heads: Ints) -> Iterator[Run]:
        kinds, first = heads >> 32, 0
        for stop in [*np.flatnonzero((kinds == CFG2) | (kinds == CFG3)).tolist(), len(starts)]:
            between = heads[first:stop]
            for head in dict.fromkeys(between[np.diff(between, prepend=-1) != 0].tolist()):
                if head >> 32 == DATA:
                    yield from self._add(data, starts[first:stop][between == head], head)
            if stop < len(starts) and (source := self._source(head := int(heads[stop]))):
                body = data[starts[stop] :][BODY : (head >> 16 & 0xFFFF) - 2].tobytes()
                yield from source.configure(head >> 32, head & 0xFFFF, body)
                if source.configuration and not source.fragments:
                    self.configurations.append(source.configuration)
                    self._usual_size = source.configuration.frame_size
            first = stop + 1

    def _add(self, data: Bytes, starts: Ints, head: int) -> Iterator[Run]:
        self.data_sizes.add((head & 0xFFFF, head >> 16))
        if source := self._source(head):
            yield from source.add(Frames(data, starts, head >> 16))
        else:
            self.losses.unexplained_frames += len(starts)

    def _source(self, head: int) -> _Source | None:
        if (idcode := head & 0xFFFF) not in self._sources and len(self._sources) < _MOST_SOURCES:
            self._sources[idcode] = _Source(self.losses)
        return self._sources.get(idcode)

    def _count_damage(self, starts: Ints, stops: Ints) -> None:
        """From the extents of intact bytes."""
        before = np.append(self._intact_until - self._offset, stops[:-1])
        self._intact_until = self._offset + int(stops[-1])
        if len(places := np.flatnonzero(starts > before)):
            losses, lost = self.losses, (starts - before)[places]
            if not losses.damaged_places:
                losses.first_damage = self._offset + int(before[places[0]])
            losses.damaged_places += len(places)
            losses.damaged_frames += int(np.rint(lost / (self._usual_size or np.inf)).clip(min=1).sum())
