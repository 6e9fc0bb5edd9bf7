"""B-splines as dense tables of polynomial pieces (eq. 35 of the paper).

Each axis gets one more piece at either end that holds the tangent there. So off the table a spline
continues as a straight line, with a continuous slope, and the kernels need no special case.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.splines.bspline import basis

ORDER = 4
INTEGRAL = ORDER  # the row of a surface patch that holds the integral along x up to the patch
_MOST_BINS = 4096


class Axis(NamedTuple):
    """The pieces along one variable. Piece j is a polynomial in x - origins[j] and ends at origins[j + 1]."""

    origins: Floats
    first_piece: Ints  # of each equal bin, so that a look-up needs no search
    bins_per_unit: float


class CurveTable(NamedTuple):
    x: Axis
    coefficients: Floats  # [piece, power]


class SurfaceTable(NamedTuple):
    x: Axis
    y: Axis
    coefficients: Floats  # [x piece, y piece, power of x or INTEGRAL, power of y]


def curve_table(spline: Any) -> CurveTable:
    """The table of a `Spline` or SciPy's `BSpline`, of degree 3 or less."""
    breaks, to_powers = _power_basis(spline.t, spline.k)
    return CurveTable(_axis(breaks), np.ascontiguousarray(to_powers @ spline.c[: to_powers.shape[-1]]))


def surface_table(spline: Any) -> SurfaceTable:
    """The table of a bivariate `Spline` or SciPy's `NdBSpline`, of degree 3 or less."""
    x_breaks, x_powers = _power_basis(spline.t[0], spline.k[0])
    y_breaks, y_powers = _power_basis(spline.t[1], spline.k[1])
    patches = np.tensordot(x_powers @ spline.c, y_powers, axes=(2, 2)).transpose(0, 2, 1, 3)

    coefficients = np.zeros((*patches.shape[:2], ORDER + 1, ORDER))
    coefficients[:, :, :ORDER] = patches
    exponents = np.arange(1, ORDER + 1)
    areas = np.einsum("xm,xymn->xyn", np.diff(x_breaks)[:, None] ** exponents / exponents, patches[1:-1])
    coefficients[2:, :, INTEGRAL] = np.cumsum(areas, axis=0)
    return SurfaceTable(_axis(x_breaks), _axis(y_breaks), coefficients)


def curve_minimum(table: CurveTable, derivative: int, start: float, end: float) -> tuple[float, float]:
    """Where a derivative of the curve, or the curve itself, is least from `start` to `end`, and its value."""
    origins, following = table.x.origins[1:-2], table.x.origins[2:-1]
    is_inside = (origins < end) & (following > start)
    origins, following = origins[is_inside], following[is_inside]
    pieces = np.zeros((ORDER, len(origins)))
    pieces[: ORDER - derivative] = polynomial.polyder(table.coefficients[1:-1][is_inside].T, derivative)
    first, last = np.maximum(start - origins, 0.0), np.minimum(end, following) - origins
    c, b, a = polynomial.polyder(pieces)
    with np.errstate(all="ignore"):  # This form of the roots of a t² + b t + c also holds where a is 0.
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        candidates = np.clip(np.nan_to_num([first, last, q / a, c / q]), first, last)
    values = polynomial.polyval(candidates, pieces, tensor=False)
    return float((origins + candidates).flat[values.argmin()]), float(values.min())


def scaled_curve(table: CurveTable, x_unit: float, unit: float) -> CurveTable:
    """The same curve with x counted in `x_unit` and its value in `unit`."""
    return CurveTable(_scaled_axis(table.x, x_unit), table.coefficients * x_unit ** np.arange(ORDER) / unit)


def scaled_surface(table: SurfaceTable, x_unit: float, y_unit: float, unit: float) -> SurfaceTable:
    """The same surface with x and y counted in their units and its value in `unit`."""
    factors = np.outer(x_unit ** np.r_[np.arange(ORDER), -1.0], y_unit ** np.arange(ORDER)) / unit
    return SurfaceTable(
        _scaled_axis(table.x, x_unit), _scaled_axis(table.y, y_unit), table.coefficients * factors
    )


def _scaled_axis(axis: Axis, unit: float) -> Axis:
    return Axis(axis.origins / unit, axis.first_piece, axis.bins_per_unit * unit)


def _power_basis(knots: Floats, degree: int) -> tuple[Floats, Floats]:
    """The breakpoints, and the map [piece, power, B-spline] from B-spline coefficients to powers."""
    if degree >= ORDER:
        raise InputError(f"The spline has degree {degree}. Fit it with degree 3 or less.")
    count = len(knots) - degree - 1
    breaks = np.unique(knots[degree : count + 1])
    origins = np.r_[breaks[0], breaks]
    powers = np.stack([basis(knots, origins, n, degree) / math.factorial(n) for n in range(ORDER)], axis=1)
    powers[[0, -1], 2:] = 0.0
    return breaks, powers


def _axis(breaks: Floats) -> Axis:
    span = breaks[-1] - breaks[0]
    bins = int(min(_MOST_BINS, 8 * span / np.diff(breaks).min()))
    # A hair early, so that rounding in the look-up can never skip a piece.
    bin_starts = breaks[0] + (np.arange(bins + 1) - 1e-6) * span / bins
    first_piece = np.searchsorted(breaks, bin_starts, side="right").astype(np.uint32)
    return Axis(np.r_[breaks[0], breaks, np.nan], first_piece, float(bins / span))
