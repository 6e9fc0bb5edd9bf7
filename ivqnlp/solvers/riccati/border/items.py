"""The border's share of an iteration, apart from the step in its multipliers."""

from numba import uintp

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import WIDTH, get, larger, largest, put, read, splat, total, write
from ivqnlp.solvers.riccati import barrier
from ivqnlp.solvers.riccati.barrier import Approach, Gaps, bounds_at, spring, with_step
from ivqnlp.solvers.riccati.border.arrays import (
    IS_ROW,
    MEAN,
    OWN_COST,
    RESIDUAL,
    VARIANCE,
    Y_STEP,
    Border,
    Terms,
    Y,
)
from ivqnlp.solvers.riccati.workspace import COST, STEP, X


@inline
def _add_pulls(terms: Terms, items: Floats, length: float, target: Floats) -> None:
    for n in range(len(terms.row)):
        row, place = terms.row[uintp(n)], terms.place[uintp(n)] + WIDTH * COST
        y = read(items, row + WIDTH * Y) + length * read(items, row + WIDTH * Y_STEP)
        write(target, place, read(target, place) + terms.weight[uintp(n)] * y)


@inner
def apply_multipliers(border: Border, state: Floats, length: float) -> None:
    """Make each variable's COST its own plus the pull of the rows' multipliers, moved by `length` steps."""
    items = border.items
    for n in range(len(border.step_costs)):
        write(state, border.of_steps.place[uintp(n)] + WIDTH * COST, border.step_costs[uintp(n)])
    for block in range(len(items)):
        y = get(items, block, Y) + length * get(items, block, Y_STEP)
        put(items, block, COST, get(items, block, OWN_COST) - y)
    _add_pulls(border.of_steps, items, length, state)
    _add_pulls(border.of_items, items, length, items)


@inner
def condense(border: Border, mu: float, least_stiffness: float) -> float:
    """Give each item's step without links a mean and a variance.

    Returns the largest error in stationarity.
    """
    items, worst = border.items, splat(0.0)
    for block in range(len(items)):
        added = least_stiffness * (1.0 - get(items, block, IS_ROW))
        own = spring(bounds_at(items, block, 0), get(items, block, COST), mu, added)
        put(items, block, VARIANCE, own.compliance)
        put(items, block, MEAN, -own.compliance * own.force)
        worst = larger(own.error, worst)
    return largest(worst)


@inner
def expand(so_far: Approach, border: Border, state: Floats, mu: float) -> tuple[Approach, float]:
    """Recover the items' steps.

    Also returns what the multipliers, acting as costs, add to the cost's slope.
    """
    items, pulled = border.items, splat(0.0)
    for block in range(len(items)):
        cost = get(items, block, COST)
        step = -get(items, block, VARIANCE) * spring(bounds_at(items, block, 0), cost, mu, 0.0).force
        so_far = with_step(so_far, items, block, 0, step, mu)
        pulled += (cost - get(items, block, OWN_COST)) * step
    terms, on_steps = border.of_steps, 0.0
    for n in range(len(terms.row)):
        row = terms.row[uintp(n)]
        y = read(items, row + WIDTH * Y) + read(items, row + WIDTH * Y_STEP)
        on_steps += terms.weight[uintp(n)] * y * read(state, terms.place[uintp(n)] + WIDTH * STEP)
    return so_far, total(pulled) + on_steps


@inner
def largest_multiplier_step(border: Border) -> float:
    worst = splat(0.0)
    for block in range(len(border.items)):
        worst = larger(abs(get(border.items, block, Y_STEP)), worst)
    return largest(worst)


@inner
def move(
    gaps: Gaps, border: Border, mu: float, length: float, dual_length: float, bounds_length: float
) -> Gaps:
    items = border.items
    for block in range(len(items)):
        gaps = barrier.kept_in_range(barrier.move(gaps, items, block, 0, mu, length, bounds_length))
        put(items, block, Y, get(items, block, Y) + dual_length * get(items, block, Y_STEP))
    return gaps


@inline
def _add_values(terms: Terms, source: Floats, items: Floats) -> None:
    for n in range(len(terms.row)):
        row, value = terms.row[uintp(n)] + WIDTH * RESIDUAL, read(source, terms.place[uintp(n)] + WIDTH * X)
        write(items, row, read(items, row) + terms.weight[uintp(n)] * value)


@inner
def evaluate(border: Border, state: Floats) -> tuple[float, float]:
    """Fill in the rows' residuals, and return the sum and the largest of their sizes."""
    items, sizes, worst = border.items, splat(0.0), splat(0.0)
    for block in range(len(items)):
        put(items, block, RESIDUAL, -get(items, block, IS_ROW) * get(items, block, X))
    _add_values(border.of_steps, state, items)
    _add_values(border.of_items, items, items)
    for block in range(len(items)):
        size = abs(get(items, block, RESIDUAL))
        sizes, worst = sizes + size, larger(size, worst)
    return total(sizes), largest(worst)
