"""The method's own arrays, in blocks of four steps that it handles as `Lanes`.

They are [block, field, lane], so a sweep reads memory in one stream.
"""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats

# The fields of one bounded variable. STEP holds the barrier problem's gradient between the two sweeps.
X, BELOW, ABOVE, Z_LOWER, Z_UPPER, COST, STEP = range(7)
SLOT_FIELDS = STEP + 1

# Fields of `gains`. The first three give a step's end from its start and its power: de = A·ds + B·dp + SHIFT.
# The next three are the feedback law dp = FEEDBACK·ds + FEEDFORWARD, and the inverse of its pivot.
A, B, SHIFT, FEEDBACK, FEEDFORWARD, PER_PIVOT, CURVATURE_AHEAD, SLOPE_AHEAD = range(8)
GAIN_FIELDS = SLOPE_AHEAD + 1

# Entries of `progress`, which lets a solve pause between iterations.
MU, ITERATIONS, LAST_LENGTH, PRIMAL_ERROR, DUAL_ERROR, DAMPING, STIFFNESS, CLASHES, BOLD = range(9)
EXACT, NEGATIVE_PIVOTS, BARRIER, SETBACKS, PARDONS, FILTER_LENGTH, FILTER = range(BOLD + 1, BOLD + 8)
FILTER_SIZE = 32  # From FILTER on, there are so many pairs of violation and barrier objective.
PROGRESS_ENTRIES = FILTER + 2 * FILTER_SIZE


class Workspace(NamedTuple):
    state: Floats  # It has the model's data and multipliers, and then the bounded variables.
    scratch: Floats  # This is the model's.
    gains: Floats
    progress: Floats
