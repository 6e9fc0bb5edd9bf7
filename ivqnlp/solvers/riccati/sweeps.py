"""The Newton step without links: a Riccati sweep back through the horizon, then a sweep forward.

Each step is a quadratic in (ds, dp), plus the cost to go in its end de. Minimising over dp leaves the cost to
go as a quadratic in ds. Only that part goes step by step; all else is done for four steps at once.
"""

from ivqnlp._support.jit import inner
from ivqnlp._support.lanes import WIDTH, get, lane, lanes, larger, largest, put, splat
from ivqnlp.solvers.riccati import workspace as w
from ivqnlp.solvers.riccati.barrier import Approach
from ivqnlp.solvers.riccati.recursion import mend_inertia, one_lane, with_spring
from ivqnlp.solvers.riccati.stage import seam
from ivqnlp.solvers.riccati.stage.fields import Model
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import Workspace


@inner
def sweep_back(model: Model, work: Workspace, convexify: bool) -> float:
    """Leave each step's feedback law in `gains`, and return the largest gradient of the Lagrangian.

    The KKT matrix has the inertia of a minimum exactly if every pivot is positive. So inertia is corrected
    in the one step where it is wrong, with no second sweep. `convexify` goes further, and leaves out all
    negative curvature: a pivot that it brings near zero makes the whole Newton step useless.
    Links may make up for a negative pivot, so while EXACT is set those are only counted.
    """
    gains, mu, damping = work.gains, work.progress[w.MU], work.progress[w.DAMPING]
    pull_ahead, curvature = seam.end_cost(model, work)
    slope, worst, work.progress[w.NEGATIVE_PIVOTS] = 0.0, splat(0.0), 0.0
    for block in range(len(gains) - 1, -1, -1):
        stage = seam.condense(model, work, block, mu, damping, convexify, pull_ahead)
        pull_ahead, worst = stage.pull_on_start, larger(stage.error, worst)
        put(gains, block, w.A, stage.a)
        put(gains, block, w.B, stage.b)
        put(gains, block, w.SHIFT, stage.shift)
        for n in range(WIDTH - 1, -1, -1):
            q, b, least = one_lane(stage.quadratic, n), lane(stage.b, n), lane(stage.least_curvature, n)
            curvature += lane(stage.end.stiffness, n)
            slope += lane(stage.end.force, n)
            curvature = curvature if curvature > least else least
            pivot = q.pp + b * b * curvature
            if pivot < TUNING.least_pivot:
                if work.progress[w.EXACT] and pivot < -TUNING.least_pivot:
                    work.progress[w.NEGATIVE_PIVOTS] += 1
                else:
                    q, curvature = mend_inertia(q, curvature, b)
            q = with_spring(q, curvature, slope + curvature * lane(stage.shift, n), lane(stage.a, n), b)
            gains[block, w.PER_PIVOT, n] = inverse = 1.0 / q.pp
            gains[block, w.FEEDBACK, n], gains[block, w.FEEDFORWARD, n] = -q.sp * inverse, -q.p * inverse
            gains[block, w.CURVATURE_AHEAD, n], gains[block, w.SLOPE_AHEAD, n] = curvature, slope
            curvature, slope = q.determinant * inverse, q.cross * inverse
    return largest(worst)


@inner
def sweep_forward(model: Model, work: Workspace) -> tuple[Approach, float]:
    """Apply the feedback laws from the fixed start. Returns what the step would do, and the last de."""
    gains, mu = work.gains, work.progress[w.MU]
    approach = Approach(splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    last = 0.0
    for block in range(len(gains)):
        feedback, feedforward = get(gains, block, w.FEEDBACK), get(gains, block, w.FEEDFORWARD)
        b = get(gains, block, w.B)
        gain, offset = get(gains, block, w.A) + b * feedback, get(gains, block, w.SHIFT) + b * feedforward
        e0 = lane(gain, 0) * last + lane(offset, 0)
        e1 = lane(gain, 1) * e0 + lane(offset, 1)
        e2 = lane(gain, 2) * e1 + lane(offset, 2)
        ds = lanes(last, e0, e1, e2)
        dp, de = feedback * ds + feedforward, gain * ds + offset
        last = lane(de, WIDTH - 1)
        ahead = get(gains, block, w.CURVATURE_AHEAD) * de + get(gains, block, w.SLOPE_AHEAD)
        approach = seam.expand(approach, model, work, block, (ds, dp, de), ahead, mu)
    return approach, last
