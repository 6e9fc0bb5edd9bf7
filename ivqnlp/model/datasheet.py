"""A cell for a pack of which only the chemistry, energy, power and efficiency are known.

Its voltage is the chemistry's open-circuit curve less a drop that depends on the current alone. The drop, the
capacity and the current limits are sized so that a cycle returns the datasheet's figures.
"""

import functools
import json
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.cell import Cell
from ivqnlp.model.derived_surfaces import CURRENT_MARGIN
from ivqnlp.model.surface import VoltageSurface
from ivqnlp.splines.bspline import DEGREE, Spline, clamped
from ivqnlp.splines.packed import pack


class Chemistry(NamedTuple):
    series: int  # as in a pack of about 51 V
    min_voltage_v: float
    max_voltage_v: float


CHEMISTRIES = {"lfp": Chemistry(16, 2.5, 3.65), "nmc": Chemistry(14, 2.5, 4.2)}

_RATED_AT = 0.5  # The datasheet's energy and efficiency are met at this share of max_kw.
_LOWEST_EFFICIENCY = 0.6
_LONGEST_H, _SHORTEST_H = 200.0, 1 / 60  # A discharge at max_kw outside these times points to a wrong unit.
# A datasheet gives one efficiency for all powers. So most of the drop is a step around zero current, like the
# hysteresis of a real cell. Resistance makes this share of it, but costs at most this much of a round trip.
_RESISTIVE_SHARE, _MOST_RESISTIVE_LOSS = 1 / 3, 0.004
_STEP_WIDTH = 0.02  # as a share of the current limit
_BREAKS = np.geomspace(0.015, CURRENT_MARGIN, 11)  # of the drop's spline, in the same unit
_CURRENT_KNOTS = clamped(np.r_[-_BREAKS[::-1], 0.0, _BREAKS])
_SOC = (np.arange(200) + 0.5) / 200
_PASSES = 30  # Each pass of the fixed-point iterations below gains about a digit.


def datasheet_cell(chemistry: Any, usable_kwh: Any, max_kw: Any, efficiency: Any) -> tuple[Cell, int]:
    """One cell, and how many of them in series make the pack."""
    name = check.choice(
        "chemistry", chemistry.lower() if isinstance(chemistry, str) else chemistry, CHEMISTRIES
    )
    usable_kwh = check.number("usable_kwh", usable_kwh, at_least=1e-6, at_most=1e9)
    max_kw = check.number("max_kw", max_kw, above=0.0)
    if not _SHORTEST_H <= usable_kwh / max_kw <= _LONGEST_H:
        suspect = "usable_kwh in Wh" if usable_kwh > max_kw else "max_kw in W"
        raise InputError(
            f"usable_kwh ({usable_kwh:g}) and max_kw ({max_kw:g}) make a discharge of "
            f"{usable_kwh / max_kw:.3g} h. Is {suspect}? Give them in kWh and kW."
        )
    efficiency = check.fraction("round_trip_efficiency", efficiency)
    check.number("round_trip_efficiency", efficiency, at_least=_LOWEST_EFFICIENCY)
    series = CHEMISTRIES[name].series
    return _cell(name, 1000 * usable_kwh / series, 1000 * max_kw / series, efficiency), series


@functools.lru_cache(maxsize=64)
def _cell(name: str, energy_wh: float, power_w: float, efficiency: float) -> Cell:
    ocv = _ocv(name)
    resting_v, full_v = ocv(_SOC), ocv.c[-1]
    # The drop is a spline over current as a share of the discharge limit, which is `size_v` times this shape.
    shape = Spline(_CURRENT_KNOTS, _drop_shape(1.0 - efficiency), DEGREE)
    size_v = resting_v.mean() * (1.0 - efficiency) / (1.0 + efficiency)
    cycle_v = np.array([resting_v, resting_v])  # in the rated discharge and the rated charge
    charge_share = 1.0
    for _ in range(_PASSES):
        # Power peaks where the cell is full, so that is where the current limits must give max_kw.
        limit_a = power_w / (full_v - size_v * shape(1.0))
        charge_share = power_w / limit_a / (full_v - size_v * shape(-charge_share))
        drop = shape([[_RATED_AT], [-_RATED_AT]] * (power_w / limit_a / cycle_v))
        out, back = drop.mean(axis=1)
        size_v = resting_v.mean() * (1.0 - efficiency) / (out - efficiency * back)
        cycle_v = resting_v - size_v * drop

    capacity_ah = energy_wh / cycle_v[0].mean()
    coefficients = ocv.c[:, None] - size_v * shape.c
    knots = [ocv.t * capacity_ah, _CURRENT_KNOTS * limit_a]
    return Cell(
        VoltageSurface(pack(knots, coefficients, [DEGREE, DEGREE])),
        capacity_ah,
        # The figures hold over the whole usable range, so no voltage limit may cut into it.
        min(CHEMISTRIES[name].min_voltage_v, 0.99 * coefficients.min()),
        max(CHEMISTRIES[name].max_voltage_v, 1.01 * coefficients.max()),
        resting_v.mean(),
        charge_share * limit_a,
        limit_a,
    )


def _drop_shape(loss: float) -> Floats:
    """Spline coefficients of a drop that is about 1 at the rated power, and whose power loss is convex."""
    resistive = min(_RESISTIVE_SHARE, _MOST_RESISTIVE_LOSS / max(loss, _MOST_RESISTIVE_LOSS))
    # Values at the means of the knots, taken as coefficients, give a spline that rises as they do.
    share = np.convolve(_CURRENT_KNOTS[1:-1], np.full(DEGREE, 1 / DEGREE), "valid")
    step = share / (np.hypot(share, _STEP_WIDTH) + _STEP_WIDTH)
    return (1.0 - resistive) * step + resistive * share / _RATED_AT


@functools.cache
def _ocv(name: str) -> Spline:
    """Open-circuit volts over the usable SOC. scripts/fit_chemistries.py writes the file."""
    record = json.loads(resources.files(__package__).joinpath("chemistries.json").read_text("utf-8"))[name]
    return Spline(np.array(record["knots"]), np.array(record["ocv_v"]), DEGREE)
