"""Where a horizon lies on the clock and in the calendar."""

import bisect
import math
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner, portable

SAME_TIME_H = 1e-6  # Summed step lengths carry rounding.
_EPOCH = date(1970, 1, 1).toordinal()
_EPOCH_WEEKDAY = 3
_LOOK_EVERY_S = 7 * 24 * 3600  # No zone changes its offset twice within this time.
_LOOK_BACK_S = 26 * 3600  # An open period began no earlier than the last midnight.
NO_CHANGES = np.empty((0, 2))


class Clock(NamedTuple):
    """Times are hours from the horizon's start, unless they are called local."""

    day: int  # The local date of the start, in days since 1970.
    hour: float  # The local time of day of the start.
    edges_h: Floats  # When each step begins, and when the last one ends.
    # Each row has a time, and how far from then on the clock is ahead of the start's. If it has changed
    # shortly before the start, the first row says how it stood until then.
    changes: Floats


@portable
def edges_of(step_h: Floats) -> Floats:
    edges_h = np.zeros(len(step_h) + 1)
    edges_h[1:] = step_h.cumsum()
    return edges_h


def clock_at(start: datetime | float, step_h: Floats) -> Clock:
    """A number as `start` stands for that many hours after a midnight, for a forecast that has no date."""
    edges_h = edges_of(step_h)
    if not isinstance(start, datetime):
        return Clock(int(start // 24.0), float(start % 24.0), edges_h, NO_CHANGES)
    hour = start.hour + start.minute / 60 + (start.second + start.microsecond / 1e6) / 3600
    changes = NO_CHANGES if start.tzinfo is None else _clock_changes(start, float(edges_h[-1]))
    return Clock(start.toordinal() - _EPOCH, hour, edges_h, changes)


def _clock_changes(start: datetime, hours: float) -> Floats:
    def offset_h(at_s: int) -> float:
        return datetime.fromtimestamp(at_s, start.tzinfo).utcoffset().total_seconds() / 3600  # type: ignore[union-attr]

    start_s = start.timestamp()
    before_s, end_s = math.floor(start_s) - _LOOK_BACK_S, math.ceil(start_s + 3600 * hours)
    start_offset_h, last_h = offset_h(math.floor(start_s)), offset_h(before_s)
    changes = [] if last_h == start_offset_h else [(-_LOOK_BACK_S / 3600, last_h - start_offset_h)]
    while before_s < end_s:
        after_s = min(before_s + _LOOK_EVERY_S, end_s)
        if offset_h(after_s) != last_h:
            seconds = range(before_s, after_s + 1)
            after_s = seconds[bisect.bisect_left(seconds, True, key=lambda s: offset_h(s) != last_h)]
            last_h = offset_h(after_s)
            changes.append(((after_s - start_s) / 3600, last_h - start_offset_h))
        before_s = after_s
    return np.array(changes) if changes else NO_CHANGES


@inline
def local_h(clock: Clock, at_h: float) -> float:
    """What the clock shows at a time, in hours since the midnight before the start."""
    ahead_h = 0.0
    for n in range(len(clock.changes)):
        if at_h + SAME_TIME_H > clock.changes[n, 0]:
            ahead_h = clock.changes[n, 1]
    return clock.hour + at_h + ahead_h


@inline
def day_at(clock: Clock, at_h: float) -> int:
    """The local date at a time, in days since 1970."""
    return clock.day + math.floor((local_h(clock, at_h) + SAME_TIME_H) / 24.0)


@inline
def midnight_after(clock: Clock, at_h: float) -> float:
    """When the day ends that is running at a time."""
    next_day_h = 24.0 * (day_at(clock, at_h) + 1 - clock.day)
    guess_h = at_h + next_day_h - local_h(clock, at_h)
    # A clock change before that guess moves midnight. One right at it counts only if it sets the clock back.
    moved_h = guess_h + next_day_h - local_h(clock, guess_h)
    return moved_h if local_h(clock, moved_h) + SAME_TIME_H > next_day_h else guess_h


@inline
def weekday_of(day: int) -> int:
    """Monday is 0."""
    return (day + _EPOCH_WEEKDAY) % 7


@inline
def month_of(day: int) -> int:
    """A number that rises by 1 with each month of the Gregorian calendar."""
    # Counted from 1 March of the year 0, each leap day is the last of its year, century and 400 years.
    cycles, rest = divmod(day + 719_468, 146_097)
    centuries = min(rest // 36_524, 3)
    quads, rest = divmod(rest - 36_524 * centuries, 1461)
    years = min(rest // 365, 3)
    months_since_march = (5 * (rest - 365 * years) + 2) // 153
    return 12 * (400 * cycles + 100 * centuries + 4 * quads + years) + months_since_march


@inner
def _periods_skipped(clock: Clock, period_h: float, change: int) -> int:
    """By how many periods a change moves the clock's count. That is negative if it sets the clock back."""
    shown_h = clock.hour + clock.changes[change, 0]
    from_h = shown_h + (clock.changes[change - 1, 1] if change else 0.0)
    to_h = shown_h + clock.changes[change, 1]
    left, entered = math.floor((from_h - SAME_TIME_H) / period_h), math.floor((to_h + SAME_TIME_H) / period_h)
    begins_one = entered > left or to_h - entered * period_h < SAME_TIME_H
    return entered - left - begins_one


@inner
def periods_begun(clock: Clock, period_h: float, at_h: float) -> int:
    """A count of a meter's or a market's periods, which rises by 1 as each begins.

    One begins whenever the clock shows a multiple of `period_h` since the midnight before the start, or jumps
    ahead over one. So a period in which the clock changes can be shorter or longer than the others.
    """
    count = math.floor((local_h(clock, at_h) + SAME_TIME_H) / period_h)
    for n in range(len(clock.changes)):
        if at_h + SAME_TIME_H > clock.changes[n, 0]:
            count -= _periods_skipped(clock, period_h, n)
    return count


@inner
def period_start_h(clock: Clock, period_h: float, count: int) -> float:
    """When `periods_begun` reaches a count."""
    at_h = count * period_h - clock.hour
    for n in range(len(clock.changes)):
        if at_h + SAME_TIME_H > clock.changes[n, 0]:
            count += _periods_skipped(clock, period_h, n)
            at_h = max(count * period_h - clock.hour - clock.changes[n, 1], clock.changes[n, 0])
    return at_h


@inner
def open_h(clock: Clock, period_h: float, at_h: float) -> float:
    """For how long the period that is running at a time has run."""
    return at_h - period_start_h(clock, period_h, periods_begun(clock, period_h, at_h))


@inline
def is_boundary(clock: Clock, period_h: float, at_h: float) -> bool:
    return open_h(clock, period_h, at_h) < SAME_TIME_H


@inline
def overlap_h(clock: Clock, k: int, from_h: float, to_h: float) -> float:
    """How much of step k lies between two times. A sliver that is only rounding counts as none."""
    begins_h, ends_h = clock.edges_h[k], clock.edges_h[k + 1]
    hours = min(ends_h, to_h) - max(begins_h, from_h)
    return hours if hours > min(SAME_TIME_H, 0.25 * (ends_h - begins_h)) else 0.0


@inline
def steps_between(clock: Clock, from_h: float, to_h: float, first: int) -> tuple[int, int]:
    """The range of steps that overlap a span of time. None before `first` does."""
    steps = len(clock.edges_h) - 1
    while first < steps and clock.edges_h[first] < to_h and overlap_h(clock, first, from_h, to_h) == 0.0:
        first += 1
    stop = first
    while stop < steps and overlap_h(clock, stop, from_h, to_h) > 0.0:
        stop += 1
    return first, stop
