"""The first step that no plan can meet, found by carrying the range of reachable SOC through the horizon."""

from typing import NamedTuple

from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages, pace_of
from ivqnlp.program.moves import CHARGE, DISCHARGE, POWER, STATE_OF_CHARGE, furthest
from ivqnlp.program.ranges import converter_range, site_power_range, terminal_range
from ivqnlp.program.tolerances import CERTAIN

# Causes beside those of `moves`. The SOC's bound is one that a step cannot get to, whatever the load does.
CONVERTER_RATING, SOC_BOUND = range(STATE_OF_CHARGE + 1, STATE_OF_CHARGE + 3)


class Obstacle(NamedTuple):
    step: int  # This is -1 if no step is known to fail.
    cause: int
    direction: float  # DISCHARGE means that power is lacking, and CHARGE that there is too much.
    shortfall: float  # This is a power over the step.
    total: float  # The whole horizon misses this much in that direction, as a share of the battery's energy.


NO_OBSTACLE = Obstacle(-1, POWER, 0.0, 0.0, 0.0)


@inline
def _with_miss(
    so_far: Obstacle, stages: Stages, k: int, cause: int, direction: float, power: float
) -> Obstacle:
    if not power > CERTAIN or (so_far.step >= 0 and direction != so_far.direction):
        return so_far
    total = so_far.total + power / stages.given[ix.RATE, k]
    if so_far.step < 0:
        return Obstacle(k, cause, direction, power, total)
    return Obstacle(so_far.step, so_far.cause, direction, so_far.shortfall, total)


@inner
def _site_range(scaled: ScaledSite, stages: Stages, k: int, shedding: bool) -> tuple[float, float, float]:
    """The site's range of terminal power, and the AC power that the converter lacks to serve the AC bus."""
    least_ac, most_ac = converter_range(scaled, stages, k, shedding)
    lacking = max(least_ac - stages.upper[ix.CONVERTER, k], 0.0) - max(
        stages.lower[ix.CONVERTER, k] - most_ac, 0.0
    )
    least, most = site_power_range(scaled, stages, k, shedding)
    return least, most, lacking


@inner
def widest_range(
    scaled: ScaledSite, stages: Stages, asleep: Stages, k: int, shedding: bool
) -> tuple[float, float, float]:
    """`_site_range`, with the converter on or, if the site can do without it, off."""
    least, most, lacking_ac = _site_range(scaled, stages, k, shedding)
    if scaled.rules.can_sleep:
        least_off, most_off, lacking_off = _site_range(scaled, asleep, k, shedding)
        if abs(lacking_off) <= CERTAIN:
            return min(least, least_off), max(most, most_off), 0.0
    return least, most, lacking_ac


@inner
def missed_power(
    scaled: ScaledSite, stages: Stages, k: int, s: float, direction: float, needed: float
) -> tuple[float, int]:
    """How much of the power `needed` in `direction` the cell cannot manage from s, and what stops it."""
    if direction == CHARGE:
        edge = max(stages.upper[ix.SOC, k], scaled.max_soc, s)
    else:  # Floors by step and the end target are judged apart.
        edge = min(stages.lower[ix.SOC, k], scaled.min_resting_soc, s)
    reached, cause = furthest(scaled, stages, k, s, direction, needed, edge)
    if cause == POWER:
        return 0.0, cause
    return direction * (needed - step_between(scaled, pace_of(stages, k), s, reached)[0]), cause


@hot_kernel
def first_obstacle(scaled: ScaledSite, stages: Stages, asleep: Stages) -> Obstacle:
    """`asleep` has the converter off wherever it can be.

    After a miss the battery goes on from the best that it could do, so that all misses add up.
    """
    lower, upper, found = stages.lower, stages.upper, NO_OBSTACLE
    emptiest = fullest = stages.start_soc
    for k in range(lower.shape[1]):
        least, most, lacking_ac = widest_range(scaled, stages, asleep, k, True)
        lowest, highest = terminal_range(stages, k)
        cause = POWER if stages.given[ix.MODE, k] == ix.OFF else CONVERTER_RATING
        found = _with_miss(
            found, stages, k, cause, DISCHARGE if lacking_ac > 0.0 else CHARGE, abs(lacking_ac)
        )

        # A bound that is the cell's own is left for `missed_power` to name.
        if highest < scaled.max_power:
            found, least = (
                _with_miss(found, stages, k, POWER, DISCHARGE, least - highest),
                min(least, highest),
            )
        if lowest > scaled.min_power:
            found, most = _with_miss(found, stages, k, POWER, CHARGE, lowest - most), max(most, lowest)
        least, most = max(least, lowest), min(most, highest)
        if least > 0.0:
            lacking, cause = missed_power(scaled, stages, k, fullest, DISCHARGE, least)
            found, least = _with_miss(found, stages, k, cause, DISCHARGE, lacking), least - lacking
        if most < 0.0:
            surplus, cause = missed_power(scaled, stages, k, emptiest, CHARGE, most)
            found, most = _with_miss(found, stages, k, cause, CHARGE, surplus), most + surplus

        floor, ceiling, rate = lower[ix.SOC, k], upper[ix.SOC, k], stages.given[ix.RATE, k]
        fullest = min(furthest(scaled, stages, k, fullest, CHARGE, least, ceiling)[0], ceiling)
        emptiest = max(furthest(scaled, stages, k, emptiest, DISCHARGE, most, floor)[0], floor)
        if floor - fullest > CERTAIN:
            found, fullest = (
                _with_miss(found, stages, k, SOC_BOUND, DISCHARGE, (floor - fullest) * rate),
                floor,
            )
        if emptiest - ceiling > CERTAIN:
            found, emptiest = (
                _with_miss(found, stages, k, SOC_BOUND, CHARGE, (emptiest - ceiling) * rate),
                ceiling,
            )
    return found
