"""A cap on the full cycles of each day. A cycle is twice the capacity through the terminals, either way.

With d the SOC that a step takes out and u ≥ max(d, 0), half of |d| is at most u - d/2, which is linear.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner, replaced
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import SAME_TIME_H, day_at, midnight_after, overlap_h, steps_between
from ivqnlp.physics.links.terms import Course, Leeway, LinkRows, Links, Setting
from ivqnlp.physics.scaled_site import FAR
from ivqnlp.physics.self_discharge import leak_share

_LEAST_ALLOWANCE = 1e-7  # A day whose cycles are used up keeps this much, so that a solver has some room.


@inline
def _step_h(links: Links, k: int) -> float:
    return links.clock.edges_h[k + 1] - links.clock.edges_h[k]


@inline
def _share(links: Links, k: int, from_h: float, to_h: float) -> float:
    return overlap_h(links.clock, k, from_h, to_h) / _step_h(links, k)


@inline
def _cycles_of(links: Links, course: Course, k: int) -> float:
    start, end = course.soc[k], course.soc[k + 1]
    return 0.5 * abs(start - end - leak_share(links.self_discharge_per_h, _step_h(links, k)) * (start + end))


@inline
def allowance(links: Links, from_h: float) -> float:
    """The cycles left for the day that is running at a time."""
    used = links.memory[t.CYCLES_TODAY] if from_h == 0.0 else 0.0
    return max(links.max_cycles_per_day - used, _LEAST_ALLOWANCE)


@inner
def add_rows(links: Links, setting: Setting, rows: LinkRows) -> None:
    """Each u is scaled as the power that moves that much in its step, and each day's row as an energy."""
    clock, full_h = links.clock, setting.energy_kwh / setting.power_kw
    first_u = rows.counts[0]
    for k in range(len(clock.edges_h) - 1):
        rate, leak = full_h / _step_h(links, k), leak_share(links.self_discharge_per_h, _step_h(links, k))
        u = t.add_item(rows, t.DISCHARGE_TRACK, k, 0.0, FAR, 0.0)
        t.add_item(rows, t.MOVE_TRACK, k, 0.0 if k else rate * (1.0 - leak) * setting.start_soc, FAR, 0.0)
        if k:
            t.add_term(rows, t.END_SOC, k - 1, -rate * (1.0 - leak))
        t.add_term(rows, t.END_SOC, k, rate * (1.0 + leak))
        t.add_term(rows, t.OWN, u, 1.0)

    from_h, first, stop = 0.0, 0, 0
    while from_h < clock.edges_h[-1] - SAME_TIME_H:
        to_h, stop_before = midnight_after(clock, from_h), stop
        first, stop = steps_between(clock, from_h, to_h, first)
        track = t.INNER_DAY_TRACK if stop == stop_before else t.DAY_TRACK
        upper = full_h * allowance(links, from_h)
        if first == 0:
            kept = 1.0 - leak_share(links.self_discharge_per_h, _step_h(links, 0))
            upper += 0.5 * full_h * _share(links, 0, from_h, to_h) * kept * setting.start_soc
        t.add_limit(rows, track, stop - 1, -FAR, upper, t.excess_cost(links, setting, 1.0))
        # An edge's SOC ends one step and starts the next. Within a day the two mostly cancel.
        as_end = 0.0
        for k in range(first, stop):
            share = _share(links, k, from_h, to_h)
            leak = leak_share(links.self_discharge_per_h, _step_h(links, k))
            if k and as_end != share * (1.0 - leak):
                t.add_term(rows, t.END_SOC, k - 1, 0.5 * full_h * (as_end - share * (1.0 - leak)))
            t.add_term(rows, t.OWN, first_u + 2 * k, share * _step_h(links, k))
            as_end = share * (1.0 + leak)
        t.add_term(rows, t.END_SOC, stop - 1, 0.5 * full_h * as_end)
        from_h = to_h


@inner
def review(links: Links, course: Course, excess: Floats) -> None:
    """From the step that passes a day's cap, each step of that day shows the excess so far."""
    from_h, first = 0.0, 0
    while from_h < links.clock.edges_h[-1] - SAME_TIME_H:
        to_h = midnight_after(links.clock, from_h)
        first, stop = steps_between(links.clock, from_h, to_h, first)
        over = -allowance(links, from_h)
        for k in range(first, stop):
            over += _share(links, k, from_h, to_h) * _cycles_of(links, course, k)
            excess[t.CYCLES, k] = max(excess[t.CYCLES, k], over)
        from_h = to_h


@inner
def carry(links: Links, course: Course, elapsed_h: float, memory: Floats) -> None:
    clock, from_h = links.clock, 0.0
    while day_at(clock, from_h) < day_at(clock, elapsed_h):
        from_h, memory[t.CYCLES_TODAY] = midnight_after(clock, from_h), 0.0
    first, stop = steps_between(clock, from_h, elapsed_h, 0)
    for k in range(first, stop):
        memory[t.CYCLES_TODAY] += _share(links, k, from_h, elapsed_h) * _cycles_of(links, course, k)


@inline
def narrow(links: Links, leeway: Leeway) -> Leeway:
    return replaced(leeway, "most_soc_change", 2.0 * allowance(links, 0.0))
