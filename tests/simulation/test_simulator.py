import dataclasses
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ivqnlp.errors import InputError
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells
from ivqnlp.model.catalogue.converters import sunny_boy_storage
from ivqnlp.model.cell import Cell
from ivqnlp.model.converter import Converter
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import DemandCharge, Site
from ivqnlp.planning.solving import solve
from ivqnlp.simulation.simulator import simulate, simulate_schedule
from ivqnlp.studies.cases import leaf_site

LEAF = leaf_site(rated_kw=100, grid_kw=100)


def simple_site(ocv_v=(4.0, 4.0), ohm=0.01, min_soc=0.0, max_soc=1.0, rated_kw=1000.0, **options):
    """1,000 cells of 10 Ah behind a lossless converter, so that a kW of the pack is a W of the cell."""
    cell = Cell.from_ocv(
        [0, 1],
        ocv_v,
        ohm,
        capacity_ah=10,
        min_voltage_v=3.0,
        max_voltage_v=4.2,
        max_charge_current_a=15,
        max_discharge_current_a=50,
    )
    battery = Battery(cell, 1000, min_soc=min_soc, max_soc=max_soc)
    return Site(battery, Converter.from_efficiency(rated_kw, [1], [1]), **options)


def run(site, power_kw, step_h, soc=0.5, series=None, **options):
    forecast = Forecast(step_h, np.full(len(power_kw), 0.3), 0.1, **(series or {}))
    return simulate_schedule(site, forecast, initial_soc=soc, battery_kw=power_kw, **options)


def by_limit(replay):
    found = {violation.limit: violation for violation in replay.violations}
    assert len(found) == len(replay.violations)
    return found


def integrated_by_scipy(power_kw, step_h, charge_ah):
    spline = LEAF.battery.cell.voltage.to_scipy()

    def rate(_, charge, watts):
        return [-brentq(lambda amps: amps * spline([charge[0], amps]) - watts, -30, 90, xtol=1e-13)]

    for kw in power_kw:
        path = solve_ivp(rate, (0, step_h), [charge_ah], args=(kw / 0.192,), rtol=1e-11, atol=1e-11)
        charge_ah = path.y[0, -1]
    return charge_ah


@pytest.mark.parametrize(("rule", "order", "error_ah"), [("trapezoidal", 2, 1e-6), ("forward", 1, 2e-3)])
def test_converges_to_scipys_solution_at_the_rules_order(rule, order, error_ah):
    power_kw = [30.0, 22.0, -10.0, 0.0, 8.0]
    exact_ah = integrated_by_scipy(power_kw, 0.25, 0.8 * 29)
    errors = [
        run(LEAF, power_kw, 0.25, 0.8, step_s=s, rule=rule).charge_ah[-1] - exact_ah for s in (1, 5, 10)
    ]
    assert abs(errors[0]) < error_ah
    assert errors[2] / errors[1] == pytest.approx(2**order, rel=0.05)


def test_current_solves_the_quadratic_of_a_resistor():
    replay = run(simple_site(), [30.0, -20.0], 0.1)
    amps = (4 - np.sqrt(16 - 0.04 * np.array([30.0, -20.0]))) / 0.02
    assert replay.current_a == pytest.approx(np.repeat(amps, 360), rel=1e-10)
    assert replay.voltage_v == pytest.approx(np.repeat(4 - 0.01 * amps, 360), rel=1e-10)
    assert replay.charge_ah[-1] == pytest.approx(5 - 0.1 * amps.sum())
    assert replay.violations == ()
    assert replay.drift_ah is None
    assert replay.undelivered_kwh == 0


def test_a_capacitor_breaks_its_voltage_limit_when_the_closed_form_says():
    # v = 2.5 + 0.15 q holds v² / 0.3 Wh. From 4 V at 30 W it reaches 2.999 V in 2802.4 s.
    replay = run(simple_site(ocv_v=(2.5, 4.0), ohm=0.0), [30.0] * 4, 0.225, soc=1.0)
    assert replay.voltage_v == pytest.approx(np.sqrt(16 - 9 * replay.time_s / 3600), abs=1e-7)
    (violation,) = replay.violations
    assert (violation.limit, violation.step, violation.unit) == ("min_voltage_v", 3, "V")
    assert (violation.start_s, violation.duration_s) == pytest.approx((2802, 3240 - 2802))
    assert violation.excess == pytest.approx(3 - np.sqrt(16 - 8.1), abs=1e-7)
    assert "min_voltage_v broken by up to 0.189 V for 438 s" in str(violation)


