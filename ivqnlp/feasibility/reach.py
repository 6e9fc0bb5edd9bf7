"""How far the charge can move: the way back inside the limits, and the first step that no plan can meet."""

import math
from typing import NamedTuple

from ivqnlp._support.jit import inner, kernel
from ivqnlp.feasibility.dispatch import TOLERANCE
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.moves import (
    CHARGE,
    CONVERTER_RATING,
    DISCHARGE,
    END_TARGET,
    NOTHING,
    STATE_OF_CHARGE,
    furthest,
)
from ivqnlp.program.ranges import battery_power_range, converter_range

_CERTAIN = 1e-7  # A smaller shortfall is left for a solver to judge.


class Obstacle(NamedTuple):
    step: int
    limit: int  # NOTHING if no step is known to fail
    direction: float  # DISCHARGE if power is lacking, CHARGE if there is too much
    shortfall: float  # as power over the step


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
