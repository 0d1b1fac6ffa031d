"""A store as the source."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pvkern._saved import PathLike, State, as_path
from pvkern.archive.averaging import average_devices
from pvkern.archive.entries import Entry
from pvkern.archive.job import Job, refuse
from pvkern.archive.store import Store, open_store
from pvkern.archive.summing import Summary
from pvkern.errors import InputError, StoreError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.recording import REVISION
from pvkern.signal.corrections import Corrections
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction

_OF_STAMPS = {"tz", "date_order"}  # a file keeps these only if its stamps need them


def reduce_store(job: Job, paths: Sequence[PathLike], only_one: bool) -> dict[str, Reduction]:
    with open_source(job, paths, only_one) as (store, entries):
        stored = [stored_summaries(job, store, own) for own in entries.values()]
        summaries = [summary for own, _ in stored for summary in own]
        return average_devices(job, summaries, list(entries), stored[0][1])


@contextmanager
def open_source(
    job: Job, paths: Sequence[PathLike], only_one: bool
) -> Iterator[tuple[Store, dict[str, list[Entry]]]]:
    """The store, and the entries of each chosen device."""
    if len(paths) > 1:
        raise InputError("a store must be the only source; to add files to it, give it as store= (--store)")
    if job.store is None or as_path(job.store).resolve() != as_path(paths[0]).resolve():
        refuse("a store", store=job.store)
    with open_store(paths[0], to_write=False) as store:
        entries: dict[str, list[Entry]] = {}
        for entry in store.contents():
            entries.setdefault(entry.origin.device, []).append(entry)
        if not entries:
            raise StoreError(f"the store {paths[0]} is empty")
        yield store, {device: entries[device] for device in job.choose_devices(list(entries), only_one)}


def stored_summaries(job: Job, store: Store, entries: list[Entry]) -> tuple[list[Summary], ReadLog]:
    """Of one device."""
    summaries = store.ranked(entries)
    stored = list(zip(summaries, entries, strict=True))
    _check_settings(job, [(summary, entry.origin.settings) for summary, entry in stored])
    _check_revisions(stored)
    return summaries, ReadLog(corrections=Corrections.of(entries[0].origin.settings))


def _check_revisions(stored: list[tuple[Summary, Entry]]) -> None:
    old = [summary for summary, entry in stored if entry.origin.revision < REVISION and not summary.rank]
    if old:
        old[0].log.warnings.append(
            f"{len(old):,} file(s), first {old[0].name}, were stored before pvkern's readers were corrected, "
            "and still exist; reduce them into the store again"
        )


def _check_settings(job: Job, stored: list[tuple[Summary, State]]) -> None:
    """Reader options cannot change sums that are already made."""
    asked, default = job.options.settings(), ReadOptions().settings()
    for summary, settings in stored:
        for name in asked.keys() - _OF_STAMPS:
            if asked[name] not in (default[name], settings.get(name)):
                raise StoreError(
                    f"{summary.name} was stored with {name}={settings.get(name)}; "
                    "to change that, reduce the raw files into the store again"
                )
    first, usual = stored[0]
    differing = (
        summary
        for summary, own in stored
        if any(own.get(k) != usual.get(k) for k in {*own, *usual} - _OF_STAMPS)
    )
    if other := next(differing, None):
        first.log.warnings.append(
            f"{first.name} and {other.name} were stored with different reader settings; "
            "unless that is meant, reduce all the raw files into the store again"
        )
