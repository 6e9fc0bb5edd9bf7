"""Move the point, evaluate the equations there, and measure how far it is from the KKT conditions."""

from typing import NamedTuple

from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import WIDTH, largest, splat, total
from ivqnlp.solvers.riccati import barrier
from ivqnlp.solvers.riccati.barrier import Gaps
from ivqnlp.solvers.riccati.border import items
from ivqnlp.solvers.riccati.border.arrays import Border
from ivqnlp.solvers.riccati.stage import seam
from ivqnlp.solvers.riccati.stage.fields import FIRST_SLOT, Model
from ivqnlp.solvers.riccati.stage.seam import Violations
from ivqnlp.solvers.riccati.workspace import MU, SLOT_FIELDS, Workspace


class Residuals(NamedTuple):
    infeasibility: float  # This is the sum of all violations. It is NaN if anything is.
    worst_violation: float
    mean_gap: float  # A gap is a bound's slack times its multiplier, so this is the duality gap per bound.
    worst_gap: float
    largest_multiplier: float
    log_change: float  # The move added this to the sum of the slacks' logarithms.


@inner
def _advance_steps(
    model: Model, work: Workspace, length: float, dual_length: float, bounds_length: float
) -> tuple[Gaps, Violations]:
    state, mu = work.state, work.progress[MU]
    gaps, violations = barrier.no_gaps(), Violations(splat(0.0), splat(0.0), splat(0.0))
    start = seam.first_start(model)
    for block in range(len(state)):
        for first in range(FIRST_SLOT, state.shape[1], SLOT_FIELDS):
            gaps = barrier.move(gaps, state, block, first, mu, length, bounds_length)
        gaps = barrier.kept_in_range(gaps)
        violations, start = seam.evaluate(violations, model, work, block, start, dual_length)
    return gaps, violations


@inline
def advance(
    model: Model,
    work: Workspace,
    border: Border | None,
    length: float,
    dual_length: float,
    bounds_length: float,
) -> Residuals:
    """Go along the Newton step, or back if `length` is negative."""
    gaps, violations = _advance_steps(model, work, length, dual_length, bounds_length)
    blocks = len(work.state) * ((work.state.shape[1] - FIRST_SLOT) // SLOT_FIELDS)
    infeasibility, worst = total(violations.total), largest(violations.worst)
    if border is not None:
        gaps = items.move(gaps, border, work.progress[MU], length, dual_length, bounds_length)
        rows_total, rows_worst = items.evaluate(border, work.state)
        blocks, infeasibility, worst = (
            blocks + len(border.items),
            infeasibility + rows_total,
            max(worst, rows_worst),
        )
    return Residuals(
        infeasibility + 0.0 * total(gaps.total),
        worst,
        total(gaps.total) / (2 * WIDTH * blocks),
        largest(gaps.worst),
        largest(violations.largest_multiplier),
        barrier.log_change(gaps),
    )
