"""One run over recordings: reuse what a store has, read the rest, and keep each as soon as it is done."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pvkern.archive.cluster import size_of, summarise_on_cluster
from pvkern.archive.parts import Keep, Part, Scratch, write_part
from pvkern.archive.store import Origin, Store
from pvkern.archive.summing import Summary, name_of, summarise
from pvkern.errors import ReadError
from pvkern.io.phasors.recording import Recording
from pvkern.signal.quality import ReadLog
from pvkern.signal.stretches import Stretches


@dataclass
class Run:
    scratch: Scratch
    store: Store | None
    scheduler: Any
    threads: int
    skip_errors: bool
    progress: Callable[[int, int], object] | None
    _done: int = field(default=0, init=False)

    def summaries(self, recordings: Sequence[Recording]) -> list[Summary]:
        """One for each recording. A skipped recording's is empty, and says why."""
        summaries, unread, origins, kept = [], [], [], []
        for recording in recordings:
            if self.store:
                origin = Origin.of(recording)
                if reused := self.store.reuse(origin):
                    summaries.append(replace(reused, name=name_of(recording)))
                    kept.append(origin.key)
                    continue
                origins.append(origin)
            unread.append(recording)

        keeps: list[Keep] = [_in_memory if self.scheduler is not None else self.scratch.keep] * len(unread)
        if self.store:
            keeps = [partial(write_part, self.store.staging(origin)) for origin in origins]
        advance = partial(self._advance, sum(map(size_of, unread)) if self.progress else 0)
        if self.scheduler is None:
            outcomes = summarise(unread, keeps, self.threads, advance)
        else:
            outcomes = summarise_on_cluster(self.scheduler, unread, keeps, advance)
        with closing(outcomes):
            for position, outcome in outcomes:
                recording = unread[position]
                if isinstance(outcome, ReadError):
                    summaries.append(self._skip(recording, outcome))
                    continue
                if self.store:
                    outcome = self.store.commit(origins[position], outcome)
                    kept.append(origins[position].key)
                elif self.scheduler is not None:
                    outcome.parts = [Part(part.day, self.scratch.keep(part.load())) for part in outcome.parts]
                outcome.log.counts["files_read"] = len(recording.paths)
                summaries.append(outcome)
        if self.store:
            self.store.retire_superseded(kept)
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
