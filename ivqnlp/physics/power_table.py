"""Terminal voltage by charge and power, derived from the voltage by charge and current.

A converter holds power, not current, through a step. With v(q, p) in a table, the energy of such a step
is the exact integral of v over q, and the voltage at either end is one look-up.
"""

import functools

import numpy as np

from ivqnlp._support.arrays import Flags, Floats
from ivqnlp.errors import InputError
from ivqnlp.model.cell import Cell
from ivqnlp.model.surface import voltage_table
from ivqnlp.splines.tables import SurfaceTable, surface_table

_TOLERANCE = 2.5e-6  # of nominal voltage: 10 µV
_WORST_ACCEPTED = 5e-5
_REFINEMENTS = 7
_POWER_MARGIN = 1.1
# Towards half its open-circuit voltage a cell reaches its maximum power, where v(q, p) ends. Below this
# share the table is a smooth continuation instead, which no plan within the limits reaches.
_DEEPEST_SAG = 0.6
_BLEND = 0.1


def power_range_w(cell: Cell) -> tuple[float, float]:
    """Charge and discharge power per cell that lie safely beyond all that the limits allow."""
    volts = _POWER_MARGIN * min(
        cell.max_voltage_v, float(cell.voltage(cell.capacity_ah, -cell.max_charge_current_a))
    )
    return -volts * cell.max_charge_current_a, volts * cell.max_discharge_current_a


@functools.lru_cache(maxsize=32)
def power_table(cell: Cell) -> SurfaceTable:
    """Volts over (charge_ah, power_w), refined until it matches the cell within its limits."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    breaks = voltage_table(cell.voltage).x.origins[1:-1]
    inside = breaks[(breaks > 1e-6 * cell.capacity_ah) & (breaks < (1 - 1e-6) * cell.capacity_ah)]
    charges = _bisected(np.r_[0.0, inside, cell.capacity_ah], times=1 if len(inside) > 2 else 3)
    lowest, highest = power_range_w(cell)
    powers = np.r_[np.linspace(lowest, 0.0, 5)[:-1], np.linspace(0.0, highest, 9)]

    for _ in range(_REFINEMENTS):
        fine_charges, fine_powers = _bisected(charges), _bisected(powers)
        volts, allowed = _voltage_at_power(cell, fine_charges[:, None], fine_powers[None, :])
        along_power = make_interp_spline(powers, volts[::2, ::2].T)
        along_charge = make_interp_spline(charges, along_power.c.T)
        spline = NdBSpline((along_charge.t, along_power.t), along_charge.c, 3)
        fitted = type(along_power)(along_power.t, along_charge(fine_charges).T, 3)(fine_powers).T
        error = np.abs(fitted - volts) * _with_neighbours(allowed) / cell.nominal_voltage_v
        rough_charges = error[1::2, ::2].max(axis=1) > _TOLERANCE
        rough_powers = error[::2, 1::2].max(axis=0) > _TOLERANCE
        if not (rough_charges.any() or rough_powers.any()):
            break
        charges = np.union1d(charges, fine_charges[1::2][rough_charges])
        powers = np.union1d(powers, fine_powers[1::2][rough_powers])

    if not (error * allowed).max() <= _WORST_ACCEPTED:
        where = fine_charges[np.argmax(error.max(axis=1))]
        raise InputError(
            f"The cell's voltage near {where:.3g} Ah is too rough to plan on at constant power. "
            "Fit it more smoothly, or narrow the cell's limits."
        )
    return surface_table(spline)


def _voltage_at_power(cell: Cell, charge: Floats, power: Floats) -> tuple[Floats, Flags]:
    """Solve v = f(q, p / v) on a grid; also say which points keep the cell's limits."""
    resting = cell.voltage(charge, 0.0)
    if resting.min() <= 0.0:
        where = charge.flat[np.argmin(resting)]
        raise InputError(f"The cell's open-circuit voltage is not above 0 at {where:.3g} Ah. Refit it.")

    def mismatch(volts: Floats) -> Floats:
        return volts - cell.voltage(charge, power / (resting * _floored(volts / resting)))

    # The secant method: the mismatch is nearly linear in v.
    previous = resting + 0.0 * power
    previous_error = mismatch(previous)
    volts = previous - previous_error
    for _ in range(60):
        error = mismatch(volts)
        if np.abs(error).max() < 1e-11:
            break
        change = volts - previous
        slope = np.divide(error - previous_error, change, out=np.ones_like(volts), where=change != 0.0)
        previous, previous_error = volts, error
        volts = volts - error / np.clip(slope, 0.2, 5.0)

    allowed = (
        ((volts >= cell.min_voltage_v) | (power <= 0.0))
        & ((volts <= cell.max_voltage_v) | (power >= 0.0))
        & (power <= cell.max_discharge_current_a * volts)
        & (power >= -cell.max_charge_current_a * volts)
    )
    too_deep = allowed & (volts < _DEEPEST_SAG * resting)
    if too_deep.any():
        floor = _DEEPEST_SAG * resting[too_deep.any(axis=1)].max()
        raise InputError(
            f"Within its limits the cell sags below {_DEEPEST_SAG:.0%} of its open-circuit voltage, near its "
            f"maximum power. Raise min_voltage_v to {floor + 0.01:.2f} or lower max_discharge_current_a."
        )
    return volts, allowed


def _floored(share: Floats) -> Floats:
    """`share` itself down to the deepest sag; below that it levels off with two continuous derivatives."""
    depth = np.clip((_DEEPEST_SAG - share) / _BLEND, 0.0, 1.0)
    return np.maximum(share, _DEEPEST_SAG - _BLEND) + _BLEND * depth**3 * (1.0 - depth / 2.0)


def _bisected(points: Floats, times: int = 1) -> Floats:
    return np.interp(np.arange(2**times * (len(points) - 1) + 1) / 2**times, np.arange(len(points)), points)


def _with_neighbours(mask: Flags) -> Flags:
    """The limits run between grid points, so the table must also be right just beyond them."""
    padded = np.pad(mask, 1)
    return mask | padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
