"""Terminal voltage by charge and power, derived from the voltage by charge and current.

A converter holds power, not current, through a step. With v(q, p) in a table, the energy of such a step
is the exact integral of v over q, and the voltage at either end is one look-up.

Choosing the grid is most of the work. One grid serves a cell between two temperatures, under any derating, so
that a change of temperature only fills it anew.
"""

import functools
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Flags, Floats
from ivqnlp.errors import InputError
from ivqnlp.model.cell import Cell, rated_currents_a
from ivqnlp.model.surface import blended_table, surface_blend, voltage_table
from ivqnlp.model.temperature import Blend
from ivqnlp.physics.held_power import DEEPEST_SAG, voltage_at_power
from ivqnlp.splines.evaluation import surface_at, surface_values
from ivqnlp.splines.interpolation import (
    Interpolator,
    interpolated_surface,
    interpolating_matrix,
    interpolator,
)
from ivqnlp.splines.packed import PackedSpline
from ivqnlp.splines.tables import SurfaceTable

_TOLERANCE = 2.5e-6  # of nominal voltage: 10 µV
_WORST_ACCEPTED = 5e-5
_REFINEMENTS = 7
_POWER_MARGIN = 1.1
_LEAST_SIDE = 0.1  # A forbidden direction still gets this share of the other's width in the table.
_JUDGED_SHARES = (0.0, 0.35, 0.7, 1.0)  # of the way from one temperature to the next


class _Scope(NamedTuple):
    """The cells that one grid serves: every blend of two splines, within these limits."""

    first: PackedSpline
    second: PackedSpline
    used_share: float  # the capacity over the charge at which the spline ends
    min_voltage_v: float
    max_voltage_v: float
    nominal_voltage_v: float
    charge_a: float
    discharge_a: float


class _Grid(NamedTuple):
    soc: Interpolator
    power_w: Interpolator


def power_range_w(cell: Cell) -> tuple[float, float]:
    """Charge and discharge power per cell that lie safely beyond all that the limits allow."""
    volts = _POWER_MARGIN * min(
        cell.max_voltage_v, float(cell.voltage(cell.capacity_ah, -cell.max_charge_current_a))
    )
    return -volts * cell.max_charge_current_a, volts * cell.max_discharge_current_a


def power_table(cell: Cell, unit_ah: float = 1.0, unit_w: float = 1.0, unit_v: float = 1.0) -> SurfaceTable:
    """Voltage over charge and power, in these units. It matches the cell within its limits."""
    soc, power_w = power_grid(cell)
    volts = voltage_at_power(voltage_table(cell.voltage), cell.capacity_ah * soc.points, power_w.points)
    return interpolated_surface(soc, power_w, volts / unit_v, unit_ah / cell.capacity_ah, unit_w)


def power_grid(cell: Cell) -> _Grid:
    """The grid that the cell shares with its other temperatures, or else one of its own. Both are cached."""
    blend = surface_blend(cell.voltage)
    spline = blend.spline
    used_share = round(cell.capacity_ah / spline.span(0)[1], 11)  # The same at every temperature.
    voltages_v = cell.min_voltage_v, cell.max_voltage_v, cell.nominal_voltage_v
    currents_a = cell.max_charge_current_a, cell.max_discharge_current_a
    grid = _grid_or_refusal(
        _Scope(blend.first, blend.second, used_share, *voltages_v, *rated_currents_a(cell))
    )
    if isinstance(grid, str):  # The fault may lie at another temperature, or at a current that is derated.
        currents_a = currents_a if any(currents_a) else (1e-3 * cell.capacity_ah,) * 2
        grid = _grid_or_refusal(_Scope(spline, spline, used_share, *voltages_v, *currents_a))
    if isinstance(grid, str):
        raise InputError(grid)
    return grid


@functools.lru_cache(maxsize=128)
def _grid_or_refusal(scope: _Scope) -> _Grid | str:
    try:
        return _refined_grid(scope)
    except InputError as error:
        return str(error)


