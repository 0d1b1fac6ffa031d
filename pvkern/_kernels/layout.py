"""The columns of the arrays that kernels exchange. It imports no Numba, so any layer may read it."""

# extents, int64 (stretches, 3): the first and last stamp of each stretch, and its number of frames
FIRST, LAST, FRAMES = range(3)

# sums, float64 (phases, stretches, 4): sums over the usable frames, their number, and the marks
P_SUM, Q_SUM, COUNT, MARKS = range(4)

# Marks. Bits 0 to 3: the voltage's magnitude or angle, or the current's, stood still.
STILL_FRAMES = 8  # a shorter stretch says nothing of that
SMALL_ANGLES = 1 << 4  # both angles would fit radians
LARGE_ANGLE = 1 << 5  # an angle is too large for radians
SECTOR_SHIFT = 6  # the bits from here on: which of the SECTORS of a turn the voltage's angle lies in
SECTORS = 16

# seconds, float64 (4, seconds): one phase's seconds that have a usable frame
SECOND, MEAN_P, MEAN_Q, WEIGHT = range(4)

# steps, float64 (steps, 5): the second, the part of it before the step, and the compensation after it
AT, PART_BEFORE, SIZE, KIND, LEVEL = range(5)
# Kinds of step.
CLEAN = 0
ROUGH_TIME = 1  # a short gap or a disturbance hides the instant
DOUBTFUL = 2  # it lies in a long gap, or Q took seconds to settle
WITH_POWER = 3  # it lies in a gap, across which P moved too
BLIND = 4  # no step, but a place where one could have been missed
SUSPECT = 5  # a change of level that failed a test, and may hide a switching of its size
HORIZON = 9
"""Seconds on each side that decide a step: a median of nine outlasts a motor start that touches four."""

# timing, int64 (8,): what is known of the stamps so far
START, END, TOTAL_FRAMES, STEP, GAPS, LONGEST_GAP, STEPS, STEPS_NS = range(8)

# phase_totals, float64 (phases, TOTALS): sums over frames, with S = P + jQ as the mean of the frame's stretch
USABLE, SUM_P, SUM_Q, SUM_PP, SUM_QQ, SUM_PQ, IN_SMALL, IN_LARGE, LAGGING = range(9)
FROZEN_NS = 9  # and the next three: time spent frozen, for each channel
STILL_NS = 13  # and the next three: for how long the channel has stood still, up to a minute
HOURLY_P = 17  # and the next 23: P by hour of the UTC day
TOTALS = HOURLY_P + 24
