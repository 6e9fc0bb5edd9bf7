"""One cell: its voltage surface and its limits."""

import dataclasses
import functools
import warnings
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.derating import Derating, checked_derating, share_at
from ivqnlp.model.derived_surfaces import aged_surface, mean_ocv, ocv_surface
from ivqnlp.model.surface import VoltageSurface, surface_at_temperature
from ivqnlp.model.temperature import extrapolation_note, one_of_each_blend_c

LIMITS = (
    "capacity_ah",
    "min_voltage_v",
    "max_voltage_v",
    "nominal_voltage_v",
    "max_charge_current_a",
    "max_discharge_current_a",
)
DERATINGS = ("charge_derating", "discharge_derating")
_FIELDS = ("voltage", *LIMITS, *DERATINGS, "_derated_a")


@check.strict_fields
@dataclass(frozen=True)
class Cell(check.Frozen):
    """A cell whose charge runs from 0 to `capacity_ah` on its voltage surface.

    Attributes:
        voltage: Terminal voltage over charge and current.
        min_voltage_v, max_voltage_v: Limits on the terminal voltage, under load too.
        nominal_voltage_v: Turns charge into energy for the PE model and the end value (eq. 38).
        max_charge_current_a, max_discharge_current_a: Limits on the current, both positive. A limit of 0
            forbids charging or discharging.
        charge_derating, discharge_derating: Points of (°C, share of the current limit). `[(0, 0), (10, 1)]`
            allows no current in frost, and all of it from 10 °C. The limits above are given in full,
            and read back as the share at the surface's temperature.
    """

    voltage: VoltageSurface
    capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    nominal_voltage_v: float
    max_charge_current_a: float
    max_discharge_current_a: float
    _: KW_ONLY
    charge_derating: Derating = ()
    discharge_derating: Derating = ()
    # Each current limit in full and as derated, so that a copy of the cell can give the full one back.
    _derated_a: tuple[tuple[float, float], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        check.instance("voltage", self.voltage, VoltageSurface)
        self._store(**{name: check.number(name, getattr(self, name), above=0.0) for name in LIMITS[:-2]})
        self._store(**{name: check.number(name, getattr(self, name), at_least=0.0) for name in LIMITS[-2:]})
        self._store(**{name: checked_derating(name, getattr(self, name)) for name in DERATINGS})
        _derate(self)
        if not any(rated_currents_a(self)):
            raise InputError("max_charge_current_a and max_discharge_current_a are both 0. Raise one.")
        if self.min_voltage_v >= self.max_voltage_v:
            raise InputError(
                f"min_voltage_v ({self.min_voltage_v:g}) must be below "
                f"max_voltage_v ({self.max_voltage_v:g})."
            )
        _check_against_surface(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, tuple(getattr(self, name) for name in _FIELDS)

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, name) for name in _FIELDS))

    @classmethod
    @check.strict_keywords
    def from_ocv(
        cls,
        soc: Any,
        ocv_v: Any,
        resistance_ohm: Any,
        *,
        capacity_ah: float,
        min_voltage_v: float,
        max_voltage_v: float,
        max_charge_current_a: float,
        max_discharge_current_a: float,
        nominal_voltage_v: float | None = None,
    ) -> "Cell":
        """A cell whose voltage is the open-circuit voltage less resistance × current.

        A flat or straight curve is kept exactly. Any other is smoothed, within about 1 mV of its points.

        Args:
            soc: Fractions of `capacity_ah` from 0 to 1, in any order.
            ocv_v: The open-circuit voltage at each `soc`, or one number for a flat curve.
            resistance_ohm: One number, or one for each `soc`.
            nominal_voltage_v: By default the mean open-circuit voltage.
        """
        capacity_ah = check.number("capacity_ah", capacity_ah, above=0.0)
        charge_a = check.number("max_charge_current_a", max_charge_current_a, above=0.0)
        discharge_a = check.number("max_discharge_current_a", max_discharge_current_a, above=0.0)
        voltage = ocv_surface(soc, ocv_v, resistance_ohm, capacity_ah, charge_a, discharge_a)
        if nominal_voltage_v is None:
            nominal_voltage_v = mean_ocv(voltage, capacity_ah)
        return cls(
            voltage, capacity_ah, min_voltage_v, max_voltage_v, nominal_voltage_v, charge_a, discharge_a
        )

    @check.strict_keywords
    def aged(self, *, capacity_factor: float = 1.0, resistance_factor: float = 1.0) -> "Cell":
        """This cell with its capacity and its resistance multiplied. The limits stay as they are.

        The open-circuit voltage at each SOC is kept, and the drop from it under load is scaled.
        """
        capacity_factor = check.number("capacity_factor", capacity_factor, above=0.0, at_most=2.0)
        resistance_factor = check.number("resistance_factor", resistance_factor, above=0.0, at_most=20.0)
        voltage = aged_surface(self.voltage, capacity_factor, resistance_factor)
        return dataclasses.replace(self, voltage=voltage, capacity_ah=self.capacity_ah * capacity_factor)

    def at(self, temperature_c: float) -> "Cell":
        """This cell at another temperature: its surface, its capacity there, and its derated current limits.

        Between measured temperatures the surfaces are blended. Up to 10 °C beyond them, or 30 °C from a
        single one, the drop under load follows Arrhenius' law, with a `DataWarning`. Further is an error.
        """
        cell = cell_at(self, temperature_c)
        if note := extrapolation_note(cell.voltage._series, cell.voltage.temperature_c):
            warnings.warn(note, DataWarning, stacklevel=2)
        return cell


