"""Small cases whose right answer is known, for both solvers."""

import dataclasses
import functools
import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog, minimize_scalar

import ivqnlp as iv
from tests.sites import SOLVERS, flat_cell, home_day, hourly, ideal_site, imbalance_kw, leaf_site

FREE = iv.EndValue(0.0)
near = functools.partial(approx, abs=1e-4)


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


@pytest.fixture(params=["ivq", "pe"])
def solve(request, solver):
    return functools.partial(iv.solve, model=request.param, solver=solver)


@pytest.mark.parametrize("scheme", ["safe", "trapezoidal", "forward", "backward"])
def test_a_resistive_cell_trades_at_the_closed_form_current(solver, scheme):
    # Profit is 1.2·i(4 - Ri) - 1.0·i(4 + Ri) per cell, which peaks at i = 4·0.2 / (2·2.2·R).
    amps = 4 * 0.2 / (2 * 2.2 * 0.05)
    site = ideal_site(flat_cell(0.05), rated_kw=10)
    plan = iv.solve(site, hourly([1.0, 1.2]), initial_soc=0.2, scheme=scheme, solver=solver)
    assert plan.current_a == approx([-amps, amps], abs=1e-3)
    assert plan.voltage_v == near([4 + 0.05 * amps, 4 - 0.05 * amps])
    assert plan.battery_loss_kw == near([0.25 * 0.05 * amps**2] * 2)
    assert plan.cost == approx(-0.25 * 0.1 * 4 * amps, abs=1e-5)


@pytest.mark.parametrize(
    ("scheme", "theta"), [("forward", 0), ("trapezoidal", 0.5), ("backward", 1), ("safe", 0.5)]
)
def test_each_rule_reads_the_voltage_at_its_own_point(solver, scheme, theta):
    site = ideal_site(flat_cell(volts=(3.5, 4.5)), rated_kw=20, battery={"min_soc": 0.2})
    plan = iv.solve(site, hourly([1.0]), initial_soc=0.8, end=FREE, scheme=scheme, solver=solver)
    assert plan.battery_kw == near([0.25 * 6 * (3.5 + 0.8 - 0.6 * theta)])


def test_pe_matches_the_linear_program(solver):
    site = ideal_site(
        battery={"pe_efficiency": (0.9, 0.95)}, import_limit_kw=6, export_limit_kw=3, rated_kw=50
    )
    f = home_day(step_h=np.tile([0.5, 1.5], 12))
    # charge, discharge, import, export, curtailed
    eye, zero, stored = np.eye(24), np.zeros((24, 24)), np.tril(np.ones((24, 24))) * f.step_h
    energy = np.hstack([0.9 * stored, -stored / 0.95, zero, zero, zero])
    best = linprog(
        np.r_[np.zeros(48), f.buy_price * f.step_h, -f.sell_price * f.step_h, np.zeros(24)],
        np.vstack([energy, -energy]),
        np.r_[np.full(24, 6.0), np.full(23, 4.0), 0.0],
        np.hstack([-eye, eye, eye, -eye, -eye]),
        f.load_kw - f.pv_kw,
        [(0, 20)] * 48 + [(0, 6)] * 24 + [(0, 3)] * 24 + [(0, pv) for pv in f.pv_kw],
    )
    assert iv.solve(site, f, initial_soc=0.4, model="pe", solver=solver).cost == approx(best.fun, abs=1e-5)


def test_converter_loss_sets_the_best_power(solver):
    converter = iv.converters.sunny_boy_storage(5)
    site = dataclasses.replace(ideal_site(), converter=converter)
    plan = iv.solve(site, hourly([1.04]), initial_soc=0.9, end=iv.EndValue(1.0, 1.0), solver=solver)
    best = minimize_scalar(
        lambda ac: float(converter.loss_kw(ac)) - 0.04 * ac, bounds=(0, 5), options={"xatol": 1e-9}
    )
    assert 0.1 < best.x < 4.9
    assert plan.converter_kw == approx([best.x], abs=2e-3)
    assert plan.converter_loss_kw == approx(converter.loss_kw(plan.converter_kw), abs=1e-9)


def test_negative_prices_fill_the_battery_and_curtail(solve):
    plan = solve(ideal_site(), hourly([-1.0, -2.0, 0.5], pv_kw=[3, 3, 0]), initial_soc=0.2, end=FREE)
    assert plan.import_kw == near([3, 5, 0])
    assert plan.curtailed_kw == near([3, 3, 0])
    assert plan.cost == near(-3 - 10 - 2.5)


