"""The steps that are missing from a series, and filling them."""

import warnings

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning
from ivqnlp.io import clock
from ivqnlp.io.series.timeline import Timeline
from ivqnlp.io.tables.table import Table
from ivqnlp.model.forecast import MAX_STEPS


def with_gaps(
    table: Table, line: Timeline, values: Floats, low: int, high: int, first: int, last: int
) -> tuple[Ints, Floats]:
    """Edges and values, with NaN for each step that is missing from the window."""
    start, end = line.start[low:high], line.end[low:high]
    following = np.r_[line.start[1:], line.end[-1]][low:high]
    added = []
    for at in np.flatnonzero((end < following) & (end < last)):
        step, stop = end[at] - start[at], min(following[at], last)
        begin = end[at] + max(first - end[at], 0) // step * step
        if stop - begin > MAX_STEPS * step:
            raise table.error(line.rows[low + at + 1], "the gap before this row is too long to fill.")
        added.append(np.arange(begin, stop, step))
    starts = np.concatenate([start, *added])
    order = np.argsort(starts)
    kept = np.r_[values[low:high], np.full(len(starts) - len(start), np.nan)][order]
    edges = np.r_[starts[order], max(end[-1], min(following[-1], last))]
    before = int(end[0] <= first and end[0] < following[0])  # the window starts within a gap
    return edges[before:], kept[before:]


def filled(
    table: Table, line: Timeline, column: int, edges: Ints, kept: Floats, values: Floats, fill: str | None
) -> Floats:
    """`kept` with a value for each NaN, from all of the file's `values`."""
    missing, known = np.isnan(kept), ~np.isnan(values)
    times = edges[:-1][missing]
    before = np.searchsorted(line.start[known], times, "right") - 1
    if fill != "zero" and (before[0] < 0 or (fill == "linear" and before[-1] == known.sum() - 1)):
        mend = "Check the column"
        if known.any():  # Times are shown in whole seconds, so round them inwards.
            first, last = line.start[known][0], line.end[known][-1]
            ends = first + -first % clock.SECOND, last - last % clock.SECOND
            mend = f"Keep start and end within {' to '.join(clock.show(end, line.zone) for end in ends)}"
        raise table.error(
            line.rows[0 if before[0] < 0 else -1],
            f"{table.label(column)} has no value to fill a gap from. {mend}, or set fill to 'zero'.",
        )
    if fill == "linear":
        kept[missing] = np.interp(times, line.start[known], values[known])
    else:
        kept[missing] = values[known][before] if fill == "hold" else 0.0
    warnings.warn(
        f"{table.source}: filled {missing.sum()} missing step(s) of {table.label(column)} "
        f"by {fill!r}, the first at {clock.show(times[0], line.zone)}.",
        DataWarning,
        3,
    )
    return kept
