import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import LinearConstraint, minimize, nnls

from ivqnlp.splines import least_squares
from ivqnlp.splines.bspline import clamped
from ivqnlp.splines.fitting_loss import LossPoints, fit_loss
from ivqnlp.splines.least_squares import slope_coefficients, solve_constrained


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


@pytest.mark.parametrize("seed", range(10))
def test_the_active_set_method_agrees_with_scipys(seed):
    rng = np.random.default_rng(seed)
    system, target = rng.normal(size=(12, 6 + 2 * seed)), rng.normal(size=12)
    found = least_squares._active_set(system, target)
    assert found.min() >= 0.0
    assert system @ found == pytest.approx(system @ nnls(system, target)[0], abs=1e-12)


def random_loss_fit(seed):
    """Synthetic points, which are often noisy enough that the limits on the shape decide the fit."""
    rng = np.random.default_rng(seed)
    power = np.outer([1, -1], rng.uniform(0.02, 1.0, rng.integers(1, 12))).ravel()
    loss = np.polyval(rng.uniform(0.0, 0.04, 3) * rng.integers(0, 2, 3), abs(power))
    loss += rng.choice([0.0, 1e-3, 2e-2]) * rng.uniform(size=len(power))
    return fit_loss(LossPoints(power, loss, np.ones(len(power))), [None, 0.0, 0.005][seed % 3]).c


@pytest.mark.parametrize("seed", range(30))
def test_a_converters_fit_is_the_same_with_scipys_method(seed, monkeypatch):
    ours = random_loss_fit(seed)
    monkeypatch.setattr(least_squares, "_active_set", lambda *_: None)
    assert ours == pytest.approx(random_loss_fit(seed), abs=1e-9)
