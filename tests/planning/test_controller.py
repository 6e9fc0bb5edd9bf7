import numpy as np
import pytest
from numba.core import event
from pytest import approx

import ivqnlp as iv
from ivqnlp.planning import engine
from tests.sites import SOLVERS, home_day, hourly, ideal_site, leaf_site, with_cell

END = iv.EndValue(0.3)
DAYS = iv.Forecast(0.25, *(np.tile(series, 2) for series in home_day(96)._table[1:5]))


def run(controller, steps=12):
    rng, soc, plans = np.random.default_rng(0), 0.5, []
    for k in range(steps):
        plans.append(controller.step(DAYS[k : k + 96], soc=soc))
        soc = float(np.clip(plans[-1].soc[1] + 0.003 * rng.normal(), 0, 1))
    return plans


@pytest.mark.parametrize("solver", SOLVERS)
def test_warm_steps_agree_with_fresh_solves_in_fewer_iterations(solver):
    plans = run(iv.Controller(leaf_site(), end=END, solver=solver))[1:]
    fresh = [iv.solve(p.site, p.forecast, initial_soc=p.soc[0], end=END, solver=solver) for p in plans]
    assert all(p.ok and p.stats.warm_started and p.stats.solver == solver for p in plans)
    assert [p.objective for p in plans] == approx([p.objective for p in fresh], abs=1e-4)
    assert sum(p.stats.iterations for p in plans) < 0.8 * sum(p.stats.iterations for p in fresh)


def test_runs_repeat_exactly_and_leave_earlier_plans_alone():
    controller = iv.Controller(leaf_site(), end=END)
    first = run(controller)
    before = [(plan.battery_kw.copy(), plan.soc.copy()) for plan in first]
    controller.reset()
    for a, b in zip(first, run(controller), strict=True):
        np.testing.assert_array_equal(a.battery_kw, b.battery_kw)
    np.testing.assert_equal([(plan.battery_kw, plan.soc) for plan in first], before)


def test_the_horizon_and_the_site_can_change_without_compiling():
    controller = iv.Controller(leaf_site(), end=END, time_limit_s=60)
    short_first = iv.Forecast(np.r_[0.01, DAYS.step_h[:49]], *DAYS._table[1:5, :50])
    with event.install_recorder("numba:compile") as compiled:
        plans = [
            controller.step(forecast, soc=0.5) for forecast in (DAYS[:96], DAYS[1:3], DAYS[2:], short_first)
        ]
        controller.site = with_cell(leaf_site(import_limit_kw=5), max_voltage_v=4.0)
        plans.append(controller.step(DAYS[:96], soc=0.5))
    assert not compiled.buffer
    assert all(plan.ok for plan in plans)
    assert plans[-1].import_kw.max() == approx(5, abs=1e-4)
    assert not iv.simulate(plans[-1]).violations


def test_a_warm_start_that_does_not_help_gives_way_to_a_cold_one(monkeypatch):
    controller = iv.Controller(leaf_site(), end=END)
    controller.step(DAYS[:96], soc=0.5)
    monkeypatch.setattr(engine, "most_iterations", lambda steps, hasty: 2 if hasty else 400)
    plan = controller.step(DAYS[1:97], soc=0.9)
    assert (plan.ok, plan.stats.warm_started, plan.stats.solver) == (True, False, "riccati")


@pytest.fixture
def late():
    """A controller that planned to sell 5 kW twice after an idle hour, and now misses every deadline."""
    controller = iv.Controller(ideal_site(), end=iv.EndValue(0.0))
    assert controller.step(hourly([1.0, 3.0, 2.0, 0.5]), soc=1.0).battery_kw == approx([0, 5, 5, 0], abs=1e-4)
    controller._settings = controller._settings._replace(time_limit_s=1e-9)
    return controller


