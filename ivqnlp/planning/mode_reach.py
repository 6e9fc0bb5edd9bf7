"""What a converter with a least power can reach. This also runs inside a kernel.

Its powers have gaps, so the SOCs that an edge can have are several ranges, here called pieces. The grid blurs
those gaps. This does not, so it finds modes where the grid's will not do, or proves that there are none.
"""

import math

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.moves import CHARGE, DISCHARGE, POWER, furthest
from ivqnlp.program.ranges import converter_range, site_power_range, terminal_range
from ivqnlp.program.tolerances import CERTAIN, RELAXATION
from ivqnlp.solvers.grid.sweep import Choices

_MOST_PIECES = 16  # Beyond so many the nearest two are joined, which can only make more seem reachable.
_BISECTIONS = 32
_LOW, _HIGH = range(2)


@inner
def _ends(scaled: ScaledSite, stages: Stages, k: int, emptiest: float, fullest: float) -> tuple[float, float]:
    """The lowest end from one start and the highest from another. One that does not exist is infinite."""
    least_ac, most_ac = converter_range(scaled, stages, k, True)
    least, most = site_power_range(scaled, stages, k, True)
    lowest, highest = terminal_range(stages, k)
    least, most = max(least, lowest), min(most, highest)
    lacking_ac = max(least_ac - stages.upper[ix.CONVERTER, k], stages.lower[ix.CONVERTER, k] - most_ac)
    if max(lacking_ac, least - most) > CERTAIN:
        return math.inf, -math.inf
    floor, ceiling = stages.lower[ix.SOC, k], stages.upper[ix.SOC, k]
    low, high = math.inf, -math.inf
    if most > -CERTAIN or furthest(scaled, stages, k, emptiest, CHARGE, most + CERTAIN, math.inf)[1] == POWER:
        low = max(furthest(scaled, stages, k, emptiest, DISCHARGE, most, floor)[0], floor)
    if least < CERTAIN or furthest(scaled, stages, k, fullest, DISCHARGE, least - CERTAIN, -1.0)[1] == POWER:
        high = min(furthest(scaled, stages, k, fullest, CHARGE, least, ceiling)[0], ceiling)
    return low, high


@inner
def _add_piece(pieces: Floats, count: int, low: float, high: float) -> int:
    """Keep the pieces apart and in order. Returns their new number."""
    kept = 0
    for n in range(count):
        if pieces[n, _HIGH] < low - RELAXATION or pieces[n, _LOW] > high + RELAXATION:
            pieces[kept, _LOW], pieces[kept, _HIGH], kept = pieces[n, _LOW], pieces[n, _HIGH], kept + 1
        else:
            low, high = min(low, pieces[n, _LOW]), max(high, pieces[n, _HIGH])
    place = kept
    while place > 0 and pieces[place - 1, _LOW] > low:
        pieces[place, _LOW], pieces[place, _HIGH] = pieces[place - 1, _LOW], pieces[place - 1, _HIGH]
        place -= 1
    pieces[place, _LOW], pieces[place, _HIGH] = low, high
    if kept < _MOST_PIECES:
        return kept + 1
    first = 0
    for n in range(kept):
        if pieces[n + 1, _LOW] - pieces[n, _HIGH] < pieces[first + 1, _LOW] - pieces[first, _HIGH]:
            first = n
    pieces[first, _HIGH] = pieces[first + 1, _HIGH]
    for n in range(first + 1, kept):
        pieces[n, _LOW], pieces[n, _HIGH] = pieces[n + 1, _LOW], pieces[n + 1, _HIGH]
    return kept


@hot_kernel
def reachable_pieces(scaled: ScaledSite, choices: Choices) -> tuple[Floats, Ints]:
    """The pieces as [edge, piece, low or high], and how many each edge has. With none, there is no plan."""
    steps = choices[0].lower.shape[1]
    pieces, counts = np.empty((steps + 1, _MOST_PIECES + 1, 2)), np.zeros(steps + 1, np.intp)
    counts[0] = _add_piece(pieces[0], counts[0], choices[0].start_soc, choices[0].start_soc)
    for k in range(steps):
        for stages in choices:
            for n in range(counts[k]):
                low, high = _ends(scaled, stages, k, pieces[k, n, _LOW], pieces[k, n, _HIGH])
                if low <= high + RELAXATION:
                    counts[k + 1] = _add_piece(pieces[k + 1], counts[k + 1], min(low, high), max(low, high))
    return pieces, counts


@inline
def _gets_to(scaled: ScaledSite, stages: Stages, k: int, start: float, way: float, goal: float) -> bool:
    low, high = _ends(scaled, stages, k, start, start)
    return high >= goal - RELAXATION if way == CHARGE else low <= goal + RELAXATION


@inner
def _last_start(
    scaled: ScaledSite, stages: Stages, k: int, best: float, worst: float, way: float, goal: float
) -> float:
    """The start nearest to `worst` whose step can end at `goal`, or past it in `way`. NaN if none can."""
    if not _gets_to(scaled, stages, k, best, way, goal):
        return math.nan
    if _gets_to(scaled, stages, k, worst, way, goal):
        return worst
    for _ in range(_BISECTIONS):
        middle = 0.5 * (best + worst)
        best, worst = (middle, worst) if _gets_to(scaled, stages, k, middle, way, goal) else (best, middle)
    return best


@hot_kernel
def modes_near(scaled: ScaledSite, choices: Choices, wanted: Ints, wanted_soc: Floats) -> Ints:
    """Modes that some plan can keep, as near as may be to those of a path. Empty if none are found.

    Going back from the end, it keeps a range of SOC that can be reached and from which the rest can be met.
    """
    pieces, counts = reachable_pieces(scaled, choices)
    modes, goal = wanted.copy(), (0.0, 1.0)
    for k in range(len(modes) - 1, -1, -1):
        least_miss, starts, soc = math.inf, goal, wanted_soc[max(k - 1, 0)]
        for stages in choices:
            mode = int(stages.given[ix.MODE, k])
            bottom, top = max(goal[0], stages.lower[ix.SOC, k]), min(goal[1], stages.upper[ix.SOC, k])
            for n in range(counts[k]):
                emptiest, fullest = pieces[k, n, _LOW], pieces[k, n, _HIGH]
                if (mode != wanted[k]) + max(emptiest - soc, soc - fullest, 0.0) >= least_miss:
                    continue
                low = _last_start(scaled, stages, k, fullest, emptiest, CHARGE, bottom)
                if math.isnan(low):
                    continue
                high = _last_start(scaled, stages, k, emptiest, fullest, DISCHARGE, top)
                if low <= high + RELAXATION:
                    miss = (mode != wanted[k]) + max(low - soc, soc - high, 0.0)
                    if miss < least_miss:
                        least_miss, starts, modes[k] = miss, (low, high), mode
        if least_miss == math.inf:
            return modes[:0]
        goal = starts
    return modes
