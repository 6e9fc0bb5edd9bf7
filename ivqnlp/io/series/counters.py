"""From a meter's running total to the energy of each interval."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.io.series.readings import between_readings
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import Flaw, Timeline

_HIGH_TOTAL = 20  # usual rises: more than a meter counts in one interval after a reset
_LEAP = 500  # usual rises: more than a car's charger takes beside a home at rest


def from_counter(table: SeriesTable, line: Timeline, column: int) -> tuple[SeriesTable, Timeline]:
    """The energy from each reading to the next, in the row of the earlier one."""
    readings = table.numbers(column, allow_missing=True)[line.rows]
    known = np.isfinite(readings)
    dropped = np.zeros(len(readings), dtype=bool)
    dropped[known] = _dropouts(readings[known])
    # The same reading at the same time adds nothing to a total.
    again = np.r_[False, (np.diff(line.marked) == 0) & (np.diff(readings) == 0)]
    between, at = between_readings(table, line, known & ~dropped & ~again)
    values, lengths = readings[at], between.end - between.start
    amounts, reset = np.diff(values), _resets(values, lengths)
    unexplained = (amounts < 0) & ~reset
    amounts[reset] = values[1:][reset]
    amounts[unexplained | np.r_[unexplained[1:], False]] = np.nan  # either reading may be the wrong one
    usual = np.median(lengths)
    is_regular = not table.logs_changes and np.mean(np.abs(lengths - usual) < 0.2 * usual) > 0.8
    late = is_regular & (lengths > 1.5 * usual) & (np.diff(at) == 1)

    def flaw(where: Ints, text: str, kind: str = "note") -> Flaw:
        return Flaw(line.rows[where], f"{table.label(column)} {text}", kind, line.marked[where])

    spread = "Between two readings the energy is spread evenly."
    flaws = (
        flaw(np.flatnonzero(~known), f"has no reading, so this row was left out. {spread}"),
        flaw(np.flatnonzero(dropped), f"dips and comes back, so this reading was left out. {spread}"),
        flaw(np.flatnonzero(again), "repeats the time and the reading before, so this row was left out."),
        flaw(at[1:][late], f"has a gap before this row. {spread}"),
        flaw(at[1:][reset], "falls. Took that as a reset, and counted on from 0."),
        flaw(at[1:][_leaps(amounts, lengths)], "leaps, which was counted as energy. Check the readings."),
        flaw(at[1:][unexplained], "falls, but not to 0 as at a reset. Mend it, or set fill.", "gap"),
    )
    cells = table.cells.copy(deep=False)
    differences = np.full(len(table), np.nan)
    differences[between.rows] = amounts
    cells[column] = differences
    return dataclasses.replace(table, cells=cells), between._replace(flaws=between.flaws + flaws)


def _dropouts(values: Floats) -> NDArray[np.bool_]:
    """Readings that stand still below the total and then leap back, as when a sensor restarts at 0."""
    dropped, steps = np.zeros(len(values), dtype=bool), np.diff(values)
    changes = np.flatnonzero(steps) + 1
    high = _HIGH_TOTAL * np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    for at in np.flatnonzero(values[changes[:-1]] < values[changes[:-1] - 1]):
        dip, back = changes[at : at + 2]
        before = values[dip - 1]
        # After a low total, a true reset may be followed by as much in one interval.
        if values[back] >= before and (values[dip] > before / 2 or before > high):
            dropped[dip:back] = True
    return dropped


def _resets(values: Floats, lengths: Ints) -> NDArray[np.bool_]:
    """Falls to no more than the meter could have counted from 0 within that interval."""
    amounts = np.diff(values)
    rates = (amounts / lengths)[amounts > 0]
    fast = 10 * np.quantile(rates, 0.75, method="lower") if len(rates) else 0.0
    return (amounts < 0) & (values[1:] >= 0) & (values[1:] <= np.minimum(fast * lengths, values[:-1] / 2))


def _leaps(amounts: Floats, lengths: Ints) -> NDArray[np.bool_]:
    """Rises far beyond the usual in both energy and power, as at a new meter or after a false 0."""
    rising = amounts > 0
    if not rising.any():
        return rising
    sizes = np.array([amounts, amounts / lengths])
    usual = np.quantile(sizes[:, rising], 0.75, axis=1, method="lower", keepdims=True)
    return np.asarray((sizes > _LEAP * usual).all(axis=0))
