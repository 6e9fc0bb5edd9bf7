import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ivqnlp as iv
from ivqnlp.model.rating import rating

ROOT = Path(__file__).parents[2]
HOME = {"usable_kwh": 10, "max_kw": 5, "round_trip_efficiency": 0.95}


def lossless_site(battery, max_kw=5):
    return iv.Site(battery, iv.Converter.from_efficiency(2 * max_kw, [1], [1.0]))


def cycle(site, hours, power_kw):
    """The kWh in and out, and the peak kW of each, as a BMS lets the pack fill and then empty."""
    results = []
    for soc, asked_kw in ((0.0, -power_kw), (1.0, power_kw)):
        forecast = iv.Forecast(hours, [1.0], [1.0])
        run = iv.simulate_schedule(site, forecast, initial_soc=soc, battery_kw=asked_kw, enforce_limits=True)
        assert run.charge_ah[-1] / site.battery.cell.capacity_ah == pytest.approx(1.0 - soc, abs=1e-6)
        results += [abs(run.cost), abs(run.current_a * run.voltage_v).max() * site.battery.cell_count / 1000]
    return results


@pytest.mark.parametrize("chemistry", ["lfp", "NMC"])
@pytest.mark.parametrize(
    ("kwh", "kw", "efficiency"), [(10, 5, 0.95), (13.5, 11, 0.88), (2, 0.8, 1.0), (2e5, 1e5, 0.985)]
)
@pytest.mark.parametrize(("share", "tolerance"), [(0.25, 0.01), (0.5, 1e-4), (1.1, 0.01)])
def test_a_simulated_cycle_returns_the_figures(chemistry, kwh, kw, efficiency, share, tolerance):
    battery = iv.Battery.from_datasheet(
        chemistry, usable_kwh=kwh, max_kw=kw, round_trip_efficiency=efficiency
    )
    kwh_in, kw_in, kwh_out, kw_out = cycle(lossless_site(battery, kw), 2 * kwh / kw / share, share * kw)
    assert (kwh_out, kwh_out / kwh_in) == pytest.approx((kwh, efficiency), rel=tolerance)
    assert (kw_in, kw_out) == pytest.approx((min(share, 1.0) * kw,) * 2, rel=0.002)


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
@pytest.mark.parametrize("efficiency", [0.8, 0.99])
def test_a_plan_earns_what_the_efficiency_allows_and_holds(chemistry, efficiency):
    battery = iv.Battery.from_datasheet(chemistry, **HOME | {"round_trip_efficiency": efficiency})
    prices = [0.1] * 4 + [0.5] * 4
    plan = iv.solve(lossless_site(battery), iv.Forecast(1, prices, prices), initial_soc=0, solver="riccati")
    assert plan.export_kw.sum() == pytest.approx(10, rel=0.01)
    assert plan.export_kw.sum() / plan.import_kw.sum() == pytest.approx(efficiency, rel=0.01)
    assert not iv.simulate(plan).violations


@pytest.mark.parametrize("efficiency", [0.6, 0.8, 0.9, 0.97])
def test_the_loss_is_convex_so_that_chattering_gains_nothing(efficiency):
    cell = iv.Battery.from_datasheet("lfp", **HOME | {"round_trip_efficiency": efficiency}).cell
    current_a = np.linspace(-cell.max_charge_current_a, cell.max_discharge_current_a, 501)
    loss_w = current_a * (cell.voltage(50.0, 0.0) - cell.voltage(50.0, current_a))
    assert np.diff(loss_w, 2).min() > 0.0


def test_other_keywords_are_passed_on_and_a_reserve_is_a_share_of_the_usable_energy():
    battery = iv.Battery.from_datasheet("lfp", **HOME, min_soc=0.2, wear_cost_per_kwh=0.03)
    assert (battery.min_soc, battery.wear_cost_per_kwh) == (0.2, 0.03)
    assert rating(battery) == pytest.approx((8, 5, 5), rel=0.01)
    assert pickle.loads(pickle.dumps(battery)) == battery


def test_the_rating_of_a_plain_cell_has_its_closed_form():
    limits = {"min_voltage_v": 3.5, "max_voltage_v": 4.2, "max_charge_current_a": 10}
    cell = iv.Cell.from_ocv([0, 1], 4.0, 0.01, capacity_ah=100, max_discharge_current_a=80, **limits)
    # The discharge at 40 A runs at 3.6 V, and 3.5 V allows no more than 50 A.
    assert rating(iv.Battery(cell, 10, max_soc=0.5)) == pytest.approx((1.8, 0.41, 1.75), rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chemistry": "lead"}, "'lfp', 'nmc'"),
        ({"round_trip_efficiency": 95}, "write 0.95"),
        ({"round_trip_efficiency": 0.05}, "at least 0.6"),
        ({"usable_kwh": 10_000}, "usable_kwh in Wh"),
        ({"max_kw": 5000}, "max_kw in W"),
        ({"max_kw": 0}, "max_kw is 0"),
        ({"usable_kwh": "10 kWh"}, "usable_kwh must be one number"),
        ({"series": 16}, "no option 'series'"),
        ({"minsoc": 0.1}, "Did you mean 'min_soc'"),
    ],
)
def test_bad_figures_are_named(change, message):
    with pytest.raises(iv.InputError, match=message):
        iv.Battery.from_datasheet(**{"chemistry": "lfp"} | HOME | change)


def test_lfp_has_the_curve_of_the_measured_storage_cell(measured):
    table = pd.read_csv(measured / "lfp_280ah" / "pseudo_ocv_25C.csv")
    cell = iv.Battery.from_datasheet("lfp", **HOME).cell
    ocv_v = cell.voltage((table.soc - 0.05) / 0.9 * cell.capacity_ah, 0.0)
    np.testing.assert_allclose(ocv_v, table.pseudo_ocv_V, atol=0.003)


def test_the_script_gives_the_stored_curves(measured, tmp_path):
    script = [
        sys.executable,
        ROOT / "scripts" / "fit_chemistries.py",
        measured,
        "--out",
        tmp_path / "new.json",
    ]
    subprocess.run(script, check=True, capture_output=True)
    new, stored = map(pd.read_json, (tmp_path / "new.json", ROOT / "ivqnlp" / "model" / "chemistries.json"))
    np.testing.assert_allclose(new.lfp.ocv_v, stored.lfp.ocv_v, atol=2e-5)
    # NMC's curve comes from the catalogue's cell, and stays as stored when that is refitted.
    np.testing.assert_allclose(new.nmc.ocv_v, stored.nmc.ocv_v, atol=0.03)
