"""`Phasors` in memory as the source."""

from collections.abc import Iterable
from typing import Any

from pvkern.archive.job import Job, refuse
from pvkern.signal.corrections import Corrections, apply_options
from pvkern.signal.phasors import Phasors
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction

_FOR_ARRAYS = {"pt_ratio", "ct_ratio", "reverse_ct", "pairing", "tz"}


def reduce_phasors(job: Job, chunks: Iterable[Any]) -> Reduction:
    for_files = {name: value for name, value in job.keywords.items() if name not in _FOR_ARRAYS}
    refuse("Phasors", store=job.store, scheduler=job.scheduler, **for_files)
    corrected = (
        apply_options(chunk, job.options) if isinstance(chunk, Phasors) else chunk for chunk in chunks
    )
    log = ReadLog(corrections=Corrections.of(job.options.settings()))
    return job.in_zone(job.new_stream().reduce_phasors(corrected, log, job.options.tz))
