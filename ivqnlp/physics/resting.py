"""The SOCs at which a battery can rest within its voltage limits."""

from ivqnlp._support.jit import inline, kernel
from ivqnlp.errors import InputError
from ivqnlp.model.battery import Battery
from ivqnlp.model.surface import voltage_table
from ivqnlp.splines.evaluation import surface_at
from ivqnlp.splines.tables import SurfaceTable

_PROBES = 1024
_BISECTIONS = 40


def resting_soc_range(battery: Battery) -> tuple[float, float]:
    cell = battery.cell
    table, limits = voltage_table(cell.voltage), (cell.capacity_ah, cell.min_voltage_v, cell.max_voltage_v)
    lowest = _first_allowed(table, limits, battery.min_soc, battery.max_soc)
    if lowest < 0.0:
        raise InputError(
            f"Between min_soc and max_soc the cell never rests within min_voltage_v ({cell.min_voltage_v:g}) "
            f"and max_voltage_v ({cell.max_voltage_v:g}). Widen one of the two ranges."
        )
    return lowest, max(lowest, _first_allowed(table, limits, battery.max_soc, battery.min_soc))


@kernel
def _first_allowed(
    table: SurfaceTable, limits: tuple[float, float, float], start: float, end: float
) -> float:
    """The first SOC on the way from `start` to `end` at which the cell may rest, or -1."""
    outside = start
    for probe in range(_PROBES + 1):
        inside = start + (end - start) * probe / _PROBES
        if _is_allowed(table, limits, inside):
            for _ in range(_BISECTIONS if probe else 0):
                middle = (outside + inside) / 2
                outside, inside = (
                    (outside, middle) if _is_allowed(table, limits, middle) else (middle, inside)
                )
            return inside
        outside = inside
    return -1.0


@inline
def _is_allowed(table: SurfaceTable, limits: tuple[float, float, float], soc: float) -> bool:
    capacity_ah, lowest_v, highest_v = limits
    return lowest_v <= surface_at(table, soc * capacity_ah, 0.0).value <= highest_v
