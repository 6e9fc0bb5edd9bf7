"""The limits by step that are nearest to those asked for, and that a battery can keep."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.feasibility.dispatch import converter_at
from ivqnlp.feasibility.reach import missed_power, widest_range
from ivqnlp.model.series import DRAIN_KW, EXPORT_LIMIT_KW, LOAD_KW, MAX_SOC, MIN_SOC
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages, pace_of
from ivqnlp.program.moves import CHARGE, DISCHARGE, POWER, furthest
from ivqnlp.program.ranges import (
    battery_power_range,
    converter_range,
    least_for_drain,
    most_curtailed,
    terminal_range,
)
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION, CERTAIN

_ROOM = 1e-4  # A lowered floor asks for this share less than each move.
_BISECTIONS = 24


@hot_kernel
def nearest_reachable(scaled: ScaledSite, stages: Stages, asleep: Stages, series: Floats) -> None:
    """Write into a forecast's table the nearest floors, ceilings and drain that can be met without shedding.

    The fullest path is the fullest at every step, so it meets all the lowered floors at once. This changes
    the stages.
    """
    for direction in (DISCHARGE, CHARGE):
        _give_way_to_later_needs(scaled, stages, asleep, direction)
    emptiest = fullest = stages.start_soc
    for k in range(series.shape[1]):
        least, most = battery_power_range(scaled, stages, k, False)
        floor, ceiling, drain = stages.lower[ix.SOC, k], stages.upper[ix.SOC, k], stages.given[ix.DRAIN, k]
        least = max(least, least_for_drain(scaled, stages, k))
        if least > 0.0:
            lacking = missed_power(scaled, stages, k, fullest, DISCHARGE, least)[0]
            if lacking > CERTAIN:
                lacking = min(lacking + _ROOM * least, least)
                series[DRAIN_KW, k] = max(drain - lacking, 0.0) * scaled.power_kw
                least, most = least - lacking, max(most, least) - min(lacking, drain)
        if most < 0.0:
            most += max(missed_power(scaled, stages, k, emptiest, CHARGE, most)[0], 0.0)

        highest = furthest(scaled, stages, k, fullest, CHARGE, least, ceiling)[0]
        lowest = furthest(scaled, stages, k, emptiest, DISCHARGE, most, floor)[0]
        # Exactly the furthest move would leave a solver no choice.
        high = highest - (0.0 if highest == ceiling else _ROOM * max(highest - fullest, 0.0))
        low = lowest + (0.0 if lowest == floor else _ROOM * max(emptiest - lowest, 0.0))
        # A limit out of reach has also drawn the other path to where it cannot get.
        if high < floor:
            floor, low = high - CERTAIN, min(low, highest)
        if low > ceiling:
            ceiling, high = low + CERTAIN, max(high, lowest)
        series[MIN_SOC, k], series[MAX_SOC, k] = floor, ceiling
        emptiest, fullest = clip(low, floor, ceiling), clip(high, floor, ceiling)


@hot_kernel
def raise_export_limits(scaled: ScaledSite, stages: Stages, series: Floats) -> bool:
    """Make way for negative load, which cannot be shed, where not even the emptiest path can take it.

    Returns whether any limit in the forecast's table was raised.
    """
    emptiest, last, is_raised = stages.start_soc, series.shape[1] - 1, False
    while last >= 0 and series[LOAD_KW, last] >= 0.0:
        last -= 1
    for k in range(last + 1):
        most, floor = battery_power_range(scaled, stages, k, True)[1], stages.lower[ix.SOC, k]
        if most < 0.0:
            end = furthest(scaled, stages, k, emptiest, CHARGE, most, stages.upper[ix.SOC, k])[0]
            most = max(most, step_between(scaled, pace_of(stages, k), emptiest, end)[0])
        dc = most + stages.given[ix.DC_SOURCE, k] - most_curtailed(scaled, stages, k, True).dc
        ac = max(converter_at(scaled, dc), stages.lower[ix.CONVERTER, k])
        surplus = ac - converter_range(scaled, stages, k, True)[1]
        if surplus > CERTAIN and series[LOAD_KW, k] < 0.0:
            series[EXPORT_LIMIT_KW, k] += surplus * scaled.power_kw - _ROOM * series[LOAD_KW, k]
            is_raised = True
        emptiest = max(furthest(scaled, stages, k, emptiest, DISCHARGE, most, floor)[0], floor)
    return is_raised


@inner
def _give_way_to_later_needs(scaled: ScaledSite, stages: Stages, asleep: Stages, direction: float) -> None:
    """Lift ceilings for a later discharge that the grid or a drain needs, or lower floors for a charge."""
    emptiest, fullest = scaled.min_resting_soc, scaled.max_soc
    worst, best = (emptiest, fullest) if direction == DISCHARGE else (fullest, emptiest)
    limits = stages.upper if direction == DISCHARGE else stages.lower
    steps, first, needed = limits.shape[1], 0, worst
    while first < steps and direction * (limits[ix.SOC, first] - best) >= 0.0:
        first += 1
    for k in range(steps - 1, first, -1):
        power = _needed_power(scaled, stages, asleep, k, direction, best)
        needed = _needed_start(scaled, stages, k, direction, power, worst, best, needed)
        if needed != worst and direction * (needed - limits[ix.SOC, k - 1]) > 0.0:
            limits[ix.SOC, k - 1] = needed


@inner
def _needed_power(
    scaled: ScaledSite, stages: Stages, asleep: Stages, k: int, direction: float, best: float
) -> float:
    """The least power in `direction` that the site allows, as far as the `best` start can give it."""
    least, most, _ = widest_range(scaled, stages, asleep, k, False)
    lowest, highest = terminal_range(stages, k)
    power = clip(least if direction == DISCHARGE else most, lowest, highest)
    if direction * power <= 0.0:
        return power * (1.0 - 2.0 * _ROOM)  # The path that follows leaves room in such a move.
    power += direction * ACCEPTED_VIOLATION
    lacking = missed_power(scaled, stages, k, best, direction, power)[0]
    return power - direction * (lacking + CERTAIN) if lacking > 0.0 else power


@inner
def _needed_start(
    scaled: ScaledSite,
    stages: Stages,
    k: int,
    direction: float,
    power: float,
    worst: float,
    best: float,
    goal: float,
) -> float:
    """The SOC nearest to `worst` from which step k holds `power` and ends no worse than `goal`."""
    if _serves(scaled, stages, k, worst, direction, power, goal):
        return worst
    for _ in range(_BISECTIONS):
        middle = 0.5 * (best + worst)
        best, worst = (
            (middle, worst) if _serves(scaled, stages, k, middle, direction, power, goal) else (best, middle)
        )
    return best


@inline
def _serves(
    scaled: ScaledSite, stages: Stages, k: int, start: float, direction: float, power: float, goal: float
) -> bool:
    if direction * power > 0.0:
        return furthest(scaled, stages, k, start, direction, power, goal)[1] == POWER
    return direction * (furthest(scaled, stages, k, start, -direction, power, goal)[0] - goal) >= 0.0
