"""The default search, and a converter that can switch off."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from ivqnlp import kernels
from ivqnlp.solvers.grid import search
from tests.milp_reference import exact_objective, switching_site
from tests.sites import SOLVERS, home_day, hourly, ideal_site, leaf_site

CONCAVE = iv.Converter.from_efficiency(
    25, [5, 10, 20, 50, 100], [86.6, 92.3, 95.4, 96.9, 96.8], standby_kw=0.05
)
SLEEPY = iv.converters.sunny_boy_storage(25, sleep_kw=0.01)
FEED_IN = home_day(sell_price=0.3)


def behind(converter):
    return dataclasses.replace(leaf_site(), converter=converter)


def random_hours(seed, steps=8, sells_dearer=False):
    rng = np.random.default_rng(seed)
    buy = rng.uniform(0.1, 0.4, steps)
    sell = np.full(steps, 0.25) if sells_dearer else buy * rng.uniform(0.2, 0.9)
    return hourly(buy, sell, load_kw=rng.uniform(0, 2, steps))


@pytest.mark.parametrize(
    ("site", "forecast", "searches"),
    [
        (leaf_site(), home_day(buy_price=0.3, sell_price=0.3), False),
        (leaf_site(), home_day(buy_price=0.3, sell_price=0.0), False),
        (leaf_site(demand_charge=iv.DemandCharge(1.0)), home_day(sell_price=0.01), False),
        (leaf_site(), FEED_IN, True),
        (leaf_site(), home_day(sell_price=-0.01), True),
        (behind(CONCAVE), home_day(sell_price=0.01), True),
        (behind(SLEEPY), home_day(sell_price=0.01), True),
    ],
)
def test_it_searches_only_where_there_can_be_several_optima(site, forecast, searches):
    plan = iv.solve(site, forecast, initial_soc=0.5, solver="riccati")
    assert (plan.stats.search_grid is not None, plan.notes) == (searches, ())


@pytest.mark.parametrize(
    ("site", "note"),
    [(leaf_site(), "Selling pays more than buying"), (behind(SLEEPY), 'ran despite search="local"')],
)
def test_a_local_solve_says_what_it_may_miss_or_must_search(site, note):
    assert note in iv.solve(site, FEED_IN, initial_soc=0.5, solver="riccati", search="local").notes[0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"demand_charge": iv.DemandCharge(5.0, peak_so_far_kw=8)},
        {"battery": {"max_cycles_per_day": 5}},
        {"ramp_kw_per_min": 1.0},
        {"trading_block_h": 1.0},
    ],
    ids=str,
)
def test_it_is_exact_where_no_link_binds(solver, options):
    site = ideal_site(**options)
    for seed in range(4):
        forecast = random_hours(seed, sells_dearer=True)
        plan = iv.solve(site, forecast, initial_soc=0.5, solver=solver)
        assert plan.objective == approx(exact_objective(site, forecast, 0.5), abs=2e-3)
        assert plan.notes == ()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"demand_charge": iv.DemandCharge(0.5)}, "demand_charge"),
        ({"battery": {"max_cycles_per_day": 0.3}}, "max_cycles_per_day"),
        ({"ramp_kw_per_min": 0.02}, "ramp_kw_per_min"),
        ({"trading_block_h": 2.0}, "trading_block_h"),
    ],
)
def test_it_names_a_link_that_binds_and_is_no_worse_than_local(options, name):
    auto, local = (
        iv.solve(leaf_site(**options), FEED_IN, initial_soc=0.5, solver="riccati", search=search)
        for search in ("auto", "local")
    )
    assert auto.objective <= local.objective + 1e-6
    assert f"With {name}, a better plan may exist" in auto.notes[0]


@pytest.mark.parametrize("site", [leaf_site(), behind(SLEEPY)], ids=["always on", "can sleep"])
def test_out_of_time_it_keeps_the_local_plan_and_says_so(site, monkeypatch):
    local = iv.solve(leaf_site(), FEED_IN, initial_soc=0.5, solver="riccati", search="local")

    def runs_out(deadline):
        monkeypatch.setattr("ivqnlp.solvers.riccati.driver.perf_counter", lambda: deadline)
        return True

    monkeypatch.setattr(search, "is_past", runs_out)
    plan = iv.solve(site, FEED_IN, initial_soc=0.5, solver="riccati", time_limit_s=1000)
    assert plan.objective == approx(local.objective)
    assert "time_limit_s ran out before the search ended" in plan.notes[0]


@pytest.mark.parametrize("site", [leaf_site(), behind(SLEEPY)], ids=["always on", "can sleep"])
def test_the_embedded_search_gives_the_default_plan(site):
    series = (
        np.array(getattr(FEED_IN, name)) for name in ("step_h", "buy_price", "sell_price", "load_kw", "pv_kw")
    )
    embedded = kernels.solve_riccati(kernels.planner(site), *series, 0.5, 0.5, 0.0, 0.0, True)
    plan = iv.solve(site, FEED_IN, initial_soc=0.5, solver="riccati")
    assert embedded.objective == approx(plan.objective, abs=1e-9)
    assert embedded.battery_kw == approx(plan.battery_kw, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "converter", [{"sleep_kw": 0.01}, {"min_kw": 1.5}, {"sleep_kw": 0.02, "min_kw": 3.0}], ids=str
)
def test_switching_off_matches_the_exact_optimum_and_the_replay(solver, converter):
    site = switching_site(**converter)
    for seed in range(6):
        forecast = random_hours(seed)
        plan = iv.solve(site, forecast, initial_soc=0.5, solver=solver)
        assert plan.objective == approx(exact_objective(site, forecast, 0.5), abs=5e-3)
        is_off = plan.converter_kw + plan.converter_loss_kw == 0.0
        assert plan.converter_kw[is_off] == approx(-converter.get("sleep_kw", 0.0))
        assert plan.battery_kw[is_off] == approx(0.0, abs=1e-6)
        assert (abs(plan.converter_kw[~is_off]) > converter.get("min_kw", 0.0) - 1e-6).all()
        replay = iv.simulate(plan, step_s=60)
        assert (replay.violations, replay.cost) == ((), approx(plan.cost, abs=1e-5))


def test_a_real_cell_sleeps_in_the_steps_that_enumeration_picks():
    hours = functools.partial(hourly, [0.1, 0.11, 0.3, 0.2, 0.32], 0.05, load_kw=[1, 1, 4, 0.2, 3])

    def objective(is_on):  # A step in which the battery may do nothing has the converter off at no draw.
        most_kw = np.where(is_on, np.inf, 0.0)
        limited = hours(max_charge_kw=most_kw, max_discharge_kw=most_kw)
        return iv.solve(leaf_site(), limited, initial_soc=0.3, solver="riccati").objective

    best = min(itertools.product([False, True], repeat=5), key=objective)
    site = behind(iv.converters.sunny_boy_storage(25, sleep_kw=0.0))
    plan = iv.solve(site, hours(), initial_soc=0.3, solver="riccati", search="global")
    quick = iv.solve(site, hours(), initial_soc=0.3, solver="riccati")
    assert quick.objective == approx(plan.objective, abs=1e-3)
    assert 0 < sum(best) < 5
    assert (tuple(plan.converter_loss_kw > 0), plan.objective) == (best, approx(objective(best), abs=1e-6))
