"""A cycler's table as samples in seconds, amperes and volts."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io import clock
from ivqnlp.io.cycler.columns import CURRENT, TIME, VOLTAGE, Quantity, find_column, find_state
from ivqnlp.io.cycler.inputs import PART
from ivqnlp.io.cycler.sweeps import Log
from ivqnlp.io.tables.numerals import MISSING
from ivqnlp.io.tables.stamps import parse_stamps
from ivqnlp.io.tables.text_table import Table

# Days as Maccor, pandas and .NET write them, then hours, minutes and seconds, then Neware's milliseconds.
_DURATION = r"^(?:(\d+)(?: ?d(?:ays?)?,? *|\.))?(\d+):(\d\d?):(\d\d?(?:[.,]\d*)?)(?::(\d{3}))?$"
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
        return _clock_seconds(table, column), None
    unit = choice.unit or stated
    values = table.numbers(column, allow_missing=True)
    return (values * quantity.units[unit], None) if unit else (values, quantity)


def _clock_seconds(table: Table, column: int) -> Floats:
    """Seconds from durations such as "1d 02:03:04.5", or else from dates with times."""
    cells = table.text(column)
    filled = ~cells.str.lower().isin(MISSING).to_numpy()
    parts = cells.str.extract(_DURATION)
    if 2 * parts[1].notna().sum() < filled.sum():
        seconds = np.full(len(cells), np.nan)
        seconds[filled] = _date_seconds(dataclasses.replace(table, lines=table.lines[filled]), cells[filled])
        return seconds
    unread = filled & parts[1].isna().to_numpy()
    if unread.any():
        row = int(unread.argmax())
        raise table.error(row, f"{table.label(column)} holds {cells.iloc[row][:40]!r}. Give it as h:mm:ss.")
    parts[3] = parts[3].map(lambda text: text.replace(",", "."), na_action="ignore")
    return parts.astype(float).fillna({0: 0.0, 4: 0.0}).to_numpy() @ [86400.0, 3600.0, 60.0, 1.0, 1e-3]


def _date_seconds(table: Table, cells: "pd.Series[str]") -> Floats:
    """Only differences count, so of the two orders of day and month, the one without leaps is right."""
    readings, errors = [], []
    for day_first in (False, True):
        try:
            stamps = parse_stamps(table, cells, day_first)
        except InputError as error:
            errors.append(str(error).replace("Check day_first. ", ""))
        else:
            readings.append((stamps.local - stamps.local[0] - np.nan_to_num(stamps.offset)) / clock.SECOND)
    if not readings:
        raise InputError(f"{errors[0]} Or set time_column to another column.")
    return min(readings, key=lambda seconds: abs(np.diff(seconds)).sum())


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)
