"""The algebra of the Riccati recursion: a step's quadratic in ds and dp, and the cost to go."""

from typing import NamedTuple

from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import lane
from ivqnlp.solvers.riccati.tuning import TUNING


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
def with_spring(q: Quadratic, stiffness: float, force: float, by_s: float, by_p: float) -> Quadratic:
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
def with_power_spring(q: Quadratic, stiffness: float, force: float) -> Quadratic:
    """`with_spring` for t = dp."""
    cross = q.cross - force * q.sp + stiffness * q.s
    return Quadratic(q.ss, q.sp, q.pp + stiffness, q.s, q.p + force, q.determinant + stiffness * q.ss, cross)


@inline
def one_lane(q: Quadratic, n: int) -> Quadratic:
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
def mend_inertia(q: Quadratic, curvature: float, b: float) -> tuple[Quadratic, float]:
    """Turn a negative pivot into its mirror image, which keeps the step's size and reverses its sign.

    A concave cost to go is mended first, or it would grow from step to step.
    """
    lacking = TUNING.least_pivot - 2.0 * min(q.pp + b * b * curvature, 0.0)
    raised = min(lacking / (b * b), max(-2.0 * curvature, 0.0))
    return with_power_spring(q, lacking - raised * b * b, 0.0), curvature + raised
