"""The linear algebra of shape-constrained spline fits."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.splines.bspline import DEGREE

# A converter's fit has fewer limits than this. `_active_set` solves it far sooner than SciPy is imported.
_FEW_LIMITS = 64
_ROUNDING = 1e-14


def slope_coefficients(knots: Floats) -> Floats:
    """The matrix that takes coefficients to those of the slope, which bound the slope everywhere."""
    count = len(knots) - DEGREE - 1
    return np.diff(np.eye(count), axis=0) * (DEGREE / (knots[DEGREE + 1 : -1] - knots[1:count]))[:, None]


def null_space(rows: Floats) -> Floats:
    """Orthonormal columns that span all x with rows x = 0. The rows must be independent."""
    return np.linalg.svd(rows)[2][len(rows) :].T


def solve_constrained(rows: Floats, target: Floats, limit_rows: Floats, at_least: Floats) -> Floats:
    """Minimise |rows x - target| subject to limit_rows x >= at_least. `rows` must have full column rank.

    This is Lawson and Hanson's reduction to least distance, and from there to non-negative least squares.
    """
    factor = np.asarray(np.linalg.qr(np.c_[rows, target], mode="r"))
    count = rows.shape[1]
    triangle = factor[:count, :count]
    free = np.linalg.solve(triangle, factor[:count, count])
    normals = np.linalg.solve(triangle.T, limit_rows.T)
    lengths = np.linalg.norm(normals, axis=0)
    shortfall = (at_least - limit_rows @ free) / lengths
    scale = shortfall.max()
    if scale <= 0.0:
        return free
    system = np.vstack([normals / lengths, shortfall / scale])
    unit = np.r_[np.zeros(count), 1.0]
    residual = system @ _nonnegative_least_squares(system, unit) - unit
    return free - np.linalg.solve(triangle, residual[:count] * (scale / residual[count]))


def _nonnegative_least_squares(system: Floats, target: Floats) -> Floats:
    if system.shape[1] <= _FEW_LIMITS and (found := _active_set(system, target)) is not None:
        return found
    from scipy.optimize import nnls

    return nnls(system, target, maxiter=50 * system.shape[1])[0]


def _active_set(system: Floats, target: Floats) -> Floats | None:
    """Lawson and Hanson's method, or None where rounding keeps it from the conditions of an optimum."""
    x = np.zeros(system.shape[1])
    for _ in range(3 * len(x)):
        is_free = x > 0.0
        gains = np.where(is_free, 0.0, (target - system @ x) @ system)
        if gains.max() <= _ROUNDING:
            return x
        is_free[gains.argmax()] = True
        while True:
            best = np.zeros(len(x))
            best[is_free] = np.linalg.lstsq(system[:, is_free], target, rcond=None)[0]
            if not len(blocking := np.flatnonzero(best < 0.0)):
                break
            shares = x[blocking] / (x - best)[blocking]
            x = np.maximum(x + shares.min() * (best - x), 0.0)
            is_free[blocking[shares.argmin()]] = False
        x = best
    return None
