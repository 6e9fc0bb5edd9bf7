"""The C library gives what Python gives."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import ivqnlp as iv
from bench import c_binding as c
from bench.random_cases import random_case, series_in_use, stake, with_links, with_options
from ivqnlp import kernels
from tests.sites import home_day, hourly, ideal_site, leaf_site

pytestmark = pytest.mark.filterwarnings("ignore::ivqnlp.DataWarning")
LINKED = {
    "demand_charge": [
        iv.DemandCharge(2.0, peak_so_far_kw=1.0),
        iv.DemandCharge(1.0, hours=(2, 6), interval_h=2),
    ],
    "trading_block_h": 2.0,
    "ramp_kw_per_min": 0.1,
    "battery": {"max_cycles_per_day": 0.4},
}


@pytest.fixture(autouse=True)
def riccati_alone(monkeypatch):
    monkeypatch.setattr("ivqnlp.planning.engine.ipopt_installed", lambda: False)


def assert_same(found, plan):
    assert c.STATUSES[found.status] == plan.status.value
    assert abs(found.objective - plan.objective) <= 1e-9 * stake(plan)
    assert abs(found.cost - plan.cost) <= 1e-9 * stake(plan)
    for name in c.EDGES + c.STEPS:
        expected = getattr(plan, name)
        np.testing.assert_allclose(found.array(name), expected, 1e-6, 1e-9 * plan.site.converter.rated_kw)


def assert_same_set_points(workspace, plan, rng):
    for load_kw, pv_kw in plan.site.converter.rated_kw * rng.random((4, 2)):
        expected = plan.set_point_kw(load_kw=load_kw, pv_kw=pv_kw)
        assert workspace.set_point(load_kw, pv_kw) == (c.OK, pytest.approx(expected, rel=1e-6, abs=1e-9))


@pytest.mark.parametrize("draw", [random_case, with_options, with_links])
def test_random_cases(opened, draw):
    solved = 0
    for seed in range(40):
        site, forecast, options = draw(seed)
        plan = iv.solve(site, forecast, solver="riccati", check=False, **options)
        workspace = opened(site, len(forecast))
        code, found = workspace.solve(c.forecast_of(forecast), c.request_of(**options))
        if plan.ok:
            assert_same(found, plan)
            assert_same_set_points(workspace, plan, np.random.default_rng(seed))
            solved += 1
        else:
            assert code in (c.INFEASIBLE, c.NOT_CONVERGED)
            assert code != c.INFEASIBLE or plan.status is iv.Status.INFEASIBLE
            assert (found.status, bool(found.soc), np.isnan(found.objective)) == (0, False, True)
    assert solved >= 20


@pytest.mark.parametrize(
    ("formulation", "options"),
    [
        ({"model": "pe"}, {}),
        ({"scheme": "trapezoidal"}, {"tol": 1e-5}),
        ({}, {"search": "global"}),
        ({}, {"search": "local", "end": iv.EndValue(0.3, 0.1)}),
    ],
)
def test_options(opened, formulation, options):
    site, forecast = leaf_site(), home_day(sell_price=0.3)
    plan = iv.solve(site, forecast, initial_soc=0.4, solver="riccati", **formulation, **options)
    workspace = opened(site, 24, **formulation)
    assert_same(workspace.solve(c.forecast_of(forecast), c.request_of(0.4, **options))[1], plan)


def test_a_closed_form(opened):
    """A lossless 5 kW battery buys 5 kWh at 0.1 and sells them at 0.3."""
    code, found = opened(ideal_site(), 2).solve(c.forecast_of(hourly([0.1, 0.3])), c.request_of(0.2))
    assert (code, found.objective) == (c.OK, pytest.approx(-1.0, abs=1e-6))


def test_a_clock_change_and_measured_values(opened):
    site = leaf_site(**LINKED | {"trading_block_h": None})
    forecast = home_day(start=datetime(2024, 3, 31, 0, 10, tzinfo=ZoneInfo("Europe/Berlin")))
    measured = {
        "peak_kw": [2.0, 0.5],
        "interval_import_kwh": [0.4, 0.1],
        "cycles_today": 0.2,
        "converter_kw": 3,
    }
    plan = iv.solve(site, forecast, initial_soc=0.1, solver="riccati", memory=iv.Memory(**measured))
    assert_same(opened(site, 24).solve(c.forecast_of(forecast), c.request_of(0.1, **measured))[1], plan)


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({}, None),
        ({"battery": {"min_soc": 0.6, "recovery_h": 5.0}}, None),
        ({"battery": {"max_cycles_per_day": 0.3, "soc_shortfall_price": 2.0}}, None),
        (LINKED, "2024-05-31T20:00"),
    ],
)
def test_a_controller_through_a_day_with_an_infeasible_hour(opened, options, start):
    site, soc, statuses, rng = leaf_site(**options), 0.3, set(), np.random.default_rng(0)
    days = iv.Forecast(**{n: np.tile(v, 2) for n, v in series_in_use(home_day()).items()}, start=start)
    controller, workspace, warm = iv.Controller(site), opened(site, 24), 0
    for hour in range(24):
        forecast = days[hour : hour + 24 - hour % 3]
        if hour == 9:
            series = series_in_use(forecast)
            series["load_kw"][3] = 80.0
            forecast = iv.Forecast(**series, start=forecast.start)
        plan = controller.step(forecast, soc=soc, elapsed_h=1.0)
        code, found = workspace.step(c.forecast_of(forecast), c.request_of(soc), 1.0)
        assert code == c.OK
        assert_same(found, plan)
        assert_same_set_points(workspace, plan, rng)
        if plan.stats.warm_started:
            assert found.iterations == plan.stats.iterations
            warm += 1
        statuses.add((found.status, found.cause))
        soc = plan.soc[1]
    assert warm >= 6
    assert statuses >= {(1, c.OK), (2, c.INFEASIBLE)}


def test_negative_load_and_pv_that_a_full_battery_cannot_take(opened):
    site, end = ideal_site(export_limit_kw=2, pv_bus="dc", pv_curtailable=False), iv.EndValue(0.1)
    forecast = hourly([0.2, 0.3, 0.1, 0.2], 0.05, load_kw=[-3, 0, -8, -3], pv_kw=[0, 7, 0, 0])
    plan = iv.Controller(site, end=end).step(forecast, soc=0.95)
    assert plan.status is iv.Status.FALLBACK_SHORTFALL
    assert_same(opened(site, 4).step(c.forecast_of(forecast), c.request_of(0.95, end), 0.0)[1], plan)


def test_only_a_step_lowers_its_end_to_the_last_ceiling(opened):
    site, day, end = leaf_site(), home_day(max_soc=0.6), iv.EndSoc(0.8)
    workspace, asked = opened(site, 24), (c.forecast_of(day), c.request_of(0.5, end))
    assert workspace.solve(*asked)[0] == c.INPUT
    assert_same(workspace.step(*asked, 0.0)[1], iv.Controller(site, end=end).step(day, soc=0.5))
    assert "aims at the last step's max_soc" in workspace.message


def test_out_of_iterations_a_step_follows_the_last_plan_or_idles(opened):
    workspace, day = opened(leaf_site(), 24), home_day()
    code, found = workspace.solve(c.forecast_of(day), c.request_of(0.5, max_iterations=2))
    assert (code, found.iterations) == (c.ITERATION_LIMIT, 2)

    code, found = workspace.step(c.forecast_of(day), c.request_of(0.5, max_iterations=2), 0.0)
    assert (code, c.STATUSES[found.status], found.cause) == (c.OK, "fallback_idle", c.ITERATION_LIMIT)
    assert "max_iterations" in workspace.message
    assert np.abs(found.array("battery_kw")).max() < 1e-9

    solved = workspace.step(c.forecast_of(day), c.request_of(0.5), 0.0)[1]
    soc, battery_kw = solved.array("soc"), solved.array("battery_kw")
    for hour in (1, 2):
        found = workspace.step(c.forecast_of(day[hour:]), c.request_of(soc[hour], max_iterations=1), 1.0)[1]
        assert c.STATUSES[found.status] == "fallback_last_plan"
        np.testing.assert_allclose(found.array("battery_kw")[:4], battery_kw[hour:][:4], atol=1e-5)

    assert workspace.library.ivq_reset(workspace.handle) == c.OK
    assert workspace.set_point(1.0, 0.0)[0] == c.NO_PLAN
    found = workspace.step(c.forecast_of(day), c.request_of(0.5, max_iterations=1), 0.0)[1]
    assert c.STATUSES[found.status] == "fallback_idle"


@pytest.mark.parametrize("enforce_limits", [False, True])
def test_the_simulator_runs_the_plant(opened, enforce_limits):
    site = leaf_site()
    plant = dataclasses.replace(site, battery=iv.Battery(iv.cells.lg_m50(), 96, 10, min_soc=0.2))
    workspace, battery = opened(site, 1, plant=plant), c.Battery(soc=0.5, enforce_limits=enforce_limits)
    model, capacity_ah = (
        kernels.battery_model(plant.battery, enforce_limits=enforce_limits),
        plant.battery.cell.capacity_ah,
    )
    for request_kw in [20.0] * 60 + [-20.0] * 120:
        step = kernels.battery_step(model, battery.soc * capacity_ah, request_kw, 60.0, 0.0)
        assert workspace.library.ivq_simulate(workspace.handle, request_kw, 60.0, battery) == c.OK
        found = battery.battery_kw, battery.soc * capacity_ah, battery.current_a, battery.voltage_v
        assert found == pytest.approx(step[:4], rel=1e-9, abs=1e-9)


def test_threads_share_nothing(opened):
    def objectives(seed):
        workspace, forecast = workspaces[seed], c.forecast_of(home_day(96, seed))
        return {workspace.solve(forecast, c.request_of(0.5))[1].objective for _ in range(100)}

    workspaces = [opened(leaf_site(), 96) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(objectives, range(4)))
    assert together == list(map(objectives, range(4)))
    assert len(set().union(*together)) == 4
