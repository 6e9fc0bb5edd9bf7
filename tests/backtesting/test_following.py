"""A loop that answers the meter between plans, beside a plain inverter."""

import copy
import json

import numpy as np
import pytest
from pytest import approx

import ivqnlp as iv
from bench.random_cases import with_links, with_options
from ivqnlp.cli.main import main
from ivqnlp.planning.plan import policy_of
from tests.homes import LOAD, home, sun
from tests.sites import hourly, ideal_site


def test_under_passing_clouds_following_matches_a_plain_inverter_and_holding_does_not():
    rng, load_kw, pv_kw = np.random.default_rng(0), np.tile(LOAD * 1.3, 7), np.tile(sun(2.4), 7)
    forecast = hourly(0.3, 0.06, load_kw=load_kw, pv_kw=pv_kw)
    errors = rng.uniform(0.4, 1.6, len(pv_kw)), rng.uniform(0.3, 1.7, len(pv_kw))
    actual = hourly(0.3, 0.06, load_kw=load_kw * errors[0], pv_kw=pv_kw * errors[1])
    options = {"actual": actual, "initial_soc": 0.5, "step_s": 60, "end": iv.EndValue(0.3)}
    holding, following = (
        iv.backtest(home(pv_bus="ac"), forecast, follow_load=follow, **options) for follow in (False, True)
    )
    assert following.plain_inverter_cost == approx(3.43, abs=0.01)
    assert following.cost <= 1.01 * following.plain_inverter_cost < 0.6 * holding.cost
    assert not following.violations


def test_a_plain_inverter_stores_and_spends_until_it_is_full_or_empty():
    forecast = hourly([0.3] * 5, 0.1, load_kw=[0, 0, 7, 4, 4], pv_kw=[4, 4, 0, 0, 0])
    result = iv.backtest(ideal_site(pv_bus="ac"), forecast, initial_soc=0.5, step_s=60)
    assert result.plain_inverter_cost == approx(-0.1 * 3 + 0.3 * (2 + 3), abs=1e-6)


def test_finer_actual_steps_are_each_answered():
    actual = iv.Forecast(0.25, 0.3, 0.05, load_kw=[2, 0, 1, 3, 0, 0, 2, 1], pv_kw=[0, 1, 0, 0, 2, 0, 0, 0])
    options = {"actual": actual, "initial_soc": 0.5, "end": iv.EndValue(0.2, 0.2), "step_s": 60}
    result = iv.backtest(ideal_site(), hourly([0.3] * 2, 0.05, load_kw=1), follow_load=True, **options)
    assert result.battery_kw == approx(actual.load_kw - actual.pv_kw, abs=1e-5)
    assert (len(result.statuses), len(result.to_frame())) == (2, 8)
    assert result.plot().axes
    with pytest.raises(iv.InputError, match="no edge where the forecast's step 1"):
        iv.backtest(ideal_site(), iv.Forecast([0.9, 1.1], 0.3, 0.05), **options)


@pytest.mark.parametrize("follow_load", [True, False])
def test_only_following_holds_a_trading_block_against_a_forecast_that_errs(follow_load):
    prices = np.repeat([0.1, 0.4, 0.2], 4)
    forecast = iv.Forecast(
        0.25, prices, prices, 1, start="2025-03-03T12:00Z", import_limit_kw=3, export_limit_kw=2
    )
    actual = iv.Forecast(0.25, prices, prices, np.tile([1, 1.5, 0.4, 1.2], 3))
    options = {"actual": actual, "initial_soc": 0.5, "end": iv.EndValue(0.25, 0.25), "step_s": 60}
    result = iv.backtest(ideal_site(trading_block_h=1), forecast, follow_load=follow_load, **options)
    assert {v.limit for v in result.violations} == (set() if follow_load else {"trading_block_h"})
    if follow_load:
        assert result.import_kw - result.export_kw == approx(np.repeat([3, -2, 3], 4), abs=1e-4)


CASE = """
version = 1
initial_soc = 0.5
cell.name = "nissan_leaf_2013"
battery.series = 96
converter = { name = "sunny_boy_storage", rated_kw = 5 }
end = { kind = "value", price_when_empty = 0.2, price_when_full = 0.2 }
forecast = { step_h = 1, buy_price = 0.3, sell_price = 0.05, load_kw = [0.5, 0.5] }
actual = { step_min = 30, load_kw = [1, 2, 0.5, 1.5] }
"""


@pytest.mark.parametrize(
    ("key", "flags", "bill"),
    [("", [], 0.45), ("", ["--follow-load"], 0), ("backtest.follow_load = true", [], 0)],
)
def test_the_key_and_the_flag(tmp_path, capsys, key, flags, bill):
    (tmp_path / "case.toml").write_text(CASE + key)
    assert main(["backtest", str(tmp_path / "case.toml"), "--json", *flags]) == 0
    facts = json.loads(capsys.readouterr().out)["backtest"]
    assert (facts["cost"], facts["plain_inverter_cost"]) == approx((bill, 0), abs=1e-4)


@pytest.mark.parametrize("seed", range(32))
def test_the_loop_answers_as_the_plan_itself_does(seed):
    site, forecast, options = with_links(seed, with_options) if seed % 2 else with_options(seed)
    controller = iv.Controller(site, end=options["end"], model="pe" if seed % 3 == 0 else "ivq")
    plan = controller.step(forecast[:24], soc=options["initial_soc"])
    np.testing.assert_equal(policy_of(plan)[1:], policy_of(copy.copy(plan))[1:])
