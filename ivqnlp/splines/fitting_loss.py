"""A converter's loss as a cubic spline through measured points. Power and loss are fractions of the rating."""

from typing import Any

import numpy as np

from ivqnlp._typing import Floats
from ivqnlp.splines.least_squares import DEGREE, basis, clamped, solve_constrained

# Loss grows with |power|, which has a corner at zero. The spline rounds it off within this power.
CORNER = 0.02
_SIDE = np.array([CORNER / 2, CORNER, 0.1, 0.3, 0.6, 1.0])
_BREAKS = np.r_[-_SIDE[::-1], 0.0, _SIDE]


def fit_loss(power: Floats, loss: Floats, standby: float) -> Any:
    """The convex `BSpline` over -1 to 1 that is lowest, at `standby`, at zero power."""
    from scipy.interpolate import BSpline
    from scipy.linalg import null_space

    knots = clamped(_BREAKS)
    free = null_space(np.vstack([basis(knots, np.zeros(1)), basis(knots, np.zeros(1), 1)]))
    curvature = basis(knots, _BREAKS, 2) @ free
    change = np.diff(curvature, axis=0) / np.sqrt(np.diff(_BREAKS))[:, None]
    outside = np.minimum(abs(_BREAKS[1:]), abs(_BREAKS[:-1])) >= CORNER
    weight = 1.0 / np.maximum(abs(power), 0.2)
    rows = np.vstack([weight[:, None] * basis(knots, power) @ free, 3e-2 * change[outside], 1e-7 * change])
    target = np.zeros(len(rows))
    target[: len(power)] = weight * (loss - standby)
    coefficients = free @ solve_constrained(rows, target, curvature, np.zeros(len(curvature)))
    return BSpline(knots, coefficients + standby, DEGREE)
