"""A cell as plain lists and numbers: the content of a cell file."""

from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.model.cell import LIMITS, Cell
from ivqnlp.model.surface import VoltageSurface

FORMAT = "ivqnlp-cell"
VERSION = 1
_SURFACE_KEYS = ("charge_knots_ah", "current_knots_a", "coefficients_v", "degrees")


def cell_to_record(cell: Cell, source: str = "") -> dict[str, Any]:
    spline = cell.voltage._spline
    surface = [*(knots.tolist() for knots in spline.knots), spline.coefficients.tolist(), spline.degrees]
    return {
        "format": FORMAT,
        "version": VERSION,
        "source": source,
        **{name: getattr(cell, name) for name in LIMITS},
        "voltage": dict(zip(_SURFACE_KEYS, surface, strict=True)),
    }


def cell_from_record(record: Any) -> Cell:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f'This is not a cell file: it lacks "format": "{FORMAT}". `ivqnlp fit` writes one.')
    if (version := check.count("version", record.get("version"))) > VERSION:
        raise InputError(f"The cell file has version {version}; this ivqnlp reads {VERSION}. Upgrade ivqnlp.")
    _require_keys("The cell file", record, (*LIMITS, "voltage"), ("format", "version", "source"))
    surface = check.instance("voltage", record["voltage"], dict)
    _require_keys('The cell file\'s "voltage"', surface, _SURFACE_KEYS)
    *arrays, degrees = (surface[key] for key in _SURFACE_KEYS)
    if not isinstance(degrees, list | tuple) or len(degrees) != 2:
        raise InputError("degrees must be a list of two: one for charge, one for current.")
    return Cell(VoltageSurface.from_scipy([*arrays, *degrees]), *(record[name] for name in LIMITS))


def _require_keys(
    where: str, record: dict[str, Any], needed: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    check.reject_unknown(where, record, needed + optional, "key")
    for key in needed:
        if key not in record:
            raise InputError(f"{where} lacks the key {key!r}.")
