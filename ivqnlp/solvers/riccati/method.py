"""The interior-point iteration."""

from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import WIDTH
from ivqnlp.program.tolerances import FEASIBILITY, RELAXATION
from ivqnlp.solvers.riccati import line_search, newton
from ivqnlp.solvers.riccati.border import items
from ivqnlp.solvers.riccati.border.arrays import Border
from ivqnlp.solvers.riccati.residuals import Residuals, advance
from ivqnlp.solvers.riccati.stage.fields import Model
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import (
    CLASHES,
    DUAL_ERROR,
    ITERATIONS,
    LAST_LENGTH,
    MU,
    PRIMAL_ERROR,
    STIFFNESS,
    Workspace,
)

PAUSED, CONVERGED, STUCK = range(3)


@inner
def iterate(model: Model, work: Workspace, border: Border | None, tol: float, budget: int) -> int:
    """Take up to `budget` steps. A paused solve goes on exactly where it stopped.

    Numba compiles this once with a border and once without, and drops all of the border from the second.
    """
    progress = work.progress
    residuals = advance(model, work, border, 0.0, 0.0, 0.0)
    last_mu = tol * (TUNING.mu_per_tolerance if border is None else TUNING.linked_mu_per_tolerance)
    least_stiffness = model.least_stiffness
    for _ in range(budget):
        if border is not None:
            model = Model(model.scaled, model.stages, max(least_stiffness, progress[STIFFNESS]))
        mu = _next_mu(work, residuals, last_mu)
        if mu != progress[MU]:
            progress[MU] = mu
            line_search.clear_filter(progress)

        dual_error = _dual_error(newton.factorise(model, work, border), residuals)
        if border is not None:
            _adapt_stiffness(model, work, dual_error, tol, mu <= last_mu)
        progress[PRIMAL_ERROR], progress[DUAL_ERROR] = residuals.worst_violation, dual_error
        if progress[DUAL_ERROR] <= tol and progress[PRIMAL_ERROR] <= min(tol, FEASIBILITY):
            return CONVERGED

        direction = newton.direction(model, work, border)
        if border is not None:  # noqa: SIM102 (Numba drops only a branch that tests this alone.)
            if _keeps_clashing(work, border):
                allowed = min(TUNING.clash_allowance * tol, FEASIBILITY)
                return (
                    CONVERGED if progress[DUAL_ERROR] <= tol and progress[PRIMAL_ERROR] <= allowed else STUCK
                )
        length, residuals = line_search.search(model, work, border, direction, residuals.infeasibility)
        if length == 0.0 or residuals.largest_multiplier > TUNING.diverged_multiplier:
            return STUCK
        progress[LAST_LENGTH] = min(length, direction.dual_length)
        progress[ITERATIONS] += 1
    return PAUSED


@inline
def _dual_error(gradient: float, residuals: Residuals) -> float:
    stationarity = gradient / max(1.0, residuals.largest_multiplier / TUNING.large_multiplier)
    return max(stationarity, max(residuals.mean_gap, residuals.worst_gap / TUNING.worst_gap_allowance))


@inline
def _adapt_stiffness(model: Model, work: Workspace, dual_error: float, tol: float, at_last_mu: bool) -> None:
    progress, stiffness = work.progress, model.least_stiffness
    is_noise = dual_error <= tol or (at_last_mu and dual_error >= TUNING.no_gain * progress[DUAL_ERROR])
    factor = TUNING.stiffening_factor if is_noise else 1.0 / TUNING.stiffening_factor
    if model.scaled.is_bucket and at_last_mu and tol < dual_error < TUNING.large_gain * progress[DUAL_ERROR]:
        factor = 1.0
    # Where even the most does not help, the trouble is no noise, and so much would only hold the point still.
    is_in_vain = dual_error > tol and stiffness >= TUNING.most_stiffness
    progress[STIFFNESS] = 0.0 if is_in_vain else min(factor * stiffness, TUNING.most_stiffness)


@inline
def _keeps_clashing(work: Workspace, border: Border) -> bool:
    """Whether step after step would leave most of the worst violation in a row, even if taken whole."""
    progress, left = work.progress, TUNING.least_row_variance * items.largest_multiplier_step(border)
    clashes = left > 0.5 * progress[PRIMAL_ERROR] > 0.5 * RELAXATION
    progress[CLASHES] = progress[CLASHES] + 1.0 if clashes else 0.0
    return progress[CLASHES] >= TUNING.most_clashes


@inline
def _next_mu(work: Workspace, residuals: Residuals, last: float) -> float:
    """The barrier weight never rises. It falls fast after long steps, and waits after short."""
    gap, progress = residuals.mean_gap, work.progress
    if progress[ITERATIONS] == 0:
        return max(max(gap, TUNING.least_first_shrink) * gap, last)
    shrink = max(TUNING.fastest_shrink, (1.0 - progress[LAST_LENGTH]) ** 2)
    not_before_feasibility = TUNING.mu_per_violation * residuals.infeasibility / (WIDTH * len(work.state))
    return min(progress[MU], max(shrink * gap, max(not_before_feasibility, last)))
