"""A filter line search (Wächter and Biegler, doi:10.1007/s10107-004-0559-y).

A step is accepted if it lowers either the infeasibility or the barrier objective, against the present
point and against every earlier one in the filter. The objective is tracked by its changes alone, which
stay exact long after the difference of two totals would be lost to rounding.
`tuning` explains the pardons, the setbacks and the damping, which the paper does not have.
"""

import math

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import WIDTH
from ivqnlp.solvers.riccati.border.arrays import Border
from ivqnlp.solvers.riccati.newton import Direction
from ivqnlp.solvers.riccati.residuals import Residuals, advance
from ivqnlp.solvers.riccati.stage.fields import Model
from ivqnlp.solvers.riccati.tuning import TUNING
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


@inline
def search(
    model: Model, work: Workspace, border: Border | None, direction: Direction, before: float
) -> tuple[float, Residuals]:
    """Take the step, and go half way back until it is accepted. Returns its length, or 0 to give up."""
    progress, steps = work.progress, WIDTH * len(work.state)
    length = move = direction.length
    dual_move, bounds_move, log_change, halvings = direction.dual_length, direction.bounds_length, 0.0, 0
    while True:
        trial = advance(model, work, border, move, dual_move, bounds_move)
        log_change += trial.log_change
        cost_change = length * (direction.cost_slope + 0.5 * length * direction.cost_curvature)
        change = cost_change - progress[MU] * log_change
        if _accepts(progress, steps, before, trial.infeasibility, change, length * direction.barrier_slope):
            _learn(progress, halvings)
            return length, trial
        if (
            halvings == 0
            and progress[PARDONS] < TUNING.first_pardons
            and trial.infeasibility < TUNING.pardonable_violation * steps
        ):
            progress[PARDONS] += 1
            clear_filter(progress)
            return length, trial
        if not trial.infeasibility < math.inf:
            return 0.0, trial
        if halvings == TUNING.most_halvings:
            clear_filter(progress)
            _learn(progress, halvings)
            progress[SETBACKS] += 1
            return (length if progress[SETBACKS] <= TUNING.most_setbacks else 0.0), trial
        length *= 0.5
        move, dual_move, bounds_move, halvings = -length, 0.0, 0.0, halvings + 1


@inline
def _learn(progress: Floats, halvings: int) -> None:
    if halvings == 0:
        progress[DAMPING] /= TUNING.damping_factor
        progress[SETBACKS] *= TUNING.setback_decay
    if halvings >= TUNING.halvings_for_damping:
        progress[DAMPING] = max(
            TUNING.damping_factor * progress[DAMPING], TUNING.first_damping * progress[MU]
        )
    if halvings >= TUNING.halvings_for_pardon:
        progress[PARDONS] -= 1


@inline
def clear_filter(progress: Floats) -> None:
    progress[BARRIER] = progress[FILTER_LENGTH] = 0.0


@inline
def _accepts(
    progress: Floats, steps: int, before: float, after: float, change: float, predicted: float
) -> bool:
    """Judge a step from infeasibility `before` to `after` that changes the barrier objective by `change`."""
    noise, value, entries = TUNING.noise * steps, progress[BARRIER] + change, int(progress[FILTER_LENGTH])
    if not (after < TUNING.largest_growth * (before + steps) and abs(change) < math.inf):
        return False
    for n in range(min(entries, FILTER_SIZE)):
        if after > progress[FILTER + 2 * n] + noise and value > progress[FILTER + 2 * n + 1] + noise:
            return False

    if before < TUNING.nearly_feasible * steps and -predicted > before + noise:
        if change > TUNING.armijo * predicted + noise:
            return False
    else:
        if (
            after > (1.0 - TUNING.filter_margin) * before + noise
            and change > noise - TUNING.filter_margin * before
        ):
            return False
        entry = FILTER + 2 * (entries % FILTER_SIZE)
        progress[entry], progress[entry + 1] = (
            (1.0 - TUNING.filter_margin) * before,
            progress[BARRIER] - TUNING.filter_margin * before,
        )
        progress[FILTER_LENGTH] += 1
    progress[BARRIER] = value
    return True
