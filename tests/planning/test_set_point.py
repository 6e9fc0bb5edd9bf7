"""Answering the meter between plans."""

import pickle

import numba
import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from bench.random_cases import with_options
from ivqnlp import kernels
from tests.homes import LOAD, home, sun
from tests.sites import hourly, ideal_site


def solved(site, forecast, soc=0.5, worth=0.2, **options):
    """Stored energy is worth the same at any SOC."""
    options = {"end": iv.EndValue(worth, worth), "solver": "riccati"} | options
    return iv.solve(site, forecast, initial_soc=soc, **options)


def one_step(plan, load_kw, pv_kw):
    """What the simulator makes of the set-point, held for the first step."""
    series = {name: getattr(plan.forecast, name)[:1] for name in BY_STEP}
    forecast = iv.Forecast(**series, load_kw=load_kw, pv_kw=pv_kw)
    battery_kw = plan.set_point_kw(load_kw=load_kw, pv_kw=pv_kw)
    step_s = min(10, 360 * forecast.step_h[0])
    return iv.simulate_schedule(
        plan.site, forecast, initial_soc=plan.soc[0], battery_kw=battery_kw, step_s=step_s
    )


BY_STEP = ("step_h", "buy_price", "sell_price", "min_soc", "max_soc", "max_charge_kw", "max_discharge_kw")
BY_STEP += ("drain_kw",)
OF_THE_BATTERY = {
    *BY_STEP,
    "min_voltage_v",
    "max_voltage_v",
    "max_charge_current_a",
    "max_discharge_current_a",
}


@pytest.mark.parametrize("seed", [*range(60), 142, 237, 323])
def test_it_is_the_plan_when_the_forecast_comes_true_and_keeps_the_batterys_limits_when_not(seed):
    site, forecast, options = with_options(seed)
    plan = iv.Controller(site, end=options["end"]).step(forecast, soc=options["initial_soc"])
    load_kw, pv_kw, rated_kw = forecast.load_kw[0], forecast.pv_kw[0], site.converter.rated_kw
    assert plan.set_point_kw() == plan.set_point_kw(load_kw=load_kw, pv_kw=pv_kw) == plan.battery_kw[0]
    if plan.ok:
        assert plan.set_point_kw(load_kw=load_kw + 1e-7 * rated_kw) == approx(
            plan.battery_kw[0], abs=2e-3 * rated_kw
        )
        for load_kw, pv_kw in [(3 * rated_kw, 0), (0, 3 * rated_kw), (0, 0)]:
            assert not {v.limit for v in one_step(plan, load_kw, pv_kw).violations} & OF_THE_BATTERY


@pytest.mark.parametrize("model", ["ivq", "pe"])
@pytest.mark.parametrize(
    ("worth", "mode", "answers"),
    [(0.2, "follow_load", [3, -2, 5]), (0.35, "hold_power", [-5] * 3), (0.02, "hold_power", [5] * 3)],
)
def test_the_worth_of_stored_energy_decides(model, worth, mode, answers):
    forecast = iv.Forecast(0.25, [0.3] * 2, 0.05, load_kw=1)
    plan = solved(ideal_site(pv_bus="ac"), forecast, worth=worth, model=model)
    measured = [(3, 0), (1, 3), (9, 0)]
    assert [plan.set_point_kw(load_kw=load, pv_kw=pv) for load, pv in measured] == approx(answers, abs=1e-3)
    assert plan.mode[0] == mode


@pytest.mark.parametrize("pv_bus", ["ac", "dc"])
@pytest.mark.parametrize(("load_kw", "pv_kw"), [(2.5, 0), (0.2, 2), (1, 1)])
def test_the_dc_set_point_brings_the_ac_meter_to_zero(pv_bus, load_kw, pv_kw):
    plan = solved(home(pv_bus=pv_bus), iv.Forecast(0.25, [0.3] * 8, 0.05, load_kw=1))
    replay = one_step(plan, load_kw, pv_kw)
    assert replay.import_kw[0] + replay.export_kw[0] == approx(0, abs=1e-6)


def test_energy_kept_for_a_dear_hour_is_not_spent_on_a_surprise():
    forecast = hourly([0.3, 0.6], 0.05, load_kw=[1, 4], max_charge_kw=[0, 5])
    plan = solved(ideal_site(), forecast, soc=0.3, worth=0.0)
    assert (plan.mode[0], plan.set_point_kw(load_kw=3)) == ("rest", approx(0, abs=1e-5))


