"""The Newton step: a Riccati sweep back through the horizon, then a sweep forward.

In step k, with ds the step in the SOC at its start and dp the step in the cell's power, the linearised
cell balance gives the step in the SOC at its end as de = A·ds + B·dp + shift. What is left is a quadratic
in (ds, dp). Minimising it over dp leaves the cost to go as a quadratic in ds. Only that last part goes
step by step; all else is done for four steps at once.
"""

import math
from typing import NamedTuple

from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import WIDTH, Lanes, get, lane, lanes, larger, largest, put, splat, total
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import BY_END, BY_POWER, BY_START, EE, EP, PP, SE, SP, SS, end_value_slope, uses
from ivqnlp.program.index import Stages
from ivqnlp.solvers.riccati import buses
from ivqnlp.solvers.riccati.barrier import Approach, bounds_at, spring, with_step
from ivqnlp.solvers.riccati.workspace import (
    DAMPING,
    FIRST_SLOT,
    MU,
    STEP,
    SWEEP_FIELDS,
    Y_STEP,
    Workspace,
    X,
    Y,
    slot_fields,
)

# Fields of `scratch`.
A, B, SHIFT, PER_END, FEEDBACK, FEEDFORWARD, CURVATURE_AHEAD, SLOPE_AHEAD = SWEEP_FIELDS
_LEAST_PIVOT = 1e-12


class Direction(NamedTuple):
    length: float  # the longest steps that keep slacks and multipliers positive
    dual_length: float
    cost_slope: float  # of the objective along the step
    barrier_slope: float
    end_step: float  # in the last SOC


class Quadratic(NamedTuple):
    """½(ss·ds² + 2·sp·ds·dp + pp·dp²) + s·ds + p·dp.

    The Schur complement needs ss·pp - sp² and s·pp - p·sp. An active bound makes both cancel to nothing
    if they are formed at the end, so they are updated term by term instead.
    """

    ss: float
    sp: float
    pp: float
    s: float
    p: float
    determinant: float
    cross: float


@inline
def _with_spring(q: Quadratic, stiffness: float, force: float, by_s: float, by_p: float) -> Quadratic:
    """Add ½·stiffness·t² + force·t, where t = by_s·ds + by_p·dp."""
    across = by_s * q.pp - by_p * q.sp
    return Quadratic(
        q.ss + stiffness * by_s * by_s,
        q.sp + stiffness * by_s * by_p,
        q.pp + stiffness * by_p * by_p,
        q.s + force * by_s,
        q.p + force * by_p,
        q.determinant + stiffness * (by_s * across + by_p * (by_p * q.ss - by_s * q.sp)),
        q.cross + force * across + stiffness * by_p * (q.s * by_p - q.p * by_s),
    )


@inline
def _with_power_spring(q: Quadratic, stiffness: float, force: float) -> Quadratic:
    """`_with_spring` for t = dp."""
    cross = q.cross - force * q.sp + stiffness * q.s
    return Quadratic(q.ss, q.sp, q.pp + stiffness, q.s, q.p + force, q.determinant + stiffness * q.ss, cross)


@inline
def _one_lane(q: Quadratic, n: int) -> Quadratic:
    return Quadratic(
        lane(q.ss, n),
        lane(q.sp, n),
        lane(q.pp, n),
        lane(q.s, n),
        lane(q.p, n),
        lane(q.determinant, n),
        lane(q.cross, n),
    )


@inline
def _pull(work: Workspace, block: int, by: int) -> Lanes:
    """The derivative of the cell's rows, summed with their multipliers."""
    pull = splat(0.0)
    for row in range(ix.END_CURRENT_ROW + 1):
        pull += get(work.state, block, Y + row) * get(work.scratch, block, by + row)
    return pull


