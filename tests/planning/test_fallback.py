"""Coming as near as possible to a goal that is out of reach."""

import dataclasses

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import ivqnlp as iv
from ivqnlp.planning import engine
from tests.homes import car, home
from tests.sites import SOLVERS, flat_cell, hourly, ideal_site, leaf_site

every_solver = pytest.mark.parametrize("solver", SOLVERS)
every_model = pytest.mark.parametrize("model", ["ivq", "pe"])


@every_solver
def test_a_car_that_cannot_reach_its_target_charges_flat_out(solver):
    controller, soc = iv.Controller(car(), end=iv.EndSoc(0.9), solver=solver), 0.2
    for left in (3, 2, 1):
        plan = controller.step(hourly([0.2] * left, 0), soc=soc)
        assert (plan.status, plan.ok) == (iv.Status.FALLBACK_SHORTFALL, False)
        assert plan.converter_kw == approx(np.full(left, -11), abs=0.01)
        soc = plan.soc[1]
    assert soc == approx(0.79, abs=0.01)
    assert f"ends {(0.9 - soc) * car().battery.nominal_kwh:.4g} kWh short" in plan.notes[-1]


@every_solver
def test_energy_is_kept_for_an_overload_that_cannot_be_covered_whole(solver):
    controller = iv.Controller(home(import_limit_kw=5), end=iv.EndValue(0.1), solver=solver)
    buy, sell = [0.3] * 6, [0.25] * 3 + [0.05] * 3
    first = controller.step(hourly(buy, sell, load_kw=0.5), soc=1.0)
    plan = controller.step(hourly(buy[1:], sell[1:], load_kw=[0.5, 0.5, 0.5, 10.2, 0.5]), soc=first.soc[1])
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert 5.2 <= plan.import_kw[3] < 5.4
    assert {violation.limit for violation in iv.simulate(plan).violations} == {"import_limit_kw"}


@every_solver
@every_model
@pytest.mark.parametrize("links", [{}, {"ramp_kw_per_min": 1.0}], ids=["plain", "links"])
@pytest.mark.parametrize(
    ("series", "battery_kw", "note"),
    [
        (
            {"min_soc": [0, 0.9, 0], "max_charge_kw": 1},
            [-1, -1, 5],
            "short of min_soc after 1 step(s), at worst by 2",
        ),
        (
            {"max_soc": [1, 0.1, 1], "max_discharge_kw": 1},
            [1, 1, 1],
            "above max_soc after 1 step(s), at worst by 2",
        ),
        (
            {"max_charge_kw": [2, 0, 0], "max_discharge_kw": 0, "drain_kw": [0, 4, 4]},
            [-2, 0, 0],
            "cannot give 1",
        ),
    ],
)
def test_the_least_shortfall_is_planned_and_named(solver, model, links, series, battery_kw, note):
    controller = iv.Controller(ideal_site(**links), end=iv.EndValue(0.0), solver=solver, model=model)
    plan = controller.step(hourly([0.2, 0.1, 0.3], **series), soc=0.5)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert plan.battery_kw == approx(battery_kw, abs=2e-3)
    assert note in " ".join(plan.notes)


@every_solver
@every_model
@pytest.mark.parametrize(("price", "soc", "objective"), [(0.1, 0.0, -1 + 0.9), (1.0, 0.7, 0.4 + 2)])
@pytest.mark.parametrize("as_floor", [True, False])
def test_a_shortfall_price_is_weighed_against_the_bill(solver, model, price, soc, objective, as_floor):
    forecast = hourly([0.2] * 2, max_charge_kw=1, min_soc=[0, 0.9 * as_floor])
    site, end = ideal_site(battery={"soc_shortfall_price": price}), iv.EndSoc(0.0 if as_floor else 0.9)
    plan = iv.solve(site, forecast, initial_soc=0.5, end=end, solver=solver, model=model)
    assert (plan.soc[-1], plan.objective) == approx((soc, objective), abs=1e-4)
    assert f"{9 - 10 * soc:.0f} kWh" in " ".join(plan.notes)


