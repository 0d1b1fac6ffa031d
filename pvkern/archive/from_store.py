"""A store as the source."""

from pathlib import Path

from pvkern._saved import PathLike, State
from pvkern.archive.averaging import average_devices
from pvkern.archive.job import Job, corrections_of, refuse
from pvkern.archive.store import open_store
from pvkern.archive.summing import Summary
from pvkern.errors import InputError, StoreError
from pvkern.io.options import ReadOptions
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction

_OF_STAMPS = {"tz", "date_order"}  # a file keeps these only if its stamps need them


def reduce_store(job: Job, paths: list[PathLike], only_one: bool) -> dict[str, Reduction]:
    if len(paths) > 1:
        raise InputError("a store must be the only source; to add files to it, give it as store= (--store)")
    if job.store is None or Path(job.store).resolve() != Path(paths[0]).resolve():
        refuse("a store", store=job.store)
    with open_store(paths[0], to_write=False) as store:
        contents = store.contents()
        if not contents:
            raise StoreError(f"the store {paths[0]} is empty")
        devices = job.choose_devices([summary.device for summary, _ in contents], only_one)
        for device in devices:
            _check_settings(job, [entry for entry in contents if entry[0].device == device])
        return average_devices(
            job,
            [summary for summary, _ in contents],
            devices,
            ReadLog(
                corrections=corrections_of(next(s for summary, s in contents if summary.device in devices))
            ),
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
        summary for summary, own in stored if any(own[k] != usual[k] for k in own.keys() - _OF_STAMPS)
    )
    if other := next(differing, None):
        first.log.warnings.append(
            f"{first.name} and {other.name} were stored with different reader settings; "
            "unless that is meant, reduce all the raw files into the store again"
        )
