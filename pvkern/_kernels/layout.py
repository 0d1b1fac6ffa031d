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

# steps, float64 (steps, 3): the second, the part of it before the step, and the compensation after it
AT, PART_BEFORE, LEVEL = range(3)

# jumps, float64 (phases + 1, 9): what Q and P did around one second, in each phase and then in their mean
SHAPE, RAW, SIZE, NOISE, P_SIZE, P_NOISE, TO_COME, UNTIL, PEAKS = range(9)
# RAW is Q's change from the second before to the one after. SIZE and P_SIZE are the best estimates of the
# step, each with its standard error. TO_COME is the kvar that the second's own mean lacks of the step, UNTIL
# the last second that belongs to it, and PEAKS is 1 if it stands out and no neighbour holds more of it.
# Shapes.
UNSEEN = 0  # not measured
BLIND = 1  # no step, but a place where one could have been missed
SHARP = 2
BLURRED = 3  # a few missing frames hide the instant
SHORT_GAP = 4
LONG_GAP = 5
SUDDEN = 6  # too few seconds come before it
DISTURBED = 7  # Q came back, or took seconds to settle: the sizes are what remained
UNSETTLED = 8  # the same, but Q had not settled at the horizon
HORIZON = 9
"""Seconds after a step that decide it. Most motor starts are over by then."""
HISTORY = 240
"""Seconds before a step that tell its noise, to within a tenth."""

# hours, float64 (24, phases, 10): for each hour of a UTC day, sums of the one-second means, and their number.
# Then the square of the largest jump in S, its second, how long it took, and P and Q on each side.
HOUR_P, HOUR_Q, HOUR_SECONDS, JUMP, JUMP_AT, JUMP_TOOK, P_BEFORE, Q_BEFORE, P_AFTER, Q_AFTER = range(10)

# timing, int64 (8,): what is known of the stamps so far
START, END, TOTAL_FRAMES, STEP, GAPS, LONGEST_GAP, STEPS, STEPS_NS = range(8)

# phase_totals, float64 (phases, TOTALS): sums over frames, with S = P + jQ as the mean of the frame's stretch
USABLE, SUM_P, SUM_Q, SUM_PP, SUM_QQ, SUM_PQ, IN_SMALL, IN_LARGE, LAGGING = range(9)
FROZEN_NS = 9  # and the next three: time spent frozen, for each channel
STILL_NS = 13  # and the next three: for how long the channel has stood still, up to a minute
HOURLY_P = 17  # and the next 23: P by hour of the UTC day
TOTALS = HOURLY_P + 24
