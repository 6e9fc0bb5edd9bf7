"""Limits by step, trips, self-discharge and `battery_export=False`."""

import dataclasses
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import ivqnlp as iv
from bench.random_cases import stake, with_options
from ivqnlp.model.battery import pe_efficiencies
from tests.homes import LOAD, car, home, plant, sun
from tests.sites import SOLVERS, flat_cell, hourly, ideal_site, with_cell

INF = math.inf
FREE_END = iv.EndValue(0.0)
WAYS = [{"model": model, "solver": solver} for model in ("ivq", "pe") for solver in SOLVERS]
WAYS += [{"model": model, "solver": "riccati", "search": "global"} for model in ("ivq", "pe")]
WAYS += [{"scheme": "trapezoidal", "solver": "ipopt"}]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(way.values()))

BUY = np.array([0.2, 0.1, 0.45, 0.5, 0.15, 0.4])
DAY = {"load_kw": [1, 0.5, 2, 0.5, 0.2, 1], "pv_kw": [0, 0, 0, 2, 1, 0]}
AWAY = [INF, INF, 0, 0, INF, INF]
OPTIONS = {
    "floor": ({}, {"min_soc": [0, 0, 0.7, 0.6, 0, 0]}),
    "ceiling": ({}, {"max_soc": [1, 0.6, 1, 1, 0.3, 1]}),
    "fixed SOC": ({}, {"min_soc": [0, 0.6, 0, 0, 0, 0], "max_soc": [1, 0.6, 1, 1, 1, 1]}),
    "power": ({}, {"max_charge_kw": [1, 2, 5, 5, 0, 5], "max_discharge_kw": [5, 5, 0, 1.5, 5, 5]}),
    "no charging": ({}, {"max_charge_kw": 0.0}),
    "no discharging": ({}, {"max_discharge_kw": 0.0, "min_soc": [0, 0, 0, 0, 0, 0.8]}),
    "trip": ({}, {"max_charge_kw": AWAY, "max_discharge_kw": AWAY, "drain_kw": [0, 0, 3, 4, 0, 0]}),
    "drain while plugged in": ({}, {"drain_kw": 0.7}),
    "no export": ({"battery_export": False}, {}),
    "self-discharge": ({"battery": {"self_discharge_per_day": 0.4}}, {}),
}


def linear_optimum(site, forecast, soc):
    """The least bill of `ideal_site`. The variables are the battery's power, import, export and energy."""
    n = len(forecast)
    one, none, before = np.eye(n), np.zeros((n, n)), np.eye(n, k=-1)
    kept = (1 - site.battery.self_discharge_per_day) ** (1 / 24)
    # A constant power leaks too, on average for half of its step.
    rows = np.block([[one, one, -one, none], [(1 + kept) / 2 * one, none, none, one - kept * before]])
    net_kw = forecast.load_kw - forecast.pv_kw
    given = np.r_[net_kw, kept * 10 * soc * one[0] - (1 + kept) / 2 * forecast.drain_kw]
    most_kw = np.minimum(forecast.max_discharge_kw, 5 if site.battery_export else np.maximum(net_kw, 0))
    bounds = [
        *zip(-np.minimum(forecast.max_charge_kw, 5), most_kw, strict=True),
        *[(0, None)] * 2 * n,
        *zip(10 * forecast.min_soc, 10 * forecast.max_soc, strict=True),
    ]
    prices = np.r_[np.zeros(n), forecast.buy_price, -forecast.sell_price, np.zeros(n)]
    return linprog(prices, A_eq=rows, b_eq=given, bounds=bounds).fun


@every_way
@pytest.mark.parametrize(("options", "series"), OPTIONS.values(), ids=OPTIONS)
def test_each_option_gives_the_bill_of_a_linear_program(way, options, series):
    site, forecast = ideal_site(pv_bus="ac", **options), hourly(BUY, BUY - 0.05, **DAY, **series)
    plan = iv.solve(site, forecast, initial_soc=0.5, end=FREE_END, **way)
    unhindered = linear_optimum(ideal_site(), hourly(BUY, BUY - 0.05, **DAY), 0.5)
    assert plan.cost == approx(linear_optimum(site, forecast, 0.5), abs=1e-4)
    assert plan.cost > unhindered + 0.01
    replay = iv.simulate(plan, step_s=30)
    assert not replay.violations
    assert (replay.cost, replay.soc[-1]) == approx((plan.cost, plan.soc[-1]), abs=2e-4)


