import dataclasses
import pickle

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.backtesting.baselines import no_battery_flows_kw
from ivqnlp.studies.cases import leaf_site


def ideal_site(**options):
    """10 kWh and 10 kW, with no losses."""
    cell = iv.Cell.from_ocv(
        [0, 1],
        4.0,
        0.0,
        capacity_ah=10,
        min_voltage_v=3,
        max_voltage_v=4.2,
        max_charge_current_a=20,
        max_discharge_current_a=20,
    )
    return iv.Site(iv.Battery(cell, 250), iv.Converter.from_efficiency(10, [1], [1]), **options)


def no_battery_import_kw(site, forecast):
    return np.subtract(*no_battery_flows_kw(site, forecast))


def wavy(steps=72, **series):
    price = 0.2 + 0.1 * np.sin(np.arange(steps) * np.pi / 6)
    return iv.Forecast(1.0, price + 0.05, price, **series)


def test_an_ideal_battery_earns_the_spread_worked_by_hand():
    price = np.tile([0.1, 0.3], 4)
    calls = []
    result = iv.backtest(
        ideal_site(),
        iv.Forecast(1.0, price, price, load_kw=1.0),
        initial_soc=0.0,
        horizon_h=4,
        end=iv.EndSoc(0.0),
        progress=lambda *counts: calls.append(counts),
    )
    assert result.no_battery_cost == pytest.approx(1.6)
    assert (result.cost, result.perfect_foresight_cost) == pytest.approx((1.6 - 8, 1.6 - 8), abs=1e-3)
    assert (result.cycles, result.captured) == pytest.approx((4, 1), abs=1e-3)
    assert calls == [(k, 8) for k in range(1, 9)]
    assert result.statuses == (iv.Status.SOLVED,) * 8


def test_the_loop_does_what_a_replay_of_its_set_points_does():
    site, forecast, actual = leaf_site(), wavy(load_kw=2.0), wavy(load_kw=3.0)
    cell = site.battery.cell.aged(capacity_factor=0.8, resistance_factor=2.0)
    plant = dataclasses.replace(site, battery=dataclasses.replace(site.battery, cell=cell))
    result = pickle.loads(
        pickle.dumps(iv.backtest(site, forecast, initial_soc=0.5, actual=actual, plant=plant))
    )
    replay = iv.simulate_schedule(
        plant, actual, initial_soc=0.5, battery_kw=result.requested_kw, enforce_limits=True
    )
    assert result.cost == pytest.approx(replay.cost, rel=1e-12)
    assert result.undelivered_kwh == pytest.approx(replay.undelivered_kwh)
    assert result.undelivered_kwh > 1
    assert result.perfect_foresight_cost < result.cost < result.no_battery_cost
    assert result.violations == ()
    frame = result.to_frame()
    assert frame["lowest_voltage_v"].min() == replay.voltage_v.min()
    assert frame["end_soc"].to_numpy() == pytest.approx(replay.soc[3599::3600])


def test_a_cyclic_loop_returns_to_its_start_and_nearly_matches_foresight():
    result = iv.backtest(leaf_site(), wavy(), initial_soc=0.4)
    assert result.soc[-1] == pytest.approx(0.4, abs=1e-3)
    assert 0.98 < result.captured < 1.001
    assert result.undelivered_kwh < 0.01


def test_the_controller_does_not_see_what_will_really_happen():
    flat = iv.Forecast(np.ones(24), 0.2, 0.1)
    result = iv.backtest(leaf_site(), flat, initial_soc=0.5, actual=wavy(24))
    assert result.cycles < 0.01
    assert result.perfect_foresight_cost < result.cost - 1


