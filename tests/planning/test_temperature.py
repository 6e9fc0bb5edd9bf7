import dataclasses

import numpy as np
import pytest

import ivqnlp as iv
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
