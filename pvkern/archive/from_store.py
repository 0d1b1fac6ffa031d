"""A store as the source."""

from pvkern._saved import PathLike, State, as_path
from pvkern.archive.averaging import average_devices
from pvkern.archive.entries import Entry
from pvkern.archive.job import Job, refuse
from pvkern.archive.store import open_store
from pvkern.archive.summing import Summary
from pvkern.errors import InputError, StoreError
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.recording import REVISION
from pvkern.signal.corrections import Corrections
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction

_OF_STAMPS = {"tz", "date_order"}  # a file keeps these only if its stamps need them


def reduce_store(job: Job, paths: list[PathLike], only_one: bool) -> dict[str, Reduction]:
    if len(paths) > 1:
        raise InputError("a store must be the only source; to add files to it, give it as store= (--store)")
    if job.store is None or as_path(job.store).resolve() != as_path(paths[0]).resolve():
        refuse("a store", store=job.store)
    with open_store(paths[0], to_write=False) as store:
        entries = store.contents()
        if not entries:
            raise StoreError(f"the store {paths[0]} is empty")
        devices = job.choose_devices([entry.origin.device for entry in entries], only_one)
        chosen = [entry for entry in entries if entry.origin.device in devices]
        summaries = store.ranked(chosen)
        for device in devices:
            stored = [pair for pair in zip(summaries, chosen, strict=True) if pair[0].device == device]
            _check_settings(job, [(summary, entry.origin.settings) for summary, entry in stored])
            _check_revisions(stored)
        shared = ReadLog(corrections=Corrections.of(chosen[0].origin.settings))
        return average_devices(job, summaries, devices, shared)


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
