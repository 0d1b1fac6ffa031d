"""One device's summaries as one stream in time order, a day at a time, so memory does not grow."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from pvkern._time import DAY, LIKELY_FROM, LIKELY_TO
from pvkern.archive.merging import merge
from pvkern.archive.parts import Part
from pvkern.archive.summing import Summary
from pvkern.errors import ReadError
from pvkern.signal.quality import ReadLog
from pvkern.signal.stretches import Stretches

_REMEDY = "give each device's files on their own, or name the devices with device_pattern= (--device-pattern)"


def in_time_order(summaries: Sequence[Summary], log: ReadLog) -> Iterator[Stretches]:
    """Yield the stretches without repeats or strays, and note in `log` what was dropped."""
    by_phases = {summary.phases: summary.name for summary in summaries if summary.frames}
    if len(by_phases) > 1:
        found = " and ".join(
            f"{name} has phases {', '.join(map(str, phases))}" for phases, name in by_phases.items()
        )
        raise ReadError(f"the files differ in their phases: {found}; {_REMEDY}")
    if (
        log.corrections and not log.corrections.pairing
    ):  # advice must use the files' numbers, if they lack a phase
        log.corrections = log.corrections._replace(pairing=next(iter(by_phases), ()))
    days: dict[int, list[tuple[Summary, Part]]] = defaultdict(list)
    for summary in sorted(summaries, key=lambda summary: summary.name):
        log.absorb(summary.log)
        for part in summary.parts:
            days[part.day].append((summary, part))
    wanted = {day for day in days if LIKELY_FROM <= day * DAY < LIKELY_TO} or set(days)

    disputes: Counter[tuple[str, str]] = Counter()
    for day in sorted(days):
        loaded = _load(days[day])
        if day not in wanted:
            log.counts["stray_frames"] += sum(int(rows.frames.sum()) for _, rows in loaded)
            continue
        ordered, repeated, disputed = merge([rows for _, rows in loaded])
        log.counts["duplicate_frames"] += repeated
        for positions, frames in disputed.items():
            one, other = (loaded[position][0] for position in sorted(positions))
            disputes[one.name, other.name] += frames
            replaced = one.gone != other.gone
            if (
                one is not other
                and not replaced
                and 2 * disputes[one.name, other.name] > min(one.frames, other.frames)
            ):
                raise ReadError(
                    f"{one.name} and {other.name} cover the same time with different values, so they seem to "
                    f"be different devices; {_REMEDY}"
                )
        yield from ordered
        del loaded, ordered  # before the next day is read
    log.warnings += [
        f"{one} and {other} disagree where they overlap: {frames:,} dropped frames were no exact repeats"
        for (one, other), frames in disputes.items()
    ]


def _load(parts: list[tuple[Summary, Part]]) -> list[tuple[Summary, Stretches]]:
    """Their blocks. Where overlaps are equally full, a file that still exists wins, and then the earlier."""
    loaded = sorted(
        ((summary, part.load()) for summary, part in parts),
        key=lambda pair: (pair[0].gone, pair[1][0].first[0]),
    )
    return [(summary, rows) for summary, blocks in loaded for rows in blocks]
