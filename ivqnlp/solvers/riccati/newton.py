"""The Newton step, in two halves: the first tells how far the point is from optimal."""

from typing import NamedTuple

from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import largest, total
from ivqnlp.solvers.riccati.border import covariance, items
from ivqnlp.solvers.riccati.border.arrays import Border
from ivqnlp.solvers.riccati.stage import seam
from ivqnlp.solvers.riccati.stage.fields import Model
from ivqnlp.solvers.riccati.stage.response import respond
from ivqnlp.solvers.riccati.sweeps import sweep_back, sweep_forward
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import BOLD, EXACT, LAST_LENGTH, MU, NEGATIVE_PIVOTS, Workspace


class Direction(NamedTuple):
    length: float  # This is the longest step that keeps the slacks positive.
    dual_length: float  # The equations' multipliers go this far, and those of the bounds go the next.
    bounds_length: float
    cost_slope: float  # The objective has this slope, and this curvature, along the step.
    cost_curvature: float
    barrier_slope: float


@inline
def _convexify(work: Workspace) -> bool:
    return work.progress[LAST_LENGTH] < TUNING.short_step


@inline
def factorise(model: Model, work: Workspace, border: Border | None) -> float:
    """Returns the largest gradient of the Lagrangian."""
    error = 0.0
    if border is not None:
        work.progress[EXACT] = work.progress[MU] < TUNING.exact_below_mu and not _convexify(work)
        items.apply_multipliers(border, work.state, 0.0)
        error = items.condense(border, work.progress[MU], model.least_stiffness)
    return max(sweep_back(model, work, _convexify(work)), error)


@inline
def _step_multipliers(model: Model, work: Workspace, border: Border) -> None:
    """With the rows, the inertia is that of a minimum if they have as many negative pivots as the sweep."""
    while True:
        respond(model, work, border.response)
        in_sweep = work.progress[NEGATIVE_PIVOTS]
        if covariance.step_multipliers(border, in_sweep == 0) == in_sweep or not work.progress[EXACT]:
            return
        work.progress[EXACT] = False
        sweep_back(model, work, False)


@inline
def direction(model: Model, work: Workspace, border: Border | None) -> Direction:
    """With links, find the step in their multipliers first.

    Once those act as costs, the rest is as without.
    """
    mu = work.progress[MU]
    if border is not None:
        _step_multipliers(model, work, border)
        items.apply_multipliers(border, work.state, 1.0)
        sweep_back(model, work, _convexify(work))
    approach, end_step = sweep_forward(model, work)
    end_slope, end_curvature = seam.end_cost(model, work)
    cost_slope = end_slope * end_step
    if border is not None:
        approach, pulled = items.expand(approach, border, work.state, mu)
        cost_slope -= pulled

    share = min(
        max(TUNING.least_boundary_share, 1.0 - TUNING.boundary_per_mu * mu), TUNING.most_boundary_share
    )
    cost_slope += total(approach.cost_slope)
    length = share / max(largest(approach.primal), share)
    dual_length = bounds_length = share / max(largest(approach.dual), share)
    if work.progress[BOLD] or dual_length < TUNING.lagging_duals * length:
        dual_length, bounds_length = length, 1.0
    return Direction(
        length,
        dual_length,
        bounds_length,
        cost_slope,
        end_curvature * end_step * end_step,
        cost_slope - mu * total(approach.log_slope),
    )
