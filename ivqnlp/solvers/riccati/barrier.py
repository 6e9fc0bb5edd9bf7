"""The logarithmic barrier on the two bounds of one slot, in one block.

The slacks are kept and moved as numbers of their own, so a tiny one loses no digits to a large bound.
"""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import Lanes, get, lane, larger, largest, put, smaller, splat
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import ABOVE, BELOW, COST, STEP, Z_LOWER, Z_UPPER, X

_LARGEST_PRODUCT = 1e60  # One more block cannot take a product from here to an overflow.


class Bounds(NamedTuple):
    below: Lanes
    above: Lanes
    z_lower: Lanes
    z_upper: Lanes


class Spring(NamedTuple):
    """The barrier problem in one variable, to second order: ½·stiffness·dx² + force·dx."""

    stiffness: Lanes
    compliance: Lanes  # This is 1 / stiffness.
    force: Lanes
    error: Lanes  # The Lagrangian's gradient in this variable is so far from 0.


class Approach(NamedTuple):
    """What a whole Newton step would do."""

    primal: Lanes  # It uses up at most this share of any slack.
    dual: Lanes  # It uses up at most this share of any multiplier.
    cost_slope: Lanes
    log_slope: Lanes  # The sum of the slacks' logarithms has this slope along it.


class Gaps(NamedTuple):
    """What a move did to the bounds so far. A gap is a slack times its multiplier."""

    total: Lanes
    worst: Lanes
    growth: Lanes  # The slacks' product has grown by this factor times exp(log_change).
    log_change: float


@inline
def bounds_at(state: Floats, block: int, first: int) -> Bounds:
    return Bounds(
        get(state, block, first + BELOW),
        get(state, block, first + ABOVE),
        get(state, block, first + Z_LOWER),
        get(state, block, first + Z_UPPER),
    )


@inline
def spring(b: Bounds, gradient: Lanes, mu: float, added_stiffness: float) -> Spring:
    """`gradient` is that of the Lagrangian without the bounds."""
    product = b.below * b.above
    pressure = b.z_lower * b.above + b.z_upper * b.below + added_stiffness * product
    inverse = 1.0 / (product * pressure)  # One division serves all three.
    return Spring(
        pressure * inverse * pressure,
        product * inverse * product,
        gradient + mu * (b.below - b.above) * pressure * inverse,
        abs(gradient - b.z_lower + b.z_upper),
    )


@inline
def with_step(so_far: Approach, state: Floats, block: int, first: int, step: Lanes, mu: float) -> Approach:
    """Keep a slot's Newton step, and add what it would do."""
    put(state, block, first + STEP, step)
    b = bounds_at(state, block, first)
    gap_lower, gap_upper = b.below * b.z_lower, b.above * b.z_upper
    inverse = 1.0 / (gap_lower * gap_upper)
    per_lower, per_upper = gap_upper * inverse, gap_lower * inverse
    toward_lower, toward_upper = -step * b.z_lower * per_lower, step * b.z_upper * per_upper
    return Approach(
        larger(larger(toward_lower, toward_upper), so_far.primal),
        larger(1.0 - smaller(toward_lower + mu * per_lower, toward_upper + mu * per_upper), so_far.dual),
        so_far.cost_slope + get(state, block, first + COST) * step,
        so_far.log_slope - (toward_lower + toward_upper),
    )


@inline
def move(
    so_far: Gaps, state: Floats, block: int, first: int, mu: float, length: float, dual_length: float
) -> Gaps:
    """Go along the Newton step."""
    b, step = bounds_at(state, block, first), get(state, block, first + STEP)
    inverse = 1.0 / (b.below * b.above)
    per_below, per_above = b.above * inverse, b.below * inverse
    z_lower = b.z_lower + dual_length * (mu - b.z_lower * (b.below + step)) * per_below
    z_upper = b.z_upper + dual_length * (mu - b.z_upper * (b.above - step)) * per_above
    new = Bounds(
        b.below + length * step,
        b.above - length * step,
        larger(z_lower, smaller(b.z_lower, TUNING.least_gap * mu * per_below)),
        larger(z_upper, smaller(b.z_upper, TUNING.least_gap * mu * per_above)),
    )
    put(state, block, first + X, get(state, block, first + X) + length * step)
    put(state, block, first + BELOW, new.below)
    put(state, block, first + ABOVE, new.above)
    put(state, block, first + Z_LOWER, new.z_lower)
    put(state, block, first + Z_UPPER, new.z_upper)
    gap_lower, gap_upper = new.below * new.z_lower, new.above * new.z_upper
    return Gaps(
        so_far.total + (gap_lower + gap_upper),
        larger(larger(gap_lower, gap_upper), so_far.worst),
        so_far.growth * (new.below * new.above * inverse),
        so_far.log_change,
    )


@inline
def no_gaps() -> Gaps:
    return Gaps(splat(0.0), splat(0.0), splat(1.0), 0.0)


@inline
def kept_in_range(gaps: Gaps) -> Gaps:
    """A logarithm is slow, so take one only when the running product has drifted far from 1."""
    if largest(larger(gaps.growth, 1.0 / gaps.growth)) > _LARGEST_PRODUCT:
        return Gaps(gaps.total, gaps.worst, splat(1.0), log_change(gaps))
    return gaps


@inline
def log_change(gaps: Gaps) -> float:
    """What the move added to the sum of the slacks' logarithms."""
    v = gaps.growth
    return gaps.log_change + (math.log(lane(v, 0) * lane(v, 1)) + math.log(lane(v, 2) * lane(v, 3)))
