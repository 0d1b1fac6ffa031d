"""Choosing among overlapping stretches, by trying everything."""

from itertools import combinations, pairwise


def best_worth(extents, worth):
    """The most that stretches which do not overlap are worth together."""
    rows = sorted(zip(extents, worth, strict=True))
    return max(
        sum(value for _, value in some)
        for count in range(len(rows) + 1)
        for some in combinations(rows, count)
        if all(one[1] < other[0] for (one, _), (other, _) in pairwise(some))
    )


def shared_frames(one, other):
    """Of two lists of exact stamps."""
    return len(set(one) & set(other))
