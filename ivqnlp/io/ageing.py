"""From a battery's own log to its factors of ageing."""

import dataclasses
import re
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.fitting.ageing import Ageing, estimate_ageing
from ivqnlp.fitting.usage import Record
from ivqnlp.model.battery import Battery
from ivqnlp.model.cell import Cell

if TYPE_CHECKING:
    from ivqnlp.io.cycler.log import ColumnChoice
    from ivqnlp.io.tables.table import Table

_VOLTAGE_MARGIN = 0.1  # A log's usual voltage may be this share beyond the cell's limits.
_HIGHEST_C_RATE = 100.0
_MOST_DROPOUTS = 0.05


@check.strict_keywords
def fit_ageing(
    cell: Cell | Battery,
    log: Any,
    *,
    series: int | None = None,
    parallel: int | None = None,
    time_column: str | int | None = None,
    current_column: str | int | None = None,
    voltage_column: str | int | None = None,
    time_unit: str | None = None,
    current_unit: str | None = None,
    voltage_unit: str | None = None,
    discharge_sign: Literal["positive", "negative"] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Ageing:
    """How far a cell has aged, from an ordinary log of time, current and voltage. No SOC is needed.

    Args:
        cell: The cell when new, at the log's temperature; or a `Battery`, for a log of that pack.
        log: One or several files or tables, as for `read_curves`, which also explains the options from
            `time_column` on. Gaps are allowed.
        series, parallel: For a log of a pack. By default 1 for a `Cell`. A `Battery` gives its own, and
            with another `series` alone it keeps its energy.
    """
    from ivqnlp.io.cycler.inputs import cycler_tables  # here, so that `import ivqnlp` does not load pandas
    from ivqnlp.io.cycler.log import ColumnChoice, read_log

    pack = cell if isinstance(cell, Battery) else Battery(cell)
    series = pack.series if series is None else check.count("series", series)
    # A pack from a datasheet has a made-up number in series. With the true one, it keeps its energy.
    strings = pack.cell_count / series if pack is cell else 1.0
    if parallel is not None:
        strings = check.count("parallel", parallel)
    if discharge_sign is not None:
        check.choice("discharge_sign", discharge_sign, ("positive", "negative"))
    sign = -1.0 if discharge_sign == "negative" else 1.0
    choices = (
        ColumnChoice(time_column, time_unit),
        ColumnChoice(current_column, current_unit),
        ColumnChoice(voltage_column, voltage_unit),
    )
    records = []
    for table in cycler_tables(log, sheet=sheet, encoding=encoding, decimal=decimal):
        read = read_log(*_with_iso_times_read(table, choices[0]), *choices[1:])
        _check_voltage(read.source, float(np.median(read.voltage_v)), pack.cell, series)
        record = Record(read.time_s, sign * read.current_a / strings, read.voltage_v / series)
        records.append(_without_dropouts(record, pack.cell, read.source, read.lines))
    return estimate_ageing(pack.cell, records, sign_is_known=discharge_sign is not None)


def _with_iso_times_read(table: "Table", time: "ColumnChoice") -> tuple["Table", "ColumnChoice"]:
    """Turn ISO 8601 times into seconds in one pass, which saves 14 s on a month logged every second."""
    import pandas as pd

    from ivqnlp.io.cycler.columns import TIME, find_column

    column = find_column(table, TIME, time.column)[0]
    stamps = table.cells[column]
    if stamps.dtype.kind != "M" and not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:", str(stamps.iloc[0])):
        return table, time
    try:
        instants = pd.to_datetime(stamps, format="ISO8601", utc=True, cache=False)
    except (ValueError, TypeError):  # The general reader names the line.
        return table, time
    cells = table.cells.copy(deep=False)
    cells[column] = (instants - instants.min()).dt.total_seconds()
    return dataclasses.replace(table, cells=cells), time._replace(column=column + 1, unit="s")


def _without_dropouts(record: Record, cell: Cell, source: str, lines: Ints) -> Record:
    """A logger that misses a reading often writes 0 or 65535, and one such sample would spoil the fit."""
    possible = (record.voltage_v > cell.min_voltage_v / 2) & (record.voltage_v < 1.5 * cell.max_voltage_v)
    possible &= abs(record.current_a) < _HIGHEST_C_RATE * cell.capacity_ah
    if possible.all():
        return record
    first = int(possible.argmin())
    found = (
        f"{source}: {(~possible).sum()} of {len(possible)} rows are impossible. The first, line "
        f"{lines[first]}, gives a cell {abs(record.current_a[first]):.4g} A and "
        f"{record.voltage_v[first]:.4g} V."
    )
    if possible.mean() < 1.0 - _MOST_DROPOUTS:
        raise InputError(f"{found} Check current_unit and the number in parallel, or remove those rows.")
    warnings.warn(f"{found} They are left out.", DataWarning, stacklevel=4)
    return Record(*(values[possible] for values in record))


def _check_voltage(source: str, usual_v: float, cell: Cell, series: int) -> None:
    lowest_v, highest_v = series * cell.min_voltage_v, series * cell.max_voltage_v
    if not (1.0 - _VOLTAGE_MARGIN) * lowest_v <= usual_v <= (1.0 + _VOLTAGE_MARGIN) * highest_v:
        raise InputError(
            f"{source}: the voltage is about {usual_v:.4g} V, but {series} of these cells in series give "
            f"{lowest_v:.4g} to {highest_v:.4g} V. Set series to the pack's number, or check voltage_unit."
        )
