"""The shape-constrained surface fit: penalised least squares on B-spline coefficients.

x is charge from 0 to 1, y is current over the largest measured, and values are voltage over its mean.
The slope of a B-spline lies between its slope's coefficients, so linear limits on those hold everywhere.
"""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.splines.bspline import basis, clamped
from ivqnlp.splines.least_squares import slope_coefficients, solve_constrained

# Dense at the knee and at the top, wide between, where each wiggle would be a local optimum for a plan.
_X_BREAKS = np.array(
    [0, 0.015, 0.035, 0.06, 0.09, 0.13, 0.19, 0.28, 0.4, 0.55, 0.7, 0.82, 0.9, 0.95, 0.98, 1]
)
_X_BENDING = 1e-2
_Y_BENDING = 1e-2
_TWISTING = 3e-2
_STRAYING = 5e-3
_LEAST_X_SLOPE = 1e-3
_LEAST_Y_SLOPE = 0.2  # of the mean slope
_DEEPEST_SAG = 0.65  # of the value at y = 0; a line drawn on from the knee would fall below zero
_Y_KNOT_RATIO = 4.0
_SLOW = 0.03


class Samples(NamedTuple):
    x: Floats
    y: Floats
    value: Floats
    weight: Floats  # of its squared error


def surface_knots(rates_y: Floats, y_span: tuple[float, float]) -> tuple[Floats, Floats]:
    """The knots in x and y for curves at these currents."""
    return clamped(_X_BREAKS), clamped(_y_breaks(rates_y, y_span))


def fit_surface(
    samples: Samples, x_knots: Floats, y_knots: Floats, mean_slope: float, smoothing: float
) -> Floats:
    """The coefficients of a surface that rises with x and falls with y.

    `mean_slope` is how fast the samples fall with y.
    """
    root = np.sqrt(samples.weight / samples.weight.sum())
    x_rows, y_rows = basis(x_knots, samples.x), basis(y_knots, samples.y)
    fitting = (root[:, None, None] * x_rows[:, :, None] * y_rows[:, None, :]).reshape(len(root), -1)
    penalty = [
        smoothing * _X_BENDING * np.kron(_norm(x_knots, 2), _norm(y_knots, 0)),
        smoothing * _Y_BENDING * np.kron(_norm(x_knots, 0), _norm(y_knots, 2)),
        smoothing * _TWISTING * np.kron(_norm(x_knots, 1), _norm(y_knots, 1)),
    ]
    # Beyond the measured currents, the slope returns to its mean.
    beyond = np.linspace([samples.y.min(), samples.y.max()], y_knots[[0, -1]], 4)[1:].ravel()
    straying = _STRAYING * np.kron(_norm(x_knots, 0), basis(y_knots, beyond, 1))
    steady = -mean_slope * np.tile(_greville(y_knots), x_rows.shape[1])
    rows = np.vstack([fitting, straying, *penalty])
    target = np.r_[root * samples.value, straying @ steady, np.zeros(sum(map(len, penalty)))]

    x_each, y_each = np.eye(x_rows.shape[1]), np.eye(y_rows.shape[1])
    limits = [
        (np.kron(slope_coefficients(x_knots), y_each), _LEAST_X_SLOPE),
        (np.kron(x_each, -slope_coefficients(y_knots)), _LEAST_Y_SLOPE * mean_slope),
        (np.kron(x_each, -_power_curvature(y_knots)), 0.0),
        (np.kron(x_each, y_each[-1] - _DEEPEST_SAG * basis(y_knots, np.zeros(1))), 0.0),
    ]
    at_least = np.concatenate([np.full(len(limit_rows), least) for limit_rows, least in limits])
    solution = solve_constrained(rows, target, np.vstack([limit_rows for limit_rows, _ in limits]), at_least)
    return solution.reshape(len(x_each), len(y_each))


def _y_breaks(y: Floats, span: tuple[float, float]) -> Floats:
    """Closer towards zero, and closest if a slow rate can show the step that hysteresis makes there."""
    slowest = max(abs(y[y != 0.0]).min(), _SLOW / 4)
    steps = (slowest if slowest < _SLOW else 3.0 * slowest) * _Y_KNOT_RATIO ** np.arange(4)
    inner = np.r_[-steps[::-1], 0.0, steps]
    return np.r_[span[0], inner[(inner > 0.7 * span[0]) & (inner < 0.7 * span[1])], span[1]]


def _greville(knots: Floats) -> Floats:
    """The coefficients of the spline that equals its variable."""
    return (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3


def _norm(knots: Floats, derivative: int) -> Floats:
    """Rows whose squares sum to the integral of a squared derivative, taken per piece's width.

    So narrow pieces may bend as much as wide ones, and dense knots mark where the surface may turn sharply.
    """
    breaks = np.unique(knots)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    widths = np.diff(breaks)[:, None]
    points = breaks[:-1, None] + widths * (nodes + 1) / 2
    scale = widths**derivative * np.sqrt(widths * weights / 2)
    rows = scale.reshape(-1, 1) * basis(knots, points.ravel(), derivative)
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _power_curvature(knots: Floats) -> Floats:
    """The curvature of y × value at points along y. Where it is negative, power is concave in current."""
    breaks = np.unique(knots)
    y = np.interp(np.arange(0, len(breaks) - 0.9, 0.25), np.arange(len(breaks)), breaks)
    return 2 * basis(knots, y, 1) + y[:, None] * basis(knots, y, 2)
