"""Rows that are readings at an instant, so that the intervals lie between them."""

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support.arrays import Ints
from ivqnlp.io import clock
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import Flaw, Timeline

_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600]) * clock.SECOND
_MOST_STEPS_A_ROW = 10  # so that two rows close together do not blow up a long file


def between_readings(table: SeriesTable, line: Timeline, kept: NDArray[np.bool_]) -> tuple[Timeline, Ints]:
    """An interval from each `kept` reading to the next, and where in `line` these readings are."""
    at = np.flatnonzero(kept)
    same = np.diff(line.marked[at]) == 0
    # A state can change twice within a millisecond. With no zone, it may be the hour that autumn repeats.
    is_overtaken = table.logs_changes and line.zone is not None
    again = (np.r_[same, False] if is_overtaken else np.r_[False, same])[: len(at)]
    at, repeats = at[~again], at[again]
    if len(at) < 2:
        raise table.error(0, "it takes two readings to make an interval. Give more rows.")
    times = line.marked[at]
    hint = " If the clock changed here, set timezone." if line.zone is None else ""
    twice = Flaw(
        line.rows[repeats], f"this time is a duplicate. Remove one.{hint}", "error", line.marked[repeats]
    )
    if is_overtaken:
        twice = twice._replace(text="left out this state, as the next has the same time.", kind="note")
    flaws = (*line.flaws, twice)
    uneven = np.zeros(len(at) - 1, dtype=bool)
    irregular = bool(np.diff(times, 2).any())
    rows, start, end = line.rows[at[:-1]], times[:-1], times[1:]
    return Timeline(rows, start, end, uneven, start, line.zone, line.file_zone, flaws, irregular), at


def even_steps(edges: Ints) -> Ints:
    """Equal steps over irregular intervals: the longest that meet every edge, or else round ones.

    Round steps begin on the clock's marks, so the first and the last may be shorter.
    """
    lengths, span = np.diff(edges), edges[-1] - edges[0]
    shortest = span / (_MOST_STEPS_A_ROW * len(lengths))
    if (step := np.gcd.reduce(lengths)) >= max(shortest, min(clock.SECOND, lengths.min())):
        return np.arange(edges[0], edges[-1] + 1, step)
    usual = max(1.1 * float(np.median(lengths)), 3 * shortest)  # a logger's stamps wander about its step
    step = _ROUND_STEPS[usual >= _ROUND_STEPS].max(initial=_ROUND_STEPS[0])
    return np.r_[edges[0], np.arange((edges[0] // step + 1) * step, edges[-1], step), edges[-1]]
