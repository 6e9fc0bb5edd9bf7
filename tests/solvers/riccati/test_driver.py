import _thread
import dataclasses
import signal
import sys
import threading

import numpy as np
import pytest

import ivqnlp as iv
from bench.random_cases import random_case
from ivqnlp.planning import engine
from ivqnlp.program.program import empty_point
from ivqnlp.program.start import COLD, COLD_GAP, start_from
from ivqnlp.program.task import new_task
from ivqnlp.solvers.riccati import driver, method, workspace
from tests.sites import home_day, hourly, leaf_site

FORMULATIONS = [{"scheme": scheme} for scheme in ("safe", "trapezoidal", "forward", "backward")] + [
    {"model": "pe"}
]
SITES = [
    {},
    {"pv_bus": "ac", "grid_charging": False, "battery": {"wear_cost_per_kwh": 0.02, "min_soc": 0.1}},
    {"import_limit_kw": 0, "export_limit_kw": 0, "unserved_price": 2.0, "battery": {"pe_efficiency": 0.9}},
    {"pv_curtailable": False, "export_limit_kw": 5, "import_limit_kw": 3},
]


@pytest.mark.parametrize("formulation", FORMULATIONS, ids=str)
@pytest.mark.parametrize("options", SITES, ids=str)
def test_it_reaches_ipopts_optimum(formulation, options):
    forecast = home_day(45, step_h=np.random.default_rng(0).uniform(0.02, 0.2, 45))
    ours, ipopts = (
        iv.solve(
            leaf_site(**options),
            forecast,
            initial_soc=0.6,
            end=iv.EndValue(0.3),
            solver=solver,
            **formulation,
        )
        for solver in ("riccati", "ipopt")
    )
    assert ours.stats.solver == "riccati"
    assert ours.objective == pytest.approx(ipopts.objective, abs=1e-5)
    assert max(ours.stats.primal_residual, ours.stats.dual_residual) < 2e-8


@pytest.mark.parametrize("steps", range(1, 10))
def test_any_number_of_steps_fills_the_blocks_of_four(steps):
    ours, ipopts = (
        iv.solve(leaf_site(), home_day(steps), initial_soc=0.6, solver=s) for s in ("riccati", "ipopt")
    )
    assert ours.battery_kw == pytest.approx(ipopts.battery_kw, abs=1e-3)
    assert ours.marginal_value[0] == pytest.approx(ipopts.marginal_value[0], abs=1e-4)


def test_it_needs_no_help_on_a_seeded_sample():
    plans = [
        iv.solve(*case[:2], solver="riccati", check=False, **case[2]) for case in map(random_case, range(400))
    ]
    feasible = [plan for plan in plans if plan.status is not iv.Status.INFEASIBLE]
    assert len(feasible) > 300
    assert all(plan.ok for plan in feasible)
    assert sum(plan.stats.solver == "riccati" for plan in feasible) >= 0.995 * len(feasible)


@pytest.mark.parametrize(
    "links", [{}, {"trading_block_h": 1.0, "battery": {"max_cycles_per_day": 0.3}}], ids=str
)
def test_pausing_between_iterations_changes_nothing(links, monkeypatch):
    whole = iv.solve(leaf_site(**links), home_day(96), initial_soc=0.5, solver="riccati")
    monkeypatch.setattr(driver, "_LONGEST_SLICE_S", 1e-9)
    sliced = iv.solve(leaf_site(**links), home_day(96), initial_soc=0.5, solver="riccati")
    assert sliced.stats.iterations == whole.stats.iterations
    np.testing.assert_array_equal(sliced.battery_kw, whole.battery_kw)


