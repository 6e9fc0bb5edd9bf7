"""A filter line search (Wächter and Biegler, doi:10.1007/s10107-004-0559-y).

A step is accepted if it lowers either the infeasibility or the barrier objective, against the present
point and against every earlier one in the filter. The objective is tracked by its changes alone, which
stay exact long after the difference of two totals would be lost to rounding.

Where the cost is flat, a good step can be long enough to leave the curved constraints and be refused.
Two things answer that. A few refused steps are pardoned, and one more for each that was cut very short.
And cut steps raise a damping term, which turns the next direction towards plain feasibility.
"""

import math

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import WIDTH
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program.index import Stages
from ivqnlp.solvers.riccati.newton import Direction
from ivqnlp.solvers.riccati.residuals import Residuals, advance
from ivqnlp.solvers.riccati.workspace import (
    BARRIER,
    DAMPING,
    FILTER,
    FILTER_LENGTH,
    FILTER_SIZE,
    MU,
    PARDONS,
    SETBACKS,
    Workspace,
)

_MARGIN = 1e-5
_ARMIJO = 1e-8
_NEARLY_FEASIBLE = 1e-4  # per step
_NOISE = 1e-12  # per step
_HALVINGS = 11
_MOST_SETBACKS = 5
_FIRST_PARDONS = 2
_PARDONABLE = 1e-3  # infeasibility per step


@inline
def search(
    scaled: ScaledSite, stages: Stages, work: Workspace, direction: Direction, before: float
) -> tuple[float, Residuals]:
    """Take the step, and go half way back until it is accepted. Returns its length, or 0 to give up."""
    progress, steps = work.progress, WIDTH * len(work.state)
    length = move = direction.length
    dual_move, log_change, halvings = direction.dual_length, 0.0, 0
    while True:
        trial = advance(scaled, stages, work, move, dual_move)
        log_change += trial.log_change
        cost_change = length * (
            direction.cost_slope - 0.5 * length * stages.end_curvature * direction.end_step**2
        )
        change = cost_change - progress[MU] * log_change
        if _accepts(progress, steps, before, trial.infeasibility, change, length * direction.barrier_slope):
            _learn(progress, halvings)
            return length, trial
        if halvings == 0 and progress[PARDONS] < _FIRST_PARDONS and trial.infeasibility < _PARDONABLE * steps:
            progress[PARDONS] += 1
            clear_filter(progress)
            return length, trial
        if not trial.infeasibility < math.inf:
            return 0.0, trial
        if halvings == _HALVINGS:
            # In place of a restoration phase: keep the short step, forget the filter, and go on.
            clear_filter(progress)
            _learn(progress, halvings)
            progress[SETBACKS] += 1
            return (length if progress[SETBACKS] <= _MOST_SETBACKS else 0.0), trial
        length *= 0.5
        move, dual_move, halvings = -length, 0.0, halvings + 1


@inline
def _learn(progress: Floats, halvings: int) -> None:
    if halvings == 0:
        progress[DAMPING] *= 0.1
        progress[SETBACKS] *= 0.9
    if halvings >= 2:
        progress[DAMPING] = max(10.0 * progress[DAMPING], 100.0 * progress[MU])
    if halvings >= 3:
        progress[PARDONS] -= 1


@inline
def clear_filter(progress: Floats) -> None:
    progress[BARRIER] = progress[FILTER_LENGTH] = 0.0


@inline
def _accepts(
    progress: Floats, steps: int, before: float, after: float, change: float, predicted: float
) -> bool:
    """Judge a step from infeasibility `before` to `after` that changes the barrier objective by `change`."""
    noise, value, entries = _NOISE * steps, progress[BARRIER] + change, int(progress[FILTER_LENGTH])
    if not (after < 1e4 * (before + steps) and abs(change) < math.inf):
        return False
    for n in range(min(entries, FILTER_SIZE)):
        if after > progress[FILTER + 2 * n] + noise and value > progress[FILTER + 2 * n + 1] + noise:
            return False

    if before < _NEARLY_FEASIBLE * steps and -predicted > before + noise:
        if change > _ARMIJO * predicted + noise:
            return False
    else:
        if after > (1.0 - _MARGIN) * before + noise and change > noise - _MARGIN * before:
            return False
        entry = FILTER + 2 * (entries % FILTER_SIZE)
        progress[entry], progress[entry + 1] = (1.0 - _MARGIN) * before, progress[BARRIER] - _MARGIN * before
        progress[FILTER_LENGTH] += 1
    progress[BARRIER] = value
    return True
