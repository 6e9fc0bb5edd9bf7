import numpy as np
import pytest
from scipy.interpolate import BSpline, PPoly, make_interp_spline

from ivqnlp.splines.bspline import Spline, basis, clamped
from ivqnlp.splines.interpolation import interpolating_matrix
from ivqnlp.splines.tables import curve_minimum, curve_table


def random_spline(seed):
    """Its knots are uneven and may repeat, and every other one has no repeated knots at its ends."""
    rng, degree = np.random.default_rng(seed), 1 + seed % 3
    breaks = np.cumsum(rng.uniform(0.01, 1.0, 7)) - 2.0
    knots = clamped(np.repeat(breaks, [1, *rng.integers(1, degree + 1, 5), 1]), degree)
    if seed % 2:
        knots[:degree] -= np.arange(degree, 0, -1)
        knots[-degree:] += np.arange(1, degree + 1)
    return Spline(knots, rng.normal(size=len(knots) - degree - 1), degree), breaks


@pytest.mark.parametrize("seed", range(12))
def test_values_and_derivatives_are_scipys_on_the_knots_between_them_and_beyond(seed):
    spline, breaks = random_spline(seed)
    x = np.r_[breaks, np.linspace(breaks[0] - 0.5, breaks[-1] + 0.5, 50)]
    for derivative in range(spline.k + 1):
        wanted = BSpline(spline.t, np.eye(len(spline.c)), spline.k)(x, nu=derivative)
        assert basis(spline.t, x, derivative, spline.k) == pytest.approx(wanted, rel=1e-11, abs=1e-13)
    assert not basis(spline.t, x, spline.k + 1, spline.k).any()
    assert spline(x.reshape(3, -1)) == pytest.approx(BSpline(*spline)(x.reshape(3, -1)), rel=1e-11)


@pytest.mark.parametrize("count", [4, 5, 40])
def test_interpolation_is_scipys(count):
    points = np.cumsum(np.random.default_rng(count).choice([1 / 64, 1 / 8, 1.0], count))
    x = np.linspace(points[0], points[-1], 101)
    wanted = make_interp_spline(points, np.eye(count))(x)
    assert interpolating_matrix(points, x) == pytest.approx(wanted, rel=1e-10, abs=1e-11)


@pytest.mark.parametrize("derivative", [0, 1])
@pytest.mark.parametrize("seed", range(12))
def test_a_curves_minimum_is_the_least_among_scipys_roots_and_the_ends_of_the_pieces(seed, derivative):
    spline, breaks = random_spline(seed)
    start, end = breaks[:2].mean(), breaks[-2:].mean()
    curve = PPoly.from_spline(BSpline(*spline)).derivative(derivative)
    x = np.r_[curve.derivative().roots(), breaks - 1e-13, breaks, start, end]
    where, least = curve_minimum(curve_table(spline), derivative, start, end)
    assert least == pytest.approx(curve(x[(x >= start) & (x <= end)]).min(), rel=1e-8)
    assert least == pytest.approx(curve([where - 1e-13, where + 1e-13]).min(), rel=1e-8)
