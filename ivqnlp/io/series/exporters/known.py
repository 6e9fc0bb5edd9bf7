"""Reading a file through whichever exporter's module knows it."""

import os
from typing import Any

from ivqnlp.io.series.exporters import epw, home_assistant, nem12, nsrdb, omie, pvgis, pvwatts, srml, tmy3
from ivqnlp.io.series.series_table import SeriesTable, as_series_table
from ivqnlp.io.tables.delimited import parse_delimited
from ivqnlp.io.tables.table import Table
from ivqnlp.io.tables.text_table import read_table

_TEXT_FORMATS = (nem12.parse_nem12, epw.parse_epw, omie.parse_omie)
_TABLE_FORMATS = (
    srml.from_srml,
    tmy3.from_tmy3,
    nsrdb.from_nsrdb,
    pvgis.from_pvgis,
    pvwatts.from_pvwatts,
    home_assistant.from_home_assistant,
)


def read_series_table(path: str | os.PathLike[str], **options: Any) -> SeriesTable:
    """Like `read_table`, for a file of series."""
    table = as_series_table(read_table(path, _parse_text, **options))
    for convert in _TABLE_FORMATS:
        table = convert(table)
    return table


def _parse_text(source: str, text: str, separator: str | None, decimal: str | None) -> Table:
    for parse in _TEXT_FORMATS:
        if (table := parse(source, text)) is not None:
            return table
    return parse_delimited(source, text, separator, decimal)