def cell_at(cell: Cell, temperature_c: float) -> Cell:
    """`Cell.at` without its warning."""
    voltage = surface_at_temperature(cell.voltage, temperature_c)
    capacity_ah = cell.capacity_ah * (voltage._spline.span(0)[1] / cell.voltage._spline.span(0)[1])
    result = _restore(*(getattr(cell, name) for name in _FIELDS))
    result._store(voltage=voltage, capacity_ah=capacity_ah)
    _derate(result)
    return result


def preparing_temperatures_c(cell: Cell) -> list[float]:
    """Temperatures whose cells need, between them, all that is cached for any other temperature."""
    return one_of_each_blend_c(cell.voltage._series)


def rated_currents_a(cell: Cell) -> tuple[float, float]:
    """The limits on charge and discharge before derating."""
    charge_a, discharge_a = cell.max_charge_current_a, cell.max_discharge_current_a
    if not cell._derated_a:
        return charge_a, discharge_a
    # A limit that differs from its derated value has just been replaced, and is the new rating.
    (full_charge_a, last_charge_a), (full_discharge_a, last_discharge_a) = cell._derated_a
    return (
        full_charge_a if charge_a == last_charge_a else charge_a,
        full_discharge_a if discharge_a == last_discharge_a else discharge_a,
    )


def _derate(cell: Cell) -> None:
    """Set the current limits of a cell that is being built, for its surface's temperature."""
    rated_a, celsius = rated_currents_a(cell), cell.voltage.temperature_c
    charge_a = rated_a[0] * share_at(cell.charge_derating, celsius)
    discharge_a = rated_a[1] * share_at(cell.discharge_derating, celsius)
    pairs = () if (charge_a, discharge_a) == rated_a else ((rated_a[0], charge_a), (rated_a[1], discharge_a))
    cell._store(max_charge_current_a=charge_a, max_discharge_current_a=discharge_a, _derated_a=pairs)


def _restore(*values: Any) -> Cell:
    """A cell from the fields of one that was checked, and warned of, when it was built."""
    cell = object.__new__(Cell)
    cell._store(**dict(zip(_FIELDS, values, strict=True)))
    return cell


def _check_against_surface(cell: Cell) -> None:
    spline = cell.voltage._spline
    lowest, highest = spline.coefficients.min(), spline.coefficients.max()
    for name, wrong in (
        ("min_voltage_v", cell.min_voltage_v > highest),
        ("max_voltage_v", cell.max_voltage_v < lowest),
        ("nominal_voltage_v", not lowest / 2 < cell.nominal_voltage_v < 2 * highest),
    ):
        if wrong:
            raise InputError(
                f"{name} is {getattr(cell, name):g}, but the surface lies within {lowest:.3g} to "
                f"{highest:.3g} V. Give the figure for one cell, in volts."
            )
    (empty_ah, full_ah), (charging_a, discharging_a) = spline.span(0), spline.span(1)
    straight = spline.coefficients.shape[1] == 2  # in current, so its tangent is the surface itself
    for name, beyond in (
        ("capacity_ah", max(empty_ah, cell.capacity_ah - full_ah) > 0.02 * cell.capacity_ah),
        ("max_charge_current_a", cell.max_charge_current_a > -1.02 * charging_a and not straight),
        ("max_discharge_current_a", cell.max_discharge_current_a > 1.02 * discharging_a and not straight),
    ):
        if beyond:
            warnings.warn(
                f"{name} is {getattr(cell, name):g}, so the cell reaches beyond its {cell.voltage}. "
                "The voltage there is extrapolated along the tangent.",
                DataWarning,
                stacklevel=5,
            )
