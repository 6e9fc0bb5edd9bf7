"""A measured voltage curve at constant current."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.temperature import checked_celsius

_SAME_RATE = 0.02  # the relative difference within which two currents are one rate


class Tail(NamedTuple):
    """The end of a charge, where the voltage is held and the current fades."""

    charge_ah: Floats
    current_a: Floats
    voltage_v: Floats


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
        temperature_c: That of the cell's surroundings, if known.
        tail: For a charge that ends at constant voltage: the charge, current and voltage of that part.
    """

    current_a: float
    charge_ah: Floats
    voltage_v: Floats
    label: str = ""
    _: KW_ONLY
    temperature_c: float | None = None
    tail: Tail | None = None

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
        if self.temperature_c is not None:
            self._store(temperature_c=checked_celsius("temperature_c", self.temperature_c))
        if self.tail is not None:
            self._store(tail=_checked_tail(self.tail))

    def __repr__(self) -> str:
        first, last = self.charge_ah[[0, -1]]
        return f"Curve({self.current_a:.4g} A, {first:.4g} to {last:.4g} Ah, {self.label!r})"


def _checked_tail(given: Any) -> Tail:
    if not isinstance(given, tuple | list) or len(given) != len(Tail._fields):
        raise InputError("tail must hold three lists: charge_ah, current_a and voltage_v.")
    tail = Tail(*(np.array(check.finite_floats("tail", values), ndmin=1) for values in given))
    if len(set(map(len, tail))) > 1 or len(tail.charge_ah) < 2:
        raise InputError("The three lists of tail must have one length, of at least two.")
    check.require_all("tail.current_a", tail.current_a, tail.current_a < 0.0, "A charge must be negative.")
    check.require_all("tail.voltage_v", tail.voltage_v, tail.voltage_v > 0.0, "It must be above 0.")
    rising = np.r_[True, np.diff(tail.charge_ah) > 0.0]
    check.require_all("tail.charge_ah", tail.charge_ah, rising, "It must rise from point to point.")
    for values in tail:
        values.flags.writeable = False
    return tail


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


def mean_current(rate: list[Curve]) -> float:
    return float(np.mean([curve.current_a for curve in rate]))


def mean_voltage(rate: list[Curve], charge_ah: Floats) -> Floats:
    """The mean over those repeats that reach each charge, and NaN where none does."""
    each = np.array([np.interp(charge_ah, c.charge_ah, c.voltage_v, np.nan, np.nan) for c in rate])
    with np.errstate(invalid="ignore"):
        return np.nansum(each, axis=0) / np.isfinite(each).sum(axis=0)


def charge_span(curves: list[Curve]) -> tuple[float, float]:
    return min(c.charge_ah[0] for c in curves), max(c.charge_ah[-1] for c in curves)


def charge_per_point(charge_ah: Floats) -> Floats:
    """The Ah that each point stands for. As weights, they undo a cycler's uneven sampling."""
    return np.diff(np.r_[charge_ah[0], (charge_ah[1:] + charge_ah[:-1]) / 2, charge_ah[-1]])
