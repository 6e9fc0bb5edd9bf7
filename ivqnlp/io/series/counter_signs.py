"""Recognising a running total of energy in a column that was to be read as amounts or powers."""

import re

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.series.column_names import words
from ivqnlp.io.series.conversion import unit_beside
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.timeline import Timeline
from ivqnlp.io.tables.table import fold
from ivqnlp.io.tables.units import parse_unit, unit_in_name

_COUNTER_NAME = re.compile(r"energy|energie|counter|cumul|reading|stand(en)?\b|\bsum\b|wh\b")
# How many usual rises a counter's first reading is worth at least, with and without a sign that it is energy.
_HIGH_START, _VERY_HIGH_START = 20, 200
_MANY_RISES = 12
_RISES_A_RESET = 3
_RISES_A_FALL = 5  # a counter that is reset every night still rises through a winter day's hours of sun
_LONGER_THAN_A_MORNING = 16 * clock.HOUR  # PV's energy per interval also rises until noon
_CURE = "Set counter to true to read its differences, or to false if each row is an amount of its own."


def refuse_counter(table: SeriesTable, line: Timeline | None, column: int, unit: str | None) -> None:
    """Raise if a column that is to be read as amounts or powers looks like a running total.

    Weaker signs give a warning. `line` is None for a table with no dates.
    """
    unit = unit or unit_in_name(table.names[column]) or unit_beside(table)
    if not table.may_count or (unit is not None and not parse_unit(unit).per_interval):
        return
    titles = " ".join([words(table, column), *(table.sample(at, 1)[0] for at in table.labels)])
    is_energy = unit is not None or bool(_COUNTER_NAME.search(fold(titles)))
    values = _known(table, line, column)
    looks = f"{table.source}: {table.label(column)} looks like a meter's running total"
    if len(values) > 1 and not np.diff(values).any() and unit is not None and values[0] > 0:
        # A register that stood still is known by its neighbours.
        same_unit = [at for at, name in enumerate(table.names) if unit_in_name(name) == unit]
        others = [_known(table, line, at) for at in same_unit if table.is_numeric(at)]
        if any(_starts_high(own, _HIGH_START) or _only_rises(own) for own in others):
            raise InputError(f"{looks}, as its neighbours do. {_CURE}")
    rises, (to_zero, other_falls) = _rises(values), _falls(values)
    keeps_rising = len(rises) >= max(_MANY_RISES, _RISES_A_FALL * (to_zero + other_falls))
    lasts_long = line is not None and line.end[-1] - line.start[0] > _LONGER_THAN_A_MORNING
    if (
        _starts_high(values, _HIGH_START if is_energy else _VERY_HIGH_START)
        or (is_energy and keeps_rising and lasts_long)
        or (table.logs_changes and unit is not None)
    ):
        span = f", from {values[0]:g} to {values[-1]:g}" if len(values) else ""
        raise InputError(f"{looks}{span}. {_CURE}")
    # With no sign of energy, a straight ramp is more likely a test signal than a meter.
    if keeps_rising and not other_falls and (is_energy or not np.allclose(rises, rises[0])):
        table.warn(0, f"{table.label(column)} only rises, as a meter's running total does. {_CURE}")


def _known(table: SeriesTable, line: Timeline | None, column: int) -> Floats:
    values = table.numbers(column, allow_missing=True)[slice(None) if line is None else line.rows]
    return values[np.isfinite(values)]


def _falls(values: Floats) -> tuple[int, int]:
    """How often the values fall by more than half, as at a reset, and how often by less."""
    falls = np.diff(values) < 0
    to_zero = int((falls & (values[1:] < values[:-1] / 2)).sum())
    return to_zero, int(falls.sum()) - to_zero


def _rises(values: Floats) -> Floats:
    steps = np.diff(values)
    return steps[steps > 0]


def _only_rises(values: Floats) -> bool:
    return len(_rises(values)) >= _RISES_A_FALL and bool((np.diff(values) >= 0).all())


def _starts_high(values: Floats, times_the_rise: float) -> bool:
    """Whether values begin far above their rises, and hardly fall except towards 0."""
    values = np.trim_zeros(values, "f")  # A logger writes 0 until it has first heard from the meter.
    rises, (to_zero, other_falls) = _rises(values), _falls(values)
    if len(rises) < max(1, _RISES_A_RESET * to_zero + _RISES_A_FALL * other_falls):
        return False
    # A few values may rise by chance, but hardly by so little.
    return bool(values[0] >= (times_the_rise if len(rises) > 2 else _VERY_HIGH_START) * np.median(rises))
