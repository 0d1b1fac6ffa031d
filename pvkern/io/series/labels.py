"""Long tables: which columns part the rows into devices and tags."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pvkern._arrays import Ints
from pvkern.io.cells.numbers import read_names
from pvkern.io.series.columns import is_quantity
from pvkern.io.series.layout import Label
from pvkern.io.source import Piece


class Coded(NamedTuple):
    """A column of names. The first is ""."""

    names: list[str]
    codes: Ints

    def used(self) -> list[str]:
        return [self.names[code] for code in np.flatnonzero(np.bincount(self.codes))]


def coded(pieces: Sequence[Piece], column: int, name: str) -> Coded:
    positions, parts = {"": 0}, [np.empty(0, np.int64)]
    for piece in pieces:
        with piece.locating(name):
            names, codes = read_names(piece.columns[column])
        parts.append(np.array([positions.setdefault(each, len(positions)) for each in names])[codes])
    return Coded(list(positions), np.concatenate(parts))


def refined(groups: Ints, codes: Ints) -> Ints:
    """Numbers from 0 for the pairs of a group and a code."""
    pairs = groups * (codes.max(initial=0) + 1) + codes
    if pairs.max(initial=0) > 10**7:
        return np.unique(pairs, return_inverse=True)[1]
    numbers: Ints = (np.cumsum(np.bincount(pairs) > 0) - 1)[pairs]
    return numbers


def parting(
    labels: Mapping[int, Label], columns: Mapping[int, Coded], stamps: Ints, tagged: bool
) -> tuple[list[int], list[int]]:
    """The columns of devices and the columns of tags. Only a table with one column of values is `tagged`."""
    devices: list[int] = []
    tags: list[int] = []
    groups = np.zeros(len(stamps), np.int64)
    order: list[Label] = ["device", "tag", "place", "other"]
    constant = {k: len(columns[k].used()) < 2 for k in labels}
    for k in sorted(labels, key=lambda k: (constant[k], order.index(labels[k]))):
        names, label = columns[k].used(), labels[k]
        finer = groups if constant[k] else refined(groups, columns[k].codes)
        quantities = tagged and label != "device" and 2 * sum(map(is_quantity, names[:50])) > len(names[:50])
        chosen = tags if quantities or (tagged and label == "tag") else devices
        if finer.max(initial=0) == groups.max(initial=0):
            # It parts nothing further, but may be the only thing to name the rows.
            parts = constant[k] and (label != "other" or quantities) and not chosen and any(names)
        else:
            named = label == "place" or quantities
            parts = label in ("device", "tag") or _are_apart(stamps, groups, finer, named)
        if parts:
            chosen.append(k)
            groups = finer
    return devices, tags


def _are_apart(stamps: Ints, groups: Ints, finer: Ints, named: bool) -> bool:
    """Whether the finer groups are records of their own, and not only notes on the rows of one."""
    count = int(finer.max()) + 1
    if named or np.count_nonzero(np.diff(finer)) < count:  # or each stands in a block
        first, last, parent = np.full(count, stamps.max()), np.full(count, stamps.min()), np.zeros(count, int)
        np.minimum.at(first, finer, stamps)
        np.maximum.at(last, finer, stamps)
        parent[finer] = groups
        order = np.lexsort((first, parent))
        return bool(((first[order[1:]] <= last[order[:-1]]) & (np.diff(parent[order]) == 0)).any())
    times = np.unique(stamps, return_inverse=True)[1]
    return bool(
        2 * count <= len(stamps)
        and refined(finer, times).max() + 1 >= 1.5 * (refined(groups, times).max() + 1)
    )
