"""All the links of a horizon at once."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inner
from ivqnlp.physics.links import blocks, cycles, demand, ramp, shortfall
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import Course, Leeway, LinkRows, Links, Setting

_HARD_LINKS = len(t.HARD_LINKS)
_BOUND_COLUMNS, _ITEM_COLUMNS, _TERM_COLUMNS = map(len, (t.BOUND_COLUMNS, t.ITEM_COLUMNS, t.TERM_COLUMNS))


UNLINKED = Leeway(-math.inf, math.inf, -math.inf, math.inf, math.inf)


class Review(NamedTuple):
    bill: float
    excess: Floats  # For each hard link and step, by how much it is broken.


@inner
def _add_rows(links: Links, setting: Setting, series: Floats, rows: LinkRows) -> None:
    if links.block_h > 0.0:
        blocks.add_rows(links, setting, rows)
    if links.ramp_kw_per_min < math.inf:
        ramp.add_rows(links, setting, rows)
    if links.max_cycles_per_day < math.inf:
        cycles.add_rows(links, setting, rows)
    if links.shortfall_price > 0.0:
        shortfall.add_rows(links, setting, series, rows)
    for meter in range(len(links.charges)):
        if links.charges[meter, t.PRICE_PER_KW] > 0.0:
            demand.add_rows(links, setting, meter, rows)


@hot_kernel
def link_rows(links: Links, setting: Setting, series: Floats) -> LinkRows:
    """The first pass only counts, and the second writes."""
    items = terms = 0
    for _ in range(2):
        rows = LinkRows(
            np.zeros(2, np.intp),
            np.empty((items, _BOUND_COLUMNS)),
            np.empty((items, _ITEM_COLUMNS), np.intp),
            np.empty((terms, _TERM_COLUMNS), np.intp),
            np.empty(terms),
        )
        _add_rows(links, setting, series, rows)
        items, terms = rows.counts[0], rows.counts[1]
    return rows


@hot_kernel
def review(links: Links, course: Course) -> Review:
    excess, bill = np.zeros((_HARD_LINKS, len(course.import_kw))), 0.0
    if links.block_h > 0.0:
        blocks.review(links, course, excess)
    if links.ramp_kw_per_min < math.inf:
        ramp.review(links, course, excess)
    if links.max_cycles_per_day < math.inf:
        cycles.review(links, course, excess)
    for meter in range(len(links.charges)):
        bill += demand.review(links, course, meter)
    return Review(bill, excess)


@inner
def excess_kwh(links: Links, energy_kwh: float, excess: Floats) -> float:
    """All the excess of a `Review` as the energy that `Links.excess_price` is paid on."""
    edges_h, total, before = links.clock.edges_h, 0.0, 0.0
    for k in range(excess.shape[1]):
        total += (excess[t.BLOCKS, k] + max(excess[t.RAMP, k], 0.0)) * (edges_h[k + 1] - edges_h[k])
        # The excess of cycles adds up through a day, and then begins again.
        cycles_over = excess[t.CYCLES, k]
        total += energy_kwh * (cycles_over - before if cycles_over >= before else cycles_over)
        before = cycles_over
    return total


@hot_kernel
def carry(links: Links, course: Course, elapsed_h: float) -> Floats:
    """The links' memory after so many hours of a course. Of time beyond its end, nothing is known."""
    memory = links.memory.copy()
    if links.block_h > 0.0:
        blocks.carry(links, course, elapsed_h, memory)
    if links.ramp_kw_per_min < math.inf:
        ramp.carry(links, course, elapsed_h, memory)
    if links.max_cycles_per_day < math.inf:
        cycles.carry(links, course, elapsed_h, memory)
    for meter in range(len(links.charges)):
        demand.carry(links, course, elapsed_h, meter, memory)
    return memory


@hot_kernel
def first_step_leeway(links: Links, course: Course) -> Leeway:
    leeway = UNLINKED
    if links.block_h > 0.0:
        leeway = blocks.narrow(links, course, leeway)
    if links.ramp_kw_per_min < math.inf:
        leeway = ramp.narrow(links, course, leeway)
    if links.max_cycles_per_day < math.inf:
        leeway = cycles.narrow(links, leeway)
    for meter in range(len(links.charges)):
        if links.charges[meter, t.PRICE_PER_KW] > 0.0:
            leeway = demand.narrow(links, course, meter, leeway)
    return leeway
