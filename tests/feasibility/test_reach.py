"""Starts outside the limits, and cases with no feasible plan."""

import functools
import pickle

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from tests.sites import SOLVERS, flat_cell, home_day, hourly, ideal_site, leaf_site, with_cell

FREE = iv.EndValue(0.0)


@pytest.fixture(params=SOLVERS)
def solve(request):
    return functools.partial(iv.solve, solver=request.param)


@pytest.mark.parametrize("model", ["ivq", "pe"])
@pytest.mark.parametrize(
    ("soc", "price", "path", "note"),
    [
        (0.1, 9.0, [0.1, 0.2, 0.3, 0.35, 0.35], "below min_soc"),
        (0.9, -9.0, [0.9, 0.8, 0.7, 0.65, 0.65], "above max_soc"),
    ],
)
def test_a_start_outside_comes_back_at_once_whatever_it_costs(solve, model, soc, price, path, note):
    site = ideal_site(rated_kw=1, battery={"min_soc": 0.35, "max_soc": 0.65})
    plan = solve(site, hourly(price * np.array([1, 0.9, 0.8, 0.7])), initial_soc=soc, end=FREE, model=model)
    assert plan.soc == approx(path, abs=1e-4)
    assert note in plan.notes[0]
    assert "after 3 step" in plan.notes[0]


def test_recovery_waits_for_the_grid_and_gets_no_worse(solve):
    forecast = hourly([9.0, 9.0, 9.0], import_limit_kw=[0, 0, 5])
    plan = solve(ideal_site(battery={"min_soc": 0.3}), forecast, initial_soc=0.1, end=FREE)
    assert plan.soc == approx([0.1, 0.1, 0.1, 0.3], abs=1e-6)


def test_recovery_slows_down_where_a_later_step_needs_the_energy(solve):
    site = ideal_site(import_limit_kw=0, battery={"max_soc": 0.3})
    plan = solve(site, hourly([1.0, 1.0], load_kw=[0, 4.5]), initial_soc=0.6, end=FREE)
    assert plan.soc[1:] == approx([0.45, 0.0], abs=1e-4)
    assert "above max_soc" in plan.notes[0]


def test_recovery_keeps_trading_blocks(solve):
    site = ideal_site(rated_kw=2, trading_block_h=1, battery={"min_soc": 0.5})
    plan = solve(site, iv.Forecast(0.5, 1.0, 1.0, load_kw=[0, 1, 0, 1]), initial_soc=0.1, end=FREE)
    assert plan.import_kw[::2] == approx(plan.import_kw[1::2], abs=1e-6)
    assert plan.soc[1:] == approx([0.2, 0.25, 0.35, 0.4], abs=1e-4)


@pytest.mark.parametrize("scheme", ["safe", "trapezoidal", "forward", "backward"])
@pytest.mark.parametrize(("soc", "note"), [(0.01, "below min_voltage_v"), (1.0, "above max_voltage_v")])
@pytest.mark.parametrize("step_h", [1 / 360, 1.0])
def test_a_cell_resting_outside_its_voltage_limits_recovers(solve, scheme, soc, note, step_h):
    site = with_cell(leaf_site(), min_voltage_v=3.6, max_voltage_v=4.0)
    plan = solve(site, home_day(step_h=step_h), initial_soc=soc, scheme=scheme)
    assert note in plan.notes[0]
    assert abs(plan.soc[1] - 0.5) < abs(soc - 0.5)
    if scheme == "safe":
        assert not iv.simulate(plan).violations


@pytest.mark.parametrize("soc", [0.0, 1.0])
@pytest.mark.parametrize("model", ["ivq", "pe"])
def test_starting_exactly_empty_or_full(solve, soc, model):
    plan = solve(leaf_site(), home_day(48), initial_soc=soc, model=model)
    assert plan.soc[0] == soc
    assert plan.soc[-1] >= soc - 1e-9
    assert np.ptp(plan.soc) > 0.8


@pytest.mark.parametrize("unserved_price", [None, 1e3])
def test_a_step_that_needs_the_battery_only_interrupts_recovery(solve, unserved_price):
    site = ideal_site(import_limit_kw=1, unserved_price=unserved_price, battery={"min_soc": 0.3})
    forecast = hourly(np.linspace(9, 5, 6), load_kw=[0, 1.8, 0, 0, 0, 0])
    plan = solve(site, forecast, initial_soc=0.1, end=FREE)
    assert plan.soc[1:] == approx([0.2, 0.12, 0.22, 0.3, 0.3, 0.3], abs=1e-4)
    assert plan.unserved_kw.max() < 1e-5


