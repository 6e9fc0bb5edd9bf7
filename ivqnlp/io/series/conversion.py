"""From the numbers in a column to money per kWh or to kW."""

import re
import warnings
from dataclasses import dataclass

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables.table import Table, fold
from ivqnlp.io.tables.units import Unit, is_unit, parse_unit, unit_in_name

_NIGHT_SHARE = 0.05  # of the peak: what a sensor's offset or an inverter's standby can explain
_UNIT_COLUMN = re.compile(
    r"units?|uom|unit of measure(ment)?|einheit|eenheid|unité|attributes\.unit of measurement"
)


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """The value in `unit`, converted, × `scale` + `offset`. With `pv`, what is slightly below 0 becomes 0."""

    unit: str | None = None
    pv: bool = False
    peak_kw: float | None = None
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        check.switch("pv", self.pv)
        check.number("scale", self.scale)
        check.number("offset", self.offset)
        if self.measure.is_irradiance and self.peak_kw is None:
            raise InputError(f"unit {self.unit!r} needs peak_kw, the power of the plant at 1000 W/m².")
        if self.peak_kw is not None:
            check.number("peak_kw", self.peak_kw, above=0.0)
            if not self.measure.is_irradiance:
                raise InputError("peak_kw turns irradiance into power. Set unit to 'W/m2', or leave it out.")

    @property
    def measure(self) -> Unit:
        return Unit(False, 1.0) if self.unit is None else parse_unit(self.unit)

    def apply(
        self,
        table: Table,
        column: int,
        rows: Ints,
        values: Floats,
        hours: Floats,
        window: slice = slice(None),
    ) -> Floats:
        """Convert the values of `rows`, which last `hours`. Only those in the `window` are checked."""
        measure = self.measure
        values = (
            values / (1 / measure.factor) * (self.peak_kw or 1.0) / (hours if measure.per_interval else 1.0)
        )
        values = values * self.scale + self.offset
        if not (self.pv or measure.is_irradiance):
            return values
        peak = self.peak_kw or values.max(initial=0.0, where=np.isfinite(values))
        if (too_low := values[window] < -_NIGHT_SHARE * peak).any():
            row = rows[window][too_low.argmax()]
            raise table.error(
                row,
                f"{table.label(column)} is {table.text(column).iloc[row]}, too far below 0 for PV at night. "
                "Check its sign, and leave a missing value empty.",
            )
        if negative := int((values[window] < 0).sum()):
            warnings.warn(
                f"{table.source}: set {negative} slightly negative value(s) of {table.label(column)} to 0.",
                DataWarning,
                2,
            )
        return np.maximum(values, 0.0)


def unit_beside(table: Table) -> str | None:
    """The unit in a column of units, if all its rows have the same."""
    units = _units_beside(table)
    return units[0] if len(units) == 1 else None


def _units_beside(table: Table) -> list[str]:
    columns = (at for at, name in enumerate(table.names) if _UNIT_COLUMN.fullmatch(fold(name)))
    return next((list(filter(is_unit, table.text(at).unique())) for at in columns), [])


def _warn_of_other_units(table: Table, column: int, unit: str | None) -> None:
    """Say if a column of units has several, or contradicts the `unit` that is asked for."""
    said = {parse_unit(text): text for text in _units_beside(table)}
    if unit is not None:  # A unit of another quantity belongs to another column.
        asked = parse_unit(unit)
        said = {own: text for own, text in said.items() if own.quantity == asked.quantity and own != asked}
    if len(said) > (unit is None):
        taken = "with no conversion" if unit is None else f"in {unit}"
        listing = " and ".join(said.values())
        table.warn(0, f"a column of units says {listing}, but all of {table.label(column)} was read {taken}.")


def header_unit(
    table: Table, column: int, unit: str | None, *, scaled: bool = False, named: str | None = None
) -> str | None:
    """The user's `unit`, or else the one `named` in the header. `scaled` says that the user gave a factor."""
    named = named or unit_in_name(table.names[column])
    if named is None:
        _warn_of_other_units(table, column, unit)
        return unit
    where = f"{table.source}: {table.label(column)}"
    if unit is None and scaled and parse_unit(named).factor != 1.0:
        raise InputError(f"{where} is in {named}. Set unit; scale applies after it is converted.")
    if unit is not None and parse_unit(unit) != parse_unit(named):
        warnings.warn(f"{where} says {named}, but was read in {unit} as asked.", DataWarning, 2)
    return named if unit is None else unit