def test_a_minimum_that_only_the_links_make_is_reached_fast_and_is_ipopts():
    site, indefinite = leaf_site(battery={"max_cycles_per_day": 0.3}), 0
    for seed in range(20):
        forecast = home_day(96, seed)
        program = new_task(site, forecast, 0.5, iv.EndCyclic(), "ivq", "safe").program
        scaled, stages, point = program.scaled, program.stages, empty_point(program)
        start_from(scaled, stages, COLD, point)
        work = driver.load(scaled, stages, point, COLD_GAP)
        border = driver.load_border(program.rows, stages, work.state, point, 0.0)
        assert driver._iterate_linked(scaled, stages, work, border, 1e-8, 40) == method.CONVERGED
        if work.progress[workspace.NEGATIVE_PIVOTS]:
            ours, ipopts = (iv.solve(site, forecast, initial_soc=0.5, solver=s) for s in ("riccati", "ipopt"))
            assert ours.objective <= ipopts.objective + 1e-5
            indefinite += 1
    assert indefinite >= 3


def test_rows_that_cannot_hold_end_the_solve_soon():
    site = leaf_site(battery={"max_cycles_per_day": 0.01}, import_limit_kw=1)
    program = new_task(
        site, hourly([0.2] * 6, load_kw=[0, 0, 2, 2, 0, 0]), 0.5, iv.EndValue(0), "ivq", "safe"
    ).program
    found = driver.run_riccati(program, COLD, 1e-8, 400, np.inf)
    assert found.outcome == method.STUCK and found.iterations < 50


def test_what_it_cannot_solve_goes_to_ipopt(monkeypatch):
    monkeypatch.setattr(engine, "most_iterations", lambda steps, hasty: 2)
    plan = iv.solve(leaf_site(), home_day(), initial_soc=0.5, solver="riccati")
    assert plan.stats.solver == "ipopt (the first solver did not converge)"


def test_without_cyipopt_it_is_the_default(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert iv.solve(leaf_site(), home_day(), initial_soc=0.5).stats.solver == "riccati"
    assert iv.solve(leaf_site(trading_block_h=2), home_day(), initial_soc=0.5).ok
    monkeypatch.setattr(engine, "most_iterations", lambda steps, hasty: 2)
    assert iv.solve(leaf_site(), home_day(), initial_soc=0.5, check=False).status is iv.Status.ITERATION_LIMIT


def test_ctrl_c_stops_a_long_solve(monkeypatch, request):
    # A shell starts a job in the background with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    iterate, done = driver._iterate_plain, []

    def interrupted(*arguments):
        threading.Thread(target=_thread.interrupt_main).start()
        done.append(iterate(*arguments))
        return done[-1]

    monkeypatch.setattr(driver, "_iterate_plain", interrupted)
    with pytest.raises(KeyboardInterrupt):
        iv.solve(leaf_site(), home_day(200_000, step_h=0.25), initial_soc=0.5, solver="riccati")
    assert driver.method.CONVERGED not in done


def test_the_trace_has_a_line_an_iteration_and_changes_nothing(caplog):
    forecast = hourly([0.1, 0.3, 0.1, 0.4])
    quiet = iv.solve(leaf_site(), forecast, initial_soc=0.6, solver="riccati")
    assert not caplog.records
    with caplog.at_level("DEBUG", "ivqnlp.riccati"):
        traced = iv.solve(leaf_site(), forecast, initial_soc=0.6, solver="riccati")
    assert [record.args[0] for record in caplog.records[:-1]] == list(range(1, quiet.stats.iterations + 1))
    assert traced.objective == quiet.objective


@pytest.mark.parametrize("seed", range(6))
def test_it_converges_across_the_corner_of_a_constant_efficiency(seed):
    site = dataclasses.replace(leaf_site(), converter=iv.Converter.from_efficiency(5, [1], [0.9]))
    prices = 0.3 + 0.02 * seed * np.sin(np.arange(24) / 2)
    forecast = home_day(24, seed, pv_kw=0, buy_price=prices, sell_price=0.05)
    plan = iv.solve(site, forecast, initial_soc=0.5, solver="riccati", search="local")
    assert plan.stats.solver == "riccati"
    assert plan.stats.iterations < 80
