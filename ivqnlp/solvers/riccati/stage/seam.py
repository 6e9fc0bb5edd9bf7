"""All that the method asks of the model, for one block of four steps at a time.

The method sees a step as a start ds, a control dp and an end de. Here they are the SOC at the two edges and
the cell's power. A pull is a column of the Jacobian times the multipliers.
"""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import WIDTH, Lanes, get, lane, lanes, larger, put, splat
from ivqnlp.physics.cell_step import Pace
from ivqnlp.program import equations
from ivqnlp.program import index as ix
from ivqnlp.program.equations import BY_END, BY_POWER, BY_START, EE, EP, PP, SE, SP, SS, StepPoint
from ivqnlp.program.index import Stages, uses
from ivqnlp.solvers.riccati.barrier import Approach, Spring, bounds_at, spring, with_step
from ivqnlp.solvers.riccati.recursion import Quadratic, with_power_spring, with_spring
from ivqnlp.solvers.riccati.stage import buses
from ivqnlp.solvers.riccati.stage.fields import FIRST_SLOT, PER_END, Y_STEP, Model, Y, slot_fields
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import STEP, Workspace, X


class Stage(NamedTuple):
    """A block's Newton equations, with all but ds and dp eliminated. The end is de = a·ds + b·dp + shift."""

    quadratic: Quadratic
    a: Lanes
    b: Lanes
    shift: Lanes
    end: Spring  # This is the barrier on the end.
    least_curvature: Lanes  # A convex model raises the curvature of the cost to go to this.
    error: Lanes  # The Lagrangian's gradient is so far from 0.
    pull_on_start: float  # The block before needs this.


class Violations(NamedTuple):
    """How far the equations of the blocks so far are from holding."""

    total: Lanes
    worst: Lanes
    largest_multiplier: Lanes


@inline
def first_start(model: Model) -> float:
    return model.stages.start_soc


@inline
def end_cost(model: Model, work: Workspace) -> tuple[float, float]:
    """The slope and the curvature of the objective in the last step's end."""
    soc = work.state[-1, FIRST_SLOT + X, -1]
    return -equations.end_value_slope(model.stages, soc), -model.stages.end_curvature


@inline
def _pull(work: Workspace, block: int, by: int) -> Lanes:
    pull = splat(0.0)
    for row in range(ix.END_CURRENT_ROW + 1):
        pull += get(work.state, block, Y + row) * get(work.scratch, block, by + row)
    return pull


@inline
def condense(
    model: Model, work: Workspace, block: int, mu: float, damping: float, convexify: bool, pull_ahead: float
) -> Stage:
    """`pull_ahead` is the pull on this block's last end from the block after it."""
    stages, state, terms = model.stages, work.state, work.scratch
    least_slope = TUNING.least_balance_slope * get(state, block, ix.RATE)
    per_end = 1.0 / larger(-get(terms, block, BY_END), least_slope)
    a, b = get(terms, block, BY_START) * per_end, get(terms, block, BY_POWER) * per_end
    shift = get(terms, block, ix.CELL_BALANCE) * per_end
    put(terms, block, PER_END, per_end)

    se, ee, ep = get(terms, block, SE), get(terms, block, EE), get(terms, block, EP)
    end_by_s, end_by_p = se + a * ee, ep + b * ee
    ss = get(terms, block, SS) + a * (se + end_by_s)
    sp = get(terms, block, SP) + a * ep + b * end_by_s
    pp = larger(get(terms, block, PP) + b * (ep + end_by_p), 0.0 if convexify else -math.inf)
    s, p = shift * end_by_s, shift * end_by_p
    q = Quadratic(ss, sp, pp, s, p, ss * pp - sp * sp, s * pp - p * sp)

    stiffness, force, error = buses.condense(model, work, block, _pull(work, block, BY_POWER), mu)
    q = with_power_spring(q, stiffness + damping, force)
    for row in range(ix.VOLTAGE_ROW, ix.END_CURRENT_ROW + 1):
        if uses(stages, row + ix.LIMIT_OFFSET):
            limit = buses.spring_of(
                model, state, block, row + ix.LIMIT_OFFSET, -get(state, block, Y + row), mu
            )
            by_end = get(terms, block, BY_END + row)
            by_s = get(terms, block, BY_START + row) + a * by_end
            by_p = get(terms, block, BY_POWER + row) + b * by_end
            force = limit.force + limit.stiffness * (get(terms, block, row) + by_end * shift)
            q = with_spring(q, limit.stiffness, force, by_s, by_p)
            error = larger(limit.error, error)

    on_start = _pull(work, block, BY_START)
    from_next = lanes(lane(on_start, 1), lane(on_start, 2), lane(on_start, 3), pull_ahead)
    end = buses.spring_of(model, state, block, ix.SOC, _pull(work, block, BY_END) + from_next, mu)
    # Most of the curvature in an edge's SOC cancels between the steps on its two sides.
    least_curvature = -(ee + se) if convexify else splat(-math.inf)
    # The SOC's error is judged per unit of power over the step, like that of the other variables.
    return Stage(q, a, b, shift, end, least_curvature, larger(error, end.error * per_end), lane(on_start, 0))


