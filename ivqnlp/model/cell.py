"""One cell: its voltage surface and its limits."""

import dataclasses
import functools
import warnings
from dataclasses import dataclass
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.derived_surfaces import aged_surface, mean_ocv, ocv_surface
from ivqnlp.model.surface import VoltageSurface

LIMITS = (
    "capacity_ah",
    "min_voltage_v",
    "max_voltage_v",
    "nominal_voltage_v",
    "max_charge_current_a",
    "max_discharge_current_a",
)


@check.strict_fields
@dataclass(frozen=True)
class Cell(check.Frozen):
    """A cell whose charge runs from 0 to `capacity_ah` on its voltage surface.

    Attributes:
        voltage: Terminal voltage over charge and current.
        min_voltage_v, max_voltage_v: Limits on the terminal voltage, under load too.
        nominal_voltage_v: Turns charge into energy for the PE model and the end value (eq. 38).
        max_charge_current_a, max_discharge_current_a: Limits on the current, both positive.
    """

    voltage: VoltageSurface
    capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    nominal_voltage_v: float
    max_charge_current_a: float
    max_discharge_current_a: float

    def __post_init__(self) -> None:
        check.instance("voltage", self.voltage, VoltageSurface)
        self._store(**{name: check.number(name, getattr(self, name), above=0.0) for name in LIMITS})
        if self.min_voltage_v >= self.max_voltage_v:
            raise InputError(
                f"min_voltage_v ({self.min_voltage_v:g}) must be below "
                f"max_voltage_v ({self.max_voltage_v:g})."
            )
        _check_against_surface(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.voltage, *(getattr(self, name) for name in LIMITS))

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.voltage, *(getattr(self, name) for name in LIMITS)))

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


def _restore(voltage: VoltageSurface, *limits: float) -> Cell:
    """Unpickle a cell, which was checked, and warned of, when it was built."""
    cell = object.__new__(Cell)
    cell._store(voltage=voltage, **dict(zip(LIMITS, limits, strict=True)))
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
