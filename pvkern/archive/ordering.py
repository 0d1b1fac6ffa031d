"""One device's summaries as one stream in time order, a day at a time, so memory does not grow."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from pvkern._time import DAY, HOUR, LIKELY_FROM, LIKELY_TO, format_ns
from pvkern.archive.merging import Clash, loss_warning, merge
from pvkern.archive.parts import Part
from pvkern.archive.summing import Summary
from pvkern.errors import ReadError
from pvkern.signal.quality import ReadLog
from pvkern.signal.stretches import Stretches, join

_REMEDY = (
    "give each device's files on their own, or name the devices with device_pattern= (--device-pattern); "
    "from a store, remove one with remove_from_store (pvkern store remove)"
)


def in_time_order(summaries: Sequence[Summary], log: ReadLog) -> Iterator[Stretches]:
    """Yield the stretches without repeats or strays, and note in `log` what was dropped."""
    by_phases = {summary.phases: summary.name for summary in summaries if summary.frames}
    if len(by_phases) > 1:
        found = " and ".join(
            f"{name} has phases {', '.join(map(str, phases))}" for phases, name in by_phases.items()
        )
        raise ReadError(f"the files differ in their phases: {found}; {_REMEDY}")
    # Advice must use the files' numbers, if they lack a phase.
    log.corrections = log.corrections._replace(phases=next(iter(by_phases), ()))
    days: dict[int, list[tuple[Summary, Part]]] = defaultdict(list)
    for summary in sorted(summaries, key=lambda summary: summary.name):
        log.absorb(summary.log)
        for part in summary.parts:
            days[part.day].append((summary, part))
    wanted = {day for day in days if LIKELY_FROM <= day * DAY < LIKELY_TO} or set(days)
    total = sum(summary.frames for summary in summaries)

    disputes: Counter[tuple[str, str]] = Counter()
    losses: dict[tuple[str, str], list[Clash]] = defaultdict(list)
    for day in sorted(days):
        loaded = _load(days[day])
        frames = sum(int(rows.frames.sum()) for _, rows in loaded)
        if day not in wanted:
            log.counts["stray_frames"] += frames
            continue
        if 20 * frames < total and min((abs(day - other) for other in wanted - {day}), default=0) > 365:
            log.warnings.append(
                f"{loaded[0][0].name} has {frames:,} frame(s) at {format_ns(loaded[0][1].first[0])}, over a "
                "year from all others; if its clock jumped, leave out those intervals"
            )
        merged = merge([rows for _, rows in loaded], [summary.rank for summary, _ in loaded])
        log.counts["duplicate_frames"] += merged.repeated
        for loss in merged.losses:
            losses[loaded[loss.loser][0].name, loaded[loss.winner][0].name].append(loss)
        for dispute in merged.disputes:
            one, other = (loaded[position][0] for position in sorted((dispute.loser, dispute.winner)))
            disputes[one.name, other.name] += dispute.frames
            mostly = 2 * disputes[one.name, other.name] > min(one.frames, other.frames)
            if mostly and one is not other and one.rank == other.rank:
                raise ReadError(
                    f"{one.name} and {other.name} cover the same time with different values, so they seem to "
                    f"be different devices; {_REMEDY}"
                )
        yield from _in_long_blocks(merged.blocks)
        del loaded, merged  # before the next day is read
    log.warnings += [
        f"{one} and {other} disagree where they overlap: {frames:,} dropped frames were no exact repeats"
        for (one, other), frames in disputes.items()
    ]
    log.warnings += [loss_warning(*names, clashes) for names, clashes in losses.items()]


def _in_long_blocks(blocks: Sequence[Stretches]) -> Iterator[Stretches]:
    """Short blocks cost the averager more in calls than in rows, and a whole day's does not fit the cache."""
    for _, run in groupby(blocks, lambda rows: rows.first.item(0) // (4 * HOUR)):
        yield join(list(run))


def _load(parts: list[tuple[Summary, Part]]) -> list[tuple[Summary, Stretches]]:
    """Their blocks, the earliest first, which wins where overlaps are equally full."""
    loaded = sorted(
        ((summary, part.load()) for summary, part in parts),
        key=lambda pair: pair[1][0].first[0],
    )
    return [(summary, rows) for summary, blocks in loaded for rows in blocks]
