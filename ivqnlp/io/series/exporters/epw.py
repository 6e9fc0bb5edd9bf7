"""EnergyPlus weather files."""

import dataclasses
import re

import numpy as np

from ivqnlp.errors import InputError
from ivqnlp.io.series.series_table import zone_title
from ivqnlp.io.tables.delimited import parse_delimited
from ivqnlp.io.tables.table import Table

_HEADER_LINES = 8
_OFFSET_FIELD = 8  # of the first line
_NAMES = (
    *("year", "month", "day", "hour ending", "minute", "flags", "dry bulb temperature [°C]"),
    *("dew point [°C]", "relative humidity [%]", "pressure [Pa]", "extraterrestrial on the level [Wh/m2]"),
    *("extraterrestrial normal [Wh/m2]", "infrared [Wh/m2]", "global horizontal, GHI [Wh/m2]"),
    *("direct normal, DNI [Wh/m2]", "diffuse horizontal, DHI [Wh/m2]"),
)
_MINUTE, _RADIATION, _NO_RADIATION = 4, range(10, 16), 9999


def parse_epw(source: str, text: str) -> Table | None:
    """Columns have fixed places and no names. Hours count from 1, in standard time."""
    if not text.startswith("LOCATION,"):
        return None
    *header, body = text.split("\n", _HEADER_LINES)
    if not header or not header[-1].startswith("DATA PERIODS,"):
        return None
    offset = "".join(header[0].split(",")[_OFFSET_FIELD:][:1]).strip()
    if not re.fullmatch(r"[-+]?1?\d(\.\d*)?", offset):
        raise InputError(f"{source}, line 1: the time zone, field 9, is {offset!r}. Give hours from UTC.")
    table = parse_delimited(source, "\n" * len(header) + body, ",")
    if len(table.names) < len(_NAMES):
        raise table.error(0, f"an EPW row needs {len(_NAMES)} or more cells. Get the file again.")
    changed = {
        at: np.where(table.numbers(at, allow_missing=True) == _NO_RADIATION, "", table.text(at))
        for at in _RADIATION
    }
    names = list(_NAMES + table.names[len(_NAMES) :])
    if table.text(_MINUTE).nunique() == 1:
        changed[_MINUTE] = np.full(len(table), "60")  # hourly files also write 0 or 30 here
    else:
        names = [name.replace("Wh/m2", "W/m2") for name in names]  # shorter rows hold mean powers
    if float(offset) and any("Irradiance Time Offset" in line for line in header):
        # PVGIS writes the rows of its CSV file, hour for hour, under the site's own offset.
        table.warn(0, f"took the hours as UTC, as PVGIS writes them, though line 1 says {offset} h.")
        offset = "0"
    title = zone_title(float(offset))
    return dataclasses.replace(table.with_cells(changed), names=tuple(names), preamble=(title,))