@pytest.mark.parametrize("model", ["ivq", "pe"])
@pytest.mark.parametrize("seed", range(25))
def test_the_solvers_agree_on_random_options_and_the_simulator_finds_no_fault(model, seed):
    site, forecast, options = with_options(seed)
    first, second = (
        iv.solve(site, forecast, model=model, solver=solver, check=False, **options) for solver in SOLVERS
    )
    assert first.status is second.status
    assert first.status in (iv.Status.SOLVED, iv.Status.INFEASIBLE)
    if first.ok:
        assert first.objective == approx(second.objective, abs=5e-3 * stake(first))
    if first.ok and model == "ivq":
        assert not iv.simulate(second, step_s=min(10, 360 * forecast.step_h.min())).violations


@every_way
def test_a_car_is_full_by_seven_and_free_afterwards(way):
    forecast = hourly([0.3, 0.1, 0.2, 0.6, 0.6], min_soc=[0, 0, 0.9, 0, 0])
    plan = iv.solve(car(), forecast, initial_soc=0.6, end=FREE_END, **way)
    assert plan.soc[3] >= 0.9 - 1e-7
    assert plan.converter_kw[[1, 3, 4]] == approx([-11, 11, 11], abs=1e-3)


@every_way
def test_while_the_car_is_away_the_house_imports_and_the_converter_draws_nothing(way):
    away = [INF, 0, 0, INF]
    forecast = hourly(
        [0.2] * 4, 0, load_kw=1, max_charge_kw=away, max_discharge_kw=away, drain_kw=[0, 5, 0, 0]
    )
    plan = iv.solve(car(), forecast, initial_soc=0.6, **way)
    assert plan.import_kw[1:3] == approx([1, 1], abs=1e-6)
    assert np.r_[plan.battery_kw[1:3], plan.converter_loss_kw[1:3]] == approx(np.zeros(4), abs=1e-6)
    assert -np.diff(plan.stored_kwh)[1:3] == approx([5, 0], abs=0.15)
    assert iv.simulate(plan, step_s=60).import_kw[1:3] == approx([1, 1], abs=1e-6)


def test_pv_on_the_dc_bus_keeps_the_converter_on():
    forecast = hourly([0.2] * 2, pv_kw=[2, 0], max_charge_kw=0, max_discharge_kw=0)
    plan = iv.solve(home(), forecast, initial_soc=0.5)
    assert plan.export_kw[0] + plan.site.converter.loss_kw(plan.export_kw[0]) == approx(2)
    assert plan.converter_kw[1] == 0


def test_an_empty_plant_rides_out_an_outage_once_it_is_switched_off():
    limit = [0, 20000, 20000]
    grid = {"import_limit_kw": limit, "export_limit_kw": limit}
    with pytest.raises(iv.InfeasibleError, match=r"standby draw.*max_charge_kw"):
        iv.solve(plant(), hourly([0.1] * 3, **grid), initial_soc=0.05)
    off = hourly([0.1] * 3, max_charge_kw=limit, max_discharge_kw=limit, **grid)
    assert iv.solve(plant(), off, initial_soc=0.05).converter_kw[0] == 0


@every_way
def test_a_battery_at_rest_leaks_exponentially(way):
    forecast = iv.Forecast([1, 5, 18, 24], 0.2, 0.1, max_charge_kw=0, max_discharge_kw=0)
    plan = iv.solve(home({"self_discharge_per_day": 0.03}), forecast, initial_soc=0.8, end=FREE_END, **way)
    assert plan.soc == approx(0.8 * 0.97 ** (np.array([0, 1, 6, 24, 48]) / 24), abs=1e-6)
    assert iv.simulate(plan, step_s=600).soc[-1] == approx(0.8 * 0.97**2, abs=1e-6)


@every_way
@pytest.mark.parametrize("pv_bus", ["ac", "dc"])
def test_without_battery_export_pv_is_still_sold_and_the_load_still_served(way, pv_bus):
    buy = np.where(np.arange(24) < 16, 0.2, 0.6)
    forecast = hourly(buy, buy - 0.05, load_kw=LOAD, pv_kw=sun(4))
    plan = iv.solve(home(battery_export=False, pv_bus=pv_bus), forecast, initial_soc=0.9, end=FREE_END, **way)
    assert np.minimum(plan.battery_kw, plan.export_kw).max() < 1e-6
    assert plan.export_kw.max() > 1
    assert plan.battery_kw[18] > LOAD[18]


