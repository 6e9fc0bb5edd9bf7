"""Among equally cheap plans, the one that a person would choose. This also runs inside a kernel.

An interior-point method ends in the middle of a set of ties. Where a plan shows signs of that, it is solved
once more with small costs added, and the result is kept only if its true objective is within an allowance.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, portable, zeros
from ivqnlp.feasibility.dispatch import PATH_POWER, PATH_SOC
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.planning.engine import Engine, is_exhausted
from ivqnlp.planning.local import WARM_SHARE, guess_from, local_optimum, moved_onto
from ivqnlp.planning.rounded_corner import rest_in_corner, rounding_gain
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.index import Stages
from ivqnlp.program.options import bound_power
from ivqnlp.program.outputs import NOTICEABLE, is_trickle, is_wasteful
from ivqnlp.program.program import with_own_stages
from ivqnlp.program.solution import Solution

# The preference may cost this share of a full battery's worth at the mean purchase price.
_ALLOWANCE = 0.9e-4
# Storing free energy one step earlier earns the first share of the typical price, or else the second.
_WEIGHTS = (1e-4, 1e-5)
# Curtailment and wear weigh less than that, or cycling or waiting would pay.
_CURTAILMENT_SHARE, _WEAR_SHARE = 0.5, 0.2
# Many plans hold a tiny power for an hour or two, where one price just breaks even.
_SHORTEST_TRICKLE_H = 2.5


@portable
def may_prefer_another(found: Solution) -> bool:
    return (
        _has_ties(found)
        or found.summary.longest_trickle_h >= _SHORTEST_TRICKLE_H
        or rounding_gain(found.program.scaled, found.program.series, found.table) > 0.0
    )


@portable
def _has_ties(found: Solution) -> bool:
    return found.summary.is_wasteful or found.program.scaled.is_lossless


@portable
def preferred(
    engine: Engine, first: Solution, idle_objective: float, may_cost: float, mean_step_h: float
) -> Solution:
    """Store free energy early, export before curtailing, and then drop trickles. Never do worse than idle.

    `mean_step_h` is that of the whole horizon, by which the costs are scaled.
    """
    scaled, best, has_ties = first.program.scaled, first, _has_ties(first)
    flattered, most = rounding_gain(scaled, first.program.series, first.table), first.objective + may_cost
    for attempt in range(0 if has_ties else len(_WEIGHTS), len(_WEIGHTS) + 1):
        if is_exhausted(engine):
            break
        program = with_own_stages(best.program)
        if attempt == len(_WEIGHTS):
            most += flattered  # That gain is not real, so giving it up costs nothing.
            changed = _stop_trickles(scaled, program.stages, program.series, best.table, flattered > 0.0)
        else:
            changed = has_ties and _weigh_ties(
                scaled, program.stages, program.series, first.table, _WEIGHTS[attempt], mean_step_h
            )
            has_ties = changed
        if changed:
            found = local_optimum(engine, program, guess_from(program, best.point, WARM_SHARE), True)
            if found.ok and idle_objective < found.objective <= most:
                # The cheapest flows on the same path are free of the barrier's trace.
                found = moved_onto(found, best.program, _path_of(found))
            if found.ok and found.objective <= min(most, idle_objective):
                found.table[outputs.MARGINAL_VALUE] = first.table[outputs.MARGINAL_VALUE]
                best, has_ties = found, False
    return best


@portable
def _path_of(solution: Solution) -> Floats:
    x = solution.point.x
    path = zeros(2, x.shape[1])
    path[PATH_SOC], path[PATH_POWER] = x[ix.SOC], x[ix.POWER_OUT] - x[ix.POWER_IN]
    return path


@hot_kernel
def allowance(scaled: ScaledSite, series: Floats) -> float:
    paid = hours = 0.0
    for k in range(series.shape[1]):
        paid, hours = paid + abs(series[BUY_PRICE, k]) * series[STEP_H, k], hours + series[STEP_H, k]
    return _ALLOWANCE * scaled.energy_kwh * paid / hours


@hot_kernel
def _weigh_ties(
    scaled: ScaledSite, stages: Stages, series: Floats, table: Floats, weight: float, mean_step_h: float
) -> bool:
    """Add the preference to the costs. Returns whether the plan in `table` has anything to gain from it."""
    least_kw, typical_price = NOTICEABLE * scaled.power_kw, stages.money / (scaled.power_kw * mean_step_h)
    # Energy is free where one more kWh in the battery saves no more than the wear of putting it there.
    free_up_to = 1.5 * scaled.rules.wear_price + _WEIGHTS[0] * typical_price
    can_gain = charges = discharges = False
    for k in range(series.shape[1]):
        length = weight * series[STEP_H, k] / mean_step_h
        if is_wasteful(scaled, series, table, k):
            if abs(table[outputs.MARGINAL_VALUE, k]) <= free_up_to:
                stages.cost[ix.SOC, k] -= length * stages.given[ix.RATE, k]
                can_gain |= (
                    table[outputs.SOC, k + 1]
                    < min(stages.upper[ix.SOC, k], scaled.max_resting_soc) - NOTICEABLE
                )
            if series[SELL_PRICE, k] == 0.0:
                stages.cost[ix.CURTAILED, k] += _CURTAILMENT_SHARE * length
                most_export_kw = (stages.upper[ix.EXPORT, k] - stages.lower[ix.IMPORT, k]) * scaled.power_kw
                can_gain |= (
                    min(table[outputs.CURTAILED_KW, k], most_export_kw - table[outputs.EXPORT_KW, k])
                    > least_kw
                )
        if scaled.is_lossless:
            stages.cost[ix.POWER_OUT, k] += _WEAR_SHARE * length
            stages.cost[ix.POWER_IN, k] += _WEAR_SHARE * length
            charges |= table[outputs.BATTERY_KW, k] < -least_kw
            discharges |= table[outputs.BATTERY_KW, k] > least_kw
    return can_gain or (charges and discharges)


@hot_kernel
def _stop_trickles(
    scaled: ScaledSite, stages: Stages, series: Floats, table: Floats, in_corner: bool
) -> bool:
    """Rest in each long run of trickling steps, or in the loss's corner. Returns whether there is any."""
    if in_corner:
        rest_in_corner(scaled, stages, table)
        return True
    first, hours, found = 0, 0.0, False
    for k in range(series.shape[1]):
        if not is_trickle(scaled, table, k):
            first, hours = k + 1, 0.0
            continue
        hours += series[STEP_H, k]
        while hours >= _SHORTEST_TRICKLE_H and first <= k:
            bound_power(stages, first, stages.given[ix.DRAIN, first], stages.given[ix.DRAIN, first])
            first, found = first + 1, True
    return found
