"""A long horizon in windows gives a KKT point of the whole."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import coo_array

import ivqnlp as iv
from bench.random_cases import random_case
from ivqnlp.program.start import COLD
from ivqnlp.program.task import new_task
from ivqnlp.solvers.ipopt.problem import SparseProblem, flatten
from ivqnlp.solvers.riccati import method, windows
from ivqnlp.solvers.riccati.driver import OUT_OF_TIME, run_riccati
from tests.sites import ideal_site, leaf_site


def spot(steps, step_h, offset, **series):
    hours = (np.arange(steps) * step_h).astype(int)
    noise = np.random.default_rng(1).normal(0, 0.02, hours[-1] + 1)
    price = offset + 0.06 * np.sin(hours * np.pi / 12) + noise[hours]
    return iv.Forecast(step_h, price, price, **series)


def program_of(site, forecast, model="ivq"):
    return new_task(site, forecast, 0.5, iv.EndCyclic(), model, "safe").program


def kkt_residual(program, point):
    """By Ipopt's sparse matrices, which know nothing of the windows or the sweeps."""
    problem = SparseProblem(program)
    x, (y, z_lower, z_upper) = flatten(problem, point, 1.0)
    jacobian = coo_array((problem.jacobian(x), problem.jacobianstructure()), (problem.m, problem.n))
    rows = problem.constraints(x)
    stationarity = problem.gradient(x) + jacobian.T @ y - z_lower + z_upper
    gaps = np.r_[z_lower * (x - problem.lb), z_upper * (problem.ub - x)]
    beyond = np.r_[problem.cl - rows, rows - problem.cu, problem.lb - x, x - problem.ub, -z_lower, -z_upper]
    return max(abs(stationarity).max(), beyond.max(), gaps.max())


@pytest.fixture
def lengths(monkeypatch):
    """The number of steps in each solve."""
    seen = []

    def counted(program, *rest):
        seen.append(program.series.shape[1])
        return run_riccati(program, *rest)

    monkeypatch.setattr(windows, "run_riccati", counted)
    return seen


@pytest.mark.parametrize("step_h", [0.25, 1 / 60])
@pytest.mark.parametrize("offset", [0.03, 0.15], ids=["negative prices", "one optimum"])
def test_the_joined_point_is_a_kkt_point_of_the_whole(step_h, offset, lengths):
    program = program_of(leaf_site(), spot(4001, step_h, offset))
    found = windows.run_in_windows(program, COLD, 1e-8, 400, math.inf)
    assert found.outcome == method.CONVERGED and min(lengths) < 700
    assert kkt_residual(program, found.point) < 1e-6
    assert (max(lengths) < 700) == (step_h == 0.25)  # Two hours are too short an overlap to forget in.


@pytest.mark.parametrize("offset", [0.03, 0.15], ids=["negative prices", "one optimum"])
def test_breaks_are_mended_where_they_are_and_nowhere_else(offset, lengths, monkeypatch):
    monkeypatch.setattr(windows, "_FILLS_PER_OVERLAP", 0)
    monkeypatch.setattr(windows, "_SHORTEST_OVERLAP", 28)
    monkeypatch.setattr(windows, "_GROWTH", 2)
    program = program_of(leaf_site(), spot(6000, 0.25, offset))
    found = windows.run_in_windows(program, COLD, 1e-8, 400, math.inf)
    mending = [length for length in lengths if length > 200]
    assert len(mending) > 1 and sum(mending) < 6000
    assert found.outcome == method.CONVERGED and kkt_residual(program, found.point) < 1e-6


def test_a_store_that_never_forgets_ends_as_one_window(lengths):
    program = program_of(leaf_site(), spot(3000, 0.25, 0.15, max_charge_kw=0.02, max_discharge_kw=0.02))
    found = windows.run_in_windows(program, COLD, 1e-8, 400, math.inf)
    assert lengths[-1] == 3000 and lengths.count(3000) == 1
    assert kkt_residual(program, found.point) < 1e-6


def test_a_window_that_cannot_reach_a_distant_floor_does_not_fail_the_plan(lengths):
    floors = np.zeros(2000)
    floors[1300] = 0.99
    forecast = spot(2000, 0.25, 0.03, min_soc=floors, max_charge_kw=0.02)
    plan = iv.solve(ideal_site(), forecast, initial_soc=0.4, solver="riccati", search="local")
    assert plan.stats.solver == "riccati" and lengths[0] < 2000 and 2000 in lengths
    assert plan.soc[1301] == approx(0.99, abs=1e-6)


def test_a_deadline_ends_it_without_a_solve_of_the_whole(lengths):
    found = windows.run_in_windows(program_of(leaf_site(), spot(4000, 0.25, 0.03)), COLD, 1e-8, 400, 0.0)
    assert found.outcome == OUT_OF_TIME and len(lengths) == 1


def test_short_windows_solve_every_seeded_case_as_well_as_one_solve(monkeypatch, lengths):
    def plans():
        cases = map(random_case, range(150))
        return [iv.solve(*case[:2], solver="riccati", check=False, **case[2]) for case in cases]

    whole = plans()
    for name, value in {
        "_LONG": 0,
        "_LONG_WITH_ONE_OPTIMUM": 0,
        "_FILLS_PER_OVERLAP": 0,
        "_SHORTEST_OVERLAP": 4,
    }.items():
        monkeypatch.setattr(windows, name, value)
    for one, joined in zip(whole, plans(), strict=True):
        assert (joined.status, joined.stats.solver) == (one.status, one.stats.solver)
        if one.ok:
            stake = max(abs(one.objective), one.site.battery.nominal_kwh * abs(one.forecast.buy_price).mean())
            assert joined.objective == approx(one.objective, abs=1e-3 * stake + 1e-6)
    assert len(lengths) > 500


@pytest.mark.parametrize("most", [5, 20, 30])
def test_all_windows_together_keep_to_the_bound_on_iterations(most):
    found = windows.run_in_windows(
        program_of(leaf_site(), spot(4001, 1 / 60, 0.03)), COLD, 1e-8, most, math.inf
    )
    assert found.outcome == method.PAUSED and found.iterations <= most