@every_way
@pytest.mark.parametrize(
    ("options", "series", "limit", "step", "amount"),
    [
        ({}, {"min_soc": [0, 0.9, 0], "max_charge_kw": 1}, "min_soc", 1, 2),
        ({}, {"max_soc": [1, 0.1, 1], "max_discharge_kw": 0.5}, "max_soc", 1, 3),
        ({"battery_export": False}, {"max_soc": [1, 1, 0.1], "load_kw": 1}, "max_soc", 2, 1),
        ({}, {"drain_kw": [2, 2, 2], "max_charge_kw": 0}, "min_soc", 2, 1),
        ({"import_limit_kw": 1}, {"load_kw": [0, 3, 0], "max_discharge_kw": 0.5}, "max_discharge_kw", 1, 1.5),
    ],
)
def test_what_is_out_of_reach_is_named_with_its_amount(way, options, series, limit, step, amount):
    with pytest.raises(iv.InfeasibleError, match=limit) as raised:
        iv.solve(ideal_site(**options), hourly([0.2] * 3, **series), initial_soc=0.5, end=FREE_END, **way)
    error = raised.value
    assert (error.limit, error.step, error.shortfall) == (limit, step, approx(amount, abs=1e-4))


def test_the_error_adds_up_what_the_whole_horizon_lacks():
    with pytest.raises(iv.InfeasibleError, match="whole horizon lacks 16 kWh"):
        iv.solve(ideal_site(import_limit_kw=2), hourly([0.2] * 8, load_kw=4), initial_soc=0.5)


@pytest.mark.parametrize(
    ("series", "end", "message"),
    [
        ({"min_soc": [0, 0.6, 0], "max_soc": [1, 0.5, 1]}, FREE_END, r"min_soc\[1\].*that step's max_soc"),
        ({"min_soc": [0, 0, 0.95]}, FREE_END, r"min_soc\[2\].*battery's max_soc"),
        ({"max_soc": [1, 0.05, 1]}, FREE_END, r"max_soc\[1\].*battery's min_soc"),
        ({"max_soc": [1, 1, 0.5]}, iv.EndSoc(0.6), r"max_soc\[2\]"),
        ({"min_soc": [0, 80, 0]}, FREE_END, r"min_soc\[1\].*percent"),
        ({"max_charge_kw": [1, -1, 1]}, FREE_END, r"max_charge_kw\[1\]"),
        ({"drain_kw": [0, 0, -1]}, FREE_END, r"drain_kw\[2\]"),
    ],
)
def test_bounds_that_cross_or_make_no_sense_name_their_step(series, end, message):
    with pytest.raises(iv.InputError, match=message):
        iv.solve(home({"max_soc": 0.9}), hourly([0.2] * 3, **series), initial_soc=0.5, end=end)


def test_only_an_option_in_use_adds_a_column(tmp_path):
    def columns(**series):
        plan = iv.solve(home(), hourly([0.2, 0.3], **series), initial_soc=0.5, solver="riccati")
        iv.write_schedule(plan, tmp_path / "plan.csv")
        return set(iv.read_schedule(tmp_path / "plan.csv").columns)

    assert columns(min_soc=[0, 0], drain_kw=[0, 0]) == columns()
    assert columns(max_discharge_kw=[1, INF]) ^ columns() == {"max_discharge_kw"}


