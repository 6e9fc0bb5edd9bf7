"""Plans from a start outside the limits, where the first way back will not do.

This also runs inside a kernel.
"""

import numpy as np

from ivqnlp._support.jit import hot_kernel, portable, replaced
from ivqnlp.planning.engine import Engine, is_exhausted
from ivqnlp.planning.local import Outcome, local_optimum
from ivqnlp.planning.searching import best_optimum
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.index import Stages
from ivqnlp.program.program import Program, rebuilt, without_costs
from ivqnlp.program.recovery import WayBack, recovery_direction, review_recovery
from ivqnlp.program.start import cold_guess

_SHEDDING_COST = 100.0  # This is per unit of power, whose use for recovery is worth at most 1.
_LESS_SHEDDING = 0.999  # A slower way back must shed less than this share to be preferred.


@portable
def recovered(engine: Engine, program: Program, first: Outcome) -> Outcome:
    """Mend the outcome of the program's own way back, in up to two more searches."""
    outcome, shed_kwh = first, first.solution.summary.shed_kwh
    for mend in range(2):
        if is_exhausted(engine):
            break
        if mend == 0:
            # Going back step by step as fast as possible can rule out a later step or a link, or shed load.
            is_needed = not first.solution.ok or shed_kwh > 0.0
            way_back = _feasible_way_back(engine, program) if is_needed else program.way_back
        else:
            is_needed, way_back = _steady_way_back(outcome)
        if is_needed:
            second = best_optimum(engine, rebuilt(program, way_back, program.modes), cold_guess())
            sheds_less = second.solution.summary.shed_kwh < _LESS_SHEDDING * shed_kwh
            if not outcome.solution.ok or (second.solution.ok and (sheds_less or mend == 1)):
                outcome = second
    return outcome


@portable
def _feasible_way_back(engine: Engine, program: Program) -> WayBack:
    """The fastest way that the whole horizon allows, from a solve for nothing else, or a standstill."""
    start, given = program.request.start_soc, program.way_back
    no_worse = WayBack(np.full(program.series.shape[1], start), given.first_owed, False, given.left_for_later)
    racing = without_costs(rebuilt(program, no_worse, program.modes))
    _reward_recovery(
        racing.stages, recovery_direction(program.scaled, start), program.scaled.rules.pv_curtailable
    )
    solution = local_optimum(engine, racing, cold_guess(), False)
    # The way back is read only until it is inside. From there on the limits hold as for any plan.
    return (
        replaced(no_worse, "path", solution.table[outputs.SOC, 1:].copy())
        if solution.table.size
        else no_worse
    )


@hot_kernel
def _reward_recovery(stages: Stages, direction: float, pv_curtailable: bool) -> None:
    rate, hours = stages.given[ix.RATE], 0.0
    for k in range(len(rate)):
        hours += 1.0 / rate[k]
    for k in range(len(rate)):
        weight = len(rate) / (hours * rate[k])
        stages.cost[ix.UNSERVED, k] = _SHEDDING_COST * weight
        stages.cost[ix.CURTAILED, k] = 0.0 if pv_curtailable else _SHEDDING_COST * weight
        stages.cost[ix.SOC, k] = direction * weight / hours


@portable
def _steady_way_back(outcome: Outcome) -> tuple[bool, WayBack]:
    """Whether a plan leaves the limits again, or moves outwards while it waits, and a steadier way back."""
    program, given = outcome.solution.program, outcome.solution.program.way_back
    if not outcome.solution.ok:
        return False, given
    soc = outcome.solution.table[outputs.SOC]
    arrival, leaves, worsens = review_recovery(program.scaled, program.stages, soc)
    one_way = given.first_owed > 0 and not len(given.path)
    if arrival == len(soc) - 1:
        return worsens and one_way, replaced(given, "one_way", True)
    path = soc[1:].copy()
    path[arrival:] = 0.5 - recovery_direction(program.scaled, soc[0])
    return leaves or (worsens and one_way), WayBack(path, arrival if given.first_owed else 0, one_way, 0.0)