@pytest.mark.parametrize("step_h", [0.25, 0.5])
def test_a_peak_already_paid_for_is_used_again(step_h):
    # An empty battery cannot help the first half hour. After it, charging under that peak is free.
    repeats = round(0.5 / step_h)
    load_kw, price = (np.repeat(values, repeats) for values in ([8.0, 0, 0, 4, 4], [0.3, 0.1, 0.3, 0.5, 0.5]))
    site = ideal_site(demand_charge=iv.DemandCharge(10.0, interval_h=0.5), export_limit_kw=0)
    result = iv.backtest(site, iv.Forecast(step_h, price, 0.0, load_kw), initial_soc=0.0, end=iv.EndSoc(0.0))
    assert result.import_kw.reshape(5, -1).mean(axis=1) == pytest.approx([8, 8, 0, 0, 0], abs=1e-2)
    assert result.cost == pytest.approx(80 + 1.2 + 0.4, abs=1e-2)
    assert result.no_battery_cost == pytest.approx(80 + 1.2 + 2.0)


def test_a_surprise_beyond_the_grid_limit_is_a_violation_and_foresight_has_no_plan():
    forecast, actual = (iv.Forecast(np.ones(3), 0.2, 0.1, load_kw=[1, load, 1]) for load in (1, 30))
    result = iv.backtest(ideal_site(import_limit_kw=5), forecast, initial_soc=0.0, actual=actual)
    assert [(violation.limit, violation.step) for violation in result.violations] == [("import_limit_kw", 1)]
    assert result.perfect_foresight.status is iv.Status.INFEASIBLE
    assert np.isnan(result.captured)
    assert "import_limit_kw" in result.plot().texts[1].get_text()


def test_planned_curtailment_caps_the_pv_that_turns_up():
    forecast, actual = (iv.Forecast([1.0], 0.2, -0.1, load_kw=1.0, pv_kw=pv) for pv in (5.0, 8.0))
    result = iv.backtest(ideal_site(), forecast, initial_soc=1.0, actual=actual)
    assert (result.curtailed_kw[0], result.export_kw[0]) == pytest.approx((7, 0), abs=1e-2)


def test_a_site_without_a_battery_runs_its_pv_well():
    forecast = iv.Forecast(1.0, [0.3, 0.3, -0.1, 0.3], [0.1, -0.1, -0.2, 0.1], 2.0, [4.0, 4.0, 4.0, 9.0])
    site = dataclasses.replace(leaf_site(), export_limit_kw=3.0, pv_bus="ac")
    assert no_battery_import_kw(site, forecast) == pytest.approx([-2, 0, 2, -3])
    fixed = dataclasses.replace(site, pv_curtailable=False)
    assert no_battery_import_kw(fixed, forecast) == pytest.approx([-2, -2, -2, -7])
    ac_kw = 2.0 - no_battery_import_kw(dataclasses.replace(fixed, pv_bus="dc"), forecast)
    assert ac_kw + site.converter.loss_kw(ac_kw) == pytest.approx(forecast.pv_kw)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actual": wavy(5)}, "actual has 5 steps"),
        ({"actual": iv.Forecast([1, 0.5, 1.5, 1], 1, 1)}, "no edge where the forecast's step 2 begins"),
        ({"actual": wavy(4, start="2024-01-02")}, "actual starts at"),
        ({"horizon_h": 0}, "horizon_h is 0"),
        ({"horizon": 24}, "Did you mean 'horizon_h'"),
        ({"plant": "old"}, "plant must be a Site"),
        ({"progress": True}, "progress must be a function"),
        ({"solver": "simplex"}, "solver is 'simplex'"),
        ({"follow_load": 1}, "follow_load must be True or False"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(iv.InputError, match=message):
        iv.backtest(
            **{"site": leaf_site(), "forecast": wavy(4, start="2024-01-01"), "initial_soc": 0.5, **options}
        )


def test_an_empty_island_sheds_its_standby_draw_and_imports_nothing():
    site = dataclasses.replace(leaf_site(grid_kw=0.0), unserved_price=5.0)
    result = iv.backtest(site, wavy(12, load_kw=3.0), initial_soc=0.1, end=iv.EndValue(0.1))
    assert result.cost == pytest.approx(0.0, abs=1e-4)
    assert not result.violations
