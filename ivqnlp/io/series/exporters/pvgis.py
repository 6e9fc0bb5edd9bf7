"""The hourly series of the European Commission's PVGIS."""

import dataclasses

from ivqnlp.io.series.series_table import SeriesTable, zone_title


def from_pvgis(table: SeriesTable) -> SeriesTable:
    """Times are in UTC, which only its typical years say. An hour is stamped when the satellite saw it."""
    if table.names[0] != "time" or "H_sun" not in table.names:
        return table
    hours = table.text(0).str.replace(r"^(\d{8}:\d\d)\d\d$", r"\g<1>00", regex=True)
    return dataclasses.replace(table.with_cells({0: hours}), preamble=(zone_title(0),))
