"""Downloads from NREL's National Solar Radiation Database, which SAM's weather files resemble."""

import dataclasses
import re

from ivqnlp.io.series.series_table import SeriesTable, zone_title
from ivqnlp.io.tables.dialect import split


def from_nsrdb(table: SeriesTable) -> SeriesTable:
    """Two lines describe the site. An hourly row is stamped at the middle of its hour."""
    if len(table.preamble) < 2:
        return table
    site = dict(zip(*(split(line, table.separator) for line in table.preamble[:2]), strict=False))
    offset = site.get("Time Zone", "").replace(",", ".")
    if "Location ID" not in site or not re.fullmatch(r"[-+]?1?\d(\.\d*)?", offset):
        return table
    if "Minute" in table.names and (table.text(minute := table.names.index("Minute")) == "30").all():
        table = table.with_cells({minute: ["0"] * len(table)})
    return dataclasses.replace(table, preamble=(zone_title(float(offset)),))
