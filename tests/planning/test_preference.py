"""Which of several equally cheap plans is given."""

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from ivqnlp.planning import strategy
from tests.sites import SOLVERS, home_day, hourly, ideal_site, leaf_site


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("options", [{}, {"demand_charge": iv.DemandCharge(1.0)}], ids=["plain", "linked"])
def test_free_energy_is_stored_first_then_exported_and_only_then_curtailed(solver, options):
    site = ideal_site(export_limit_kw=1, pv_bus="ac", **options)
    forecast = hourly(0.3, 0.0, pv_kw=[3] * 5)
    plan = iv.solve(site, forecast, initial_soc=0.5, end=iv.EndValue(0.2), solver=solver)
    assert plan.battery_kw == approx([-3, -2, 0, 0, 0], abs=1e-2)
    assert plan.export_kw == approx([0, 1, 1, 1, 1], abs=1e-2)
    assert (plan.cost, plan.objective) == approx((0.0, -0.2 * 5), abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_lossless_battery_makes_no_move_that_earns_nothing(solver):
    plan = iv.solve(ideal_site(), hourly([0.2] * 4 + [0.1, 0.3]), initial_soc=0.5, solver=solver)
    assert plan.battery_kw == approx([0, 0, 0, 0, -5, 5], abs=1e-2)


def test_it_costs_at_most_its_allowance_and_never_shows_in_the_cost(monkeypatch):
    def plans():
        for seed in range(12):
            site = leaf_site(battery={"wear_cost_per_kwh": 0.01 * (seed % 2)}, export_limit_kw=seed % 3)
            yield iv.solve(site, home_day(seed=seed, sell_price=0.0), initial_soc=0.7, solver="riccati")

    tidy = list(plans())
    monkeypatch.setattr(strategy, "tidied", lambda engine, first, idle_objective: first)
    changed = 0
    for plan, plain in zip(tidy, plans(), strict=True):
        prices = plan.forecast.buy_price
        assert plan.objective - plain.objective <= 1e-4 * plan.site.battery.nominal_kwh * prices.mean()
        assert plan.cost == approx(plan.import_kw @ prices, abs=1e-12)
        changed += np.abs(plan.soc - plain.soc).max() > 0.01
    assert changed >= 6
