"""How far a point is from the KKT conditions."""

from typing import NamedTuple

from ivqnlp._jit import inline, inner
from ivqnlp._typing import Floats
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.equations import (
    BY_END,
    BY_POWER,
    BY_START,
    DC_SLOPE,
    end_value_slope,
    evaluate,
    uses,
    weighted_slope,
)
from ivqnlp.nlp.layout import Iterate, Stages
from ivqnlp.nlp.plant import Plant
from ivqnlp.solvers.riccati import barrier
from ivqnlp.solvers.riccati.workspace import Workspace


class Feasibility(NamedTuple):
    total: float  # the sum of all violations; NaN if anything is
    worst: float
    largest_multiplier: float


class Optimality(NamedTuple):
    stationarity: float
    worst_gap: float  # slack times multiplier
    mean_gap: float


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inner
def linearise_at(plant: Plant, stages: Stages, x: Floats, y: Floats, work: Workspace) -> Feasibility:
    """Evaluate the equations and the gradient of the Lagrangian. A limit's row becomes its distance from its slack."""
    terms, gradient, cost = work.terms, work.gradient, stages.cost
    evaluate(plant, stages, x, y, terms)
    last = x.shape[1] - 1
    total, worst, multiplier = 0.0, 0.0, 0.0
    for k in range(last + 1):
        on_dc, on_ac = y[at.DC_BALANCE, k], y[at.AC_BALANCE, k]
        by_power = weighted_slope(terms, y, k, BY_POWER)
        if k < last:
            from_next = weighted_slope(terms, y, k + 1, BY_START)
        else:
            from_next = -end_value_slope(stages, x[at.SOC, k])
        gradient[at.SOC, k] = weighted_slope(terms, y, k, BY_END) + from_next
        gradient[at.POWER_OUT, k] = cost[at.POWER_OUT, k] + plant.out_factor * by_power + on_dc
        gradient[at.CONVERTER, k] = on_ac - terms[k, DC_SLOPE] * on_dc
        gradient[at.IMPORT, k] = cost[at.IMPORT, k] + on_ac
        if uses(stages, at.POWER_IN):
            gradient[at.POWER_IN, k] = cost[at.POWER_IN, k] - plant.in_factor * by_power - on_dc
        if uses(stages, at.CURTAILED):
            gradient[at.CURTAILED, k] = cost[at.CURTAILED, k] - (on_dc if plant.pv_on_dc else on_ac)
        if uses(stages, at.EXPORT):
            gradient[at.EXPORT, k] = cost[at.EXPORT, k] - on_ac
        if uses(stages, at.UNSERVED):
            gradient[at.UNSERVED, k] = cost[at.UNSERVED, k] + on_ac

        cell, dc, ac = (
            abs(terms[k, at.CELL_BALANCE]),
            abs(terms[k, at.DC_BALANCE]),
            abs(terms[k, at.AC_BALANCE]),
        )
        step_total, step_worst = cell + dc + ac, _larger(cell, _larger(dc, ac))
        for slot in range(at.VARIABLES, at.SLOTS):
            if uses(stages, slot):
                row = slot - at.LIMIT_OFFSET
                gradient[slot, k] = -y[row, k]
                terms[k, row] -= x[slot, k]
                step_total += abs(terms[k, row])
                step_worst = _larger(step_worst, abs(terms[k, row]))
        total += step_total + 0.0 * (on_ac + on_dc + by_power)  # carries a NaN among the multipliers too
        worst = _larger(worst, step_worst)
        multiplier = _larger(multiplier, abs(on_dc))
    return Feasibility(total, worst, multiplier)


@inner
def optimality(stages: Stages, point: Iterate, work: Workspace, soc_unit: float) -> Optimality:
    """`soc_unit` is the SOC that unit power moves in a step, which puts its gradient on the others' scale."""
    stationarity, worst_gap, gaps, count = 0.0, 0.0, 0.0, 0
    for j in range(at.SLOTS):
        if uses(stages, j):
            error, worst, mean = barrier.optimality(
                j, point.x, stages.lower, stages.upper, point.z_lower, point.z_upper, work.gradient
            )
            stationarity = _larger(stationarity, error * soc_unit if j == at.SOC else error)
            worst_gap = _larger(worst_gap, worst)
            gaps += mean
            count += 1
    return Optimality(stationarity, worst_gap, gaps / count)
