"""How far the charge can move: the way back inside the limits, and the first step that no plan can meet."""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inner, kernel
from ivqnlp.feasibility.dispatch import TOLERANCE, battery_power_range, converter_range
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.splines.evaluation import surface_at

DISCHARGE, CHARGE = 1.0, -1.0
NOTHING, SITE, CELL_VOLTAGE, CELL_CURRENT, STATE_OF_CHARGE, CONVERTER_RATING, END_TARGET = range(7)
_ROOM = 1e-4  # of a move; exactly the fastest would leave a solver none
_CERTAIN = 1e-7  # a smaller shortfall is left for a solver to judge


class Obstacle(NamedTuple):
    step: int
    limit: int  # NOTHING if no step is known to fail
    direction: float  # DISCHARGE if power is lacking, CHARGE if there is too much
    shortfall: float  # as power over the step


@inner
def blocker(
    scaled: ScaledSite, stages: Stages, k: int, s: float, e: float, direction: float, cap: float
) -> int:
    """What forbids going as far as e in `direction`, if anything. `cap` is the site's limit on power."""
    power, voltage, start_current, end_current = step_between(scaled, stages.given[ix.RATE, k], s, e)
    lower, upper = stages.lower, stages.upper
    if direction == DISCHARGE:
        too_fast = power > scaled.max_power or end_current > upper[ix.END_CURRENT, k]
        too_fast = too_fast or start_current > upper[ix.START_CURRENT, k]
        too_far = voltage < lower[ix.VOLTAGE, k]
    else:
        too_fast = power < scaled.min_power or start_current < lower[ix.START_CURRENT, k]
        too_far = voltage > upper[ix.VOLTAGE, k]
    if too_far:
        return CELL_VOLTAGE
    if too_fast:
        return CELL_CURRENT
    return NOTHING if direction * (power - cap) <= 0.0 else SITE


@inner
def furthest(
    scaled: ScaledSite, stages: Stages, k: int, s: float, direction: float, cap: float
) -> tuple[float, int]:
    """The furthest SOC in `direction` at which step k can end, SOC limits aside, and what stops it."""
    rate = stages.given[ix.RATE, k]
    lowest = max(s - 1.01 * scaled.out_factor * scaled.max_discharge_current / rate, -0.01)
    highest = min(s + 1.01 * scaled.max_charge_current / rate, 1.01)
    allowed, refused = (highest, lowest) if direction == DISCHARGE else (lowest, highest)
    limit = STATE_OF_CHARGE
    trial = s  # first, so that the search stays on the side of small currents
    for _ in range(42):
        found = blocker(scaled, stages, k, s, trial, direction, cap)
        if found == NOTHING:
            allowed = trial
        else:
            refused, limit = trial, found
        trial = 0.5 * (allowed + refused)
    return allowed, limit


@hot_kernel
def bound_recovery(scaled: ScaledSite, stages: Stages, way_back: Floats) -> int:
    """Bound the SOC, from a start outside the limits, by `way_back`; if that is empty, by the fastest way.

    Returns the number of steps that it takes, which is more than the horizon if it does not arrive.
    """
    start = soc = stages.start_soc
    direction = CHARGE if start < scaled.min_resting_soc else DISCHARGE
    target = scaled.min_resting_soc if direction == CHARGE else scaled.max_resting_soc
    bound = stages.lower if direction == CHARGE else stages.upper
    resting = surface_at(scaled.surface, start, 0.0).value + direction * 1e-6
    steps = bound.shape[1]
    for k in range(steps):
        # Until it is back, the voltage need only be no worse than at the start.
        if direction * (resting - bound[ix.VOLTAGE, k]) > 0.0:
            bound[ix.VOLTAGE, k] = resting
        if len(way_back):
            soc = way_back[k] + direction * (_ROOM * abs(way_back[k] - start) + _CERTAIN)
        else:
            least, most = battery_power_range(scaled, stages, k, False)
            reached = furthest(scaled, stages, k, soc, direction, least if direction == CHARGE else most)[0]
            soc = reached + direction * _ROOM * abs(reached - soc)
        if direction * (soc - start) > 0.0:
            soc = start
        if direction * (soc - target) <= 0.0:
            bound[ix.SOC, k] = target
            return k + 1
        bound[ix.SOC, k] = soc
    return steps + 1


@inner
def _shortfall(
    scaled: ScaledSite, stages: Stages, k: int, s: float, direction: float, needed: float
) -> Obstacle:
    """How much of the power `needed` in `direction` the battery cannot manage from s."""
    reached, limit = furthest(scaled, stages, k, s, direction, direction * math.inf)
    if direction == CHARGE:
        edge = stages.upper[ix.SOC, k]
    else:  # the end target is judged apart
        edge = min(stages.lower[ix.SOC, k], scaled.min_resting_soc, s)
    if direction * (edge - reached) > 0.0:
        reached, limit = edge, STATE_OF_CHARGE
    power = step_between(scaled, stages.given[ix.RATE, k], s, reached)[0]
    return Obstacle(k, limit, direction, direction * (needed - power))


@kernel
def first_obstacle(scaled: ScaledSite, stages: Stages) -> Obstacle:
    """Carry the range of reachable SOC through the horizon until a step cannot be met from anywhere in it."""
    lower, upper = stages.lower, stages.upper
    emptiest = fullest = stages.start_soc
    for k in range(lower.shape[1]):
        least_ac, most_ac = converter_range(scaled, stages, k, True)
        if least_ac > upper[ix.CONVERTER, k] + TOLERANCE:
            return Obstacle(k, CONVERTER_RATING, DISCHARGE, least_ac - upper[ix.CONVERTER, k])
        if most_ac < lower[ix.CONVERTER, k] - TOLERANCE:
            return Obstacle(k, CONVERTER_RATING, CHARGE, lower[ix.CONVERTER, k] - most_ac)

        least, most = battery_power_range(scaled, stages, k, True)
        for soc, direction, needed in ((fullest, DISCHARGE, least), (emptiest, CHARGE, most)):
            if direction * needed > 0.0:
                obstacle = _shortfall(scaled, stages, k, soc, direction, needed)
                if obstacle.shortfall > _CERTAIN:
                    return obstacle

        fullest = min(furthest(scaled, stages, k, fullest, CHARGE, least)[0], upper[ix.SOC, k])
        emptiest = max(furthest(scaled, stages, k, emptiest, DISCHARGE, most)[0], lower[ix.SOC, k])
        if lower[ix.SOC, k] - fullest > _CERTAIN:
            limit = END_TARGET if k == lower.shape[1] - 1 else STATE_OF_CHARGE
            return Obstacle(k, limit, DISCHARGE, (lower[ix.SOC, k] - fullest) * stages.given[ix.RATE, k])
        if emptiest - upper[ix.SOC, k] > _CERTAIN:
            return Obstacle(
                k, STATE_OF_CHARGE, CHARGE, (emptiest - upper[ix.SOC, k]) * stages.given[ix.RATE, k]
            )
    return Obstacle(0, NOTHING, 0.0, 0.0)
