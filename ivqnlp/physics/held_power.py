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
_MOST_ITERATIONS = 60


def voltage_at_power(table: SurfaceTable, charge_ah: Floats, power_w: Floats) -> Floats:
    """Volts, with a row for each charge and a column for each power."""
    volts = np.empty((len(charge_ah), len(power_w)))
    _solve(table, charge_ah, power_w, volts)
    return volts


@kernel
def _solve(table: SurfaceTable, charge_ah: Floats, power_w: Floats, out: Floats) -> None:
    for row in range(len(charge_ah)):
        resting = volts = surface_at(table, charge_ah[row], 0.0).value
        for column in range(len(power_w)):  # Newton's method starts from the root at the power before.
            for _ in range(_MOST_ITERATIONS):
                share, share_slope = _floored(volts / resting)
                amps = power_w[column] / (resting * share)
                point = surface_at(table, charge_ah[row], amps)
                slope = 1.0 + point.dy * amps * share_slope / (resting * share)
                error = volts - point.value
                volts -= error / min(max(slope, 0.2), 5.0)
                if abs(error) < _TOLERANCE_V:
                    break
            out[row, column] = volts


@inline
def _floored(share: float) -> tuple[float, float]:
    """`share` itself down to the deepest sag, below which it levels off smoothly; and the slope of that."""
    if share >= DEEPEST_SAG:
        return share, 1.0
    depth = min((DEEPEST_SAG - share) / _BLEND, 1.0)
    return DEEPEST_SAG - _BLEND * (depth - depth**3 * (1.0 - depth / 2.0)), 1.0 - depth**2 * (
        3.0 - 2.0 * depth
    )
