"""What must hold for every site and forecast, on seeded synthetic ones and on real prices."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import ivqnlp as iv
from bench.random_cases import random_case
from bench.real_prices import MARKETS, price_days
from tests.sites import SOLVERS, imbalance_kw, leaf_site

seeds = st.integers(0, 10**6)


def idle_objective(site, forecast, initial_soc, end):
    """With no curtailment, worked out apart from the planner; None if that breaks a limit."""
    cell, battery, loss = site.battery.cell, site.battery, site.converter.to_scipy()
    resting_v = cell.voltage(initial_soc * cell.capacity_ah, 0.0)
    inside = (
        battery.min_soc <= initial_soc <= battery.max_soc
        and cell.min_voltage_v <= resting_v <= cell.max_voltage_v
    )
    rated, on_dc = site.converter.rated_kw, forecast.pv_kw * (site.pv_bus == "dc")
    if not inside or getattr(end, "at_least", 0) > initial_soc or on_dc.max() > rated:
        return None
    ac = np.array([brentq(lambda ac, dc=dc: ac + loss(ac) - dc, -rated, rated) for dc in on_dc])
    net = forecast.load_kw - ac - (forecast.pv_kw - on_dc)
    if np.any(net > site.import_limit_kw) or np.any(
        -net > np.minimum(site.export_limit_kw, forecast.export_limit_kw)
    ):
        return None
    worth = getattr(end, "price_when_empty", 0.0) * battery.nominal_kwh * (initial_soc - initial_soc**2 / 2)
    return bill(forecast, net) - worth


def bill(forecast, net_kw):
    return np.sum(forecast.step_h * net_kw * np.where(net_kw > 0, forecast.buy_price, forecast.sell_price))


def check_plan(plan):
    site, forecast = plan.site, plan.forecast
    rated = site.converter.rated_kw
    assert np.abs(imbalance_kw(plan)).max() <= 1e-6 * rated
    assert not np.any((plan.import_kw > 0) & (plan.export_kw > 0))
    assert plan.cost == pytest.approx(bill(forecast, plan.import_kw - plan.export_kw))
    assert min(plan.converter_loss_kw.min(), plan.battery_loss_kw.min()) >= -1e-4 * rated
    if plan.model == "ivq":
        replay = iv.simulate(plan)
        assert not replay.violations
        assert abs(replay.drift_ah) <= 3e-4 * site.battery.cell.capacity_ah


@pytest.mark.parametrize("solver", SOLVERS)
@given(seeds)
def test_a_plan_balances_holds_and_beats_idle(solver, seed):
    site, forecast, options = random_case(seed)
    plan, idle = (
        iv.solve(site, forecast, solver=solver, check=False, **options),
        idle_objective(site, forecast, **options),
    )
    assert plan.ok or (plan.status is iv.Status.INFEASIBLE and idle is None)
    if plan.ok:
        check_plan(plan)
    if idle is not None:
        assert plan.objective <= idle + 1e-9 * (abs(idle) + abs(plan.cost))


@pytest.mark.parametrize("model", ["ivq", "pe"])
@given(seeds)
def test_with_a_price_on_unserved_load_there_is_always_a_plan(model, seed):
    site, forecast, options = random_case(seed)
    site = dataclasses.replace(site, unserved_price=100 * np.abs(forecast.buy_price).max())
    check_plan(iv.solve(site, forecast, initial_soc=options["initial_soc"], model=model, solver="riccati"))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("step_min", [5, 15, 60])
def test_real_days_keep_the_limits_at_every_second(measured, solver, step_min):
    closest_v = 0.0
    for forecast in price_days("de-2024", step_min, measured)[12::59]:
        replay = iv.simulate(iv.solve(leaf_site(), forecast, initial_soc=0.5, solver=solver))
        assert 3.2 - 1e-4 <= replay.voltage_v.min() <= replay.voltage_v.max() <= 4.15 + 1e-4
        assert -30.01 <= replay.start_current_a.min() <= replay.current_a.max() <= 90.01
        assert abs(replay.drift_ah) < 1e-3
        closest_v = max(closest_v, replay.voltage_v.max())
    assert closest_v > 4.1499  # no margin gives capacity away


@pytest.mark.parametrize("market", MARKETS)
def test_riccati_alone_solves_a_sample_of_every_market(measured, market):
    days = price_days(market, data=measured)
    for forecast in days[:: len(days) // 15]:
        plan = iv.solve(leaf_site(), forecast, initial_soc=0.5, solver="riccati")
        assert plan.stats.solver == "riccati"
        check_plan(plan)
