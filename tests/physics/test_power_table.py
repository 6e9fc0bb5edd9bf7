import numpy as np
import pytest
from scipy.optimize import brentq

import ivqnlp as iv
from ivqnlp.physics.power_table import power_table
from ivqnlp.splines.evaluation import surface_at
from tests.sites import flat_cell


@pytest.mark.parametrize("name", ["nissan_leaf_2013", "a123_26650", "lg_m50"])
def test_the_table_gives_back_the_cells_voltage(name):
    cell = getattr(iv.cells, name)()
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
