"""Demand charges: a price on the highest mean import of any billed meter interval."""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner, replaced
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.blocks import goes_on
from ivqnlp.physics.links.clock import (
    SAME_TIME_H,
    day_at,
    local_h,
    month_of,
    open_h,
    overlap_h,
    period_start_h,
    periods_begun,
    steps_between,
    weekday_of,
)
from ivqnlp.physics.links.terms import Course, Leeway, LinkRows, Links, Setting
from ivqnlp.physics.scaled_site import FAR


class Interval(NamedTuple):
    """The part of a meter interval that lies in the horizon. Its mean is (drawn + imported) / `hours`."""

    from_h: float
    to_h: float
    first: int
    stop: int
    hours: float
    drawn_kwh: float
    is_billed: bool
    period: int  # This counts billing periods from the one in which the horizon starts.


@inline
def _remembered(links: Links, meter: int, entry: int) -> float:
    return links.memory[t.FIRST_METER + t.PER_METER * meter + entry]


@inline
def free_peak_kw(links: Links, meter: int, period: int) -> float:
    """The peak that is paid for already."""
    return _remembered(links, meter, t.PEAK_KW) if period == 0 else 0.0


@inline
def _period_at(links: Links, meter: int, at_h: float) -> int:
    if not links.charges[meter, t.MONTHLY]:
        return 0
    return month_of(day_at(links.clock, at_h)) - month_of(links.clock.day)


@inline
def _count_intervals(links: Links, meter: int, until_h: float) -> int:
    """How many intervals have begun before a time."""
    length_h = links.charges[meter, t.INTERVAL_H]
    passed = periods_begun(links.clock, length_h, until_h - 2.0 * SAME_TIME_H)
    return max(passed - periods_begun(links.clock, length_h, 0.0), 0) + 1


@inner
def interval_of(links: Links, meter: int, n: int, first: int) -> Interval:
    """A meter's n-th interval, which begins no earlier than step `first`. Its middle says if it is billed."""
    clock, charges, length_h = links.clock, links.charges, links.charges[meter, t.INTERVAL_H]
    count = periods_begun(clock, length_h, 0.0) + n
    begins_h, ends_h = period_start_h(clock, length_h, count), period_start_h(clock, length_h, count + 1)
    from_h, to_h = max(begins_h, 0.0), min(ends_h, clock.edges_h[-1])
    first, stop = steps_between(clock, from_h, to_h, first)
    drawn_kwh = _remembered(links, meter, t.DRAWN_KWH) if begins_h < -SAME_TIME_H else math.nan
    hours = to_h - (from_h if math.isnan(drawn_kwh) else begins_h)

    middle_h = 0.5 * (begins_h + ends_h)
    hour = local_h(clock, middle_h) % 24.0
    opens, closes = charges[meter, t.FROM_HOUR], charges[meter, t.TO_HOUR]
    in_hours = opens <= hour < closes if opens < closes else hour >= opens or hour < closes
    on_day = int(charges[meter, t.WEEKDAYS]) >> weekday_of(day_at(clock, middle_h)) & 1 == 1
    period = max(_period_at(links, meter, middle_h), 0)
    drawn_kwh = 0.0 if math.isnan(drawn_kwh) else drawn_kwh
    return Interval(from_h, to_h, first, stop, hours, drawn_kwh, in_hours and on_day, period)


@inline
def _imported_kwh(links: Links, course: Course, interval: Interval, until_h: float) -> float:
    total = interval.drawn_kwh
    for k in range(interval.first, interval.stop):
        total += course.import_kw[k] * overlap_h(links.clock, k, interval.from_h, min(interval.to_h, until_h))
    return total


@inline
def _add_imports(links: Links, interval: Interval, rows: LinkRows) -> None:
    """The steps of a trading block import alike, so one stands for all. That keeps Ipopt's factors thin."""
    has_blocks, hours = links.block_h > 0.0 and links.excess_price == 0.0, 0.0
    for k in range(interval.first, interval.stop):
        hours += overlap_h(links.clock, k, interval.from_h, interval.to_h)
        if not (has_blocks and k + 1 < interval.stop and goes_on(links, k + 1)):
            t.add_term(rows, t.IMPORT, k, hours / interval.hours)
            hours = 0.0