def test_a_charging_current_is_judged_at_the_start_of_a_step():
    replay = run(simple_site(ocv_v=(3.0, 4.0), ohm=0.0), [-48.0], 0.25, soc=0.0, step_s=900)
    assert replay.current_a[0] > -15
    assert replay.start_current_a[0] == pytest.approx(-16)
    assert by_limit(replay)["max_charge_current_a"].excess == pytest.approx(1)


def test_spells_join_across_steps_and_end_when_the_limit_is_kept():
    amps = np.array([51, 53, 10, 52, 50.02])
    replay = run(simple_site(ohm=0.0), 4 * amps, 1 / 360)
    spells = [(v.step, v.start_s, v.duration_s, v.excess) for v in replay.violations]
    assert np.array(spells) == pytest.approx(np.array([(0, 0, 20, 3), (3, 30, 10, 2)]))


def test_steps_need_not_be_multiples_of_the_simulators():
    replay = run(simple_site(ohm=0.0), [40.0, -20.0, 4.0], np.array([2.5, 0.3, 2.0]) / 3600)
    assert replay.time_s == pytest.approx([2.5 / 3, 5 / 3, 2.5, 2.8, 3.8, 4.8])
    assert replay.requested_kw == pytest.approx([40, 40, 40, -20, 4, 4])
    assert replay.soc[-1] == pytest.approx((5 - (25 - 1.5 + 2) / 3600) / 10)


def test_power_beyond_the_maximum_is_cut_to_it_and_reported():
    replay = run(simple_site(), [500.0], 10 / 3600)
    assert replay.battery_kw == pytest.approx(4**2 / 0.04, rel=1e-6)
    assert by_limit(replay)["battery_kw"].excess == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("rule", ["trapezoidal", "forward"])
@pytest.mark.parametrize("step_s", [1, 600])
def test_running_empty_or_full_is_reported_and_bounded(rule, step_s):
    replay = run(LEAF, [60.0, 1e6, -20.0, -20.0, 5.0], 2.0, rule=rule, step_s=step_s)
    assert np.isfinite([replay.charge_ah, replay.voltage_v, replay.current_a]).all()
    assert -2.9001 < replay.charge_ah.min() < 0
    assert replay.charge_ah.max() == pytest.approx(31.9)
    assert replay.voltage_v.min() >= 1.6
    assert {"min_soc", "max_soc", "min_voltage_v", "battery_kw"} <= {v.limit for v in replay.violations}
    assert replay.battery_kw[-1] == 5.0


@pytest.mark.parametrize("cell", [cells.nissan_leaf_2013, cells.a123_26650, cells.lg_m50])
@pytest.mark.parametrize("step_s", [5, 900])
def test_no_catalogue_cell_runs_away_under_a_wild_schedule(cell, step_s):
    site = Site(Battery(cell(), 100, 10), sunny_boy_storage(25))
    power_kw = np.random.default_rng(0).normal(0, 2 * site.battery.nominal_kwh, 300)
    replay = run(site, power_kw, 0.25, soc=0.0, step_s=step_s)
    assert np.isfinite([replay.voltage_v, replay.current_a, replay.start_current_a]).all()
    assert -0.1001 < replay.soc.min() < 0 < 1 < replay.soc.max() < 1.1001
    assert replay.voltage_v.min() >= cell().min_voltage_v / 2
    assert run(site, power_kw, 0.25, soc=0.0, step_s=step_s, enforce_limits=True).soc.min() >= 0


def test_the_bms_charges_at_constant_current_and_then_constant_voltage():
    # v = 3.2 + 0.1 q - 0.01 i meets 4.2 V at 15 A and 8.5 Ah; the current then decays in 0.1 h.
    replay = run(simple_site(ocv_v=(3.2, 4.2)), [-100.0], 0.5, soc=0.7, enforce_limits=True)
    hours = replay.time_s / 3600
    assert -replay.current_a == pytest.approx(15 * np.exp(-np.maximum(hours - 0.1, 0) / 0.1), rel=1e-2)
    assert replay.voltage_v.max() <= 4.2
    assert replay.start_current_a.min() >= -15
    assert replay.violations == ()
    assert (replay.requested_kw == -100).all()
    assert replay.undelivered_kwh == pytest.approx(50 + replay.battery_kw.sum() / 3600)


