"""Cubic interpolation on a fixed grid, as matrices that take the values straight to a table."""

from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.splines.tables import INTEGRAL, ORDER, Axis, SurfaceTable, curve_table


class Interpolator(NamedTuple):
    points: Floats
    axis: Axis
    weights: Floats  # [piece, power or INTEGRAL, point]


def interpolator(points: Floats) -> Interpolator:
    axis, powers = curve_table(_unit_splines(points))
    weights = np.zeros((len(powers), ORDER + 1, len(points)))
    weights[:, :ORDER] = powers
    exponents = np.arange(1, ORDER + 1)
    areas = np.einsum(
        "xm,xmp->xp", np.diff(axis.origins[1:-1])[:, None] ** exponents / exponents, powers[1:-1]
    )
    weights[2:, INTEGRAL] = np.cumsum(areas, axis=0)
    return Interpolator(points, axis, weights)


def interpolated_surface(x: Interpolator, y: Interpolator, values: Floats) -> SurfaceTable:
    """The table of the bicubic spline through `values`, which has a row for each x."""
    along_y = values @ y.weights[:, :ORDER].reshape(-1, len(y.points)).T
    patches = x.weights.reshape(-1, len(x.points)) @ along_y
    patches = patches.reshape(len(x.weights), ORDER + 1, len(y.weights), ORDER)
    return SurfaceTable(x.axis, y.axis, np.ascontiguousarray(patches.transpose(0, 2, 1, 3)))


def interpolating_matrix(points: Floats, wanted: Floats) -> Floats:
    """The matrix that takes values at `points` to the interpolant's at `wanted`."""
    return _unit_splines(points)(wanted)


def _unit_splines(points: Floats) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(points, np.eye(len(points)))