@inner
def add_rows(links: Links, setting: Setting, meter: int, rows: LinkRows) -> None:
    """Each billing period has a variable, the rise in its peak, and each billed interval a row."""
    track = t.FIRST_METER_TRACK + 2 * meter
    cost = links.charges[meter, t.PRICE_PER_KW] * setting.power_kw / setting.money
    first, period, rise, covered = 0, -1, -1, -1
    for n in range(_count_intervals(links, meter, links.clock.edges_h[-1])):
        interval = interval_of(links, meter, n, first)
        first, is_one_step = interval.first, interval.stop == interval.first + 1 and interval.from_h > 0.0
        # The intervals within one long step all have the same mean, so one row stands for them.
        repeats = is_one_step and covered == first and period == interval.period
        if repeats or not interval.is_billed or interval.stop == first:
            continue
        drawn = interval.drawn_kwh / (interval.hours * setting.power_kw)
        if period != interval.period:
            period = interval.period
            rise = t.add_item(rows, track, first, 0.0, setting.most_import + drawn + 1.0, cost)
        free = free_peak_kw(links, meter, period) / setting.power_kw
        t.add_item(rows, track + 1, interval.stop - 1, -FAR, free - drawn, 0.0)
        t.add_term(rows, t.OWN, rise, -1.0)
        _add_imports(links, interval, rows)
        covered = first if is_one_step else -1


@inner
def review(links: Links, course: Course, meter: int) -> float:
    """The money that the rises in the peak cost."""
    first, period, peak_kw, rises_kw = 0, 0, free_peak_kw(links, meter, 0), 0.0
    for n in range(_count_intervals(links, meter, links.clock.edges_h[-1])):
        interval = interval_of(links, meter, n, first)
        first = interval.first
        if interval.period != period:
            period, peak_kw = interval.period, 0.0
        if interval.is_billed:
            rise_kw = max(_imported_kwh(links, course, interval, math.inf) / interval.hours - peak_kw, 0.0)
            peak_kw, rises_kw = peak_kw + rise_kw, rises_kw + rise_kw
    return links.charges[meter, t.PRICE_PER_KW] * rises_kw


@inner
def carry(links: Links, course: Course, elapsed_h: float, meter: int, memory: Floats) -> None:
    """Closed intervals raise the peak. Of the open one, keep what was drawn if all of its time is known."""
    clock, length_h = links.clock, links.charges[meter, t.INTERVAL_H]
    period, known_h = _period_at(links, meter, elapsed_h), min(elapsed_h, clock.edges_h[-1])
    still_open = periods_begun(clock, length_h, elapsed_h) - periods_begun(clock, length_h, 0.0)
    peak_kw, drawn_kwh, first = free_peak_kw(links, meter, period), math.nan, 0
    for n in range(_count_intervals(links, meter, known_h)):
        interval = interval_of(links, meter, n, first)
        first, kwh = interval.first, _imported_kwh(links, course, interval, elapsed_h)
        if n < still_open:
            if interval.is_billed and interval.period == period and interval.stop > first:
                peak_kw = max(peak_kw, kwh / interval.hours)
        elif elapsed_h < known_h + SAME_TIME_H:
            # Time before the horizon that nobody measured counts at the mean of the rest.
            counted_h = interval.hours - (interval.to_h - elapsed_h)
            if counted_h > SAME_TIME_H:
                drawn_kwh = kwh * open_h(clock, length_h, elapsed_h) / counted_h
    memory[t.FIRST_METER + t.PER_METER * meter + t.PEAK_KW] = peak_kw
    memory[t.FIRST_METER + t.PER_METER * meter + t.DRAWN_KWH] = drawn_kwh


@inner
def narrow(links: Links, course: Course, meter: int, leeway: Leeway) -> Leeway:
    """Keep the first step's intervals under the peak that the course reaches in this period anyway."""
    count = _count_intervals(links, meter, links.clock.edges_h[-1])
    peak_kw, most_kw = free_peak_kw(links, meter, 0), leeway.most_import_kw
    for finding_peak in (True, False):
        first = 0
        for n in range(count):
            interval = interval_of(links, meter, n, first)
            first, mean_kw = interval.first, _imported_kwh(links, course, interval, math.inf) / interval.hours
            if interval.period > 0 or (first > 0 and not finding_peak):
                break
            if interval.is_billed and finding_peak:
                peak_kw = max(peak_kw, mean_kw)
            elif interval.is_billed:
                share = overlap_h(links.clock, 0, interval.from_h, interval.to_h) / interval.hours
                most_kw = min(most_kw, course.import_kw[0] + (peak_kw - mean_kw) / share)
    return replaced(leeway, "most_import_kw", max(most_kw, leeway.least_import_kw))
