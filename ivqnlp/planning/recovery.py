"""The fastest way back inside the limits that the whole horizon allows.

Going step by step as fast as possible can rule out a later step or a trading block, or shed load.
"""

import numpy as np

from ivqnlp.planning.local import Effort, local_optimum
from ivqnlp.planning.settings import Settings
from ivqnlp.program import index as ix
from ivqnlp.program.start import COLD
from ivqnlp.program.task import Task, renewed

_SHEDDING_COST = 100.0  # per unit of power, whose use for recovery is worth at most 1


def with_feasible_recovery(task: Task, solver: str, settings: Settings, effort: Effort) -> Task:
    """The task, bound to the way back that a solve for nothing else finds; or only to getting no worse."""
    steps, start = len(task.forecast), task.stages.start_soc
    no_worse = renewed(task, np.full(steps, start))
    stages, upward = no_worse.stages, 1.0 if start < task.scaled.min_resting_soc else -1.0
    rate = stages.given[ix.RATE]
    weight = rate.mean() / rate
    for slot in range(ix.VARIABLES):
        sheds = slot in (ix.UNSERVED, ix.CURTAILED)
        stages.cost[slot] = _SHEDDING_COST * weight * (sheds & (stages.cost[slot] > 0.0))
    stages.cost[ix.SOC] = -upward * rate.mean() * weight / weight.sum()
    stages.given[ix.BUY :] = 0.0
    racing = no_worse._replace(
        scaled=task.scaled._replace(demand_price=0.0),
        stages=stages._replace(end_slope=0.0, end_curvature=0.0),
    )
    solution = local_optimum(racing, solver, settings, COLD, effort)
    if solution is None:
        return renewed(no_worse)
    # `bound_recovery` reads this only until it is inside: from there on the limits hold as for any plan.
    return renewed(task, solution.point.x[ix.SOC].copy())
