"""Input that once passed in silence, and sizes that once raised a bare error."""

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.planning import solving
from tests.homes import home
from tests.sites import flat_cell, hourly, leaf_site


@pytest.mark.parametrize("prices", [[0.1, True], (0.1, np.True_), np.array([0.1, True], object)])
def test_a_truth_value_is_no_price(prices):
    with pytest.raises(iv.InputError, match="buy_price"):
        hourly(prices, 0.1)


def test_a_pe_efficiency_that_the_model_does_not_read_gets_a_warning():
    site, forecast = home({"pe_efficiency": 0.8}), hourly([0.1, 0.5])
    with pytest.warns(iv.DataWarning, match="pe_efficiency"):
        iv.solve(site, forecast, initial_soc=0.1)
    with pytest.warns(iv.DataWarning, match="pe_efficiency"):
        iv.Controller(site)
    plan = iv.solve(site, forecast, initial_soc=0.1, model="pe")
    assert -plan.battery_kw[1] / plan.battery_kw[0] == pytest.approx(0.64, abs=1e-5)


@pytest.mark.parametrize("counts", [(10**100, 10**100), (10**400, 1), (1e200, 1)], ids=range(3))
def test_an_absurd_pack_is_refused(counts):
    with pytest.raises(iv.InputError, match="series"):
        iv.Battery(flat_cell(), *counts)


@pytest.mark.parametrize(
    ("solver", "advice"), [("ipopt", 'solver="riccati"'), ("riccati", "Plan fewer steps")]
)
def test_running_out_of_memory_comes_with_advice_that_can_help(monkeypatch, solver, advice):
    monkeypatch.setattr(solving, "new_task", lambda *_: np.empty(2**57))
    with pytest.raises(iv.SolveError, match=advice) as raised:
        iv.solve(home(), hourly([0.1, 0.5]), initial_soc=0.5, solver=solver)
    assert isinstance(raised.value, MemoryError)


def test_ipopt_is_not_started_on_an_impossible_link_but_still_solves_a_tight_one():
    forecast = hourly([0.2] * 6, load_kw=[0, 0, 2, 2, 0, 0])

    def solved(cycles):
        site = leaf_site(battery={"max_cycles_per_day": cycles}, import_limit_kw=1)
        return iv.solve(site, forecast, initial_soc=0.5, solver="ipopt", check=False)

    refused, tight = solved(0.01), solved(0.2)
    assert refused.status is iv.Status.INFEASIBLE and "max_cycles_per_day" in refused.notes[0]
    assert refused.stats.linear_solver is None
    assert tight.ok and tight.stats.solver == "ipopt" and tight.stats.linear_solver
