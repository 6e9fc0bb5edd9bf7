"""The archive format of the University of Oregon's Solar Radiation Monitoring Laboratory."""

import dataclasses
import re

import pandas as pd

from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.tables.table import spell


def from_srml(table: SeriesTable) -> SeriesTable:
    """An SRML table with ordinary names and dates, and any other table as it is.

    Its header is the station, the year, and an element code and a 0 for each value and its flag.
    Rows hold the day of the year and HHMM at the interval's end, in standard time. Flag 99 is bad data.
    """
    header = [spell(cell) for cell in table.cells.iloc[0]]
    if table.has_header or not re.fullmatch(r"\d{5} (19|20)\d\d( \d{4} 0)+", " ".join(header)):
        return table
    rows = table.take(slice(1, None))
    day, hhmm = rows.numbers(0), rows.numbers(1)
    if (wrong := (day < 1) | (day > 366) | (hhmm < 0) | (hhmm > 2400)).any():
        raise rows.error(int(wrong.argmax()), "this is not a day of the year and a time as HHMM.")
    ends = pd.Timestamp(header[1]) + pd.to_timedelta((day - 1) * 1440 + hhmm // 100 * 60 + hhmm % 100, "min")
    cells, names = rows.cells.copy(), ["day", "end"]
    cells[0], cells[1] = ends.strftime("%Y-%m-%d"), ends.strftime("%H:%M")
    for at in range(2, len(header), 2):
        cells[at] = cells[at].mask(rows.text(at + 1) == "99", "")
        names += [header[at], f"flag of {header[at]}"]
    return dataclasses.replace(rows, names=tuple(names), cells=cells)
