"""The linear algebra of shape-constrained spline fits."""

import numpy as np

from ivqnlp._support.arrays import Floats

DEGREE = 3


def clamped(breaks: Floats, degree: int = DEGREE) -> Floats:
    """The knots of a spline with these breakpoints."""
    return np.r_[[breaks[0]] * degree, breaks, [breaks[-1]] * degree]


def basis(knots: Floats, x: Floats, derivative: int = 0) -> Floats:
    """The matrix that takes cubic B-spline coefficients to the spline, or a derivative of it, at `x`."""
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)(x, nu=derivative)


def slope_coefficients(knots: Floats) -> Floats:
    """The matrix that takes coefficients to those of the slope, which bound the slope everywhere."""
    count = len(knots) - DEGREE - 1
    return np.diff(np.eye(count), axis=0) * (DEGREE / (knots[DEGREE + 1 : -1] - knots[1:count]))[:, None]


def solve_constrained(rows: Floats, target: Floats, limit_rows: Floats, at_least: Floats) -> Floats:
    """Minimise |rows x - target| subject to limit_rows x >= at_least. `rows` must have full column rank.

    This is Lawson and Hanson's reduction to least distance, and from there to non-negative least squares.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    factor = np.asarray(np.linalg.qr(np.c_[rows, target], mode="r"))
    count = rows.shape[1]
    triangle = factor[:count, :count]
    free = solve_triangular(triangle, factor[:count, count])
    normals = solve_triangular(triangle, limit_rows.T, trans="T")
    lengths = np.linalg.norm(normals, axis=0)
    shortfall = (at_least - limit_rows @ free) / lengths
    scale = shortfall.max()
    if scale <= 0.0:
        return free
    system = np.vstack([normals / lengths, shortfall / scale])
    unit = np.r_[np.zeros(count), 1.0]
    residual = system @ nnls(system, unit, maxiter=50 * len(at_least))[0] - unit
    return free - solve_triangular(triangle, residual[:count] * (scale / residual[count]))