def test_a_plan_that_is_back_inside_does_not_leave_again(solve):
    site = ideal_site(import_limit_kw=2, battery={"min_soc": 0.2})
    with pytest.raises(iv.InfeasibleError, match="min_soc"):
        solve(site, hourly([1.0] * 3, load_kw=[0, 3.5, 0]), initial_soc=0.1, end=FREE)


def test_recovery_sheds_no_load_that_a_slower_one_would_serve(solve):
    site = ideal_site(import_limit_kw=0, unserved_price=100.0, battery={"max_soc": 0.3})
    plan = solve(site, hourly([1.0, 1.0], load_kw=[0, 4.5]), initial_soc=0.6, end=FREE)
    assert plan.unserved_kw.max() < 1e-5


def test_with_trading_blocks_the_first_failing_step_is_named(solve):
    site = ideal_site(rated_kw=2, trading_block_h=2, import_limit_kw=9)
    with pytest.raises(iv.InfeasibleError) as raised:
        solve(site, hourly([1.0] * 6, load_kw=[0, 7, 0, 0, 50, 0]), initial_soc=0.5)
    assert (raised.value.step, raised.value.limit) == (1, "trading_block_h")
    with pytest.raises(iv.InfeasibleError, match=r"step 3 .* needs 3 kW more than trading_block_h allows"):
        solve(
            ideal_site(rated_kw=2, trading_block_h=2),
            hourly([1.0] * 4, load_kw=[0, 0, 0, -7]),
            initial_soc=0.5,
        )


INFEASIBLE = [
    (ideal_site(import_limit_kw=1), {"load_kw": [1, 4, 4]}, 2, "min_soc", 1.0, "kWh"),
    (ideal_site(import_limit_kw=1), {"load_kw": [0, 8, 0]}, 1, "rated_kw", 2.0, "kW"),
    (
        ideal_site(flat_cell(max_discharge_current_a=2), import_limit_kw=1),
        {"load_kw": [0, 4.5, 0]},
        *(1, "max_discharge_current_a", 1.5, "kW"),
    ),
    # At 3.8 V the cell gives 2 A, or 1.9 kW.
    (
        ideal_site(flat_cell(0.1, min_voltage_v=3.8), import_limit_kw=0),
        {"load_kw": [3, 0, 0]},
        *(0, "min_voltage_v", 1.1, "kW"),
    ),
    (ideal_site(export_limit_kw=0, pv_curtailable=False), {"pv_kw": [2, 2, 4]}, 2, "max_soc", 3.0, "kWh"),
    (ideal_site(import_limit_kw=0), {"load_kw": [1, 1, 0]}, 2, "end", 2.0, "kWh"),
    (
        ideal_site(rated_kw=2, trading_block_h=3, export_limit_kw=0, import_limit_kw=1),
        {"load_kw": [0, 0, 4]},
        2,
        "rated_kw",
        1.0,
        "kW",
    ),
    (ideal_site(rated_kw=2, trading_block_h=3), {"load_kw": [0, 0, 7]}, 2, "trading_block_h", 3.0, "kW"),
]


@pytest.mark.parametrize(("site", "series", "step", "limit", "shortfall", "unit"), INFEASIBLE)
def test_no_feasible_plan_names_the_step_the_limit_and_the_shortfall(
    solve, site, series, step, limit, shortfall, unit
):
    forecast = hourly([1.0] * 3, **series)
    with pytest.raises(iv.InfeasibleError, match=f"step {step} .* {shortfall:g} {unit} ") as raised:
        solve(site, forecast, initial_soc=0.5)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.step, error.limit, error.unit) == (step, limit, unit)
    assert error.shortfall == approx(shortfall, abs=1e-3)
    assert solve(site, forecast, initial_soc=0.5, check=False).status is iv.Status.INFEASIBLE


def test_an_end_target_beyond_the_voltage_limit_is_infeasible(solve):
    site = ideal_site(flat_cell(0.001, volts=(3.5, 4.5), max_voltage_v=4.3))
    with pytest.raises(iv.InfeasibleError, match="EndSoc") as raised:
        solve(site, hourly([1.0] * 6), initial_soc=0.5, end=iv.EndSoc(0.9))
    assert raised.value.shortfall == approx(1.0, abs=1e-3)
