"""The bounds that bring a start outside the limits back inside."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, in_kernels, inline
from ivqnlp.physics.cell_step import resting_soc
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages, pace_of
from ivqnlp.program.moves import CHARGE, DISCHARGE, furthest
from ivqnlp.program.options import bound_power
from ivqnlp.program.ranges import battery_power_range
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION, CERTAIN, RELAXATION
from ivqnlp.splines.evaluation import surface_at

_ROOM = (
    1e-4  # The bounds ask for this share less than each move, as exactly the fastest would leave no choice.
)


class WayBack(NamedTuple):
    """What a start outside the limits owes. It may never be further out than a battery at rest."""

    path: Floats  # The SOC that is owed at each step's end. Empty stands for the fastest path.
    first_owed: int  # The steps before this one owe no progress.
    one_way: bool  # No step may move outwards until the SOC is owed inside.
    left_for_later: float  # So much SOC need not be made up, as the deadline lies beyond the horizon.


FASTEST = WayBack(np.empty(0), 0, False, 0.0)


@in_kernels(lambda: WayBack(np.empty(0), 0, False, 0.0))
def fastest() -> WayBack:
    """A kernel would see the array of `FASTEST` as read-only, which is another type."""
    return FASTEST


@inline
def recovery_direction(scaled: ScaledSite, soc: float) -> float:
    """CHARGE for a SOC below the limits, DISCHARGE for one above, and 0 for one inside."""
    if soc < scaled.min_resting_soc - RELAXATION:
        return CHARGE
    return DISCHARGE if soc > scaled.max_resting_soc + RELAXATION else 0.0


@inline
def recovery_target(scaled: ScaledSite, direction: float) -> float:
    return scaled.min_resting_soc if direction == CHARGE else scaled.max_resting_soc


@inline
def excused_voltage(scaled: ScaledSite, soc: float, direction: float) -> float:
    """Until it is back, a cell's voltage need only be no worse than at rest where it started."""
    return surface_at(scaled.surface, soc, 0.0).value + direction * ACCEPTED_VIOLATION


@hot_kernel
def bound_recovery(scaled: ScaledSite, stages: Stages, way_back: WayBack) -> int:
    """Returns the number of steps that the way takes, or more than the horizon if it does not arrive."""
    worst = soc = stages.start_soc
    direction = recovery_direction(scaled, soc)
    target = recovery_target(scaled, direction)
    owed = target + direction * way_back.left_for_later
    bound = stages.lower if direction == CHARGE else stages.upper
    steps = bound.shape[1]
    for k in range(steps):
        if direction == CHARGE:
            worst = resting_soc(pace_of(stages, k), worst)
        voltage = excused_voltage(scaled, worst, direction)
        if direction * (voltage - bound[ix.VOLTAGE, k]) > 0.0:
            bound[ix.VOLTAGE, k] = voltage

        if len(way_back.path):
            soc = way_back.path[k] + direction * (_ROOM * abs(way_back.path[k] - worst) + CERTAIN)
        else:
            least, most = battery_power_range(scaled, stages, k, False)
            cap = least if direction == CHARGE else most
            reached = furthest(scaled, stages, k, soc, direction, cap, -direction * math.inf)[0]
            soc = reached + direction * _ROOM * abs(reached - soc)
        # It goes no further than is owed, and no further out than at rest.
        soc = max(min(soc, owed), worst) if direction == CHARGE else min(max(soc, owed), worst)

        if way_back.one_way and direction == CHARGE:
            bound_power(stages, k, -math.inf, stages.given[ix.DRAIN, k])
        elif way_back.one_way:
            bound_power(stages, k, 0.0, math.inf)
        bound[ix.SOC, k] = worst if k < way_back.first_owed else soc
        if k >= way_back.first_owed and soc == target:
            return k + 1
    return steps + 1


@hot_kernel
def bound_by_leak(scaled: ScaledSite, stages: Stages, floor: float) -> None:
    """Let the lowest SOC and voltage sink as those of a battery that rests at `floor`, and no faster."""
    lower, at_limit = stages.lower, max(floor, scaled.min_resting_soc)
    for k in range(lower.shape[1]):
        floor, at_limit = resting_soc(pace_of(stages, k), floor), resting_soc(pace_of(stages, k), at_limit)
        lower[ix.SOC, k] = max(lower[ix.SOC, k], floor - CERTAIN)
        lower[ix.VOLTAGE, k] = min(lower[ix.VOLTAGE, k], excused_voltage(scaled, at_limit, CHARGE))


@hot_kernel
def review_recovery(scaled: ScaledSite, stages: Stages, soc: Floats) -> tuple[int, bool, bool]:
    """The first step that ends inside the limits, or the number of steps; whether the path leaves them again;
    and whether it moves outwards before. `soc` is on the step edges.
    """
    direction, steps = recovery_direction(scaled, soc[0]), len(soc) - 1
    target = recovery_target(scaled, direction)
    arrival, leaves, worsens = steps, False, False
    for k in range(steps):
        outside = direction * (soc[k + 1] - target) > ACCEPTED_VIOLATION
        if arrival < k:
            leaves |= outside
        elif outside:
            at_rest = resting_soc(pace_of(stages, k), soc[k]) if direction == CHARGE else soc[k]
            worsens |= direction * (soc[k + 1] - at_rest) > ACCEPTED_VIOLATION
        else:
            arrival = k
    return arrival, leaves, worsens
