import numpy as np
import pytest
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.optimize import brentq

import ivqnlp as iv
from ivqnlp.model.surface import voltage_table
from ivqnlp.physics.held_power import voltage_at_power
from ivqnlp.physics.power_table import power_grid, power_table
from ivqnlp.splines.evaluation import surface_and_integral_at, surface_at
from ivqnlp.splines.tables import surface_table
from tests.sites import flat_cell


@pytest.mark.filterwarnings("ignore:The cell was measured")
@pytest.mark.parametrize("celsius", [25, -4.3, 4.1, 13.7, 22.2, 41.9, 53])
@pytest.mark.parametrize("name", ["nissan_leaf_2013", "a123_26650", "lg_m50"])
def test_the_table_gives_back_the_cells_voltage(name, celsius):
    cell = getattr(iv.cells, name)().at(celsius)
    rng = np.random.default_rng(0)
    charge = cell.capacity_ah * rng.beta(0.5, 0.5, 300)
    current = rng.uniform(-cell.max_charge_current_a, cell.max_discharge_current_a, 300)
    volts = cell.voltage.to_scipy()(np.c_[charge, current])
    inside = (volts >= cell.min_voltage_v) & (volts <= cell.max_voltage_v)
    table = power_table(cell)
    found = [surface_at(table, q, i * v).value for q, i, v in np.c_[charge, current, volts][inside]]
    np.testing.assert_allclose(found, volts[inside], atol=5e-5)


def test_a_resistor_follows_the_quadratic_formula():
    table = power_table(flat_cell(0.04))
    for watts in (-80.0, -3.0, 0.0, 20.0, 60.0):
        expected = brentq(lambda v, watts=watts: v - 4.0 + 0.04 * watts / v, 2.1, 6)
        assert surface_at(table, 5.0, watts).value == pytest.approx(expected, abs=2e-5)


def test_limits_that_reach_the_maximum_power_point_are_refused():
    with pytest.raises(iv.InputError, match=r"Raise min_voltage_v to 2\.41"):
        power_table(flat_cell(0.15, min_voltage_v=1.0))


@pytest.mark.filterwarnings("ignore:The cell was measured")
def test_a_cell_that_would_sag_too_far_in_frost_still_plans_when_cool():
    cell = flat_cell(0.055, min_voltage_v=1.0)
    expected = brentq(lambda v: v - cell.at(20).voltage(5.0, 50.0 / v), 2.1, 6)
    assert surface_at(power_table(cell.at(20)), 5.0, 50.0).value == pytest.approx(expected, abs=2e-5)
    with pytest.raises(iv.InputError, match="Raise min_voltage_v"):
        power_table(cell.at(-5))


def test_the_table_and_its_integral_in_other_units_are_scipys():
    cell = iv.cells.lg_m50().at(7)
    soc, watts = (each.points for each in power_grid(cell))
    volts = voltage_at_power(voltage_table(cell.voltage), soc * cell.capacity_ah, watts)
    along_power = make_interp_spline(watts / 9, volts.T / 3)
    along_soc = make_interp_spline(soc, along_power.c.T)
    expected = surface_table(NdBSpline((along_soc.t, along_power.t), along_soc.c, 3))
    table = power_table(cell, cell.capacity_ah, 9.0, 3.0)
    for x, y in np.random.default_rng(0).uniform([-0.1, -1.5], [1.1, 3.0], (100, 2)):
        found, wanted = (surface_and_integral_at(each, x, y) for each in (table, expected))
        np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The cell was measured")
@pytest.mark.parametrize("name", ["nissan_leaf_2013", "a123_26650", "lg_m50"])
def test_the_roots_on_the_grid_are_within_a_tenth_of_a_microvolt(name):
    cell = getattr(iv.cells, name)().at(-3)
    soc, watts = (each.points for each in power_grid(cell))
    volts = voltage_at_power(voltage_table(cell.voltage), soc * cell.capacity_ah, watts)
    error_v = cell.voltage(soc[:, None] * cell.capacity_ah, watts / volts) - volts
    assert abs(error_v[volts > cell.min_voltage_v]).max() < 1e-7