@inline
def _stage(
    scaled: ScaledSite, stages: Stages, work: Workspace, block: int, mu: float, convexify: bool
) -> tuple[Quadratic, Lanes]:
    """The steps' own quadratics, and the error in stationarity."""
    state, terms = work.state, work.scratch
    # Far beyond the limits, a deeper discharge can give less energy. Never divide by that zero slope.
    per_end = 1.0 / larger(-get(terms, block, BY_END), 0.01 * get(state, block, ix.RATE))
    a, b = get(terms, block, BY_START) * per_end, get(terms, block, BY_POWER) * per_end
    shift = get(terms, block, ix.CELL_BALANCE) * per_end
    put(terms, block, A, a)
    put(terms, block, B, b)
    put(terms, block, SHIFT, shift)
    put(terms, block, PER_END, per_end)

    se, ee, ep = get(terms, block, SE), get(terms, block, EE), get(terms, block, EP)
    end_by_s, end_by_p = se + a * ee, ep + b * ee
    ss = get(terms, block, SS) + a * (se + end_by_s)
    sp = get(terms, block, SP) + a * ep + b * end_by_s
    pp = get(terms, block, PP) + b * (ep + end_by_p)
    pp = larger(pp, 0.0 if convexify else -math.inf)
    s, p = shift * end_by_s, shift * end_by_p
    q = Quadratic(ss, sp, pp, s, p, ss * pp - sp * sp, s * pp - p * sp)

    stiffness, force, error = buses.condense(scaled, stages, work, block, _pull(work, block, BY_POWER), mu)
    q = _with_power_spring(q, stiffness + work.progress[DAMPING], force)
    for row in range(ix.VOLTAGE_ROW, ix.END_CURRENT_ROW + 1):
        if uses(stages, row + ix.LIMIT_OFFSET):
            limit = buses.spring_of(
                stages, state, block, row + ix.LIMIT_OFFSET, -get(state, block, Y + row), mu
            )
            by_end = get(terms, block, BY_END + row)
            by_s = get(terms, block, BY_START + row) + a * by_end
            by_p = get(terms, block, BY_POWER + row) + b * by_end
            force = limit.force + limit.stiffness * (get(terms, block, row) + by_end * shift)
            q = _with_spring(q, limit.stiffness, force, by_s, by_p)
            error = larger(limit.error, error)
    return q, error


@inline
def _mend_inertia(q: Quadratic, curvature: float, b: float) -> tuple[Quadratic, float]:
    """Turn a pivot's sign. A concave cost to go is mended first, or it would grow from step to step."""
    lacking = _LEAST_PIVOT - 2.0 * min(q.pp + b * b * curvature, 0.0)
    raised = min(lacking / (b * b), max(-2.0 * curvature, 0.0))
    return _with_power_spring(q, lacking - raised * b * b, 0.0), curvature + raised


@inner
def sweep_back(scaled: ScaledSite, stages: Stages, work: Workspace, convexify: bool) -> float:
    """Leave each step's feedback law in `scratch`; return the largest gradient of the Lagrangian.

    The KKT matrix has the inertia of a minimum exactly if every pivot is positive. So inertia is corrected
    in the one step where it is wrong, with no second sweep. `convexify` goes further, and leaves out all
    negative curvature: a pivot that it brings near zero makes the whole Newton step useless.
    """
    state, scratch, mu = work.state, work.scratch, work.progress[MU]
    curvature, slope = -stages.end_curvature, 0.0
    pull_ahead = -end_value_slope(stages, state[-1, FIRST_SLOT + X, -1])
    worst = splat(0.0)
    for block in range(len(state) - 1, -1, -1):
        stage, error = _stage(scaled, stages, work, block, mu, convexify)
        on_start = _pull(work, block, BY_START)
        from_next = lanes(lane(on_start, 1), lane(on_start, 2), lane(on_start, 3), pull_ahead)
        pull_ahead = lane(on_start, 0)
        soc = buses.spring_of(stages, state, block, ix.SOC, _pull(work, block, BY_END) + from_next, mu)
        a, b, shift = get(scratch, block, A), get(scratch, block, B), get(scratch, block, SHIFT)
        # Most of the curvature in an edge's SOC cancels between the steps on its two sides.
        flat = -(get(scratch, block, EE) + get(scratch, block, SE)) if convexify else splat(-math.inf)
        # The SOC is judged per unit of power over the step, like the other variables.
        worst = larger(larger(error, soc.error * get(scratch, block, PER_END)), worst)

        for n in range(WIDTH - 1, -1, -1):
            q = _one_lane(stage, n)
            curvature += lane(soc.stiffness, n)
            slope += lane(soc.force, n)
            curvature = curvature if curvature > lane(flat, n) else lane(flat, n)
            if q.pp + lane(b, n) ** 2 * curvature < _LEAST_PIVOT:
                q, curvature = _mend_inertia(q, curvature, lane(b, n))
            q = _with_spring(q, curvature, slope + curvature * lane(shift, n), lane(a, n), lane(b, n))
            inverse = 1.0 / q.pp
            scratch[block, FEEDBACK, n], scratch[block, FEEDFORWARD, n] = -q.sp * inverse, -q.p * inverse
            scratch[block, CURVATURE_AHEAD, n], scratch[block, SLOPE_AHEAD, n] = curvature, slope
            curvature, slope = q.determinant * inverse, q.cross * inverse
    return largest(worst)


