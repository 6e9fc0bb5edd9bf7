"""A filter line search (Wächter and Biegler, doi:10.1007/s10107-004-0559-y).

A step is accepted if it lowers either the infeasibility or the barrier objective, against the present
point and against every earlier one in the filter. The objective is tracked by its changes alone, which
stay exact long after the difference of two totals would be lost to rounding.
"""

import math
from typing import NamedTuple

from ivqnlp._jit import inline, inner
from ivqnlp._typing import Floats
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.equations import end_value_slope, uses
from ivqnlp.nlp.layout import Iterate, Stages
from ivqnlp.solvers.riccati import barrier
from ivqnlp.solvers.riccati.workspace import BARRIER, FILTER_LENGTH, FILTER_SIZE, Workspace

_MARGIN = 1e-5
_ARMIJO = 1e-8
_NEARLY_FEASIBLE = 1e-4  # per step
_NOISE = 1e-12  # per step


class Direction(NamedTuple):
    length: float  # the longest primal step that stays inside the bounds
    dual_length: float
    cost_slope: float
    barrier_slope: float


@inner
def measure_direction(stages: Stages, point: Iterate, work: Workspace, mu: float) -> Direction:
    primal, dual, log_slope = 0.0, 0.0, 0.0
    cost_slope = -end_value_slope(stages, point.x[at.SOC, -1]) * work.direction[at.SOC, -1]
    for j in range(at.SLOTS):
        if uses(stages, j):
            shares = barrier.approach(
                j,
                mu,
                point.x,
                stages.lower,
                stages.upper,
                point.z_lower,
                point.z_upper,
                stages.cost,
                work.direction,
            )
            primal, dual = max(primal, shares[0]), max(dual, shares[1])
            cost_slope += shares[2]
            log_slope += shares[3]
    to_boundary = min(max(0.99, 1.0 - mu), 0.9999)
    return Direction(
        to_boundary / max(primal, to_boundary),
        to_boundary / max(dual, to_boundary),
        cost_slope,
        cost_slope - mu * log_slope,
    )


@inner
def try_step(
    stages: Stages, x: Floats, work: Workspace, mu: float, direction: Direction, length: float
) -> float:
    """Write the trial point; return the change in the barrier objective."""
    ratio = work.slack_ratio
    for k in range(len(ratio)):
        ratio[k] = 1.0
    for j in range(at.SLOTS):
        if uses(stages, j):
            barrier.try_step(j, length, x, stages.lower, stages.upper, work.direction, work.trial, ratio)
    # A logarithm is slow, so take one only when the running product nears the end of the float range.
    logarithm, product = 0.0, 1.0
    for k in range(len(ratio)):
        product *= ratio[k]
        if not 1e-100 < product < 1e100:
            logarithm += math.log(product)
            product = 1.0
    end_move = length * work.direction[at.SOC, -1]
    cost = length * direction.cost_slope - 0.5 * stages.end_curvature * end_move * end_move
    return cost - mu * (logarithm + math.log(product))


@inline
def clear_filter(work: Workspace) -> None:
    work.progress[BARRIER] = work.progress[FILTER_LENGTH] = 0.0


@inner
def accepts(work: Workspace, before: float, after: float, change: float, predicted: float) -> bool:
    """Judge a step from infeasibility `before` to `after` that changes the barrier objective by `change`."""
    steps = len(work.slack_ratio)
    noise = _NOISE * steps
    progress, entries = work.progress, work.filter
    value = progress[BARRIER] + change
    if not (after < 1e4 * max(before, steps) and abs(change) < math.inf):
        return False
    for n in range(min(int(progress[FILTER_LENGTH]), FILTER_SIZE)):
        if after > entries[n, 0] + noise and value > entries[n, 1] + noise:
            return False

    if before < _NEARLY_FEASIBLE * steps and -predicted > before + noise:
        if change > _ARMIJO * predicted + noise:
            return False
    else:
        if after > (1.0 - _MARGIN) * before + noise and change > noise - _MARGIN * before:
            return False
        n = int(progress[FILTER_LENGTH]) % FILTER_SIZE
        entries[n, 0], entries[n, 1] = (1.0 - _MARGIN) * before, progress[BARRIER] - _MARGIN * before
        progress[FILTER_LENGTH] += 1
    progress[BARRIER] = value
    return True
