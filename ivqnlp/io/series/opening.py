"""From a table and the options of `read_series` to its times and its column of values."""

import dataclasses
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.series.dated_table import DatedTable
from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.series.time_columns import find_times
from ivqnlp.io.series.timeline import Flaw, build_timeline
from ivqnlp.io.series.wide import from_wide
from ivqnlp.io.series.years import into_year


def open_dated(
    table: SeriesTable,
    *,
    timezone: Any = None,
    stamps: str | None = None,
    day_first: bool | None = None,
    time_column: Any = None,
    year: int | None = None,
    may_be_undated: bool = False,
) -> DatedTable | None:
    """Place a table in time, with the options of `read_series`. None if it is just a row for each step.

    For a caller that can use such rows (`may_be_undated`), dates with no year are passed over.
    """
    zone = clock.find_zone(timezone)
    if stamps is not None:
        check.choice("stamps", stamps, ("start", "end"))
    if day_first is not None:
        day_first = check.switch("day_first", day_first)
    if year is not None:
        check.number("year", check.count("year", year), at_least=clock.YEARS[0], at_most=clock.YEARS[1])
    if time_column is False:
        return None
    # Naming the column of dates is the way to say that numbered columns are homes, and not periods.
    long = from_wide(table, may_be_numbered=time_column is None)
    if long is not table and time_column is not None and not isinstance(time_column, list | tuple):
        time_column = [table.names[table.find(time_column)] or 1, len(long.names) - 1]
    table = long
    times = find_times(table, time_column, day_first, year, zone)
    if times is None:
        return None
    if year is None and not times.has_year and may_be_undated:
        table.warn(0, "the dates have no year, so took a row for each step. Set year to use them.")
        return None
    if table.marks_end:
        times = dataclasses.replace(times, marks_end=True)
    table, times, copies = into_year(table, times, year, zone, stamps)
    line = build_timeline(table, times, zone, stamps)
    if len(copies):
        inside = np.isin(line.rows, copies)
        note = "the file has no 29 February, so its 28th stands for that day too."
        line = line._replace(flaws=(Flaw(line.rows[inside], note, "note", line.end[inside]),))
    return DatedTable(table, line, times.columns, stamps)


def value_column(table: SeriesTable, column: str | int | None, time_columns: tuple[int, ...] = ()) -> int:
    """The column that the user names, or else the only one with numbers."""
    if column is not None:
        if (at := table.find(column)) in time_columns:
            raise InputError(f"{table.source}: {table.label(at)} holds the times. Columns count from 1.")
        return at
    if table.logs_changes:
        return table.find("state")
    spoken_for = (*time_columns, *table.labels)
    others = [at for at in range(len(table.names)) if at not in spoken_for]
    numeric = others if len(others) == 1 and time_columns else list(filter(table.is_numeric, others))
    if len(numeric) > 1:
        row_numbers = [at for at in numeric if not table.names[at] and table.text(at).str.isdigit().all()]
        numeric = numeric[1:] if table.has_header and row_numbers == [0] else numeric
    if len(numeric) != 1:
        found = f"numbers in columns {table.listing(numeric)}" if numeric else f"only {table.listing()}"
        raise InputError(f"{table.source} has {found}. Set column to the one with the values.")
    return numeric[0]