@inner
def sweep_forward(scaled: ScaledSite, stages: Stages, work: Workspace) -> Direction:
    """Apply the feedback laws from the fixed start, and recover every other step and multiplier."""
    state, terms, mu = work.state, work.scratch, work.progress[MU]
    approach = Approach(splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    last = 0.0
    for block in range(len(state)):
        feedback, feedforward, b = (
            get(terms, block, FEEDBACK),
            get(terms, block, FEEDFORWARD),
            get(terms, block, B),
        )
        gain, offset = get(terms, block, A) + b * feedback, get(terms, block, SHIFT) + b * feedforward
        e0 = lane(gain, 0) * last + lane(offset, 0)
        e1 = lane(gain, 1) * e0 + lane(offset, 1)
        e2 = lane(gain, 2) * e1 + lane(offset, 2)
        ds = lanes(last, e0, e1, e2)
        dp, de = feedback * ds + feedforward, gain * ds + offset
        last = lane(de, WIDTH - 1)
        approach = with_step(approach, state, block, FIRST_SLOT, de, mu)
        approach = buses.expand(approach, scaled, stages, work, block, dp, mu)

        # The cell balance's multiplier is what makes the Lagrangian stationary in the end SOC.
        pull = get(terms, block, CURVATURE_AHEAD) * de + get(terms, block, SLOPE_AHEAD)
        pull += get(terms, block, SE) * ds + get(terms, block, EE) * de + get(terms, block, EP) * dp
        for row in range(ix.VOLTAGE_ROW, ix.END_CURRENT_ROW + 1):
            if uses(stages, row + ix.LIMIT_OFFSET):
                first, by_end = slot_fields(stages, row + ix.LIMIT_OFFSET), get(terms, block, BY_END + row)
                step = get(terms, block, row) + by_end * de
                step += get(terms, block, BY_START + row) * ds + get(terms, block, BY_POWER + row) * dp
                stiffness = spring(bounds_at(state, block, first), step, mu).stiffness
                dual = stiffness * step + get(state, block, first + STEP)
                put(state, block, Y_STEP + row, dual)
                approach = with_step(approach, state, block, first, step, mu)
                pull += dual * by_end
        put(state, block, Y_STEP + ix.CELL_BALANCE, pull * get(terms, block, PER_END))

    share = min(max(0.99, 1.0 - 100.0 * mu), 0.9999)  # of the way to the nearest bound
    cost_slope = total(approach.cost_slope) - end_value_slope(stages, state[-1, FIRST_SLOT + X, -1]) * last
    return Direction(
        share / max(largest(approach.primal), share),
        share / max(largest(approach.dual), share),
        cost_slope,
        cost_slope - mu * total(approach.log_slope),
        last,
    )