@pytest.mark.parametrize(("solver", "is_slow"), [("riccati", False), ("ipopt", False), ("ipopt", True)])
def test_a_least_power_that_stands_in_the_way_of_the_nearest_plan_is_missed_and_named(
    solver, is_slow, monkeypatch
):
    """The second hour allows 1 kW, which is too little to run at. A slow Ipopt uses all it may to fail."""
    real = engine.solve_ipopt

    def slow_to_fail(*given, **options):
        result = real(*given, **options)
        is_solved = result.status is iv.Status.SOLVED
        return result if is_solved else dataclasses.replace(result, iterations=options["most_iterations"])

    if is_slow:
        monkeypatch.setattr(engine, "solve_ipopt", slow_to_fail)
    site = dataclasses.replace(
        ideal_site(), converter=iv.Converter.from_efficiency(5, [1.0], [1.0], min_kw=2)
    )
    forecast = hourly([0.2, 0.2], 0.1, max_charge_kw=[5, 1])
    plan = iv.Controller(site, end=iv.EndSoc(0.9), solver=solver).step(forecast, soc=0.1)
    assert (plan.status, plan.battery_kw) == (iv.Status.FALLBACK_SHORTFALL, approx([-5, -1], abs=0.01))
    assert "Step 1 is 1" in plan.notes[-1]
    assert "under min_kw" in plan.notes[-1]


@every_solver
def test_a_battery_above_its_ceiling_that_may_not_discharge_gets_the_least_shortfall(solver):
    """The PV exceeds the load, so any discharge would count as the battery's export."""
    options = {"pv_curtailable": False, "export_limit_kw": 0, "battery_export": False}
    site = ideal_site(battery={"max_soc": 0.8, "recovery_h": 1.0}, **options)
    forecast = hourly([0.2] * 3, load_kw=1, pv_kw=3, max_soc=[1, 1, 0.5])
    plan = iv.Controller(site, end=iv.EndValue(0.1), solver=solver).step(forecast, soc=0.85)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert (plan.battery_kw, plan.curtailed_kw) == (approx([0] * 3, abs=0.01), approx([2] * 3, abs=0.01))


def test_energy_that_a_ceiling_cannot_take_away_still_covers_a_drain():
    forecast = hourly([0.2] * 2, max_soc=[0.3, 1], max_discharge_kw=0, max_charge_kw=0, drain_kw=[0, 5])
    plan = iv.Controller(ideal_site(), end=iv.EndValue(0.1)).step(forecast, soc=0.9)
    assert (plan.status, plan.soc) == (iv.Status.FALLBACK_SHORTFALL, approx([0.9, 0.9, 0.4], abs=1e-3))
    assert "drain_kw" not in " ".join(plan.notes[1:])


def test_a_floor_out_of_reach_does_not_lift_a_later_ceiling():
    """Buying pays in the second hour, so the plan fills the battery as far as it may."""
    limits = {"min_soc": [0.9, 0], "max_soc": [1, 0.4], "max_charge_kw": [0, 5], "max_discharge_kw": 0}
    plan = iv.Controller(ideal_site(), end=iv.EndValue(0.3)).step(hourly([0.2, 0.1], **limits), soc=0.2)
    assert (plan.status, plan.soc) == (iv.Status.FALLBACK_SHORTFALL, approx([0.2, 0.2, 0.4], abs=1e-3))


def test_a_forced_fall_past_a_ceiling_leaves_the_end_target_as_near_as_it_can_be():
    limits = {"max_soc": [0.3, 1, 1], "max_charge_kw": [0, 0.5, 0.5], "max_discharge_kw": 0}
    plan = iv.Controller(ideal_site(), end=iv.EndSoc(0.9)).step(
        hourly([0.2] * 3, drain_kw=[2, 0, 0], **limits), soc=0.6
    )
    assert (plan.status, plan.soc) == (iv.Status.FALLBACK_SHORTFALL, approx([0.6, 0.4, 0.45, 0.5], abs=1e-3))


def test_a_ceiling_gives_way_to_a_later_limit_of_the_grid():
    forecast = hourly([0.2] * 2, max_soc=[0.2, 1], load_kw=[0, 5])
    plan = iv.Controller(ideal_site(import_limit_kw=1), end=iv.EndValue(0.1)).step(forecast, soc=0.6)
    assert (plan.soc, plan.import_kw[1]) == (approx([0.6, 0.4, 0], abs=1e-3), approx(1, abs=1e-3))
    assert "above max_soc after 1 step(s), at worst by 2 kWh" in plan.notes[-1]


