"""A converter with a least power gets a plan whenever there is one, and else is named."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from bench.random_cases import with_options
from ivqnlp.planning import searching
from ivqnlp.planning.local import least_power_choices
from ivqnlp.planning.mode_reach import modes_near
from ivqnlp.program import index as ix
from ivqnlp.program.task import new_task
from tests.milp_reference import exact_objective, switching_site
from tests.sites import SOLVERS, hourly


def narrow_case(seed):
    """Little room in the battery and on the grid, against a large least power."""
    rng = np.random.default_rng(seed)
    limits = {"import_limit_kw": rng.uniform(3, 6), "export_limit_kw": rng.uniform(0, 3)}
    site = switching_site(min_kw=rng.uniform(2, 4.5), battery={"max_soc": rng.uniform(0.5, 0.8)}, **limits)
    return site, hourly(rng.uniform(0.1, 0.4, 6), 0.05, load_kw=rng.gamma(2, 1, 6))


@pytest.mark.parametrize("solver", SOLVERS)
def test_there_is_a_plan_exactly_where_the_milp_has_one(solver):
    plans = blamed = 0
    for seed in range(40):
        site, forecast = narrow_case(seed)
        plan = iv.solve(site, forecast, initial_soc=0.3, solver=solver, check=False)
        best = exact_objective(site, forecast, 0.3)
        assert plan.status is (iv.Status.INFEASIBLE if best is None else iv.Status.SOLVED)
        if plan.ok:
            is_rough = any("not exact" in note for note in plan.notes)
            assert plan.objective == approx(best, rel=0.05 if is_rough else 1e-3)
        plans, blamed = plans + plan.ok, blamed + (not plan.ok and "min_kw" in plan.notes[0])
    assert min(plans, blamed) >= 5


def test_wrong_modes_are_mended_to_ones_that_a_plan_can_keep():
    # An island must serve 3 kW in the last step, from 1 kWh. Only the second step has PV to charge from.
    site = switching_site(min_kw=2.0, import_limit_kw=0, export_limit_kw=0)
    forecast = hourly(0.2, load_kw=[0, 0, 0, 3], pv_kw=[1, 4, 1, 0])
    program = new_task(site, forecast, 0.1, iv.EndValue(0.0), "ivq", "safe").program
    modes = modes_near(program.scaled, least_power_choices(program), np.full(4, ix.OFF), np.full(4, 0.1))
    assert list(modes) == [ix.OFF, ix.RECTIFYING, ix.OFF, ix.INVERTING]


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_step_or_the_end_target_that_needs_less_power_is_named(solver):
    island = switching_site(min_kw=2.0, import_limit_kw=0, export_limit_kw=0)
    with pytest.raises(iv.InfeasibleError, match=r"below min_kw \(2\)\. ") as caught:
        iv.solve(
            island, hourly(0.2, load_kw=[3, 0, 1, 2]), initial_soc=0.9, end=iv.EndValue(0.1), solver=solver
        )
    assert (caught.value.step, caught.value.limit) == (2, "min_kw")
    with pytest.raises(iv.InfeasibleError, match=r"min_kw .* end SOC that EndSoc"):
        site = switching_site(min_kw=2.0, export_limit_kw=0)
        iv.solve(site, hourly([0.2] * 3), initial_soc=0.9, end=iv.EndSoc(0.95), solver=solver)


@pytest.mark.parametrize("seed", [314, 328, 349, 514, 867, 1180])
def test_random_sites_that_only_min_kw_rules_out(seed):
    site, forecast, options = with_options(seed)
    with pytest.raises(iv.InfeasibleError, match="min_kw"):
        iv.solve(site, forecast, solver="riccati", **options)
    free = dataclasses.replace(site, converter=dataclasses.replace(site.converter, min_kw=0.0))
    assert iv.solve(free, forecast, solver="riccati", **options).ok


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_moment_of_self_discharge_that_cannot_be_made_up_is_forgiven(solver):
    site = switching_site(battery={"self_discharge_per_day": 0.03})
    forecast = iv.Forecast(1e-4, [0.2], 0.1, max_charge_kw=0, max_discharge_kw=0)
    assert iv.solve(site, forecast, initial_soc=0.5, solver=solver).soc[-1] == approx(0.5 - 6.3e-8, abs=5e-9)


def test_modes_that_have_failed_are_not_solved_again(monkeypatch):
    real, tried = searching.local_optimum, []

    def record(engine, program, guess, hasty):
        tried.append((*program.modes, guess.share > 0))
        return real(engine, program, guess, hasty)

    monkeypatch.setattr(searching, "local_optimum", record)
    island = switching_site(min_kw=2.0, import_limit_kw=0, export_limit_kw=0)
    forecast, end = hourly(0.2, load_kw=[3, 0, 1, 2]), iv.EndValue(0.1)
    assert not iv.solve(island, forecast, initial_soc=0.9, end=end, solver="riccati", check=False).ok
    assert len(tried) == len(set(tried)) > 1
