import itertools

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.feasibility.dispatch import PATH_POWER
from ivqnlp.program.task import new_task
from ivqnlp.solvers.grid.cell_table import tabulate
from ivqnlp.solvers.grid.search import QUICK, search_grid
from tests.sites import SOLVERS, flat_cell, home_day, hourly, ideal_site, leaf_site


def exhaustive_cost(forecast, resistance_ohm, soc, rated_kw, levels=41):
    """Every path over a grid of SOC that ends no lower than it starts, for the flat 10 kWh pack."""
    ends = np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=len(forecast))))
    amps = -10 * np.diff(ends, prepend=soc)
    kw = 0.25 * amps * (4 - resistance_ohm * amps)
    net = forecast.load_kw - kw
    cost = np.sum(net * np.where(net > 0, forecast.buy_price, forecast.sell_price), axis=1)
    return cost[(np.abs(kw) <= rated_kw + 1e-9).all(axis=1) & (ends[:, -1] >= soc)].min()


@pytest.mark.parametrize("solver", SOLVERS)
def test_it_is_as_good_as_exhaustive_search_where_a_local_solve_is_not(solver):
    site, wins = ideal_site(flat_cell(0.04)), 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        buy = rng.uniform(-1, 1) + 0.2 * rng.normal(size=3)
        forecast = hourly(buy, buy + rng.uniform(-0.2, 0.6, 3), load_kw=rng.uniform(0, 2, 3))
        local = iv.solve(site, forecast, initial_soc=0.5, solver=solver, search="local")
        plan = iv.solve(site, forecast, initial_soc=0.5, solver=solver, search="global")
        best = exhaustive_cost(forecast, 0.04, 0.5, 5.0)
        assert best - 0.2 <= plan.objective <= best + 1e-4
        assert plan.stats.search_gain == pytest.approx(local.objective - plan.objective, abs=1e-12)
        assert plan.stats.search_gain >= 0
        wins += local.objective > best + 0.01
    assert wins >= 2


@pytest.mark.parametrize("options", [{"scheme": "safe"}, {"scheme": "trapezoidal"}, {"model": "pe"}], ids=str)
def test_it_finds_the_trade_that_the_idle_direction_hides(options):
    # With load, both steps look like purchases at one price, and nothing seems worth doing.
    site, forecast = (
        ideal_site(battery={"wear_cost_per_kwh": 0.01}),
        hourly([1.0, 1.0], [0.0, 3.0], load_kw=1),
    )
    plan = iv.solve(site, forecast, initial_soc=0.0, search="global", solver="riccati", **options)
    assert plan.cost == pytest.approx(6 - 12, abs=1e-4)
    assert plan.stats.search_gain == pytest.approx(7.9, abs=1e-3)
    assert plan.stats.search_grid >= 100


@pytest.mark.parametrize(
    "site",
    [
        leaf_site(battery={"min_soc": 0.6}),
        leaf_site(import_limit_kw=0, export_limit_kw=0, unserved_price=3.0),
        leaf_site(grid_charging=False, pv_bus="ac", pv_curtailable=False),
    ],
)
def test_its_plans_hold_with_every_option_it_covers(site):
    forecast = home_day(step_h=np.tile([0.5, 1.0], 12))
    plan = iv.solve(site, forecast, initial_soc=0.4, search="global", solver="riccati")
    local = iv.solve(site, forecast, initial_soc=0.4, solver="riccati", search="local")
    assert plan.objective <= local.objective + 1e-12
    assert not iv.simulate(plan).violations


@pytest.mark.parametrize("cell", ["nissan_leaf_2013", "a123_26650", "lg_m50"])
def test_the_path_takes_no_energy_that_the_cell_lacks(cell):
    # Swings that ride the voltage limits, where the loss is steep and the limit on power has bends.
    cell = getattr(iv.cells, cell)()
    battery = iv.Battery(cell, 96, round(60 / cell.capacity_ah))
    site = iv.Site(battery, iv.converters.sunny_boy_storage(25))
    prices = 0.1 + 0.12 * np.sin(np.arange(96) / 4)
    forecast = iv.Forecast(0.25, prices, prices)
    program = new_task(site, forecast, 0.5, iv.EndCyclic(), "ivq", "safe").program
    choices = (program.stages,) * 3
    path = search_grid(program.scaled, choices, 1, tabulate(program.scaled), np.empty(0), QUICK, np.inf)
    promised = -path.steps[PATH_POWER] @ prices * 0.25 * program.scaled.power_kw
    best = iv.solve(site, forecast, initial_soc=0.5, search="global", solver="riccati")
    assert promised == pytest.approx(-best.battery_kw @ prices * 0.25, rel=0.01)


def test_a_long_horizon_starts_from_the_path_and_beats_a_local_solve():
    prices = np.repeat([0.1, -0.2, -0.1, 0.2], 150)
    site, forecast = leaf_site(), iv.Forecast(1 / 60, prices, prices)
    auto, local = (
        iv.solve(site, forecast, initial_soc=0.5, solver="riccati", search=s) for s in ("auto", "local")
    )
    assert auto.stats.search_grid
    assert auto.stats.search_gain is None
    assert auto.objective < local.objective
    assert not iv.simulate(auto).violations
