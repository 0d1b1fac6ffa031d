"""Passes over summed stretches: into seconds, into intervals, and into the phases' totals."""

from pvkern._arrays import Floats, Ints
from pvkern._kernels import layout as at
from pvkern._kernels.jit import kernel

_SECOND = 10**9
_FROZEN_AFTER = 60 * _SECOND


@kernel
def fill_seconds(extents: Ints, sums: Floats, seconds: Floats, filled: int) -> int:
    """Append one phase's one-second means to the first `filled` columns. Returns how many are filled now."""
    row, rows = 0, len(extents)
    while row < rows:
        second = extents[row, at.FIRST] // _SECOND
        p = q = count = 0.0
        while row < rows and extents[row, at.FIRST] < (second + 1) * _SECOND:
            p, q, count = p + sums[row, at.P_SUM], q + sums[row, at.Q_SUM], count + sums[row, at.COUNT]
            row += 1
        if count:
            seconds[at.SECOND, filled], seconds[at.WEIGHT, filled] = second, count
            seconds[at.MEAN_P, filled], seconds[at.MEAN_Q, filled] = p / count, q / count
            filled += 1
    return filled


@kernel
def fill_starts(extents: Ints, interval: int, starts: Ints, found: int) -> int:
    """Append the starts of the stretches' intervals to the first `found`. Returns how many there are now."""
    for row in range(len(extents)):
        if not found or extents[row, at.FIRST] >= starts[found - 1] + interval:
            starts[found] = extents[row, at.FIRST] // interval * interval
            found += 1
    return found


@kernel
def weighted_means(seconds: Floats, first: int, compensated: Floats, ends: Ints, means: Floats) -> None:
    """For the intervals that end at the seconds `ends`: mean P, Q and compensated Q, and the count."""
    k, stop = first, first + len(compensated)
    for row in range(len(ends)):
        p = q = q_compensated = count = 0.0
        while k < stop and seconds[at.SECOND, k] < ends[row]:
            weight = seconds[at.WEIGHT, k]
            p += seconds[at.MEAN_P, k] * weight
            q += seconds[at.MEAN_Q, k] * weight
            q_compensated += compensated[k - first] * weight
            count += weight
            k += 1
        means[0, row], means[1, row], means[2, row] = p / count, q / count, q_compensated / count
        means[3, row] = count


@kernel
def add_timing(extents: Ints, timing: Ints) -> None:
    """Add stretches to `timing`. A gap is a step of more than one and a half times the current one."""
    for row in range(len(extents)):
        first, last, frames = extents[row, at.FIRST], extents[row, at.LAST], extents[row, at.FRAMES]
        pause = first - timing[at.END]
        # Once the step is known, no single step replaces it: it may be one stamp off the grid.
        known = timing[at.STEPS] >= 8
        if frames > (2 if known else 1):
            timing[at.STEP] = int((last - first) / (frames - 1))
        if not timing[at.TOTAL_FRAMES]:
            timing[at.START] = first
        elif timing[at.STEP] and pause > 1.5 * timing[at.STEP]:
            timing[at.GAPS] += 1
            timing[at.LONGEST_GAP] = max(timing[at.LONGEST_GAP], pause - timing[at.STEP])
        else:
            if known:
                timing[at.STEP] += (pause - timing[at.STEP]) // 8
            else:
                timing[at.STEP] = min(timing[at.STEP] or pause, pause)
            timing[at.STEPS] += 1
            timing[at.STEPS_NS] += pause
        timing[at.STEPS] += frames - 1
        timing[at.STEPS_NS] += last - first
        timing[at.TOTAL_FRAMES] += frames
        timing[at.END] = last


@kernel
def add_phase_totals(extents: Ints, sums: Floats, first_phase: Floats, totals: Floats) -> None:
    """Add one phase's stretches to its row of the phase_totals."""
    usable = sum_p = sum_q = sum_pp = sum_qq = sum_pq = small = large = lagging = 0.0
    hour, hour_end, hourly, was_still = 0, -(2**62), totals[at.HOURLY_P], True
    for row in range(len(extents)):
        count, marks = sums[row, at.COUNT], int(sums[row, at.MARKS])
        if not count:
            continue
        p, q, share = sums[row, at.P_SUM], sums[row, at.Q_SUM], 1 / count
        usable, sum_p, sum_q = usable + count, sum_p + p, sum_q + q
        sum_pp, sum_qq, sum_pq = sum_pp + p * p * share, sum_qq + q * q * share, sum_pq + p * q * share
        small += count if marks & at.SMALL_ANGLES else 0.0
        large += count if marks & at.LARGE_ANGLE else 0.0
        behind = (int(first_phase[row, at.MARKS]) >> at.SECTOR_SHIFT) - (marks >> at.SECTOR_SHIFT)
        lagging += count if 0 < behind & (at.SECTORS - 1) < at.SECTORS // 2 else 0.0
        if extents[row, at.FIRST] >= hour_end:
            totals[at.HOURLY_P + hour] = hourly
            hours = extents[row, at.FIRST] // (3600 * _SECOND)
            hour, hour_end = hours % 24, (hours + 1) * 3600 * _SECOND
            hourly = totals[at.HOURLY_P + hour]
        hourly += p
        frames = extents[row, at.FRAMES]
        if (marks & 15 or was_still) and frames >= at.STILL_FRAMES:
            was_still = marks & 15 != 0
            lasted = (extents[row, at.LAST] - extents[row, at.FIRST]) * frames / (frames - 1)
            for channel in range(4):
                already = totals[at.STILL_NS + channel]
                still = already + lasted if marks >> channel & 1 else 0.0
                if still >= _FROZEN_AFTER:
                    totals[at.FROZEN_NS + channel] += lasted if already >= _FROZEN_AFTER else still
                totals[at.STILL_NS + channel] = min(still, _FROZEN_AFTER)
    totals[at.HOURLY_P + hour] = hourly
    for column, value in enumerate((usable, sum_p, sum_q, sum_pp, sum_qq, sum_pq, small, large, lagging)):
        totals[at.USABLE + column] += value