def test_the_modes_of_a_day():
    buy = np.r_[[0.15] * 6, [0.35] * 18]
    plan = iv.solve(home(pv_bus="ac"), hourly(buy, 0.05, load_kw=2 * LOAD, pv_kw=sun(1.2)), initial_soc=0.1)
    assert set(plan.mode[1:5]) == {"hold_power"}
    assert plan.mode[11] in ("follow_load", "charge_only")
    full = solved(ideal_site(), hourly([0.3] * 2, 0.05, load_kw=1, max_charge_kw=0))
    empty = solved(ideal_site(), hourly([0.3] * 2, 0.05, pv_kw=1, max_discharge_kw=0))
    assert (full.mode[0], empty.mode[0]) == ("discharge_only", "charge_only")
    assert pickle.loads(pickle.dumps(plan)).mode.tolist() == plan.mode.tolist()


@pytest.mark.parametrize(
    ("options", "load_kw", "expected_kw"),
    [
        ({"demand_charge": iv.DemandCharge(15, peak_so_far_kw=3, interval_h=1)}, 6, 3),
        ({"import_limit_kw": 3}, 6, 3),
        ({"grid_charging": False}, 6, 0),
    ],
)
def test_a_peak_and_a_grid_limit_are_defended_with_energy_that_is_dear(options, load_kw, expected_kw):
    plan = solved(ideal_site(**options), hourly([0.1] * 2, 0.05, load_kw=1), worth=0.5)
    assert plan.battery_kw[0] < 1e-5
    assert plan.set_point_kw(load_kw=load_kw) == approx(expected_kw, abs=1e-4)


def test_without_battery_export_a_load_that_drops_takes_the_discharge_with_it():
    plan = solved(ideal_site(battery_export=False), hourly([0.5] * 2, 0.4, load_kw=2), worth=0.1)
    assert [plan.set_point_kw(load_kw=kw) for kw in (2, 0.5, -1, 3)] == approx([2, 0.5, 0, 3], abs=1e-4)


def test_a_trading_block_is_held_whatever_the_load_does():
    forecast = iv.Forecast(0.25, [0.3] * 3, 0.3, load_kw=1, start="2025-03-03T12:15Z")
    plan = solved(ideal_site(trading_block_h=0.5), forecast, memory=iv.Memory(block_import_kw=-1))
    assert [plan.set_point_kw(load_kw=kw) for kw in (1, 0, 3)] == approx([2, 1, 4], abs=1e-4)


def test_load_that_the_plan_sheds_is_not_served_as_well():
    island = ideal_site(import_limit_kw=0, export_limit_kw=0, unserved_price=1.0)
    plan = solved(island, hourly([0.3], load_kw=3), worth=2.0)
    assert plan.unserved_kw == approx([3], abs=1e-5)
    assert [plan.set_point_kw(load_kw=kw) for kw in (2, 3.5)] == approx([0, 0.5], abs=1e-4)


def test_a_converter_sleeps_through_a_tiny_load_and_wakes_for_a_large_one():
    site = home(converter=iv.converters.sunny_boy_storage(5, sleep_kw=0.002))
    asleep, awake = (solved(site, hourly([0.3] * 2, 0.05, load_kw=kw)) for kw in (0.02, 1))
    assert (asleep.battery_kw[0], awake.import_kw[0]) == approx((0, 0), abs=1e-5)
    assert asleep.set_point_kw(load_kw=1) == approx(awake.battery_kw[0], abs=1e-4)
    assert awake.set_point_kw(load_kw=0.02) == 0


def test_a_users_kernel_gets_the_same_answer():
    @numba.njit
    def answers(policy, loads_kw):
        return [kernels.set_point_kw(policy, load_kw, 1.0) for load_kw in loads_kw]

    plan, loads_kw = solved(home(), hourly([0.3] * 4, 0.05, load_kw=1)), np.array([0.0, 0.7, 3.0])
    policy = kernels.set_point_policy(plan)
    assert answers(policy, loads_kw) == [plan.set_point_kw(load_kw=kw, pv_kw=1) for kw in loads_kw]
    with pytest.raises(iv.InputError, match="finite"):
        answers(policy, np.array([np.nan]))


def test_bad_readings_and_unsolved_plans_are_refused():
    plan = solved(home(), hourly([0.3] * 2))
    for name, value in [("load_kw", np.nan), ("pv_kw", -1), ("load_kw", "1")]:
        with pytest.raises(iv.InputError, match=name):
            plan.set_point_kw(**{name: value})
    unsolved = solved(home(import_limit_kw=0), hourly([0.3] * 2, load_kw=20), check=False)
    with pytest.raises(iv.InputError, match="no schedule"):
        unsolved.set_point_kw()
