"""The light stage for files: each device's sums, merged in time order, to a reduction."""

from copy import deepcopy

from pvkern.archive.job import Job
from pvkern.archive.ordering import in_time_order
from pvkern.archive.summing import Summary
from pvkern.signal.quality import ReadLog
from pvkern.signal.reduction import Reduction


def average_devices(
    job: Job, summaries: list[Summary], devices: list[str], shared: ReadLog
) -> dict[str, Reduction]:
    results = {}
    for device in devices:
        log = deepcopy(shared)
        stream = in_time_order([summary for summary in summaries if summary.device == device], log)
        label = f"{device}: " if len(devices) > 1 else ""
        results[device] = job.in_zone(job.new_stream().reduce_stretches(stream, log, job.options.tz, label))
    return results
