"""A measured voltage curve at constant current."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError

_SAME_RATE = 0.02  # the relative difference within which two currents are one rate


@check.strict_fields
@dataclass(frozen=True, eq=False, repr=False)
class Curve(check.Frozen):
    """One charge or discharge at constant current. `read_curves` cuts them from cycler exports.

    Attributes:
        current_a: One number. Discharge is positive, and 0 makes an open-circuit curve.
        charge_ah: The charge in the cell at each point, on an axis that all curves of a fit share.
            Points are kept in rising order, with those at the same charge averaged.
        voltage_v: The terminal voltage at each point.
        label: Where the curve comes from.
    """

    current_a: float
    charge_ah: Floats
    voltage_v: Floats
    label: str = ""

    def __post_init__(self) -> None:
        charge = np.atleast_1d(check.finite_floats("charge_ah", self.charge_ah))
        voltage = np.atleast_1d(check.finite_floats("voltage_v", self.voltage_v))
        if len(charge) != len(voltage):
            raise InputError(f"charge_ah has {len(charge)} values and voltage_v {len(voltage)}.")
        check.require_all("voltage_v", voltage, voltage > 0.0, "It must be above 0.")
        charge, group, repeats = np.unique(charge, return_inverse=True, return_counts=True)
        if len(charge) < 2:
            raise InputError("charge_ah needs at least two different values.")
        voltage = np.bincount(group, voltage) / repeats
        charge.flags.writeable = voltage.flags.writeable = False
        check.instance("label", self.label, str)
        self._store(current_a=check.number("current_a", self.current_a), charge_ah=charge, voltage_v=voltage)

    def __repr__(self) -> str:
        first, last = self.charge_ah[[0, -1]]
        return f"Curve({self.current_a:.4g} A, {first:.4g} to {last:.4g} Ah, {self.label!r})"


def checked_curves(curves: Any) -> list[Curve]:
    found = list(curves) if isinstance(curves, Iterable) else []
    if not found or not all(isinstance(curve, Curve) for curve in found):
        raise InputError("curves must be a list of Curve, as read_curves gives.")
    return found


def by_rate(curves: list[Curve]) -> list[list[Curve]]:
    """The curves in groups of one current, from the fastest charge to the fastest discharge."""
    groups: list[list[Curve]] = []
    for curve in sorted(curves, key=lambda curve: curve.current_a):
        if groups and curve.current_a - groups[-1][0].current_a <= _SAME_RATE * abs(curve.current_a):
            groups[-1].append(curve)
        else:
            groups.append([curve])
    return groups


def charge_per_point(curve: Curve) -> Floats:
    """The Ah that each point stands for. As weights, they undo a cycler's uneven sampling."""
    charge = curve.charge_ah
    return np.diff(np.r_[charge[0], (charge[1:] + charge[:-1]) / 2, charge[-1]])
