"""NREL's TMY3 weather files, and those of others that copy their first line."""

import dataclasses
import re

from ivqnlp.io.series.series_table import SeriesTable, zone_title
from ivqnlp.io.tables.dialect import split

_OFFSET_FIELD = 3  # after the station's number, name and state


def from_tmy3(table: SeriesTable) -> SeriesTable:
    """Times are the ends of their intervals, at the offset from UTC that the first line gives."""
    if not (table.preamble and re.match(r"date \(mm/dd/yyyy\)|observationtime\(lst\)", table.names[0], re.I)):
        return table
    station = split(table.preamble[0], table.separator)
    offset = "".join(station[_OFFSET_FIELD:][:1]).replace(",", ".")
    if len(station) < 7 or not re.fullmatch(r"[-+]?1?\d(\.\d*)?", offset):
        return table
    return dataclasses.replace(table, preamble=(zone_title(float(offset)),), marks_end=True)
