"""Plans with links, against an exact optimum and the simulator."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ivqnlp as iv
from ivqnlp.io.case.reader import read_case
from ivqnlp.planning import engine
from ivqnlp.program import program
from tests.milp_reference import exact_objective
from tests.sites import SOLVERS, home_day, hourly, ideal_site, leaf_site

EVENING = iv.DemandCharge(0.8, interval_h=1, hours=(17, 20), weekdays=["mon", "fri"])
NIGHT = iv.DemandCharge(0.3, interval_h=0.5, hours=(22, 6), peak_so_far_kw=2)
MONTHLY = iv.DemandCharge(0.5, interval_h=1, period="month", peak_so_far_kw=3)
LINKS = {
    "blocks": {"trading_block_h": 2.0},
    "window": {"demand_charge": EVENING},
    "three charges": {"demand_charge": [EVENING, NIGHT, MONTHLY]},
    "cycles": {"battery": {"max_cycles_per_day": 0.6}},
    "ramp": {"ramp_kw_per_min": 0.04},
}
LINKS["all"] = {name: value for link in LINKS.values() for name, value in link.items()}
# Each horizon crosses a month's end: from a Friday to a Saturday, and in the night when clocks go forward.
STARTS = [pd.Timestamp("2024-05-31 11:00"), pd.Timestamp("2024-03-30 20:00", tz="Europe/Berlin")]


def noisy_days(start, seed=0, steps=72):
    rng = np.random.default_rng(seed)
    buy = rng.uniform(0.1, 0.4, steps)
    return iv.Forecast(0.5, buy, buy - 0.05, rng.uniform(2, 3, steps), start=start)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("start", STARTS, ids=str)
@pytest.mark.parametrize("options", LINKS.values(), ids=LINKS)
def test_the_plan_is_the_linear_programs_and_holds_in_the_replay(solver, start, options):
    site, forecast = ideal_site(**options), noisy_days(start)
    plan = iv.solve(site, forecast, initial_soc=0.5, solver=solver)
    replay = iv.simulate(plan, step_s=60)
    assert plan.stats.solver == solver
    assert plan.objective == approx(exact_objective(site, forecast, 0.5), abs=3e-4)
    assert (replay.violations, replay.cost) == ((), approx(plan.cost, abs=1e-4))


@pytest.mark.parametrize("solver", SOLVERS)
def test_cycle_value_is_the_slope_of_each_days_optimum(solver):
    # The cap binds on both days, and one more cycle would trade 10 kWh across that day's spread.
    forecast = hourly([0.1] * 3 + [0.3] * 3 + [0.1] * 3 + [0.6] * 3, start="2024-01-01 18:00")
    site = ideal_site(battery={"max_cycles_per_day": 0.4})
    plan = iv.solve(site, forecast, initial_soc=0.0, solver=solver)
    more = ideal_site(battery={"max_cycles_per_day": 0.401})
    slope = (exact_objective(site, forecast, 0.0) - exact_objective(more, forecast, 0.0)) / 0.001
    assert sum(plan.cycle_value) == approx(slope, rel=1e-3)
    assert len(plan.cycle_value) == 2
    assert "max_cycles_per_day binds on 2 day(s)" in plan.notes[0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("start", "days"), [("2024-01-01 00:00", 1), ("2024-01-01 00:20", 2)])
def test_cycle_value_is_todays_slope_even_if_the_last_step_crosses_midnight(solver, start, days):
    def plan(used):
        site, memory = leaf_site(battery={"max_cycles_per_day": 0.8}), iv.Memory(cycles_today=used)
        return iv.solve(site, home_day(start=start), initial_soc=0.5, solver=solver, memory=memory)

    slope = (plan(0.101).objective - plan(0.099).objective) / 0.002
    assert slope > 1
    assert plan(0.1).cycle_value == approx([slope, 0.0][:days], rel=2e-3)


@pytest.mark.parametrize(
    ("options", "limit", "step", "excess"),
    [
        ({"trading_block_h": 2.0}, "trading_block_h", 1, 6.0),
        ({"ramp_kw_per_min": 0.05}, "ramp_kw_per_min", 1, 3.0),
        ({"battery": {"max_cycles_per_day": 0.2}}, "max_cycles_per_day", 1, 0.1),
    ],
)
def test_the_replay_watches_each_link(options, limit, step, excess):
    replay = iv.simulate_schedule(
        ideal_site(**options), hourly([0.1] * 2), initial_soc=0.5, battery_kw=[3, -3]
    )
    found = [(v.limit, v.step, v.start_s, v.duration_s, v.excess) for v in replay.violations]
    assert found == [(limit, step, 3600, 3600, approx(excess))]


@pytest.mark.parametrize("name", ["blocks", "cycles", "ramp"])
def test_the_check_refuses_a_plan_whose_solver_never_saw_the_link(name, monkeypatch):
    rows = program.link_rows
    unlinked = {"block_h": 0.0, "ramp_kw_per_min": np.inf, "max_cycles_per_day": np.inf}
    monkeypatch.setattr(program, "link_rows", lambda links, *rest: rows(links._replace(**unlinked), *rest))
    site = ideal_site(**LINKS[name], demand_charge=MONTHLY)
    assert not iv.solve(site, noisy_days(STARTS[0], steps=12), initial_soc=0.5, check=False).ok


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("options", "load_kw", "limit", "step", "shortfall"),
    [
        # Exchanges within a block can differ by twice the converter's 5 kW.
        ({"trading_block_h": 2.0}, [0, 0, 0, 11, 0, 0], "trading_block_h", 3, 1.0),
        # An island's converter must follow the load, which jumps by 3 kW where 0.6 are allowed.
        ({"ramp_kw_per_min": 0.01, "import_limit_kw": 0}, [1, 1, 4, 1], "ramp_kw_per_min", 2, 2.4),
        # The grid leaves 1 kW to the battery, and the cap allows 2.5 kWh.
        (
            {"battery": {"max_cycles_per_day": 0.125}, "import_limit_kw": 1},
            [2] * 4,
            "max_cycles_per_day",
            2,
            0.025,
        ),
    ],
)
def test_an_impossible_link_is_named(solver, options, load_kw, limit, step, shortfall):
    site = ideal_site(**options, export_limit_kw=0 if "import_limit_kw" in options else np.inf)
    with pytest.raises(iv.InfeasibleError, match=limit) as caught:
        iv.solve(site, hourly(0.2, load_kw=load_kw), initial_soc=0.9, end=iv.EndValue(0.1), solver=solver)
    error = caught.value
    assert (error.limit, error.step, error.shortfall) == (limit, step, approx(shortfall, rel=1e-3))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_link_is_blamed_for_an_end_target_only_if_it_is_the_cause(solver):
    site = ideal_site(battery={"max_cycles_per_day": 0.1})
    with pytest.raises(iv.InfeasibleError, match=r"0.15 cycles more than max_cycles_per_day .* end SOC"):
        iv.solve(site, hourly([0.2] * 3), initial_soc=0.3, end=iv.EndSoc(0.8), solver=solver)
    with pytest.raises(iv.InfeasibleError) as caught:
        iv.solve(site, hourly([0.2]), initial_soc=0.1, end=iv.EndSoc(0.8), solver=solver)
    assert (caught.value.limit, caught.value.shortfall) == ("end", approx(2.0, rel=1e-3))


@pytest.mark.parametrize(
    ("period", "hours", "noted"), [(None, 14, True), (None, 13, False), ("month", 14, False)]
)
def test_one_peak_across_a_months_end_is_noted(period, hours, noted):
    site = ideal_site(demand_charge=iv.DemandCharge(1.0, period=period))
    plan = iv.solve(site, noisy_days(STARTS[0], steps=2 * hours), initial_soc=0.5, solver="riccati")
    assert any('period="month"' in note for note in plan.notes) == noted


@pytest.mark.parametrize("window", [{"hours": (17, 20)}, {"weekdays": [0]}, {"period": "month"}], ids=str)
def test_a_window_needs_a_start(window):
    with pytest.raises(iv.InputError, match=f"{next(iter(window))}=.* no start"):
        iv.solve(ideal_site(demand_charge=iv.DemandCharge(1.0, **window)), home_day(), initial_soc=0.5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_warm_start_that_stalls_gives_way_to_a_cold_one(solver, monkeypatch):
    site = leaf_site(**LINKS["three charges"])
    earlier = iv.solve(site, noisy_days(STARTS[0], seed=1), initial_soc=0.1, solver=solver)
    cold = iv.solve(site, noisy_days(STARTS[0]), initial_soc=0.9, solver=solver)
    assert engine.most_iterations(72, True) < 100
    monkeypatch.setattr(engine, "most_iterations", lambda steps, hasty: 3 if hasty else 400)
    plan = iv.solve(site, cold.forecast, initial_soc=0.9, solver=solver, warm_start=earlier)
    assert (plan.stats.warm_started, plan.stats.solver) == (False, solver)
    assert plan.stats.iterations == approx(cold.stats.iterations + 3, abs=1)
    assert plan.objective == approx(cold.objective, abs=1e-6)


def test_a_case_file_sets_every_link(tmp_path):
    (tmp_path / "case.toml").write_text(
        """version = 1
        initial_soc = 0.5
        cell = {name = "nissan_leaf_2013"}
        battery = {series = 96, max_cycles_per_day = 0.6}
        converter = {name = "sunny_boy_storage", rated_kw = 5, sleep_kw = 0.01, min_kw = 0.5}
        forecast = {step_min = 60, buy_price = [0.1, 0.3], sell_price = 0.05}
        [site]
        trading_block_h = 2
        ramp_kw_per_min = 0.04
        [[site.demand_charge]]
        price_per_kw = 0.8
        interval_h = 1
        hours = [17, 20]
        weekdays = ["mon", "fri"]
        [[site.demand_charge]]
        price_per_kw = 0.5
        interval_h = 1
        period = "month"
        peak_so_far_kw = 3
        """
    )
    assert read_case(tmp_path / "case.toml").site == iv.Site(
        iv.Battery(iv.cells.nissan_leaf_2013(), 96, max_cycles_per_day=0.6),
        dataclasses.replace(iv.converters.sunny_boy_storage(5), sleep_kw=0.01, min_kw=0.5),
        demand_charge=[EVENING, MONTHLY],
        trading_block_h=2,
        ramp_kw_per_min=0.04,
    )
