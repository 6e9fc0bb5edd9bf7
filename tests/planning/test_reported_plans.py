"""Everyday situations in which a scheduler can give a wrong or silly plan. All numbers are synthetic."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from tests.sites import SOLVERS

pytestmark = pytest.mark.parametrize("solver", SOLVERS)

LOAD = np.array([0.3] * 6 + [0.8, 0.9, 0.5] + [0.4] * 8 + [1.2, 1.5, 1.3, 0.9, 0.6, 0.4, 0.3])
SUN = np.maximum(0, 6 * np.sin(np.pi * (np.arange(24) + 0.5 - 6) / 12))
SMALL_CELLS = iv.Battery(iv.cells.a123_26650(), 120, 10, min_soc=0.05)


def lfp(ah=200, amps=100, ohm=0.0008):
    soc, volts = [0, 0.05, 0.1, 0.3, 0.6, 0.9, 0.97, 1], [2.8, 3.1, 3.2, 3.26, 3.3, 3.34, 3.38, 3.5]
    limits = {"max_charge_current_a": amps, "max_discharge_current_a": amps}
    return iv.Cell.from_ocv(soc, volts, ohm, capacity_ah=ah, min_voltage_v=2.7, max_voltage_v=3.6, **limits)


def home(wear=0.0, converter=None, **options):
    """10 kWh and 5 kW."""
    battery = iv.Battery(lfp(), 16, min_soc=0.1, wear_cost_per_kwh=wear)
    return iv.Site(battery, converter or iv.converters.sunny_boy_storage(5), **options)


def plant(sleep_kw=None, cycles=None, **options):
    """40 MWh and 20 MW."""
    battery = iv.Battery(
        lfp(314, 157, 0.0004), 416, 96, min_soc=0.05, max_soc=0.95, max_cycles_per_day=cycles
    )
    points = [10, 25, 50, 100], [96.5, 98, 98.5, 98.3]
    return iv.Site(battery, iv.Converter.from_efficiency(20000, *points, sleep_kw=sleep_kw), **options)


@pytest.mark.parametrize("wear", [0, 0.01])
def test_it_fills_at_once_and_never_discharges_while_curtailing(solver, wear):
    site, forecast = home(wear, export_limit_kw=0), iv.Forecast(0.5, [0.3] * 12, 0, 0.6, 4)
    plan = iv.solve(site, forecast, initial_soc=0.95, end=iv.EndValue(0.3, 0.1), solver=solver)
    assert plan.soc[2 if wear else 1 :] == approx(1.0, abs=2e-3)  # With wear, a gentler charge loses less.
    assert plan.battery_kw.max() < 1e-3
    assert plan.cost == approx(0.0, abs=1e-6)


@pytest.mark.parametrize("wear", [0, 0.01])
def test_at_a_feed_in_of_nothing_it_stores_early_and_exports_the_rest(solver, wear):
    plan = iv.solve(home(wear), iv.Forecast(1, [0.3] * 24, 0, LOAD, SUN), initial_soc=0.5, solver=solver)
    assert plan.export_kw[:6].max() < 1e-3
    assert plan.import_kw[:18].max() < 1e-3
    assert plan.soc[14 if wear else 10] > 0.999
    # Only PV beyond the converter's rating is curtailed.
    assert (plan.converter_kw[plan.curtailed_kw > 1e-2] > 4.99).all()


@pytest.mark.parametrize("charge", [None, iv.DemandCharge(1, peak_so_far_kw=10)])
def test_it_finds_a_plain_sale(solver, charge):
    forecast = iv.Forecast(1, 0.25, np.where(np.isin(np.arange(24), (17, 18)), 0.32, 0.05), LOAD)
    plan = iv.solve(home(demand_charge=charge), forecast, initial_soc=0.3, solver=solver)
    assert plan.cost == approx(3.25, abs=0.005)


def test_cycling_only_to_burn_energy_is_noted_with_its_gain(solver):
    forecast = iv.Forecast(0.25, [-0.001] * 12, -0.001, 0.5)
    burning, worn = (iv.solve(home(wear), forecast, initial_soc=0.9, solver=solver) for wear in (0, 0.0005))
    assert "wear_cost_per_kwh" in burning.notes[0]
    gain = float(burning.notes[0].split("gains about ")[1].split(". ")[0])
    assert gain == approx(worn.cost - burning.cost, rel=0.2)
    assert worn.notes == ()
    assert worn.battery_kw.max() < 1e-2


def test_serving_the_load_under_a_negative_feed_in_is_not_called_burning(solver):
    plan = iv.solve(home(), iv.Forecast(1, 0.3, -0.02, LOAD, SUN), initial_soc=0.5, solver=solver)
    assert (plan.export_kw.max(), plan.notes) == (approx(0.0, abs=1e-5), ())


def test_a_constant_efficiency_does_not_trade_a_spread_that_is_too_small(solver):
    site = home(converter=iv.Converter.from_efficiency(5, [1], [0.9]))
    plan = iv.solve(site, iv.Forecast(1, [0.30] * 6 + [0.33] * 6, 0, 1), initial_soc=0.5, solver=solver)
    assert plan.battery_kw == approx(0.0, abs=1e-4)
    assert plan.cost == approx(6 * 0.63, rel=5e-3)


def test_a_car_charges_at_its_chargers_least_power_or_not_at_all(solver):
    battery = iv.Battery(iv.cells.nissan_leaf_2013(), 96, 5, min_soc=0.2)
    site = iv.Site(battery, iv.converters.sunny_boy_storage(11, min_kw=4.1))
    plan = iv.solve(site, iv.Forecast(1, [0.2] * 12, 0), initial_soc=0.6, end=iv.EndSoc(0.8), solver=solver)
    assert ((plan.converter_kw == 0) | (plan.converter_kw < -4.1 + 1e-6)).all()
    assert plan.soc[-1] == approx(0.8, abs=1e-6)


def test_a_new_months_peak_is_shaved(solver):
    load_kw = np.where(np.isin(np.arange(48), (42, 43)), 6.0, 2.0)
    site = home(demand_charge=iv.DemandCharge(12, peak_so_far_kw=7, interval_h=1, period="month"))
    forecast = iv.Forecast(1, 0.25, 0.05, load_kw, start="2025-01-31")
    assert iv.solve(site, forecast, initial_soc=0.5, solver=solver).import_kw[24:].max() == approx(
        2.5, abs=0.05
    )


def test_only_the_billed_window_is_shaved(solver):
    load_kw = np.r_[1, [11] * 3, [1] * 13, [4] * 3, [1] * 4]
    forecast = iv.Forecast(1, [0.1] * 6 + [0.25] * 18, 0.05, load_kw, start="2025-01-06")
    site = home(demand_charge=iv.DemandCharge(12, interval_h=1, hours=(17, 20)))
    assert iv.solve(site, forecast, initial_soc=0.5, solver=solver).import_kw[17:20].max() < 1.1


def test_an_open_meter_interval_counts_what_was_drawn(solver):
    forecast = iv.Forecast([1 / 12, 0.25, 0.25, 0.25], 0.25, 0.05, [10, 1, 1, 1], start="2025-01-10 10:10")
    site, memory = home(demand_charge=iv.DemandCharge(12, peak_so_far_kw=4)), iv.Memory(interval_import_kwh=0)
    assert iv.solve(site, forecast, initial_soc=0.1, memory=memory, solver=solver).cost == approx(
        0.40, abs=0.01
    )


def test_an_empty_plant_sleeps_through_an_outage_or_blames_its_standby_draw(solver):
    limit_kw = [0, 20000, 20000]
    forecast = iv.Forecast(1, 0.1, 0.1, import_limit_kw=limit_kw, export_limit_kw=limit_kw)
    assert iv.solve(plant(sleep_kw=0), forecast, initial_soc=0.05, solver=solver).cost == approx(0, abs=1e-3)
    with pytest.raises(iv.InfeasibleError, match=r"standby draw.*sleep_kw"):
        iv.solve(plant(), forecast, initial_soc=0.05, solver=solver)


def test_the_whole_horizons_shortfall_is_given(solver):
    # The grid leaves 16 kWh to a battery that must end as it began.
    forecast = iv.Forecast(1, [0.2] * 8, 0.05, 4)
    with pytest.raises(iv.InfeasibleError, match=r"import_limit_kw.*whole horizon lacks 16\.\d+ kWh"):
        iv.solve(home(import_limit_kw=2), forecast, initial_soc=0.5, solver=solver)


@pytest.mark.parametrize("days", [1, 7, 14])
def test_infeasible_is_said_in_few_iterations(solver, days):
    wave = np.sin(np.arange(96 * days) * 2 * np.pi / 96)
    battery = iv.Battery(iv.cells.nissan_leaf_2013(), 96, 2)
    site = iv.Site(battery, iv.converters.sunny_boy_storage(5), import_limit_kw=0.5)
    forecast = iv.Forecast(0.25, 0.25 + 0.1 * wave, 0.05, 1.5 + 0.5 * wave)
    plan = iv.solve(site, forecast, initial_soc=0.5, solver=solver, check=False)
    assert plan.status is iv.Status.INFEASIBLE
    assert plan.stats.iterations <= (0 if solver == "ipopt" else 60)


def test_a_low_standby_converter_gets_its_best_plan(solver):
    loads, shares = [5, 10, 20, 25, 30, 50, 75, 100], [86.63, 92.32, 95.35, 95.94, 96.31, 96.91, 96.99, 96.84]
    site = iv.Site(SMALL_CELLS, iv.Converter.from_efficiency(5, loads, shares, standby_kw=0.01), pv_bus="ac")
    forecast = iv.Forecast(0.25, np.where(np.arange(96) < 24, 0.2, 0.3), 0.05, 0.2)
    saving = 1.399 - 1.148
    assert iv.solve(site, forecast, initial_soc=0.5, solver=solver).objective == approx(
        1.148, abs=0.02 * saving
    )


@functools.cache
def best_of_every_direction(site, buy):
    """Where selling pays more, a step costs the lesser of trading wholly at either price. Try them all."""
    cheap, objectives = np.array(buy) < 0.15, []
    for chosen in itertools.product([0.085, 0.15], repeat=cheap.sum()):
        prices = np.array([buy, [0.15] * len(buy)])
        prices[:, cheap] = chosen
        plan = iv.solve(site, iv.Forecast(0.5, *prices, 0.4), initial_soc=0.5, solver="riccati")
        objectives.append(plan.objective)
    return min(objectives)


@pytest.mark.parametrize("charge", [None, iv.DemandCharge(1, peak_so_far_kw=10)])
@pytest.mark.parametrize("buy", [[0.085] * 4, [0.27] + [0.085] * 10 + [0.27] * 37], ids=["night", "day"])
def test_a_cheap_night_under_a_fixed_export_price_is_used(solver, charge, buy):
    site, forecast = (
        iv.Site(SMALL_CELLS, iv.converters.sunny_boy_storage(5)),
        iv.Forecast(0.5, buy, 0.15, 0.4),
    )
    plan = iv.solve(dataclasses.replace(site, demand_charge=charge), forecast, initial_soc=0.5, solver=solver)
    assert plan.objective == approx(best_of_every_direction(site, tuple(buy)), abs=1e-3)


def test_a_plant_keeps_its_cycles_and_its_ramp(solver):
    prices = 0.08 + 0.03 * np.random.default_rng(0).standard_normal(288)
    site = plant(cycles=1.5, ramp_kw_per_min=2000)
    plan = iv.solve(site, iv.Forecast(1 / 12, prices, prices), initial_soc=0.5, solver=solver)
    assert abs(np.diff(plan.soc)).sum() / 2 == approx(1.5, abs=1e-5)
    assert abs(np.diff(plan.converter_kw)).max() == approx(10_000, abs=0.1)


def test_a_controller_holds_a_block_that_has_begun(solver):
    prices = np.r_[[0.02] * 3, [0.14] * 3, [0.10] * 18]
    forecast = iv.Forecast(1 / 12, prices, prices, start="2025-03-03 12:00")
    controller = iv.Controller(plant(trading_block_h=0.5), end=iv.EndValue(0.1, 0.1), solver=solver)
    soc, imports_kw = 0.5, []
    for k in range(6):
        plan = controller.step(forecast[k:], soc=soc)
        soc = plan.soc[1]
        imports_kw.append(plan.import_kw[0] - plan.export_kw[0])
    assert imports_kw == approx([imports_kw[0]] * 6, abs=0.1)
    assert imports_kw[0] > 1000
