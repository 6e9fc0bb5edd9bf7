"""From a battery's own log to its factors of ageing."""

from typing import Any, Literal

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.fitting.ageing import Ageing, estimate_ageing
from ivqnlp.fitting.usage import Record
from ivqnlp.model.battery import Battery
from ivqnlp.model.cell import Cell

_VOLTAGE_MARGIN = 0.1  # A log's usual voltage may be this share beyond the cell's limits.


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
        series, parallel: For a log of a pack. By default those of the `Battery`, and else 1.
    """
    from ivqnlp.io.cycler.inputs import cycler_tables  # here, so that `import ivqnlp` does not load pandas
    from ivqnlp.io.cycler.log import ColumnChoice, read_log

    pack = cell if isinstance(cell, Battery) else Battery(cell)
    series = pack.series if series is None else check.count("series", series)
    parallel = pack.parallel if parallel is None else check.count("parallel", parallel)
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
        read = read_log(table, *choices)
        _check_voltage(read.source, float(np.median(read.voltage_v)), pack.cell, series)
        records.append(Record(read.time_s, sign * read.current_a / parallel, read.voltage_v / series))
    return estimate_ageing(pack.cell, records, sign_is_known=discharge_sign is not None)


def _check_voltage(source: str, usual_v: float, cell: Cell, series: int) -> None:
    lowest_v, highest_v = series * cell.min_voltage_v, series * cell.max_voltage_v
    if not (1.0 - _VOLTAGE_MARGIN) * lowest_v <= usual_v <= (1.0 + _VOLTAGE_MARGIN) * highest_v:
        raise InputError(
            f"{source}: the voltage is about {usual_v:.4g} V, but {series} of these cells in series give "
            f"{lowest_v:.4g} to {highest_v:.4g} V. Set series to the pack's number, which is about "
            f"{max(1, round(usual_v / cell.nominal_voltage_v))}, or check voltage_unit."
        )
