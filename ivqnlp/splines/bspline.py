"""B-splines in NumPy alone, because importing SciPy's takes over a third of the time to a first plan."""

from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats

DEGREE = 3


class Spline(NamedTuple):
    """Knots, coefficients and degree under SciPy's names. A surface has pairs of knots and of degrees."""

    t: Any
    c: Floats
    k: Any

    def __call__(self, x: Any) -> Floats:
        """The value of a curve, in the shape of `x`."""
        return (basis(self.t, np.ravel(x), degree=self.k) @ self.c).reshape(np.shape(x))


def clamped(breaks: Floats, degree: int = DEGREE) -> Floats:
    """The knots of a spline with these breakpoints."""
    return np.r_[[breaks[0]] * degree, breaks, [breaks[-1]] * degree]


def basis(knots: Floats, x: Floats, derivative: int = 0, degree: int = DEGREE) -> Floats:
    """The matrix that takes B-spline coefficients to the spline, or a derivative of it, at `x`.

    This is de Boor's recurrence, for the B-splines that are not zero at each x. Beyond the knots, the first
    and the last piece go on.
    """
    matrix = np.zeros((len(x), len(knots) - degree - 1))
    if derivative > degree:
        return matrix
    x = x[:, None]
    piece = np.searchsorted(knots[degree + 1 : -degree - 1], x, side="right") + degree
    values = np.ones(x.shape)
    for order in range(1, degree + 1):
        first_knots = piece + np.arange(1 - order, 1)
        left, right = knots[first_knots], knots[first_knots + order]
        falling, rising = (-order, order) if order > degree - derivative else (right - x, x - left)
        shares, values = values / (right - left), np.zeros((len(x), order + 1))
        values[:, :-1] = falling * shares
        values[:, 1:] += rising * shares
    matrix[np.arange(len(x))[:, None], piece + np.arange(-degree, 1)] = values
    return matrix