@every_model
@pytest.mark.parametrize("min_soc", [0.0, 0.1])
def test_a_ceiling_gives_way_to_the_whole_of_a_later_drain(model, min_soc):
    site = leaf_site({"min_soc": min_soc})
    for drain_kw in ([0, 5, 0], [0, 12, 0], [0, 6, 6]):
        forecast = hourly([0.2] * 3, max_soc=[0.2, 1, 1], drain_kw=drain_kw, max_charge_kw=0)
        plan = iv.Controller(site, end=iv.EndValue(0.1), model=model).step(forecast, soc=0.8)
        assert plan.status is iv.Status.FALLBACK_SHORTFALL
        assert "cannot give" not in " ".join(plan.notes)
        assert plan.soc[-1] < min_soc + 0.1


def test_a_ceiling_gives_way_before_load_is_shed_or_a_drain_is_cut():
    forecast = hourly(
        [0.2] * 3,
        max_soc=[0.1, 1, 1],
        load_kw=[0, 3, 0],
        drain_kw=[0, 0, 3],
        max_charge_kw=0,
        min_soc=[0, 0, 0.9],
    )
    controller = iv.Controller(ideal_site(import_limit_kw=1, unserved_price=0.5), end=iv.EndValue(0.1))
    plan = controller.step(forecast, soc=0.6)
    assert (plan.status, plan.soc) == (iv.Status.FALLBACK_SHORTFALL, approx([0.6, 0.5, 0.3, 0], abs=1e-3))
    assert not any(word in " ".join(plan.notes[1:]) for word in ("cannot give", "is shed"))


def test_a_ceiling_that_is_just_enough_for_a_drain_is_kept():
    limits = {"max_soc": [0.4, 1, 1], "min_soc": [0, 0, 0.9], "max_charge_kw": 0}
    plan = iv.Controller(ideal_site()).step(hourly([0.2] * 3, drain_kw=[0, 4, 0], **limits), soc=0.6)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert not any(word in " ".join(plan.notes[1:]) for word in ("cannot give", "above max_soc"))


@every_solver
def test_negative_load_that_has_nowhere_to_go_is_exported_and_named(solver):
    forecast = hourly([0.2] * 3, load_kw=[0, -3, 0], max_charge_kw=2)
    plan = iv.Controller(ideal_site(export_limit_kw=0), end=iv.EndSoc(0.8), solver=solver).step(
        forecast, soc=0.2
    )
    assert (plan.status, plan.battery_kw) == (iv.Status.FALLBACK_SHORTFALL, approx([-2] * 3, abs=1e-3))
    assert plan.export_kw == approx([0, 1, 0], abs=1e-3)
    assert "Step 1 is 1 kW over export_limit_kw." in plan.notes


@pytest.mark.parametrize("options", [{"pv_bus": "ac", "unserved_price": 2}, {"pv_bus": "dc"}], ids=str)
def test_pv_is_shed_before_negative_load_breaks_the_export_limit(options):
    site = ideal_site(export_limit_kw=0, pv_curtailable=False, **options)
    forecast = hourly([0.2] * 2, load_kw=[-2, 0], pv_kw=[3, 0], max_charge_kw=2, min_soc=[0, 0.9])
    plan = iv.Controller(site).step(forecast, soc=0.2)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert (plan.export_kw[0], plan.curtailed_kw[0]) == approx((0, 3), abs=1e-3)


@pytest.mark.parametrize("pv_bus", ["ac", "dc"])
def test_earlier_pv_is_shed_to_leave_room_for_negative_load(pv_bus):
    site = ideal_site(export_limit_kw=1, pv_bus=pv_bus, pv_curtailable=False, unserved_price=0.05)
    forecast = hourly([0.1, 0.5, 0.1, 0.1], load_kw=[0, -4, 0, 0], pv_kw=[5, 3, 0, 0], max_soc=[1, 1, 1, 0.1])
    plan = iv.Controller(site, end=iv.EndValue(0.1)).step(forecast, soc=0.6)
    assert (plan.status, plan.export_kw) == (iv.Status.FALLBACK_SHORTFALL, approx([1] * 4, abs=1e-3))


def test_riccati_alone_sheds_pv_that_a_full_battery_cannot_take(monkeypatch):
    monkeypatch.setattr(engine, "ipopt_installed", lambda: False)
    site = ideal_site(export_limit_kw=2, pv_bus="dc", pv_curtailable=False)
    forecast = hourly([0.2, 0.3, 0.1, 0.2], 0.05, load_kw=[-3, 0, -8, -3], pv_kw=[0, 7, 0, 0])
    plan = iv.Controller(site, end=iv.EndValue(0.1)).step(forecast, soc=0.95)
    assert (plan.status, plan.stats.warm_started) == (iv.Status.FALLBACK_SHORTFALL, False)
    assert plan.export_kw == approx([2.5, 2, 6, 3], abs=2e-3)
    assert plan.curtailed_kw == approx([0, 7, 0, 0], abs=2e-3)