@pytest.mark.parametrize("closed", ["max_charge_current_a", "max_discharge_current_a"])
def test_a_closed_direction_leaves_the_pe_model_its_losses(closed):
    battery = with_cell(ideal_site(flat_cell(0.02)), **{closed: 0.0}).battery
    assert pe_efficiencies(battery) == approx([math.sqrt(3.8 / 4.2)] * 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_pe_model_keeps_its_discharge_limit_when_the_cell_cannot_charge(solver):
    site = with_cell(ideal_site(), max_charge_current_a=0.0, max_discharge_current_a=2.0)
    plan = iv.solve(site, hourly([0.1, 0.5, 0.3]), initial_soc=0.3, end=FREE_END, model="pe", solver=solver)
    assert plan.battery_kw == approx([0, 2, 1], abs=1e-4)


@pytest.mark.parametrize("model", ["ivq", "pe"])
@pytest.mark.parametrize("sleep_kw", [None, 0.0])
def test_out_of_time_the_fallback_keeps_the_limits_by_step_and_reports_a_trip_too_long(model, sleep_kw):
    site = ideal_site()
    site = dataclasses.replace(site, converter=dataclasses.replace(site.converter, sleep_kw=sleep_kw))
    series = {
        "min_soc": [0.7, 0, 0],
        "max_charge_kw": [3, 0, 0],
        "max_discharge_kw": 0,
        "drain_kw": [0, 4, 4],
    }
    plan = iv.Controller(site, model=model, time_limit_s=1e-9).step(hourly([0.2] * 3, **series), soc=0.5)
    assert not plan.ok
    assert plan.soc == approx([0.5, 0.7, 0.3, 0], abs=1e-5)
    assert plan.battery_kw == approx([-2, 0, 0], abs=1e-4)
    assert "cannot give 1 kWh of drain_kw" in " ".join(plan.notes)


def test_the_simulator_reports_each_option_that_a_schedule_breaks():
    series = {"min_soc": [0.6, 0, 0, 0], "max_soc": [1, 0.5, 1, 1], "max_charge_kw": 1, "max_discharge_kw": 1}
    site, forecast = ideal_site(battery_export=False), hourly([0.2] * 4, load_kw=[0, 0, 3, 0], **series)
    given = {"initial_soc": 0.5, "battery_kw": [0, -3, 2.5, 0.5], "step_s": 60}
    found = {v.limit: (v.step, v.excess) for v in iv.simulate_schedule(site, forecast, **given).violations}
    assert found == {
        "min_soc": (0, approx(1)),
        "max_soc": (1, approx(3)),
        "max_charge_kw": (1, approx(2)),
        "max_discharge_kw": (2, approx(1.5)),
        "battery_export": (3, approx(0.5)),
    }
    protected = iv.simulate_schedule(site, forecast, enforce_limits=True, **given)
    assert protected.undelivered_kwh == approx(3.5)


CASE = """
version = 1
initial_soc = 0.5
cell.name = "nissan_leaf_2013"
battery = { series = 96, self_discharge_per_day = 0.01, soc_shortfall_price = 2, recovery_h = 3 }
converter = { name = "sunny_boy_storage", rated_kw = 5 }
site.battery_export = false
backtest.follow_load = true
actual = { step_min = 30, load_kw = [1, 2, 0, 1, 1, 0] }

[forecast]
file = "day.csv"
min_soc = "floor"
max_charge_kw = [5, 0, 5]
max_discharge_kw = [5, 0, 5]
drain_kw = [0, 1, 0]
"""


def test_a_case_file_takes_the_options_and_a_plot_shows_them(tmp_path):
    rows = [f"2025-01-06T0{k}:00Z,0.3,0.1,1,{floor},0.4" for k, floor in enumerate((0.8, 0, 0))]
    (tmp_path / "day.csv").write_text("\n".join(["time,buy_price,sell_price,load_kw,floor,max_soc", *rows]))
    (tmp_path / "case.toml").write_text(CASE)
    with pytest.warns(iv.DataWarning, match="max_soc"):
        case = iv.read_case(tmp_path / "case.toml")
    battery = case.site.battery
    assert (battery.self_discharge_per_day, battery.soc_shortfall_price, battery.recovery_h) == (0.01, 2, 3)
    assert (case.site.battery_export, case.backtest) == (False, {"follow_load": True})
    assert case.forecast.max_soc.tolist() == [1, 1, 1]  # No key names that column.
    assert case.actual.min_soc.tolist() == [0, 0.8, 0, 0, 0, 0]
    assert case.actual.drain_kw.tolist() == [0, 0, 1, 1, 0, 0]

    plan = iv.solve(case.site, case.forecast, initial_soc=0.5, solver="riccati")
    assert plan.soc[1] == approx(0.8, abs=1e-5)
    labels = {line.get_label() for axes in plan.plot().axes for line in axes.lines}
    assert labels & {"min_soc", "max_soc", "max_charge_kw", "drain_kw"} == {
        "min_soc",
        "max_charge_kw",
        "drain_kw",
    }
