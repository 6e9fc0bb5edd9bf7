"""The temperature at which each run of a cycler's log was made."""

import re
import unicodedata
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables.text_table import Table
from ivqnlp.model.temperature import COLDEST_C, HOTTEST_C, ZERO_C_IN_K

_TEMPERATURE = re.compile(r"temp(?!s\b|o)|°[cf]|deg ?[cf]\b|celsius|kelvin|fahrenheit")
_SURROUNDINGS = re.compile(r"chamber|ambient|\bamb\b|\benv|oven")
_KELVIN = re.compile(r"\bk$|kelvin")
_FAHRENHEIT = re.compile(r"(\b|deg)f$|fahrenheit")
_END_SAMPLES = 3


class Temperatures(NamedTuple):
    """A temperature for each row of a table, or NaN."""

    celsius: Floats
    is_of_cell: bool  # rather than of its surroundings

    def of_run(self, rows: Ints) -> float | None:
        """A cell warms under load, so the cooler end of its run is nearest to its surroundings."""
        known = self.celsius[rows][np.isfinite(self.celsius[rows])]
        if not len(known):
            return None
        parts = (known[:_END_SAMPLES], known[-_END_SAMPLES:]) if self.is_of_cell else (known,)
        return float(round(min(map(np.median, parts))))


def read_temperatures(table: Table, chosen: str | int | None) -> Temperatures | None:
    """The column chosen. By default, the first that names the surroundings, or else any temperature."""
    names = [_words(name) for name in table.names]
    if chosen is not None:
        return _column(table, table.find(chosen), names)
    found = [at for at, name in enumerate(names) if _TEMPERATURE.search(name) and table.is_numeric(at)]
    for column in sorted(found, key=lambda at: not _SURROUNDINGS.search(names[at])):
        try:
            temperatures = _column(table, column, names)
        except InputError as error:
            warnings.warn(f"{error} The column is left out.", DataWarning, stacklevel=4)
            continue
        # An input with no sensor on it logs exactly 0, which a cell under load never does.
        if not temperatures.is_of_cell or np.nan_to_num(temperatures.celsius).any():
            return temperatures
    return None


def _column(table: Table, column: int, names: list[str]) -> Temperatures:
    celsius = _to_celsius(names[column])(table.numbers(column, allow_missing=True))
    known = celsius[np.isfinite(celsius)]
    if not (len(known) and COLDEST_C <= np.median(known) <= HOTTEST_C):
        raise InputError(
            f"{table.source}: {table.label(column)} holds no temperatures of {COLDEST_C:g} to "
            f"{HOTTEST_C:g} °C. End its name in K or °F if that is its unit, or set temperature_c."
        )
    return Temperatures(celsius, not _SURROUNDINGS.search(names[column]))


def _to_celsius(name: str) -> Callable[[Floats], Floats]:
    if _KELVIN.search(name):
        return lambda kelvin: kelvin - ZERO_C_IN_K
    if _FAHRENHEIT.search(name):
        return lambda fahrenheit: (fahrenheit - 32.0) / 1.8
    return lambda celsius: celsius


def _words(header: str) -> str:
    return " ".join(re.findall(r"(?:[^\W_]|°)+", unicodedata.normalize("NFKC", header).lower()))
