import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ivqnlp as iv
from bench.real_prices import price_days
from ivqnlp.fitting.curves import by_rate
from ivqnlp.fitting.errors import rms_error_v

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "fit_catalogue.py"))


@pytest.fixture(scope="module")
def days(measured):
    return price_days("de-2024", 15, measured)[::61]


def test_the_leaf_has_the_papers_limits():
    assert dataclasses.astuple(iv.cells.nissan_leaf_2013())[1:7] == (29, 3.2, 4.15, 3.9, 30, 90)


@pytest.mark.parametrize(
    ("name", "celsius"),
    [*((name, 25) for name in iv.cells.__all__), *(("lg_m50", c) for c in (0, 6, 10, 31, 45))],
)
def test_each_cell_has_the_shape_that_plans_rely_on(name, celsius):
    cell = getattr(iv.cells, name)().at(celsius)
    charge = np.linspace(0, cell.capacity_ah, 500)[:, None]
    current = 1.2 * np.linspace(-cell.max_charge_current_a, cell.max_discharge_current_a, 300)
    volts = cell.voltage(charge, current)
    assert np.diff(volts, axis=0).min() > 0.0
    assert np.diff(volts, axis=1).max() < 0.0
    assert np.diff(current * volts, 2, axis=1).max() < 1e-5 * np.ptp(current * volts)
    assert (volts / cell.voltage(charge, 0.0)).min() > 0.6


@pytest.mark.parametrize(("name", "most_mv"), [("nissan_leaf_2013", 6), ("a123_26650", 15), ("lg_m50", 15)])
def test_the_script_regenerates_each_cell_within_its_error(measured, script, name, most_mv):
    cell, entry = getattr(iv.cells, name)(), script["CATALOGUE"][name]
    curves = entry.curves(measured)
    again = entry.fit(curves)
    assert dataclasses.replace(again, voltage=cell.voltage) == cell
    for celsius in again.voltage.measured_c:
        splines = [each.at(celsius).voltage.to_scipy() for each in (again, cell)]
        np.testing.assert_allclose(splines[0].c, splines[1].c, atol=1e-5)
    curves = [curve for curve in curves if curve.temperature_c in (None, 25)]
    low, high = (soc * cell.capacity_ah for soc in entry.judged_soc)
    assert 1000 * rms_error_v(cell.voltage, curves, low, high) < most_mv
    assert all(1000 * rms_error_v(cell.voltage, rate, low, high) < 1.1 * most_mv for rate in by_rate(curves))


@pytest.mark.parametrize("rate", [1, 2, 3])
def test_the_leaf_against_the_cyclers_own_count_of_charge(measured, rate):
    rows = pd.read_csv(measured / "leaf" / f"{rate}C-Discharge-Bitrode-data.csv", header=None)
    rows = rows[(rows[13] == "DCHG") & (30.33 + rows[11]).between(0, 28.5)]
    errors = iv.cells.nissan_leaf_2013().voltage(30.33 + rows[11], -rows[8]) - rows[9]
    assert np.sqrt((errors**2).mean()) < 0.007


def test_the_leaf_on_the_pulse_test_that_it_never_saw(measured, script):
    errors = script["pulse_errors_mv"](iv.cells.nissan_leaf_2013(), measured, 30.36)
    assert errors["pulse test, end of 1 h rests"] < 25
    assert errors["pulse test, end of 18 min at 10 A"] < 25


@pytest.mark.parametrize("solver", ["ipopt", "riccati"])
@pytest.mark.parametrize("name", ["a123_26650", "lg_m50"])
def test_plans_on_real_prices_replay_within_the_limits(days, name, solver):
    cell = getattr(iv.cells, name)()
    site = iv.Site(iv.Battery(cell, series=100, parallel=12), iv.converters.sunny_boy_storage(25))
    plans = [iv.solve(site, day, initial_soc=0.5, solver=solver) for day in days]
    for plan in plans:
        assert np.ptp(plan.soc) > 0.5
        assert iv.simulate(plan).violations == ()
    assert {plan.stats.solver for plan in plans} == {solver}
