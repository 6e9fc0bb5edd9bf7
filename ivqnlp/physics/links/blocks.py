"""Trading blocks: the grid exchange is constant within each (section 4.4 of the paper)."""

import math
import warnings

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import NO_CHANGES, SAME_TIME_H, Clock, clock_at, is_boundary, periods_begun
from ivqnlp.physics.links.terms import Course, Leeway, LinkRows, Links, Setting


@inline
def goes_on(links: Links, k: int) -> bool:
    """Whether step k continues a block whose exchange is already set."""
    known = k > 0 or not math.isnan(links.memory[t.BLOCK_KW])
    return known and not is_boundary(links.clock, links.block_h, links.clock.edges_h[k])


@inner
def add_rows(links: Links, setting: Setting, rows: LinkRows) -> None:
    """Each step equals the one before, but in a block that has begun it equals the agreed power.

    Where blocks may break, a row takes the miss of the step before off that step. So every miss counts from
    the block's first step, and it pays to come back to that.
    """
    edges_h, has_begun = links.clock.edges_h, True
    for k in range(len(edges_h) - 1):
        has_begun &= goes_on(links, k)
        if goes_on(links, k):
            held = links.memory[t.BLOCK_KW] / setting.power_kw if has_begun else 0.0
            cost, row_before = t.excess_cost(links, setting, edges_h[k + 1] - edges_h[k]), rows.counts[0] - 1
            t.add_limit(rows, t.BLOCK_TRACK, k, held, held, cost)
            if not has_begun:
                if cost > 0.0 and goes_on(links, k - 1):
                    t.add_term(rows, t.OWN, row_before - 2, 1.0)
                    t.add_term(rows, t.OWN, row_before - 1, -1.0)
                t.add_term(rows, t.IMPORT, k - 1, -1.0)
                t.add_term(rows, t.EXPORT, k - 1, 1.0)
            t.add_term(rows, t.IMPORT, k, 1.0)
            t.add_term(rows, t.EXPORT, k, -1.0)


@inner
def review(links: Links, course: Course, excess: Floats) -> None:
    agreed_kw = links.memory[t.BLOCK_KW]
    for k in range(len(course.import_kw)):
        net_kw = course.import_kw[k] - course.export_kw[k]
        if goes_on(links, k):
            excess[t.BLOCKS, k] = abs(net_kw - agreed_kw)
        else:
            agreed_kw = net_kw


@inner
def carry(links: Links, course: Course, elapsed_h: float, memory: Floats) -> None:
    """A block keeps the exchange with which it began, even if a later step missed it."""
    clock, block = links.clock, periods_begun(links.clock, links.block_h, elapsed_h)
    memory[t.BLOCK_KW] = math.nan
    if is_boundary(clock, links.block_h, elapsed_h):
        return
    if block == periods_begun(clock, links.block_h, 0.0) and goes_on(links, 0):
        memory[t.BLOCK_KW] = links.memory[t.BLOCK_KW]
        return
    for k in range(len(course.import_kw) if elapsed_h > 0.0 else 0):
        if periods_begun(clock, links.block_h, clock.edges_h[k + 1] - 2.0 * SAME_TIME_H) >= block:
            memory[t.BLOCK_KW] = course.import_kw[k] - course.export_kw[k]
            return


@inline
def narrow(links: Links, course: Course, leeway: Leeway) -> Leeway:
    net_kw = links.memory[t.BLOCK_KW] if goes_on(links, 0) else course.import_kw[0] - course.export_kw[0]
    return Leeway(net_kw, net_kw, leeway.least_converter_kw, leeway.most_converter_kw, leeway.most_soc_change)


@hot_kernel
def with_block_prices(links: Links, series: Floats) -> Floats:
    """A forecast's table with each block's mean prices, which give a constant exchange the same bill."""
    priced, first, steps = series.copy(), 0, series.shape[1]
    for stop in range(1, steps + 1):
        if stop == steps or not goes_on(links, stop):
            for row in (BUY_PRICE, SELL_PRICE):
                paid = hours = 0.0
                for k in range(first, stop):
                    paid, hours = paid + series[row, k] * series[STEP_H, k], hours + series[STEP_H, k]
                for k in range(first, stop):
                    priced[row, k] = paid / hours
            first = stop
    return priced


@hot_kernel
def first_straddle(clock: Clock, block_h: float) -> int:
    """The first step that runs across a block's end and would so chain two blocks, or -1."""
    edges_h, last = clock.edges_h, len(clock.edges_h) - 2
    for k in range(last + 1):
        spans = periods_begun(clock, block_h, edges_h[k + 1] - 2.0 * SAME_TIME_H) > periods_begun(
            clock, block_h, edges_h[k]
        )
        begins_one = k == 0 or is_boundary(clock, block_h, edges_h[k])
        ends_one = k == last or is_boundary(clock, block_h, edges_h[k + 1])
        if spans and not (begins_one and ends_one):
            return k
    return -1


def fitting_clock(clock: Clock, block_h: float) -> Clock:
    """The clock by which every block ends with a step. Long steps may fit only one that never changes."""
    if (step := first_straddle(clock, block_h)) < 0:
        return clock
    steady = clock._replace(changes=NO_CHANGES)
    if first_straddle(steady, block_h) >= 0:
        raise InputError(
            f"Step {step} runs across the end of a trading block of {block_h:g} h. Make every block end "
            "with a step: change the forecast's start or step_h, or shorten its first step."
        )
    warnings.warn(
        f"The clock changes, so step {step} runs across the end of a trading block of {block_h:g} h. Blocks, "
        "meter intervals and days are counted as if it did not change. To follow the clock, make the step "
        "that holds the change longer or shorter by as much.",
        DataWarning,
        stacklevel=2,
    )
    return steady


def block_numbers(forecast: Forecast, block_h: float) -> Ints:
    """The block of each step, counted from 0. Whole blocks that one step covers count as one."""
    clock = fitting_clock(clock_at(forecast.start or 0.0, forecast.step_h), block_h)
    return np.cumsum([0, *(is_boundary(clock, block_h, at_h) for at_h in clock.edges_h[1:-1])])