def test_pe_does_not_burn_energy_at_negative_prices(solver):
    site = ideal_site(battery={"pe_efficiency": 0.8})
    plan = iv.solve(site, hourly([-1.0]), initial_soc=0.9, model="pe", solver=solver)
    assert plan.battery_kw == near([-1 / 0.8])


def test_zero_prices_cost_nothing(solve):
    plan = solve(leaf_site(), home_day(buy_price=0.0, sell_price=0.0), initial_soc=0.5)
    assert plan.cost == 0.0
    assert imbalance_kw(plan) == near(0)


def test_a_sale_price_above_the_purchase_price_pays_only_for_net_flow(solve):
    plan = solve(ideal_site(), hourly([1.0, 3.0], [1.5, 4.0], load_kw=1), initial_soc=0.0, search="local")
    assert plan.import_kw == near([6, 0])
    assert plan.export_kw == near([0, 4])
    assert not np.any((plan.import_kw > 0) & (plan.export_kw > 0))
    assert plan.cost == near(6 - 16)
    assert 'search="global"' in plan.notes[0]


@pytest.mark.parametrize(
    ("end", "soc", "objective"),
    [
        (iv.EndCyclic(), 0.5, 0.0),
        (iv.EndSoc(0.8), 0.8, 3.0),
        (iv.EndSoc(1.0), 1.0, 5.0),
        (iv.EndValue(4.0), 0.75, 2.5 - 40 * (0.75 - 0.75**2 / 2)),
        (iv.EndValue(1.5, 0.25), 0.4, -1 - 10 * (1.5 * 0.4 - 1.25 * 0.4**2 / 2)),
    ],
)
def test_end_conditions(solve, end, soc, objective):
    plan = solve(ideal_site(), hourly([1.0, 1.0]), initial_soc=0.5, end=end)
    assert (plan.soc[-1], plan.objective) == near((soc, objective))


@pytest.mark.parametrize(("bus", "exported"), [("dc", 5), ("ac", 13)])
def test_only_pv_on_the_dc_bus_shares_the_converter(solve, bus, exported):
    plan = solve(ideal_site(pv_bus=bus), hourly([1.0], pv_kw=8), initial_soc=1.0, end=FREE)
    assert plan.export_kw == near([exported])


@pytest.mark.parametrize("bus", ["dc", "ac"])
def test_pv_that_cannot_be_curtailed_is_stored_and_then_sold_at_a_loss(solve, bus):
    plan = solve(ideal_site(pv_bus=bus, pv_curtailable=False), hourly([-1.0], pv_kw=4), initial_soc=0.9)
    assert (plan.curtailed_kw[0], plan.export_kw[0]) == near((0, 3))


def test_limits_per_step_tighten_the_sites(solve):
    forecast = hourly([1.0, 1.1, 5.0, 4.0], import_limit_kw=[0, 9, 9, 9], export_limit_kw=[9, 9, 1, 9])
    plan = solve(ideal_site(import_limit_kw=3), forecast, initial_soc=0.0)
    assert plan.battery_kw == near([0, -3, 1, 2])


def test_an_island_lives_on_pv_and_the_battery(solve):
    site = ideal_site(import_limit_kw=0, export_limit_kw=0)
    plan = solve(
        site, hourly([1.0] * 3, load_kw=[1, 2, 4], pv_kw=[20, 0, 0]), initial_soc=0.0, end=iv.EndValue(1, 1)
    )
    assert plan.soc == near([0, 1, 0.8, 0.4])
    assert not plan.import_kw.any()
    assert not plan.export_kw.any()


@pytest.mark.parametrize("bus", ["dc", "ac"])
@pytest.mark.parametrize("first_price", [1.0, -1.0])
def test_without_grid_charging_only_pv_fills_the_battery(solve, bus, first_price):
    site = ideal_site(grid_charging=False, pv_bus=bus)
    plan = solve(site, hourly([first_price, 9.0], load_kw=[1, 0], pv_kw=[2, 0]), initial_soc=0.0)
    assert plan.battery_kw == near([-2, 2])
    assert plan.curtailed_kw == near([0, 0])


