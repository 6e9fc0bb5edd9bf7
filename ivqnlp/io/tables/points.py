"""Points of a converter or an open-circuit curve in the columns of a table, with the units of its header."""

import re

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.io.tables.table import Table, fold
from ivqnlp.io.tables.units import PERCENT, parse_unit, unit_in_name

_SMALLER_UNITS = {
    "soc": (PERCENT, 1e-2),
    "ocv_v": (r"\b(mv|millivolts?)\b", 1e-3),
    "resistance_ohm": (r"\b(m|milli) ?(ω|ohms?)\b", 1e-3),
}


def read_points(table: Table, names: dict[str, str], rated_kw: object = None) -> dict[str, Floats]:
    """The column that `names` gives for each key of a case, in that key's unit."""
    columns = {key: table.find(name) for key, name in names.items()}
    if {"load_fraction", "charge_efficiency"} <= set(columns):
        columns.setdefault("charge_load_fraction", columns["load_fraction"])
    points = {}
    for key, column in columns.items():
        way = "charge_" if key.startswith("charge_") else ""
        rows = np.ones(len(table), dtype=bool)
        if {"load_fraction", "efficiency", "charge_efficiency"} <= set(columns):
            # Side by side, one direction may have points that the other lacks.
            rows = ~np.isnan(table.numbers(columns[f"{way}efficiency"], allow_missing=True))
        values = table.numbers(column, allow_missing=True)
        if (empty := rows & np.isnan(values)).any():
            raise table.error(int(empty.argmax()), f"{table.label(column)} has no value. Give a number.")
        points[key] = values[rows] * _factor(table, column, key, rated_kw)
    return points


def _factor(table: Table, column: int, key: str, rated_kw: object) -> float:
    name = table.names[column]
    if key in _SMALLER_UNITS:
        pattern, factor = _SMALLER_UNITS[key]
        return factor if re.search(pattern, fold(name)) else 1.0
    if not key.endswith("load_fraction") or "%" in name or (unit := unit_in_name(name)) is None:
        return 1.0
    power = parse_unit(unit)
    if power.is_price or power.per_interval or power.is_irradiance:
        raise InputError(f"{table.source}: {table.label(column)} is not a load. Name another for {key}.")
    if re.search(r"fraction|\bof\b", fold(name)):  # "fraction of 5 kW"
        return 1.0
    # In percent, so that loads far above the rating are refused and not taken for percent themselves.
    return 100.0 * power.factor / check.number("rated_kw", rated_kw, above=0.0)
