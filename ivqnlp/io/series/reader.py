"""Reading prices, load and PV from a user's file."""

import os
from collections.abc import Mapping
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
    where: Mapping[Any, Any] | None = None,
    counter: bool | None = None,
    year: int | None = None,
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
    """Read one column of a CSV, xlsx, JSON or Parquet file, indexed by the start of each interval.

    Args:
        column: Its name, words that only its name has, or its number from 1. Needed if there are several.
            In a NEM12 file it is the channel, such as "E1".
        where: The rows to read from a long table, such as {"Name": "NORTH"}. A list allows several values.
        counter: True reads a meter's running total of energy as kW. By default one is refused, and False
            says that the column is none, however it looks.
        year: The year to put the dates in. A typical year, or a file with no year, needs it.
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
        sheet: The sheet of a workbook, the file in a zip or the list in a JSON file, if there are several.
        encoding, separator, decimal: Likewise found from the content unless given.
    """
    # Here, so that `import ivqnlp` does not load pandas.
    import numpy as np
    import pandas as pd

    from ivqnlp.io import clock
    from ivqnlp.io.series import resample
    from ivqnlp.io.series.conversion import Conversion, header_unit
    from ivqnlp.io.series.exporters.known import read_series_table
    from ivqnlp.io.series.opening import open_dated, value_column
    from ivqnlp.io.series.selection import select_channel, select_rows

    table = read_series_table(path, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    table = select_channel(select_rows(table, where), column)
    source = open_dated(
        table, timezone=timezone, stamps=stamps, day_first=day_first, time_column=time_column, year=year
    )
    if source is None:
        raise InputError(
            f"{path} has no column of dates among {table.listing()}. Add one, set time_column, "
            "or set year if a column counts its hours."
        )
    at = value_column(source.table, column, source.time_columns)
    if unit is not None or counter:
        unit = header_unit(source.table, at, unit)
    source = source.of_column(at, unit, counter)
    first, last = source.instant("start", start), source.instant("end", end)
    conversion = Conversion(unit=unit, pv=pv, peak_kw=peak_kw)
    edges, values = source.intervals(at, (first, last), conversion, fill=fill)
    if source.timeline.irregular:  # a Series has no place for the length of its last interval
        span = edges[0] if first is None else first, edges[-1] if last is None else last
        steps = np.unique(source.step_edges.clip(*span))
        edges, values = steps, resample.held(edges, values, steps)
    name = source.table.names[at] or None
    return pd.Series(values, index=clock.to_index(edges[:-1], source.zone), name=name)