@pytest.mark.parametrize(("wear", "power"), [(0.49, 5), (0.51, 0)])
def test_wear_counts_both_directions(solve, wear, power):
    plan = solve(ideal_site(battery={"wear_cost_per_kwh": wear}), hourly([1.0, 2.0]), initial_soc=0.0)
    assert plan.battery_kw == near([-power, power])
    assert (plan.cost, plan.objective) == near((-power, power * (2 * wear - 1)))


@pytest.mark.parametrize(
    ("charge", "start", "peak", "paid_for"),
    [
        (iv.DemandCharge(10.0, interval_h=1), None, 3, 3),
        (iv.DemandCharge(10.0, interval_h=1, peak_so_far_kw=4), None, 4, 0),
        (iv.DemandCharge(10.0, interval_h=2), None, 4.5, 3),
        (iv.DemandCharge(10.0, interval_h=2), "2024-01-01T01:00", 3, 3),
    ],
)
def test_a_demand_charge_shaves_the_metered_peak(solve, charge, start, peak, paid_for):
    site = ideal_site(demand_charge=charge, battery={"wear_cost_per_kwh": 0.01})
    forecast = hourly([1.0] * 4, load_kw=[0, 6, 0, 6], start=start)
    plan = solve(site, forecast, initial_soc=0.5)
    assert plan.cost == near(12 + 10 * paid_for)
    if charge.interval_h == 1:
        assert plan.import_kw.max() == near(peak)
    elif start is None:
        assert plan.battery_kw == near([0] * 4)  # each two-hour mean is 3 kW already
    else:
        assert plan.import_kw[-1] == near(peak)  # the last hour is an interval of its own


def test_exchange_is_constant_within_a_trading_block(solve, solver):
    forecast = iv.Forecast(0.5, [1, 1, 2, 4], [1, 1, 2, 4], load_kw=[1, 3, 0, 2])
    plan = solve(ideal_site(trading_block_h=1), forecast, initial_soc=0.0)
    assert plan.import_kw - plan.export_kw == near([6, 6, -3, -3])
    assert plan.cost == near(6 - 9)
    assert plan.stats.solver == solver


def test_a_cheaper_idle_battery_does_not_override_trading_blocks(solve):
    forecast = iv.Forecast(0.5, 1.0, 1.0, load_kw=[0, 4])
    plan = solve(ideal_site(trading_block_h=1, battery={"wear_cost_per_kwh": 1.0}), forecast, initial_soc=0.5)
    assert plan.import_kw == near([2, 2])


def test_load_is_shed_at_its_price_when_nothing_can_serve_it(solve):
    site = ideal_site(import_limit_kw=1, unserved_price=50.0)
    plan = solve(site, hourly([2.0], load_kw=4), initial_soc=0.1, end=FREE)
    assert (plan.unserved_kw[0], plan.cost, plan.objective) == near((2, 2, 102))
    assert "2 kWh" in plan.notes[0]


def test_a_penalty_that_swamps_the_prices_is_noted(solve):
    assert (
        "million times" in solve(ideal_site(unserved_price=1e9), hourly([0.1, 0.2]), initial_soc=0.5).notes[0]
    )
    assert not solve(ideal_site(unserved_price=1e3), hourly([0.1, 0.2]), initial_soc=0.5).notes


def test_an_empty_island_sheds_its_standby_draw_too(solve):
    site = leaf_site(import_limit_kw=0, export_limit_kw=0, unserved_price=5.0, battery={"min_soc": 0.1})
    plan = solve(site, hourly([1.0] * 3, load_kw=2), initial_soc=0.1)
    assert plan.unserved_kw == approx(2 + plan.converter_loss_kw, abs=1e-4)


@pytest.mark.parametrize("options", [{"scheme": "safe"}, {"scheme": "trapezoidal"}, {"model": "pe"}], ids=str)
def test_marginal_value_is_the_slope_of_the_cost_to_go(solver, options):
    site, forecast = leaf_site(battery={"min_soc": 0.05}), home_day()
    solve = functools.partial(iv.solve, site, end=iv.EndValue(0.3), solver=solver, tol=1e-10, **options)
    plan = solve(forecast, initial_soc=0.5)
    inside = [k for k in range(24) if 0.1 < plan.soc[k] < 0.9]
    assert len(inside) > 5
    for k in inside[::3]:
        less, same, more = (
            solve(forecast[k:], initial_soc=plan.soc[k] + d).objective for d in (-1e-4, 0, 1e-4)
        )
        slopes = np.array([less - same, same - more]) / (1e-4 * site.battery.nominal_kwh)
        assert slopes.min() - 1e-4 <= plan.marginal_value[k] <= slopes.max() + 1e-4


