"""A converter's loss as a cubic spline near measured points. Power and loss are fractions of the rating."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.splines.bspline import DEGREE, Spline, basis, clamped
from ivqnlp.splines.least_squares import null_space, slope_coefficients, solve_constrained

# Loss grows with |power|, which has a corner at zero. The spline rounds it off within this power.
CORNER = 0.02
_SIDE = np.array([CORNER / 2, CORNER, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])
_BREAKS = np.r_[-_SIDE[::-1], 0.0, _SIDE]
_KNOTS = clamped(_BREAKS)
_ZERO = len(_SIDE)
_CONVEX_SMOOTHING = 1e-2
_FREE_SMOOTHING = 1e-3
_STEEPEST = 0.9
_PRECISION = 0.002  # of an efficiency on a datasheet


class LossPoints(NamedTuple):
    power: Floats
    loss: Floats
    measured: Floats  # 1 for a measurement, 0 for a point assumed from the other direction


def fit_loss(points: LossPoints, standby: float | None) -> Spline:
    """A spline over -1 to 1 that never falls as |power| rises. None as `standby` fits that too.

    It is convex unless the points clearly are not, because each change of curvature makes local optima.
    """
    convex, free = _fit(points, standby, convex=True), _fit(points, standby, convex=False)
    return free if _misfit(convex, points) > 1.5 * _misfit(free, points) + _PRECISION else convex


def _weights(points: LossPoints) -> Floats:
    """Turn errors in loss into errors in efficiency, except at the lowest loads and at assumed points."""
    return 1.0 / np.maximum(abs(points.power), np.where(points.measured, 0.1, 0.5))


def _misfit(spline: Spline, points: LossPoints) -> float:
    """The worst error in efficiency, leaving out the lowest loads, where it stands for few watts."""
    error = _weights(points) * (spline(points.power) - points.loss)
    return float(abs(error[(points.measured > 0) & (abs(points.power) > 0.09)]).max(initial=0.0))


def _fit(points: LossPoints, standby: float | None, *, convex: bool) -> Spline:
    at_zero = [basis(_KNOTS, np.zeros(1), derivative) for derivative in (0, 1)]
    unknowns = null_space(at_zero[1] if standby is None else np.vstack(at_zero))
    offset = standby or 0.0

    curvature = basis(_KNOTS, _BREAKS, 2)
    outside = abs(_BREAKS) >= CORNER
    change = np.diff(curvature, axis=0) / np.sqrt(np.diff(_BREAKS))[:, None]
    smoothing = _CONVEX_SMOOTHING if convex else _FREE_SMOOTHING
    # Curvature should be even; where the points leave it open, it should be none.
    penalty = [smoothing * change[outside[1:] & outside[:-1]], 1e-4 * curvature[outside], 2e-8 * change]
    penalty.append(1e-4 * at_zero[0])

    weights = _weights(points) * np.sqrt(16 / len(points.power))
    rows = np.vstack([weights[:, None] * basis(_KNOTS, points.power), *penalty])
    target = np.zeros(len(rows))
    target[: len(weights)] = weights * (points.loss - offset)

    one_peak = [curvature[_ZERO] - curvature[_ZERO + side] for side in (-1, 1)]
    limits = [*one_peak, curvature if convex else _outward_slopes()]
    if standby is None:
        limits.append(at_zero[0])
    # The loss grows more slowly than the power, or charging harder would store less.
    gentle = slope_coefficients(_KNOTS)
    limit_rows = np.vstack([*limits, gentle]) @ unknowns
    at_least = np.r_[np.zeros(len(limit_rows) - len(gentle)), np.full(len(gentle), -_STEEPEST)]
    solution = solve_constrained(rows @ unknowns, target, limit_rows, at_least)
    spline = Spline(_KNOTS, unknowns @ solution + offset, DEGREE)
    return spline._replace(c=spline.c - min(0.0, spline(np.linspace(-1.0, 1.0, 201)).min()))  # rounding


def _outward_slopes() -> Floats:
    slopes = slope_coefficients(_KNOTS)
    return np.sign(np.arange(len(slopes)) - (len(slopes) - 1) / 2)[:, None] * slopes
