"""The hourly results of NREL's PVWatts."""

import dataclasses

from ivqnlp.io.series.series_table import SeriesTable


def from_pvwatts(table: SeriesTable) -> SeriesTable:
    """Its hours are in the site's standard time, which the file does not name."""
    if table.preamble and "pvwatts" in table.preamble[0].lower():
        return dataclasses.replace(table, keeps_standard_time=True)
    return table
