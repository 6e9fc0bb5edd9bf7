"""Ties broken piece by piece, and very short steps planned from longer ones."""

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from ivqnlp.feasibility.reach import NO_OBSTACLE
from ivqnlp.planning import piecewise, searching, strategy
from ivqnlp.planning.local import no_outcome
from ivqnlp.planning.longer_steps import steps_to_merge
from ivqnlp.program.task import new_task
from tests.sites import SOLVERS, home_day, imbalance_kw, leaf_site


def sunny_days(days):
    day = home_day()
    series = (np.tile(row, days) for row in (day.buy_price, 0.0 * day.sell_price, day.load_kw, day.pv_kw))
    return iv.Forecast(1.0, *series)


@pytest.mark.parametrize("solver", SOLVERS)
def test_pieces_break_ties_as_one_solve_does_and_share_one_allowance(solver, monkeypatch):
    site, forecast = leaf_site(export_limit_kw=1), sunny_days(70)

    def solved():
        return iv.solve(site, forecast, initial_soc=0.5, solver=solver)

    in_pieces = solved()
    monkeypatch.setattr(piecewise, "_FEWEST_PIECES", 100)
    at_once = solved()
    monkeypatch.setattr(strategy, "tidied", lambda engine, first, idle_objective: first)
    untidy = solved()
    assert (
        in_pieces.objective - untidy.objective <= 1e-4 * site.battery.nominal_kwh * forecast.buy_price.mean()
    )
    assert abs(in_pieces.soc - at_once.soc).mean() < 0.1 * abs(untidy.soc - at_once.soc).mean()
    assert in_pieces.objective != at_once.objective
    assert in_pieces.marginal_value == approx(untidy.marginal_value, abs=1e-12)
    assert in_pieces.cost == approx(in_pieces.import_kw @ forecast.buy_price, abs=1e-9)
    assert in_pieces.stats.variables == untidy.stats.variables
    assert abs(imbalance_kw(in_pieces)).max() < 1e-5


def test_a_tie_that_lasts_for_months_is_not_cut():
    forecast = iv.Forecast(1.0, np.full(2100, 0.3), 0.0, pv_kw=3.0)
    plan = iv.solve(leaf_site(), forecast, initial_soc=0.1, end=iv.EndValue(0.1), solver="riccati")
    assert plan.soc[24] == approx(plan.soc[-1], abs=0.02)


def test_prices_that_change_in_every_step_are_not_averaged():
    def merged(price):
        forecast = iv.Forecast(1 / 3600, price, price)
        return steps_to_merge(new_task(leaf_site(), forecast, 0.5, iv.EndCyclic(), "ivq", "safe").program)

    assert (merged(np.resize([0.1, -0.1], 900)), merged(np.repeat([0.1, -0.1], 450))) == (1, 9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_steps_of_two_seconds_are_planned_no_worse_from_longer_ones(solver, monkeypatch):
    price = np.repeat([0.1, -0.05, 0.2], 601)
    limit = np.where(np.arange(len(price)) % 7, np.inf, 15.0)
    forecast = iv.Forecast(2 / 3600, price, price, import_limit_kw=limit)
    lengths, search_grid = [], searching.search_grid

    def counted(scaled, choices, *rest):
        lengths.append(choices[0].lower.shape[1])
        return search_grid(scaled, choices, *rest)

    monkeypatch.setattr(searching, "search_grid", counted)
    plan = iv.solve(leaf_site(), forecast, initial_soc=0.9, solver=solver)
    assert len(lengths) == 1 and lengths[0] < len(price) / 3
    assert (plan.import_kw <= limit + 1e-6).all() and not iv.simulate(plan).violations
    monkeypatch.setattr(searching, "steps_to_merge", lambda program: 1)
    direct = iv.solve(leaf_site(), forecast, initial_soc=0.9, solver=solver)
    assert plan.objective <= direct.objective + 1e-3 * abs(direct.objective)


def test_a_failed_polish_gives_the_local_plan_after_one_search(monkeypatch):
    searches = []

    def fails(engine, program, local, effort):
        searches.append(effort)
        return local._replace(search_levels=-1)

    monkeypatch.setattr(searching, "_searched", fails)
    price = np.sin(np.arange(600) / 9)
    plan, local = (
        iv.solve(
            leaf_site(), iv.Forecast(0.25, price, price), initial_soc=0.5, solver="riccati", search=search
        )
        for search in ("auto", "local")
    )
    assert len(searches) == 1 and plan.objective == local.objective
    assert any("search" in note for note in plan.notes)


def test_a_polished_plan_is_kept_if_the_local_solve_then_fails(monkeypatch):
    monkeypatch.setattr(searching, "idle_cost", lambda *_: -np.inf)
    monkeypatch.setattr(
        searching, "local_outcome", lambda engine, program, guess: no_outcome(program, NO_OBSTACLE)
    )
    price = np.sin(np.arange(600) / 9)
    assert (
        iv.solve(leaf_site(), iv.Forecast(0.25, price, price), initial_soc=0.5, solver="riccati").cost < -100
    )