def test_a_ceiling_does_not_give_way_to_a_standby_draw_that_sleep_avoids():
    site = leaf_site({"min_soc": 0.1}, import_limit_kw=0)
    site = dataclasses.replace(site, converter=dataclasses.replace(site.converter, sleep_kw=0.0))
    limits = {"max_soc": [1, 0.12] + [1] * 10, "max_discharge_kw": [1] + [30] * 11}
    forecast = hourly([0.1] * 11 + [0.5], load_kw=[2] + [0] * 11, **limits)
    plan = iv.Controller(site, end=iv.EndValue(0.1)).step(forecast, soc=0.5)
    assert (plan.status, plan.soc[2] < 0.1201) == (iv.Status.FALLBACK_SHORTFALL, True)


def test_a_fallback_says_that_it_stays_outside_the_batterys_range():
    site = ideal_site(battery={"min_soc": 0.3}, import_limit_kw=1)
    plan = iv.Controller(site).step(hourly([0.2] * 2, load_kw=2), soc=0.1)
    assert "The start is below the battery's min_soc, and so is the plan after 2 step(s)." in plan.notes


@pytest.mark.parametrize("seed", range(20))
def test_random_mixes_of_limits_on_a_real_cell_have_a_least_shortfall(seed):
    rng = np.random.default_rng(seed)
    site = leaf_site(
        {
            "min_soc": rng.choice([0, 0.2]),
            "max_soc": rng.choice([0.8, 1]),
            "self_discharge_per_day": rng.choice([0, 0.05]),
        },
        import_limit_kw=rng.choice([0, 2]),
        export_limit_kw=rng.choice([0, 2]),
        pv_bus=("ac", "dc")[seed % 2],
        pv_curtailable=seed % 3 == 0,
        ramp_kw_per_min=None if seed % 5 else 0.1,
    )
    values = {
        "min_soc": [0, 0.25],
        "max_soc": [0.3, 1, 1],
        "load_kw": [-30, -4, 0, 12],
        "pv_kw": [0, 0, 9],
        "max_charge_kw": [0, 3, 30],
        "drain_kw": [0, 0, 9],
    }
    for soc in rng.uniform(0.02, 0.98, 10):
        forecast = hourly([0.2] * 4, **{name: rng.choice(each, 4) for name, each in values.items()})
        plan = iv.Controller(site, end=iv.EndSoc(0.7)).step(forecast, soc=soc)
        assert plan.ok or plan.status is iv.Status.FALLBACK_SHORTFALL


def _least_misses(soc, forecast, grid_kw):
    """The least kWh beyond the grid's limit, and then the least SOC missed in each step in turn."""
    steps, net_kw = len(forecast), forecast.load_kw - forecast.pv_kw
    moves, eye, none = np.tri(steps) / 10, np.eye(steps), np.zeros((steps, steps))
    rows, most = [], []
    for sign, limit, edge in ((1, forecast.max_soc, 1), (-1, forecast.min_soc, 0)):
        rows += [
            *np.c_[sign * moves, -eye, none],
            *np.c_[sign * moves, none, none],
            *np.c_[sign * eye, none, -eye],
        ]
        most += [*sign * (limit - soc), *[sign * (edge - soc)] * steps, *grid_kw - sign * net_kw]
    bounds = [*zip(-forecast.max_discharge_kw, forecast.max_charge_kw, strict=True), *[(0, None)] * 2 * steps]
    least = []
    for cost in (np.r_[np.zeros(2 * steps), np.ones(steps)], *np.c_[none, eye, none]):
        least.append(linprog(cost, rows, most, bounds=bounds).fun)
        rows, most = [*rows, cost], [*most, least[-1] + 1e-5]
    return least


