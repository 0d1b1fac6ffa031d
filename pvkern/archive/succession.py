"""When stored sums are given up: if their own file has changed, or for other sums of the same frames."""

from collections.abc import Collection, Hashable

import numpy as np

from pvkern._time import format_ns
from pvkern.archive.entries import Entry, Origin
from pvkern.errors import StoreError


def links(entry: Entry) -> list[Hashable]:
    """An entry can supersede only those with which it shares one of these: a path, or what a move keeps."""
    stats = tuple(sorted((file.size, file.mtime_ns) for file in entry.origin.files))
    return [*entry.origin.paths, (stats, entry.frames, frozenset(part.day for part in entry.parts))]


def is_fuller_set(old: Entry, new: Origin, phases: Collection[int]) -> bool:
    """Whether `new` is only what is left of a stored set of channel files, and so must not replace it."""
    was = old.origin
    if was.device != new.device or was.paths <= new.paths or not was.paths & new.paths:
        return False
    return not set(old.phases) <= set(phases) or _is_unchanged_part(new, was)


def supersedes(new: Entry, old: Entry, devices: Collection[str]) -> bool:
    """Whether `old` is an earlier self of `new`, whose files hold the given devices."""
    was, now = old.origin, new.origin
    if was.device != now.device and was.device in devices:
        return False
    if not was.paths & now.paths:
        return _was_moved(old, new)
    if was.device == now.device:
        return not is_fuller_set(old, now, new.phases)
    # A map of columns picks one device of a file, and hides the others.
    if not was.paths <= now.paths or now.settings.get("columns") not in (None, was.settings.get("columns")):
        return False
    if not was.is_within(now):
        return True
    if not now.device:
        return False  # a name is not given up because device_pattern was forgotten
    corrected = was.settings != now.settings
    return (corrected and len(devices) == 1) or _hold_the_same(old, new, sums=not corrected)


def unstored_warnings(origin: Origin, fuller: Entry) -> list[str]:
    if _is_unchanged_part(origin, fuller.origin):
        return []
    return [
        f"{origin.files[0].path} and its set were read but not stored: the store keeps its earlier sums, "
        f"which need {min(fuller.origin.paths - origin.paths)} too; give the whole set, or first remove it "
        "with remove_from_store (pvkern store remove)"
    ]


def overwrite_warnings(old: Entry, new: Entry) -> list[str]:
    """A name that is used again for other frames is more likely a mistake than a correction."""
    changed = not old.origin.is_within(new.origin)
    if not (changed and old.span) or (new.span and new.span[0] <= old.span[1] and old.span[0] <= new.span[1]):
        return []
    return [
        f"{new.origin.files[0].path} has changed and no longer holds {format_ns(old.span[0])} to "
        f"{format_ns(old.span[1])}, so the store has given up those sums; to keep what a file held, store it "
        "under a path that is not used again"
    ]


def _is_unchanged_part(part: Origin, whole: Origin) -> bool:
    return part.is_within(whole) and part.was_read_like(whole)


def _was_moved(old: Entry, new: Entry) -> bool:
    """Sizes and times prove nothing, as unpacking gives many files the same. A copy leaves the original."""
    was, now = old.origin, new.origin
    if old.span != new.span or (was.device and not now.device) or any(file.now() for file in was.files):
        return False
    if was.device == now.device:
        corrected = not was.was_read_like(now)
    else:
        corrected = not was.device and was.settings != now.settings
    return _hold_the_same(old, new, sums=not corrected)


def _hold_the_same(one: Entry, other: Entry, *, sums: bool) -> bool:
    """Whether they have the same frames, and if asked, the same sums of them."""
    if (one.frames, one.phases, len(one.parts)) != (other.frames, other.phases, len(other.parts)):
        return False
    try:
        return all(
            np.array_equal(mine.extents, theirs.extents)
            and (not sums or np.array_equal(mine.sums, theirs.sums))
            for part, counterpart in zip(one.parts, other.parts, strict=True)
            for mine, theirs in zip(part.load(), counterpart.load(), strict=True)
        )
    except StoreError:
        return False
