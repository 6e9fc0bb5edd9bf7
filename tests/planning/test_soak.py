"""Sites of the soak on which the controller once stalled, and the bound on the work of one step."""

import pytest
from pytest import approx

import ivqnlp as iv
from bench.soak import Totals
from bench.soak_cases import Habits
from bench.soak_loop import run_site
from ivqnlp.planning import controller, engine
from ivqnlp.planning import plan as plans
from ivqnlp.planning.policy import first_step_policy
from ivqnlp.solvers.riccati import method
from tests.sites import hourly, ideal_site


@pytest.mark.parametrize("seed", [17, 18, 22, 86, 115, 146])
def test_riccati_alone_plans_every_shortfall_in_few_iterations(seed, monkeypatch):
    monkeypatch.setattr(engine, "ipopt_installed", lambda: False)
    result = run_site(seed, Habits())
    assert set(result.statuses) == {"solved", "fallback_shortfall"}
    assert (result.broken, result.losses) == ([], [])
    assert result.iterations.max() < 250


@pytest.mark.parametrize("seed", [635, 1334])
def test_an_empty_battery_that_leaks_and_a_flat_cost_get_their_least_shortfall(seed):
    result = run_site(seed, Habits())
    assert (set(result.statuses) - {"solved"}, result.broken) == ({"fallback_shortfall"}, [])


def test_the_pe_model_with_links_does_not_stall_on_its_rounding():
    result = run_site(855, Habits(options={"model": "pe"}))
    assert (set(result.statuses), result.losses) == ({"solved"}, [])


def test_the_soak_sees_a_broken_limit(monkeypatch):
    monkeypatch.setattr(iv.Plan, "set_point_kw", lambda plan, **_: -plan.site.converter.rated_kw)
    assert any("max_voltage_v" in text for text in run_site(0, Habits()).broken)


@pytest.mark.parametrize("leaks", [False, True])
def test_the_soak_sees_a_controller_that_grows(leaks, monkeypatch):
    kept, real = [], iv.Plan.set_point_kw
    if leaks:
        monkeypatch.setattr(
            iv.Plan, "set_point_kw", lambda plan, **now: kept.append(plan) or real(plan, **now)
        )
    monkeypatch.setattr("bench.soak_loop.COUNT_EVERY", 100)
    monkeypatch.setattr("bench.soak.COUNT_EVERY", 100)
    monkeypatch.setattr("bench.soak._MOST_BLOCKS_A_STEP", 5)  # Python's caches still fill in so short a run.
    result, totals = run_site(0, Habits(300)), Totals()
    totals.add(0, result._replace(blocks=result.blocks[1:]), 100.0)
    assert totals.report() == ["flat memory"] * leaks


def test_the_soak_sees_a_restart_that_forgets(monkeypatch):
    habits = Habits(101, restarts=True, is_dated=False, has_weather=True)
    assert run_site(1, habits).forgotten == []
    monkeypatch.setattr(iv.Controller, "restore_memory", lambda *_: None)
    assert run_site(1, habits).forgotten == [50, 100]


@pytest.mark.parametrize("links", [{}, {"ramp_kw_per_min": 1}], ids=["plain", "links"])
def test_a_step_that_never_converges_stops_at_its_bound(links, monkeypatch):
    def stall(program, guess, tol, most, deadline):
        return guess.point, method.PAUSED, most, 1.0

    loop = iv.Controller(ideal_site(**links))
    monkeypatch.setattr(engine, "run_riccati", stall)
    monkeypatch.setattr(engine, "_run_ipopt", lambda engine, program, guess, _: (guess.point, False, 1.0))
    plan = loop.step(hourly([0.1, 0.3] * 4), soc=0.5)
    assert 100 < plan.stats.iterations <= 500 + 2 * 2
    assert plan.status is iv.Status.FALLBACK_IDLE


def test_a_search_that_runs_out_of_iterations_leaves_the_local_plan(monkeypatch):
    forecast = hourly([0.1, 0.3, 0.2], 0.25)
    local = iv.Controller(ideal_site(), search="local").step(forecast, soc=0.5)
    monkeypatch.setattr(controller, "ITERATIONS_FOR_A_PLAN", local.stats.iterations + 2)
    plan = iv.Controller(ideal_site()).step(forecast, soc=0.5)
    assert (plan.ok, plan.objective) == (True, approx(local.objective))
    assert "iterations ran out" in plan.notes[0]


def test_the_newest_plan_answers_without_building_its_program_again(monkeypatch):
    loop = iv.Controller(ideal_site())
    old, new = (loop.step(hourly([0.1, 0.3]), soc=0.5) for _ in range(2))
    monkeypatch.setattr("ivqnlp.planning.plan.new_task", lambda *_: 1 / 0)
    assert new.set_point_kw() == new.battery_kw[0]
    with pytest.raises(ZeroDivisionError):  # The older one has given that memory back.
        old.set_point_kw()


def test_the_policy_is_made_ahead_only_in_a_loop_that_asks_for_set_points(monkeypatch):
    loop, made = iv.Controller(ideal_site()), []
    monkeypatch.setattr(
        plans, "first_step_policy", lambda *given: made.append(1) or first_step_policy(*given)
    )
    counts = []
    for asks in (False, True, True, False, False):
        plan = loop.step(hourly([0.1, 0.3]), soc=0.5)
        counts.append(len(made))
        if asks:
            plan.set_point_kw()
    assert counts == [0, 0, 2, 3, 3]


@pytest.mark.parametrize(("outcome", "runs"), [(method.PAUSED, 1), (method.STUCK, 2)])
def test_ipopt_takes_over_at_once_only_where_riccati_was_slow(outcome, runs, monkeypatch):
    """Where it was stuck, a link may be at fault, so the least shortfall is planned first."""
    loop, real, programs = iv.Controller(ideal_site(ramp_kw_per_min=1)), engine.run_riccati, []

    def fail_first(program, guess, tol, most, deadline):
        programs.append(program.links.excess_price)
        if len(programs) == 1:
            return guess.point, outcome, most, 1.0
        return real(program, guess, tol, most, deadline)

    monkeypatch.setattr(engine, "run_riccati", fail_first)
    plan = loop.step(hourly([0.1, 0.3]), soc=0.5)
    assert (plan.ok, plan.cost, len(set(programs))) == (True, approx(-1, abs=1e-5), runs)
