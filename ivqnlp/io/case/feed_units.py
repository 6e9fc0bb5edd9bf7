"""The unit in which a series of a case is read from its column."""

from ivqnlp.io.case.section import Section
from ivqnlp.io.series.conversion import Conversion, header_unit, unit_beside
from ivqnlp.io.tables.table import Table
from ivqnlp.io.tables.units import parse_unit, says_percent
from ivqnlp.model.series import NAMES, SERIES

_WANTED = {
    "price": "a price, such as 'EUR/MWh'. Set unit",
    "kW": "a power or an energy, such as 'kW'. Set unit",
    "soc": "a fraction or '%'. Name another column",
}


def quantity_of(name: str) -> str:
    return SERIES[NAMES.index(name)].unit


def feed_conversion(name: str, section: Section, table: Table, column: int) -> Conversion:
    quantity, scaled = quantity_of(name), "scale" in section
    percent = "%" if quantity == "soc" and says_percent(table.names[column]) else None
    unit = header_unit(table, column, section.get("unit"), scaled=scaled, named=percent)
    conversion = Conversion(unit=unit, pv=name == "pv_kw", **section.pick(("scale", "offset", "peak_kw")))
    if unit is not None and quantity != conversion.measure.quantity:
        raise section.error(f"{table.label(column)} is in {unit!r}, but {name} is {_WANTED[quantity]}.")
    if unit is None and not scaled and quantity == "soc":
        values = table.numbers(column, allow_missing=True)
        if (values > 1).any():
            row = int((values > 1).argmax())
            cause = f"{table.label(column)} holds {values[row]:g}, but {name} is a fraction."
            raise table.error(row, f"{cause} Set unit to '%' if it is in percent.")
    if unit is None and not scaled and (beside := unit_beside(table)):
        stated = parse_unit(beside)
        if stated.quantity == quantity and (stated.factor != 1.0 or stated.per_interval):
            table.warn(0, f"a column of units says {beside!r}, but {name} was not converted. Set unit.")
    return conversion
