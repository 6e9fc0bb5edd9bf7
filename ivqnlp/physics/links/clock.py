"""Where a horizon lies on the clock and in the calendar."""

import math
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, portable
from ivqnlp.model.forecast import later

SAME_TIME_H = 1e-6  # Summed step lengths carry rounding.
_EPOCH = date(1970, 1, 1).toordinal()
_EPOCH_WEEKDAY = 3
_LOOK_EVERY_H = 7 * 24.0  # No zone changes its offset twice within this time.
NO_CHANGES = np.empty((0, 2))


class Clock(NamedTuple):
    """Times are hours from the horizon's start, unless they are called local."""

    day: int  # The local date of the start, in days since 1970.
    hour: float  # The local time of day of the start.
    edges_h: Floats  # When each step begins, and when the last one ends.
    changes: Floats  # For each clock change: when it comes, and how far all so far have set the clock ahead.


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
    def offset_h(at_h: float) -> float:
        return (later(start, at_h).utcoffset() - start.utcoffset()).total_seconds() / 3600  # type: ignore[operator]

    changes, before_h, ahead_h = [], 0.0, 0.0
    while before_h < hours:
        after_h = min(before_h + _LOOK_EVERY_H, hours)
        if offset_h(after_h) != ahead_h:
            while after_h - before_h > 0.1 * SAME_TIME_H:
                middle_h = 0.5 * (before_h + after_h)
                before_h, after_h = (
                    (middle_h, after_h) if offset_h(middle_h) == ahead_h else (before_h, middle_h)
                )
            ahead_h = offset_h(after_h)
            changes.append((after_h, ahead_h))
        before_h = after_h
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


@inline
def periods_begun(clock: Clock, period_h: float, at_h: float) -> int:
    """How many boundaries of a meter's or a market's periods lie between the last midnight and a time."""
    return math.floor((clock.hour + at_h + SAME_TIME_H) / period_h)


@inline
def is_boundary(clock: Clock, period_h: float, at_h: float) -> bool:
    return clock.hour + at_h - period_h * periods_begun(clock, period_h, at_h) < SAME_TIME_H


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
