"""The Newton step: a Riccati sweep back through the horizon, then a sweep forward.

In step k, with ds the step in the SOC at its start and dp the step in the cell's power, the linearised
cell balance gives the step in the SOC at its end as de = A·ds + B·dp + shift. What is left is a quadratic
in (ds, dp). Minimising it over dp leaves the cost to go as a quadratic in ds.
"""

from typing import NamedTuple

from ivqnlp._jit import inline, inner
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.equations import BY_END, BY_POWER, BY_START, EE, EP, PP, SE, SP, SS, uses
from ivqnlp.nlp.layout import Stages
from ivqnlp.nlp.plant import Plant
from ivqnlp.solvers.riccati import buses
from ivqnlp.solvers.riccati.workspace import GAINS, Workspace

A, B, SHIFT, PER_END, FEEDBACK, FEEDFORWARD, CURVATURE_AHEAD, SLOPE_AHEAD = range(buses.BUS_GAINS, GAINS)
_LEAST_PIVOT = 1e-12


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


@inner
def sweep_back(plant: Plant, stages: Stages, work: Workspace, convex: bool) -> int:
    """Leave each step's feedback law in `gains`; return how many steps had the wrong inertia."""
    terms, gains, stiffness, force = work.terms, work.gains, work.stiffness, work.direction
    curvature, slope = -stages.end_curvature, 0.0
    corrected = 0
    for k in range(terms.shape[0] - 1, -1, -1):
        # Far beyond the limits, a deeper discharge can give less energy. Never divide by that zero slope.
        per_end = 1.0 / max(-terms[k, BY_END], 0.01 * stages.given[at.RATE, k])
        a, b, shift = (
            terms[k, BY_START] * per_end,
            terms[k, BY_POWER] * per_end,
            terms[k, at.CELL_BALANCE] * per_end,
        )

        end_by_s, end_by_p = terms[k, SE] + a * terms[k, EE], terms[k, EP] + b * terms[k, EE]
        ss = terms[k, SS] + a * (terms[k, SE] + end_by_s)
        sp = terms[k, SP] + a * terms[k, EP] + b * end_by_s
        pp = terms[k, PP] + b * (terms[k, EP] + end_by_p)
        s, p = shift * end_by_s, shift * end_by_p
        q = Quadratic(ss, sp, pp, s, p, ss * pp - sp * sp, s * pp - p * sp)

        bus_stiffness, bus_force = buses.condense(plant, work, k, convex)
        q = _with_spring(q, bus_stiffness, bus_force, 0.0, 1.0)
        for slot in range(at.VARIABLES, at.SLOTS):
            if uses(stages, slot):
                row = slot - at.LIMIT_OFFSET
                by_end = terms[k, BY_END + row]
                pull = force[slot, k] + stiffness[slot, k] * (terms[k, row] + by_end * shift)
                by_s, by_p = terms[k, BY_START + row] + a * by_end, terms[k, BY_POWER + row] + b * by_end
                q = _with_spring(q, stiffness[slot, k], pull, by_s, by_p)
        curvature += stiffness[at.SOC, k]
        slope += force[at.SOC, k]
        q = _with_spring(q, curvature, slope + curvature * shift, a, b)

        # The KKT matrix has the inertia of a minimum exactly if every pivot is positive.
        if q.pp < _LEAST_PIVOT:
            q = _with_spring(q, _LEAST_PIVOT - 2.0 * min(q.pp, 0.0), 0.0, 0.0, 1.0)
            corrected += 1

        inverse = 1.0 / q.pp
        gains[k, A], gains[k, B], gains[k, SHIFT], gains[k, PER_END] = a, b, shift, per_end
        gains[k, FEEDBACK], gains[k, FEEDFORWARD] = -q.sp * inverse, -q.p * inverse
        gains[k, CURVATURE_AHEAD], gains[k, SLOPE_AHEAD] = curvature, slope
        curvature, slope = q.determinant * inverse, q.cross * inverse
    return corrected


@inner
def sweep_forward(plant: Plant, stages: Stages, work: Workspace) -> None:
    """Apply the feedback laws from the fixed start, and recover every other step and multiplier."""
    terms, gains, step, dual = work.terms, work.gains, work.direction, work.dual_direction
    ds = 0.0
    for k in range(terms.shape[0]):
        dp = gains[k, FEEDBACK] * ds + gains[k, FEEDFORWARD]
        de = gains[k, A] * ds + gains[k, B] * dp + gains[k, SHIFT]
        buses.expand(plant, stages.used, work, k, dp)

        # The cell balance's multiplier is what makes the Lagrangian stationary in the end SOC.
        pull = gains[k, CURVATURE_AHEAD] * de + gains[k, SLOPE_AHEAD]
        pull += terms[k, SE] * ds + terms[k, EE] * de + terms[k, EP] * dp
        for slot in range(at.VARIABLES, at.SLOTS):
            if uses(stages, slot):
                row = slot - at.LIMIT_OFFSET
                moved = (
                    terms[k, BY_START + row] * ds
                    + terms[k, BY_END + row] * de
                    + terms[k, BY_POWER + row] * dp
                )
                dual[row, k] = work.stiffness[slot, k] * (moved + terms[k, row]) + step[slot, k]
                step[slot, k] = moved + terms[k, row]
                pull += dual[row, k] * terms[k, BY_END + row]
        dual[at.CELL_BALANCE, k] = pull * gains[k, PER_END]
        step[at.SOC, k] = ds = de
