import numpy as np
import pytest
from scipy.optimize import brentq

import ivqnlp as iv
from ivqnlp.physics.power_table import power_table
from ivqnlp.splines.evaluation import surface_at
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
