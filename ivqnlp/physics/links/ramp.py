"""A limit on how fast the converter's AC power changes."""

import math

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import Course, Leeway, LinkRows, Links, Setting


@inline
def largest_change_kw(links: Links, k: int) -> float:
    """How far step k may differ from the one before: the ramp over the shorter of the two."""
    edges_h = links.clock.edges_h
    hours = edges_h[k + 1] - edges_h[k]
    before_h = edges_h[k] - edges_h[k - 1] if k else links.memory[t.LAST_HELD_H]
    return 60.0 * links.ramp_kw_per_min * (before_h if before_h < hours else hours)


@inner
def add_rows(links: Links, setting: Setting, rows: LinkRows) -> None:
    edges_h = links.clock.edges_h
    for k in range(1 if math.isnan(links.memory[t.LAST_KW]) else 0, len(edges_h) - 1):
        change = largest_change_kw(links, k) / setting.power_kw
        last = 0.0 if k else links.memory[t.LAST_KW] / setting.power_kw
        cost = t.excess_cost(links, setting, edges_h[k + 1] - edges_h[k])
        t.add_limit(rows, t.RAMP_TRACK, k, last - change, last + change, cost)
        if k:
            t.add_term(rows, t.CONVERTER, k - 1, -1.0)
        t.add_term(rows, t.CONVERTER, k, 1.0)


@inner
def review(links: Links, course: Course, excess: Floats) -> None:
    last_kw = links.memory[t.LAST_KW]
    for k in range(len(course.converter_kw)):
        if not math.isnan(last_kw):
            excess[t.RAMP, k] = abs(course.converter_kw[k] - last_kw) - largest_change_kw(links, k)
        last_kw = course.converter_kw[k]


@inner
def carry(links: Links, course: Course, elapsed_h: float, memory: Floats) -> None:
    if elapsed_h > 0.0:
        k = t.last_step_by(course, links.clock, elapsed_h)
        memory[t.LAST_KW] = course.converter_kw[k] if k >= 0 else math.nan
        memory[t.LAST_HELD_H] = elapsed_h - links.clock.edges_h[k] if k >= 0 else math.nan


@inline
def narrow(links: Links, course: Course, leeway: Leeway) -> Leeway:
    """Where the last power is not known, the planned one stands in for it."""
    last_kw = course.converter_kw[0] if math.isnan(links.memory[t.LAST_KW]) else links.memory[t.LAST_KW]
    least_kw, most_kw = last_kw - largest_change_kw(links, 0), last_kw + largest_change_kw(links, 0)
    return Leeway(leeway.least_import_kw, leeway.most_import_kw, least_kw, most_kw, leeway.most_soc_change)
