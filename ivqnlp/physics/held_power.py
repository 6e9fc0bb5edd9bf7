"""A cell's terminal voltage when a power is drawn: the root of v = f(q, p / v)."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, kernel
from ivqnlp.splines.evaluation import surface_at
from ivqnlp.splines.tables import SurfaceTable

# Towards half its open-circuit voltage a cell reaches its maximum power, where v(q, p) ends. Below this
# share the result is a smooth continuation instead, which no plan within the limits reaches.
DEEPEST_SAG = 0.6
_BLEND = 0.1
_TOLERANCE_V = 1e-11
_LAST_STEP_V = 1e-4  # From within this, one more full step of Newton's method errs by under 0.1 µV.
_MOST_ITERATIONS = 60


def voltage_at_power(table: SurfaceTable, charge_ah: Floats, power_w: Floats) -> Floats:
    """Volts, with a row for each charge and a column for each power."""
    volts = np.empty((len(charge_ah), len(power_w)))
    _solve(table, charge_ah, power_w, volts)
    return volts


@kernel
def _solve(table: SurfaceTable, charge_ah: Floats, power_w: Floats, out: Floats) -> None:
    """Each root starts from the line through the two before. Rows come innermost, so their work overlaps."""
    resting, is_done = np.empty(len(charge_ah)), np.empty(len(charge_ah), np.bool_)
    for row in range(len(charge_ah)):
        resting[row] = surface_at(table, charge_ah[row], 0.0).value
    for column, watts in enumerate(power_w):
        before, earlier = max(column - 1, 0), max(column - 2, 0)
        ahead = (watts - power_w[before]) / (power_w[before] - power_w[earlier]) if column > 1 else 0.0
        for row in range(len(charge_ah)):
            last = out[row, before] if column else resting[row]
            out[row, column] = last + ahead * (last - out[row, earlier]) if column else last
            is_done[row] = False
        for _ in range(_MOST_ITERATIONS):
            for row in range(len(charge_ah)):
                if not is_done[row]:
                    step = _newton_step(table, charge_ah[row], watts, resting[row], out[row, column])
                    out[row, column], is_done[row] = step
            if is_done.all():
                break


@inline
def _newton_step(
    table: SurfaceTable, charge_ah: float, power_w: float, resting: float, volts: float
) -> tuple[float, bool]:
    share, share_slope = _floored(volts / resting)
    per_volt = 1.0 / (resting * share)
    point = surface_at(table, charge_ah, power_w * per_volt)
    slope = 1.0 + point.dy * power_w * share_slope * per_volt**2
    error, safe_slope = volts - point.value, min(max(slope, 0.2), 5.0)
    return volts - error / safe_slope, abs(error) < (_LAST_STEP_V if slope == safe_slope else _TOLERANCE_V)


@inline
def _floored(share: float) -> tuple[float, float]:
    """`share` itself down to the deepest sag, below which it levels off smoothly; and the slope of that."""
    if share >= DEEPEST_SAG:
        return share, 1.0
    depth = min((DEEPEST_SAG - share) / _BLEND, 1.0)
    return DEEPEST_SAG - _BLEND * (depth - depth**3 * (1.0 - depth / 2.0)), 1.0 - depth**2 * (
        3.0 - 2.0 * depth
    )
