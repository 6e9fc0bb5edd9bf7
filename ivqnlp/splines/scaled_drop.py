"""A voltage spline with its drop from the open-circuit voltage scaled, as age and cold scale it."""

from typing import Any

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.splines.bspline import basis
from ivqnlp.splines.least_squares import null_space, solve_constrained
from ivqnlp.splines.packed import PackedSpline, pack

_ROUNDING_V = 1e-12


def with_scaled_drop(spline: PackedSpline, factor: float) -> PackedSpline:
    if factor == 1.0:
        return spline
    ocv = (spline.coefficients @ at_rest(spline))[:, None]
    wanted = ocv + factor * (spline.coefficients - ocv)
    return pack(spline.knots, _kept_in_shape(wanted, spline), spline.degrees)


def at_rest(spline: PackedSpline) -> Floats:
    """The weights that take coefficients along current to the voltage at none."""
    nearest = np.clip(np.zeros(1), *spline.span(1))
    value, slope = (basis(spline.knots[1], nearest, n, spline.degrees[1])[0] for n in (0, 1))
    return value - nearest * slope


def _kept_in_shape(wanted: Floats, original: PackedSpline) -> Floats:
    """The nearest coefficients with the same voltage at rest that are as monotone as the original's.

    A larger drop would otherwise make voltage fall with charge wherever the resistance changes fast.
    """
    each_charge, each_current = map(np.eye, wanted.shape)
    steps = np.vstack(
        [
            np.kron(np.diff(each_charge, axis=0), each_current),
            np.kron(each_charge, -np.diff(each_current, axis=0)),
        ]
    )
    before = steps @ original.coefficients.ravel()
    shortfall = np.minimum(0.01 * before, 100.0 * before) - steps @ wanted.ravel() - _ROUNDING_V
    if shortfall.max() <= 0.0:
        return wanted
    changes: Any = np.kron(each_charge, null_space(at_rest(original)[None]))
    change = solve_constrained(changes, np.zeros(wanted.size), steps @ changes, shortfall)
    return wanted + (changes @ change).reshape(wanted.shape)
