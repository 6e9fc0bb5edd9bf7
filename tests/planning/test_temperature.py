import dataclasses

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.physics import power_table
from tests.sites import SOLVERS, home_day

pytestmark = pytest.mark.filterwarnings("ignore:The cell was measured")

M50 = dataclasses.replace(iv.cells.lg_m50(), discharge_derating=[(-8, 0), (-6, 1)])


def site_of(cell, **options):
    return iv.Site(
        iv.Battery(cell, 100, round(50 / cell.capacity_ah), **options), iv.converters.sunny_boy_storage(25)
    )


def arbitrage(steps=48):
    return home_day(steps, load_kw=0.0, pv_kw=0.0)


@pytest.mark.parametrize("celsius", [0, 2.7, 16.4, 36, 51])
@pytest.mark.parametrize("name", iv.cells.__all__)
def test_limits_hold_in_the_simulator_at_any_temperature(name, celsius):
    cell = getattr(iv.cells, name)().at(celsius)
    plan = iv.solve(site_of(cell), arbitrage(), initial_soc=0.5, solver="riccati")
    replay = iv.simulate(plan)
    assert replay.violations == ()
    assert replay.voltage_v.max() == pytest.approx(cell.max_voltage_v, abs=1e-4) or plan.soc.max() > 0.999
    assert abs(replay.drift_ah) < 1e-4 * cell.capacity_ah


@pytest.mark.parametrize("solver", SOLVERS)
def test_in_frost_the_battery_discharges_but_never_charges(solver):
    site, day = site_of(M50.at(-3)), arbitrage()
    plan = iv.solve(site, day, initial_soc=0.8, end=iv.EndValue(0.01), solver=solver)
    assert (plan.stats.solver, iv.simulate(plan).violations) == (solver, ())
    assert plan.battery_kw.min() > -1e-6
    assert plan.soc[-1] < 0.1
    with pytest.raises(iv.InfeasibleError):
        iv.solve(site, day, initial_soc=0.3, end=iv.EndSoc(0.5), solver=solver)


@pytest.mark.parametrize("options", [{"model": "pe"}, {"scheme": "trapezoidal"}, {"search": "global"}])
@pytest.mark.parametrize("wear", [0.0, 0.01])
@pytest.mark.parametrize("solver", SOLVERS)
def test_no_model_charges_in_frost(solver, wear, options):
    site = site_of(M50.at(-3), wear_cost_per_kwh=wear)
    plan = iv.solve(site, arbitrage(24), initial_soc=0.8, end=iv.EndValue(0.01), solver=solver, **options)
    assert plan.battery_kw.min() > -1e-5
    assert plan.soc[-1] < 0.1


@pytest.mark.filterwarnings("error:rated_kw")
@pytest.mark.parametrize("model", ["ivq", "pe"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_battery_that_may_do_neither_idles(solver, model):
    plan = iv.solve(site_of(M50.at(-9)), arbitrage(), initial_soc=0.5, solver=solver, model=model)
    np.testing.assert_allclose(plan.battery_kw, 0.0, atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("wear", [0.0, 0.01])
def test_a_battery_that_may_not_discharge_still_charges(solver, wear):
    site = site_of(dataclasses.replace(M50, max_discharge_current_a=0.0), wear_cost_per_kwh=wear)
    plan = iv.solve(site, arbitrage(), initial_soc=0.2, end=iv.EndSoc(0.7), solver=solver)
    assert (plan.battery_kw.max() < 1e-6, iv.simulate(plan).violations) == (True, ())
    assert plan.soc[-1] == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_controller_follows_the_temperature_with_a_warm_start(solver):
    site, day, end = site_of(M50), arbitrage(), iv.EndValue(0.2)
    controller, soc = iv.Controller(site, end=end, solver=solver), 0.5
    for k, celsius in enumerate((25, 12.5, 10, 1.2, -2, 30, -3, 4)):
        plan = controller.step(day[k:], soc=soc, temperature_c=celsius)
        cold_site = dataclasses.replace(site, battery=dataclasses.replace(site.battery, cell=M50.at(celsius)))
        assert plan.ok
        assert plan.stats.warm_started == (k > 0)
        assert plan.stats.iterations < 30
        assert plan.objective == pytest.approx(
            iv.solve(cold_site, day[k:], initial_soc=soc, end=end, solver="riccati").objective, rel=1e-3
        )
        assert iv.simulate(plan, site=cold_site).violations == ()
        soc = plan.soc[1]


def test_the_last_temperature_holds_through_a_missing_or_bad_reading():
    controller, day = iv.Controller(site_of(M50), end=iv.EndValue(0.2)), arbitrage()
    assert controller.step(day, soc=0.5).battery_kw.min() < -1.0
    controller.step(day, soc=0.5, temperature_c=-2)
    for bad in (np.nan, 80, [5]):
        with pytest.raises(iv.InputError, match="temperature_c"):
            controller.step(day, soc=0.5, temperature_c=bad)
    assert controller.step(day, soc=0.5).battery_kw.min() > -1e-6


def test_a_fallback_does_not_go_on_charging_into_frost():
    controller, cheap_first = (
        iv.Controller(site_of(M50), end=iv.EndSoc(0.9)),
        iv.Forecast(1.0, [1, 1, 1, 9], 0.0),
    )
    assert controller.step(cheap_first, soc=0.2, temperature_c=5).battery_kw[1] < -1.0
    plan = controller.step(cheap_first[1:], soc=0.4, temperature_c=-2)
    assert not plan.ok
    assert plan.battery_kw.min() > -1e-6


@pytest.mark.parametrize("name", iv.cells.__all__)
@pytest.mark.parametrize("time_limit_s", [None, 600.0])
def test_no_change_of_temperature_chooses_a_grid(name, time_limit_s, monkeypatch):
    cell = getattr(iv.cells, name)().aged(capacity_factor=0.94 if time_limit_s else 0.93)
    controller = iv.Controller(site_of(cell), time_limit_s=time_limit_s)
    if time_limit_s is None:
        controller.step(arbitrage(8), soc=0.5, temperature_c=25)
    monkeypatch.setattr(power_table, "_refined_grid", None)
    for celsius in (*np.random.default_rng(0).uniform(-5, 55, 30), -5, 0, 10, 25, 45, 55):
        assert controller.step(arbitrage(8), soc=0.5, temperature_c=celsius).ok


def test_a_controller_that_is_told_no_temperature_chooses_one_grid(monkeypatch):
    iv.Controller(site_of(M50))
    scopes, refined_grid = [], power_table._refined_grid
    monkeypatch.setattr(
        power_table, "_refined_grid", lambda scope: scopes.append(scope) or refined_grid(scope)
    )
    assert iv.Controller(site_of(M50.aged(capacity_factor=0.92))).step(arbitrage(8), soc=0.5).ok
    assert len(scopes) == 1
