"""A cycler's table as samples in seconds, amperes and volts."""

import warnings
from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.cycler.clock_times import clock_seconds
from ivqnlp.io.cycler.columns import CURRENT, TIME, VOLTAGE, Quantity, find_column, find_state
from ivqnlp.io.cycler.inputs import PART
from ivqnlp.io.cycler.sweeps import Log
from ivqnlp.io.tables.text_table import Table

_DISCHARGING = r"d$|.*(?:dchg|dis|dch\b)"
_HIGHEST_VOLTAGE_V = 1000.0
_MOST_MISSING = 0.2


class ColumnChoice(NamedTuple):
    """What the user said of a quantity. None leaves it to the header."""

    column: str | int | None
    unit: str | None


def read_log(table: Table, time: ColumnChoice, current: ColumnChoice, voltage: ColumnChoice) -> Log:
    read = [_values(table, *pair) for pair in ((TIME, time), (CURRENT, current), (VOLTAGE, voltage))]
    time_s, current_a, voltage_v = (values for values, _ in read)
    whole = np.isfinite(time_s + current_a + voltage_v)
    if not whole.all():
        gaps = f"time, current or voltage is missing or infinite, in {(~whole).sum()} of {len(whole)} rows"
        if whole.mean() < 1.0 - _MOST_MISSING:
            raise table.error(int(whole.argmin()), f"{gaps}. Check the columns, or remove those rows.")
        _warn(f"{table.error(int(whole.argmin()), gaps)}. They are left out.")
    typical_v = np.median(voltage_v[whole])
    if typical_v <= 0.0 or (typical_v > _HIGHEST_VOLTAGE_V and voltage.unit is None):
        raise InputError(
            f"{table.source}: the voltage is about {typical_v:.4g} V. Check voltage_column, and set "
            "voltage_unit to 'mV' if it is in millivolts."
        )
    if assumed := [quantity for _, quantity in read if quantity]:
        _warn(
            f"{table.source.partition(PART)[0]} does not state every unit: "
            + ", ".join(f"{quantity.name} is taken in {next(iter(quantity.units))}" for quantity in assumed)
            + f". Set {', '.join(quantity.name + '_unit' for quantity in assumed)} to confirm or change that."
        )
    if current_a[whole].min() >= 0.0 and (state := find_state(table)) is not None:
        discharging = table.text(state).str.lower().str.match(_DISCHARGING).to_numpy(bool)
        current_a = np.where(discharging, current_a, -current_a) if discharging.any() else current_a
    rows = np.flatnonzero(whole)
    steps = np.diff(time_s[rows])
    if (steps < 0.0).sum() > (steps > 0.0).sum():  # the newest comes first
        rows = rows[::-1]
    return Log(table.source, table.lines[rows], time_s[rows], current_a[rows], voltage_v[rows], rows)


def _values(table: Table, quantity: Quantity, choice: ColumnChoice) -> tuple[Floats, Quantity | None]:
    """A column in s, A or V; and the quantity, if its unit had to be assumed."""
    if choice.unit is not None:
        check.choice(f"{quantity.name}_unit", choice.unit, quantity.units)
    column, stated = find_column(table, quantity, choice.column)
    if quantity is TIME and not table.is_numeric(column):
        return clock_seconds(table, column), None
    unit = choice.unit or stated
    if stated not in (None, unit):
        _warn(f"{table.source}: {table.label(column)} says {stated}, but was read in {unit} as asked.")
    values = table.numbers(column, allow_missing=True)
    return (values * quantity.units[unit], None) if unit else (values, quantity)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)