@pytest.mark.parametrize("seed", range(60))
def test_the_shortfall_is_that_of_a_linear_program(seed):
    rng, grid_kw = np.random.default_rng(seed), 3.0
    floors, ceilings = np.sort(rng.uniform(-0.2, 1.2, (2, 6)), axis=0).clip([[0], [0.1]], [[0.9], [1]])
    (charge_kw, discharge_kw), soc = rng.choice([0.0, 1.0, 4.0], (2, 6)), rng.uniform(0.1, 0.9)
    forecast = hourly(
        rng.uniform(0, 0.4, 6),
        min_soc=floors,
        max_soc=ceilings,
        max_charge_kw=charge_kw,
        max_discharge_kw=discharge_kw,
        **{("load_kw", "pv_kw", "load_kw")[seed % 3]: (1, 1, -1)[seed % 3] * rng.uniform(0, 5.5, 6)},
    )
    site = ideal_site(import_limit_kw=grid_kw, export_limit_kw=grid_kw, pv_curtailable=False, pv_bus="ac")
    plan = iv.Controller(site, end=iv.EndValue(0.2)).step(forecast, soc=soc)
    assert plan.ok or plan.status is iv.Status.FALLBACK_SHORTFALL
    over_kwh = np.maximum(plan.import_kw + plan.export_kw - grid_kw, 0).sum()
    missed = np.abs(plan.soc[1:] - plan.soc[1:].clip(floors, ceilings))
    least_kwh, *least_missed = _least_misses(soc, forecast, grid_kw)
    assert over_kwh == approx(least_kwh, abs=4e-3)
    if least_kwh < 1e-6:  # Otherwise the same overload, in other steps, may miss less of the SOC.
        assert missed == approx(least_missed, abs=2e-3)


def test_a_ceiling_that_slides_into_the_last_step_does_not_stop_the_loop():
    controller, forecast = (
        iv.Controller(ideal_site(), end=iv.EndSoc(0.8)),
        hourly(0.2, max_soc=[1, 1, 0.6, 1]),
    )
    plans = [controller.step(forecast[k : k + 2], soc=0.5) for k in range(2)]
    assert [plan.soc[-1] for plan in plans] == approx([0.8, 0.6], abs=1e-5)
    assert "max_soc of 0.6" in plans[1].notes[-1]


def test_a_block_that_cannot_be_held_is_missed_by_the_least_and_named():
    forecast = iv.Forecast(0.25, 0.2, 0.1, [1, 7, 1], start="2025-03-03T12:15Z")
    controller = iv.Controller(ideal_site(trading_block_h=1), end=iv.EndValue(0.15, 0.15))
    plan = controller.step(forecast, soc=0.5, memory=iv.Memory(block_import_kw=0))
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert plan.battery_kw[1] == approx(5, abs=1e-4)
    assert plan.import_kw - plan.export_kw == approx([0, 2, 0], abs=1e-4)
    assert "Step 1 is 2 kW over trading_block_h" in plan.notes[-1]


@every_solver
def test_a_later_block_is_held_again_after_a_miss(solver):
    forecast = iv.Forecast(0.25, 0.2, 0.1, [0, 12, 0, 0])
    plan = iv.Controller(ideal_site(trading_block_h=1), end=iv.EndValue(0.0), solver=solver).step(
        forecast, soc=0.1
    )
    assert plan.import_kw - plan.export_kw == approx([5, 7, 5, 5], abs=1e-3)
    assert "Step 1 is 2 kW over trading_block_h." in plan.notes[-1]


def test_a_grid_limit_matters_more_than_a_block_of_many_steps():
    forecast = iv.Forecast(1 / 60, 0.2, 0.1, [4, 4, 4], import_limit_kw=[9, 1, 9], start="2025-03-03T12:15Z")
    controller = iv.Controller(ideal_site(trading_block_h=1), end=iv.EndValue(0.0))
    plan = controller.step(forecast, soc=0.5, memory=iv.Memory(block_import_kw=4))
    assert plan.import_kw == approx([4, 1, 4], abs=1e-3)


@pytest.mark.parametrize("steps", [60, 500])
@pytest.mark.parametrize("charge", [None, iv.DemandCharge(10.0, interval_h=1 / 12)], ids=["energy", "peak"])
def test_a_block_matters_more_than_a_floor_of_many_steps(steps, charge):
    most_kw = np.r_[5, np.zeros(steps - 1)]
    forecast = iv.Forecast(0.25, 0.2, 0.1, min_soc=0.9, max_charge_kw=most_kw, start="2025-03-03T12:45Z")
    controller = iv.Controller(ideal_site(trading_block_h=1, demand_charge=charge), end=iv.EndValue(0.0))
    plan = controller.step(forecast, soc=0.5, memory=iv.Memory(block_import_kw=1))
    assert plan.import_kw[0] == approx(1, abs=1e-3)


