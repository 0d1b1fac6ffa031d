"""One run over recordings: reuse what a store has, read the rest, and keep each as soon as it is done."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pvkern.archive.cluster import size_of, summarise_on_cluster
from pvkern.archive.entries import Origin
from pvkern.archive.parts import Keep, Part, Scratch, write_part
from pvkern.archive.store import Store
from pvkern.archive.succession import unstored_warnings
from pvkern.archive.summing import Summary, name_of, summarise
from pvkern.errors import ReadError
from pvkern.io.phasors.recording import Recording
from pvkern.signal.quality import ReadLog
from pvkern.signal.stretches import Stretches


class _Unread(NamedTuple):
    recording: Recording
    keep: Keep
    commit: Callable[[Summary], Summary] | None = None
    warnings: Sequence[str] = ()


@dataclass
class Run:
    scratch: Scratch
    store: Store | None
    scheduler: Any
    threads: int
    skip_errors: bool
    progress: Callable[[int, int], object] | None
    _done: int = field(default=0, init=False)

    def summaries(self, recordings: Sequence[Recording], found: Sequence[Recording]) -> list[Summary]:
        """One for each recording. A skipped recording's is empty, and says why.

        `found` also has the recordings of the devices that were not chosen.
        """
        devices: dict[tuple[Path, ...], set[str]] = defaultdict(set)
        for recording in found:
            devices[recording.paths].add(recording.device)
        summaries, unread = [], []
        for recording in recordings:
            try:
                plan = self._plan(recording, devices[recording.paths])
            except ReadError as error:
                plan = self._skip(recording, error)
            if isinstance(plan, Summary):
                summaries.append(plan)
            else:
                unread.append(plan)
        return summaries + self._read(unread)

    def _plan(self, recording: Recording, devices: set[str]) -> Summary | _Unread:
        """A recording's stored summary, or how to read it. `devices` are all those in its files."""
        unstored = _in_memory if self.scheduler is not None else self.scratch.keep
        if not self.store:
            return _Unread(recording, unstored)
        origin = Origin.of(recording)
        if reused := self.store.reuse(origin, devices):
            return replace(reused, name=name_of(recording))
        if fuller := self.store.fuller_set(origin, recording.phases):
            return _Unread(recording, unstored, warnings=unstored_warnings(origin, fuller))
        commit = partial(self.store.commit, origin, devices)
        return _Unread(recording, partial(write_part, self.store.staging(origin.key)), commit)

    def _read(self, unread: Sequence[_Unread]) -> list[Summary]:
        recordings, keeps = [each.recording for each in unread], [each.keep for each in unread]
        advance = partial(self._advance, sum(map(size_of, recordings)) if self.progress else 0)
        if self.scheduler is None:
            outcomes = summarise(recordings, keeps, self.threads, advance)
        else:
            outcomes = summarise_on_cluster(self.scheduler, recordings, keeps, advance)
        summaries = []
        with closing(outcomes):
            for position, outcome in outcomes:
                recording, _, commit, warnings = unread[position]
                if isinstance(outcome, ReadError):
                    summaries.append(self._skip(recording, outcome))
                    continue
                if commit:
                    outcome = commit(outcome)
                elif self.scheduler is not None:
                    outcome.parts = [Part(part.day, self.scratch.keep(part.load())) for part in outcome.parts]
                outcome.log.counts["files_read"] = len(recording.paths)
                outcome.log.warnings += warnings
                summaries.append(outcome)
        return summaries

    def _skip(self, recording: Recording, error: ReadError) -> Summary:
        if not self.skip_errors:
            raise error
        name = name_of(recording)
        return Summary(name, recording.device, log=ReadLog(skipped_files={name: str(error)}))

    def _advance(self, total: int, size: int) -> None:
        self._done += size
        if self.progress:
            self.progress(min(self._done, total), total)


def _in_memory(blocks: list[Stretches]) -> list[Stretches]:
    return blocks
