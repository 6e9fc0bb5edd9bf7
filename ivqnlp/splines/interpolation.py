"""Bicubic interpolation on a fixed grid, prepared so that new values become a table in microseconds."""

from typing import NamedTuple

import numpy as np
from numba import uintp

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import kernel
from ivqnlp.splines.bspline import DEGREE, Spline, basis, clamped
from ivqnlp.splines.tables import INTEGRAL, ORDER, Axis, SurfaceTable, curve_table

_EXPONENTS = np.arange(ORDER)


class Interpolator(NamedTuple):
    points: Floats
    axis: Axis
    to_coefficients: Floats  # This takes the values at `points` to B-spline coefficients.
    first: Ints  # Each piece depends on the four B-splines from this one on.
    to_powers: Floats  # [piece, B-spline of those four, power]


def interpolator(points: Floats) -> Interpolator:
    splines = _unit_splines(points)
    axis, powers = curve_table(splines._replace(c=np.eye(len(points))))
    first = np.clip(np.arange(len(powers)) - 1, 0, len(points) - ORDER)
    to_powers = np.array([piece[:, at : at + ORDER].T for piece, at in zip(powers, first, strict=True)])
    return Interpolator(points, axis, splines.c, first, to_powers)


def interpolated_surface(
    x: Interpolator, y: Interpolator, values: Floats, x_unit: float, y_unit: float
) -> SurfaceTable:
    """The table of the spline through `values`, which has a row for each x, with x and y counted in units."""
    coefficients = x.to_coefficients @ values @ y.to_coefficients.T
    x_axis, y_axis = (
        Axis(axis.origins / unit, axis.first_piece, axis.bins_per_unit * unit)
        for axis, unit in ((x.axis, x_unit), (y.axis, y_unit))
    )
    x_powers, y_powers = x.to_powers * x_unit**_EXPONENTS, y.to_powers * y_unit**_EXPONENTS
    along_y = np.empty((len(coefficients), len(y.first), ORDER))
    patches = np.empty((len(x.first), len(y.first), ORDER + 1, ORDER))
    _along_y(coefficients, y.first, y_powers, along_y)
    _along_x(along_y, x.first, x_powers, x_axis.origins, patches)
    return SurfaceTable(x_axis, y_axis, patches)


def interpolating_matrix(points: Floats, wanted: Floats) -> Floats:
    """The matrix that takes values at `points` to the interpolant's at `wanted`."""
    splines = _unit_splines(points)
    return basis(splines.t, wanted) @ splines.c


def _unit_splines(points: Floats) -> Spline:
    """For each point, the spline that is 1 there and 0 at the others. The second from each end is no knot."""
    knots = clamped(np.delete(points, [1, -2]))
    return Spline(knots, np.asarray(np.linalg.inv(basis(knots, points)), float), DEGREE)


@kernel
def _along_y(coefficients: Floats, first: Ints, to_powers: Floats, out: Floats) -> None:
    for row in range(len(coefficients)):
        for j in range(len(first)):
            at, w = first[j], to_powers[j]
            a, b = coefficients[row, uintp(at)], coefficients[row, uintp(at + 1)]
            c, d = coefficients[row, uintp(at + 2)], coefficients[row, uintp(at + 3)]
            for n in range(ORDER):
                out[row, j, n] = a * w[0, n] + b * w[1, n] + c * w[2, n] + d * w[3, n]


@kernel
def _along_x(along_y: Floats, first: Ints, to_powers: Floats, origins: Floats, out: Floats) -> None:
    area = np.zeros((along_y.shape[1], ORDER))  # This is the integral along x up to the present piece.
    for i in range(len(first)):
        at, w = first[i], to_powers[i]
        a, b, c, d = along_y[at], along_y[at + 1], along_y[at + 2], along_y[at + 3]
        h = origins[i + 1] - origins[i] if i < len(first) - 1 else 0.0
        h0, h1, h2, h3 = h, h**2 / 2, h**3 / 3, h**4 / 4
        wa, wb = (w[0, 0], w[0, 1], w[0, 2], w[0, 3]), (w[1, 0], w[1, 1], w[1, 2], w[1, 3])
        wc, wd = (w[2, 0], w[2, 1], w[2, 2], w[2, 3]), (w[3, 0], w[3, 1], w[3, 2], w[3, 3])
        for j in range(len(area)):
            for n in range(ORDER):
                va, vb, vc, vd = a[j, n], b[j, n], c[j, n], d[j, n]
                p0 = wa[0] * va + wb[0] * vb + wc[0] * vc + wd[0] * vd
                p1 = wa[1] * va + wb[1] * vb + wc[1] * vc + wd[1] * vd
                p2 = wa[2] * va + wb[2] * vb + wc[2] * vc + wd[2] * vd
                p3 = wa[3] * va + wb[3] * vb + wc[3] * vc + wd[3] * vd
                out[i, j, 0, n], out[i, j, 1, n], out[i, j, 2, n], out[i, j, 3, n] = p0, p1, p2, p3
                out[i, j, INTEGRAL, n] = area[j, n]
                area[j, n] += h0 * p0 + h1 * p1 + h2 * p2 + h3 * p3
