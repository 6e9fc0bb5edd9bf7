"""The converter between the DC and the AC bus (eqs. 13 and 15)."""

import functools

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, kernel
from ivqnlp._support.lanes import Lanes
from ivqnlp.model.converter import Converter, loss_table
from ivqnlp.splines.evaluation import CurvePoint, curve_at
from ivqnlp.splines.tables import CurveTable

_UNNOTICED_FALL = 1e-6


@inline
def dc_power_for(loss: CurveTable, ac: float) -> CurvePoint:
    """What the converter takes from the DC bus to give `ac`, with derivatives."""
    lost = curve_at(loss, ac)
    return CurvePoint(ac + lost.value, 1.0 + lost.slope, lost.curvature)


@inline
def ac_power_for(loss: CurveTable, dc: float) -> float:
    """The inverse of `dc_power_for`, by Newton's method."""
    ac = dc
    for _ in range(30):
        taken = dc_power_for(loss, ac)
        change = (taken.value - dc) / taken.slope
        ac -= change
        if abs(change) <= 1e-8 * (abs(ac) + abs(dc)):  # The error left is near the square of this.
            break
    return ac


@inline
def rough_ac_power_for(loss: CurveTable, dc: Lanes) -> Lanes:
    """`ac_power_for` of four powers at once, to about six digits."""
    ac = dc
    for _ in range(2):
        taken = dc_power_for(loss, ac)
        ac = ac - (taken.value - dc) / taken.slope
    return ac


def is_convex(loss: CurveTable, rated_kw: float) -> bool:
    """Whether the loss's slope never falls noticeably within the rating.

    If it does, plans have local optima.
    """
    origins, pieces = loss.x.origins[:-1], loss.coefficients
    widths = np.diff(origins, append=origins[-1])
    slopes = np.c_[pieces[:, 1], pieces[:, 1] + widths * (2 * pieces[:, 2] + 3 * widths * pieces[:, 3])]
    least_curvature = 2 * pieces[:, 2] + np.minimum(6 * widths * pieces[:, 3], 0.0)
    within = (origins < rated_kw) & (origins + widths > -rated_kw)
    falls = np.r_[-(least_curvature * widths)[within], -np.diff(slopes[within].ravel())]
    return bool(falls.max() < _UNNOTICED_FALL)


@functools.lru_cache(maxsize=32)  # A controller asks again at each change of temperature.
def standby_kw(converter: Converter) -> float:
    """What the converter draws from the AC bus while it is on and its DC side carries nothing."""
    return max(-float(ac_power_for(loss_table(converter), 0.0)), 0.0)


@kernel
def ac_powers_for(loss: CurveTable, dc: Floats, ac: Floats) -> None:
    """Fill `ac` with `ac_power_for` of each `dc`."""
    for k in range(len(dc)):
        ac[k] = ac_power_for(loss, dc[k])