@pytest.mark.parametrize(("steps", "step_h"), [(20, 1 / 60), (200, 0.25)])
def test_a_target_matters_more_than_a_peak(steps, step_h):
    """Only the last step can charge, and the floors that hold anyway make each miss of the SOC cheaper."""
    site = ideal_site(demand_charge=iv.DemandCharge(10.0, interval_h=step_h))
    forecast = iv.Forecast(step_h, 0.2, 0.1, min_soc=0.1, max_charge_kw=np.r_[np.zeros(steps - 1), 5])
    plan = iv.Controller(site, end=iv.EndSoc(0.9)).step(forecast, soc=0.5)
    assert (plan.status, plan.battery_kw[-1]) == (iv.Status.FALLBACK_SHORTFALL, approx(-5, abs=1e-3))


@every_solver
def test_a_leak_later_on_does_not_open_the_batterys_floor_now(solver):
    battery = {"min_soc": 0.2, "self_discharge_per_day": 0.05, "soc_shortfall_price": 0.5}
    site = ideal_site(battery=battery, import_limit_kw=0)
    forecast = hourly([0.2] * 24, load_kw=[4] + [0] * 23)
    plan = iv.Controller(site, end=iv.EndValue(0.0), solver=solver).step(forecast, soc=0.3)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert plan.soc[1] >= 0.2 * 0.95 ** (1 / 24) - 1e-6


@pytest.mark.parametrize("links", [{}, {"ramp_kw_per_min": 1.0}], ids=["plain", "links"])
def test_a_cell_that_leaks_past_its_voltage_limit_still_gets_the_least_shortfall(links):
    site = ideal_site(flat_cell(volts=(2.8, 4.8)), battery={"self_discharge_per_day": 0.05}, **links)
    forecast = hourly([0.2] * 6, max_charge_kw=[0] * 5 + [1])
    plan = iv.Controller(site, end=iv.EndSoc(0.9)).step(forecast, soc=0.1002)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert plan.battery_kw == approx([0] * 5 + [-1], abs=1e-3)


def test_a_drain_that_the_voltage_stops_is_not_shown_as_charging():
    site = ideal_site(flat_cell(0.05, min_voltage_v=3.9))  # It gives at most 2 A, which is 1.95 kW.
    forecast = hourly([0.2], max_charge_kw=0, max_discharge_kw=0, drain_kw=2.45)
    plan = iv.Controller(site, time_limit_s=1e-9).step(forecast, soc=0.9)
    assert (plan.status, plan.battery_kw[0]) == (iv.Status.FALLBACK_IDLE, approx(0, abs=1e-6))
    assert "cannot give 0.5 kWh" in " ".join(plan.notes)


@pytest.mark.parametrize("time_limit_s", [None, 1e-9])
@pytest.mark.parametrize("import_limit_kw", [0, 1, 100])
def test_a_drain_beyond_the_cell_and_the_site_together_is_cut(time_limit_s, import_limit_kw):
    site = ideal_site(import_limit_kw=import_limit_kw)  # The cell gives 20 kW, and the converter 5.
    controller = iv.Controller(site, end=iv.EndValue(0.1), time_limit_s=time_limit_s)
    plan = controller.step(iv.Forecast(0.1, [0.2] * 2, 0.1, drain_kw=[40, 0]), soc=0.9)
    charge_kw = min(import_limit_kw, 5)
    assert plan.status is (iv.Status.FALLBACK_IDLE if time_limit_s else iv.Status.FALLBACK_SHORTFALL)
    assert (plan.soc[1], plan.import_kw[0]) == approx((0.7, charge_kw), abs=5e-3)
    assert plan.notes[-1].startswith("The battery cannot give")
    assert float(plan.notes[-1].split()[4]) == approx(0.1 * (20 - charge_kw), abs=1e-3)


def test_a_drain_that_priced_shedding_can_feed_is_not_cut():
    controller = iv.Controller(ideal_site(import_limit_kw=5, unserved_price=10), time_limit_s=1e-9)
    plan = controller.step(iv.Forecast(0.1, [0.2], 0.1, load_kw=5, drain_kw=24), soc=0.9)
    assert (plan.battery_kw[0], plan.unserved_kw[0]) == approx((-4, 4))
    assert "cannot give" not in " ".join(plan.notes)
