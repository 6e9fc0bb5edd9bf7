"""Running totals of energy, as meters keep them: recognising one, and taking its differences."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.series.conversion import unit_beside
from ivqnlp.io.series.readings import between_readings
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import Flaw, Timeline
from ivqnlp.io.tables.table import fold
from ivqnlp.io.tables.units import parse_unit, unit_in_name

_COUNTER_NAME = re.compile(r"energy|energie|counter|cumul|reading|zählerstand|meterstand|\bsum\b|wh\b")
# How many usual rises a counter's first reading is worth at least, with and without a sign that it is energy.
_HIGH_START, _VERY_HIGH_START = 20, 200
_MANY_RISES = 12
_RISES_A_FALL = 5  # a counter that is reset every night still rises through a winter day's hours of sun
_LONGER_THAN_A_MORNING = 16 * clock.HOUR  # PV's energy per interval also rises until noon
_CURE = "Set counter to true to read its differences, or to false if each row is an amount of its own."


def refuse_counter(table: SeriesTable, line: Timeline, column: int, unit: str | None) -> None:
    """Raise if a column that is to be read as amounts or powers looks like a running total."""
    unit = unit or unit_in_name(table.names[column]) or unit_beside(table)
    if not table.may_count or (unit is not None and not parse_unit(unit).per_interval):
        return
    titles = " ".join([table.names[column], *(table.sample(at, 1)[0] for at in table.labels)])
    is_energy = unit is not None or bool(_COUNTER_NAME.search(fold(titles)))
    values = _known(table, line, column)
    rises, falls = _rises(values), int((np.diff(values) < 0).sum())
    looks = f"{table.source}: {table.label(column)} looks like a meter's running total"
    if len(values) > 1 and not np.diff(values).any() and unit is not None and values[0] > 0:
        # A register that stood still is known by its neighbours.
        same_unit = [at for at, name in enumerate(table.names) if unit_in_name(name) == unit]
        if any(
            _starts_high(_known(table, line, at), _HIGH_START) for at in same_unit if table.is_numeric(at)
        ):
            raise InputError(f"{looks}, as its neighbours do. {_CURE}")
    keeps_rising = is_energy and len(rises) >= max(_MANY_RISES, _RISES_A_FALL * falls)
    if (
        _starts_high(values, _HIGH_START if is_energy else _VERY_HIGH_START)
        or (keeps_rising and line.end[-1] - line.start[0] > _LONGER_THAN_A_MORNING)
        or (table.logs_changes and unit is not None)
    ):
        raise InputError(f"{looks}, from {values[0]:g} to {values[-1]:g}. {_CURE}" if len(values) else looks)
    if keeps_rising and not falls:
        table.warn(0, f"{table.label(column)} only rises, as a meter's running total does. {_CURE}")


def from_counter(table: SeriesTable, line: Timeline, column: int) -> tuple[SeriesTable, Timeline]:
    """The energy from each reading to the next, in the row of the earlier one."""
    readings = table.numbers(column, allow_missing=True)[line.rows]
    known = np.isfinite(readings)
    dropped = np.zeros(len(readings), dtype=bool)
    dropped[known] = _dropouts(readings[known])
    between, at = between_readings(table, line, known & ~dropped)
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
        flaw(at[1:][late], f"has a gap before this row. {spread}"),
        flaw(at[1:][reset], "falls. Took that as a reset, and counted on from 0."),
        flaw(at[1:][unexplained], "falls, but not to 0 as at a reset. Mend it, or set fill.", "gap"),
    )
    cells = table.cells.copy(deep=False)
    differences = np.full(len(table), np.nan)
    differences[between.rows] = amounts
    cells[column] = differences
    return dataclasses.replace(table, cells=cells), between._replace(flaws=between.flaws + flaws)


def _known(table: SeriesTable, line: Timeline, column: int) -> Floats:
    values = table.numbers(column, allow_missing=True)[line.rows]
    return values[np.isfinite(values)]


def _rises(values: Floats) -> Floats:
    steps = np.diff(values)
    return steps[steps > 0]


def _starts_high(values: Floats, times_the_rise: float) -> bool:
    """Whether values begin far above their rises, and hardly fall except towards 0."""
    rises, falls = _rises(values), np.diff(values) < 0
    to_zero = int((falls & (values[1:] < values[:-1] / 2)).sum())
    if len(rises) < max(2, 3 * to_zero + _RISES_A_FALL * (falls.sum() - to_zero)):
        return False
    # Any three values may rise by chance.
    return bool(values[0] >= (times_the_rise if len(rises) > 2 else _VERY_HIGH_START) * np.median(rises))


def _dropouts(values: Floats) -> NDArray[np.bool_]:
    """Readings that stand still below the total and then leap back, as when a sensor restarts at 0."""
    dropped, rises = np.zeros(len(values), dtype=bool), _rises(values)
    changes = np.flatnonzero(np.diff(values)) + 1
    for at in np.flatnonzero(values[changes[:-1]] < values[changes[:-1] - 1]):
        dip, back = changes[at : at + 2]
        before = values[dip - 1]
        # After a low total, a true reset may be followed by as much in one interval.
        if values[back] >= before and (values[dip] > before / 2 or before > _HIGH_START * np.median(rises)):
            dropped[dip:back] = True
    return dropped


def _resets(values: Floats, lengths: Ints) -> NDArray[np.bool_]:
    """Falls to no more than the meter could have counted from 0 within that interval."""
    amounts = np.diff(values)
    rates = (amounts / lengths)[amounts > 0]
    fast = 10 * np.quantile(rates, 0.75, method="lower") if len(rates) else 0.0
    return (amounts < 0) & (values[1:] >= 0) & (values[1:] <= np.minimum(fast * lengths, values[:-1] / 2))
