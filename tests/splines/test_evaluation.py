import numba
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import BSpline, NdBSpline

from ivqnlp import InputError
from ivqnlp.splines.evaluation import curve_at, surface_and_integral_at
from ivqnlp.splines.tables import curve_table, surface_table

compiled_curve = numba.njit(lambda table, x: curve_at(table, x))
compiled_surface = numba.njit(lambda table, x, y: surface_and_integral_at(table, x, y))


def knots(rng, low, high, degree=3):
    gaps = np.cumsum(rng.uniform(0.05, 1, 7))
    return np.r_[[low] * (degree + 1), low + (high - low) * gaps[:-1] / gaps[-1], [high] * (degree + 1)]


def random_surface(seed):
    rng = np.random.default_rng(seed)
    return NdBSpline((knots(rng, 0, 29), knots(rng, -30, 90)), rng.normal(size=(10, 10)), 3), rng


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_curve_agrees_with_scipy(degree):
    rng = np.random.default_rng(degree)
    spline = BSpline(knots(rng, -5, 7, degree), rng.normal(size=7 + degree), degree)
    table = curve_table(spline)
    for x in np.r_[rng.uniform(-5, 7, 200), spline.t[spline.t < 7]]:
        assert compiled_curve(table, x) == pytest.approx(
            [float(spline(x, nu=n)) if n <= degree else 0.0 for n in range(3)], abs=1e-10
        )


@pytest.mark.parametrize("seed", range(3))
def test_surface_agrees_with_scipy(seed):
    spline, rng = random_surface(seed)
    table = surface_table(spline)
    orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    for point in rng.uniform((0, -30), (29, 90), (200, 2)):
        expected = [float(spline(point, nu=nu)) for nu in orders]
        assert compiled_surface(table, *point)[0] == pytest.approx(expected, abs=1e-10)


def test_integral_agrees_with_quadrature():
    spline, rng = random_surface(5)
    table = surface_table(spline)
    for x, y in rng.uniform((0, -30), (29, 90), (10, 2)):
        area = compiled_surface(table, x, y)[1]
        breaks = [t for t in spline.t[0] if 0 < t < x]
        for order, value in enumerate([area.value, area.dy, area.dyy]):
            expected = quad(lambda q, y=y, order=order: spline((q, y), nu=(0, order)), 0, x, points=breaks)[0]
            assert value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("edge", "outside"), [((0, 5), (-4, 5)), ((29, 5), (40, 5)), ((3, 90), (3, 200))])
def test_off_the_table_the_tangent_continues(edge, outside):
    spline, _ = random_surface(6)
    gradient = np.array([spline(edge, nu=(1, 0)), spline(edge, nu=(0, 1))])
    expected = spline(edge) + gradient @ np.subtract(outside, edge)
    point = compiled_surface(surface_table(spline), *map(float, outside))[0]
    assert point.value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("x", [np.nan, np.inf, -np.inf])
def test_a_point_that_is_not_finite_gives_no_finite_value(x):
    assert not np.isfinite(compiled_surface(surface_table(random_surface(7)[0]), x, x)[0].value)


def test_a_quintic_is_refused():
    with pytest.raises(InputError, match="degree 5"):
        curve_table(BSpline(np.arange(12.0), np.ones(6), 5))
