import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import LinearConstraint, minimize

from ivqnlp.splines.least_squares import clamped, slope_coefficients, solve_constrained


@pytest.mark.parametrize("seed", range(5))
def test_constrained_least_squares_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    rows, target, limit_rows = rng.normal(size=(20, 6)), rng.normal(size=20), rng.normal(size=(9, 6))
    inside = rng.normal(size=6)
    at_least = limit_rows @ inside - rng.uniform(size=9)
    wanted = minimize(
        lambda x: ((rows @ x - target) ** 2).mean(),
        inside,
        method="SLSQP",
        constraints=LinearConstraint(limit_rows, at_least),
        tol=1e-12,
    )
    assert solve_constrained(rows, target, limit_rows, at_least) == pytest.approx(wanted.x, abs=1e-5)


def test_slope_coefficients_are_those_of_scipys_derivative():
    knots, coefficients = clamped(np.array([0.0, 0.1, 0.5, 2.0])), np.array([1.0, 3, 2, 5, 4, 9])
    wanted = BSpline(knots, coefficients, 3).derivative().c[:5]
    assert slope_coefficients(knots) @ coefficients == pytest.approx(wanted)