def test_the_bms_stops_at_min_soc_and_the_grid_takes_over():
    site = simple_site(ohm=0.0, min_soc=0.4, import_limit_kw=5)
    replay = run(site, [16.0], 1.0, series={"load_kw": 10.0}, enforce_limits=True)
    assert replay.soc.min() >= 0.4
    assert replay.undelivered_kwh == pytest.approx(12)
    assert replay.cost == pytest.approx(0.75 * 10 * 0.3 - 0.25 * 6 * 0.1, rel=1e-6)
    (violation,) = replay.violations
    assert violation.limit == "import_limit_kw"
    assert (violation.start_s, violation.duration_s, violation.excess) == pytest.approx((900, 2700, 5))

    shedding = dataclasses.replace(site, unserved_price=5.0)
    replay = run(shedding, [16.0], 1.0, series={"load_kw": 10.0}, enforce_limits=True)
    assert replay.violations == ()
    assert replay.unserved_kw == pytest.approx([0.75 * 5])


@pytest.mark.parametrize("pv_bus", ["dc", "ac"])
def test_pv_that_a_full_battery_refuses_is_curtailed_only_where_it_may_be(pv_bus):
    site = simple_site(export_limit_kw=3, pv_bus=pv_bus)
    options = {"soc": 1.0, "series": {"pv_kw": 10.0, "load_kw": 1.0}, "enforce_limits": True}
    replay = run(site, [-6.0], 1.0, **options)
    assert (replay.curtailed_kw[0], replay.export_kw[0]) == pytest.approx((6, 3))
    assert replay.violations == ()
    replay = run(dataclasses.replace(site, pv_curtailable=False), [-6.0], 1.0, **options)
    assert by_limit(replay)["export_limit_kw"].excess == pytest.approx(6)


def test_without_the_bms_nothing_hides_a_broken_site_limit():
    site = simple_site(rated_kw=12, export_limit_kw=9, grid_charging=False)
    series = {"pv_kw": [10.0, 0.0], "load_kw": 1.0, "import_limit_kw": 4.0}
    found = by_limit(run(site, [4.0, -6.0], 0.25, series=series))
    excesses = {limit: violation.excess for limit, violation in found.items()}
    assert excesses == pytest.approx(
        {"rated_kw": 2, "export_limit_kw": 4, "import_limit_kw": 3, "grid_charging": 6}
    )


@pytest.mark.parametrize("enforce", [False, True])
@pytest.mark.parametrize(("soc", "back_kw"), [(0.05, -5.0), (0.98, 5.0)])
def test_a_start_outside_the_limits_may_rest_and_recover(enforce, soc, back_kw):
    site = simple_site(ocv_v=(2.8, 4.4), min_soc=0.2, max_soc=0.8)
    replay = run(site, [0.0, back_kw, 0.0, 4 * back_kw], 0.1, soc=soc, enforce_limits=enforce)
    assert replay.violations == ()
    assert replay.undelivered_kwh == 0


def test_making_a_bad_start_worse_is_refused_or_reported():
    site = simple_site(ohm=0.0, min_soc=0.2)
    assert not run(site, [4.0], 0.1, soc=0.1, enforce_limits=True).battery_kw.any()
    assert by_limit(run(site, [4.0], 0.1, soc=0.1))["min_soc"].excess == pytest.approx(0.1)
    assert by_limit(run(site, [-8.0, 6.0], 1.0, soc=0.1))["min_soc"].excess == pytest.approx(0.5)


