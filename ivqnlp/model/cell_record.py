"""A cell as plain lists and numbers: the content of a cell file."""

from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.cell import DERATINGS, LIMITS, Cell, rated_currents_a
from ivqnlp.model.surface import measured_surface
from ivqnlp.model.temperature import ROOM_C, checked_celsius
from ivqnlp.splines.packed import PackedSpline

FORMAT = "ivqnlp-cell"
VERSION = 2
_SURFACE_KEYS = ("charge_knots_ah", "current_knots_a", "coefficients_v", "degrees")


def cell_to_record(cell: Cell, source: str = "") -> dict[str, Any]:
    """The oldest version that holds the whole cell, so that earlier releases can open the file."""
    voltage = cell.voltage
    record = {"format": FORMAT, "version": 1, "source": source} | {
        name: getattr(cell, name) for name in LIMITS
    }
    record |= zip(LIMITS[-2:], rated_currents_a(cell), strict=True)
    optional = {name: getattr(cell, name) for name in DERATINGS if getattr(cell, name)}
    if not optional and {voltage.temperature_c, *voltage.measured_c} == {ROOM_C}:
        return record | {"voltage": _spline_record(voltage._spline)}
    splines = [{"temperature_c": celsius} | _spline_record(spline) for celsius, spline in voltage._series]
    return record | {"version": 2, "temperature_c": voltage.temperature_c, **optional, "voltage": splines}


def cell_from_record(record: Any) -> Cell:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f'This is not a cell file: it lacks "format": "{FORMAT}". `ivqnlp fit` writes one.')
    if (version := check.count("version", record.get("version"))) > VERSION:
        raise InputError(
            f"The cell file has version {version}; this ivqnlp reads up to {VERSION}. Upgrade ivqnlp."
        )
    needed, optional = ((), ()) if version == 1 else (("temperature_c",), DERATINGS)
    _require_keys(
        "The cell file", record, (*LIMITS, "voltage", *needed), ("format", "version", "source", *optional)
    )
    splines = {ROOM_C: _spline(record["voltage"])} if version == 1 else _splines(record["voltage"])
    return Cell(
        measured_surface(splines, record.get("temperature_c", ROOM_C)),
        *(record[name] for name in LIMITS),
        **{name: record.get(name, ()) for name in DERATINGS},
    )


def _spline_record(spline: PackedSpline) -> dict[str, Any]:
    values = [*(knots.tolist() for knots in spline.knots), spline.coefficients.tolist(), spline.degrees]
    return dict(zip(_SURFACE_KEYS, values, strict=True))


def _splines(records: Any) -> dict[float, list[Any]]:
    splines = {}
    for record in check.instance("voltage", records, list):
        spline = _spline(record, "temperature_c")
        splines[checked_celsius("temperature_c", record["temperature_c"])] = spline
    if not 0 < len(splines) == len(records):
        raise InputError("voltage must list at least one spline, and each at a temperature_c of its own.")
    return splines


def _spline(record: Any, *other_keys: str) -> list[Any]:
    """A spline as `bisplrep` would give it."""
    check.instance("voltage", record, dict)
    _require_keys('The cell file\'s "voltage"', record, _SURFACE_KEYS + other_keys)
    *arrays, degrees = (record[key] for key in _SURFACE_KEYS)
    if not isinstance(degrees, list | tuple) or len(degrees) != 2:
        raise InputError("degrees must be a list of two: one for charge, one for current.")
    return [*arrays, *degrees]


def _require_keys(
    where: str, record: dict[str, Any], needed: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    check.reject_unknown(where, record, needed + optional, "key")
    for key in needed:
        if key not in record:
            raise InputError(f"{where} lacks the key {key!r}.")