def test_a_missed_deadline_follows_the_last_plan_while_it_is_safe(late):
    plan = late.step(hourly([3.0, 2.0, 0.5, 0.5]), soc=0.8)
    assert (plan.status, plan.ok) == (iv.Status.FALLBACK_LAST_PLAN, False)
    assert plan.battery_kw == approx([5, 0, 0, 0], abs=1e-4)
    assert plan.cost == approx(-15, abs=1e-3)
    assert "time_limit_s" in plan.notes[0]
    assert not iv.simulate(plan).violations


def test_the_last_plan_is_shifted_by_the_time_that_passed(late):
    assert late.step(hourly([1.0] * 2), soc=1.0, elapsed_h=0.5).battery_kw == approx([2.5, 5], abs=1e-4)
    assert late.step(hourly([1.0] * 2), soc=1.0, elapsed_h=2.0).battery_kw == approx([2.5, 0], abs=1e-4)
    assert late.step(hourly([1.0] * 2), soc=1.0, elapsed_h=9.0).status is iv.Status.FALLBACK_IDLE


def test_an_unsafe_last_plan_gives_way_to_idle(late):
    plan = late.step(hourly([3.0, 2.0], load_kw=1), soc=0.2)
    assert plan.status is iv.Status.FALLBACK_IDLE
    assert not plan.battery_kw.any()
    assert plan.import_kw == approx([1, 1])


def test_with_no_feasible_plan_the_battery_covers_what_it_can():
    controller = iv.Controller(ideal_site(import_limit_kw=1), end=iv.EndValue(0.0))
    plan = controller.step(hourly([3.0, 2.0, 1.0], load_kw=4), soc=0.4)
    assert (plan.status, plan.ok) == (iv.Status.FALLBACK_SHORTFALL, False)
    assert plan.battery_kw.sum() == approx(4, abs=1e-4)
    assert plan.import_kw == approx(4 - plan.battery_kw, abs=1e-6)
    assert "lacks 5 kWh" in plan.notes[0]
    assert "kW over import_limit_kw" in plan.notes[-1]


def test_out_of_time_the_battery_covers_an_overload_while_it_can():
    controller = iv.Controller(ideal_site(import_limit_kw=1), time_limit_s=1e-9)
    plan = controller.step(hourly([1.0] * 3, load_kw=4), soc=0.4)
    assert plan.status is iv.Status.FALLBACK_IDLE
    assert plan.battery_kw == approx([3, 1, 0], abs=1e-6)
    assert plan.import_kw == approx([1, 3, 4], abs=1e-6)
    assert "Step 1 is 2 kW over import_limit_kw" in plan.notes[-1]


def test_bad_input_raises_and_leaves_it_usable():
    controller = iv.Controller(leaf_site(), end=END)
    controller.step(DAYS[:96], soc=0.5)
    for forecast, options in [
        (DAYS, {"soc": 55}),
        (None, {"soc": 0.5}),
        (DAYS, {"soc": 0.5, "elapsed_h": -1}),
    ]:
        with pytest.raises(iv.InputError):
            controller.step(forecast, **options)
    with pytest.raises(iv.InputError, match="site must be a Site"):
        controller.site = "home"
    assert controller.step(DAYS[1:97], soc=0.5).stats.warm_started


def test_a_bad_ipopt_option_is_found_before_the_loop():
    with pytest.raises(iv.InputError, match="no_such_option"):
        iv.Controller(leaf_site(), ipopt_options={"no_such_option": 1})


def test_the_last_plan_is_not_followed_by_shedding_load():
    controller = iv.Controller(ideal_site(import_limit_kw=5, unserved_price=100.0), end=iv.EndValue(9.0, 9.0))
    assert controller.step(hourly([1.0, 1.0]), soc=0.0).battery_kw == approx([-5, -5], abs=1e-4)
    controller._settings = controller._settings._replace(time_limit_s=1e-9)
    plan = controller.step(hourly([1.0], load_kw=4), soc=0.5)
    assert plan.status is iv.Status.FALLBACK_IDLE
    assert not plan.unserved_kw.any()
