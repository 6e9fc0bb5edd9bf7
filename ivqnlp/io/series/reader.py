"""Reading prices, load and PV from a user's file."""

import os
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@check.strict_keywords
def read_series(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    timezone: str | tzinfo | None = None,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    pv: bool = False,
    peak_kw: float | None = None,
    fill: str | None = None,
    stamps: str | None = None,
    day_first: bool | None = None,
    time_column: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> "pd.Series[float]":
    """Read one column of a CSV or xlsx file, indexed by the start of each interval.

    Args:
        column: Its name, words that only its name has, or its number from 1. Needed if there are several.
        timezone: The zone of the result and of times with no offset, such as "Europe/Berlin" or "+10:00".
        start, end: The window to read. The file must cover it, and gaps outside it do not matter.
        unit: The file's unit, such as "EUR/MWh", "ct/kWh", "W", "kWh" (per interval) or "W/m2". With it
            the result is in money per kWh or in kW; without it, in the file's own unit.
        pv: Zero the slightly negative values of PV at night, with a warning.
        peak_kw: For irradiance: what the plant gives at 1000 W/m². Tilt and temperature are left out.
        fill: Fill gaps by "hold", "linear" or "zero". By default a gap is an error.
        stamps: Whether times mark the "start" or the "end" of intervals, if the header does not say.
        day_first: Whether 01/02/2024 is in February, if the file does not show it.
        time_column: The column of times, or a pair of date and time of day, if it is not found.
        sheet, encoding, separator, decimal: Likewise found from the content unless given.
    """
    # Here, so that `import ivqnlp` does not load pandas.
    import pandas as pd

    from ivqnlp.io import clock
    from ivqnlp.io.series.conversion import Conversion, header_unit
    from ivqnlp.io.series.dated_table import open_dated, value_column
    from ivqnlp.io.tables.text_table import read_table

    table = read_table(path, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    source = open_dated(table, timezone=timezone, stamps=stamps, day_first=day_first, time_column=time_column)
    if source is None:
        raise InputError(
            f"{path} has no column of dates among {table.listing()}. Add one, or set time_column."
        )
    at = value_column(source.table, column, source.time_columns)
    window = source.instant("start", start), source.instant("end", end)
    if unit is not None:
        header_unit(source.table, at, unit)
    edges, values = source.intervals(at, window, Conversion(unit=unit, pv=pv, peak_kw=peak_kw), fill=fill)
    name = source.table.names[at] or None
    return pd.Series(values, index=clock.to_index(edges[:-1], source.zone), name=name)
