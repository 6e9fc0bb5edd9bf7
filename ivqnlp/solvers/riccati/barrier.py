"""The logarithmic barrier on the two bounds of one slot, in one block.

The slacks are kept and moved as numbers of their own, so a tiny one loses no digits to a large bound.
"""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import Lanes, get, larger, put, smaller
from ivqnlp.solvers.riccati.workspace import ABOVE, BELOW, COST, STEP, Z_LOWER, Z_UPPER, X

_LEAST_GAP = 0.1  # of μ; no multiplier is lowered past this


class Bounds(NamedTuple):
    below: Lanes
    above: Lanes
    z_lower: Lanes
    z_upper: Lanes


class Spring(NamedTuple):
    """The barrier problem in one variable, to second order."""

    stiffness: Lanes
    compliance: Lanes  # 1 / stiffness
    force: Lanes  # the gradient
    error: Lanes  # in stationarity


class Approach(NamedTuple):
    """What a whole Newton step would do."""

    primal: Lanes  # the largest share of any slack that it uses up
    dual: Lanes  # likewise of any multiplier
    cost_slope: Lanes
    log_slope: Lanes  # of the sum of the slacks' logarithms


@inline
def bounds_at(state: Floats, block: int, first: int) -> Bounds:
    return Bounds(
        get(state, block, first + BELOW),
        get(state, block, first + ABOVE),
        get(state, block, first + Z_LOWER),
        get(state, block, first + Z_UPPER),
    )


@inline
def spring(b: Bounds, gradient: Lanes, mu: float) -> Spring:
    """`gradient` is that of the Lagrangian without the bounds."""
    product = b.below * b.above
    pressure = b.z_lower * b.above + b.z_upper * b.below
    inverse = 1.0 / (product * pressure)  # one division serves all three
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
    state: Floats, block: int, first: int, mu: float, length: float, dual_length: float
) -> tuple[Bounds, Lanes]:
    """Go along the Newton step. Returns the new bounds, and the factor by which the slacks' product grew."""
    b, step = bounds_at(state, block, first), get(state, block, first + STEP)
    inverse = 1.0 / (b.below * b.above)
    per_below, per_above = b.above * inverse, b.below * inverse
    z_lower = b.z_lower + dual_length * (mu - b.z_lower * (b.below + step)) * per_below
    z_upper = b.z_upper + dual_length * (mu - b.z_upper * (b.above - step)) * per_above
    new = Bounds(
        b.below + length * step,
        b.above - length * step,
        larger(z_lower, smaller(b.z_lower, _LEAST_GAP * mu * per_below)),
        larger(z_upper, smaller(b.z_upper, _LEAST_GAP * mu * per_above)),
    )
    put(state, block, first + X, get(state, block, first + X) + length * step)
    put(state, block, first + BELOW, new.below)
    put(state, block, first + ABOVE, new.above)
    put(state, block, first + Z_LOWER, new.z_lower)
    put(state, block, first + Z_UPPER, new.z_upper)
    return new, new.below * new.above * inverse