@inline
def expand(
    so_far: Approach,
    model: Model,
    work: Workspace,
    block: int,
    steps: tuple[Lanes, Lanes, Lanes],
    ahead: Lanes,
    mu: float,
) -> Approach:
    """Recover every step from ds, dp and de. `ahead` is the slope of the cost to go at the new end."""
    stages, state, terms = model.stages, work.state, work.scratch
    ds, dp, de = steps
    so_far = with_step(so_far, state, block, FIRST_SLOT, de, mu)
    so_far = buses.expand(so_far, model, work, block, dp, mu)

    # The cell balance's multiplier is what makes the Lagrangian stationary in the end SOC.
    pull = ahead + (get(terms, block, SE) * ds + get(terms, block, EE) * de + get(terms, block, EP) * dp)
    for row in range(ix.VOLTAGE_ROW, ix.END_CURRENT_ROW + 1):
        if uses(stages, row + ix.LIMIT_OFFSET):
            first, by_end = slot_fields(stages, row + ix.LIMIT_OFFSET), get(terms, block, BY_END + row)
            step = get(terms, block, row) + by_end * de
            step += get(terms, block, BY_START + row) * ds + get(terms, block, BY_POWER + row) * dp
            dual = spring(bounds_at(state, block, first), step, mu, 0.0).stiffness * step + get(
                state, block, first + STEP
            )
            put(state, block, Y_STEP + row, dual)
            so_far = with_step(so_far, state, block, first, step, mu)
            pull += dual * by_end
    put(state, block, Y_STEP + ix.CELL_BALANCE, pull * get(terms, block, PER_END))
    return so_far


@inline
def _value(stages: Stages, state: Floats, block: int, slot: int) -> Lanes:
    return get(state, block, slot_fields(stages, slot) + X) if uses(stages, slot) else splat(0.0)


@inline
def _moved_multiplier(state: Floats, block: int, row: int, length: float) -> Lanes:
    y = get(state, block, Y + row) + length * get(state, block, Y_STEP + row)
    put(state, block, Y + row, y)
    return y


@inline
def evaluate(
    so_far: Violations, model: Model, work: Workspace, block: int, start: float, dual_length: float
) -> tuple[Violations, float]:
    """Move the multipliers, and evaluate the equations at the present variables. Also returns the last end.

    The row of a limit is left holding its distance from its slack variable.
    """
    stages, state, terms = model.stages, work.state, work.scratch
    y = (
        _moved_multiplier(state, block, ix.CELL_BALANCE, dual_length),
        _moved_multiplier(state, block, ix.VOLTAGE_ROW, dual_length),
        _moved_multiplier(state, block, ix.START_CURRENT_ROW, dual_length),
        _moved_multiplier(state, block, ix.END_CURRENT_ROW, dual_length),
        _moved_multiplier(state, block, ix.DC_BALANCE, dual_length),
    )
    _moved_multiplier(state, block, ix.AC_BALANCE, dual_length)
    end = get(state, block, FIRST_SLOT + X)
    point = StepPoint(
        Pace(get(state, block, ix.RATE), get(state, block, ix.LEAK)),
        get(state, block, ix.DC_SOURCE),
        get(state, block, ix.AC_DEMAND),
        lanes(start, lane(end, 0), lane(end, 1), lane(end, 2)),
        end,
        _value(stages, state, block, ix.POWER_OUT),
        _value(stages, state, block, ix.POWER_IN),
        _value(stages, state, block, ix.CONVERTER),
        _value(stages, state, block, ix.CURTAILED),
        _value(stages, state, block, ix.IMPORT) - _value(stages, state, block, ix.EXPORT),
        _value(stages, state, block, ix.UNSERVED),
    )
    equations.evaluate(model.scaled, point, y, terms, block)

    total, worst = so_far.total, so_far.worst
    for row in range(ix.ROWS):
        violation = get(terms, block, row)
        if ix.VOLTAGE_ROW <= row <= ix.END_CURRENT_ROW:
            if not uses(stages, row + ix.LIMIT_OFFSET):
                continue
            violation -= _value(stages, state, block, row + ix.LIMIT_OFFSET)
            put(terms, block, row, violation)
        total += abs(violation)
        worst = larger(abs(violation), worst)
    multiplier = larger(abs(y[ix.CELL_BALANCE]), so_far.largest_multiplier)
    return Violations(total, worst, multiplier), lane(end, WIDTH - 1)
