"""The hardware in a case file: cell, battery, converter and site."""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.io.case.section import Section
from ivqnlp.model.battery import Battery, pack_options
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.cell import DERATINGS, LIMITS, Cell
from ivqnlp.model.converter import Converter
from ivqnlp.model.demand_charge import DemandCharge
from ivqnlp.model.site import Site

TABLE_OPTIONS = ("sheet", "encoding", "separator", "decimal")

_AGEING = ("capacity_factor", "resistance_factor")
_ADJUSTMENTS = (*_AGEING, "temperature_c", *DERATINGS)  # These apply to a cell from any source.
_DATASHEET = ("chemistry", "usable_kwh", "max_kw", "round_trip_efficiency")
_SLEEP = ("sleep_kw", "min_kw")
_OCV = ("soc", "ocv_v", "resistance_ohm")
_POINTS = ("load_fraction", "efficiency", "charge_load_fraction", "charge_efficiency")


def read_site(case: Section) -> Site:
    battery = _battery(case)
    converter = _converter(case.table("converter", required=True))
    site = case.table("site")
    charge = _demand_charge(site)
    return site.build(
        Site, beside=["demand_charge"], battery=battery, converter=converter, demand_charge=charge
    )


def _demand_charge(site: Section) -> DemandCharge | list[DemandCharge] | None:
    """One table gives one charge, and an array of tables several."""
    given = site.get("demand_charge")
    if isinstance(given, list):
        tables = (dataclasses.replace(site, values={"demand_charge": values}) for values in given)
        return [table.table("demand_charge").build(DemandCharge) for table in tables]
    return None if given is None else site.table("demand_charge").build(DemandCharge)


def read_plant(case: Section, site: Site) -> Site | None:
    """The site with the cell that it really has, where that is not the one that plans are made for."""
    if "plant_cell" not in case:
        return None
    cell = _cell(case.table("plant_cell"), site.battery.cell)
    return dataclasses.replace(site, battery=dataclasses.replace(site.battery, cell=cell))


def _battery(case: Section) -> Battery:
    section = case.table("battery")
    if not section.pick(_DATASHEET):
        if "cell" not in case:
            raise case.error(
                f"the table [cell] is missing. Add it, or give [battery] {', '.join(_DATASHEET)}."
            )
        cell = _cell(case.table("cell"))
        return case.table("battery", required=True).build(Battery, cell=cell)
    section.allow([*_DATASHEET, *pack_options()])
    with section.blamed():
        battery = Battery.from_datasheet(**{key: section[key] for key in _DATASHEET} | section.values)
    changes = case.table("cell")
    if set(changes.values) - set(_ADJUSTMENTS):
        raise changes.error(
            f"[battery] has a datasheet's figures, so give only {', '.join(_ADJUSTMENTS)} here."
        )
    return dataclasses.replace(battery, cell=_cell(changes, battery.cell)) if changes.values else battery


def _cell(section: Section, default: Cell | None = None) -> Cell:
    section.allow(["name", "file", *_OCV, *LIMITS, *_ADJUSTMENTS, *TABLE_OPTIONS])
    with section.blamed():
        if section.pick(_OCV):
            points = _points(section, _OCV)
            beside = [*_OCV, *_ADJUSTMENTS, "file", *TABLE_OPTIONS]
            cell = section.build(Cell.from_ocv, beside=beside, **{key: points[key] for key in _OCV})
        else:
            cell = dataclasses.replace(_stored_cell(section, default), **section.pick(LIMITS))
        cell = dataclasses.replace(cell, **section.pick(DERATINGS)) if section.pick(DERATINGS) else cell
        cell = cell.aged(**section.pick(_AGEING)) if section.pick(_AGEING) else cell
        return cell.at(section["temperature_c"]) if "temperature_c" in section else cell


def _stored_cell(section: Section, default: Cell | None) -> Cell:
    section.allow(["name", "file", *LIMITS, *_ADJUSTMENTS])
    if "name" in section and "file" in section:
        raise section.error("give name or file, not both.")
    if "name" in section:
        return _from_catalogue(cells, section["name"])()
    if "file" in section:
        from ivqnlp.io.cell_file import read_cell

        return read_cell(section.file())
    if default is None:
        raise section.error(f"give a name ({', '.join(cells.__all__)}), a file, or {', '.join(_OCV)}.")
    return default


def _converter(section: Section) -> Converter:
    section.allow(["name", "file", "rated_kw", *_POINTS, "standby_kw", *_SLEEP, *TABLE_OPTIONS])
    with section.blamed():
        if "name" in section:
            return section.build(_from_catalogue(converters, section["name"]), beside=["name"])
        if "efficiency" not in section:
            raise section.error(f"give a name ({', '.join(converters.__all__)}), or efficiency.")
        points = dict(_points(section, _POINTS).values)
        for way in ("", "charge_"):
            if isinstance(constant := points.get(f"{way}efficiency"), int | float):
                points[f"{way}efficiency"] = [constant]
                points.setdefault(f"{way}load_fraction", [1.0])
        if "load_fraction" not in points:
            raise section.error("load_fraction is missing. Give one for each efficiency.")
        return section.build(Converter.from_efficiency, beside=[*points, "file", *TABLE_OPTIONS], **points)


def _points(section: Section, keys: tuple[str, ...]) -> Section:
    """The values of `keys`, where text names a column of the section's file."""
    points = section.pick(keys)
    columns = {key: name for key, name in points.items() if isinstance(name, str)}
    if bool(columns) != ("file" in section):
        raise section.error(f"give {keys[0]} and {keys[1]} as numbers, or as names of columns in a file.")
    if columns:
        from ivqnlp.io.tables.points import read_points
        from ivqnlp.io.tables.text_table import read_table

        table = read_table(section.file(), **section.pick(TABLE_OPTIONS))
        points |= read_points(table, columns, section["rated_kw"] if keys is _POINTS else None)
    return dataclasses.replace(section, values=points)


def _from_catalogue(catalogue: ModuleType, name: Any) -> Callable[..., Any]:
    check.reject_unknown("the catalogue", [check.instance("name", name, str)], catalogue.__all__, "entry")
    return getattr(catalogue, name)