@pytest.mark.parametrize(("size", "price"), [(0.1, 1e-4), (0.1, 1e4), (5000, 1e-4), (5000, 1e4)])
@pytest.mark.parametrize("step_h", [1 / 3600, 0.25, 4])
def test_scale_makes_no_difference(solver, size, price, step_h):
    def plan_at(size, price):
        battery = iv.Battery(iv.cells.nissan_leaf_2013(), series=round(200 * size))
        site = iv.Site(battery, iv.converters.sunny_boy_storage(25 * size), export_limit_kw=15 * size)
        f = home_day()
        forecast = iv.Forecast(
            step_h, f.buy_price * price, f.sell_price * price, f.load_kw * size, f.pv_kw * size
        )
        return iv.solve(site, forecast, initial_soc=0.5, end=iv.EndValue(0.4 * price), solver=solver)

    plan, reference = plan_at(size, price), plan_at(1, 1)
    assert plan.stats.solver == solver
    assert plan.cost == approx(reference.cost * size * price, rel=1e-6)
    assert plan.battery_kw / size == approx(reference.battery_kw, abs=1e-3)
    assert not iv.simulate(plan).violations


def test_a_warm_start_reaches_the_same_plan_sooner(solver):
    site, forecast = leaf_site(), home_day(96, start="2024-06-01T00:00+02:00")
    solve = functools.partial(iv.solve, site, end=iv.EndValue(0.3), solver=solver)
    first = solve(forecast, initial_soc=0.5)
    cold = solve(forecast[8:], initial_soc=first.soc[8])
    warm = solve(forecast[8:], initial_soc=first.soc[8], warm_start=pickle.loads(pickle.dumps(first)))
    assert warm.objective == approx(cold.objective, abs=1e-5)
    assert warm.stats.warm_started
    assert warm.stats.iterations < 0.7 * cold.stats.iterations


def test_a_missed_deadline_raises_or_gives_no_numbers(solver):
    arguments = {"initial_soc": 0.5, "solver": solver, "time_limit_s": 1e-7}
    with pytest.raises(iv.SolveError, match="time_limit_s"):
        iv.solve(leaf_site(), home_day(), **arguments)
    plan = iv.solve(leaf_site(), home_day(), check=False, **arguments)
    assert (plan.status, plan.ok) == (iv.Status.TIME_LIMIT, False)
    assert math.isnan(plan.cost)
    assert np.isnan(plan.battery_kw).all()


def test_a_point_that_ipopt_accepts_is_still_checked():
    careless = dict.fromkeys(("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), 1e3)
    with pytest.raises(iv.SolveError, match="breaks a constraint"):
        iv.solve(leaf_site(), home_day(), initial_soc=0.5, ipopt_options=careless)


def test_a_plan_cannot_be_changed():
    plan = iv.solve(leaf_site(), home_day(), initial_soc=0.5)
    assert plan.stats.solver == "ipopt"
    assert dataclasses.replace(plan, notes=("copied",)).soc is plan.soc
    assert not hasattr(plan, "battery_w")
    for same in (plan, pickle.loads(pickle.dumps(plan))):
        with pytest.raises(ValueError, match="read-only"):
            same.battery_kw[0] = 0.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_soc": 55}, "initial_soc is 55.0.*write 0.55"),
        ({"initial_soc": math.nan}, "initial_soc is nan"),
        ({"sheme": "safe"}, "Did you mean 'scheme'"),
        ({"scheme": "euler"}, "scheme is 'euler'"),
        ({"model": "IVQ"}, "model is 'IVQ'"),
        ({"solver": "gurobi"}, "solver is 'gurobi'"),
        ({"search": True}, "search is True"),
        ({"tol": 0}, "tol is 0"),
        ({"time_limit_s": -1}, "time_limit_s is -1"),
        ({"end": 0.5}, "end is 0.5"),
        ({"end": iv.EndSoc(0.95)}, "above max_soc"),
        ({"warm_start": [1, 2]}, "warm_start must be a Plan"),
        ({"check": "no"}, "check must be True or False"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(iv.InputError, match=message):
        iv.solve(ideal_site(battery={"max_soc": 0.9}), hourly([1.0]), **{"initial_soc": 0.5} | options)
