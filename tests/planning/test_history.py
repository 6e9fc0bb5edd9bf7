"""What a controller remembers, and its form as text."""

import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from tests.homes import home, plant
from tests.sites import SOLVERS, hourly, ideal_site

SAMPLE = (Path(__file__).parent / "memory_v1.json").read_text("utf-8")
LINKED = ideal_site(
    battery={"max_cycles_per_day": 1},
    trading_block_h=0.5,
    ramp_kw_per_min=0.5,
    demand_charge=iv.DemandCharge(10, interval_h=1),
)


def loop(site, forecast, steps, soc=0.5, restarts=False, **options):
    """The plan of each step, with a horizon that shrinks."""
    controller, plans = iv.Controller(site, **options), []
    for k in range(steps):
        plans.append(controller.step(forecast[k:], soc=soc))
        soc = plans[-1].soc[1]
        if restarts:
            saved, controller = controller.save_memory(), iv.Controller(site, **options)
            controller.restore_memory(saved)
    assert all(plan.ok for plan in plans)
    return plans


with_restarts = pytest.mark.parametrize("restarts", [False, True])


@with_restarts
@pytest.mark.parametrize("start", ["2025-03-03T12:00Z", None])
def test_a_block_that_has_begun_is_held(restarts, start):
    prices = np.r_[[0.02] * 3, [0.14] * 3, [0.10] * 6, [0.3] * 12]
    forecast = iv.Forecast(1 / 12, prices, prices, start=start)
    plans = loop(plant(trading_block_h=0.5), forecast, 13, restarts=restarts, end=iv.EndValue(0.1, 0.1))
    net_kw = np.array([plan.import_kw[0] - plan.export_kw[0] for plan in plans])
    assert net_kw[:12] == approx(np.repeat(net_kw[:12:6], 6), abs=0.1)
    assert net_kw[0] > 1000 > -1000 > net_kw[12]


@with_restarts
def test_the_cycles_of_a_day_add_up_and_midnight_frees_them(restarts):
    forecast = hourly([0.1, 0.5] * 4, start="2025-03-03T18:00+01:00")
    site = ideal_site(battery={"max_cycles_per_day": 0.5})
    plans = loop(site, forecast, 8, soc=0.0, restarts=restarts, end=iv.EndValue(0.0))
    moved_kwh = np.abs([plan.battery_kw[0] for plan in plans])
    assert (moved_kwh[:6].sum(), moved_kwh[6:].sum()) == approx((10, 10), abs=1e-3)


@with_restarts
def test_the_last_power_limits_the_next(restarts):
    forecast = iv.Forecast(1 / 60, [0.1] * 2 + [0.9] * 12, [0.1] * 2 + [0.9] * 12)
    plans = loop(ideal_site(ramp_kw_per_min=1), forecast, 8, restarts=restarts, end=iv.EndValue(0.8, 0.8))
    assert np.diff([plan.converter_kw[0] for plan in plans]).max() == approx(1, abs=1e-4)


