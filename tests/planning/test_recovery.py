"""A start outside the SOC range."""

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from tests.homes import home
from tests.sites import SOLVERS, hourly, ideal_site

every_solver = pytest.mark.parametrize("solver", SOLVERS)


def quarters(buy, sell=0.05, load_kw=0.5):
    return iv.Forecast(0.25, buy, sell, load_kw)


def test_the_default_hurries_and_names_the_option():
    plan = iv.solve(ideal_site(battery={"min_soc": 0.3}), hourly([5, 0.1, 0.1], 0), initial_soc=0.1)
    assert plan.battery_kw == approx([-2, 0, 0], abs=1e-3)
    assert "recovery_h" in plan.notes[0]


@every_solver
@pytest.mark.parametrize("model", ["ivq", "pe"])
@pytest.mark.parametrize(("hours", "step"), [(0.5, 0), (2, 1), (2.9, 1), (3, 2), (4, 3)])
def test_the_cheapest_step_before_the_deadline_is_used(solver, model, hours, step):
    site = ideal_site(battery={"min_soc": 0.3, "recovery_h": hours})
    plan = iv.solve(site, hourly([4, 3, 2, 1], 0), initial_soc=0.1, solver=solver, model=model)
    assert plan.battery_kw == approx(-2 * np.eye(4)[step], abs=1e-3)


@every_solver
def test_it_never_gets_worse_while_it_waits(solver):
    site = ideal_site(battery={"min_soc": 0.3, "recovery_h": 4}, import_limit_kw=1.5)
    plan = iv.solve(site, hourly([9, 0.1, 9, 0.2, 0.2]), initial_soc=0.2, solver=solver)
    outside = plan.soc[1:] < 0.3 - 1e-6
    assert np.diff(plan.soc)[outside].min() >= -1e-6
    assert not outside[3:].any()


@every_solver
def test_a_recovery_stays_under_the_peak(solver):
    charge = iv.DemandCharge(15, peak_so_far_kw=2.5)
    site = home({"min_soc": 0.3, "recovery_h": 4}, demand_charge=charge)
    plan = iv.solve(site, quarters([0.2] * 16, load_kw=2), initial_soc=0.2, solver=solver)
    assert plan.import_kw.max() <= 2.5 + 1e-5
    assert (plan.cost, plan.soc[-1]) == approx((1.84, 0.3), abs=0.01)


@every_solver
def test_a_recovery_waits_for_cheap_energy_and_feeds_the_house(solver):
    site = home({"min_soc": 0.3, "recovery_h": 2})
    plan = iv.solve(site, quarters([5, 5] + [0.1] * 6), initial_soc=0.1, solver=solver)
    assert plan.cost == approx(1.6, abs=0.07)

    site = home({"max_soc": 0.8, "recovery_h": 6})
    plan = iv.solve(site, quarters([0.3] * 24, -0.2), initial_soc=1.0, end=iv.EndSoc(0.5), solver=solver)
    assert plan.cost == approx(0, abs=1e-5)


def test_a_reading_just_under_the_floor_does_not_buy_at_the_dearest_price():
    forecast = iv.Forecast([1 / 60] + [0.25] * 12, [0.6] * 5 + [0.1] * 8, 0.05, 0.5)
    plan = iv.Controller(home({"recovery_h": 2}), end=iv.EndValue(0.2)).step(forecast, soc=0.09)
    assert plan.battery_kw[0] == approx(0, abs=1e-3)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_loop_does_not_put_the_deadline_off(restarts):
    site, soc, path = ideal_site(battery={"min_soc": 0.3, "recovery_h": 3}), 0.1, []
    controller = iv.Controller(site, end=iv.EndValue(0.0))
    for _ in range(4):
        soc = controller.step(hourly([6, 5, 4, 3, 2, 1], 0), soc=soc).soc[1]
        path.append(soc)
        if restarts:
            saved, controller = controller.save_memory(), iv.Controller(site, end=iv.EndValue(0.0))
            controller.restore_memory(saved)
    assert path == approx([0.1, 0.1, 0.3, 0.3], abs=1e-4)


def island_below_its_floor(solver):
    battery = iv.Battery(iv.cells.a123_26650(), 120, 10, min_soc=0.2)
    island = {"import_limit_kw": 0, "export_limit_kw": 0, "unserved_price": 5.0}
    site = iv.Site(battery, iv.converters.sunny_boy_storage(3), **island)
    pv_kw = 2 * np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0)
    forecast = hourly(0.3, 0, load_kw=3.0, pv_kw=pv_kw)
    return iv.solve(site, forecast, initial_soc=0.1, end=iv.EndValue(0.3), solver=solver)


@every_solver
def test_a_plan_that_has_reached_the_floor_does_not_leave_it_again(solver):
    plan = island_below_its_floor(solver)
    soc = plan.soc
    assert "leaves" not in plan.notes[0]
    inside = soc >= 0.2 - 1e-6
    assert (inside == np.maximum.accumulate(inside)).all()
    assert soc.min() >= 0.1 - 1e-6


def test_a_plan_that_could_not_be_kept_inside_says_so(monkeypatch):
    def mend_nothing(outcome):
        return False, outcome.solution.program.way_back

    monkeypatch.setattr("ivqnlp.planning.recovery._steady_way_back", mend_nothing)
    plan = island_below_its_floor("riccati")
    assert np.any(np.diff((plan.soc >= 0.2 - 1e-6).astype(int)) < 0)
    assert "leaves them again" in plan.notes[0]
