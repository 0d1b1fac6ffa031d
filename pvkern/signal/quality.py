"""What a record holds, and what was dropped from it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvkern._kernels import layout
from pvkern._time import DAY, SECOND, format_ns, unit_warnings
from pvkern.signal.averager import Averager
from pvkern.signal.corrections import Corrections
from pvkern.signal.wiring import wiring_warnings

_CHANNELS = ("L{}MAG", "L{}ANG", "C{}MAG", "C{}ANG")
_GLIMPSE = 5 * SECOND


@dataclass(frozen=True)
class Quality:
    """The health of a record. For a `Reducer` it covers everything that has become final so far."""

    start: np.datetime64 | None = None
    """The stamp of the first frame, in UTC."""
    end: np.datetime64 | None = None
    """That of the last."""
    frames: int = 0
    """Distinct frames."""
    rate_hz: float = float("nan")
    """Frames a second."""
    coverage: float = 0.0
    """The frames present, as a share of those that the span and the rate allow."""
    gaps: int = 0
    """Places where at least one frame is absent."""
    longest_gap_s: float = 0.0
    """The longest of them, in seconds."""
    missing_frames: tuple[int, ...] = ()
    """For each phase, frames dropped because a channel was NaN, infinite or null."""
    frozen_seconds: Mapping[str, float] = field(default_factory=dict)
    """For each channel that stood still for a minute or more, for how long in all."""
    duplicate_frames: int = 0
    """Dropped because another frame, perhaps in another file, had their time."""
    late_frames: int = 0
    """Dropped by a `Reducer` because it had moved past their time."""
    stray_frames: int = 0
    """Dropped for a stamp before 1990 or after 2089, in a record that has others, or for one far ahead at
    the start of a stream."""
    flagged_frames: int = 0
    """Frames with a status bit set. They are used unless `status_mask` drops them."""
    masked_frames: int = 0
    """Dropped for their status bits."""
    dropped_rows: int = 0
    """Rows of files that gave no frame: they had no stamp, or were cut short."""
    files_read: int = 0
    """Files that were read in this run."""
    files_reused: int = 0
    """Files whose sums came from a store."""
    ignored_files: tuple[str, ...] = ()
    """Files in folders that were passed over, because they hold no phasors that could be recognised."""
    skipped_files: Mapping[str, str] = field(default_factory=dict)
    """Unreadable files that were skipped on request, each with its error."""
    warnings: tuple[str, ...] = ()
    """All that was doubtful, in words."""

    def facts(self) -> dict[str, str]:
        """In words, by topic."""
        span = " to ".join(format_ns(t.astype(np.int64)) for t in (self.start, self.end) if t is not None)
        return {
            "span": span or "no frames",
            "frames": f"{self.frames:,} at {self.rate_hz:.5g} a second",
            "coverage": f"{self.coverage:.3%}",
            "gaps": f"{self.gaps:,}" + (f", the longest {self.longest_gap_s:.3f} s" if self.gaps else ""),
            "missing values": ", ".join(f"{n:,}" for n in self.missing_frames) + " frames, by phase",
            "duplicates": f"{self.duplicate_frames:,} frames dropped",
            "flagged": f"{self.flagged_frames:,} frames, {self.masked_frames:,} dropped by the status mask",
            "also dropped": f"{self.stray_frames:,} stray stamps, {self.late_frames:,} late frames, "
            f"{self.dropped_rows:,} unusable rows",
            "frozen": ", ".join(f"{name} {s:.0f} s" for name, s in self.frozen_seconds.items()) or "none",
        }

    def __str__(self) -> str:
        notes = [f"warning: {message}" for message in self.warnings]
        return "\n".join([*(f"{name:<16}{value}" for name, value in self.facts().items()), *notes])


@dataclass
class ReadLog:
    """What was met before the frames reached the averager."""

    counts: Counter[str] = field(default_factory=Counter)
    """By the names of `Quality`'s fields."""
    ignored_files: tuple[str, ...] = ()
    skipped_files: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    angle_unit: str | None = None
    corrections: Corrections = field(default_factory=Corrections)

    def absorb(self, other: "ReadLog") -> None:
        self.counts.update(other.counts)
        self.skipped_files |= other.skipped_files
        self.warnings += other.warnings
        self.angle_unit = self.angle_unit or other.angle_unit


_DROPPED = {
    "late_frames": "frames came after their time had passed, and were dropped",
    "stray_frames": "frames with stray stamps (before 1990, after 2089, or far ahead) were dropped",
}


def assess(
    averager: Averager | None, log: ReadLog, *, settled: bool, final: bool, tz: str | None = None
) -> tuple[Quality, dict[str, str]]:
    """The quality so far, and its warnings by kind, so that a stream can give each kind once."""
    notes = {message: message for message in log.warnings}
    notes |= {name: f"{log.counts[name]:,} {what}" for name, what in _DROPPED.items() if log.counts[name]}
    if skipped := log.skipped_files:
        notes["skipped"] = f"skipped {len(skipped)} unreadable file(s), first: {next(iter(skipped.values()))}"
    measured: dict[str, object] = {}
    if averager and averager.timing[layout.TOTAL_FRAMES]:
        start, end, frames, _, gaps, longest_gap, steps, steps_ns = averager.timing.tolist()
        phase_totals = averager.phase_totals.tolist()
        rate = steps / steps_ns * SECOND if steps else float("nan")
        missing = tuple(frames - int(totals[layout.USABLE]) for totals in phase_totals)
        frozen = {
            name.format(phase): totals[layout.FROZEN_NS + channel] / SECOND
            for phase, totals in enumerate(phase_totals, 1)
            for channel, name in enumerate(_CHANNELS)
            if totals[layout.FROZEN_NS + channel]
        }
        measured = {
            "start": np.datetime64(start, "ns"),
            "end": np.datetime64(end, "ns"),
            "frames": frames,
            "rate_hz": rate,
            "coverage": min(frames / ((end - start) / SECOND * rate + 1), 1.0) if gaps and steps else 1.0,
            "gaps": gaps,
            "longest_gap_s": longest_gap / SECOND,
            "missing_frames": missing,
            "frozen_seconds": frozen,
        }
        notes |= dict(zip(["unit"], unit_warnings(start, end, frames), strict=False))
        if frozen:
            notes["frozen"] = f"{', '.join(frozen)} stood still for a minute or more; check the sensor"
        if dead := [str(phase) for phase, lost in enumerate(missing, 1) if lost == frames]:
            notes["dead"] = f"phase {', '.join(dead)} has no usable frame, so sums over the phases are NaN"
        if settled and rate < 0.9:
            notes["slow"] = (
                f'frames are {1 / rate:.3g} s apart, too far for "settled" to find capacitor banks'
            )
        brief = end - start < (_GLIMPSE if final else DAY)  # a stream can wait for the night to tell
        lasting = wiring_warnings(phase_totals, log.angle_unit, log.corrections, brief, end, tz)
        if "angle_unit" not in lasting:  # else the power is nonsense, and so is all that follows from it
            notes |= dict(zip(["repairs"], averager.compensator.warnings, strict=False))
            # Totals over a record whose wiring changed are a mixture, and would give advice for all of it.
            lasting = averager.wiring.warnings(log.corrections, final) or lasting
        notes |= lasting
    fields = {
        **measured,
        **log.counts,
        "skipped_files": dict(skipped),
        "ignored_files": log.ignored_files,
        "warnings": tuple(notes.values()),
    }
    return Quality(**fields), notes  # type: ignore[arg-type]
