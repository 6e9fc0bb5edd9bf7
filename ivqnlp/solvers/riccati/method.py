"""The interior-point iteration."""

import functools

from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp._support.lanes import WIDTH
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program.index import Stages
from ivqnlp.solvers.riccati import line_search, newton
from ivqnlp.solvers.riccati.residuals import Residuals, advance
from ivqnlp.solvers.riccati.workspace import DUAL_ERROR, ITERATIONS, LAST_LENGTH, MU, Workspace

PAUSED, CONVERGED, STUCK = range(3)
_LOOSEST_FEASIBILITY = 1e-7  # whatever the tolerance, a plan must keep its constraints
_DIVERGED = 1e12  # multipliers grow without bound where there is no feasible point
_FASTEST_SHRINK = 0.005
_SHORT_STEP = 0.6  # after one, the next direction comes from a convex model


@functools.partial(hot_kernel, nogil=True)
def iterate(scaled: ScaledSite, stages: Stages, work: Workspace, tol: float, budget: int) -> int:
    """Take up to `budget` steps. A paused solve goes on exactly where it stopped."""
    progress = work.progress
    residuals = advance(scaled, stages, work, 0.0, 0.0)
    for _ in range(budget):
        mu = _next_mu(work, residuals, tol)
        if mu != progress[MU]:
            progress[MU] = mu
            line_search.clear_filter(progress)

        gradient = newton.sweep_back(scaled, stages, work, progress[LAST_LENGTH] < _SHORT_STEP)
        stationarity = gradient / max(1.0, 0.1 * residuals.largest_multiplier)
        progress[DUAL_ERROR] = max(stationarity, max(residuals.mean_gap, 0.01 * residuals.worst_gap))
        if progress[DUAL_ERROR] <= tol and residuals.worst_violation <= min(tol, _LOOSEST_FEASIBILITY):
            return CONVERGED

        direction = newton.sweep_forward(scaled, stages, work)
        length, residuals = line_search.search(scaled, stages, work, direction, residuals.infeasibility)
        if length == 0.0 or residuals.largest_multiplier > _DIVERGED:
            return STUCK
        progress[LAST_LENGTH] = min(length, direction.dual_length)
        progress[ITERATIONS] += 1
    return PAUSED


@inline
def _next_mu(work: Workspace, residuals: Residuals, tol: float) -> float:
    """The barrier weight never rises. It falls fast after long steps, and waits after short."""
    gap, progress = residuals.mean_gap, work.progress
    if progress[ITERATIONS] == 0:
        return max(max(gap, 0.015) * gap, 0.2 * tol)
    shrink = max(_FASTEST_SHRINK, (1.0 - progress[LAST_LENGTH]) ** 2)
    not_before_feasibility = 1e-4 * residuals.infeasibility / (WIDTH * len(work.state))
    return min(progress[MU], max(shrink * gap, max(not_before_feasibility, 0.2 * tol)))