@with_restarts
def test_a_peak_is_paid_for_once(restarts):
    site = ideal_site(demand_charge=iv.DemandCharge(10, interval_h=1))
    forecast = iv.Forecast(0.5, 0.0, 0.0, [6, 2, 3, 3], max_discharge_kw=0)
    plans = loop(site, forecast, 4, restarts=restarts, end=iv.EndValue(0.0))
    assert [plan.cost for plan in plans] == approx([40, 40, 0, 0], abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_the_open_interval_has_drawn_can_be_given(solver):
    forecast = iv.Forecast([1 / 12, 0.25, 0.25, 0.25], 0.25, 0.05, [10, 1, 1, 1], start="2025-01-10T10:10Z")
    site = home(demand_charge=iv.DemandCharge(12, peak_so_far_kw=4))
    memory = iv.Memory(interval_import_kwh=0)
    assert iv.solve(site, forecast, initial_soc=0.1, memory=memory, solver=solver).cost == approx(
        0.40, abs=0.01
    )


@pytest.mark.parametrize(
    ("site", "memory", "battery_kw"),
    [
        (ideal_site(demand_charge=iv.DemandCharge(50, interval_h=1)), iv.Memory(peak_kw=2), -2),
        (ideal_site(battery={"max_cycles_per_day": 1}), iv.Memory(cycles_today=0.85), -3),
        (ideal_site(ramp_kw_per_min=1 / 60), iv.Memory(converter_kw=3), 2),
        (ideal_site(trading_block_h=2), iv.Memory(block_import_kw=-1.5), 1.5),
    ],
)
def test_measured_values_bind_in_solve_and_in_a_step(site, memory, battery_kw):
    forecast, end = hourly([0.1], start="2025-03-03T13:00Z"), iv.EndValue(1, 1)
    solved = iv.solve(site, forecast, initial_soc=0.5, end=end, memory=memory)
    stepped = iv.Controller(site, end=end).step(forecast, soc=0.5, memory=memory)
    assert [solved.battery_kw[0], stepped.battery_kw[0]] == approx([battery_kw] * 2, abs=1e-4)


def test_a_measured_value_that_nothing_reads_is_refused():
    with pytest.raises(iv.InputError, match="cycles_today, but the site has no max_cycles_per_day"):
        iv.solve(ideal_site(), hourly([0.1]), initial_soc=0.5, memory=iv.Memory(cycles_today=1))
    with pytest.raises(iv.InputError, match="block_import_kw, but a forecast with no start"):
        iv.solve(LINKED, hourly([0.1]), initial_soc=0.5, memory=iv.Memory(block_import_kw=1))
    with pytest.raises(iv.InputError, match="peak_kw"):
        iv.Memory(peak_kw=-1)


@pytest.mark.parametrize(
    "text", [SAMPLE, SAMPLE.encode("utf-16"), "\ufeff" + SAMPLE], ids=["text", "bytes", "BOM"]
)
def test_the_stored_sample_of_version_1_means_what_it_meant(text):
    controller = iv.Controller(LINKED, end=iv.EndValue(1, 1))
    controller.restore_memory(text)
    assert json.loads(controller.save_memory()) == json.loads(SAMPLE)
    plan = controller.step(iv.Forecast(1 / 12, [0.1] * 3, 0.1, start="2025-03-03T12:15+01:00"), soc=0.51)
    assert plan.import_kw == approx([2, 2, 2], abs=1e-5)
    later = json.loads(controller.save_memory())
    assert (later["cycles_today"], later["converter_kw"]) == approx((0.255, -1.2))
    assert later["demand_charges"] == [{"peak_kw": 3.5, "interval_import_kwh": approx(0.25 + 2 / 12)}]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "Upgrade"),
        ('"cycles_today"', '"cycles"', "lacks 'cycles_today'"),
        ("3.5", "-3.5", "peak_kw"),
        ("3.5", "NaN", "peak_kw"),
        ("[0.5, 0.51]", "[0.5]", "damaged"),
        ("12:10:00", "noon", "damaged"),
        ('"step": {', '"step": ', "damaged"),
        (SAMPLE, "[]", "damaged"),
    ],
    ids=range(8),
)
def test_a_damaged_memory_is_refused_and_the_old_one_kept(old, new, message):
    controller = iv.Controller(LINKED)
    controller.restore_memory(SAMPLE)
    with pytest.raises(iv.InputError, match=message):
        controller.restore_memory(SAMPLE.replace(old, new))
    assert json.loads(controller.save_memory()) == json.loads(SAMPLE)


def test_the_memory_of_another_site_is_refused():
    with pytest.raises(iv.InputError, match="1 demand charge"):
        iv.Controller(ideal_site()).restore_memory(SAMPLE)


@with_restarts
@pytest.mark.parametrize(("day", "hours"), [((3, 31), 2), ((10, 27), 4)])
def test_a_long_block_is_held_across_a_clock_change(restarts, day, hours):
    start = datetime(2024, *day, tzinfo=ZoneInfo("Europe/Berlin"))
    prices = np.r_[-0.5, np.full(hours - 1, 0.2), 0.9, 0.9, 0.9]
    forecast, site = hourly(prices, start=start), ideal_site(trading_block_h=3)
    plans = loop(site, forecast, hours + 3, soc=0.0, restarts=restarts, end=iv.EndValue(0.0))
    assert [plan.battery_kw[0] for plan in plans] == approx([-10 / hours] * hours + [10 / 3] * 3, abs=1e-4)


@pytest.mark.parametrize(
    ("start", "cycles"), [("2025-03-03T12:15+01:00", 0.25), ("2025-03-04T08:00+01:00", 0)]
)
def test_a_memory_with_no_step_keeps_what_still_holds(start, cycles):
    controller = iv.Controller(LINKED, end=iv.EndValue(1, 1))
    controller.restore_memory(json.dumps(json.loads(SAMPLE) | {"step": None}))
    controller.step(iv.Forecast(1 / 12, [0.1] * 3, 0.1, start=start), soc=0.51)
    later = json.loads(controller.save_memory())
    assert (later["demand_charges"][0]["peak_kw"], later["cycles_today"]) == (3.5, cycles)
    assert (later["block_import_kw"], later["converter_kw"]) == (2.0 if cycles else None, None)


def test_the_temperature_survives_a_restart():
    site = iv.Site(iv.Battery(iv.cells.lg_m50(), 100, 5), iv.converters.sunny_boy_storage(5))
    controller, restarted, forecast = iv.Controller(site), iv.Controller(site), hourly([0.1, 0.5])
    cold = controller.step(forecast, soc=0.3, temperature_c=np.float32(10))
    restarted.restore_memory(controller.save_memory())
    assert restarted.step(forecast, soc=0.3).cost == approx(cold.cost)
    assert iv.Controller(site).step(forecast, soc=0.3).cost < cold.cost - 0.005
    with pytest.raises(iv.InputError, match="temperature"):
        restarted.restore_memory(json.dumps(json.loads(controller.save_memory()) | {"temperature_c": -60}))


@pytest.mark.parametrize(
    "option", [{"trading_block_h": 5}, {"demand_charge": iv.DemandCharge(1, interval_h=0.7)}]
)
def test_a_loop_is_warned_of_periods_that_do_not_divide_a_day(option):
    with pytest.warns(iv.DataWarning, match="divides 24 h"):
        iv.Controller(ideal_site(**option))