def _refined_grid(scope: _Scope) -> _Grid:
    shares = (0.0,) if scope.first == scope.second else _JUDGED_SHARES
    blends = [Blend(scope.first, scope.second, share) for share in shares]
    cells = [(blended_table(blend), scope.used_share * blend.spline.span(0)[1]) for blend in blends]
    socs, powers = _coarse_grid(scope, cells)
    for _ in range(_REFINEMENTS):
        grid_points = socs, powers
        fine_socs, fine_powers = _bisected(socs), _bisected(powers)
        along_soc, along_power = (
            interpolating_matrix(socs, fine_socs),
            interpolating_matrix(powers, fine_powers),
        )
        near_error = allowed_error = np.zeros((len(fine_socs), len(fine_powers)))
        for table, capacity_ah in cells:
            volts, allowed = _checked_voltage(scope, table, capacity_ah * fine_socs, fine_powers)
            error = np.abs(along_soc @ volts[::2, ::2] @ along_power.T - volts) / scope.nominal_voltage_v
            near_error = np.maximum(near_error, error * _with_neighbours(allowed))
            allowed_error = np.maximum(allowed_error, error * allowed)
        rough_socs = near_error[1::2, ::2].max(axis=1) > _TOLERANCE
        rough_powers = near_error[::2, 1::2].max(axis=0) > _TOLERANCE
        if not (rough_socs.any() or rough_powers.any()):
            break
        socs = np.union1d(socs, fine_socs[1::2][rough_socs])
        powers = np.union1d(powers, fine_powers[1::2][rough_powers])

    if not allowed_error.max() <= _WORST_ACCEPTED:
        where = capacity_ah * fine_socs[np.argmax(near_error.max(axis=1))]
        raise InputError(
            f"The cell's voltage near {where:.3g} Ah is too rough to plan on at constant power. "
            "Fit it more smoothly, or narrow the cell's limits."
        )
    return _Grid(*map(interpolator, grid_points))


def _coarse_grid(scope: _Scope, cells: list[tuple[SurfaceTable, float]]) -> tuple[Floats, Floats]:
    table, capacity_ah = cells[0]
    breaks = table.x.origins[1:-1] / capacity_ah
    inside = breaks[(breaks > 1e-6) & (breaks < 1 - 1e-6)]
    socs = _bisected(np.r_[0.0, inside, 1.0], times=1 if len(inside) > 2 else 3)
    full_v = max(surface_at(table, full_ah, -scope.charge_a).value for table, full_ah in cells)
    volts = _POWER_MARGIN * min(scope.max_voltage_v, full_v)
    charge_a = scope.charge_a or _LEAST_SIDE * scope.discharge_a
    discharge_a = scope.discharge_a or _LEAST_SIDE * scope.charge_a
    return socs, volts * np.r_[np.linspace(-charge_a, 0.0, 5)[:-1], np.linspace(0.0, discharge_a, 9)]


def _checked_voltage(
    scope: _Scope, table: SurfaceTable, charge: Floats, power: Floats
) -> tuple[Floats, Flags]:
    """The voltage on a grid, and which points keep the cell's limits."""
    resting = np.empty(len(charge))
    surface_values(table, charge, np.zeros(len(charge)), resting)
    if resting.min() <= 0.0:
        where = charge[np.argmin(resting)]
        raise InputError(f"The cell's open-circuit voltage is not above 0 at {where:.3g} Ah. Refit it.")
    volts = voltage_at_power(table, charge, power)
    allowed = (
        ((volts >= scope.min_voltage_v) | (power <= 0.0))
        & ((volts <= scope.max_voltage_v) | (power >= 0.0))
        & (power <= scope.discharge_a * volts)
        & (power >= -scope.charge_a * volts)
    )
    too_deep = allowed & (volts < DEEPEST_SAG * resting[:, None])
    if too_deep.any():
        floor = DEEPEST_SAG * resting[too_deep.any(axis=1)].max()
        raise InputError(
            f"Within its limits the cell sags below {DEEPEST_SAG:.0%} of its open-circuit voltage, near its "
            f"maximum power. Raise min_voltage_v to {floor + 0.01:.2f} or lower max_discharge_current_a."
        )
    return volts, allowed


def _bisected(points: Floats, times: int = 1) -> Floats:
    return np.interp(np.arange(2**times * (len(points) - 1) + 1) / 2**times, np.arange(len(points)), points)


def _with_neighbours(mask: Flags) -> Flags:
    """The limits run between grid points, so the table must also be right just beyond them."""
    padded = np.pad(mask, 1)
    return mask | padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