@pytest.mark.parametrize("pv_bus", ["dc", "ac"])
def test_an_ac_schedule_comes_back_with_the_bill_worked_by_hand(pv_bus):
    converter, charge = sunny_boy_storage(25), DemandCharge(2.0, peak_so_far_kw=3.0)
    site = Site(LEAF.battery, converter, pv_bus=pv_bus, demand_charge=charge)
    ac_kw, pv_kw = np.array([10.0, -8.0, 0.0]), np.array([3.0, 0.0, 1.0])
    forecast = Forecast(0.25, [0.3, 0.2, 0.4], 0.1, load_kw=2.0, pv_kw=pv_kw)
    replay = simulate_schedule(site, forecast, initial_soc=0.5, converter_kw=ac_kw, curtailed_kw=[1, 0, 0])
    used_kw, loss_kw = np.array([2.0, 0.0, 1.0]), converter.to_scipy()(ac_kw)
    assert replay.converter_kw == pytest.approx(ac_kw, abs=1e-9)
    assert replay.converter_loss_kw == pytest.approx(loss_kw)
    assert replay.battery_kw[::900] == pytest.approx(ac_kw + loss_kw - (pv_bus == "dc") * used_kw)
    energy = -0.8 + 2.0 + 0.8 if pv_bus == "dc" else -1.0 + 2.0 + 0.4
    assert replay.cost == pytest.approx(0.25 * energy + 2.0 * 7.0)


def test_a_replay_run_in_parts_is_the_same(monkeypatch):
    power_kw = [10.0, -5.0, 60.0, 3.0]
    whole = run(LEAF, power_kw, 0.25)
    monkeypatch.setattr("ivqnlp.simulation.run._STEPS_PER_SLICE", 1000)
    parts = pickle.loads(pickle.dumps(run(LEAF, power_kw, 0.25)))
    assert np.array_equal(whole.voltage_v, parts.voltage_v)
    assert whole.violations == parts.violations != ()
    assert not whole.voltage_v.flags.writeable


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"battery_kw": [1, np.nan]}, r"battery_kw\[1\] is nan"),
        ({"battery_kw": [1, 2, 3]}, "3 values but the forecast has 2"),
        ({"battery_kw": None}, "either battery_kw"),
        ({"converter_kw": 1.0}, "either battery_kw"),
        ({"curtailed_kw": [0, 1]}, r"curtailed_kw\[1\]"),
        ({"initial_soc": 55}, "write 0.55"),
        ({"step_s": 0}, "step_s is 0"),
        ({"step_s": 1e-4}, "the limit is 40,000,000"),
        ({"step_s": 1e-320}, "the limit is 40,000,000"),
        ({"rule": "rk4"}, "'trapezoidal', 'forward'"),
        ({"enforce_limits": "no"}, "True or False"),
        ({"enforce_limit": True}, "Did you mean 'enforce_limits'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        simulate_schedule(LEAF, Forecast([1, 1], 1, 1), **{"initial_soc": 0.5, "battery_kw": 1.0, **options})


def arbitrage_day():
    price = 0.2 + 0.15 * np.sin(np.arange(24) * np.pi / 4)
    return Forecast(
        1.0, price + 0.02, price, load_kw=1.5, pv_kw=np.maximum(0, 45 * np.sin(np.arange(24) / 4))
    )


@pytest.mark.parametrize("enforce", [False, True])
def test_a_safe_plan_comes_true(enforce):
    plan = solve(leaf_site(), arbitrage_day(), initial_soc=0.5, solver="riccati")
    replay = simulate(plan, enforce_limits=enforce)
    assert plan.curtailed_kw.max() > 1
    assert replay.violations == ()
    assert abs(replay.drift_ah) < 1e-3
    assert replay.cost == pytest.approx(plan.cost, rel=1e-4)
    assert replay.converter_kw == pytest.approx(plan.converter_kw, abs=2e-3)


def test_a_plan_overdraws_a_smaller_cell_on_another_site():
    site = leaf_site()
    plan = solve(site, arbitrage_day(), initial_soc=0.5, solver="riccati")
    battery = dataclasses.replace(site.battery, cell=site.battery.cell.aged(capacity_factor=0.9))
    replay = simulate(plan, site=dataclasses.replace(site, battery=battery))
    assert replay.charge_ah[0] == pytest.approx(0.5 * 0.9 * 29, abs=0.02)
    assert replay.drift_ah == pytest.approx(plan.soc[-1] * 0.9 * 29 - replay.charge_ah[-1])
    assert "min_voltage_v" in {violation.limit for violation in replay.violations}


def test_an_unsolved_plan_is_refused():
    island = dataclasses.replace(leaf_site(), import_limit_kw=0)
    plan = solve(island, Forecast([4.0], 1, 1, load_kw=20), initial_soc=0.5, solver="riccati", check=False)
    with pytest.raises(InputError, match="status is 'infeasible'"):
        simulate(plan)
